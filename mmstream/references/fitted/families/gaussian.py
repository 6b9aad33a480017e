"""Normal distributions: by moments, and by least squares on the known log p, which is exact for a normal p."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mmstream._types import Floats
from mmstream.references.fitted.frame import DegenerateError, Frame
from mmstream.references.fitted.lesson import Lesson
from mmstream.references.fitted.model import Model
from mmstream.references.fitted.quadratic import bowl, regress, rows_for


@dataclass(frozen=True, eq=False)
class Gaussian(Model):
    parts: tuple[Floats, Floats, Floats]

    @property
    def frame(self) -> Frame:
        return Frame(*self.parts)

    @property
    def width(self) -> int:
        return len(self.frame.centre)

    def _log_density(self, points: Floats) -> Floats:
        z = self.frame.whiten(points)
        return -(np.einsum("ij,ij->i", z, z) + self.width * math.log(2 * math.pi)) / 2 - self.frame.log_volume

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.frame.colour(rng.standard_normal((count, self.width)))


def candidates(lesson: Lesson) -> Iterator[Model]:
    frame = lesson.frame
    yield Gaussian(frame)
    d = len(frame.centre)
    rows = rows_for(len(lesson.log_p), d)
    z, log_p = frame.whiten(lesson.points[rows]), lesson.log_p[rows]
    weights = np.minimum(1, (2 * d + 8) / np.maximum(np.einsum("ij,ij->i", z, z), 1))
    form = regress(z, 2 * (np.median(log_p) - log_p), weights, np.eye(d + 1), 1.0 if lesson.effort else 0.2)
    with suppress(DegenerateError):
        yield Gaussian(bowl(form, frame)[0])
