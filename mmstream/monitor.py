"""``Monitor`` and ``track``: the schedule on which a running sampler's estimate is refreshed, shown and saved."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from numbers import Real
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from mmstream.accumulator import MassAccumulator
from mmstream.autosave import Autosave, plain_copy
from mmstream.checkpoint import StrPath, damage_reported
from mmstream.errors import CheckpointError, InputError, quote
from mmstream.history import History
from mmstream.interrupts import uninterrupted
from mmstream.live_line import LiveLine
from mmstream.merging import difference
from mmstream.results import Estimate

_FIRST_CHECK = 64
_SHOW_SECONDS = 0.5
_SHOW_PATIENCE = 200
"""Seconds of running for each second spent on refreshing the live line."""

_Draw = TypeVar("_Draw", bound=tuple[Any, ...])


class Monitor:
    """Feeds an accumulator from a running sampler, and refreshes, shows and saves its estimate.

    Parameters
    ----------
    accumulator
        By default a new ``MassAccumulator()``. On a resume it is filled from the checkpoint.
    checkpoint
        A file to resume from, if it exists, and to save to: on a schedule that costs at most 2% of the run,
        and on ``close``, Ctrl-C, SIGTERM and exit.
    progress
        Show a live line on standard error.
    on_estimate
        Called with each refreshed ``Estimate``.
    tolerance
        ``done`` turns true once the estimate is reliable and the anytime interval's half-width is within this.
    method, level
        As in ``MassAccumulator.estimate``.

    Attributes
    ----------
    resumed : bool
        Whether a checkpoint was read.
    """

    def __init__(
        self,
        accumulator: MassAccumulator | None = None,
        *,
        checkpoint: StrPath | None = None,
        progress: bool = False,
        on_estimate: Callable[[Estimate], object] | None = None,
        tolerance: float | None = None,
        method: str = "auto",
        level: float = 0.95,
    ) -> None:
        if accumulator is not None and not isinstance(accumulator, MassAccumulator):
            raise InputError(f"accumulator is {quote(accumulator)}; give a MassAccumulator, or leave it out.")
        if on_estimate is not None and not callable(on_estimate):
            raise InputError(f"on_estimate is {quote(on_estimate)}; give a function of one Estimate.")
        self._accumulator = MassAccumulator() if accumulator is None else accumulator
        self._progress, self._on_estimate = progress, on_estimate
        self._method, self._level = method, level
        self._history = History()
        self._user_state: Any = None
        self._line: LiveLine | None = None
        self._autosave = None if checkpoint is None else Autosave(checkpoint, self._snapshot)
        saved = self._autosave.read() if self._autosave else None
        self.resumed = saved is not None
        if saved is not None and checkpoint is not None:
            self._resume(saved, checkpoint, accumulator is not None)
        self._count = self._accumulator.N + self._accumulator.skipped
        self._open, self._wake, self._show = False, 0.0, 0.0
        self.tolerance = tolerance

    def _resume(self, saved: dict[str, Any], path: StrPath, given: bool) -> None:
        with damage_reported(path):
            loaded = MassAccumulator._restored(saved["accumulator"])
            if "monitor" in saved:
                self._history.restore(saved["monitor"]["history"])
                self._user_state = saved["monitor"]["user_state"]
        mine = self._accumulator
        if given:
            if mine.N or mine.skipped:
                raise CheckpointError(f"checkpoint {path} exists and the accumulator has draws too; pass an empty one.")
            fault = difference(loaded._tally.settings, mine._tally.settings)
            for name in ("draws", "keep_states"):
                if loaded.options[name] != mine.options[name]:
                    fault = fault or f"{name}={loaded.options[name]!r} and this run {name}={mine.options[name]!r}"
            if fault:
                raise CheckpointError(f"checkpoint {path} has {fault}. Use the same options, or another path.")
        vars(mine).update(vars(loaded))

    def __call__(
        self,
        states: Any,
        log_p: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
        chain: int | str | ArrayLike = 0,
        log_x: ArrayLike | None = None,
        log_r: ArrayLike | None = None,
        user_state: Any = None,
    ) -> None:
        """Add a batch, as ``MassAccumulator.update_many`` does.

        ``user_state`` is whatever the loop needs to go on from just after these draws, such as its position and
        its random generator's state. It is saved with them, and is ``monitor.user_state`` after a resume.
        """
        kept = self._user_state if user_state is None else plain_copy(user_state)
        accumulator = self._accumulator
        with uninterrupted():
            accumulator.update_many(states, log_p, counts=counts, chain=chain, log_x=log_x, log_r=log_r)
            self._user_state, self._count = kept, accumulator.N + accumulator.skipped
        self._tick()

    def update(self, state: Any, log_p: float | None = None, *, user_state: Any = None, **options: Any) -> None:
        """Add one draw, as ``MassAccumulator.update`` does; ``user_state`` is as for a batch."""
        if user_state is None:
            self._accumulator.update(state, log_p, **options)
        else:
            kept = plain_copy(user_state)
            with uninterrupted():
                self._accumulator.update(state, log_p, **options)
                self._user_state = kept
        self._count += 1
        if self._count >= self._due or time.monotonic() >= self._wake:
            self._tick()

    def flush(self) -> None:
        """Pass on any draws held back. It runs before every read and save; a subclass that buffers overrides it."""

    @property
    def accumulator(self) -> MassAccumulator:
        """The accumulator, with every draw so far in it."""
        self.flush()
        return self._accumulator

    @property
    def draws(self) -> int:
        """The number of draws taken in, skipped ones included. After a resume, that many were saved."""
        return self.accumulator.N + self._accumulator.skipped

    @property
    def due(self) -> int:
        """The value of ``draws`` at which the estimate is next refreshed and ``done`` decided."""
        return self._due

    @property
    def user_state(self) -> Any:
        """A copy of the last ``user_state`` that came with draws, or None."""
        return plain_copy(self._user_state)

    @property
    def tolerance(self) -> float | None:
        """The half-width at which the monitor is ``done``. It can be changed as the run goes on."""
        return self._tolerance

    @tolerance.setter
    def tolerance(self, tolerance: float | None) -> None:
        if tolerance is not None and not (isinstance(tolerance, Real) and tolerance > 0):
            raise InputError(f"tolerance is {quote(tolerance)}; give a positive error in log Z, such as 0.01.")
        self._tolerance, self._done = tolerance, False
        self._forecast: float | None = None
        self._due = self._next_check()
        self._judge(self.estimate())

    @property
    def done(self) -> bool:
        """Whether the tolerance was met at the last refresh."""
        return self._done

    @property
    def forecast(self) -> float | None:
        """Roughly the N at which the tolerance will be met; None without a tolerance or repeats."""
        return self._forecast

    @property
    def history(self) -> tuple[Estimate, ...]:
        """Up to 400 estimates from over the run, in order."""
        self.flush()
        return tuple(self._history.estimates)

    def estimate(self, method: str | None = None, **options: Any) -> Estimate:
        """Return the present estimate. With a tolerance its interval is the anytime one, unless told otherwise."""
        self.flush()
        return self._current(method, **options)

    def _current(self, method: str | None = None, **options: Any) -> Estimate:
        defaults: dict[str, Any] = {"level": self._level, "anytime": self._tolerance is not None}
        return self._accumulator.estimate(method or self._method, **defaults | options)

    def refresh(self) -> Estimate:
        """Refresh now: decide ``done``, extend the history, and update the line and the callback."""
        estimate = self.estimate()
        self._judge(estimate)
        self._publish(estimate)
        return estimate

    def _judge(self, estimate: Estimate) -> None:
        if self._tolerance is not None:
            half_width = (estimate.interval[1] - estimate.interval[0]) / 2
            self._done = estimate.reliable and half_width <= self._tolerance
            self._forecast = self._history.forecast(estimate, half_width, self._tolerance)

    def _publish(self, estimate: Estimate) -> None:
        self._history.add(estimate)
        if self._line is not None:
            self._line.show(estimate, self._forecast)
        if self._on_estimate is not None:
            self._on_estimate(estimate)

    def _next_check(self) -> int:
        # The checks depend on the count alone, so that a seeded run always stops at the same draw.
        per_doubling = 3 if self._tolerance is None else 12
        step = math.floor(per_doubling * math.log2(self._count + 1.5)) + 1
        return max(_FIRST_CHECK, self._count + 1, math.ceil(2 ** (step / per_doubling)))

    def _tick(self) -> None:
        started = time.monotonic()
        if not self._open:
            self._open = True
            self._line = LiveLine(self._accumulator.N) if self._progress else None
            if self._autosave:
                self._autosave.arm()
        watched = self._progress or self._on_estimate is not None
        checking = self._count >= self._due
        if checking or (watched and started >= self._show):
            estimate = self._current()
            if checking:
                self._due = self._next_check()
                self._judge(estimate)
            self._show = started + max(_SHOW_SECONDS, _SHOW_PATIENCE * (time.monotonic() - started))
            self._publish(estimate)
        if self._autosave and time.monotonic() >= self._autosave.due:
            self._autosave.due = math.inf  # saving flushes, and that may tick again
            self._autosave.save()
        self._wake = min(self._show if watched else math.inf, self._autosave.due if self._autosave else math.inf)

    def _snapshot(self) -> dict[str, Any]:
        accumulator = self.accumulator.__getstate__()
        return {
            "accumulator": accumulator,
            "monitor": {"history": self._history.dump(), "user_state": self._user_state},
        }

    def save(self) -> bool:
        """Save the checkpoint now, if there is one, and tell whether that worked. A failure is only a warning."""
        return self._autosave is not None and self._autosave.save()

    def close(self) -> None:
        """Refresh, save, end the live line and give back the signal handlers. More draws open it again."""
        try:
            self.flush()
            if self._open:
                self.refresh()
        finally:
            if self._open:
                self._open, self._wake = False, 0.0
                if self._line is not None:
                    self._line.close()
                    self._line = None
                if self._autosave:
                    try:
                        self._autosave.save()
                    finally:
                        self._autosave.disarm()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.estimate():brief}>"

    def _repr_html_(self) -> str:
        return self.estimate()._repr_html_()


def track(draws: Iterable[_Draw], monitor: Monitor | None = None) -> Iterator[_Draw]:
    """Yield a sampler's draws unchanged while a monitor takes them in, until they end or it is ``done``.

    Each draw is (state, log_p) or (state, log_p, chain); for a mixture, log_r stands in place of log_p. The
    default monitor only shows the live line. The monitor is closed when the loop ends.

    Examples
    --------
    >>> monitor = Monitor()
    >>> for state, log_p in track([("a", 0.0), ("b", -1.0), ("a", 0.0)], monitor):
    ...     pass
    >>> monitor.accumulator.count("a")
    2
    """
    monitor = Monitor(progress=True) if monitor is None else monitor
    mass = "log_p" if monitor.accumulator.options["log_weights"] is None else "log_r"
    with monitor:
        for draw in () if monitor.done else draws:
            if not isinstance(draw, tuple | list) or len(draw) not in (2, 3):
                raise InputError(f"track got {quote(draw)}; each draw must be (state, log_p) or (state, log_p, chain).")
            monitor.update(draw[0], chain=draw[2] if len(draw) == 3 else 0, **{mass: draw[1]})
            yield draw
            if monitor.done:
                return
