"""log Z at the cold end of a ladder of Ising temperatures, by pymbar and by mmstream, from equally many draws.

pymbar gets its usual input, an equal share of draws at each rung. mmstream needs draws from the mixture of the rungs,
which simulated tempering gives. Both know log Z at β = 0, except in mmstream's row without an anchor.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy.special import expit, softmax

from benchmarks.peers_scoring import Record, peer_estimate
from mmstream import Estimate, MassAccumulator
from mmstream.testsystems import Ising

WALKERS = 12
COLDEST = 0.4
PILOT_ERROR = 0.3
"""The mixture's weights are 1/Z of each rung, wrong by this much in the log, as if from a short pilot run."""


@dataclass(frozen=True)
class Ladder:
    """``side`` is even, and ``rungs`` divides ``WALKERS``. Spins come as (step, walker, site)."""

    side: int
    rungs: int
    steps: int
    independent: bool

    @cached_property
    def betas(self) -> np.ndarray:
        return np.linspace(0, COLDEST, self.rungs)

    @cached_property
    def models(self) -> list[Ising]:
        return [Ising(self.side, beta=beta) for beta in self.betas]

    @cached_property
    def log_z(self) -> np.ndarray:
        return np.array([model.log_z for model in self.models])

    def energy(self, spins: np.ndarray) -> np.ndarray:
        return self.models[0].energy(spins)

    def at_each_rung(self, rng: np.random.Generator) -> np.ndarray:
        """Keep walker i at rung i modulo ``rungs``."""
        rung = np.arange(WALKERS) % self.rungs
        return self._exact(np.tile(rung, (self.steps, 1)), rng) if self.independent else self._sweeps(rung, None, rng)

    def from_mixture(self, log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.independent:
            return self._exact(rng.choice(self.rungs, (self.steps, WALKERS), p=softmax(log_weights + self.log_z)), rng)
        return self._sweeps(np.zeros(WALKERS, int), log_weights, rng)

    def _exact(self, rung: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        spins = np.empty((*rung.shape, self.side**2), np.int8)
        for index, model in enumerate(self.models):
            spins[rung == index] = model.sample(int((rung == index).sum()), rng)
        return spins

    def _sweeps(self, rung: np.ndarray, log_weights: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Make heat-bath sweeps from random spins; with weights, draw each walker's rung anew after each."""
        sites = np.arange(self.side**2).reshape(self.side, self.side)
        around = np.array([np.roll(sites, shift, axis).ravel() for shift in (1, -1) for axis in (0, 1)])
        black = np.indices(sites.shape).sum(axis=0).ravel() % 2 == 0
        halves = [(np.flatnonzero(colour), around[:, colour]) for colour in (black, ~black)]
        spins = rng.choice(np.array([-1, 1], np.int8), (sites.size, WALKERS))
        chain = np.empty((self.steps, WALKERS, sites.size), np.int8)
        for step in range(self.steps):
            for half, neighbours in halves:
                field = spins[neighbours].sum(axis=0, dtype=np.int8)
                spins[half] = np.where(rng.random(field.shape) < expit(2 * self.betas[rung] * field), 1, -1)
            chain[step] = spins.T
            if log_weights is not None:
                # Every bond has one end in the half that was just updated.
                log_r = np.outer((spins[half] * field).sum(axis=0), self.betas)
                rung = (log_weights + log_r + rng.gumbel(size=log_r.shape)).argmax(axis=1)
        return chain


LADDERS = [Ladder(4, 4, 2000, True), Ladder(8, 6, 2000, True), Ladder(8, 6, 4000, False), Ladder(16, 12, 4000, False)]


def import_pymbar() -> ModuleType:
    logging.getLogger("pymbar").setLevel(logging.ERROR)  # it prints banners when imported
    import pymbar

    return pymbar


def by_pymbar(ladder: Ladder, energies: np.ndarray) -> Estimate:
    """Drop burn-in and subsample each chain as pymbar's manual says, then solve MBAR."""
    pymbar = import_pymbar()
    kept: list[list[float]] = [[] for _ in range(ladder.rungs)]
    for walker, series in enumerate(energies.T):
        if not ladder.independent:
            start, inefficiency, _ = pymbar.timeseries.detect_equilibration(series, nskip=len(series) // 40)
            series = series[start:][pymbar.timeseries.subsample_correlated_data(series[start:], g=inefficiency)]
        kept[walker % ladder.rungs].extend(series)
    mbar = pymbar.MBAR(np.outer(ladder.betas, np.concatenate(kept)), [len(rung) for rung in kept])
    found = mbar.compute_free_energy_differences()
    return peer_estimate(ladder.side**2 * math.log(2) - float(found["Delta_f"][0, -1]), float(found["dDelta_f"][0, -1]))


def by_mmstream(
    ladder: Ladder, spins: np.ndarray, energies: np.ndarray, log_weights: np.ndarray, anchored: bool
) -> Estimate:
    accumulator = MassAccumulator(log_weights=log_weights)
    chain = 0 if ladder.independent else np.tile(np.arange(WALKERS), len(spins))
    accumulator.update_many(spins.reshape(energies.size, -1), log_r=-np.outer(energies, ladder.betas), chain=chain)
    return accumulator.components(anchor=(0, ladder.side**2 * math.log(2)) if anchored else None)[-1]


def rows(runs: int) -> Iterator[list[str]]:
    for seed, ladder in enumerate(LADDERS):
        rng, records = np.random.default_rng([1, seed]), defaultdict(Record)
        for _ in range(runs):
            log_weights = rng.normal(-ladder.log_z, PILOT_ERROR)
            spins = ladder.from_mixture(log_weights, rng)
            draws = (ladder, spins, ladder.energy(spins), log_weights)
            records["mmstream, anchored"].add(by_mmstream, *draws, True)
            records["mmstream, no anchor"].add(by_mmstream, *draws, False)
            records["pymbar"].add(by_pymbar, ladder, ladder.energy(ladder.at_each_rung(rng)))
        kind = "independent" if ladder.independent else "sweeps"
        case = f"{ladder.side}x{ladder.side}, {ladder.rungs} rungs, {ladder.steps * WALKERS:,} {kind}"
        for name, record in records.items():
            yield [case, name, *record.cells(ladder.log_z[-1])]
            case = ""
