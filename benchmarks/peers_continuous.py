"""Compare emcee + mmstream with dynesty at equally many likelihood calls, and with harmonic on the same chains."""

import importlib
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from benchmarks import continuous_targets as targets
from benchmarks import peers_evidence as peers
from benchmarks.peers_evidence import Problem
from benchmarks.peers_scoring import COLUMNS, Record, argument_parser
from benchmarks.scoring import print_table


def gaussian(dimensions: int) -> Problem:
    """The box reaches ten standard deviations each way."""
    scales = np.logspace(-3, 3, dimensions)
    return Problem(targets.gaussian(dimensions), -5 * scales, 15 * scales)


PROBLEMS = {
    "banana, 2-d": Problem(targets.banana(), np.array([-6.0, -3.0]), np.array([6.0, 40.0])),
    "Gaussian, 5-d": gaussian(5),
    "Gaussian, 16-d": gaussian(16),
    "two far modes, 2-d": Problem(
        targets.two_modes(40.0), np.array([-10.0, -10.0]), np.array([50.0, 10.0]), one_mode=np.array([40.0, 0.0])
    ),
}


def available(package: str) -> bool:
    try:
        importlib.import_module(package)
    except ImportError as error:
        print(f"{package} is skipped: {error}. It needs `pip install {package}`.")
        return False
    return True


def rows(runs: int, with_harmonic: bool) -> Iterator[list[object]]:
    """dynesty's mean number of calls is emcee's budget. What is slow gets a share of the runs."""
    for seed, (name, problem) in enumerate(PROBLEMS.items()):
        chains = math.ceil(runs / 4) if len(problem.low) > 10 else runs
        records: dict[str, Record] = defaultdict(Record)
        for run in range(math.ceil(chains / 4)):
            records["dynesty"].add(peers.by_dynesty, problem, np.random.default_rng([2, seed, 0, run]))
        calls = round(np.mean([estimate.draws for estimate in records["dynesty"].estimates]))
        for run in range(chains):
            sampler, rng = peers.new_sampler(problem), np.random.default_rng([2, seed, 1, run])
            records["emcee + mmstream"].add(peers.by_mmstream, problem, sampler, calls, rng)
            if with_harmonic and run < chains / 4:
                records["harmonic"].add(peers.by_harmonic, sampler.get_chain(), sampler.get_log_prob())
            if problem.one_mode is not None:
                trapped = records["emcee + mmstream, started at the highest peak"]
                trapped.add(peers.by_mmstream, problem, peers.new_sampler(problem), calls, rng, problem.one_mode)
        case = [name, f"{calls:,}"]
        for method, record in records.items():
            yield [*case, method, len(record.estimates), *record.cells(problem.density.log_z)]
            case = ["", ""]


def main() -> None:
    runs = argument_parser(__doc__, runs=16).parse_args().runs
    if available("dynesty"):
        columns = ["target", "calls", "method", "runs", *COLUMNS]
        print_table("Equally many likelihood calls", columns, rows(runs, available("harmonic")))


if __name__ == "__main__":
    main()
