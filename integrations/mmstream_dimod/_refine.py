"""Extra calls, with the problem's own energies."""

from typing import Any

import dimod

from mmstream import Estimate, InputError, MassAccumulator
from mmstream_dimod._reads import Array, rank, space_name


def refine(accumulator: MassAccumulator, bqm: Any, calls: int = 20_000, **options: Any) -> Estimate:
    """Return ``accumulator.refine`` with the energies of the problem that was sampled.

    Parameters
    ----------
    accumulator
        One from ``from_sampleset``, or loaded from its checkpoint.
    **options
        ``seed`` and ``level``.
    """
    if not isinstance(bqm, dimod.BinaryQuadraticModel):
        raise InputError(f"bqm is a {type(bqm).__name__}; give the dimod.BinaryQuadraticModel that was sampled.")
    variables = sorted(bqm.variables, key=rank)
    name = space_name(variables, binary=True)
    target = accumulator.options["target"] if isinstance(accumulator, MassAccumulator) else None
    if not (target and target.startswith(name)):
        raise InputError("accumulator does not hold reads of this bqm's variables; give one from from_sampleset.")
    beta, spins = float(target.removeprefix(name)), bqm.vartype is dimod.SPIN

    def log_prob(rows: Array) -> Any:
        return -beta * bqm.energies((2 * rows - 1 if spins else rows, variables))

    return accumulator.refine(log_prob, calls, vectorize=True, **options)
