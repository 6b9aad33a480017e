"""How often intervals cover the truth and runs are flagged: python -m benchmarks.calibration [NAME...]."""

import argparse
import functools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks import continuous_targets, real_emcee
from benchmarks.discrete_targets import TARGETS, Table, flips, ising, selection, zipf
from benchmarks.ladder import Ladder
from benchmarks.scoring import COLUMNS, accumulate, print_table, score
from benchmarks.watching import run_to_tolerance, watch
from mmstream import Estimate, MassAccumulator

Rows = Iterator[list[object]]
Generator = np.random.Generator

STEPS = {"Ising 4x5": 4000, "Zipf": 12_000, "variable selection": 2000, "log-normal": 4000, "uniform": 4000}
"""Steps for 32 walkers: twenty or more autocorrelation times."""


def row(name: str, estimates: Iterable[Estimate], truth: float) -> list[object]:
    estimates = list(estimates)
    return [name, len(estimates), *score(estimates, truth).cells()]


def plain(name: str, target: Table, runs: np.ndarray, labelled: bool = True) -> list[object]:
    return row(name, (accumulate(run, target.log_p[run], labelled).estimate() for run in runs), target.log_z)


def independent(rng: Generator) -> Rows:
    for name, make in TARGETS.items():
        yield plain(f"{name}, 10,000 draws", make(), make().sample((1000, 10_000), rng))


def chains(rng: Generator) -> Rows:
    for name, make in TARGETS.items():
        yield plain(f"{name}, 32 × {STEPS[name]:,} steps", make(), make().walk(100, STEPS[name], 32, rng))
        yield plain(f"{name}, 1 × 100,000 steps", make(), make().walk(100, 100_000, 1, rng))
    target = ising()
    singles = (accumulate(run, target.log_p[run]) for run in target.walk(400, 100_000, 1, rng))
    merged = (functools.reduce(MassAccumulator.merge, four) for four in zip(*[singles] * 4, strict=True))
    yield row("Ising 4x5, four such chains merged", (run.estimate() for run in merged), target.log_z)


def faults(rng: Generator) -> Rows:
    target, cold, ends = ising(), ising(1.0, 0.0), [0, 2**20 - 1]
    healthy, draws = target.walk(100, 4000, 32, rng), target.sample((100, 10_000), rng)
    yield plain("walkers trapped in two modes", cold, cold.walk(100, 4000, 32, rng, ends))
    yield plain("400 steps, a few autocorrelation times", target, healthy[:, :400])
    yield plain("walkers interleaved without labels", target, healthy, labelled=False)
    for power in (0.8, 1.05, 1.2):
        yield plain(f"β wrong by a factor {power}, independent", target.tempered(power), draws)
        yield plain(f"β wrong by a factor {power}, walkers", target.tempered(power), healthy)
    yield plain("sorted draws", target, np.sort(draws))
    yield plain("a shuffled chain", target, rng.permuted(healthy[:, :, 0], axis=1))
    yield plain("one chain that never leaves its mode", cold, cold.walk(100, 20_000, 1, rng, ends))


def mixtures(rng: Generator) -> Rows:
    ladder = Ladder()
    anchor, samples = (
        (0, ladder.log_totals[0]),
        (ladder.target.sample((400, 3000), rng), ladder.target.walk(100, 6000, 8, rng)),
    )
    for kind, runs in zip(("independent", "walkers"), samples, strict=True):
        results = [
            [run.anchored(0, log_total=anchor[1], gamma=gamma) for gamma in (0, 1, "auto")]
            + run.components()
            + run.components(anchor=anchor)[1:]
            for run in map(ladder.accumulate, runs)
        ]
        columns = list(zip(*results, strict=True))
        for gamma, column in zip((0, 1, "auto"), columns, strict=False):
            yield row(f"{kind}, gamma={gamma}", column, ladder.target.log_z)
        pairs = zip(columns[3:], [*ladder.log_totals, *ladder.log_totals[1:]], strict=True)
        yield row(f"{kind}, the component covered least", *min(pairs, key=lambda pair: score(*pair).covered))


def posterior(rng: Generator) -> Rows:
    def outcome(log_p: np.ndarray, draws: int, method: str) -> tuple[bool, bool]:
        target, accumulator = Table(log_p, flips(1)), MassAccumulator(log_domain_size=np.log(len(log_p)))
        states = target.sample(draws, rng)
        accumulator.update_many(states, log_p[states])
        result = accumulator.posterior(method)
        low, high = result.interval(0.95)
        return low <= target.log_z <= high, not result.reliable

    masses = {
        "Gamma": lambda: np.log(rng.gamma(0.1, size=20_000)),
        "Ising 4x4": lambda: ising(shape=(4, 4)).log_p,
        "Zipf": lambda: zipf().log_p,
    }
    cases = [("Gamma", 1000, method) for method in ("bayes", "profile", "mixed", "mle")]
    cases += [("Gamma", 200_000, "mixed"), ("Ising 4x4", 1000, "mixed"), ("Zipf", 1000, "mixed")]
    for name, draws, method in cases:
        covered, flagged = np.array([outcome(masses[name](), draws, method) for _ in range(400)]).T
        shares = (f"{share.mean():.0%}" for share in (covered, flagged, ~covered & ~flagged))
        yield [f"{name}, {draws:,} draws, `{method}`", 400, *shares]


def grid(rng: Generator) -> Rows:
    for name, make in continuous_targets.TARGETS.items():
        density = make()
        runs = (run for _ in range(5) for run in zip(*density.walk(20, 5000, 32, rng), strict=True))
        accumulators = (accumulate(*run, continuous=True, bounds=density.bounds) for run in runs)
        yield row(name, (accumulator.estimate("recapture") for accumulator in accumulators), density.log_z)


def emcee(rng: Generator) -> Rows:
    if not (folder := os.environ.get("MMSTREAM_REFERENCE_DATA")):
        print("skipped: MMSTREAM_REFERENCE_DATA does not name the folder of reference data")
        return
    crime, growth = real_emcee.crime(Path(folder)), real_emcee.growth(Path(folder))
    cases = [
        ("crime, 3,000 steps", functools.partial(real_emcee.select, crime, 3000), crime.log_z),
        ("growth, 10,000 steps", functools.partial(real_emcee.select, growth, 10_000), real_emcee.GROWTH_LOG_Z),
    ]
    for name, run, truth in cases:
        estimates = [run(seed) for seed in rng.integers(2**31, size=20)]
        yield [*row(name, estimates, truth), f"{max(abs(estimate.log_z - truth) for estimate in estimates):.2g}"]


def anytime(rng: Generator) -> Rows:
    targets = {name: TARGETS[name]() for name in ("Ising 4x5", "Zipf", "log-normal")} | {"300 states": zipf(300, 1.0)}
    for name, target in targets.items():
        ever, ordinary, widths = np.array([watch(target, 30, rng) for _ in range(300)]).T
        yield [
            name,
            300,
            f"{ever.mean():.1%}",
            f"{ordinary.mean():.0%}",
            f"{np.median(widths):.2f}",
            f"{widths.max():.2f}",
        ]


def stopping(rng: Generator) -> Rows:
    cases = [(name, TARGETS[name](), 0, tolerance) for name, tolerance in (("Ising 4x5", 0.015), ("Zipf", 0.007))]
    cases += [("Ising 4x5", ising(), 8, 0.1), ("variable selection", selection(), 8, 0.02)]
    cases += [("log-normal", TARGETS["log-normal"](), 8, 0.2), ("Zipf", zipf(), 1, 0.1)]
    for name, target, walkers, tolerance in cases:
        runs = target.walk(100, 400_000 // walkers, walkers, rng) if walkers else target.sample((100, 200_000, 1), rng)
        results = [run_to_tolerance(run, target.log_p[run], tolerance) for run in runs]
        ratios = np.concatenate([np.array(forecasts) / estimate.draws for estimate, forecasts in results])
        covered = score((estimate for estimate, _ in results), target.log_z).covered
        kind = f"{walkers} × Markov" if walkers else "independent"
        yield [f"{name}, {kind}", 100, tolerance, f"{covered:.0%}", f"{np.mean(abs(np.log2(ratios)) < 1):.0%}"]


TABLES = {
    **dict.fromkeys((independent, chains, faults, mixtures, grid), COLUMNS),
    posterior: ["covered", "flagged", "missed and not flagged"],
    emcee: [*COLUMNS, "worst error"],
    anytime: ["anytime ever missed", "ordinary ever missed", "widest ratio: median", "greatest"],
    stopping: ["tolerance", "covered at the stop", "forecasts within a factor 2"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(t.__name__ for t in TABLES)}")
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    for table, columns in TABLES.items():
        if table.__name__ in (arguments.names or [table.__name__]):
            print_table(table.__name__, ["case", "runs", *columns], table(np.random.default_rng(arguments.seed)))
