"""Read PyTensor graphs. Operations are told by name, since their modules move between releases."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def kinds(variable: Any) -> set[str]:
    """Name the classes of the operation that makes a variable; for an elementwise one, of its scalar operation."""
    if variable.owner is None:
        return set()
    op = variable.owner.op
    return {cls.__name__ for cls in type(op.scalar_op if type(op).__name__ == "Elemwise" else op).__mro__}


def inputs(variable: Any) -> list[Any]:
    return [] if variable.owner is None else variable.owner.inputs


def ancestry(output: Any, parents: Callable[[Any], Iterable[Any]] = inputs) -> list[Any]:
    """List a variable and all that it is computed from, each after its parents."""
    order, seen, waiting = [], set(), [(output, False)]
    while waiting:
        variable, ready = waiting.pop()
        if ready:
            order.append(variable)
        elif variable not in seen:
            seen.add(variable)
            waiting += [(variable, True), *((parent, False) for parent in parents(variable))]
    return order


def is_float(variable: Any) -> bool:
    return getattr(variable.type, "dtype", "").startswith("float")


def bare(variable: Any) -> Any:
    """Strip the operations that only broadcast a variable or widen its type."""
    while kinds(variable) & {"DimShuffle", "Alloc", "SpecifyShape", "Cast"} and is_float(inputs(variable)[0]):
        variable = inputs(variable)[0]
    return variable


def is_constant(variable: Any, test: Callable[[Any], Any] = np.isreal) -> bool:
    """Tell whether a variable is a constant whose elements all pass the test."""
    data = getattr(bare(variable), "data", None)
    return data is not None and bool(np.all(test(data)))
