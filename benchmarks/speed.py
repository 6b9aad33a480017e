"""Speed and memory, each as a ratio measured in one run: python -m benchmarks.speed [NAME...]."""

import argparse
import compileall
import copy
import io
import math
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from itertools import islice
from pathlib import Path

import emcee
import numpy as np
from scipy.optimize import brentq

import mmstream
import mmstream_emcee
from benchmarks.scoring import print_table
from mmstream import MassAccumulator
from mmstream.testsystems import Ising

BATCH = 32_768
Row = tuple[str, str, str, str, str]


def timed(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def race(*jobs: Callable[[], object], repeats: int = 7) -> list[float]:
    """Return each job's median time. They take turns, so that a busy spell of the machine slows them alike."""
    return np.median([[timed(job) for job in jobs] for _ in range(repeats)], axis=0).tolist()


def row(what: str, ours: float, peer: str, theirs: float, target: str) -> Row:
    return what, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", f"{ours / theirs:#.3g}", target


def draws(count: int, states: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return independent draws from log-normal masses, as scattered 64-bit integers and their log masses."""
    rng = np.random.default_rng(0)
    names, log_p = rng.integers(1 << 62, size=states), rng.normal(size=states)
    running = np.exp(log_p).cumsum()
    rng = np.random.default_rng(seed + 1)
    chosen = rng.permutation(running.searchsorted(np.sort(rng.random(count)) * running[-1]))
    return names[chosen], log_p[chosen]


def stream(states: np.ndarray, log_p: np.ndarray, **options: object) -> MassAccumulator:
    accumulator = MassAccumulator(**options)
    for start in range(0, len(states), BATCH):
        accumulator.update_many(states[start : start + BATCH], log_p[start : start + BATCH])
    assert accumulator.log_V > -math.inf  # reading it brings every statistic up to date
    return accumulator


def direct_solve(log_masses: np.ndarray, count: int) -> float:
    """Solve Z = Σ p/(1 - (1 - p/Z)^N) over all the states."""
    masses = np.exp(log_masses - log_masses.max())
    log_seen = math.log(masses.sum())

    def gap(log_z: float) -> float:
        shares = masses * math.exp(-log_z)
        return float((shares / -np.expm1(count * np.log1p(-shares))).sum()) - 1

    return brentq(gap, log_seen, log_seen + math.log(count) + 1, xtol=1e-12) + log_masses.max()


def integers() -> Iterator[Row]:
    import pandas as pd
    import polars as pl

    states, log_p = draws(5_000_000, 1_130_000)
    columns = {"state": states, "log_p": log_p}
    ours, pandas, polars = race(
        lambda: stream(states, log_p),
        lambda: pd.DataFrame(columns, copy=False).groupby("state")["log_p"].agg(["size", "first"]),
        lambda: pl.DataFrame(columns).group_by("state").agg(pl.len(), pl.col("log_p").first()),
    )
    yield row("`update_many`, 5e6 integers of 1e6 states", ours, "pandas", pandas, "≤ 1")
    yield row("the same", ours, f"polars, {pl.thread_pool_size()} threads", polars, "aim: < 1")


def spins() -> Iterator[Row]:
    model = Ising(8, beta=0.45)
    rows = np.random.default_rng(0).permutation(np.tile(model.sample(20_000, np.random.default_rng(0)), (25, 1)))
    log_p = model.log_prob(rows)
    ours, theirs = race(lambda: stream(rows, log_p), lambda: np.unique(rows, axis=0, return_counts=True), repeats=3)
    yield row("`update_many`, 5e5 rows of 64 spins", ours, "`numpy.unique`", theirs, "≤ 0.33")


def single() -> Iterator[Row]:
    for states in (226_000, 10_000):
        pairs = list(zip(*(column.tolist() for column in draws(1_000_000, states)), strict=True))

        def ours(pairs: list[tuple[int, float]] = pairs) -> float:
            accumulator = MassAccumulator()
            for state, log_p in pairs:
                accumulator.update(state, log_p)
            return accumulator.log_V

        def bare(pairs: list[tuple[int, float]] = pairs) -> None:
            table: dict[int, list[float]] = {}
            for state, log_p in pairs:
                entry = table.get(state)
                if entry is None:
                    table[state] = [1, log_p]
                else:
                    entry[0] += 1

        first, second = race(ours, bare)
        yield row(f"`update`, 1e6 draws of {len(dict(pairs)):,} states", first, "a dict loop", second, "≤ 3")


def refresh() -> Iterator[Row]:
    sizes, fresh, rounds = (10_000, 1_000_000, 10_000_000), 100, 200
    accumulators, later = [], []
    for size in sizes:
        states, log_p = draws(2 * size + fresh * rounds, int(1.45 * size))
        accumulators.append(stream(states[: 2 * size], log_p[: 2 * size]))
        later.append(zip(states[2 * size :].reshape(rounds, -1), log_p[2 * size :].reshape(rounds, -1), strict=True))
    times: list[list[float]] = [[] for _ in sizes]
    for batches in zip(*later, strict=True):
        for accumulator, batch, record in zip(accumulators, batches, times, strict=True):
            accumulator.update_many(*batch)
            record.append(timed(accumulator.estimate))
    small, middle, large = map(statistics.median, times)
    log_masses, count = accumulators[1].log_masses, accumulators[1].N
    assert abs(direct_solve(log_masses, count) - accumulators[1].estimate("ipw").log_z) < 1e-9
    yield row("`estimate`, M = 1e6", middle, "`brentq`", *race(lambda: direct_solve(log_masses, count)), "≤ 0.01")
    yield row("`estimate`, M = 1e7", large, "at M = 1e4", small, "≤ 1.5")


def attached() -> Iterator[Row]:
    model = Ising(8, beta=0.5)
    start = np.random.default_rng(0).choice([-1, 1], (32, model.ndim))

    def steps(watched: bool) -> Iterator[object]:
        sampler = emcee.EnsembleSampler(32, 64, model.log_prob, moves=mmstream_emcee.SpinFlipMove(), vectorize=True)
        if watched:
            mmstream_emcee.attach(sampler, progress=True)
        state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
        run = sampler.sample(state, iterations=20_000, skip_initial_state_check=True)
        next(run)  # allocating the chain takes from 0.1 to 1 s, at the system's whim
        return run

    def pair() -> np.ndarray:
        # The two runs take turns every 200 steps, or the machine's drift would swamp a few per cent.
        with redirect_stderr(io.StringIO()):
            runs = steps(True), steps(False)
            return np.sum([[timed(lambda run=run: list(islice(run, 200))) for run in runs] for _ in range(101)], axis=0)

    ours, theirs = sorted((pair() for _ in range(7)), key=lambda times: times[0] / times[1])[3]
    yield row("emcee, 32 walkers, 20,000 steps, live line", ours, "alone", theirs, "≤ 1.05")


def memory() -> Iterator[Row]:
    size = 10_000_000

    def footprint(states_of: Callable[[np.ndarray], np.ndarray], components: int, passes: int = 1) -> list[float]:
        tracemalloc.start()
        accumulator = MassAccumulator(log_weights=np.zeros(components) if components else None)
        for start in [*range(0, size, BATCH)] * passes:
            numbers = np.arange(start, min(size, start + BATCH))
            masses = np.sin(numbers)
            mass = {"log_r": np.outer(masses, np.arange(components))} if components else {"log_p": masses}
            accumulator.update_many(states_of(numbers), **mass)
        accumulator.estimate()
        used = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return [value / accumulator.M for value in used]

    def wide(numbers: np.ndarray) -> np.ndarray:
        return np.tile(numbers.view(np.int8).reshape(-1, 8), 16)

    for what, arguments, target in (
        ("bytes a state, M = 1e7 integers", (np.asarray, 0), "≤ 80, 120"),
        ("the same, states of 128 bytes", (wide, 0), "≤ 80, 120"),
        ("the same, each drawn 3 times", (np.asarray, 0, 3), "≤ 80, 120"),
        ("the same, 4 components", (np.asarray, 4), "≤ 112, 152"),
    ):
        yield what, "{:.1f}, at the peak {:.1f}".format(*footprint(*arguments)), "", "", target


def scaling() -> Iterator[Row]:
    many, few = draws(20_000_000, 4_520_000), draws(2_000_000, 452_000)
    ours, theirs = race(lambda: stream(*many), lambda: stream(*few), repeats=5)
    yield row("2e7 draws of 4e6 states", ours, "a tenth of both", theirs, "≤ 15")


def importing() -> Iterator[Row]:
    # An installer does this. Under PYTHONDONTWRITEBYTECODE a checkout would be compiled at every import.
    compileall.compile_dir(Path(mmstream.__file__).parent, quiet=1)
    jobs = [[sys.executable, "-c", f"import {name}"] for name in ("mmstream", "scipy.special")]
    ours, theirs = race(*(lambda job=job: subprocess.run(job, check=True) for job in jobs), repeats=15)
    yield row("`import mmstream`", ours, "`import scipy.special`", theirs, "≤ 1.3")


def checkpoint() -> Iterator[Row]:
    numbers = np.arange(10_000_000)
    accumulator = stream(numbers, np.sin(numbers))
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "run.mms"), Path(folder, "run.npz")
        accumulator.save(ours)
        same = np.fromfile(ours, np.uint8)
        first, second = race(lambda: accumulator.save(ours), lambda: np.savez(theirs, same), repeats=5)
        yield row("`save`, 1e7 states, synced", first, "`numpy.savez`, not synced", second, "≤ 3")
        first, second = race(lambda: MassAccumulator.load(ours), lambda: np.load(theirs)["arr_0"], repeats=5)
        yield row("`load`, 1e7 states", first, "`numpy.load`", second, "≤ 3")


def paper() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    log_p = rng.normal(0, 2, 1_150_000)
    counts = rng.multinomial(100_000_000, np.exp(log_p) / np.exp(log_p).sum())
    accumulator = MassAccumulator(log_domain_size=10_000 * math.log(2))
    accumulator.update_many(np.arange(len(log_p)), log_p, counts=counts)
    log_masses, copies = accumulator.log_masses, [copy.deepcopy(accumulator) for _ in range(6)]
    exact, mixed, solve = race(
        lambda: copies.pop().expected_counts(),
        lambda: copies.pop().posterior(),
        lambda: direct_solve(log_masses, accumulator.N),
        repeats=3,
    )
    yield row("`expected_counts`, M = 1e6, N = 1e8", exact, "`brentq`", solve, "≤ 100")
    yield row("`posterior`, M = 1e6, 2^10000 states", mixed, "`brentq`", solve, "≤ 1")

    masses = rng.gamma(0.5, size=1_110_000)
    accumulator = MassAccumulator(log_domain_size=math.log(len(masses)))
    accumulator.update_many(
        np.arange(len(masses)), np.log(masses), counts=rng.multinomial(10**8, masses / masses.sum())
    )
    log_masses, copies = accumulator.log_masses, [copy.deepcopy(accumulator) for _ in range(7)]
    mixed, solve = race(lambda: copies.pop().posterior(), lambda: direct_solve(log_masses, accumulator.N))
    yield row("`posterior`, M = 1e6, Gamma masses, which take every check", mixed, "`brentq`", solve, "≤ 1")


JOBS = {
    job.__name__: job
    for job in (integers, spins, single, refresh, attached, memory, scaling, importing, checkpoint, paper)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(JOBS)}; by default all")
    jobs = [JOBS[name] for name in parser.parse_args().names or JOBS]
    print_table("Speed", ["what", "mmstream", "beside", "ratio", "target"], (line for job in jobs for line in job()))
