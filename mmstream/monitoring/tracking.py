"""``track``: a monitor wrapped round a sampler's loop."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from mmstream.errors import InputError, quote
from mmstream.monitor import Monitor

_Draw = TypeVar("_Draw", bound=tuple[Any, ...])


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
    if not isinstance(monitor, Monitor):
        raise InputError(f"track got {quote(monitor)} as its monitor; give a Monitor, such as Monitor(accumulator).")
    mass = "log_p" if monitor.accumulator.options["log_weights"] is None else "log_r"
    with monitor:
        for draw in () if monitor.done else draws:
            if not isinstance(draw, tuple | list) or len(draw) not in (2, 3):
                raise InputError(f"track got {quote(draw)}; each draw must be (state, log_p) or (state, log_p, chain).")
            monitor.update(draw[0], chain=draw[2] if len(draw) == 3 else 0, **{mass: draw[1]})
            yield draw
            if monitor.done:
                return
