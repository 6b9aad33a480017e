"""The Ising model on a periodic square lattice."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from mmstream._types import Floats
from mmstream.errors import InputError

_MAX_EXACT_WIDTH = 10


class Ising:
    """Spins ±1 on a torus, with coupling 1 and no field: log p = β Σ s s' over neighbours.

    Parameters
    ----------
    size
        The side of the lattice, or (rows, columns). A state is a flat row of ``ndim`` spins.
    beta
        The inverse temperature, 0 or more.

    Examples
    --------
    >>> round(Ising(8, beta=0.4).log_z, 6)
    56.599389
    """

    def __init__(self, size: int | tuple[int, int], *, beta: float) -> None:
        self.shape = size if isinstance(size, tuple) else (size, size)
        if min(self.shape) < 2 or not 0 <= beta < math.inf:
            raise InputError(f"size {size} and beta {beta} will not do; sides are 2 or more, and beta 0 or more.")
        self.beta = beta
        self.ndim = math.prod(self.shape)

    def energy(self, spins: ArrayLike) -> Floats:
        """Return -Σ s s' for one state, or for each row of many."""
        spins = np.asarray(spins)
        grid = spins.reshape(*spins.shape[:-1], *self.shape)
        bonds = grid * (np.roll(grid, 1, axis=-1) + np.roll(grid, 1, axis=-2))
        return -bonds.reshape(spins.shape).sum(axis=-1, dtype=np.float64)

    def log_prob(self, spins: ArrayLike) -> Floats:
        """Return the log mass of one state, or of each row of many."""
        return -self.beta * self.energy(spins)

    @cached_property
    def log_z(self) -> float:
        """The exact log partition function (B. Kaufman, Physical Review 76, 1232, 1949)."""
        rows, columns = self.shape
        if self.beta < 1e-9:
            return self.ndim * math.log(2)
        if self.beta > 15:  # the first excitation is below the rounding error
            return 2 * self.beta * self.ndim + math.log(2)
        double = 2 * self.beta
        angles = np.pi * np.arange(1, 2 * columns) / columns
        gammas = np.arccosh(math.cosh(double) / math.tanh(double) - np.cos(angles))
        # The first angle changes sign at the critical point.
        halves = rows / 2 * np.append(double + math.log(math.tanh(self.beta)), gammas)
        logs, signs = [], []
        for half in (halves[1::2], halves[::2]):
            log_cosh = float(np.logaddexp(half, -half).sum())
            logs += [log_cosh, log_cosh]
            signs += [1.0, float(np.tanh(half).prod())]
        return float(logsumexp(logs, b=signs)) - math.log(2) + self.ndim / 2 * math.log(2 * math.sinh(double))

    def gibbs(self, rng: np.random.Generator, *, chains: int = 32, sweeps: int = 3) -> Iterator[NDArray[np.int8]]:
        """Yield the states of some chains, as (chain, spin), without end. They start at random.

        Between two states are ``sweeps`` sweeps and, with the chance 1/2, a flip of every spin. The sides must be even.
        """
        spins = 2 * rng.integers(2, size=(*self.shape, chains), dtype=np.int8) - 1
        while True:
            for _ in range(sweeps):
                self.sweep(spins, rng)
            spins *= 2 * rng.integers(2, size=chains, dtype=np.int8) - 1
            yield spins.reshape(self.ndim, chains).T.copy()

    def sweep(self, spins: NDArray[np.int8], rng: np.random.Generator, power: ArrayLike = 1.0) -> None:
        """Redraw each spin of (row, column, chain) in place, from p to this power, or to one for each chain."""
        if self.shape[0] % 2 or self.shape[1] % 2:
            raise InputError(
                f"a sweep takes the two colours of a chessboard in turn, so the sides {self.shape} must be even."
            )
        slope = np.maximum(-20.0, -2 * self.beta * np.asarray(power)).astype(np.float32)
        for row, column in ((0, 0), (1, 1), (0, 1), (1, 0)):
            above, beside = spins[1 - row :: 2, column::2], spins[row::2, 1 - column :: 2]
            fields = above + np.roll(above, 1 - 2 * row, 0) + beside + np.roll(beside, 1 - 2 * column, 1)
            odds = np.exp(fields * slope)
            spins[row::2, column::2] = 2 * (rng.random(odds.shape, np.float32) * (1 + odds) < 1).view(np.int8) - 1

    def sample(self, size: int, rng: np.random.Generator) -> NDArray[np.int8]:
        """Return exact independent draws, row by row from the transfer matrix; up to 10 columns."""
        rows, columns = self.shape
        if columns > _MAX_EXACT_WIDTH:
            raise InputError(f"exact draws need at most {_MAX_EXACT_WIDTH} columns, not {columns}; use a chain.")
        lines = (2 * (np.arange(2**columns)[:, None] >> np.arange(columns) & 1) - 1).astype(np.int8)
        within = (lines * np.roll(lines, 1, axis=1)).sum(axis=1)
        transfer = np.exp(self.beta * (lines @ lines.T + (within[:, None] + within) / 2 - 2 * columns))
        powers = [transfer]
        for _ in range(rows - 1):
            product = powers[-1] @ transfer
            powers.append(product / product.max())
        chosen = np.empty((size, rows), np.int64)
        chosen[:, 0] = rng.choice(len(lines), size, p=powers[-1].diagonal() / powers[-1].trace())
        for start in range(0, size, 1024):
            part = chosen[start : start + 1024]
            for row in range(1, rows):
                running = (transfer[part[:, row - 1]] * powers[rows - row - 1][part[:, 0]]).cumsum(axis=1)
                part[:, row] = (running < rng.random((len(part), 1)) * running[:, -1:]).sum(axis=1)
        return lines[chosen].reshape(size, self.ndim)
