"""A bounded sample of a run's draws, spread evenly over its length."""

import math
from typing import Any, NamedTuple

import numpy as np

from mmstream._types import Floats, Ints, Mask
from mmstream.inputs.batch import Batch
from mmstream.tally.cells import GROUPS
from mmstream.tally.chains import Chains
from mmstream.tally.keys import mix
from mmstream.tally.saved import Saved, require

_MOST_ROWS, _MOST_NUMBERS = 1 << 17, 5 << 20
STAGES_PER_DOUBLING = 3
_TIME, _GROUP, _LOG_P, _POINT = range(4)


def capacity(width: int) -> int:
    """Return about the most rows that a sample holds, which take at most 40 MB."""
    return min(_MOST_ROWS, _MOST_NUMBERS // (width + _POINT))


def stage_of(draws: int) -> int:
    """Number the stages of a run. The sample is thinned, and models are fitted, only as a stage begins."""
    stage = math.floor(STAGES_PER_DOUBLING * math.log2(max(draws, 1)))
    while start_of(stage + 1) <= draws:
        stage += 1
    return stage - (start_of(stage) > draws > 0)


def start_of(stage: int) -> int:
    return math.ceil(2 ** (stage / STAGES_PER_DOUBLING))


def lots(times: Floats) -> Floats:
    """Give each time a pseudo-random number in [0, 1). A draw is kept for as long as that is below the rate."""
    return (mix(times.astype(np.uint64) + np.uint64(0x9E3779B9)) >> np.uint64(11)) * 2.0**-53


class Rows(NamedTuple):
    """Draws in order of time. ``starts`` has the time and the group at which each chain began."""

    times: Floats
    groups: Ints
    log_p: Floats
    points: Floats
    starts: Floats

    def where(self, chosen: Mask | Ints | slice) -> "Rows":
        return Rows(self.times[chosen], self.groups[chosen], self.log_p[chosen], self.points[chosen], self.starts)


class Sample(Saved):
    """Which draws it holds depends on their number alone, and not on how they were batched.

    Attributes
    ----------
    length
        The number of draws that it has been offered.
    rate
        The share of those that it keeps.
    table : (row, 3 + width)
        Time, chain group, log p and point.
    """

    FIELDS = ("length", "rate", "table", "starts")
    PARTS = ("chains",)

    def __init__(self) -> None:
        self.length, self.rate = 0, 1.0
        self.table = self._room = np.empty((0, 0))
        self.starts = np.empty((0, 2))
        self.chains = Chains()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def rows(self) -> Rows:
        """Views, which last until the next draw."""
        table = self.table
        return Rows(table[:, _TIME], table[:, _GROUP].astype(np.int64), table[:, _LOG_P], table[:, _POINT:], self.starts)

    def add(self, batch: Batch) -> None:
        points = np.asarray(batch.states)
        groups, fresh = self.chains.assign(batch.labels, batch.which)
        self.chains.adopt(fresh)
        if fresh:
            self.starts = np.vstack([self.starts, np.array(list(fresh.values())) + np.array([self.length, 0])])
        times = np.arange(self.length, self.length + len(batch), dtype=np.float64)
        self.length += len(batch)
        self.thin(capacity(points.shape[1]) / start_of(stage_of(self.length) + 1))
        kept = lots(times) < self.rate if self.rate < 1 else slice(None)
        columns = (times, np.broadcast_to(groups, len(times)), batch.log_p, points)
        self._append(np.column_stack([column[kept] for column in columns]))

    def _append(self, rows: Floats) -> None:
        old, new = len(self), len(self) + len(rows)
        if new > len(self._room) or not old:
            self._room = np.empty((max(new, min(4 * new, round(1.02 * capacity(rows.shape[1] - _POINT)))), rows.shape[1]))
            self._room[:old] = self.table if old else 0
        self._room[old:new] = rows
        self.table = self._room[:new]

    def thin(self, rate: float) -> None:
        """Keep at most this share of the draws. The old table is left as it was, for a copy may share it."""
        if rate < self.rate:
            self.rate = rate
            if len(self):
                self.table = self._room = self.table[lots(self.table[:, _TIME]) < rate]

    def restore(self, data: dict[str, Any]) -> None:
        super().restore(data)
        require(0 < self.rate <= 1 and len(self) <= self.length, "the sample is larger than its run")
        require(self.starts.shape == (len(self.chains), 2), "the sample's chains do not match their starts")
        require(np.isfinite(self.table).all() and np.isfinite(self.starts).all(), "the sample is not finite")
        for groups in (self.starts[:, 1], self.table[:, _GROUP : _GROUP + 1]):
            require(((groups >= 0) & (groups < min(GROUPS, len(self.chains)))).all(), "the sample has unknown chains")
