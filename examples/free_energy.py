"""The free energy of the 8x8 Ising model at 13 temperatures from one sample, beside the exact curve.

The walkers sample a mixture of all the temperatures. Its hot end has a known total, 2**64, and its cold end has
repeats, so the curve is held at both. Name a file to get a picture too: python examples/free_energy.py curve.png
"""

import math
import sys

import numpy as np

from mmstream import MassAccumulator, Monitor
from mmstream.testsystems import Ising

SIDE, WALKERS, SWEEPS = 8, 32, 10_000
BETAS = np.linspace(0, 0.6, 13)
LOG_STATES = SIDE**2 * math.log(2)
energy = Ising(SIDE, beta=1).energy
rng = np.random.default_rng(1)
spins = rng.choice(np.array([-1, 1], np.int8), (WALKERS, SIDE, SIDE))
white = np.indices((SIDE, SIDE)).sum(axis=0) % 2 == 0


def sweep(betas: np.ndarray) -> np.ndarray:
    """Give each walker a heat-bath sweep at its own β and a chance to turn over; return the energies."""
    for colour in (white, ~white):
        field = sum(np.roll(spins, shift, axis) for shift in (1, -1) for axis in (1, 2))
        up = rng.logistic(size=spins.shape) < 2 * betas[:, None, None] * field
        np.copyto(spins, np.where(up, 1, -1), where=colour, casting="unsafe")
    spins[rng.random(WALKERS) < 0.5] *= -1
    return energy(spins.reshape(WALKERS, -1))


# Any weights are valid, and 1/R(j) spreads the draws evenly. A short anneal finds R(j) roughly.
means = np.array([np.mean([sweep(np.full(WALKERS, beta)) for _ in range(40)][20:]) for beta in BETAS])
log_weights = np.append(0, np.cumsum(np.diff(BETAS) * (means[1:] + means[:-1]) / 2))

log_r = -np.outer(energy(spins.reshape(WALKERS, -1)), BETAS)
with Monitor(MassAccumulator(log_weights=log_weights, draws="markov"), progress=True) as monitor:
    for _ in range(SWEEPS):
        # Drawing the temperature given the spins, then the spins given it, samples the mixture.
        chosen = (log_r + log_weights + rng.gumbel(size=log_r.shape)).argmax(axis=1)
        log_r = -np.outer(sweep(BETAS[chosen]), BETAS)
        monitor(spins.reshape(WALKERS, -1), log_r=log_r, chain=np.arange(WALKERS))

totals = monitor.accumulator.components(anchor=(0, LOG_STATES))[1:]
scale = -1 / (BETAS[1:] * SIDE**2)
ours, errors = scale * [total.log_z for total in totals], -scale * [total.stderr for total in totals]
exact = scale * [Ising(SIDE, beta=beta).log_z for beta in BETAS[1:]]
print("     T   free energy a spin        exact")
for beta, value, error, truth, total in zip(BETAS[1:], ours, errors, exact, totals, strict=True):
    print(f"{1 / beta:6.2f}  {value:9.5f} ± {error:.5f}  {truth:11.5f}" + "  UNRELIABLE" * (not total.reliable))

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    fine = np.linspace(BETAS[1], BETAS[-1], 200)
    figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=(2, 1), layout="constrained")
    top.plot(1 / fine, [-Ising(SIDE, beta=beta).log_z / (beta * SIDE**2) for beta in fine], "k", lw=1, label="exact")
    top.plot(1 / BETAS[1:], ours, "o", label="mmstream")
    top.set(ylabel="free energy a spin", xscale="log")
    top.legend()
    bottom.errorbar(1 / BETAS[1:], ours - exact, errors, fmt="o")
    bottom.axhline(0, color="k", lw=1)
    bottom.set(xlabel="temperature", ylabel="difference")
    bottom.set_xticks([2, 3, 5, 10, 20], ["2", "3", "5", "10", "20"])
    bottom.minorticks_off()
    figure.savefig(sys.argv[1])
