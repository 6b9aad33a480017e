"""Targets of known evidence in any dimension: healthy ones, ones with undeclared edges, and runs that are wrong."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from benchmarks.continuous_targets import Density, gaussian, student

_LOG_ROOT = math.log(2 * math.pi) / 2


def _normal(x: np.ndarray) -> np.ndarray:
    return -(x**2).sum(axis=-1) / 2


def _rotation(d: int) -> np.ndarray:
    return np.linalg.qr(np.random.default_rng(d).normal(size=(d, d)))[0]


def rotated(density: Density) -> Density:
    turn = _rotation(len(density.start))
    return replace(density, log_prob=lambda x: density.log_prob(x @ turn), start=turn @ density.start)


def shuffled(density: Density) -> Density:
    order = np.roll(np.arange(len(density.start))[::-1], len(density.start) // 3)
    return replace(density, log_prob=lambda x: density.log_prob(x[..., order]), start=density.start[order.argsort()])


def skewed(d: int) -> Density:
    """The logs of Gamma variables, of shapes from 1 to 4."""
    shapes = np.linspace(1, 4, d)
    return Density(lambda x: (shapes * x - np.exp(x)).sum(axis=-1), special.gammaln(shapes).sum(), np.zeros(d), 0.5)


def heavy(d: int) -> Density:
    """Independent Student variables with 4 degrees of freedom, which no elliptical family holds."""
    return Density(lambda x: -2.5 * np.log1p(x**2 / 4).sum(axis=-1), -d * stats.t.logpdf(0, 4), np.zeros(d), 0.7)


def laplace(d: int) -> Density:
    return Density(lambda x: -abs(x).sum(axis=-1), d * math.log(2), np.zeros(d), 1.0)


def bananas(d: int) -> Density:
    """Each odd coordinate follows the square of the one before it."""

    def log_prob(x: np.ndarray) -> np.ndarray:
        return _normal(x[..., ::2]) + _normal((x[..., 1::2] - 0.5 * x[..., ::2] ** 2) / 0.5)

    return Density(log_prob, d * _LOG_ROOT + d // 2 * math.log(0.5), np.zeros(d), 0.5)


def funnel(d: int, depth: float = 0.5) -> Density:
    """The first coordinate, times ``depth``, is the log scale of the others. Neal's funnel has a depth of 1.5."""

    def log_prob(x: np.ndarray) -> np.ndarray:
        log_scale = depth * x[..., 0]
        return -(x[..., 0] ** 2) / 2 + _normal(x[..., 1:]) * np.exp(-2 * log_scale) - (d - 1) * log_scale

    return Density(log_prob, d * _LOG_ROOT, np.zeros(d), 0.7)


HEALTHY: dict[str, Callable[[int], Density]] = {
    "Gaussian": gaussian,
    "Student": lambda d: replace(student(d, 5.0), ball=1.0),
    "skewed": skewed,
    "skewed, rotated": lambda d: rotated(skewed(d)),
    "heavy tails": heavy,
    "Laplace": laplace,
    "bananas": bananas,
    "mild funnel": funnel,
    "mild funnel, shuffled": lambda d: shuffled(funnel(d)),
}


def _cut(d: int, allowed: Callable[[np.ndarray], np.ndarray], share: float, *start: float) -> Density:
    """A standard normal, where it is ``allowed``; that has this ``share`` of its mass."""
    begin = np.concatenate([start, np.zeros(d - len(start))])
    return Density(lambda x: np.where(allowed(x), _normal(x), -np.inf), d * _LOG_ROOT + math.log(share), begin, 0.02)


def notch(d: int, corner: float = 0.5, sides: int = 2) -> Density:
    return _cut(d, lambda x: ~(x[..., :sides] > corner).all(axis=-1), 1 - special.ndtr(-corner) ** sides, -0.5)


def hole(d: int, share: float = 0.1, axes: int = 0, offset: float = 0.0) -> Density:
    """A ball in the first ``axes`` coordinates, or in all, whose centre is ``offset`` along the first."""
    axes = axes or d
    square, centre = stats.ncx2.ppf(share, axes, offset**2 + 1e-12), offset * np.eye(axes)[0]
    outside = -math.sqrt(square) - 0.3
    return _cut(d, lambda x: ((x[..., :axes] - centre) ** 2).sum(axis=-1) > square, 1 - share, outside)


def slab(d: int, low: float = 0.3, high: float = 0.5) -> Density:
    return _cut(d, lambda x: (x[..., 0] < low) | (x[..., 0] > high), 1 - special.ndtr(high) + special.ndtr(low))


def parabola(d: int) -> Density:
    share = integrate.quad(lambda t: stats.norm.pdf(t) * special.ndtr(0.6 + t**2), -9, 9)[0]
    return _cut(d, lambda x: x[..., 1] < 0.6 + x[..., 0] ** 2, share)


def simplex(d: int) -> Density:
    def log_prob(x: np.ndarray) -> np.ndarray:
        return np.where((x > 0).all(axis=-1) & (x.sum(axis=-1) < 1), 0.0, -np.inf)

    return Density(log_prob, -math.lgamma(d + 1), np.full(d, 1 / (d + 1)), 0.1 / d**1.5)


def cut_skewed(d: int) -> Density:
    """A notch in a density that no family fits exactly."""
    whole, shapes = skewed(d), np.linspace(1, 4, d)[:2]
    share = 1 - special.gammaincc(shapes, 1.4 * shapes).prod()

    def log_prob(x: np.ndarray) -> np.ndarray:
        return np.where((x[..., :2] > np.log(1.4 * shapes)).all(axis=-1), -np.inf, whole.log_prob(x))

    return Density(log_prob, whole.log_z + math.log(share), np.zeros(d), 0.02)


EDGED: dict[str, Callable[[int], Density]] = {
    "four bounds": lambda d: _cut(d, lambda x: (x[..., :4] > -0.5).all(axis=-1), special.ndtr(0.5) ** 4),
    "a far bound": lambda d: _cut(d, lambda x: x[..., 0] < 2.3, special.ndtr(2.3)),
    "box": lambda d: _cut(d, lambda x: (abs(x) < 1.8).all(axis=-1), special.erf(1.8 / 2**0.5) ** d),
    "ordering": lambda d: _cut(d, lambda x: (np.diff(x[..., :4]) > 0).all(axis=-1), 1 / 24, -1, -0.3, 0.3, 1),
    "slanted edge": lambda d: rotated(_cut(d, lambda x: x[..., 0] < 1.2, special.ndtr(1.2))),
    "three slanted edges": lambda d: rotated(_cut(d, lambda x: (x[..., :3] < 1).all(axis=-1), special.ndtr(1) ** 3)),
    "a far slanted edge": lambda d: rotated(_cut(d, lambda x: x[..., 0] < 2.0, special.ndtr(2.0))),
    "simplex": simplex,
    "ball": lambda d: _cut(d, lambda x: (x**2).sum(axis=-1) < stats.chi2.ppf(0.85, d), 0.85),
    "parabola": parabola,
    "notch": notch,
    "small notch": lambda d: notch(d, 1.0),
    "notch of three sides": lambda d: notch(d, 0.2, 3),
    "slanted notch": lambda d: rotated(notch(d)),
    "notch, skewed": cut_skewed,
    "central hole": hole,
    "hole in two coordinates": lambda d: hole(d, 0.08, 2, 0.7),
    "slanted hole": lambda d: rotated(hole(d, 0.1, 3, 1.0)),
    "slab": slab,
}


class Mistake(NamedTuple):
    """A run on ``sampled``, and what is handed over from its points and log densities. The truth is ``log_z``."""

    sampled: Density
    handed: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    log_z: float


def _as_is(density: Density) -> Mistake:
    return Mistake(density, lambda x, log_p: (x, log_p), density.log_z)


def _tempered(density: Density, power: float) -> Mistake:
    sampled = replace(density, log_prob=lambda x: power * density.log_prob(x))
    return Mistake(sampled, lambda x, log_p: (x, log_p / power), density.log_z)


def _no_jacobian(d: int) -> Mistake:
    """The last coordinate is sampled as a log, and handed over as it is printed."""
    density = skewed(d)
    return Mistake(density, lambda x, log_p: (np.dstack([x[..., :-1], np.exp(x[..., -1:])]), log_p), density.log_z)


def _left_out(density: Density) -> Mistake:
    return Mistake(density, lambda x, log_p: (x[..., :-1], log_p), density.log_z)


def _improper(d: int, tail: Callable[[np.ndarray], np.ndarray]) -> Mistake:
    return _as_is(Density(lambda x: _normal(x[..., 1:]) + tail(x[..., 0]), math.inf, np.zeros(d), 0.5))


MISTAKES: dict[str, Callable[[int], Mistake]] = {
    "deep funnel": lambda d: _as_is(funnel(d, 1.5)),
    "5% too cold, Gaussian": lambda d: _tempered(gaussian(d), 1.05),
    "5% too hot, skewed": lambda d: _tempered(skewed(d), 0.95),
    "5% too cold, bananas": lambda d: _tempered(bananas(d), 1.05),
    "missing Jacobian": _no_jacobian,
    "left-out parameter": lambda d: _left_out(gaussian(d + 1)),
    "left-out parameter, skewed": lambda d: _left_out(skewed(d + 1)),
    "improper: flat": lambda d: _improper(d, np.zeros_like),
    "improper: 1/x": lambda d: _improper(d, lambda t: -np.log1p(abs(t))),
    "improper: a plateau": lambda d: _improper(d, lambda t: np.logaddexp(-(t**2) / 2, -4)),
}
