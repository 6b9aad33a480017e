"""The fitted reference for rows of whole numbers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mmstream._types import Floats
from mmstream.checks import Findings, no_promise, not_rows, too_many_columns, wrong_density
from mmstream.estimators.chains.settled import Settled
from mmstream.inputs.batch import Batch
from mmstream.references.fitted.crossing import Crossing
from mmstream.references.fitted.lesson import Lesson
from mmstream.references.fitted.model import Model
from mmstream.references.fitted.rows.choice import best_model
from mmstream.references.fitted.rows.coding import Whole
from mmstream.references.fitted.rows.links import main_axes
from mmstream.references.fitted.rows.promise import Promise
from mmstream.references.fitted.space import Space
from mmstream.tally.row_sample import RowSample, whole_rows
from mmstream.tally.sample import Rows

_MOST_ROWS, _QUICK_ROWS, _MOST_STEPS = 1 << 16, 8000, 1200
_COMPARED_NUMBERS, _COMPARED_ROWS, _LEAST_COMPARED = 1 << 23, 1 << 15, 1 << 12
_AXES, _RANDOM_AXES, _AXIS_ROWS = 3, 8, 1024
_UNSEEN, _FEW = 0.4, 3.0
"""A leak that the checks would not show: over the root of the independent draws, and over their number."""
_TYPES = {"b": bool, "f": np.float64}


class RowSpace(Space):
    @property
    def vouched(self) -> bool:
        return self.record.settings.full_support

    def sample(self) -> RowSample:
        return RowSample(self.record.settings.draws == "independent")

    def obstacle(self, samples: Sequence[RowSample]) -> Findings:
        shapes = {tuple(sample.shape) for sample in samples}
        widest = max((sample.width for sample in samples), default=0)
        return not_rows.CHECK.when(() in shapes or len(shapes) > 1) or too_many_columns.examine(widest)

    def scores(self, sample: RowSample, batch: Batch) -> bool:
        return self.vouched and sample.usable and sample.keeps_order(batch)

    def log_h(self, model: Model, batch: Batch) -> Floats:
        rows = whole_rows(batch.states)
        if rows is None or rows[0].size != model.width:  # such states lie outside the model
            if len(batch) == 1:
                return np.array([-np.inf])
            return np.concatenate([self.log_h(model, batch.subset(np.array([row]))) for row in range(len(batch))])
        return model.log_density(rows.reshape(len(rows), -1))

    def settled(self, rows: Rows) -> Settled:
        return Settled(rows, _projected(_axes(rows.points[:: 1 + len(rows.points) // _AXIS_ROWS]), rows.points))

    def budget(self, width: int, draws: int, quick: bool) -> tuple[int, int]:
        return (max(_QUICK_ROWS, 12 * width), 0) if quick else (_MOST_ROWS, _MOST_STEPS)

    def model(self, lesson: Lesson) -> Model:
        return best_model(lesson)

    def compared(self, width: int) -> int:
        return min(_COMPARED_ROWS, max(_LEAST_COMPARED, _COMPARED_NUMBERS // width))

    def view(self, model: Model) -> Callable[[Floats], Floats]:
        """The axes come from samples of their own, so that they favour neither side of a comparison."""
        return partial(_projected, _axes(model.draw(_AXIS_ROWS // 2, np.random.default_rng(0))))

    def faults(self, crossing: Crossing, quick: bool) -> Findings:
        samples = crossing.samples(4)
        promise = Promise(crossing, samples)
        found = promise.broken()
        if not found:
            shift = crossing.shift(crossing.likeness(crossing.weights, samples), samples)
            found = wrong_density.examine(*shift, "rows") or wrong_density.examine(*promise.drift(), "rows")
        return found + no_promise.CHECK.when(not (found or self.vouched))

    def floor(self, crossing: Crossing) -> float:
        return _UNSEEN**2 * max(model.guessed for model in crossing.folds.models) + _FEW**2 / crossing.effective

    def given(self, samples: Sequence[RowSample], vectorize: bool) -> Callable[[Any], Any]:
        """Integers are widened, so that the user's sums of them cannot overflow."""
        shape, kind = samples[0].shape, samples[0].kind
        if kind == "t" and not vectorize:
            return lambda rows: list(map(tuple, rows.tolist()))
        return lambda rows: rows.reshape(len(rows), *shape).astype(_TYPES.get(kind, np.int64))


def _axes(rows: Whole) -> Floats:
    """Return the directions in which a chain is watched: the sum, the main axes of these rows, and some at random."""
    width, centred = rows.shape[1], (rows - rows.mean(axis=0)).astype(np.float32)
    random = np.random.default_rng(width).standard_normal((min(_RANDOM_AXES, max(0, width - 1 - _AXES)), width))
    axes = [np.ones((1, width)), main_axes(centred.T, min(_AXES, width - 1)), random]
    return np.vstack(axes).T.astype(np.float32)


def _projected(axes: Floats, rows: Whole) -> Floats:
    step = max(1, (1 << 17) // rows.shape[1])
    parts = [rows[start : start + step].astype(np.float32) @ axes for start in range(0, len(rows), step)]
    # Rounding would tell equal rows apart by their place in a product.
    return np.vstack([np.empty((0, axes.shape[1])), *parts]).round(2)
