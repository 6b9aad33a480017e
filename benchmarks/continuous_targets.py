"""Continuous targets of known evidence, and emcee's stretch move for many runs at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special, stats


@dataclass(frozen=True)
class Density:
    """``log_prob`` takes points along its last axis. Walkers start in a ball of size ``ball`` round ``start``."""

    log_prob: Callable[[np.ndarray], np.ndarray]
    log_z: float
    start: np.ndarray
    ball: np.ndarray | float = 1e-3
    bounds: list[tuple[float | None, float | None]] | None = None

    def walkers(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.start + self.ball * rng.normal(size=(*shape, len(self.start)))

    def walk(self, runs: int, steps: int, walkers: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return points as (run, step, walker, dimension), and their log densities."""
        here = self.walkers((runs, walkers), rng)
        log_p, half, run = self.log_prob(here), walkers // 2, np.arange(runs)[:, None]
        points, logs = np.empty((runs, steps, *here.shape[1:])), np.empty((runs, steps, walkers))
        for step in range(steps):
            for moving, others in rng.permutation(walkers).reshape(2, half)[[[0, 1], [1, 0]]]:
                partner = here[run, others[rng.integers(half, size=(runs, half))]]
                stretch = (1 + rng.random((runs, half))) ** 2 / 2
                there = partner + stretch[..., None] * (here[:, moving] - partner)
                new = self.log_prob(there)
                gain = (here.shape[2] - 1) * np.log(stretch) + new - log_p[:, moving]
                accepted = gain > -rng.standard_exponential((runs, half))
                here[:, moving] = np.where(accepted[..., None], there, here[:, moving])
                log_p[:, moving] = np.where(accepted, new, log_p[:, moving])
            points[:, step], logs[:, step] = here, log_p
        return points, logs


def gaussian(dimensions: int) -> Density:
    """Neighbouring coordinates have correlation 0.9, and the scales span six decades."""
    scales = np.logspace(-3, 3, dimensions)
    factor = np.linalg.cholesky(0.9 ** abs(np.subtract.outer(*[np.arange(dimensions)] * 2)))
    whiten = np.linalg.inv(factor).T
    log_z = dimensions / 2 * math.log(2 * math.pi) + np.log(scales * factor.diagonal()).sum()
    return Density(lambda x: -(((x / scales - 5) @ whiten) ** 2).sum(axis=-1) / 2, log_z, 5.5 * scales, 1e-3 * scales)


def banana() -> Density:
    def log_prob(x: np.ndarray) -> np.ndarray:
        return -(x[..., 0] ** 2) / 2 - (x[..., 1] - x[..., 0] ** 2) ** 2 / (2 * 0.3**2)

    return Density(log_prob, math.log(2 * math.pi * 0.3), np.zeros(2))


def two_modes(distance: float = 5.0) -> Density:
    def log_prob(x: np.ndarray) -> np.ndarray:
        narrow = -((x[..., 0] - distance) ** 2 + x[..., 1] ** 2) / (2 * 0.6**2)
        return np.logaddexp(-(x**2).sum(axis=-1) / 2, narrow + 0.5)

    return Density(log_prob, math.log(2 * math.pi * (1 + 0.6**2 * math.exp(0.5))), np.array([distance / 2, 0]), 1.0)


def student(dimensions: int = 3, dof: float = 3.0) -> Density:
    power = (dof + dimensions) / 2
    log_z = special.gammaln(dof / 2) - special.gammaln(power) + dimensions / 2 * math.log(dof * math.pi)
    return Density(lambda x: -power * np.log1p((x**2).sum(axis=-1) / dof), log_z, np.zeros(dimensions))


def piled(declared: bool = True, dimensions: int = 3) -> Density:
    """A Gaussian cut off one standard deviation beyond its peak, so that the mass lies against the edge."""

    def log_prob(x: np.ndarray) -> np.ndarray:
        return np.where(x[..., 0] > 1, -(x**2).sum(axis=-1) / 2, -np.inf)

    log_z = dimensions / 2 * math.log(2 * math.pi) + special.log_ndtr(-1)
    bounds = [(1.0, None)] + [(None, None)] * (dimensions - 1)
    return Density(log_prob, log_z, np.full(dimensions, 1.5), bounds=bounds if declared else None)


def radiata_pine(folder: Path, regressor: str) -> Density:
    """A straight-line fit with a conjugate prior, in (intercept, slope, precision); Friel and Wyse 2012."""
    data = np.genfromtxt(folder / "radiata_pine.csv", delimiter=",", names=True)
    y, design = data["y"], np.column_stack([np.ones(len(data)), data[regressor] - data[regressor].mean()])
    centre, precision, shape, rate = np.array([3000.0, 185.0]), np.array([0.06, 6.0]), 3.0, 180_000.0
    constant = np.log(precision).sum() / 2 + shape * math.log(rate) - special.gammaln(shape)
    constant -= (len(y) + 2) / 2 * math.log(2 * math.pi)

    def log_prob(x: np.ndarray) -> np.ndarray:
        line, tau = x[..., :2], np.maximum(x[..., 2], 1e-300)
        squares = ((y - line @ design.T) ** 2).sum(axis=-1) + (line - centre) ** 2 @ precision
        value = constant + (len(y) / 2 + shape) * np.log(tau) - tau * (squares / 2 + rate)
        return np.where(x[..., 2] > 0, value, -np.inf)

    scatter = rate / shape * (np.eye(len(y)) + design / precision @ design.T)
    start = np.array([3000.0, 185.0, 1 / 300**2])
    return Density(log_prob, stats.multivariate_t(design @ centre, scatter, 2 * shape).logpdf(y), start, 1e-4 * start)


TARGETS: dict[str, Callable[[], Density]] = {
    **{f"Gaussian, {d}-d": lambda d=d: gaussian(d) for d in (1, 2, 5, 8)},
    "banana": banana,
    "two modes": two_modes,
    "Student-t, 3-d": student,
    "against a declared bound": piled,
    "against an undeclared bound": lambda: piled(declared=False),
}
