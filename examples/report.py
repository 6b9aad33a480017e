"""A one-page report of an emcee run on the 8x8 Ising model: python report.py [PATH]"""

import sys

import emcee
import numpy as np

import mmstream_emcee
from mmstream import plots
from mmstream.testsystems import Ising

WALKERS, STEPS = 32, 40_000
path = sys.argv[1] if len(sys.argv) > 1 else "report.png"

model = Ising(8, beta=0.5)
rng = np.random.default_rng(2)
start = emcee.State(rng.choice([-1, 1], (WALKERS, model.ndim)), random_state=np.random.RandomState(2).get_state())
sampler = emcee.EnsembleSampler(
    WALKERS, model.ndim, model.log_prob, moves=mmstream_emcee.SpinFlipMove(), vectorize=True
)
monitor = mmstream_emcee.attach(sampler)
sampler.run_mcmc(start, STEPS, skip_initial_state_check=True, store=False)

figure = plots.report(monitor, title="8×8 Ising model, β = 0.5")
over_the_run = figure.axes[0]
over_the_run.axhline(model.log_z, color="black", linewidth=0.8, label=f"exact: {model.log_z:.3f}")
over_the_run.legend(fontsize="small")
figure.savefig(path, dpi=100)
print(f"{monitor.estimate():brief}; exact {model.log_z:.4f}; wrote {path}")
