"""What continuous evidence costs in time and memory: python -m benchmarks.evidence_cost."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import emcee
import numpy as np

import mmstream_emcee
from benchmarks.awkward_targets import skewed
from benchmarks.scoring import print_table
from mmstream import Estimate, MassAccumulator

CALL_SECONDS = 1e-3


def fed(dimensions: int, draws: int) -> tuple[Estimate, float]:
    """Stream independent draws of ``skewed``. Return the estimate, and the CPU time apart from drawing."""
    density, rng = skewed(dimensions), np.random.default_rng(0)
    accumulator, seconds = MassAccumulator(continuous=True), 0.0
    for _ in range(draws // 5000):
        points = np.log(rng.gamma(np.linspace(1, 4, dimensions), size=(5000, dimensions)))
        log_p, start = density.log_prob(points), time.process_time()
        accumulator.update_many(points, log_p)
        seconds += time.process_time() - start
    start = time.process_time()
    return accumulator.estimate(), seconds + time.process_time() - start


def peak_megabytes(dimensions: int, draws: int) -> float:
    fed(dimensions, draws)
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000


def attached(dimensions: int = 10, walkers: int = 32, steps: int = 10_000) -> float:
    """Return the time that a monitor with a live line adds, as a share of the time of 1 ms calls."""
    density, seconds = skewed(dimensions), []
    for watched in (False, True):
        sampler = emcee.EnsembleSampler(walkers, dimensions, density.log_prob, vectorize=True)
        if watched:
            mmstream_emcee.attach(sampler, continuous=True, progress=True)
        state = emcee.State(
            density.walkers((walkers,), np.random.default_rng(0)), random_state=np.random.RandomState(0).get_state()
        )
        start = time.process_time()
        sampler.run_mcmc(state, steps)
        seconds.append(time.process_time() - start)
    return (seconds[1] - seconds[0]) / (seconds[0] + walkers * steps * CALL_SECONDS)


def rows() -> Iterator[list[object]]:
    yield ["emcee, 10-d, 32 × 10,000 steps, 1 ms a call, live line and final estimate", f"{attached():.1%} slower"]
    for draws in (20_000, 200_000, 2_000_000):
        estimate, seconds = fed(24, draws)
        error = estimate.log_z - skewed(24).log_z
        yield [f"24-d, {draws:,} draws", f"{error:+.5f} ± {estimate.stderr:.5f} in {seconds:.0f} s", *estimate.codes]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        peak = fresh.submit(peak_megabytes, 100, 300_000).result()
    yield ["100-d, 300,000 draws and an estimate", f"{peak:.0f} MB at the peak, for the whole process"]


if __name__ == "__main__":
    print_table("cost", ["case", "result"], rows())
