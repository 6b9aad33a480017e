"""A normalised model of the draws, as the reference of a continuous space."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mmstream.checks import (
    poor_overlap,
    too_many_dimensions,
    warm_up,
)
from mmstream.estimators.intervals import Fit
from mmstream.inputs.batch import Batch
from mmstream.inputs.log_prob import LogProb
from mmstream.inputs.settings import Settings
from mmstream.references.fitted.bridge import Bridged, bridge
from mmstream.references.fitted.crossing import Crossing, pooled
from mmstream.references.fitted.folds import Folds, Syllabus, UnfitError
from mmstream.references.fitted.run import NEARLY_INDEPENDENT, Run
from mmstream.references.protocol import Reference, Request
from mmstream.tally.record import Record
from mmstream.tally.sample import Sample, capacity
from mmstream.tally.saved import require

_UNSEEN, _UNSEEN_A_DIMENSION = 0.1, 0.02
"""Over the root of the independent draws: a part of h that is a little too full, which the checks would not show."""
_FEW, _BEYOND, _BEYOND_FENCED = 4.0, 1.1, 1.8
"""A part of h that is due only a few visits, and more for each dimension, can be empty unnoticed."""
_STANDS_ALONE = 2000
"""Independent draws from which a merged run's own score can be trusted."""


class FittedReference(Reference):
    """Keeps a bounded sample of each run, and fits models to it when it is asked for an estimate.

    The models are a function of the samples alone, so they are cached and never saved.
    """

    NAME = "fitted"
    METHODS = ("fitted",)

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._finished: list[Run] = []
        self._present = Run()
        self._folds: dict[bool, tuple[Syllabus, Folds | UnfitError]] = {}
        self._crossings: dict[bool, Crossing] = {}
        self._fits: dict[bool, Fit] = {}

    @staticmethod
    def suits(settings: Settings) -> bool:
        return settings.continuous

    @property
    def _runs(self) -> list[Run]:
        return [run for run in (*self._finished, self._present) if run.sample.length]

    @property
    def _samples(self) -> list[Sample]:
        return [run.sample for run in self._runs]

    def add(self, batch: Batch) -> None:
        self._crossings, self._fits = {}, {}
        if not too_many_dimensions.examine(self.record.width):
            self._present.add(batch, self.record.settings.discrete)

    def crossing(self, quick: bool) -> Crossing:
        """Return the kept draws under their models, or raise ``UnfitError``."""
        record, samples = self.record, self._samples
        if obstacle := record.emptiness or too_many_dimensions.examine(record.width):
            raise UnfitError(obstacle)
        if not any(map(len, samples)):
            raise UnfitError((warm_up.CHECK(),))
        syllabus = Syllabus.of(samples, record.width, quick)
        if quick not in self._folds or self._folds[quick][0] != syllabus:
            try:
                self._folds[quick] = syllabus, Folds.fitted(samples, syllabus, record.settings.discrete)
            except UnfitError as unfit:
                self._folds[quick] = syllabus, UnfitError(unfit.findings)
        if isinstance(folds := self._folds[quick][1], UnfitError):
            raise UnfitError(folds.findings)
        if quick not in self._crossings:
            self._crossings[quick] = Crossing(samples, folds)
        return self._crossings[quick]

    def fit(self, request: Request) -> Fit:
        if request.quick not in self._fits:
            try:
                self._fits[request.quick] = self._fit(self.crossing(request.quick), request.quick)
            except UnfitError as obstacle:
                return Fit.unknown("fitted", obstacle.findings)
        return self._fits[request.quick]

    def bridge(self, log_prob: LogProb, calls: int, rng: np.random.Generator, quick: bool = False) -> Bridged:
        """Estimate log Z with at most this many calls. None is made while there is no model."""
        try:
            crossing = self.crossing(quick)
        except UnfitError as obstacle:
            return Bridged(Fit.unknown("bridge", obstacle.findings), math.inf)
        return bridge(crossing, log_prob, calls, self.record.settings, rng)

    def _fit(self, crossing: Crossing, quick: bool) -> Fit:
        if not math.isfinite(crossing.log_z):
            return Fit.unknown("fitted", poor_overlap.examine(math.inf))
        scores, effective = crossing.harmonic(), 0.0
        for index, run in enumerate(self._runs):
            if (streamed := run.streamed()) is not None:
                scores[index] = streamed.warned(*(scores[index].faults if index in scores else ()))
                effective += streamed.effective_draws
            elif index in scores:
                effective += crossing.runs[index].effective
        model = max(crossing.folds.models, key=lambda model: model.cut)
        beyond = (_FEW + (_BEYOND_FENCED if model.cut else _BEYOND) * model.width) / crossing.worth.tails
        floor = (min(_UNSEEN, _UNSEEN_A_DIMENSION * model.width) ** 2 + beyond**2 * crossing.effective) / effective
        fit = pooled(list(scores.values()), "fitted", floor, crossing.model_variance, crossing.missed(crossing.log_z))
        return fit.warned(*crossing.apart, *crossing.faults(quick))

    def absorb(self, other: Self) -> None:
        self._finished += [run.ended() for run in other._runs]
        self._folds, self._crossings, self._fits = {}, {}, {}
        rate = capacity(self.record.width) / max(1, sum(sample.length for sample in self._samples))
        if sum(map(len, self._samples)) > capacity(self.record.width):
            self._keep_scores(rate)
            for sample in self._samples:
                sample.thin(rate)
        self._folds, self._crossings = {}, {}

    def _keep_scores(self, rate: float) -> None:
        """Score the runs that thinning to this rate would cost precision."""
        losing = [
            (index, run)
            for index, run in enumerate(self._runs)
            if run.result is None and run.worth() > max(_STANDS_ALONE, NEARLY_INDEPENDENT * rate * run.sample.length)
        ]
        try:
            crossing = self.crossing(quick=False) if losing else None
        except UnfitError:
            return
        if crossing is not None and math.isfinite(crossing.log_z):
            scores = crossing.harmonic()
            for index, run in losing:
                run.result = replace(scores[index], covariances=scores[index].covariances + crossing.model_variance)

    def dump(self) -> dict[str, Any]:
        return {"finished": [run.dump() for run in self._finished], "present": self._present.dump()}

    def restore(self, data: dict[str, Any]) -> None:
        self._finished, self._present = list(map(Run.restored, data["finished"])), Run.restored(data["present"])
        widths = {sample.rows.points.shape[1] for sample in self._samples if len(sample)}
        require(widths <= {self.record.width}, "the sample has another number of coordinates")
