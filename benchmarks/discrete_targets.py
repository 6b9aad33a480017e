"""Discrete targets small enough to tabulate, with an exact sampler and a Metropolis one for many runs at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import logsumexp

from mmstream.testsystems import Ising, VariableSelection, Zipf

Proposal = Callable[[np.ndarray, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Table:
    """The states 0, 1, ... with their log masses, and a symmetric proposal."""

    log_p: np.ndarray
    propose: Proposal

    @cached_property
    def log_z(self) -> float:
        return float(logsumexp(self.log_p))

    @cached_property
    def _running(self) -> np.ndarray:
        return np.exp(self.log_p - self.log_z).cumsum()

    def tempered(self, power: float) -> "Table":
        return replace(self, log_p=power * self.log_p)

    def sample(self, size: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Return exact independent draws."""
        return self._running.searchsorted(rng.random(size) * self._running[-1])

    def walk(self, runs: int, steps: int, walkers: int, rng: np.random.Generator, start=None) -> np.ndarray:
        """Return Metropolis chains as (run, step, walker). The start is uniform, so far from equilibrium."""
        here = rng.integers(len(self.log_p), size=runs * walkers) if start is None else np.resize(start, runs * walkers)
        chains = np.empty((steps, len(here)), np.int32)
        for step in range(steps):
            there = self.propose(here, rng)
            accepted = self.log_p[there] - self.log_p[here] > -rng.standard_exponential(len(here))
            chains[step] = here = np.where(accepted, there, here)
        return chains.reshape(steps, runs, walkers).swapaxes(0, 1)


def bits(numbers: np.ndarray, width: int) -> np.ndarray:
    return (numbers[..., None] >> np.arange(width) & 1).astype(np.int8)


def flips(width: int, flip_all: float = 0.0) -> Proposal:
    def propose(states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        pick = rng.random(len(states)) * width / (1 - flip_all)
        return states ^ np.where(pick < width, 1 << np.minimum(pick.astype(np.int64), width), (1 << width) - 1)

    return propose


@cache
def ising(beta: float = 0.35, flip_all: float = 0.02, shape: tuple[int, int] = (4, 5)) -> Table:
    model = Ising(shape, beta=beta)
    return Table(model.log_prob(2 * bits(np.arange(2**model.ndim), model.ndim) - 1), flips(model.ndim, flip_all))


@cache
def zipf(size: int = 100_000, exponent: float = 1.1) -> Table:
    """A heavy head and a long tail, explored by jumps of every scale."""

    def propose(states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        uniform = rng.uniform(-1, 1, len(states))
        there = states + np.copysign(size ** abs(uniform), uniform).astype(np.int64)
        return np.where((there >= 0) & (there < size), there, states)

    return Table(Zipf(size, exponent=exponent).log_prob(np.arange(1, size + 1)), propose)


@cache
def regression(width: int = 16) -> VariableSelection:
    """Made-up data with correlated regressors, a few of which matter."""
    rng = np.random.default_rng(7)
    x = rng.normal(size=(60, width)) + rng.normal(size=(60, 1))
    return VariableSelection(x, x[:, :6] @ [1.0, -0.7, 0.5, 0.4, 0.3, -0.3] + rng.normal(size=60), g=30)


@cache
def selection(width: int = 16) -> Table:
    return Table(regression(width).log_prob(bits(np.arange(2**width), width)), flips(width))


@cache
def rugged(width: int = 18, spread: float = 1.5) -> Table:
    """Log-normal masses scattered over a hypercube: the random energy model."""
    return Table(np.random.default_rng(8).normal(0, spread, 2**width), flips(width))


@cache
def uniform(size: int = 200_000) -> Table:
    """Equal masses, so log p shows nothing of the chain's memory, which is a hundred steps on a ring."""

    def propose(states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        far = rng.random(len(states)) < 0.01
        return (states + np.where(far, rng.integers(size, size=len(states)), rng.integers(-9, 10, len(states)))) % size

    return Table(np.zeros(size), propose)


TARGETS: dict[str, Callable[[], Table]] = {
    "Ising 4x5": ising,
    "Zipf": zipf,
    "variable selection": selection,
    "log-normal": rugged,
    "uniform": uniform,
}
