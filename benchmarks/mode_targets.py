"""Runs on targets with several modes, each with its log Z."""

import math
from collections.abc import Callable
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks import row_targets
from benchmarks.chains import chain
from benchmarks.continuous_targets import Density
from benchmarks.real_models import MODELS
from benchmarks.scoring import accumulate
from mmstream import MassAccumulator
from mmstream.testsystems import Field, Ising

NETWORKS = {"DBN_11": 134.7718323, "Segmentation_11": -55.2530442}
"""From the UAI 2014 competition, with log Z by exact elimination."""


class Run(NamedTuple):
    """``states`` is (step, chain, coordinate)."""

    states: np.ndarray
    log_prob: Callable[[np.ndarray], np.ndarray]
    log_z: float
    options: dict[str, Any]

    def accumulator(self, **options: Any) -> MassAccumulator:
        flat = self.states.reshape(-1, self.states.shape[-1])
        return accumulate(self.states, self.log_prob(flat).reshape(self.states.shape[:2]), **self.options | options)


class Peaks(NamedTuple):
    """Peak k has the mass exp(``log_masses[k]``), and is a product of skewed densities in its own frame."""

    centres: np.ndarray
    factors: np.ndarray
    log_masses: np.ndarray

    @classmethod
    def random(cls, count: int, d: int, rng: np.random.Generator, apart: float = 25.0) -> "Peaks":
        """Masses differ by up to 20 times, and widths by up to 4."""
        while True:
            centres = apart * rng.normal(size=(count, d)) * 1.5 / d**0.5
            if all(np.linalg.norm(centres[i] - centres[j]) > apart for i in range(count) for j in range(i)):
                break
        turns = np.linalg.qr(rng.normal(size=(count, d, d)))[0]
        widths = 4 ** -rng.random((count, 1, 1)) * rng.uniform(0.6, 1, (count, 1, d))
        return cls(centres, turns * widths, rng.uniform(0, 3, count))

    @property
    def log_z(self) -> float:
        return float(special.logsumexp(self.log_masses))

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        terms = []
        for centre, (inverse, log_size), log_mass in zip(self.centres, _frames(self), self.log_masses, strict=True):
            z = (x - centre) @ inverse.T
            skewed = -(z**2) / 2 + np.log(2 / math.sqrt(2 * math.pi)) - np.logaddexp(0, -1.5 * z)
            terms.append(log_mass - log_size + skewed.sum(axis=-1))
        return np.logaddexp.reduce(terms, axis=0)

    def __hash__(self) -> int:
        return hash(self.centres.tobytes() + self.factors.tobytes())

    def __eq__(self, other: object) -> bool:
        return hash(self) == hash(other)

    def metropolis(self, homes: np.ndarray, steps: int, rng: np.random.Generator, thin: int = 1) -> np.ndarray:
        """Start a chain in each of the peaks ``homes``, with steps that suit it."""
        d = self.centres.shape[1]
        here, sizes = self.centres[homes], abs(np.linalg.det(self.factors))[homes, None] ** (1 / d) * 2 / d**0.5
        log_p, points = self.log_prob(here), np.empty((steps, len(homes), d))
        for step in range(steps * thin):
            there = here + sizes * rng.normal(size=here.shape)
            new = self.log_prob(there)
            moved = new - log_p > -rng.standard_exponential(len(homes))
            points[step // thin] = here = np.where(moved[:, None], there, here)
            log_p = np.where(moved, new, log_p)
        return points


@cache
def _frames(peaks: Peaks) -> list[tuple[np.ndarray, float]]:
    return [(np.linalg.inv(factor), np.linalg.slogdet(factor)[1]) for factor in peaks.factors]


def trapped(d: int, seed: int, count: int = 0, steps: int = 1500) -> Run:
    """32 chains, shared out among two to five peaks at random."""
    rng = np.random.default_rng([d, seed])
    peaks = Peaks.random(count := count or 2 + seed % 4, d, rng)
    homes = np.append(np.arange(count).repeat(3), rng.choice(count, 32 - 3 * count, p=rng.dirichlet(np.ones(count))))
    return Run(peaks.metropolis(homes, steps, rng, 1 + d // 3), peaks.log_prob, peaks.log_z, {"continuous": True})


def trapped_walkers(d: int, seed: int) -> Run:
    """The same for the stretch move, with 60 walkers."""
    rng = np.random.default_rng([d, seed, 1])
    peaks = Peaks.random(count := 2 + seed % 3, d, rng)
    homes = np.append(np.arange(count).repeat(12), np.full(60 - 12 * count, peaks.log_masses.argmin()))

    class Shared(Density):
        def walkers(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
            return peaks.centres[homes] + 0.1 * rng.normal(size=(*shape, d))

    [points], _ = Shared(peaks.log_prob, peaks.log_z, peaks.centres[0]).walk(1, 1500 * d, 60, rng)
    return Run(points[:: d // 2], peaks.log_prob, peaks.log_z, {"continuous": True})


def approaching(distance: float, seed: int) -> Run:
    """Two peaks of masses 1 and 4 in three dimensions, with most chains started in the lesser."""
    rng = np.random.default_rng([round(10 * distance), seed])
    peaks = Peaks(np.array([[0, 0, 0], [distance, 0, 0]]), np.array([np.eye(3), 0.7 * np.eye(3)]), np.log([1, 4]))
    return Run(peaks.metropolis(np.arange(16) // 12, 2500, rng), peaks.log_prob, peaks.log_z, {"continuous": True})


def in_a_minor_peak(d: int, seed: int) -> Run:
    rng = np.random.default_rng([d, seed, 2])
    peaks = Peaks.random(2, d, rng)
    states = peaks.metropolis(np.full(16, peaks.log_masses.argmin()), 1500, rng, 1 + d // 3)
    reach = float(abs(peaks.centres).max()) + 10
    return Run(states, peaks.log_prob, peaks.log_z, {"continuous": True, "bounds": [(-reach, reach)] * d})


def galaxies(folder: Path, seed: int) -> Run:
    density = MODELS["galaxies"](folder)
    return Run(chain("galaxies", density, 4000, seed)[0], density.log_prob, density.log_z, {"continuous": True})


def magnet(side: int, beta: float, up: int, down: int, seed: int, steps: int = 4000, **options: Any) -> Run:
    """Single flips, from so many chains in each ordered phase."""
    model, rng = Ising(side, beta=beta), np.random.default_rng(seed)
    spins, states = np.tile(np.repeat(np.array([1, -1], np.int8), [up, down]), (side, side, 1)), []
    for _ in range(steps):
        model.sweep(spins, rng)
        states.append(spins.reshape(model.ndim, -1).T.copy())
    return Run(np.array(states), model.log_prob, model.log_z, options)


def on_field(field: Field, chains: int, steps: int, seed: int, log_z: float | None = None) -> Run:
    """Gibbs sweeps from random starts."""
    states = np.array(list(islice(field.gibbs(np.random.default_rng(seed), chains=chains), steps)))
    return Run(states, field.log_prob, field.log_z if log_z is None else log_z, {})


def cold_potts(seed: int) -> Run:
    field, rng = Field.potts(8, colours=3, beta=1.8), np.random.default_rng(seed)
    state, states = np.full((64, 4), seed % 3, np.int32), []
    for _ in range(2000):
        field.sweep(state, rng)
        states.append(state.T.astype(np.int8))
    return Run(np.array(states), field.log_prob, field.log_z, {})


def network(folder: Path, name: str, chains: int, steps: int, seed: int) -> Run:
    return on_field(row_targets.uai(folder / "graphical" / f"{name}.uai"), chains, steps, seed, NETWORKS[name])


def tied(size: int, seed: int) -> Run:
    """30 bits, of which ``size`` must be equal, so that no single flip can change them."""
    free = row_targets.band(30, 5, 2, (2,), 0.7, 40)
    members = np.random.default_rng(seed).permutation(30)[:size]
    ties = [((a, b), np.where(np.eye(2), 0.0, -np.inf)) for a, b in pairwise(members)]
    run = on_field(Field([2] * 30, free.factors + ties), 1, 8200, seed)
    return run._replace(states=run.states[200:])
