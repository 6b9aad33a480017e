"""``Monitor``: the schedule on which a running sampler's estimate is refreshed, shown and saved."""

import math
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Self

from numpy.typing import ArrayLike

from mmstream.accumulator import MassAccumulator
from mmstream.errors import CheckpointError, InputError, quote
from mmstream.inputs.user_state import plain_copy
from mmstream.monitoring.history import History
from mmstream.monitoring.live_line import LiveLine
from mmstream.monitoring.pacing import next_check, next_showing
from mmstream.persistence.autosave import Autosave
from mmstream.persistence.checkpoint import StrPath, damage_reported
from mmstream.persistence.interrupts import uninterrupted, when_interruptible
from mmstream.persistence.resuming import resumed
from mmstream.references.protocol import Request
from mmstream.results import Estimate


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
    progress : bool
        As above. A change takes effect when the monitor next opens.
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
        self.progress, self._on_estimate = progress, on_estimate
        self._method, self._level = method, level
        self._history = History()
        self._user_state: Any = None
        self._user_state_at = 0
        self._line: LiveLine | None = None
        self._lock = threading.RLock()
        self._autosave = None if checkpoint is None else Autosave(checkpoint, self._snapshot_to_save, self._lock)
        saved = self._autosave.read() if self._autosave else None
        self.resumed = self._on_trial = saved is not None
        if saved is not None and checkpoint is not None:
            self._accumulator = resumed(saved, checkpoint, accumulator)
            with damage_reported(checkpoint):
                self._restore(saved.get("monitor"))
        self._count = self._published = self._accumulator.N + self._accumulator.skipped
        self._open, self._busy, self._wake, self._show = False, False, 0.0, 0.0
        self._aim(tolerance)
        if self._user_state is not None and self._user_state_at < self._count:
            message = (
                f"checkpoint {checkpoint} holds {self._count:,} draws, but its user_state came with draw "
                f"{self._user_state_at:,}. Going on from it counts the rest twice; pass user_state with every call."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _restore(self, saved: dict[str, Any] | None) -> None:
        if saved is not None:
            self._history.restore(saved["history"])
            self._user_state, self._user_state_at = plain_copy(saved["user_state"]), int(saved["user_state_at"])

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
        kept, accumulator = plain_copy(user_state), self._accumulator
        with self._lock:
            with uninterrupted():
                accumulator.update_many(states, log_p, counts=counts, chain=chain, log_x=log_x, log_r=log_r)
                self._count = accumulator.N + accumulator.skipped
                if kept is not None:
                    self._user_state, self._user_state_at = kept, self._count
            self._tick()

    def update(self, state: Any, log_p: float | None = None, *, user_state: Any = None, **options: Any) -> None:
        """Add one draw, as ``MassAccumulator.update`` does; ``user_state`` is as for a batch."""
        with self._lock:
            if user_state is None:
                self._accumulator.update(state, log_p, **options)
            else:
                kept = plain_copy(user_state)
                with uninterrupted():
                    self._accumulator.update(state, log_p, **options)
                    self._user_state, self._user_state_at = kept, self._count + 1
            self._count += 1
            if self._count >= self._due or time.monotonic() >= self._wake:
                self._tick()

    def flush(self) -> None:
        """Pass on any draws held back. It runs before every read and save; a subclass that buffers overrides it."""

    @property
    def accumulator(self) -> MassAccumulator:
        """The accumulator, with every draw so far in it."""
        with self._lock:
            self.flush()
        return self._accumulator

    @property
    def draws(self) -> int:
        """The number of draws taken in, skipped ones included. After a resume, that many were saved."""
        with self._lock:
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
        with self._lock:
            self.flush()
            self._aim(tolerance)

    def _aim(self, tolerance: float | None) -> None:
        if tolerance is not None and (
            tolerance is True or not (isinstance(tolerance, Real) and 0 < tolerance < math.inf)
        ):
            raise InputError(f"tolerance is {quote(tolerance)}; give a positive error in log Z, such as 0.01.")
        self._tolerance, self._done = tolerance, False
        self._forecast: float | None = None
        self._due = next_check(self._count, tolerance is not None)
        self._judge(self._current())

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
        with self._lock:
            self.flush()
            return tuple(self._history.estimates)

    def estimate(self, method: str | None = None, **options: Any) -> Estimate:
        """Return the present estimate. With a tolerance its interval is the anytime one, unless told otherwise."""
        with self._lock:
            self.flush()
            return self._current(method, **options)

    def _current(self, method: str | None = None, **options: Any) -> Estimate:
        defaults: dict[str, Any] = {"level": self._level, "anytime": self._tolerance is not None}
        return self._accumulator.estimate(method or self._method, **defaults | options)

    def refresh(self) -> Estimate:
        """Refresh now: decide ``done``, extend the history, and update the line and the callback."""
        with self._lock:
            estimate = self.estimate()
            self._judge(estimate)
            self._publish(estimate)
        return estimate

    def _judge(self, estimate: Estimate) -> None:
        if self._tolerance is not None:
            half_width = (estimate.interval[1] - estimate.interval[0]) / 2
            self._done = bool(estimate.reliable and half_width <= self._tolerance)
            self._forecast = self._accumulator._settled().forecast(Request(self._method), estimate, self._tolerance)

    def _publish(self, estimate: Estimate) -> None:
        self._published = self._count
        self._history.add(estimate)
        if self._line is not None:
            self._line.show(estimate, None if self._done else self._forecast)
        if self._on_estimate is not None:
            when_interruptible(partial(self._on_estimate, estimate))

    def _tick(self) -> None:
        started = time.monotonic()
        if not self._open:
            self._open = True
            self._line = LiveLine(self._accumulator.N) if self.progress else None
            if self._autosave:
                self._autosave.arm()
        if self._busy:
            return
        watched = self._line is not None or self._on_estimate is not None
        checking = self._count >= self._due
        if checking or (watched and started >= self._show and self._count != self._published):
            estimate = self._current()
            if checking:
                self._due = next_check(self._count, self._tolerance is not None)
                self._judge(estimate)
            self._show = next_showing(started, time.monotonic())
            self._publish(estimate)
        if self._autosave and time.monotonic() >= self._autosave.due:
            self._autosave.save()
        self._wake = min(self._show if watched else math.inf, self._autosave.due if self._autosave else math.inf)

    def _snapshot(self) -> dict[str, Any]:
        # The flush must not tick: that would run a callback, or another save, inside a signal handler.
        self._busy = True
        try:
            accumulator = self.accumulator.__getstate__()
        finally:
            self._busy = False
        own = {"history": self._history.dump(), "user_state": self._user_state, "user_state_at": self._user_state_at}
        return {"accumulator": accumulator, "monitor": own}

    def _snapshot_to_save(self) -> dict[str, Any]:
        """A resume that conflicts with the file is probably of another target, so its other draws are wrong too."""
        snapshot = self._snapshot()
        if self._on_trial and self._accumulator._panel.record.conflicted:
            raise CheckpointError("this run gives its states other masses; for another target, use another path")
        self._on_trial = False
        return snapshot

    def save(self) -> bool:
        """Save the checkpoint now, if there is one, and tell whether that worked. A failure is only a warning."""
        return self._autosave is not None and self._autosave.save()

    def close(self) -> None:
        """Refresh, save, end the live line and give back the signal handlers. More draws open it again."""
        with self._lock:
            try:
                self.flush()
                if self._open:
                    self._judge(estimate := self._current())
                    if self._count != self._published:
                        self._publish(estimate)
            finally:
                if self._open:
                    self._shut()

    def _shut(self) -> None:
        with uninterrupted():
            line, self._line = self._line, None
            try:
                if line is not None:
                    line.close()
                self.save()
            finally:
                self._open, self._wake = False, 0.0
                if self._autosave:
                    self._autosave.disarm()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a plain monitor with no checkpoint, line or callback, which stay with the original."""
        with self._lock:
            own = self._snapshot()["monitor"]
            return _copied, (self._accumulator, own, self._tolerance, self._method, self._level)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.estimate():brief}>"

    def _repr_html_(self) -> str:
        return self.estimate()._repr_html_()


def _copied(
    accumulator: MassAccumulator, own: dict[str, Any], tolerance: float | None, method: str, level: float
) -> Monitor:
    monitor = Monitor(accumulator, tolerance=tolerance, method=method, level=level)
    monitor._restore(own)
    return monitor
