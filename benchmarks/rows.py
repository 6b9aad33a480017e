"""Large discrete systems, with no extra calls and with 20,000: python -m benchmarks.rows [NAME...]."""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import emcee
import numpy as np

import mmstream_emcee
from benchmarks import real_emcee, row_targets
from benchmarks.scoring import accumulate, print_table, score

CALLS = 20_000
Rows = Iterator[list[object]]


def _measured(systems: dict[str, Callable[[], row_targets.System]], seeds: range) -> Rows:
    for name, make in systems.items():
        system, plain, refined, seconds = make(), [], [], []
        for seed in seeds:
            start = time.process_time()
            draws = system.draws(seed)
            drawn = time.process_time()
            accumulator = accumulate(*draws, full_support=True)
            plain.append(accumulator.estimate())
            seconds.append((drawn - start, time.process_time() - drawn))
            refined.append(accumulator.refine(system.log_prob, CALLS, vectorize=True, seed=seed))
        cells = [cell for estimates in (plain, refined) for cell in score(estimates, system.log_z).cells()]
        yield [name, *cells, "{:.1f}, {:.1f}".format(*np.median(seconds, axis=0))]


def real(seeds: range) -> Rows:
    """The first growth row has the estimate from repeats in place of the fitted one."""
    if not (given := os.environ.get("MMSTREAM_REFERENCE_DATA")):
        print("skipped: MMSTREAM_REFERENCE_DATA does not name the folder of reference data")
        return
    folder = Path(given)
    yield from _measured({name: partial(row_targets.graphical, folder, name) for name in row_targets.GRAPHICAL}, seeds)
    model, found = real_emcee.growth(folder), []
    for seed in seeds:
        move, start = mmstream_emcee.BitFlipMove(), np.random.default_rng(seed).integers(2, size=(32, model.ndim))
        sampler = emcee.EnsembleSampler(*start.shape, model.log_prob, moves=move, vectorize=True)
        state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
        sampler.run_mcmc(state, 10_000, skip_initial_state_check=True)
        run = mmstream_emcee.from_backend(sampler, full_support=True)
        found.append((run.estimate("recapture"), run.estimate(), run.refine(model.log_prob, CALLS, vectorize=True)))
    repeats, plain, refined = (score(column, real_emcee.GROWTH_LOG_Z).cells() for column in zip(*found, strict=True))
    yield ["growth, by repeats alone", *repeats, *[""] * 6]
    yield ["growth", *plain, *refined, ""]


TABLES: dict[str, Callable[[range], Rows]] = {
    "lattices": partial(_measured, row_targets.LATTICES),
    "sticky": partial(_measured, row_targets.STICKY),
    "others": partial(_measured, row_targets.OTHERS),
    "constrained": partial(_measured, row_targets.CONSTRAINED),
    "real": real,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    parser.add_argument("--runs", type=int, default=5, help="the number of seeds")
    options = parser.parse_args()
    scores = ["covered", "flagged", "misled", "error", "bar"]
    columns = ["case", *scores, "with calls: covered", *scores[1:], "seconds: draw, fit"]
    for table in options.names or TABLES:
        print_table(table, columns, TABLES[table](range(options.seed, options.seed + options.runs)))
