"""An accumulator that remembers its sample sets, and what was wrong with them."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from mmstream import CheckpointError, Estimate, InputError, MassAccumulator, Mean, MergeError, Posterior, Summary

_MINIMA = (
    "No read lies one flip above another, as when a solver returns only ground states or local minima, so nothing "
    "shows that they are thermal. Pass bqm= to test them, or use a sampler that draws from the Boltzmann distribution."
)
_BELOW_FLOOR = (
    "The reads and their one-flip neighbours alone give log Z ≥ {:.6g}, which is above the estimate by more than its "
    "error: excited states are drawn too seldom. Check beta and the sampler, or draw more."
)

_Result = TypeVar("_Result", Estimate, Mean)


@dataclass(frozen=True)
class Provenance:
    """What is known of the sample sets that is not in their counts.

    Attributes
    ----------
    digests
        One for each sample set.
    faults
        Warnings that belong on every estimate.
    thermal
        Whether any reads show an excitation, or could be tested without one.
    log_floor
        A certain lower bound on log Z.
    """

    digests: frozenset[str] = frozenset()
    faults: tuple[str, ...] = ()
    thermal: bool = False
    log_floor: float = -math.inf

    def __or__(self, other: "Provenance") -> "Provenance":
        faults = tuple(dict.fromkeys(self.faults + other.faults))
        log_floor = max(self.log_floor, other.log_floor)
        return Provenance(self.digests | other.digests, faults, self.thermal or other.thermal, log_floor)


class SampleSetAccumulator(MassAccumulator):
    """A ``MassAccumulator`` whose results also carry the warnings about its sample sets."""

    _provenance = Provenance()

    def _faults(self) -> tuple[str, ...]:
        known = self._provenance
        if known.faults or self.N == 0:
            return known.faults
        plain = super().estimate(level=0.99)
        if plain.interval[1] < known.log_floor - 1e-9 * (1 + abs(known.log_floor)):
            return (_BELOW_FLOOR.format(known.log_floor),)
        # Where most of the mass is unseen, thermal reads too may all lie far apart.
        if not known.thermal and (plain.missing_fraction < 0.5 or np.ptp(self.log_masses) < 1e-4):
            return (_MINIMA,)
        return ()

    def _warned(self, result: _Result) -> _Result:
        faults = self._faults()
        return replace(result, reliable=False, warnings=faults + result.warnings) if faults else result

    def estimate(self, *arguments: Any, **options: Any) -> Estimate:
        return self._warned(super().estimate(*arguments, **options))

    def mean(self, *arguments: Any, **options: Any) -> Mean:
        return self._warned(super().mean(*arguments, **options))

    def posterior(self, *arguments: Any, **options: Any) -> Posterior:
        self._refuse_if_faulty("a posterior", InputError)
        return super().posterior(*arguments, **options)

    def summary(self) -> Summary:
        self._refuse_if_faulty("a summary", InputError)
        return super().summary()

    def save(self, path: str | os.PathLike[str]) -> None:
        self._refuse_if_faulty("a checkpoint", CheckpointError)
        super().save(path)

    def _refuse_if_faulty(self, product: str, kind: type[ValueError]) -> None:
        if faults := self._faults():
            raise kind(f"{product} of these reads would lose this warning: {faults[0]}")

    def merge(self, other: MassAccumulator) -> Self:
        merged = super().merge(other)
        theirs = other._provenance if isinstance(other, SampleSetAccumulator) else Provenance()
        if self._provenance.digests & theirs.digests:
            raise MergeError(
                "the same sample set was given twice, or two made with one seed. Its reads would look like repeats "
                "and lower Z. Add each sample set once, and give each its own seed."
            )
        merged._provenance = self._provenance | theirs
        return merged

    def __getstate__(self) -> dict[str, Any]:
        known = self._provenance
        floor = known.log_floor.hex()  # as text, since it may be infinite
        return super().__getstate__() | {"dimod": [sorted(known.digests), list(known.faults), known.thermal, floor]}

    def __setstate__(self, data: dict[str, Any]) -> None:
        super().__setstate__(data)
        digests, faults, thermal, floor = data.get("dimod", ((), (), False, "-inf"))
        self._provenance = Provenance(frozenset(digests), tuple(faults), thermal, float.fromhex(floor))
