"""The fitted reference in a continuous space."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mmstream._types import Floats
from mmstream.checks import Findings, degenerate, leak, too_many_dimensions, warm_up, whole_coordinate, wrong_density
from mmstream.estimators.chains.settled import Settled
from mmstream.inputs.batch import Batch
from mmstream.references.fitted.choice import best_model
from mmstream.references.fitted.crossing import Crossing
from mmstream.references.fitted.folds import UnfitError
from mmstream.references.fitted.frame import DegenerateError
from mmstream.references.fitted.lesson import Lesson
from mmstream.references.fitted.model import Model
from mmstream.references.fitted.space import Space
from mmstream.tally.sample import Rows, Sample

_MOST_ROWS, _QUICK_ROWS = 100_000, 8000
_COMPARED_NUMBERS, _COMPARED_ROWS = 3 << 18, 1 << 15
_UNSEEN, _UNSEEN_A_DIMENSION = 0.1, 0.02
"""Over the root of the independent draws: a part of h that is a little too full, which the checks would not show."""
_FEW, _BEYOND, _BEYOND_FENCED = 4.0, 1.1, 1.8
"""A part of h that is due only a few visits, and more for each dimension, can be empty unnoticed."""


class PointSpace(Space):
    @property
    def vouched(self) -> bool:
        return True

    def sample(self) -> Sample:
        return Sample()

    def obstacle(self, samples: Sequence[Sample]) -> Findings:
        return too_many_dimensions.examine(self.record.width)

    def scores(self, sample: Sample, batch: Batch) -> bool:
        return True

    def log_h(self, model: Model, batch: Batch) -> Floats:
        return model.log_density(np.asarray(batch.states))

    def settled(self, rows: Rows) -> Settled:
        return Settled(rows, rows.points)

    def budget(self, width: int, draws: int, quick: bool) -> tuple[int, int]:
        best = min(500 + 25 * width, 1500, 100_000 // width, 100 + draws * width // 160)
        cheap = min(best // 2, draws // 500, max(100, draws // 2000))
        return (max(_QUICK_ROWS, 4 * width**2), cheap) if quick else (_MOST_ROWS, best)

    def model(self, lesson: Lesson) -> Model:
        points, discrete = lesson.all_points, self.record.settings.discrete
        few = np.delete(points[:: -(-len(points) // 4096)], discrete, axis=1)
        if obstacle := warm_up.examine(*points.shape) or whole_coordinate.examine(few):
            raise UnfitError(obstacle)
        try:
            return best_model(lesson, discrete)
        except (DegenerateError, np.linalg.LinAlgError):
            raise UnfitError((degenerate.CHECK(),)) from None

    def compared(self, width: int) -> int:
        return min(_COMPARED_ROWS, _COMPARED_NUMBERS // width)

    def view(self, model: Model) -> Callable[[Floats], Floats]:
        return np.asarray

    def faults(self, crossing: Crossing, quick: bool) -> Findings:
        samples = crossing.samples(24)
        likeness = crossing.likeness(crossing.weights, samples)
        wrong = wrong_density.examine(*crossing.shift(likeness, samples), "none")
        gap = min(likeness.gap(), likeness.slab())
        # Either fault shows as the other too. A region that is less than half filled speaks for an edge.
        found = (leak.examine(*gap) or wrong) if gap[1] < 0.5 else (wrong or leak.examine(*gap))
        return found if found or quick else leak.examine(*likeness.void())

    def floor(self, crossing: Crossing) -> float:
        model = max(crossing.folds.models, key=lambda model: model.cut)
        beyond = (_FEW + (_BEYOND_FENCED if model.cut else _BEYOND) * model.width) / crossing.worth.tails
        return min(_UNSEEN, _UNSEEN_A_DIMENSION * model.width) ** 2 + beyond**2 * crossing.effective

    def given(self, samples: Sequence[Sample], vectorize: bool) -> Callable[[Any], Any]:
        return np.copy
