"""Runs of emcee itself, on the reference data sets that MMSTREAM_REFERENCE_DATA points to."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import emcee
import numpy as np

import mmstream_emcee
from benchmarks.continuous_targets import Density
from mmstream import Estimate
from mmstream.testsystems import VariableSelection

WALKERS = 32
GROWTH_LOG_Z = 38.520
"""A Monte Carlo figure from 3e7 steps, good to 0.001."""


def run(log_prob: Callable[..., Any], start: np.ndarray, steps: int, seed: int, moves: Any, **options: Any) -> Estimate:
    sampler = emcee.EnsembleSampler(*start.shape, log_prob, moves=moves, vectorize=True)
    monitor = mmstream_emcee.attach(sampler, **options)
    state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, steps, skip_initial_state_check=True, store=False)
    return monitor.estimate()


def select(model: VariableSelection, steps: int, seed: int) -> Estimate:
    start = np.random.default_rng(seed).integers(2, size=(WALKERS, model.ndim))
    return run(model.log_prob, start, steps, seed, mmstream_emcee.BitFlipMove())


def integrate(density: Density, steps: int, seed: int) -> Estimate:
    start = density.walkers((WALKERS,), np.random.default_rng(seed))
    return run(density.log_prob, start, steps, seed, None, continuous=True, bounds=density.bounds)


def crime(folder: Path) -> VariableSelection:
    """Crime rates in 47 states of the USA; Ehrlich 1973, Vandaele 1978."""
    data = np.genfromtxt(folder / "uscrime.csv", delimiter=",", names=True)
    columns = [data[name] if name == "So" else np.log(data[name]) for name in data.dtype.names if name != "y"]
    return VariableSelection(np.column_stack(columns), np.log(data["y"]), g=47)


def growth(folder: Path) -> VariableSelection:
    """Economic growth in 72 countries; Fernández, Ley and Steel 2001."""
    data = np.genfromtxt(folder / "fls_growth.csv", delimiter=",", names=True)
    columns = [data[name] for name in data.dtype.names if name not in ("y", "country")]
    return VariableSelection(np.column_stack(columns), data["y"], g=1681)
