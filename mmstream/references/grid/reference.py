"""Draws from a continuous space, turned into draws of grid cells.

A cell's mass is its volume times p at its first point, and a hit counts p(first point)/p(draw). This is
reciprocal importance sampling with a known total, so the size of the cells adds no bias.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mmstream._types import Floats, Ints
from mmstream.errors import InputError, quote
from mmstream.inputs.batch import FLOOR, Batch, Placement
from mmstream.inputs.settings import Settings
from mmstream.persistence.interrupts import uninterrupted
from mmstream.references.grid.lattice import Grid
from mmstream.tally.chains import Chains
from mmstream.tally.keys import mix, state_keys
from mmstream.tally.saved import Saved, require
from mmstream.tally.tally import Tally

MAX_DIMENSIONS = 20
_SAMPLE = 8192
_FIRST_DRAWS, _FIRST_STEPS, _SETTLED_STEPS = 1000, 100, 390
_REVIEWS_PER_DOUBLING = 4


class Continuum(Saved):
    """The grid, and the thinned sample of points from which it is fitted and reviewed.

    The first grid is laid after 100 steps a chain and replaced after 400. Then a grid is replaced only when,
    at a doubling of the run, the recent draws call for a much different one. The draws before a replacement
    become warm-up.

    Attributes
    ----------
    sample : (n, 3 + width)
        Time, chain group, log density and point, for a pseudo-random one in 2**``thinning`` of the draws.
    reviews, due
        How many reviews there have been, and the time of the next.
    settled
        Whether the grid was fitted late enough to be kept.
    obstacle
        Why no grid could be laid at the last attempt: "", "flat", "whole" or "large".
    """

    FIELDS = ("time", "width", "sample", "thinning", "reviews", "due", "settled", "obstacle")

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.time = self.width = self.thinning = self.reviews = 0
        self.sample = np.empty((0, 0))
        self.due = _FIRST_DRAWS
        self.settled = False
        self.obstacle = ""
        self.chains = Chains()
        self.grid: Grid | None = None

    @property
    def dimensions(self) -> int:
        return max(0, self.width - len(self._settings.discrete))

    def late_points(self) -> list[Floats]:
        """Return the sampled points from the second half of each group of chains."""
        groups = [self.sample[self.sample[:, 1] == group, 3:] for group in np.unique(self.sample[:, 1:2])]
        return [points[len(points) // 2 :] for points in groups]

    @property
    def has_ended_chains(self) -> bool:
        """Whether some chains have stopped, so that the warm-up or burn-in may have swallowed them whole."""
        times, groups = self.sample[:, :1], self.sample[:, 1:2]
        return len(np.unique(groups[times >= 0.75 * self.time])) < len(np.unique(groups))

    def add(self, batch: Batch, tally: Tally) -> None:
        """Take in a batch, or raise and change nothing."""
        batch = tally.ordered(batch)
        if len(batch):
            points = self._points(batch)
            free, log_jacobian = self._unbounded(batch, points)
        with uninterrupted():
            tally.skipped += batch.skipped
            if len(batch) == 0:
                return
            self.width = points.shape[1]
            tally.identity.add(*state_keys(points[: tally.identity.wanted]), None)
            batch = replace(batch, states=free, log_p=batch.log_p + log_jacobian, skipped=0)
            start = 0
            while start < len(batch):
                stop = min(len(batch), start + self.due - self.time)
                self._add_between_reviews(batch.subset(np.arange(start, stop)), tally)
                if self.time == self.due:
                    self._review(tally)
                start = stop

    def _points(self, batch: Batch) -> Floats:
        try:
            points = np.asarray(batch.states)
            if points.dtype.kind not in "biuf":
                raise ValueError
        except ValueError:
            raise InputError(
                "with continuous=True each state is a number, or a row of numbers of one length."
            ) from None
        points = points.astype(np.float64).reshape(len(batch), -1)
        width, settings = points.shape[1], self._settings
        if self.width not in (0, width):
            raise InputError(f"these points have {width} coordinates, and the earlier ones had {self.width}.")
        if settings.bounds is not None and len(settings.bounds) != width:
            raise InputError(f"bounds has {len(settings.bounds)} pairs for points of {width} coordinates.")
        if len(settings.discrete) >= width or any(index >= width for index in settings.discrete):
            raise InputError(
                f"discrete={list(settings.discrete)} does not fit points of {width} coordinates, of which at least "
                "one must be continuous. If all are discrete, leave out continuous=True."
            )
        if (rows := np.flatnonzero(~(abs(points) < 1e150).all(axis=1))).size:
            raise batch.refusal(rows, f"point {quote(points[rows[0]])} is NaN, infinite or huge (<draw>).")
        return points

    def _unbounded(self, batch: Batch, points: Floats) -> tuple[Floats, Floats]:
        """Map bounded coordinates to the whole line, by log or logit; return them and the log Jacobian."""
        free, log_jacobian = points.copy(), np.zeros(len(points))
        for index, (low, high) in enumerate(self._settings.bounds or ()):
            column = points[:, index]
            if (rows := np.flatnonzero((column < low) | (column > high))).size:
                raise batch.refusal(
                    rows,
                    f"coordinate {index} is {column[rows[0]]:g}, outside its bounds ({low:g}, {high:g}), where the "
                    "density is not zero (<draw>). Bounds must hold the whole support.",
                )
            if index in self._settings.discrete:
                continue
            logs = [
                np.log(np.maximum(abs(column - end), np.spacing(abs(end)))) for end in (low, high) if abs(end) < np.inf
            ]
            if logs:
                free[:, index] = logs[0] - logs[1] if len(logs) == 2 else logs[0]
                log_jacobian += sum(logs) - (np.log(high - low) if len(logs) == 2 else 0.0)
        return free, log_jacobian

    def _split(self, points: Floats) -> tuple[Floats, Floats]:
        discrete = list(self._settings.discrete)
        return np.delete(points, discrete, axis=1), points[:, discrete]

    def _add_between_reviews(self, batch: Batch, tally: Tally) -> None:
        points = np.asarray(batch.states)
        groups, fresh = self.chains.assign(batch.labels, batch.which)
        self.chains.adopt(fresh)
        if self.dimensions > MAX_DIMENSIONS:
            self.obstacle = "large"
        else:
            self._keep_sample(points, batch.log_p, groups)
        self.time += len(batch)
        if self.grid is None:
            tally.set_aside += len(batch)
            return
        continuous, discrete = self._split(points)
        cells, offsets, outside = self.grid.locate(continuous)
        states = np.hstack([cells, discrete])
        states[outside] = np.inf  # one state of no mass stands for everything beyond the fence
        log_p = batch.log_p + self.grid.log_volume
        # A walker that stays put over a review must not agree with a lean that it made itself.
        teaches = ~outside & (np.arange(self.time - len(batch), self.time) < 0.98 * self.due)
        placement = Placement(np.where(outside, FLOOR, log_p), cells, offsets, teaches)
        tally.add(replace(batch, states=states, log_p=log_p, placement=placement))

    def _keep_sample(self, points: Floats, log_p: Floats, groups: Ints | int) -> None:
        def chosen(times: Floats) -> Any:
            return mix(times.astype(np.uint64) + np.uint64(1)) % np.uint64(1 << self.thinning) == 0

        times = np.arange(self.time, self.time + len(points), dtype=np.float64)
        rows = np.column_stack([times, np.broadcast_to(groups, len(times)), log_p, points])[chosen(times)]
        self.sample = np.vstack([self.sample, rows]) if self.sample.size else rows
        while len(self.sample) > _SAMPLE:
            self.thinning += 1
            self.sample = self.sample[chosen(self.sample[:, 0])]

    def _review(self, tally: Tally) -> None:
        if self.reviews == 0 and self.time < _FIRST_STEPS * len(self.chains):
            self.due = _FIRST_STEPS * len(self.chains)
            return
        between, ripe = self.reviews % _REVIEWS_PER_DOUBLING, self.time >= _SETTLED_STEPS * len(self.chains)
        self.reviews += 1
        self.due = round(self.time * 2 ** (1 / _REVIEWS_PER_DOUBLING))
        if self.grid is not None:
            self.grid.advance_fence()
            tally.leans.freeze()
        if self.obstacle == "large" or (self.grid is not None and (between or not ripe)):
            return
        recent = self.sample[self.sample[:, 0] >= self.time / 2, 2:]
        recent = recent[np.sort(np.unique(recent, axis=0, return_index=True)[1])]
        points, families = self._split(recent[:, 1:])
        whole = len(points) > 1 and ((points == np.rint(points)) & (abs(points) < 2**40)).all(axis=0).any()
        grid = None if whole else Grid.fitted(points, recent[:, 0], families)
        self.obstacle = "whole" if whole else "flat" if grid is None else ""
        if grid is not None and (self.grid is None or not self.settled or not self.grid.resembles(grid)):
            self.grid, self.settled = grid, ripe
            tally.restart()

    def dump(self) -> dict[str, Any]:
        return super().dump() | {"chains": self.chains.dump(), "grid": self.grid and self.grid.dump()}

    def restore(self, data: dict[str, Any]) -> None:
        super().restore(data)
        self.chains.restore(data["chains"])
        require(0 <= self.time < self.due and 0 <= self.thinning < 63, "the grid's schedule is wrong")
        if data["grid"] is not None:
            self.grid = Grid()
            self.grid.restore(data["grid"])
            self.grid.check()
