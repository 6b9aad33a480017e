"""Expected counts by dynamic programming over the states, in O(M (N - M)²) steps."""

import numpy as np

from mmstream._types import Floats
from mmstream.estimators.independent.truncated_poisson import log_normaliser


def excess_probabilities(rates: Floats, repeats: int) -> Floats:
    """Return P(c(i) = j + 1 | S, N) for each state i (rows) and j = 0 … N - M (columns).

    The result does not depend on the scale of ``rates``; at the saddle point no term that matters underflows.
    """
    ratios = rates[:, None] / np.arange(2, repeats + 2)
    log_terms = np.zeros((len(rates), repeats + 1))
    with np.errstate(divide="ignore"):
        log_terms[:, 1:] = np.cumsum(np.log(ratios), axis=1)
    own = np.exp(log_terms - log_normaliser(rates)[:, None])

    others = np.empty_like(own)
    for row, (before, after) in enumerate(zip(_partial_sums(own), _partial_sums(own[::-1])[::-1], strict=True)):
        others[row] = np.convolve(before, after)[: repeats + 1]
    joint = own * others[:, ::-1]
    return joint / joint.sum(axis=1, keepdims=True)


def _partial_sums(own: Floats) -> Floats:
    """Return in row i the distribution of the total excess of the rows before i."""
    sums = np.zeros_like(own)
    sums[0, 0] = 1.0
    for row in range(1, len(own)):
        sums[row] = np.convolve(sums[row - 1], own[row - 1])[: own.shape[1]]
    return sums


def expected_excess(rates: Floats, repeats: int) -> Floats:
    """Return E(c(i) - 1 | S, N)."""
    return excess_probabilities(rates, repeats) @ np.arange(repeats + 1.0)


def expected_frequency(rates: Floats, repeats: int, k: int) -> float:
    """Return E(Φk | S, N), for 1 ≤ k ≤ N - M + 1."""
    return float(excess_probabilities(rates, repeats)[:, k - 1].sum())
