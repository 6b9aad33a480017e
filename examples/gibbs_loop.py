"""A hand-written Gibbs sampler for the 5x5 Ising model, run until log Z is known to ±0.03."""

import math
import random
from collections.abc import Iterator

import mmstream
from mmstream.testsystems import Ising

SIDE, BETA = 5, 0.35


def gibbs(rng: random.Random) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield the spins and their log mass after each sweep, for ever."""
    neighbours = [
        [(row + down) % SIDE * SIDE + (column + right) % SIDE for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0))]
        for row in range(SIDE)
        for column in range(SIDE)
    ]
    chance_up = {field: 1 / (1 + math.exp(-2 * BETA * field)) for field in range(-4, 5, 2)}
    spins = [1] * SIDE**2
    bonds = 2 * SIDE**2  # the sum of s s' over neighbouring pairs
    while True:
        for site, (a, b, c, d) in enumerate(neighbours):
            field = spins[a] + spins[b] + spins[c] + spins[d]
            spin = 1 if rng.random() < chance_up[field] else -1
            bonds += (spin - spins[site]) * field
            spins[site] = spin
        yield tuple(spins), BETA * bonds


monitor = mmstream.Monitor(mmstream.MassAccumulator(draws="markov"), progress=True, tolerance=0.03)
magnetisations = [abs(sum(spins)) for spins, _ in mmstream.track(gibbs(random.Random(1)), monitor)]

print(monitor.estimate())
print(f"exact         {Ising(SIDE, beta=BETA).log_z:.4f}")
print(f"mean |m|      {sum(magnetisations) / len(magnetisations) / SIDE**2:.3f}")
