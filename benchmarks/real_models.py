"""Models of real data whose evidence is known. Every density keeps all its constants.

The data are not part of this project. Each function takes the folder that MMSTREAM_REFERENCE_DATA names. Scales are
sampled as their logs, with the Jacobian.

Each ``log_z`` comes from quadrature or long importance sampling. One with five decimals is good to 0.00005, one with
four to 0.0004, and one with three to 0.004. An error smaller than that cannot be measured.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, special

from benchmarks.continuous_targets import Density, radiata_pine

LOG_2PI = math.log(2 * math.pi)
BALL = 1e-2
ORBITS = [(42.2, 2.2, -0.7), (12.11, 1.8, -0.5)]
"""Each planet's period, amplitude and mean longitude, near their peak."""

LogProb = Callable[[np.ndarray], np.ndarray]


def quiet(log_prob: LogProb) -> LogProb:
    """Far out in the tails terms overflow, and there the density is zero."""

    def wrapped(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = log_prob(np.asarray(x, dtype=float))
        return np.where(np.isfinite(value), value, -np.inf)[()]

    return wrapped


def _near_peak(log_prob: LogProb, log_z: float, guess: np.ndarray, held: Sequence[int] = ()) -> Density:
    """Start at the peak. Scales in ``held`` keep their guess, since a funnel's peak lies far from its mass."""
    log_prob, start = quiet(log_prob), guess.astype(float)
    free = np.delete(np.arange(len(start)), list(held))

    def loss(values: np.ndarray) -> float:
        start[free] = values
        return -float(log_prob(start))

    start[free] = optimize.minimize(loss, start[free], method="L-BFGS-B").x
    return Density(log_prob, log_z, start, BALL)


def _normal(residuals: np.ndarray, log_scale: np.ndarray | float = 0.0) -> np.ndarray:
    """The log density of independent normals along the last axis, which share one scale."""
    squares = np.einsum("...i,...i", residuals, residuals)
    return -squares * np.exp(-2 * log_scale) / 2 - residuals.shape[-1] * (log_scale + LOG_2PI / 2)


def _log_of_gamma(log_x: np.ndarray, shape: float, rate: float) -> np.ndarray:
    """The log density of log x, for a gamma variable x. Pass -log x for an inverse gamma."""
    return shape * (log_x + math.log(rate)) - rate * np.exp(log_x) - math.lgamma(shape)


def _softplus(x: np.ndarray) -> np.ndarray:
    """log(1 + exp x), several times faster than ``np.logaddexp``."""
    return np.maximum(x, 0) + np.log1p(np.exp(-abs(x)))


def _table(folder: Path, name: str) -> np.ndarray:
    csv = name.endswith(".csv")
    return np.loadtxt(folder / "evidence" / name, delimiter="," if csv else None, skiprows=int(csv))


def _logistic(y: np.ndarray, columns: np.ndarray, prior_scale: float, log_z: float) -> Density:
    signed = np.column_stack([np.ones(len(y)), columns]).T * (1 - 2 * y)

    def log_prob(x: np.ndarray) -> np.ndarray:
        return _normal(x, math.log(prior_scale)) - _softplus(x @ signed).sum(axis=-1)

    return _near_peak(log_prob, log_z, np.zeros(len(signed)))


def pima(folder: Path, model: int) -> Density:
    """Logistic regression for diabetes, without (1) and with (2) age; Friel and Wyse 2012."""
    data = _table(folder, "pima_indian.dat")
    columns, log_z = {1: ([1, 2, 5, 6], -257.23258), 2: ([1, 2, 5, 6, 7], -259.85760)}[model]
    return _logistic(data[:, 0], data[:, columns], 10.0, log_z)


def _classifier(folder: Path, name: str, log_z: float) -> Density:
    data = _table(folder, name)
    centred = data[:, 1:] - data[:, 1:].mean(axis=0)
    spread = centred.std(axis=0)
    return _logistic(data[:, 0], centred / np.where(spread > 0, spread, 1), 1.0, log_z)


def ionosphere(folder: Path) -> Density:
    """Logistic regression with 35 weights; Sigillito et al. 1989."""
    return _classifier(folder, "ionosphere.csv", -111.608)


def sonar(folder: Path) -> Density:
    """Logistic regression with 61 weights; Gorman and Sejnowski 1988."""
    return _classifier(folder, "sonar.csv", -108.387)


def _velocity(orbit: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The star's velocity from one planet, at times counted from the epoch of its mean longitude."""
    log_period, log_amplitude, e_sin, e_cos, longitude = np.moveaxis(orbit, -1, 0)[..., None]
    e, omega = np.hypot(e_sin, e_cos), np.arctan2(e_sin, e_cos)
    mean = longitude - omega + 2 * np.pi * np.exp(-log_period) * time
    mean -= 2 * np.pi * np.rint(mean / (2 * np.pi))
    eccentric = mean + 0.85 * e * np.sign(mean)  # From Danby's start, Halley's method converges for every e < 1.
    for _ in range(50):
        sin, cos = np.sin(eccentric), np.cos(eccentric)
        miss, slope = eccentric - e * sin - mean, 1 - e * cos
        if (abs(miss) < 1e-13).all():
            break
        eccentric -= miss / (slope - miss * e * sin / (2 * slope))
    swing = ((cos - e) * np.cos(omega) - np.sqrt(1 - e**2) * sin * np.sin(omega)) / slope
    return np.expm1(log_amplitude) * (swing + e_cos)


def planets(folder: Path, count: int) -> Density:
    """Radial velocities with correlated noise; the first data set of Nelson et al. 2020, with narrow periods.

    The coordinates are the offset C and log(1 + jitter), and for each planet log P, log(1 + K), e sin ω, e cos ω and
    the mean longitude ω + M at t = 300. Their prior is flat, but for Rayleigh's e, which is normal in this plane.
    """
    time, velocity, sigma = _table(folder, "eprv3/rvs_0001.txt").T
    periods = np.loadtxt(folder / "evidence/eprv3/prior_bounds_0001.txt", delimiter=",", usecols=(2, 3))
    lag = np.subtract.outer(time, time)
    activity = 3 * np.exp(-(np.sin(np.pi * lag / 20) ** 2 / 0.25 + lag**2 / 2500) / 2)
    variances, axes = np.linalg.eigh(activity + np.diag(sigma**2))

    start, bounds = [0.0, (1.1, 0.9, 0.5)[count]], [(-1000.0, 1000.0), (0.0, math.log(100))]
    constant = -math.log(2000 * math.log(100)) - len(time) * LOG_2PI / 2
    for (period, amplitude, angle), (short, long) in zip(ORBITS[:count], np.log(periods), strict=False):
        start += [math.log(period), math.log1p(amplitude), 0.0, 0.0, angle]
        bounds += [(short, long), (0.0, math.log(1000)), (-1.0, 1.0), (-1.0, 1.0), (angle - math.pi, angle + math.pi)]
        constant -= math.log((long - short) * math.log(1000) * 2 * math.pi * -math.expm1(-1 / (2 * 0.2**2)))
    low, high = np.array(bounds).T

    def log_prob(x: np.ndarray) -> np.ndarray:
        inside = ((low < x) & (x < high)).all(axis=-1) & (np.hypot(x[..., 4::5], x[..., 5::5]) < 1).all(axis=-1)
        x = np.where(inside[..., None], x, start)
        residuals, prior = velocity - x[..., :1], constant
        for first in range(2, len(start), 5):
            residuals = residuals - _velocity(x[..., first : first + 5], time - 300)
            prior = prior + _normal(x[..., first + 2 : first + 4], math.log(0.2))
        total = variances + np.expm1(x[..., 1:2]) ** 2
        return np.where(inside, prior - ((residuals @ axes) ** 2 / total + np.log(total)).sum(axis=-1) / 2, -np.inf)

    log_z = (-488.09598, -441.590, -390.772)[count]
    return Density(quiet(log_prob), log_z, np.array(start), BALL / 10, [(float(a), float(b)) for a, b in bounds])


def galaxies(folder: Path) -> Density:
    """A mixture of three normals, in (means, log variances, two log odds); Chib 1995.

    ``log_z`` counts all 3! labellings. The walkers start in one and stay there, which holds a sixth of it.
    """
    y = _table(folder, "galaxies.txt")

    def log_prob(x: np.ndarray) -> np.ndarray:
        means, log_variances = x[..., :3], x[..., 3:6]
        odds = np.concatenate([x[..., 6:], np.zeros_like(x[..., :1])], axis=-1)
        log_weights = odds - np.logaddexp.reduce(odds, axis=-1, keepdims=True)
        prior = _normal(means - 20, math.log(10)) + math.log(2)
        prior += (_log_of_gamma(-log_variances, 3, 20) + log_weights).sum(axis=-1)
        heights = log_weights - (log_variances + LOG_2PI) / 2
        terms = heights[..., None] - (y - means[..., None]) ** 2 * np.exp(-log_variances[..., None]) / 2
        return prior + np.logaddexp.reduce(terms, axis=-2).sum(axis=-1)

    return _near_peak(log_prob, -226.792, np.array([10, 21, 33, 1, 1.5, 1.5, 0.5, 3]))


def eight_schools(folder: Path) -> Density:
    """Non-centred, in (μ, log τ, standardised effects); Rubin 1981."""
    y, sigma = _table(folder, "eight_schools.csv").T
    constant = math.log(2 / math.pi) - np.log(sigma).sum()

    def log_prob(x: np.ndarray) -> np.ndarray:
        log_ratio, effects = x[..., 1] - math.log(5), x[..., :1] + np.exp(x[..., 1:2]) * x[..., 2:]
        prior = _normal(x[..., :1], math.log(5)) + log_ratio - _softplus(2 * log_ratio) + _normal(x[..., 2:])
        return constant + prior + _normal((y - effects) / sigma)

    return _near_peak(log_prob, -31.31135, np.r_[0, 1, np.zeros(len(y))], held=[1])


def hierarchical(folder: Path, free_mean: bool) -> Density:
    """Centred, in (log variance, the mean if it is free, effects); the vignette of R's bridgesampling."""
    y = _table(folder, "hier_normal.txt")

    def log_prob(x: np.ndarray) -> np.ndarray:
        log_variance, effects = x[..., 0], x[..., -len(y) :]
        mean, prior = (x[..., 1:2], _normal(x[..., 1:2])) if free_mean else (0.0, 0.0)
        prior += _log_of_gamma(-log_variance, 1, 1) + _normal(effects - mean, log_variance / 2)
        return prior + _normal(y - effects)

    return _near_peak(log_prob, -37.79831 if free_mean else -37.53413, np.zeros(1 + free_mean + len(y)), held=[0])


def seeds(folder: Path, centred: bool) -> Density:
    """Germination with a random effect for each plate, in (log precision, coefficients, effects); Crowder 1978."""
    sprouted, sown, x1, x2 = _table(folder, "seeds.csv").T
    design = np.array([np.ones(len(sown)), x1, x2, x1 * x2])
    constant = np.log(special.comb(sown, sprouted)).sum()

    def log_prob(x: np.ndarray) -> np.ndarray:
        log_scale, coefficients, raw = -x[..., 0] / 2, x[..., 1:5], x[..., 5:]
        prior = _log_of_gamma(x[..., 0], 0.01, 0.01) + _normal(coefficients, math.log(10))
        prior += _normal(raw, log_scale if centred else 0.0)
        odds = coefficients @ design + (raw if centred else raw * np.exp(log_scale)[..., None])
        return constant + prior + odds @ sprouted - _softplus(odds) @ sown

    return _near_peak(log_prob, -73.4060, np.r_[2.5, np.zeros(4 + len(sown))], held=[0])


def brownian(folder: Path) -> Density:
    """A noisy random walk with a gap, in (log step scale, log noise scale, path); from the Inference Gym."""
    y = _table(folder, "brownian.txt")
    seen = np.flatnonzero(np.isfinite(y))

    def log_prob(x: np.ndarray) -> np.ndarray:
        path = x[..., 2:]
        prior = _normal(x[..., :2], math.log(2)) + _normal(np.diff(path, prepend=0.0), x[..., 0])
        return prior + _normal(y[seen] - path[..., seen], x[..., 1])

    return _near_peak(log_prob, 1.18775, np.r_[-2.2, -2.2, np.zeros(len(y))], held=[0, 1])


def turtles(folder: Path, clutch_effects: bool) -> Density:
    """Probit regression of survival on birth weight; Sinharay and Stern 2005.

    The coordinates are the intercept and slope, then any clutch effects' log variance and standardised values.
    """
    y, weight, label = _table(folder, "turtles.csv").T
    labels, clutch = np.unique(label, return_inverse=True)

    def log_prob(x: np.ndarray) -> np.ndarray:
        prior, score = _normal(x[..., :2], math.log(10) / 2), x[..., :1] + x[..., 1:2] * weight
        if clutch_effects:
            prior += x[..., 2] - 2 * _softplus(x[..., 2]) + _normal(x[..., 3:])
            score += (np.exp(x[..., 2:3] / 2) * x[..., 3:])[..., clutch]
        return prior + special.log_ndtr((2 * y - 1) * score).sum(axis=-1)

    if clutch_effects:
        return _near_peak(log_prob, -156.7197, np.r_[0, 0, -2.3, np.zeros(len(labels))], held=[2])
    return _near_peak(log_prob, -156.47858, np.zeros(2))


MODELS: dict[str, Callable[[Path], Density]] = {
    "planets0": partial(planets, count=0),
    "turtles0": partial(turtles, clutch_effects=False),
    "pine": partial(radiata_pine, regressor="x"),
    "pima1": partial(pima, model=1),
    "pima2": partial(pima, model=2),
    "planets1": partial(planets, count=1),
    "galaxies": galaxies,
    "schools": eight_schools,
    "planets2": partial(planets, count=2),
    "hierarchical0": partial(hierarchical, free_mean=False),
    "hierarchical1": partial(hierarchical, free_mean=True),
    "seeds_centred": partial(seeds, centred=True),
    "seeds_noncentred": partial(seeds, centred=False),
    "brownian": brownian,
    "turtles1": partial(turtles, clutch_effects=True),
    "ionosphere": ionosphere,
    "sonar": sonar,
}
"""In order of dimension."""

STEPS: dict[str, int] = {
    name: 10_000 if index < list(MODELS).index("planets2") else 20_000 for index, name in enumerate(MODELS)
}
"""The length of a run, which doubles from 12 dimensions up."""
