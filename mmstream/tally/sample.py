"""A bounded sample of a run's draws, spread evenly over its length."""

import math
from typing import Any, NamedTuple

import numpy as np

from mmstream._types import Floats, Ints, Mask
from mmstream.inputs.batch import Batch
from mmstream.tally.chains import NumberedChains
from mmstream.tally.keys import mix
from mmstream.tally.saved import Saved, require

_MOST_ROWS, _MOST_NUMBERS, _LEAST_ROWS = 1 << 17, 3 << 20, 25_000
STAGES_PER_DOUBLING = 3
_TIME, _CHAIN, _LOG_P, _POINT = range(4)


def capacity(width: int) -> int:
    """Return about the most rows that a sample holds, which take 25 MB, or 40 MB in 200 dimensions."""
    return min(_MOST_ROWS, max(_LEAST_ROWS, _MOST_NUMBERS // (width + _POINT)))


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
    """The share ``rate`` of a run's draws, in order. Chains go by number, and ``starts`` has the first time of each."""

    times: Floats
    chains: Ints
    log_p: Floats
    points: Floats
    starts: Floats
    rate: float

    def where(self, chosen: Mask | Ints | slice) -> "Rows":
        times, log_p, points = self.times[chosen], self.log_p[chosen], self.points[chosen]
        return Rows(times, self.chains[chosen], log_p, points, self.starts, self.rate)

    def before(self, time: float) -> "Rows":
        return self.where(slice(int(self.times.searchsorted(time))))

    def thinned(self, rate: float) -> "Rows":
        return self.where(lots(self.times) < rate)._replace(rate=rate) if rate < self.rate else self


class Sample(Saved):
    """Which draws it holds depends on their number alone, and not on how they were batched.

    Attributes
    ----------
    length
        The number of draws that it has been offered.
    rate
        The share of those that it keeps.
    table : (row, 3 + width)
        Time, chain, log p and point.
    """

    FIELDS = ("length", "rate", "table", "starts")
    PARTS = ("chains",)

    def __init__(self) -> None:
        self.length, self.rate = 0, 1.0
        self.table = self._room = np.empty((0, 0))
        self.starts = np.empty(0)
        self.chains = NumberedChains()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def rows(self) -> Rows:
        """Views, which last until the next draw."""
        table = self.table
        chains = table[:, _CHAIN].astype(np.int64)
        return Rows(table[:, _TIME], chains, table[:, _LOG_P], table[:, _POINT:], self.starts, self.rate)

    def add(self, batch: Batch) -> None:
        points = np.asarray(batch.states)
        numbers, fresh = self.chains.assign(batch.labels, batch.which)
        self.chains.adopt(fresh)
        if fresh:
            self.starts = np.append(self.starts, [self.length + first for first, _ in fresh.values()])
        times = np.arange(self.length, self.length + len(batch), dtype=np.float64)
        self.length += len(batch)
        self.thin(capacity(points.shape[1]) / start_of(stage_of(self.length) + 1))
        kept = lots(times) < self.rate if self.rate < 1 else slice(None)
        columns = (times, np.broadcast_to(numbers, len(times)), batch.log_p, points)
        self._append(np.column_stack([column[kept] for column in columns]))

    def _append(self, rows: Floats) -> None:
        old, new = len(self), len(self) + len(rows)
        if new > len(self._room) or not old:
            self._room = np.empty(
                (max(new, min(4 * new, round(1.02 * capacity(rows.shape[1] - _POINT)))), rows.shape[1])
            )
            self._room[:old] = self.table if old else 0
        self._room[old:new] = rows
        self.table = self._room[:new]

    def thin(self, rate: float) -> None:
        """Keep at most this share of the draws. The old table is left as it was, for a copy may share it."""
        if rate < self.rate:
            self.rate = rate
            if len(self):
                self.table = self._room = self.table[lots(self.table[:, _TIME]) < rate]

    def copy(self) -> "Sample":
        """Return a sample that shares this one's rows, which never change."""
        twin = Sample()
        twin.restore(self.dump())
        return twin

    def restore(self, data: dict[str, Any]) -> None:
        super().restore(data)
        require(0 < self.rate <= 1 and len(self) <= self.length, "the sample is larger than its run")
        require(len(self.starts) == len(self.chains), "the sample's chains do not match their starts")
        require(np.isfinite(self.table).all() and np.isfinite(self.starts).all(), "the sample is not finite")
        numbers = self.table[:, _CHAIN : _CHAIN + 1]
        require(((numbers >= 0) & (numbers < len(self.chains))).all(), "the sample has unknown chains")
