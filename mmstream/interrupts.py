"""Keep Ctrl-C and SIGTERM from landing half-way through a change."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM)

_held: dict[int, Any] | None = None
"""While a block runs, the handlers that it will put back."""


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def get_handler(number: int) -> Any:
    """Return a signal's handler, also while it is held back."""
    return _held[number] if _held and number in _held else signal.getsignal(number)


def set_handler(number: int, handler: Any) -> None:
    """Install a handler, from the main thread; inside a block it takes effect at the end."""
    if _held is None:
        signal.signal(number, handler)
    else:
        _held[number] = handler


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the Python handlers of Ctrl-C and SIGTERM until the block ends.

    A monitor that buffers draws uses it so that no checkpoint is saved between emptying the buffer and counting.
    """
    global _held
    if _held is not None or not on_main_thread():
        yield
        return
    caught: dict[int, FrameType | None] = {}
    handlers: dict[int, Any] = {n: handler for n in SIGNALS if callable(handler := signal.getsignal(n))}
    try:
        for number in handlers:
            signal.signal(number, caught.__setitem__)
        _held = handlers
        yield
    finally:
        _held = None
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, frame in caught.items():
            if callable(handlers[number]):
                handlers[number](number, frame)
            else:
                signal.raise_signal(number)
