"""A mixture of Ising temperatures, whose every total is known."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from benchmarks.discrete_targets import ising
from mmstream import MassAccumulator

BETAS = np.array([0, 0.15, 0.3, 0.45, 0.6])


class Ladder:
    """The 4x4 lattice at ``BETAS``, each drawn from with about the given share."""

    def __init__(self, shares: tuple[float, ...] = (1, 1.2, 0.8, 1.1, 0.9)) -> None:
        unit = ising(1.0, shape=(4, 4))
        self.log_r = unit.log_p[:, None] * BETAS
        self.log_totals = logsumexp(self.log_r, axis=0)
        with np.errstate(divide="ignore"):
            self.log_weights = np.log(shares) - self.log_totals
        self.target = replace(unit, log_p=logsumexp(self.log_r + self.log_weights, axis=1))

    def accumulate(self, states: np.ndarray) -> MassAccumulator:
        accumulator = MassAccumulator(log_weights=self.log_weights)
        chain = np.indices(states.shape)[1].ravel() if states.ndim == 2 else 0
        accumulator.update_many(states.ravel(), log_r=self.log_r[states.ravel()], chain=chain)
        return accumulator
