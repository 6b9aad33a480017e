"""A normalised model of the draws, as a reference. It needs no repeats."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mmstream.checks import (
    distinct,
    heavy_weights,
    maybe_continuous,
    only,
    poor_overlap,
    target_changed,
    warm_up,
    without,
)
from mmstream.estimators.intervals import Fit
from mmstream.inputs.batch import Batch
from mmstream.inputs.log_prob import LogProb
from mmstream.inputs.settings import Settings
from mmstream.references.fitted.bridge import Bridged, bridge, with_stand_ins
from mmstream.references.fitted.crossing import Crossing, pooled
from mmstream.references.fitted.folds import Folds, Syllabus, UnfitError
from mmstream.references.fitted.points import PointSpace
from mmstream.references.fitted.rows.space import RowSpace
from mmstream.references.fitted.run import NEARLY_INDEPENDENT, Run
from mmstream.references.fitted.space import Space
from mmstream.references.protocol import Reference, Request
from mmstream.tally.record import Record
from mmstream.tally.sample import Sample
from mmstream.tally.saved import require

_STANDS_ALONE = 2000
"""Independent draws from which a merged run's own score can be trusted."""
_NEAR_THE_FLOOR = 1.3
"""A variance within this factor of the least that is ever reported is not worth a second estimate."""


class FittedReference(Reference):
    """Keeps a bounded sample of each run, and fits models to it when it is asked for an estimate.

    The models are a function of the samples alone, so they are cached and never saved.
    """

    NAME = "fitted"
    METHODS = ("fitted",)

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._finished: list[Run] = []
        self._space: Space = (PointSpace if record.settings.continuous else RowSpace)(record)
        self._present = Run(self._space)
        self._folds: dict[bool, tuple[Syllabus, Folds | UnfitError]] = {}
        self._crossings: dict[bool, Crossing] = {}
        self._fits: dict[bool, Fit] = {}

    @staticmethod
    def suits(settings: Settings) -> bool:
        return True

    @property
    def _runs(self) -> list[Run]:
        return [run for run in (*self._finished, self._present) if run.sample.length]

    @property
    def _samples(self) -> list[Sample]:
        return [run.sample for run in self._runs]

    def add(self, batch: Batch) -> None:
        self._crossings, self._fits = {}, {}
        if not self._space.obstacle(()):
            self._present.add(batch)

    def crossing(self, quick: bool) -> Crossing:
        """Return the kept draws under their models, or raise ``UnfitError``."""
        record, samples = self.record, self._samples
        if obstacle := record.emptiness or self._space.obstacle(samples):
            raise UnfitError(obstacle)
        if not any(map(len, samples)):
            raise UnfitError((warm_up.CHECK(),))
        syllabus = Syllabus.of(self._space, samples, quick)
        if quick not in self._folds or self._folds[quick][0] != syllabus:
            try:
                self._folds[quick] = syllabus, Folds.fitted(self._space, samples, syllabus)
            except UnfitError as unfit:
                self._folds[quick] = syllabus, UnfitError(unfit.findings)
        if isinstance(folds := self._folds[quick][1], UnfitError):
            raise UnfitError(folds.findings)
        if quick not in self._crossings:
            self._crossings[quick] = Crossing(self._space, samples, folds)
        return self._crossings[quick]

    def fit(self, request: Request) -> Fit:
        if request.quick not in self._fits:
            try:
                self._fits[request.quick] = self._fit(self.crossing(request.quick), request.quick)
            except UnfitError as obstacle:
                return Fit.unknown("fitted", obstacle.findings)
        return self._fits[request.quick]

    def mismatch(self, request: Request) -> float:
        return super().mismatch(request) if self._space.vouched else math.inf

    def review(self, fit: Fit) -> Fit:
        """Say why a promise did not help. Rows of whole numbers are not points of a continuous space."""
        if obstacle := self._space.obstacle(self._samples):
            return fit.warned(*obstacle) if self._space.vouched and fit.findings else fit
        return replace(fit, findings=without(fit.findings, maybe_continuous.CHECK))

    def bridge(self, log_prob: LogProb, calls: int, rng: np.random.Generator, quick: bool = False) -> Bridged:
        """Estimate log Z with at most this many calls. None is made while there is no model."""
        try:
            crossing = self.crossing(quick)
        except UnfitError as obstacle:
            return Bridged(Fit.unknown("bridge", obstacle.findings), math.inf)
        log_prob.given = self._space.given(self._samples, log_prob.vectorize)
        return bridge(crossing.balanced(), log_prob, calls, self.record.settings, rng)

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
        floor = self._space.floor(crossing) / effective
        fit = pooled(list(scores.values()), "fitted", floor, crossing.model_variance, crossing.missed(crossing.log_z))
        faults = crossing.faults(quick)
        heavy = heavy_weights.CHECK.among(faults)
        if heavy or fit.stderr**2 > _NEAR_THE_FLOOR * floor:
            other = with_stand_ins(crossing.balanced(), self._space.floor(crossing) / crossing.effective)
            if other is not None and heavy:
                fit, faults = other, self._space.faults(crossing, quick)
            elif other is not None and other.stderr < fit.stderr:
                fit = other.warned(*only(fit.findings, target_changed.CHECK))
        return replace(fit, findings=distinct(fit.findings + crossing.apart + faults))

    def absorb(self, other: Self) -> None:
        for run in other._runs:
            if not (self._finished and self._finished[-1].sample.absorb(run.sample)):
                self._finished.append(run.ended())
        self._folds, self._crossings, self._fits = {}, {}, {}
        capacity = min((sample.capacity for sample in self._samples), default=0)
        if sum(map(len, self._samples)) > capacity:
            rate = capacity / sum(sample.length for sample in self._samples)
            if self._space.vouched:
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
        *self._finished, self._present = (
            Run.restored(self._space, run) for run in (*data["finished"], data["present"])
        )
        widths = {sample.width for sample in self._samples if len(sample) and self.record.width}
        require(widths <= {self.record.width}, "the sample has another number of coordinates")
