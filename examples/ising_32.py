"""Follow log Z of the 32x32 Ising model live, beside Kaufman's exact value. No state ever repeats.

It takes half a minute. An argument gives another even side.
"""

import sys
from itertools import islice

import numpy as np

from mmstream import MassAccumulator, Monitor
from mmstream.testsystems import Ising

CHAINS, STEPS = 32, 1000
model = Ising(int(sys.argv[1]) if len(sys.argv) > 1 else 32, beta=0.35)
shown = 0


def show(estimate):
    """Print a line each time that the run has doubled."""
    global shown
    if estimate.draws >= 2 * shown:
        shown = estimate.draws
        print(f"{estimate.draws:>7,} draws   {estimate:brief}   exact {model.log_z:.4f}")


with Monitor(MassAccumulator(full_support=True), on_estimate=show) as monitor:
    for spins in islice(model.gibbs(np.random.default_rng(1), chains=CHAINS), STEPS):
        monitor(spins, model.log_prob(spins), chain=np.arange(CHAINS))

print(f"\nno extra calls:     {monitor.estimate():brief}")
print(f"20,000 extra calls: {monitor.accumulator.refine(model.log_prob, 20_000, vectorize=True):brief}")
print(f"exact:              log Z = {model.log_z:.4f}")
