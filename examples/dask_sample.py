"""The partition function of the 5x5 Ising model from Markov chains on a Dask cluster, beside the exact value."""

import numpy as np
from dask.distributed import Client

import mmstream_dask
from mmstream.testsystems import Ising

WALKERS, STEPS = 32, 5000

model = Ising(5, beta=0.35)


def metropolis(seed):
    """Run on a worker. Yielding the draws in batches keeps them from piling up in memory."""
    rng = np.random.default_rng(seed)
    walkers = np.arange(WALKERS)
    spins = rng.choice(np.int8([-1, 1]), (WALKERS, model.ndim))
    log_p = model.log_prob(spins)
    for _ in range(STEPS // 500):
        states, masses = [], []
        for _ in range(500):
            proposed = spins.copy()
            proposed[walkers, rng.integers(model.ndim, size=WALKERS)] *= -1
            proposed[rng.random(WALKERS) < 0.05] *= -1
            proposed_log_p = model.log_prob(proposed)
            accept = np.log(rng.random(WALKERS)) < proposed_log_p - log_p
            spins, log_p = np.where(accept[:, None], proposed, spins), np.where(accept, proposed_log_p, log_p)
            states.append(spins)
            masses.append(log_p)
        yield np.concatenate(states), np.concatenate(masses), np.tile(walkers, 500)


if __name__ == "__main__":
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        accumulator = mmstream_dask.sample(metropolis, seeds=range(4), client=client)
    print(accumulator.estimate())
    print(f"exact         {model.log_z:.4f}")
