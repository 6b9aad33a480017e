"""Inclusion probabilities, and the root finder that the self-consistent equations share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmstream._types import Floats


class Inclusion(NamedTuple):
    """For each state, with z = N p/Z and π its chance of being in the sample."""

    excess: Floats
    """z/π - 1: the expected number of repeats of a state that was seen."""
    slope: Floats
    """The derivative of ``excess`` in log p."""
    log_absent: Floats
    """log(1 - π)."""


def inclusion_of(log_shares: Floats, draws: int, kind: str) -> Inclusion:
    """Evaluate π = 1 - (1 - p/Z)^N (``"fixed"``) or π = 1 - exp(-N p/Z) (``"poisson"``) at log(p/Z).

    The excess keeps its relative precision as z → 0, which the equations need when N - M is tiny beside N.
    """
    share = np.exp(log_shares)
    z = draws * share
    if kind == "poisson":
        excess = _poisson_excess(z)
        return Inclusion(excess, -(1 + excess) * np.expm1(np.log1p(excess) - z), -z)
    step = -np.log1p(-np.minimum(share, 1 - 2.0**-53))
    series = -share * (1 / 2 + share * (1 / 12 + share * (1 / 24 + share * 19 / 720)))
    shrink = np.where(share < 1e-3, series, share / np.maximum(step, 1e-4) - 1)
    rate = draws * step
    poisson = _poisson_excess(rate)
    excess = poisson + shrink * (1 + poisson)
    return Inclusion(excess, -(1 + excess) * np.expm1(np.log1p(excess) - rate + step), -rate)


def _poisson_excess(z: Floats) -> Floats:
    """z/(1 - exp(-z)) - 1."""
    safe, square = np.maximum(z, 0.01), z * z
    return np.where(z < 0.02, z / 2 + square * (1 / 12 - square / 720), safe / -np.expm1(-safe) - 1)


class Root(NamedTuple):
    value: float
    steps: int


def falling_root(function: Callable[[float], tuple[float, float]], start: float, low: float = 0.0) -> Root:
    """Find where a falling function crosses zero at or above ``low``, by Newton's method held in a bracket.

    ``function`` returns its value and slope. The equations here are nearly straight lines in log Z, so a step
    below 1e-6 leaves an error below 1e-12. Returns ``low`` if the function is negative there.
    """
    high, point, tried_low = math.inf, max(start, low), False
    for steps in range(1, 200):
        value, slope = function(point)
        if value > 0:
            low, tried_low = point, True
        else:
            high = point
        step = -value / slope if slope < 0 and math.isfinite(value) else math.copysign(math.inf, value)
        if abs(step) < 1e-6 or high - low < 1e-13:
            return Root(min(max(point + step, low), high), steps)
        point += min(step, 50.0 + abs(point))
        if point <= low and not tried_low:
            point, tried_low = low, True
        elif not low < point < high:
            point = (low + high) / 2
    raise ArithmeticError("the equation for log Z did not converge")
