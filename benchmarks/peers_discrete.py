"""Compare mmstream with the classical estimators on the same discrete draws, and with pymbar on a ladder."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import peers_estimators as peers
from benchmarks import peers_ladder
from benchmarks.discrete_targets import TARGETS
from benchmarks.peers_scoring import COLUMNS, Record, argument_parser
from benchmarks.scoring import accumulate, print_table
from mmstream import Estimate

NAMES = ("Ising 4x5", "Zipf", "variable selection")
WALKERS, INDEPENDENT_STEPS, CHAIN_STEPS = 16, 250, 5000
BURN_IN = CHAIN_STEPS // 10


def methods(domain_size: int, independent: bool) -> dict[str, Callable[[np.ndarray, np.ndarray], Estimate]]:
    """mmstream is told nothing. The peers are told whether the draws are a chain, and spared its burn-in."""
    if independent:
        return {
            "mmstream": lambda states, log_p: accumulate(states, log_p, labelled=False).estimate(),
            "seen mass V": peers.seen_mass,
            "Good-Turing": peers.good_turing,
            "harmonic mean": lambda _, log_p: peers.harmonic_mean(log_p, domain_size),
            "IPW": peers.ipw,
            "fixed set": peers.fixed_set,
        }

    def thinned(method: Callable[..., Estimate]) -> Callable[..., Estimate]:
        return lambda states, log_p: method(*peers.thinned(states[BURN_IN:], log_p[BURN_IN:]))

    return {
        "mmstream": lambda states, log_p: accumulate(states, log_p).estimate(),
        "seen mass V": peers.seen_mass,
        "thinned Good-Turing": thinned(peers.good_turing),
        "harmonic mean": lambda _, log_p: peers.harmonic_mean(log_p[BURN_IN:], domain_size),
        "thinned IPW": thinned(peers.ipw),
        "fixed set": peers.fixed_set,
    }


def rows(runs: int, independent: bool) -> Iterator[list[str]]:
    for seed, name in enumerate(NAMES):
        target, rng, records = TARGETS[name](), np.random.default_rng([0, seed]), defaultdict(Record)
        if independent:
            draws = target.sample((runs, INDEPENDENT_STEPS, WALKERS), rng)
        else:
            draws = target.walk(runs, CHAIN_STEPS, WALKERS, rng)
        for states in draws:
            for label, method in methods(len(target.log_p), independent).items():
                records[label].add(method, states, target.log_p[states])
        for index, (label, record) in enumerate(records.items()):
            yield ["" if index else name, label, *record.cells(target.log_z)]


def main() -> None:
    runs = argument_parser(__doc__, runs=200).parse_args().runs
    columns = ["target", "method", *COLUMNS]
    print_table(f"{WALKERS * INDEPENDENT_STEPS:,} independent draws, {runs} runs", columns, rows(runs, True))
    print_table(f"{WALKERS} Metropolis chains of {CHAIN_STEPS:,} steps, {runs} runs", columns, rows(runs, False))
    try:
        peers_ladder.import_pymbar()
    except ImportError as error:
        print(f"\nThe temperature ladder is skipped: {error}. It needs `pip install pymbar`.")
        return
    ladders = max(1, runs // 4)
    title = f"Ising ladder from β = 0 to {peers_ladder.COLDEST}, {ladders} runs"
    print_table(title, ["ladder", "method", *COLUMNS], peers_ladder.rows(ladders))


if __name__ == "__main__":
    main()
