"""The recapture table: when each draw came, and when its state had first been seen.

The stream is cut into at most 128 blocks of 2**shift draws; neighbours merge as it grows. Chains are dealt
into at most 32 groups. A block of one group is a *cell*. The table has a fixed size, and depends on the
order of the draws but not on how they were batched.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmstream._types import Floats, Ints
from mmstream.tally.saved import Saved, require

BLOCKS = 128
GROUP_BITS = 5
GROUPS = 1 << GROUP_BITS

LOG_MASS, COLOUR, OWN, LANDED, LEAN = range(5)
"""What ``marks`` sums over hits: the state's log mass; a pseudo-random number fixed by the state; and whether
the drawing group is the one that found the state. For cells of a continuous space ``LEAN`` and ``COLOUR`` are the
point's offset along its cell's lean and along the trend of all leans, and ``LANDED`` counts hits without weights."""

_LIMIT = 1e100  # log masses are clipped to this, so that their squares stay finite


@dataclass(frozen=True)
class Draws:
    """Consecutive draws, with what the state table knows of each."""

    log_p: Floats
    groups: Ints | int
    stamps: Ints
    """When the state was first seen, shifted left by ``GROUP_BITS``, plus the group that saw it."""
    log_masses: Floats
    """The mass on record for the state. It differs from ``log_p`` for a cell of a continuous space."""
    colours: Floats
    new: Ints
    """Positions at which a state is seen for the first time."""
    log_ratios: Floats
    """log r(j)/p for each component of a mixture."""
    weights: Floats | None = None
    """What a hit counts for, if not 1."""
    leans: Floats | None = None


class BlockTable(Saved):
    """Sums over the cells of one run.

    Attributes
    ----------
    draws, mean, scatter : (block, group)
        The number of draws, their mean log p, and its sum of squared deviations.
    starts : (block, group)
        How many chains began.
    hits : (block, group, first block)
        Repeat draws, by the block in which their state was first seen.
    marks : (mark, block, first block)
        Sums of each mark over the same hits.
    found : (block, group)
        The mass first seen, in units of exp(``reference``).
    found_marks : (mark, block)
        That mass times ``LOG_MASS`` and ``COLOUR``.
    inner : (block,)
        For each draw, the mass found earlier in its own block, summed.
    log_ratios : (block, group, component)
        The log of the sum of r(j)/p.
    """

    _SUMS = ("draws", "starts", "found")
    FIELDS = (
        *("length", "shift", "reference", "mean", "scatter", *_SUMS),
        *("hits", "marks", "found_marks", "inner", "log_ratios"),
    )

    def __init__(self, components: int, continuous: bool) -> None:
        self.length = 0
        self.shift = 0
        self.reference = -math.inf
        self.draws, self.mean, self.scatter, self.starts, self.found = (np.zeros((BLOCKS, 1)) for _ in range(5))
        self.hits = np.zeros((BLOCKS, 1, BLOCKS))
        self.marks = np.zeros((5 if continuous else 3, BLOCKS, BLOCKS))
        self.found_marks = np.zeros((2, BLOCKS))
        self.inner = np.zeros(BLOCKS)
        self.log_ratios = np.full((BLOCKS, 1, components), -np.inf)

    @property
    def rows(self) -> int:
        """The number of blocks in use."""
        return -(-self.length >> self.shift)

    @property
    def groups(self) -> int:
        return self.draws.shape[1]

    def prepare(self, more: int, groups: int) -> None:
        """Make room for more draws, from this many groups."""
        if groups > self.groups:
            for name in ("mean", "scatter", *self._SUMS, "hits", "log_ratios"):
                old = getattr(self, name)
                grown = np.full((BLOCKS, groups, *old.shape[2:]), -np.inf if name == "log_ratios" else 0.0)
                grown[:, : old.shape[1]] = old
                setattr(self, name, grown)
        while (self.length + more) >> self.shift >= BLOCKS:
            if self.length:
                self._halve()
            self.shift += 1

    def begin_chain(self, position: int, group: int) -> None:
        """Note that a chain starts this many draws from now."""
        self.starts[(self.length + position) >> self.shift, group] += 1

    def add_found(self, log_masses: Floats, colours: Floats, groups: Ints | int = 0, rows: Ints | int = 0) -> Floats:
        """Credit newly seen states to the blocks ``rows`` after the present one; return their masses in its units."""
        peak = float(log_masses.max())
        if peak > self.reference:
            for array in (self.found, self.found_marks, self.inner):
                array *= math.exp(self.reference - peak)
            self.reference = peak
        first, masses = self.length >> self.shift, np.exp(log_masses - self.reference)
        self.found[first:] += _sums(rows * self.groups + groups, masses, BLOCKS - first, self.groups)
        for mark, values in ((LOG_MASS, log_masses.clip(-_LIMIT, _LIMIT)), (COLOUR, colours)):
            self.found_marks[mark, first:] += _sums(rows, masses * values, BLOCKS - first)
        return masses

    def add(self, draws: Draws) -> None:
        """Take in draws that ``prepare`` has made room for."""
        total, first = len(draws.log_p), self.length >> self.shift
        span = slice(first, ((self.length + total - 1) >> self.shift) + 1)
        count, groups, new = span.stop - first, draws.groups, draws.new
        # Where all draws share a row or a group, a plain number stands for it and saves whole passes.
        ends = np.minimum((np.arange(first + 1, span.stop + 1) << self.shift) - self.length, total)
        sizes = ends - np.concatenate([[0], ends[:-1]])
        rows: Ints | int = np.arange(count).repeat(sizes) if count > 1 else 0
        cells = rows * self.groups + groups if count > 1 else groups

        self.inner[span] += sizes * self.found[span].sum(axis=1)
        if new.size:
            finders, places = (values if isinstance(values, int) else values[new] for values in (groups, rows))
            colours = draws.colours[new] * (draws.weights is None)
            masses = self.add_found(draws.log_masses[new], colours, finders, places)
            self.inner[span] += _sums(places, masses * (ends[places] - 1 - new), count)

        self._add_hits(span, rows, cells, draws)
        self._add_moments(span, cells, sizes, draws.log_p.clip(-_LIMIT, _LIMIT))
        for component, log_ratios in enumerate(draws.log_ratios.T):
            peaks = np.maximum(np.maximum.reduceat(log_ratios, ends - sizes), -1e300)
            with np.errstate(divide="ignore"):
                sums = peaks[:, None] + np.log(_sums(cells, np.exp(log_ratios - peaks[rows]), count, self.groups))
            self.log_ratios[span, :, component] = np.logaddexp(self.log_ratios[span, :, component], sums)
        self.length += total

    def _add_hits(self, span: slice, rows: Ints | int, cells: Ints | int, draws: Draws) -> None:
        # First sightings go to a spare column, which is dropped.
        count, width, weights = span.stop - span.start, span.stop + 1, draws.weights
        columns = draws.stamps >> (GROUP_BITS + self.shift)
        columns[draws.new] = span.stop
        by_row = columns + rows * width if count > 1 else columns
        by_cell = columns + cells * width if self.groups > 1 else by_row

        def mark(which: int, values: NDArray[Any], weighted: bool = weights is not None) -> None:
            sums = _sums(by_row, values * weights if weighted else values, count, width)
            self.marks[which, span, : span.stop] += sums[:, :-1]

        hits = np.bincount(by_cell, weights, count * self.groups * width).reshape(count, -1, width)[:, :, :-1]
        self.hits[span, :, : span.stop] += hits
        mark(LOG_MASS, draws.log_masses.clip(-_LIMIT, _LIMIT))
        mark(COLOUR, draws.colours)
        if self.groups == 1:
            self.marks[OWN, span, : span.stop] += hits[:, 0]
        else:
            mark(OWN, draws.stamps & (GROUPS - 1) == draws.groups)
        if weights is not None and draws.leans is not None:
            mark(LEAN, draws.leans)
            mark(LANDED, weights > 0, weighted=False)

    def _add_moments(self, span: slice, cells: Ints | int, sizes: Ints, log_p: Floats) -> None:
        shape, alone = (len(sizes), self.groups), self.groups == 1

        def sums(values: Floats) -> Floats:
            # With one group each cell is a slice, which adds up several times as fast.
            return np.add.reduceat(values, sizes.cumsum() - sizes)[:, None] if alone else _sums(cells, values, *shape)

        count = sizes[:, None].astype(np.float64) if alone else sums(np.broadcast_to(1.0, len(log_p)))
        mean = sums(log_p) / np.maximum(count, 1)
        log_p -= mean.repeat(sizes) if alone else mean.take(cells)
        scatter = sums(np.square(log_p, out=log_p))
        old = self.draws[span], self.mean[span], self.scatter[span]
        self.draws[span], self.mean[span], self.scatter[span] = _pool(old, (count, mean, scatter))

    def _halve(self) -> None:
        """Merge neighbouring blocks."""
        half = (self.rows + 1) // 2
        even, odd, rest = slice(0, 2 * half, 2), slice(1, 2 * half, 2), slice(half, 2 * half)
        carried = self.draws[odd].sum(axis=1) * self.found[even].sum(axis=1)
        moments = [(self.draws[rows], self.mean[rows], self.scatter[rows]) for rows in (even, odd)]
        _, self.mean[:half], self.scatter[:half] = _pool(*moments)
        self.mean[rest] = self.scatter[rest] = 0
        self.log_ratios[:half] = np.logaddexp(self.log_ratios[even], self.log_ratios[odd])
        self.log_ratios[rest] = -np.inf
        for array, axes in (
            *((getattr(self, name), (0,)) for name in (*self._SUMS, "inner")),
            (self.hits, (0, 2)),
            (self.marks, (1, 2)),
            (self.found_marks, (1,)),
        ):
            for axis in axes:
                view = array.swapaxes(0, axis)
                view[:half] = view[even] + view[odd]
                view[rest] = 0
                array = view[:half].swapaxes(0, axis)
        self.inner[:half] += carried

    def check(self, components: int, continuous: bool) -> None:
        model = BlockTable(components, continuous)
        require(1 <= self.groups <= GROUPS and 0 <= self.shift < 57, "the recapture table has a wrong size")
        model.prepare(0, self.groups)
        for name in self.FIELDS:
            require(np.shape(getattr(self, name)) == np.shape(getattr(model, name)), f"{name} has a wrong size")
        require(0 <= self.length < BLOCKS << self.shift, "the recapture table has a wrong length")


_Moments = tuple[Floats, Floats, Floats]


def _pool(first: _Moments, second: _Moments) -> _Moments:
    """Combine counts, means and sums of squared deviations (Chan, Golub and LeVeque)."""
    count = first[0] + second[0]
    share = second[0] / np.maximum(count, 1)
    step = second[1] - first[1]
    return count, first[1] + share * step, first[2] + second[2] + step**2 * first[0] * share


def _sums(places: Ints | int, values: NDArray[Any], *shape: int) -> Floats:
    """Add up values by their flat place in an array of this shape."""
    if isinstance(places, int):
        sums = np.zeros(shape)
        sums.flat[places] = values.sum()
        return sums
    return np.bincount(places, values, math.prod(shape)).astype(np.float64, copy=False).reshape(shape)
