"""When a monitor saves: on a schedule, on Ctrl-C and SIGTERM, and at exit."""

import atexit
import os
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from types import FrameType
from typing import Any

from mmstream.errors import CheckpointError, InputError, quote
from mmstream.persistence import checkpoint
from mmstream.persistence.interrupts import SIGNALS, deliver, get_handler, on_main_thread, set_handler, uninterrupted
from mmstream.persistence.paths import absolute

_PATIENCE = 60
"""Seconds of running for each second of saving."""


class Autosave:
    """Keeps one checkpoint file up to date with what ``snapshot`` returns.

    The snapshot shares its arrays with the live run, so ``lock`` is held until they are written.
    """

    def __init__(
        self, path: checkpoint.StrPath, snapshot: Callable[[], dict[str, Any]], lock: AbstractContextManager[Any]
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint is {quote(path)}; give the path of a file.")
        self.path = Path(absolute(path))
        if not (self.path.is_file() if self.path.exists() else self.path.parent.is_dir()):
            raise InputError(f"checkpoint {path} must be a file in a folder that exists.")
        self._snapshot, self._lock = snapshot, lock
        self._began = time.monotonic()
        self.due = self._began + 1.0
        self._known = checkpoint.fingerprint(self.path)
        self._process: int | None = None
        self._handlers: dict[int, _Handler] = {}

    def read(self) -> dict[str, Any] | None:
        """Return what the file holds, if there is one."""
        if self._known is None:
            return None
        tree = checkpoint.read(self.path)
        self._schedule(self._began)
        return tree

    def save(self) -> bool:
        """Save now. A failure is a warning, and leaves the last good file."""
        started = time.monotonic()
        try:
            if self._process not in (None, os.getpid()):  # a forked worker holds a stale copy
                return False
            with self._lock, uninterrupted():
                replaced = self._replaced()
                checkpoint.write(self.path, self._snapshot(), verify=replaced)
                self._known = checkpoint.fingerprint(self.path)
        except (OSError, MemoryError, CheckpointError) as error:
            cause = getattr(error, "strerror", None) or str(error).rstrip(".") or "out of memory"
            _warn(f"could not save checkpoint {self.path}: {cause}. Any earlier one is intact; the run goes on.")
            return False
        finally:
            self._schedule(started)
        if replaced:
            _warn(f"another run wrote checkpoint {self.path}, and this one has replaced it. Give each its own path.")
        return True

    def _schedule(self, started: float) -> None:
        now = time.monotonic()
        self.due = now + max(1.0, _PATIENCE * (now - started), min(60.0, (now - self._began) / 20))

    def _replaced(self) -> bool:
        return checkpoint.fingerprint(self.path) not in (None, self._known)

    def arm(self) -> None:
        """Save on signals and at exit from now on."""
        if self._process is not None:
            return
        self._process = os.getpid()
        _armed.add(self)
        if on_main_thread():
            for number in SIGNALS:
                if (previous := get_handler(number)) not in (signal.SIG_IGN, None):
                    self._handlers[number] = _Handler(self, previous)
                    set_handler(number, self._handlers[number])

    def disarm(self) -> None:
        """Stop that, and give back the handlers unless someone has installed others since."""
        if self._process == os.getpid():
            self._process = None
        _armed.discard(self)
        for number, handler in self._handlers.items():
            handler.owner = None
            if on_main_thread() and isinstance(current := get_handler(number), _Handler):
                while isinstance(current, _Handler) and current.owner is None:
                    current = current.previous
                set_handler(number, current)
        self._handlers = {}

    def last_chance(self) -> None:
        """Save, unless the file has passed to a later monitor, as when a notebook cell is run again."""
        try:
            if self._replaced():
                return
        except OSError:
            pass  # the save reports it
        try:
            self.save()
        except InputError as error:  # a buffered draw was refused; the others are in now
            self.save()
            _warn(str(error))


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)


class _Handler:
    """Saves, then does whatever the signal did before."""

    def __init__(self, owner: Autosave, previous: Any) -> None:
        self.owner: Autosave | None = owner
        self.previous = previous

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            if self.owner is not None:
                self.owner.last_chance()
        finally:
            deliver(self.previous, number, frame)


_armed: set[Autosave] = set()


@atexit.register
def _save_all() -> None:
    for autosave in list(_armed):
        autosave.last_chance()


def _disarm_in_child() -> None:
    """Let SIGTERM end a pool's worker at once, even inside compiled code."""
    for autosave in list(_armed):
        autosave.disarm()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disarm_in_child)
