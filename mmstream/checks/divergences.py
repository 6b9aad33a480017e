"""A Hamiltonian sampler's trajectories broke down, as they do at the mouth of a region that it cannot enter."""

import numpy as np
from numpy.typing import ArrayLike

from mmstream.checks import Check, Findings

CHECK = Check(
    "divergences",
    "{count} of the sampler's {draws} transitions diverged, so it may never enter a part of the posterior, and log Z "
    "would lack that part's mass. Use the non-centred form of a hierarchical model, declare a hard limit as the range "
    "of a prior, or raise target_accept_prob.",
)

SHARE = 0.003
"""Non-centred hierarchical models, whose log Z is right, often have a few divergences in some thousands of draws."""


def examine(diverged: ArrayLike) -> Findings:
    """``diverged`` has a truth value for each transition."""
    count, draws = np.count_nonzero(diverged), np.size(diverged)
    return CHECK.when(count > SHARE * draws, count=f"{count:,}", draws=f"{draws:,}")
