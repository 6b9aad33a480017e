"""The partition function of the 8x8 Ising model from an emcee run, beside the exact value."""

import emcee
import numpy as np

import mmstream_emcee
from mmstream.testsystems import Ising

WALKERS, STEPS = 32, 40_000

model = Ising(8, beta=0.5)
rng = np.random.default_rng(2)
start = emcee.State(rng.choice([-1, 1], (WALKERS, model.ndim)), random_state=np.random.RandomState(2).get_state())
sampler = emcee.EnsembleSampler(
    WALKERS, model.ndim, model.log_prob, moves=mmstream_emcee.SpinFlipMove(), vectorize=True
)

monitor = mmstream_emcee.attach(sampler, progress=True)
# With store=False emcee keeps no chain, and mmstream needs none.
sampler.run_mcmc(start, STEPS, skip_initial_state_check=True, store=False)

print(monitor.estimate())
print(f"exact         {model.log_z:.4f}")
