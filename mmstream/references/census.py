"""The running statistics of an accumulator."""

import math
from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

from mmstream._types import Floats, Ints
from mmstream.references.panel import Panel


class Census(ABC):
    """The part of ``MassAccumulator`` that reads off what has been counted."""

    @abstractmethod
    def _settled(self) -> Panel:
        """Return the references, with the buffered draws in them."""

    @property
    def N(self) -> int:
        """The number of draws, without those that were skipped."""
        return self._settled().record.draws

    @property
    def M(self) -> int:
        """The number of distinct states, or of cells in a continuous space."""
        return self._settled().census.table.size

    @property
    def skipped(self) -> int:
        """The number of draws at log mass -inf."""
        return self._settled().record.skipped

    @property
    def log_V(self) -> float:
        """The log of the mass seen."""
        return self._settled().census.spectrum.log_seen

    @property
    def V(self) -> float:
        """The mass seen, Σ p. It overflows to inf where ``log_V`` does not."""
        return math.exp(self.log_V) if self.log_V < 709.78 else math.inf

    @property
    def X(self) -> float:
        """Σ x over the distinct states; 0 with no base measure."""
        return self._settled().census.measure.totals()[0]

    @property
    def U(self) -> float:
        """Σ x log p over the distinct states; 0 with no base measure."""
        return self._settled().census.measure.totals()[1]

    @property
    def T(self) -> float:
        """Σ x log x over the distinct states; 0 with no base measure."""
        return self._settled().census.measure.totals()[2]

    @property
    def log_masses(self) -> Floats:
        """A read-only copy of the distinct states' log masses, in first-seen order."""
        return _read_only(self._settled().census.table.log_masses)

    @property
    def counts(self) -> Ints:
        """A read-only copy of the distinct states' counts, in first-seen order."""
        return _read_only(self._settled().census.table.counts)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array = array.copy()
    array.flags.writeable = False
    return array
