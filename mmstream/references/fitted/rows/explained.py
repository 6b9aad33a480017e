"""A model that carries a stand-in for log p."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmstream._types import Floats, Ints
from mmstream.references.fitted.model import Model
from mmstream.references.fitted.rows.cascade import RowModel
from mmstream.references.fitted.rows.coding import Coding, Whole
from mmstream.references.fitted.rows.couplings import Couplings


@dataclass(frozen=True, eq=False)
class Explained(RowModel):
    """A model, and couplings that matched log p: a weight for each pair of ``ends``, which for a field are one bit."""

    model: Model
    coding: Coding
    ends: Ints
    weights: Floats

    @classmethod
    def of(cls, model: Model, coding: Coding, couplings: Couplings) -> "Explained":
        weights = np.triu(couplings.pairs, 1) + np.diag(couplings.fields)
        return cls(model, coding, np.argwhere(weights), weights[weights != 0])

    @property
    def width(self) -> int:
        return self.model.width

    @property
    def stand_in(self) -> Callable[[Whole], Floats]:
        return self._log_p

    def _log_p(self, rows: Whole) -> Floats:
        bits, log_p = Coding(*self.coding).encoded(rows)[0], np.zeros(len(rows))
        for start in range(0, len(self.ends), 16):
            first, second = self.ends[start : start + 16].T
            log_p += self.weights[start : start + 16].astype("f4") @ (bits[first] & bits[second]).astype("f4")
        return log_p

    def _log_density(self, points: Whole) -> Floats:
        return self.model.log_density(points)

    def _draw(self, count: int, rng: np.random.Generator) -> Whole:
        return self.model.draw(count, rng)
