"""Errors of inverse-probability-weighted sums over independent draws."""

import math

import numpy as np

from mmstream._types import Floats
from mmstream.estimators.independent.inclusion import inclusion_of


class Weighting:
    """The seen states' inclusion probabilities at one value of Z.

    To first order the error of any estimate is Σ ε (seen - π)/π over all states, for some *influence* ε.
    """

    def __init__(self, log_masses: Floats, draws: int, log_z: float, inclusion: str) -> None:
        terms = inclusion_of(log_masses - log_z, draws, inclusion)
        self.expected = 1 + terms.excess
        """m = z/π, the expected count of a seen state."""
        self.log_mean_weights = np.log1p(terms.excess) - math.log(draws)
        """log of p/(Z π)."""
        poisson = inclusion_of(log_masses - log_z, draws, "poisson")
        self._absent, self._m = np.exp(poisson.log_absent), 1 + poisson.excess
        self.information = float(poisson.slope.sum())
        self.total = float(self._m.sum())

    def drift(self, influence: Floats) -> float:
        """Return the derivative in log Z of the sum whose terms are ``influence``."""
        return float(influence @ (self._m * self._absent))

    def covariance(self, first: Floats, second: Floats) -> float:
        """Return the covariance of two errors at fixed N.

        cov = Σ (1 - π) ε ε' - d d'/N, with d the drift; written as a sum of squares so that nothing cancels.
        """
        slopes = self.drift(first) / self.total, self.drift(second) / self.total
        residuals = (first - slopes[0] * self._m) * (second - slopes[1] * self._m)
        return float(self._absent @ residuals) + slopes[0] * slopes[1] * self.information

    @property
    def own(self) -> Floats:
        """The influence of Σ p/(Z π)."""
        return self._m / self.total

    @property
    def stiffness(self) -> float:
        """How fast Σ p/(Z π) falls with log Z."""
        return self.information / self.total
