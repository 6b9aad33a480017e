"""Keep Ctrl-C and SIGTERM from landing half-way through a change."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _Block:
    """The handler that stands in during a block. It keeps the real ones, and what is to follow the block."""

    def __init__(self) -> None:
        self.handlers: dict[int, Any] = {n: handler for n in SIGNALS if callable(handler := signal.getsignal(n))}
        self.caught: dict[int, FrameType | None] = {}
        self.later: list[Callable[[], object]] = []
        self.holding = True

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.holding:
            self.caught[number] = frame
        else:  # a signal can land while the handlers are being put back
            deliver(self.handlers[number], number, frame)

    def release(self) -> None:
        self.holding = False
        for number, handler in self.handlers.items():
            if signal.getsignal(number) is self:
                signal.signal(number, handler)


_block: _Block | None = None


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def deliver(handler: Any, number: int, frame: FrameType | None) -> None:
    """Do what a signal does under this handler."""
    if callable(handler):
        handler(number, frame)
    elif handler == signal.SIG_DFL:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def get_handler(number: int) -> Any:
    """Return a signal's handler, also while it is held back."""
    handler = signal.getsignal(number)
    return handler.handlers[number] if isinstance(handler, _Block) else handler


def set_handler(number: int, handler: Any) -> None:
    """Install a handler, from the main thread; inside a block it takes effect at the end."""
    if _block is not None:
        _block.handlers[number], handler = handler, _block
    signal.signal(number, handler)


def when_interruptible(action: Callable[[], object]) -> None:
    """Run a user's code now, or at the end of the present block, so that Ctrl-C can stop it."""
    if _block is not None and on_main_thread():
        _block.later.append(action)
    else:
        action()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the Python handlers of Ctrl-C and SIGTERM until the block ends.

    A monitor that buffers draws uses it so that no checkpoint is saved between emptying the buffer and counting.
    """
    global _block
    if _block is not None or not on_main_thread():
        yield
        return
    block = _Block()
    try:
        for number in block.handlers:
            signal.signal(number, block)
        _block = block
        yield
    finally:
        _block = None
        block.release()
        if block.caught:
            with ExitStack() as stack:  # each signal is delivered, whatever the one before raises
                for number, frame in reversed(block.caught.items()):
                    stack.callback(deliver, block.handlers[number], number, frame)
    for action in block.later:
        action()


def _release_in_child() -> None:
    """A worker forked inside a block never reaches its end, and would be deaf to both signals."""
    global _block
    block, _block = _block, None
    if block is not None:
        block.caught.clear()
        block.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_in_child)
