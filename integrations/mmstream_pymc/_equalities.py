"""Tell the equality tests in a log density that make a point mass from those that only guard against 0/0.

Both are common, and they look alike in the graph. So the density is evaluated where the test holds, and just beside.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import clone_replace

from mmstream_pymc._graphs import ancestry, bare, inputs, is_constant, is_float, kinds

ROUNDING = {"Floor", "Ceil", "Trunc", "RoundHalfToEven", "RoundHalfAwayFromZero", "Sign", "IntDiv"}
_PLATEAUS = {"Clip", "Switch", "Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum"}

_STEPS = (1e-300, 1e-14, 1e-11, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4)
"""Relative distances at which to look for a limit: x**0.1 needs the smallest, and (1 - cos x) / x**2 a large one."""

_JUMP = 1e-3
"""A smaller change of the log density counts as none."""


class _Test(NamedTuple):
    """A comparison, whose ``outcome`` is ``when_equal`` if ``side`` equals ``other``."""

    outcome: Any
    when_equal: bool
    side: Any
    other: Any


class Probe:
    """Evaluates terms of a model's log density, as functions of ``values``: one for each free variable."""

    def __init__(self, model: Any, values: list[Any]) -> None:
        self._model, self._values = model, values

    def singles_out(self, term: Any, own: Any = None) -> bool:
        """Tell whether a term has a point mass in the value whose density it is, or without ``own``, in any."""
        tests = list(_tests(term, self._values, own))
        return any(self._is_point_mass(term, test, tests if own is not None else []) for test in tests)

    def _is_point_mass(self, term: Any, test: _Test, guards: list[_Test]) -> bool:
        """A mass can equal the density beside it by chance, so ``guards`` must also prove to be needed."""
        holds = test.outcome if test.when_equal else ~test.outcome
        failing = {g.outcome: (pt.zeros_like if g.when_equal else pt.ones_like)(g.outcome) for g in guards}
        unguarded = clone_replace(term, failing)
        side = test.side.type()
        copies = dict.fromkeys(_copies(test.side, [term, unguarded]), side)
        moved = self._compile(clone_replace([term, holds, unguarded], copies), [*self._values, side])
        unmoved = self._compile([holds, test.side, test.other], self._values)
        for point in self._points:
            with np.errstate(all="ignore"):
                held, start, others = unmoved(*point)
                if held.all():  # true of a whole region, as that a simplex sums to 1
                    continue
                for place in _places(start, others):
                    log_p, _, without_guards = moved(*point, place)
                    beside = [moved(*point, near) for near in _neighbours(place)]
                    gaps = [abs(log_p - near) for near, held, _ in beside if not held.all()]
                    if gaps:
                        jumps = ~(np.array(gaps) < _JUMP).any(axis=0)
                        needless = np.isfinite(without_guards) & bool(guards)
                        if (np.isfinite(log_p) & (jumps | needless)).any():
                            return True
        return False

    @cached_property
    def _points(self) -> list[list[NDArray[Any]]]:
        """Two points near the initial one, which itself often lies on the point mass."""
        model, rng = self._model, np.random.default_rng(0)
        sampled = [model.rvs_to_values[rv] for rv in model.free_RVs]
        untransform = self._compile(model.replace_rvs_by_values(model.free_RVs), sampled)
        start = model.initial_point(random_seed=0)

        def near(value: NDArray[Any], sign: int) -> NDArray[Any]:
            if value.dtype.kind != "f":
                return value
            shift = sign * rng.uniform(0.02, 0.05, value.shape) * np.maximum(1, abs(value))
            return np.asarray(value + shift, value.dtype)

        with np.errstate(all="ignore"):
            points = [untransform(*(near(start[value.name], sign) for value in sampled)) for sign in (1, -1)]
        return [[np.array(value) for value in point] for point in points]

    def _compile(self, outputs: list[Any], values: list[Any]) -> Any:
        options = {"on_unused_input": "ignore", "point_fn": False, "mode": "FAST_COMPILE"}
        return self._model.compile_fn(outputs, inputs=values, **options)


def _tests(term: Any, values: list[Any], own: Any) -> Iterator[_Test]:
    """Find the comparisons in a term that hold only at single values of a continuous variable."""
    varying = set(values)
    smooth = {value for value in values if is_float(value)} if own is None else {own}
    for variable in ancestry(term, _relevant_inputs):
        names, parents = kinds(variable), inputs(variable)
        if varying.isdisjoint(parents):
            continue
        varying.add(variable)
        if sides := _compared(variable):
            side, other = sides if sides[0] in smooth else sides[::-1]
            if side in smooth and not is_constant(other, np.isinf):
                yield _Test(variable, *_isolated("NEQ" not in names and not _is_outside(variable), side, other))
        elif is_float(variable) and not smooth.isdisjoint(parents) and not names & ROUNDING:
            # max(x, 0) and indicator * x are 0 over a whole region, so a Potential may well ask whether they are.
            gated = names & {"Mul", "Dot"} and any(parent in varying and parent not in smooth for parent in parents)
            if own is not None or not (gated or names & _PLATEAUS):
                smooth.add(variable)


def _relevant_inputs(variable: Any) -> list[Any]:
    """Leave out checks of parameters, and tests that only take a point away, like the one in PyMC's x**m."""
    names, parents = kinds(variable), inputs(variable)
    if "CheckAndRaise" in names:
        return parents[:1]
    if "Switch" in names and "EQ" in kinds(parents[0]):
        branch = bare(parents[1])
        results = inputs(branch)[1:] if "Switch" in kinds(branch) else [branch]
        if all(map(is_constant, results)) and any(is_constant(result, np.isneginf) for result in results):
            return parents[2:]
    return parents


def _compared(variable: Any) -> tuple[Any, Any] | None:
    """Return the two sides of a == b or a != b, or u and 0 where |u| meets a tolerance, as it does in isclose."""
    names, parents = kinds(variable), inputs(variable)
    if names & {"EQ", "NEQ"}:
        return parents[0], parents[1]
    if names & {"LT", "LE", "GT", "GE"}:
        for parent in parents:
            if "Abs" in kinds(bare(parent)):
                return parent, pt.constant(0.0)
    return None


def _is_outside(comparison: Any) -> bool:
    """Tell |u| > tolerance from |u| < tolerance."""
    names = kinds(comparison)
    return bool(names & ({"GT", "GE"} if "Abs" in kinds(bare(inputs(comparison)[0])) else {"LT", "LE"}))


def _isolated(when_equal: bool, side: Any, other: Any) -> tuple[bool, Any, Any]:
    """Turn |x - c| == 0 into x == c, so that moving the side moves every use of x."""
    side = bare(side)
    if "Abs" in kinds(side):
        side = bare(inputs(side)[0])
    if "Sub" in kinds(side):
        left, right = inputs(side)
        if is_float(left) and not is_constant(left):
            return when_equal, bare(left), right + other
        return when_equal, bare(right), left - other
    return when_equal, side, other


def _copies(variable: Any, outputs: list[Any]) -> list[Any]:
    """Find a variable wherever it is computed anew, as x[0] is each time that it is written."""
    if variable.owner is None:
        return [variable]
    alike = (v for output in outputs for v in ancestry(output) if v.owner and v.owner.op == variable.owner.op)
    return [copy for copy in alike if copy.type == variable.type and equal_computations([copy], [variable])]


def _places(start: NDArray[Any], others: NDArray[Any]) -> list[NDArray[Any]]:
    """Return values of one side of a test, with the shape of ``start``, at which it equals the other."""
    targets = [others.reshape(start.shape)] if others.size == start.size else np.unique(others)[:16]
    return [np.where(np.isfinite(at), at, start).astype(start.dtype) for at in targets if np.isfinite(at).any()]


def _neighbours(place: NDArray[Any]) -> list[NDArray[Any]]:
    scale = np.maximum(1, abs(place))
    return [np.asarray(place + sign * step * scale, place.dtype) for step in _STEPS for sign in (1, -1)]
