"""When a monitor saves: on a schedule, on Ctrl-C and SIGTERM, and at exit."""

import atexit
import os
import signal
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from mmstream import checkpoint
from mmstream.errors import CheckpointError, InputError, quote
from mmstream.interrupts import SIGNALS, get_handler, on_main_thread, set_handler, uninterrupted

_PATIENCE = 60
"""Seconds of running for each second of saving."""


def plain_copy(value: Any) -> Any:
    """Copy a user's state into the form in which a checkpoint gives it back."""
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "biuf":
        return value.copy()
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [plain_copy(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) and not key.startswith("$") for key in value):
        return {key: plain_copy(item) for key, item in value.items()}
    raise InputError(
        f"user_state holds {quote(value)}, which a checkpoint cannot store. Use numbers, strings, None, numeric "
        "arrays, lists, and dicts whose keys are strings that do not begin with $."
    )


class Autosave:
    """Keeps one checkpoint file up to date with what ``snapshot`` returns."""

    def __init__(self, path: checkpoint.StrPath, snapshot: Callable[[], dict[str, Any]]) -> None:
        self.path = Path(os.path.abspath(path))
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise InputError(f"checkpoint {path} must be a file in a folder that exists.")
        self._snapshot = snapshot
        self._began = time.monotonic()
        self.due = self._began + 1.0
        self._version = self._file_version()
        self._process: int | None = None
        self._handlers: dict[int, _Handler] = {}

    def read(self) -> dict[str, Any] | None:
        """Return what the file holds, if there is one."""
        if self._version is None:
            return None
        tree = checkpoint.read(self.path)
        self._schedule(self._began)
        return tree

    def save(self) -> bool:
        """Save now. A failure is a warning, and leaves the last good file."""
        started = time.monotonic()
        try:
            with uninterrupted():
                checkpoint.write(self.path, self._snapshot())
                self._version = self._file_version()
        except (OSError, CheckpointError) as error:
            message = f"could not save checkpoint {self.path}: {error}. Any earlier one is intact; the run goes on."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            return False
        finally:
            self._schedule(started)
        return True

    def _schedule(self, started: float) -> None:
        now = time.monotonic()
        self.due = now + max(1.0, _PATIENCE * (now - started), min(60.0, (now - self._began) / 20))

    def _file_version(self) -> tuple[int, int, int] | None:
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns

    def arm(self) -> None:
        """Save on signals and at exit from now on."""
        if self._process is not None:
            return
        self._process = os.getpid()
        atexit.register(self.last_chance)
        if on_main_thread():
            for number in SIGNALS:
                if (previous := get_handler(number)) not in (signal.SIG_IGN, None):
                    self._handlers[number] = _Handler(self, previous)
                    set_handler(number, self._handlers[number])

    def disarm(self) -> None:
        """Stop that, and give back the handlers unless someone has installed others since."""
        self._process = None
        atexit.unregister(self.last_chance)
        for number, handler in self._handlers.items():
            handler.owner = None
            if on_main_thread():
                current = get_handler(number)
                while isinstance(current, _Handler) and current.owner is None:
                    current = current.previous
                if current is not None:
                    set_handler(number, current)
        self._handlers = {}

    def last_chance(self) -> None:
        # A forked worker holds a stale copy, and so does a monitor whose file another has since replaced.
        if self._process != os.getpid() or self._version != self._file_version():
            return
        try:
            self.save()
        except InputError as error:  # a buffered draw was refused; the others are in now
            self.save()
            warnings.warn(str(error), RuntimeWarning, stacklevel=1)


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
            if callable(self.previous):
                self.previous(number, frame)
            else:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)
