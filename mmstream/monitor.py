"""``Monitor``: takes a running sampler's draws, and keeps their estimate, its display and its checkpoint going."""

import math
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, Self

from numpy.typing import ArrayLike

from mmstream.accumulator import MassAccumulator
from mmstream.errors import CheckpointError, InputError, quote
from mmstream.inputs.log_prob import LogProb
from mmstream.inputs.user_state import plain_copy
from mmstream.monitoring.judge import Judge
from mmstream.monitoring.live_line import LiveLine
from mmstream.monitoring.rounds import checked_share
from mmstream.monitoring.schedule import Schedule
from mmstream.persistence import migrations
from mmstream.persistence.autosave import Autosave
from mmstream.persistence.checkpoint import StrPath, damage_reported
from mmstream.persistence.interrupts import uninterrupted, when_interruptible
from mmstream.persistence.resuming import resumed
from mmstream.priors.normalising import Normaliser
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
    log_prob, vectorize
        As in ``MassAccumulator.refine``. With them the estimate is the bridge's.
    extra_calls
        The most calls of ``log_prob``, as a share of the draws; by default 0.02. A fifth are made as the run goes on,
        and the rest by ``estimate`` or ``close``.
    log_prior
        As in ``MassAccumulator.normalise``, which is done at the first draws, and again if the prior changes.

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
        log_prob: Callable[[Any], Any] | None = None,
        vectorize: bool = False,
        extra_calls: float | None = None,
        log_prior: Callable[[Any], Any] | None = None,
    ) -> None:
        if accumulator is not None and not isinstance(accumulator, MassAccumulator):
            raise InputError(f"accumulator is {quote(accumulator)}; give a MassAccumulator, or leave it out.")
        self._accumulator = MassAccumulator() if accumulator is None else accumulator
        self.progress = progress
        share = checked_share(extra_calls, log_prob)
        function = None if log_prob is None else LogProb(log_prob, vectorize, progress=progress)
        self._user_state: Any = None
        self._user_state_at = 0
        self._lock = threading.RLock()
        self._autosave = None if checkpoint is None else Autosave(checkpoint, self._snapshot_to_save, self._lock)
        saved = self._autosave.read() if self._autosave else None
        self.resumed = self._on_trial = saved is not None
        if saved is not None and checkpoint is not None:
            self._accumulator = resumed(saved, checkpoint, accumulator)
        self._judge = Judge(self._accumulator, method, level, function, share)
        if log_prior is not None:
            self._judge.prior = Normaliser(log_prior, self._accumulator._settled(), vectorize, progress)
        self._count = self._accumulator.N + self._accumulator.skipped
        self._schedule = Schedule(self._judge, on_estimate, self._count)
        self._open, self._busy, self._cut_short, self._wake = False, False, False, 0.0
        if saved is not None and checkpoint is not None:
            with damage_reported(checkpoint):
                self._restore(saved.get("monitor"))
            with damage_reported(checkpoint, InputError):  # the first estimate tries all that was loaded
                self._schedule.aim(tolerance, self._count)
        else:
            self._schedule.aim(tolerance, self._count)
        if self._user_state is not None and self._user_state_at < self._count:
            message = (
                f"checkpoint {checkpoint} holds {self._count:,} draws, but its user_state came with draw "
                f"{self._user_state_at:,}. Going on from it counts the rest twice; pass user_state with every call."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _restore(self, saved: dict[str, Any] | None) -> None:
        if saved is not None:
            self._schedule.restore(saved)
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
            if self._count >= self._schedule.due or time.monotonic() >= self._wake:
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
        return self._schedule.due

    @property
    def user_state(self) -> Any:
        """A copy of the last ``user_state`` that came with draws, or None."""
        return plain_copy(self._user_state)

    @property
    def tolerance(self) -> float | None:
        """The half-width at which the monitor is ``done``. It can be changed as the run goes on."""
        return self._judge.tolerance

    @tolerance.setter
    def tolerance(self, tolerance: float | None) -> None:
        with self._lock:
            self.flush()
            self._schedule.aim(tolerance, self._count)

    @property
    def done(self) -> bool:
        """Whether the tolerance was met at the last refresh."""
        return self._judge.done

    @property
    def forecast(self) -> float | None:
        """Roughly the N at which the tolerance will be met; None without a tolerance or repeats."""
        return self._judge.forecast

    @property
    def history(self) -> tuple[Estimate, ...]:
        """Up to 400 estimates from over the run, in order."""
        with self._lock:
            self.flush()
            return tuple(self._schedule.history.estimates)

    def estimate(self, method: str | None = None, **options: Any) -> Estimate:
        """Return the present estimate. With a tolerance its interval is the anytime one, unless told otherwise."""
        with self._lock:
            self.flush()
            return self._judge.estimate(method, spend=True, **options)

    def refresh(self) -> Estimate:
        """Refresh now: decide ``done``, extend the history, and update the line and the callback."""
        with self._lock:
            estimate = self.estimate()
            self._judge.decide(estimate, quick=False)
            self._schedule.publish(estimate, self._count)
        return estimate

    def _tick(self) -> None:
        if not self._open:
            self._open = True
            self._schedule.line = LiveLine(self._accumulator.N) if self.progress else None
            if self._autosave:
                self._autosave.arm()
        if self._busy:
            return
        if self._judge.log_prob is None:
            self._keep_schedule()
        else:  # extra calls may take long
            self._judge.log_prob.progress = self.progress
            when_interruptible(self._keep_schedule)

    def _keep_schedule(self) -> None:
        show = self._schedule.keep(self._count)
        if self._autosave and time.monotonic() >= self._autosave.due:
            self._autosave.save()
        self._wake = min(show, self._autosave.due if self._autosave else math.inf)

    def _snapshot(self) -> dict[str, Any]:
        # The flush must not tick: that would run a callback, or another save, inside a signal handler.
        self._busy = True
        try:
            accumulator = self.accumulator.__getstate__()
        finally:
            self._busy = False
        own = {"user_state": self._user_state, "user_state_at": self._user_state_at}
        return {"accumulator": accumulator, "monitor": own | self._schedule.dump()}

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
            finished, self._cut_short = not self._cut_short, False
            try:
                self.flush()
                if self._open:
                    self._schedule.end(self._count, finished)
            finally:
                if self._open:
                    self._shut()

    def _shut(self) -> None:
        with uninterrupted():
            line, self._schedule.line = self._schedule.line, None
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
        self._cut_short = any(error)
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a plain monitor with no checkpoint, line or callback, which stay with the original."""
        with self._lock:
            own = self._snapshot()["monitor"]
            method = self._judge.method.replace("bridge", "auto")
            return _copied, (self._accumulator, own, self.tolerance, method, self._judge.level)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.estimate():brief}>"

    def _repr_html_(self) -> str:
        return self.estimate()._repr_html_()


def _copied(
    accumulator: MassAccumulator, own: dict[str, Any], tolerance: float | None, method: str, level: float
) -> Monitor:
    monitor = Monitor(accumulator, tolerance=tolerance, method=method, level=level)
    monitor._restore(migrations.monitor(own))
    return monitor
