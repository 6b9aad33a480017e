"""An accumulator that remembers its sample sets, and what was wrong with them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mmstream import MassAccumulator, MergeError

_MINIMA = (
    "No read lies one flip above another, as when a solver returns only ground states or local minima, so nothing "
    "shows that they are thermal. Pass bqm= to test them, or use a sampler that draws from the Boltzmann distribution."
)
_BELOW_FLOOR = (
    "The reads and their one-flip neighbours alone give log Z ≥ {:.6g}, which is above the estimate by more than its "
    "error: excited states are drawn too seldom. Check beta and the sampler, or draw more."
)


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
    """A ``MassAccumulator`` whose caveats are the warnings about its sample sets."""

    _provenance = Provenance()

    def _judge(self, provenance: Provenance) -> None:
        """Adopt a provenance, and set the caveats by it. Further reads may lift a doubt, but never a fault."""
        self._provenance = provenance
        lasting = [caveat for caveat in self.caveats if not caveat.startswith((_MINIMA, _BELOW_FLOOR[:40]))]
        self.caveats = [*lasting, *(provenance.faults or self._doubts())]

    def _doubts(self) -> tuple[str, ...]:
        known, plain = self._provenance, self.estimate(level=0.99)
        if self.N == 0:
            return ()
        if plain.interval[1] < known.log_floor - 1e-9 * (1 + abs(known.log_floor)):
            return (_BELOW_FLOOR.format(known.log_floor),)
        # Where most of the mass is unseen, thermal reads too may all lie far apart.
        if not known.thermal and (plain.missing_fraction < 0.5 or np.ptp(self.log_masses) < 1e-4):
            return (_MINIMA,)
        return ()

    def merge(self, other: MassAccumulator) -> Self:
        merged = super().merge(other)
        theirs = other._provenance if isinstance(other, SampleSetAccumulator) else Provenance()
        if self._provenance.digests & theirs.digests:
            raise MergeError(
                "the same sample set was given twice, or two made with one seed. Its reads would look like repeats "
                "and lower Z. Add each sample set once, and give each its own seed."
            )
        merged._judge(self._provenance | theirs)
        return merged

    def __getstate__(self) -> dict[str, Any]:
        known = self._provenance
        floor = known.log_floor.hex()  # as text, since it may be infinite
        return super().__getstate__() | {"dimod": [sorted(known.digests), list(known.faults), known.thermal, floor]}

    def __setstate__(self, data: dict[str, Any]) -> None:
        super().__setstate__(data)
        digests, faults, thermal, floor = data.get("dimod", ((), (), False, "-inf"))
        self._provenance = Provenance(frozenset(digests), tuple(faults), thermal, float.fromhex(floor))
