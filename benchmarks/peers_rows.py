"""Compare mmstream with annealed importance sampling and with pymbar, given equally many sweeps.

A call of log p counts as a sweep. The peers start from β = 0, where log Z is known, and have their energies for free.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import special

from benchmarks.peers_ladder import import_pymbar
from benchmarks.peers_scoring import COLUMNS, Record, argument_parser, peer_estimate
from benchmarks.rows import CALLS
from benchmarks.scoring import accumulate, print_table
from mmstream import Estimate
from mmstream.testsystems import Field, Ising

CHAINS, STEPS, BURN_IN = 32, 1000, 100
PARTICLES, RUNGS = 128, 32
CASES = {
    "Ising 16x16, β = 0.35": lambda: (Ising(16, beta=0.35), 3),
    "Ising 32x32, β = 0.35": lambda: (Ising(32, beta=0.35), 3),
    "Ising 32x32, β = 0.44": lambda: (Ising(32, beta=0.44), 10),
    "Potts 10x30, 3 colours, β = 0.8": lambda: (Field.potts((10, 30), colours=3, beta=0.8), 1),
    "spin glass 14x14, β = 0.8": lambda: (Field.spin_glass(14, beta=0.8), 3),
    "spin glass 14x14, β = 2.5": lambda: (Field.spin_glass(14, beta=2.5), 3),
}


class Tempered:
    """Chains that start as exact draws at β = 0, where the sum over all states is exp(``log_size``)."""

    def __init__(self, model: Ising | Field, chains: int, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        if isinstance(model, Ising):
            self._state = 2 * rng.integers(2, size=(*model.shape, chains), dtype=np.int8) - 1
            self.log_size = model.ndim * math.log(2)
        else:
            self._state = rng.integers(model.sizes[:, None], size=(model.ndim, chains)).astype(np.int32)
            self.log_size = float(np.log(model.sizes).sum())

    def sweep(self, power: float | np.ndarray) -> np.ndarray:
        """Return each chain's log p after a sweep at p to this power."""
        self._model.sweep(self._state, self._rng, power)
        return self._model.log_prob(self._state.reshape(self._model.ndim, -1).T)


def annealed(model: Ising | Field, work: int, rng: np.random.Generator) -> Estimate:
    """Neal's method, with equal steps in β."""
    chains, steps = Tempered(model, PARTICLES, rng), work // PARTICLES
    log_weights = sum(chains.sweep(step / steps) for step in range(steps)) / steps
    shares = special.softmax(log_weights)
    log_z = chains.log_size + special.logsumexp(log_weights) - math.log(PARTICLES)
    return peer_estimate(float(log_z), float(shares.std(ddof=1) * PARTICLES**0.5), PARTICLES - 1)


def by_pymbar(model: Ising | Field, work: int, rng: np.random.Generator) -> Estimate:
    """One chain at each of equally spaced rungs, cut and subsampled as pymbar's manual says."""
    pymbar, chains, powers, kept = import_pymbar(), Tempered(model, RUNGS, rng), np.linspace(0, 1, RUNGS), []
    for series in np.array([chains.sweep(powers) for _ in range(work // RUNGS)]).T:
        start, inefficiency, _ = pymbar.timeseries.detect_equilibration(series, nskip=len(series) // 20)
        kept.append(series[start:][pymbar.timeseries.subsample_correlated_data(series[start:], g=inefficiency)])
    mbar = pymbar.MBAR(-np.outer(powers, np.concatenate(kept)), list(map(len, kept)), initialize="BAR")
    found = mbar.compute_free_energy_differences()
    return peer_estimate(chains.log_size - float(found["Delta_f"][0, -1]), float(found["dDelta_f"][0, -1]))


def by_mmstream(model: Ising | Field, sweeps: int, calls: int, rng: np.random.Generator) -> Estimate:
    states = np.array(list(islice(model.gibbs(rng, chains=CHAINS, sweeps=sweeps), BURN_IN, BURN_IN + STEPS)))
    run = accumulate(states, np.array([model.log_prob(step) for step in states]), full_support=True)
    return run.refine(model.log_prob, calls, vectorize=True) if calls else run.estimate()


def rows(runs: int) -> Iterator[list[str]]:
    for seed, (name, make) in enumerate(CASES.items()):
        (model, sweeps), rng, records = make(), np.random.default_rng([2, seed]), defaultdict(Record)
        work = CHAINS * (BURN_IN + STEPS) * sweeps + CALLS
        for _ in range(runs):
            records["mmstream, no calls"].add(by_mmstream, model, sweeps, 0, rng)
            records["mmstream, 20,000 calls"].add(by_mmstream, model, sweeps, CALLS, rng)
            records["annealing"].add(annealed, model, work, rng)
            records["pymbar"].add(by_pymbar, model, work, rng)
        for index, (label, record) in enumerate(records.items()):
            yield ["" if index else f"{name}; {work:,} sweeps", label, *record.cells(model.log_z)]


if __name__ == "__main__":
    count = argument_parser(__doc__, runs=5).parse_args().runs
    print_table(f"{count} runs", ["case", "method", *COLUMNS], rows(count))
