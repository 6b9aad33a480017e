"""Any product of factors over discrete variables: spin glasses, Potts models, graphical models."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from mmstream._types import Floats, Ints
from mmstream.errors import InputError
from mmstream.testsystems._exact import log_total

Factor = tuple[tuple[int, ...], Floats]


class Field:
    """A Markov random field. A state is a row whose column i is in ``range(sizes[i])``.

    Parameters
    ----------
    sizes
        The number of values of each column.
    factors
        Pairs of some columns and a table with an axis for each. log p is the sum of their entries, which may be -inf.

    Examples
    --------
    >>> field = Field([2, 2], [((0, 1), np.log([[1, 2], [3, 4]]))])
    >>> round(math.exp(field.log_z), 6)
    10.0
    """

    def __init__(self, sizes: Sequence[int], factors: Iterable[tuple[Sequence[int], ArrayLike]]) -> None:
        self.sizes = np.array(sizes, np.int64)
        self.ndim = len(self.sizes)
        if not (self.ndim and 1 <= self.sizes.min() <= self.sizes.max() <= 127):
            raise InputError("sizes must give each column's number of values, from 1 to 127.")
        self.factors: list[Factor] = [(tuple(map(int, own)), np.array(table, np.float64)) for own, table in factors]
        for columns, table in self.factors:
            known = 0 < len({column for column in columns if 0 <= column < self.ndim}) == len(columns)
            if not (known and table.shape == tuple(self.sizes[list(columns)])):
                raise InputError(
                    f"the factor on the columns {columns} has the shape {table.shape}, which is not theirs."
                )
        self._tables = np.concatenate([[], *(table.ravel() for _, table in self.factors)])
        self._starts = np.cumsum([0, *(table.size for _, table in self.factors)])[:-1].astype(np.int32)
        places = [
            (k, c, s // 8)
            for k, (own, t) in enumerate(self.factors)
            for c, s in zip(own, t.copy().strides, strict=True)
        ]
        factor, column, stride = np.array(places, np.int32).reshape(-1, 3).T
        self._strides = sparse.csr_array((stride, (factor, column)), shape=(len(self.factors), self.ndim))

    @classmethod
    def spin_glass(cls, size: int | tuple[int, int], *, beta: float, seed: int = 0) -> Self:
        """An open lattice of spins, written 0 and 1, with normal couplings and weak fields, in shuffled columns."""
        rng, signs = np.random.default_rng(seed), np.array([-1.0, 1.0])
        sites, edges = _lattice(size, rng)
        fields = [((site,), 0.2 * beta * rng.normal() * signs) for site in range(sites)]
        return cls([2] * sites, [*fields, *((edge, beta * rng.normal() * np.outer(signs, signs)) for edge in edges)])

    @classmethod
    def potts(cls, size: int | tuple[int, int], *, colours: int, beta: float, seed: int = 0) -> Self:
        """An open lattice with log p = β times the number of like neighbours; its columns are shuffled."""
        sites, edges = _lattice(size, np.random.default_rng(seed))
        return cls([colours] * sites, [(edge, np.where(np.eye(colours), beta, 0.0)) for edge in edges])

    def log_prob(self, states: ArrayLike) -> Floats:
        """Return the log mass of one state, or of each row of many."""
        states = np.asarray(states)
        rows, step = states.reshape(-1, self.ndim), max(1, (1 << 17) // max(1, len(self.factors)))
        pieces = (rows[start : start + step].T.astype(np.int32) for start in range(0, len(rows), step))
        sums = [self._tables.take(self._strides @ piece + self._starts[:, None]).sum(axis=0) for piece in pieces]
        return np.concatenate([[], *sums]).reshape(states.shape[:-1])[()]

    @cached_property
    def log_z(self) -> float:
        """The exact log Z, by elimination. For a lattice it takes any length, and about 20 spins of width."""
        return log_total(self.sizes.tolist(), self.factors)

    def gibbs(
        self, rng: np.random.Generator, *, chains: int = 32, sweeps: int = 1, share: float = 1.0
    ) -> Iterator[NDArray[np.int8]]:
        """Yield the states of some chains, as (chain, column), without end. They start at random.

        Between two states are ``sweeps`` sweeps, in which each column is redrawn with the chance ``share``.
        """
        state = rng.integers(self.sizes[:, None], size=(self.ndim, chains)).astype(np.int32)
        while True:
            for _ in range(sweeps):
                self.sweep(state, rng, share=share)
            yield state.T.astype(np.int8)

    def sweep(
        self, state: NDArray[np.int32], rng: np.random.Generator, power: ArrayLike = 1.0, share: float = 1.0
    ) -> None:
        """Redraw each column of (column, chain) in place, from p to this power, or to one for each chain."""
        for columns, others, offsets, adder, barred in self._classes:
            places = others @ state
            log_masses = np.stack([adder @ self._soft.take(places + offset, mode="clip") for offset in offsets])
            log_masses = log_masses * np.asarray(power, np.float32) + barred
            running = np.exp(log_masses - log_masses.max(axis=0))
            for value in range(1, len(running)):
                running[value] += running[value - 1]
            drawn = (running[:-1] <= rng.random(running.shape[1:], np.float32) * running[-1]).sum(axis=0)
            state[columns] = drawn if share == 1 else np.where(rng.random(drawn.shape) < share, drawn, state[columns])

    @cached_property
    def _soft(self) -> Floats:
        """The tables with -inf made finite, so that a chain can leave a forbidden start."""
        return np.maximum(self._tables, -200).astype(np.float32)

    @cached_property
    def _classes(self) -> list[tuple[Any, ...]]:
        """Group columns that share no factor, and so can be redrawn at once."""
        touching, colours = (self._strides.T @ self._strides).tolil().rows, np.full(self.ndim, -1)
        for column in np.argsort(-np.diff(self._strides.tocsc().indptr), kind="stable"):
            colours[column] = min(set(range(len(touching[column]) + 1)) - set(colours[touching[column]].tolist()))
        classes = []
        for colour in range(colours.max() + 1):
            columns = np.flatnonzero(colours == colour)
            own = self._strides[:, columns].tocoo()
            others = self._strides[own.row].multiply((colours != colour).astype(np.int32)).tocsr()
            values = np.arange(self.sizes[columns].max(), dtype=np.int32)[:, None, None]
            offsets = self._starts[own.row, None] + values * own.data[:, None]
            adder = sparse.csr_array((np.ones(own.nnz, "f4"), (own.col, np.arange(own.nnz))), (len(columns), own.nnz))
            barred = np.where(values < self.sizes[columns, None], 0, -np.inf).astype(np.float32)
            classes.append((columns, others, offsets, adder, barred))
        return classes


def _lattice(size: int | tuple[int, int], rng: np.random.Generator) -> tuple[int, Ints]:
    shape = size if isinstance(size, tuple) else (size, size)
    sites = rng.permutation(math.prod(shape)).reshape(shape)
    ends = [(sites[:-1], sites[1:]), (sites[:, :-1], sites[:, 1:])]
    return sites.size, np.vstack([np.column_stack([one.ravel(), other.ravel()]) for one, other in ends])
