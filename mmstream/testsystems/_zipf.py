"""Zipf's law on a finite range."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from mmstream._types import Floats, Ints
from mmstream.errors import InputError


class Zipf:
    """The states 1, 2, ... ``size``, with masses k ** -``exponent``.

    Examples
    --------
    >>> round(float(np.exp(Zipf(3, exponent=1.0).log_z)), 6)
    1.833333
    """

    def __init__(self, size: int, *, exponent: float = 1.0) -> None:
        if size < 1 or not np.isfinite(exponent):
            raise InputError(f"size {size} and exponent {exponent} will not do; give 1 or more, and a finite number.")
        self.size, self.exponent = size, exponent

    def log_prob(self, states: ArrayLike) -> Floats:
        """Return the log mass of each state; -inf outside the range."""
        states = np.asarray(states, np.float64)
        inside = (states >= 1) & (states <= self.size)
        return np.where(inside, -self.exponent * np.log(np.maximum(states, 1.0)), -np.inf)[()]

    @cached_property
    def log_z(self) -> float:
        """The exact log of the total mass, by summation."""
        return float(logsumexp(self.log_prob(np.arange(1, self.size + 1))))

    @cached_property
    def _running(self) -> Floats:
        return np.exp(self.log_prob(np.arange(1, self.size + 1)) - self.log_z).cumsum()

    def sample(self, size: int, rng: np.random.Generator) -> Ints:
        """Return exact independent draws."""
        return self._running.searchsorted(rng.random(size) * self._running[-1]) + 1
