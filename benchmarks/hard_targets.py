"""The four targets of Jia and Seljak 2019 (Gaussianized Bridge Sampling), with independent draws from each.

Each is a likelihood under a flat prior on a box. The prior is normalised, so ``log_z`` includes the box's volume.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.continuous_targets import Density

RING_REACH, RING_CELLS = 2.5, 100
"""The grid of |x| from which the ring is drawn. Beyond its reach the density is below exp(-36) of its peak."""
RING_SWEEPS, RING_STEP = 6, 0.1
BATCH = 4096

Sampler = Callable[[int, np.random.Generator], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class HardTarget(Density):
    """``sample`` gives rows of independent draws that ignore the box. ``published_stderr`` is the paper's error bar."""

    sample: Sampler
    published_stderr: float

    def draws(self, seed: int, steps: int, chains: int) -> tuple[np.ndarray, np.ndarray]:
        """Return independent points as (step, chain, dimension), and their log densities as (step, chain)."""
        rng, batches, missing = np.random.default_rng(seed), [], steps * chains
        while missing:
            batch = self.sample(min(missing, BATCH), rng)
            batches.append(batch[np.isfinite(self.log_prob(batch))])
            missing -= len(batches[-1])
        points = np.concatenate(batches).reshape(steps, chains, -1)
        return points, self.log_prob(points)


def _in_box(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    sample: Sampler,
    reach: np.ndarray,
    start: np.ndarray,
    log_z: float,
    published_stderr: float,
) -> HardTarget:
    """Put a likelihood under the flat prior on ±``reach``."""
    log_volume = np.log(2 * reach).sum()

    def log_prob(x: np.ndarray) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        inside = (abs(x) < reach).all(axis=-1)
        return np.where(inside, log_likelihood(np.where(inside[..., None], x, start)) - log_volume, -np.inf)[()]

    bounds = [(-float(end), float(end)) for end in reach]
    return HardTarget(log_prob, log_z, start, bounds=bounds, sample=sample, published_stderr=published_stderr)


def funnel() -> HardTarget:
    """16 dimensions: the first coordinate is standard normal, and is the log variance of the others."""

    def log_likelihood(x: np.ndarray) -> np.ndarray:
        first, squares = x[..., 0], (x[..., 1:] ** 2).sum(axis=-1)
        return -(first**2 + 15 * first + squares * np.exp(-first) + 16 * math.log(2 * math.pi)) / 2

    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        x = rng.normal(size=(count, 16))
        x[:, 1:] *= np.exp(x[:, :1] / 2)
        return x

    return _in_box(log_likelihood, sample, np.r_[4.0, np.full(15, 30.0)], np.zeros(16), -63.4947, 0.017)


def banana() -> HardTarget:
    """32 dimensions: 16 thin parabolas b = a², turned by one fixed random rotation, which is not the paper's."""
    rotation = stats.special_ortho_group.rvs(32, random_state=np.random.default_rng(0))

    def log_likelihood(x: np.ndarray) -> np.ndarray:
        a, b = np.split(x @ rotation.T, 2, axis=-1)
        return -((a**2 - b) ** 2 / 0.01 + (a - 1) ** 2).sum(axis=-1)

    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        a = rng.normal(1, math.sqrt(1 / 2), (count, 16))
        return np.hstack([a, rng.normal(a**2, math.sqrt(0.01 / 2))]) @ rotation

    return _in_box(log_likelihood, sample, np.full(32, 15.0), np.ones(32) @ rotation, -127.3640, 0.053)


def cauchy() -> HardTarget:
    """48 dimensions and 2^48 modes: each coordinate is an even mixture of unit Cauchy densities at ±5."""

    def log_likelihood(x: np.ndarray) -> np.ndarray:
        return np.log((1 / (1 + (x - 5) ** 2) + 1 / (1 + (x + 5) ** 2)) / (2 * math.pi)).sum(axis=-1)

    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice([-5.0, 5.0], (count, 48)) + rng.standard_cauchy((count, 48))

    return _in_box(log_likelihood, sample, np.full(48, 100.0), np.full(48, 5.0), -254.6265, 0.093)


def ring() -> HardTarget:
    """64 dimensions: each coordinate and the next, cyclically, lie near a circle of radius √2.

    A draw is exact on a fine grid. A few Metropolis sweeps then smooth out the grid's steps.
    """

    def log_likelihood(x: np.ndarray) -> np.ndarray:
        return _link(x, np.roll(x, 1, axis=-1)).sum(axis=-1)

    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        x = _ring_on_grid(count, 64, rng) * rng.choice([-1, 1], (count, 64))
        for _ in range(RING_SWEEPS):
            _sweep_ring(x, rng)
        return x

    return _in_box(log_likelihood, sample, np.full(64, 5.0), np.ones(64), -114.4918, 0.065)


def _link(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return -((x**2 + y**2 - 2) ** 2)


def _ring_on_grid(count: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each |x| in turn, given the last one and the first, to which the ring must return.

    With T the transfer matrix, cell j follows cell i with odds T[i, j] (T^k)[j, first], where k links remain.
    """
    width = RING_REACH / RING_CELLS
    centres = width * (np.arange(RING_CELLS) + 0.5)
    transfer = np.exp(_link(centres, centres[:, None]))
    powers = [np.eye(RING_CELLS)]
    for _ in range(dimensions):
        powers.append(powers[-1] @ transfer)

    def choose(odds: np.ndarray) -> np.ndarray:
        totals = odds.cumsum(axis=-1)
        return (totals < rng.random((count, 1)) * totals[..., -1:]).sum(axis=-1)

    cells = [choose(powers[dimensions].diagonal())]
    for remaining in range(dimensions - 1, 0, -1):
        cells.append(choose(transfer[cells[-1]] * powers[remaining][cells[0]]))
    return width * (np.column_stack(cells) + rng.random((count, dimensions)))


def _sweep_ring(x: np.ndarray, rng: np.random.Generator) -> None:
    """Move the even coordinates in place, then the odd ones. Those of one parity are independent given the rest."""
    for parity in (0, 1):
        here, left, right = x[:, parity::2], *(np.roll(x, shift, axis=1)[:, parity::2] for shift in (1, -1))
        there = rng.normal(here, RING_STEP)
        gain = _link(there, left) + _link(there, right) - _link(here, left) - _link(here, right)
        np.copyto(here, there, where=gain > -rng.standard_exponential(here.shape))


HARD_TARGETS: dict[str, Callable[[], HardTarget]] = {"funnel": funnel, "banana": banana, "cauchy": cauchy, "ring": ring}
