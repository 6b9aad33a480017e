"""From a lesson to the one model that is used."""

import numpy as np

from mmstream.references.fitted.families import autoregressive, gaussian, mixture, student
from mmstream.references.fitted.fence import fenced
from mmstream.references.fitted.lesson import Family, Lesson
from mmstream.references.fitted.model import Model
from mmstream.references.fitted.strata import stratified

FAMILIES: list[Family] = [
    gaussian.candidates,
    student.candidates,
    mixture.candidates,
    autoregressive.candidates,
]
"""The cheap ones come first, since an exact fit ends the search."""


def best_model(lesson: Lesson, discrete: tuple[int, ...]) -> Model:
    """Return the best model on the lesson's held-out draws, fenced; or raise ``DegenerateError``."""
    return stratified(lesson, np.array(discrete), _continuous) if discrete else _continuous(lesson)


def _continuous(lesson: Lesson) -> Model:
    return fenced(lesson.best_of(FAMILIES), lesson)
