"""Combine many lazy results in pairs."""

from collections.abc import Callable, Sequence
from typing import Any

from dask.delayed import delayed


def tree_reduced(combine: Callable[[Any, Any], Any], leaves: Sequence[Any], client: Any) -> Any:
    """Compute ``combine`` over a balanced tree of delayed leaves.

    The tree is fixed before anything runs, so a task that Dask runs again still enters the result once.
    """
    level = list(leaves)
    while len(level) > 1:
        pairs = [delayed(combine, pure=False)(*level[i : i + 2]) for i in range(0, len(level) - 1, 2)]
        level = pairs + level[2 * len(pairs) :]
    return level[0].compute(scheduler=client)
