"""Continuous evidence, with no extra calls and with 2%: python -m benchmarks.evidence [NAME...]."""

import argparse
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import awkward_targets, continuous_targets, peers_real
from benchmarks.chains import chain
from benchmarks.hard_targets import HARD_TARGETS
from benchmarks.real_models import MODELS, STEPS
from benchmarks.scoring import accumulate, print_table, score
from mmstream import Estimate, InputError

Rows = Iterator[list[object]]
LogProb = Callable[[np.ndarray], np.ndarray]


class Outcome(NamedTuple):
    """One run's two estimates, less the truth, and the CPU time of taking in the draws and making the first."""

    plain: Estimate
    refined: Estimate
    seconds: float


def outcome(
    points: np.ndarray, log_p: np.ndarray, log_prob: LogProb | None, truth: float, calls: int = 0, **options: object
) -> Outcome:
    start = time.process_time()
    accumulator = accumulate(points, log_p, continuous=True, **options)
    plain, seconds = accumulator.estimate(), time.process_time() - start
    calls = calls or int(peers_real.EXTRA_CALLS * log_p.size)
    refined = plain if log_prob is None else accumulator.refine(log_prob, calls, vectorize=True)

    def less_truth(estimate: Estimate) -> Estimate:
        low, high = estimate.interval
        return Estimate(**vars(estimate) | {"log_z": estimate.log_z - truth, "interval": (low - truth, high - truth)})

    return Outcome(less_truth(plain), less_truth(refined), seconds)


def cells(outcomes: Iterable[Outcome]) -> list[object]:
    plain, refined, _ = zip(*outcomes, strict=True)
    return [len(plain), *score(plain, 0.0).cells(), *score(refined, 0.0).cells()]


def walked(name: str, density: continuous_targets.Density, seed: int) -> tuple[np.ndarray, np.ndarray]:
    d = len(density.start)
    with np.errstate(all="ignore"):
        return chain(f"{name.replace('/', '')}-{d}", density, 4000 + 200 * d, seed)


def _family(targets: dict[str, Callable[[int], continuous_targets.Density]], seeds: range, sizes: list[int]) -> Rows:
    for name, make in targets.items():
        runs = ((make(d), seed) for d in sizes for seed in seeds)
        yield [name, *cells(outcome(*walked(name, one, seed), one.log_prob, one.log_z) for one, seed in runs)]


def small(seeds: range, sizes: list[int]) -> Rows:
    for name, make in continuous_targets.TARGETS.items():
        density = make()
        runs = zip(*density.walk(len(seeds), 5000, 32, np.random.default_rng(seeds.start)), strict=True)
        yield [name, *cells(outcome(*run, density.log_prob, density.log_z, bounds=density.bounds) for run in runs)]


def healthy(seeds: range, sizes: list[int]) -> Rows:
    return _family(awkward_targets.HEALTHY, seeds, sizes)


def edged(seeds: range, sizes: list[int]) -> Rows:
    return _family(awkward_targets.EDGED, seeds, sizes)


def mistakes(seeds: range, sizes: list[int]) -> Rows:
    """No calls are made, as most of these runs have no function that matches them. A refusal counts as a flag."""
    for name, make in awkward_targets.MISTAKES.items():
        estimates, refused = [], 0
        for mistake, seed in ((make(d), seed) for d in sizes for seed in seeds):
            try:
                run = mistake.handed(*walked(name, mistake.sampled, seed))
                estimates.append(outcome(*run, None, mistake.log_z).plain)
            except InputError:
                refused += 1
        misled = sum(one.reliable and not 2 * one.interval[0] <= one.log_z <= 2 * one.interval[1] for one in estimates)
        yield [name, len(estimates) + refused, refused + sum(not one.reliable for one in estimates), misled]


def hard(seeds: range, sizes: list[int]) -> Rows:
    for name, make in HARD_TARGETS.items():
        target = make()
        for seed in seeds:
            points, log_p = target.draws(seed, 2000, 8)
            found = outcome(points, log_p, target.log_prob, target.log_z, calls=16_000)
            yield [name, points.shape[-1], *map(_shown, found[:2]), target.published_stderr]


def real(seeds: range, sizes: list[int]) -> Rows:
    """MMSTREAM_PEER_RESULTS may name the file that ``peers_real`` wrote."""
    if not (folder := os.environ.get("MMSTREAM_REFERENCE_DATA")):
        print("skipped: MMSTREAM_REFERENCE_DATA does not name the folder of reference data")
        return
    peers = peers_real.results(Path(os.environ.get("MMSTREAM_PEER_RESULTS", "none")))
    for seed in seeds:
        for name in (name for name in MODELS if name != "galaxies"):
            density = MODELS[name](Path(folder))
            run = chain(name, density, STEPS[name], seed)
            found = outcome(*run, density.log_prob, density.log_z, bounds=density.bounds)
            missing = dict.fromkeys(("error", "stderr", "cpu_seconds"), math.nan)
            theirs = [peers.get((tool, name, seed), missing) for tool in peers_real.PEERS]
            shown = [*map(_shown, found[:2]), *(f"{one['error']:+.4f} ± {one['stderr']:.4f}" for one in theirs)]
            yield [name, len(density.start), *shown, f"{found.seconds:.0f}, {theirs[0]['cpu_seconds']:.0f}"]


def _shown(estimate: Estimate) -> str:
    return " ".join([f"{estimate.log_z:+.4f} ± {estimate.stderr:.4f}", *(f"`{code}`" for code in estimate.codes)])


_SCORES = ["covered", "flagged", "misled", "error", "bar"]
TABLES = {
    **dict.fromkeys((small, healthy, edged), ("runs", *_SCORES, *(f"with calls: {_SCORES[0]}", *_SCORES[1:]))),
    mistakes: ("runs", "flagged", "misled"),
    hard: ("d", "no calls", "16,000 calls", "their error bar"),
    real: ("d", "no calls", "2% calls", "harmonic", "MorphZ", "seconds: ours, harmonic"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(t.__name__ for t in TABLES)}")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=int, default=1, help="the number of seeds")
    parser.add_argument("--dimensions", type=int, nargs="+", default=[4, 10, 30], help="of the made-up targets")
    given = parser.parse_args()
    for table, columns in TABLES.items():
        if table.__name__ in (given.names or [table.__name__]):
            rows = table(range(given.seed, given.seed + given.runs), given.dimensions)
            print_table(table.__name__, ["case", *columns], rows)
