"""Evaluate a model in double precision, whatever JAX is set to.

In single precision a log density of a million is known only to a tenth, and its constants are no better.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import jax.experimental
import numpy as np
from numpyro.primitives import Messenger


def precision(double: bool) -> Any:
    """Return a context that sets JAX's precision, for this thread only."""
    module: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return module.enable_x64(double)


@contextmanager
def _switched(double: bool) -> Iterator[None]:
    """Trace in this precision, and keep what is traced apart from the user's own work.

    While a cached trace holds a NumPy array, JAX reuses its conversion of that array even in the other precision, and
    then fails to compile. So the caches are emptied on the way in, and on the way out.
    """
    switches = double != jax.config.jax_enable_x64  # type: ignore[attr-defined, unused-ignore]
    if switches:
        jax.clear_caches()
    try:
        with precision(double):
            yield
    finally:
        if switches:
            jax.clear_caches()


def compiled(function: Callable[[Any], Any], double: bool) -> Callable[[Any], Any]:
    """Turn a function of one row into one of many, compiled at its first call. It takes and returns NumPy's doubles."""

    @cache
    def executable(width: int) -> Any:
        with _switched(double):
            return jax.jit(function).lower(np.zeros(width)).compile()

    def over_rows(rows: Any) -> Any:
        # One row at a time needs one compilation, and no more memory than the sampler did.
        rows = np.array(rows, np.float64 if double else np.float32)
        of_row = executable(rows.shape[1])
        with precision(double):
            return np.array([np.asarray(of_row(row)) for row in rows], np.float64)

    return over_rows


def widened(value: Any) -> Any:
    """Return an array with 64 bits. Integers need them too: JAX takes the log gamma of an int32 in single precision."""
    if isinstance(value, jax.Array | np.ndarray | np.generic) and isinstance(value.dtype, np.dtype):
        if value.dtype.kind == "f":
            return value.astype(np.float64)
        if value.dtype.kind == "i" or value.dtype in (np.uint8, np.uint16):  # a uint32 may be a random key
            return value.astype(np.int64)
    return value


class Widen(Messenger):  # type: ignore[misc, unused-ignore]
    """Widens the data and parameters of every site, which reaches those that the model does not take as arguments."""

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "sample":
            msg["fn"], msg["value"] = jax.tree.map(widened, msg["fn"]), widened(msg["value"])
