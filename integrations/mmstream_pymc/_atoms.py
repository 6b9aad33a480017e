"""Find point masses in a model's continuous variables. An integral over those variables cannot count them.

A point mass shows in one of two places. The recipe for drawing the variable may round it, or choose a constant or a
discrete draw. Or the log density may test the variable for equality, and give that one value a mass of its own.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pymc.logprob.basic import conditional_logp
from pytensor.graph.replace import clone_replace

from mmstream import InputError
from mmstream_pymc._equalities import ROUNDING, Probe
from mmstream_pymc._graphs import ancestry, inputs, is_constant, is_float, kinds

_REMEDY = (
    "A point mass cannot be integrated together with a density. Sample a variable without one, and then multiply it by "
    "a discrete indicator, clip it or round it in a Deterministic."
)


def refuse_point_masses(model: Any) -> None:
    """Raise ``InputError`` if a continuous free variable can take a single value with a probability above zero."""
    continuous = [rv for rv in model.free_RVs if is_float(rv)]
    if not continuous:
        return
    for rv in continuous:
        others = set(model.basic_RVs) - {rv}
        if _is_lumpy(rv, given=others) or _is_switched_off(rv, others):
            raise InputError(
                f"{rv.name!r} is unobserved and continuous, but has point masses: it is rounded, or can be a constant "
                f"or a discrete draw. {_REMEDY}"
            )
    # Untransformed values, since a log transform puts a point mass at 0 out of reach without removing it.
    free = {rv: rv.type(rv.name) for rv in model.free_RVs}
    values = free | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    terms = conditional_logp(values, warn_rvs=False)
    probe = Probe(model, list(free.values()))
    for rv in continuous:
        if probe.singles_out(terms[free[rv]], own=free[rv]):
            raise InputError(
                f"{rv.name!r} is unobserved and continuous, but has point masses: its log density singles out a "
                f"value by a test of equality, as that of a censored variable does. {_REMEDY}"
            )
    for potential in model.potentials:
        given = {rv: value.astype(rv.dtype) for rv, value in values.items()}
        if probe.singles_out(clone_replace(potential, given, rebuild_strict=False)):
            raise InputError(
                f"the Potential {potential.name!r} makes point masses: it tests a continuous variable for equality, "
                f"and jumps where the test holds. {_REMEDY}"
            )


def _is_switched_off(output: Any, given: set[Any]) -> bool:
    """Tell whether the recipe of a draw multiplies it by an indicator, and so can make it exactly 0."""

    def parents(variable: Any) -> list[Any]:
        if variable in given or "RandomVariable" in kinds(variable):
            return []
        if "OpFromGraph" not in kinds(variable):
            return inputs(variable)
        op = variable.owner.op
        outer.update(zip(op.inner_inputs, inputs(variable), strict=False))
        return [op.inner_outputs[variable.index]]

    def is_indicator(variable: Any) -> bool:
        if variable in outer:
            return is_indicator(outer[variable])
        names = kinds(variable)
        if names & {"DimShuffle", "Cast"} or ("Sub" in names and is_constant(inputs(variable)[0], lambda c: c == 1)):
            return is_indicator(inputs(variable)[-1])
        return "BernoulliRV" in names

    outer: dict[Any, Any] = {}
    drawn: set[Any] = set()
    for variable in ancestry(output, parents):
        sources = parents(variable)
        if "Mul" in kinds(variable) and any(map(is_indicator, sources)) and not drawn.isdisjoint(sources):
            return True
        is_draw = "RandomVariable" in kinds(variable) and variable not in given and is_float(variable)
        if is_draw or not drawn.isdisjoint(sources):
            drawn.add(variable)
    return False


def _is_lumpy(output: Any, given: Iterable[Any] = (), smooth: Iterable[Any] = (), in_loop: bool = False) -> bool:
    """Tell whether a draw has point masses once the ``given`` variables are fixed; ``smooth`` ones have none."""
    lumpy = dict.fromkeys(given, True) | dict.fromkeys(smooth, False)
    for variable in ancestry(output, lambda variable: [] if variable in lumpy else inputs(variable)):
        if variable not in lumpy:
            lumpy[variable] = _makes_lumps(variable, [lumpy[parent] for parent in inputs(variable)], in_loop)
    return lumpy[output]


def _makes_lumps(variable: Any, parents: list[bool], in_loop: bool) -> bool:
    """Judge one step of a draw, knowing which of its inputs have point masses. A fixed number is one."""
    names = kinds(variable)
    if not names or not is_float(variable) or names & ROUNDING:
        return True
    op = variable.owner.op
    if "TruncatedRV" in names:  # its own recipe is a rejection loop or an inverse CDF, which hides the distribution
        base = getattr(op.base_rv_op, "inner_outputs", [])
        return any(_is_lumpy(output, in_loop=in_loop) for output in base if is_float(output))
    if "OpFromGraph" in names:
        smooth = [inner for inner, lumpy in zip(op.inner_inputs, parents, strict=False) if not lumpy]
        return _is_lumpy(op.inner_outputs[variable.index], smooth=smooth, in_loop=in_loop)
    if "Scan" in names:
        steps = op.get_oinp_iinp_iout_oout_mappings()["inner_out_from_outer_out"][variable.index]
        return all(parents) and any(_is_lumpy(op.inner_outputs[step], in_loop=True) for step in steps)
    if any(type(parent.type).__name__ == "RandomGeneratorType" for parent in inputs(variable)):
        return False
    if names & {"Switch", "IfElse", "Join", "MakeVector"}:
        choices = zip(inputs(variable), parents, strict=True)
        if "MakeVector" not in names and not (is_float(inputs(variable)[0]) and "Join" in names):
            next(choices)  # the condition, or the axis
        return any(lumpy and not is_constant(choice, np.isnan) for choice, lumpy in choices)
    # Elsewhere the log density tells whether a clip cuts anything off, but it cannot be probed inside a loop.
    if in_loop and "Clip" in names:
        return not all(is_constant(limit, np.isinf) for limit in inputs(variable)[1:]) or parents[0]
    return all(parents)
