"""What remains of a run once it has been merged: its results, since its order can no longer grow."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from mmstream._types import Floats, Mask
from mmstream.tally.saved import with_tuples
from mmstream.tally.visits import Visits


class Order(NamedTuple):
    """The evidence that a run's draws are not independent."""

    p_value: float
    cause: str
    """The strongest sign of a chain, of which ``p_value`` is the chance."""
    excess: float
    """Short-range repeats above their expected number."""
    variance: float
    uneven: bool
    """Whether the repeats fall as independent draws' would not, in a way that a shuffled chain's do too."""


@dataclass(frozen=True)
class Recapture:
    """The lagged-recapture analysis of one run.

    The covariances are of the vector (log ``hits``, log mean r(0)/p, log mean r(1)/p, ...). One is from the
    series of blocks and one from the spread between chains; the larger variance is used.
    """

    hits: float
    log_exposure: float
    draws: float
    """Draws after burn-in."""
    effective_draws: float
    trials: float
    """The most independent trials that the hit rate may be credited with."""
    log_ratios: Floats
    covariances: Floats
    dof: float
    keep: Mask
    """Which cells are past burn-in."""
    mixing_faults: tuple[str, ...]
    fit_faults: tuple[str, ...]
    missed: float
    """In a continuous space, the share of late draws that landed in no cell seen long before."""


class Meeting(NamedTuple):
    """At a merge, ``hits`` of one side's ``draws`` lay in the other side's seen set, of mass ``log_seen``."""

    hits: float
    draws: float
    log_seen: float


@dataclass(frozen=True)
class FinishedRun:
    name: str
    digests: tuple[str, ...]
    order: Order
    recapture: Recapture | None
    visits: Visits | None
    footprint: Floats | None
    """For a continuous space, a few of the run's points."""

    def dump(self) -> dict[str, Any]:
        recapture = self.recapture and {f.name: getattr(self.recapture, f.name) for f in fields(Recapture)}
        visits = self.visits and self.visits.dump()
        order = self.order._asdict()
        return {
            "name": self.name,
            "digests": self.digests,
            "order": order,
            "recapture": recapture,
            "visits": visits,
            "footprint": self.footprint,
        }

    @classmethod
    def restored(cls, data: dict[str, Any], size: int) -> "FinishedRun":
        visits = recapture = None
        if data["visits"] is not None:
            visits = Visits()
            visits.restore(data["visits"])
            visits.check(size)
        if data["recapture"] is not None:
            recapture = Recapture(**with_tuples(data["recapture"]))
        return cls(data["name"], tuple(data["digests"]), Order(**data["order"]), recapture, visits, data["footprint"])
