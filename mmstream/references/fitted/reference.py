"""A normalised model of the draws, as a reference. It needs no repeats."""

import math
from dataclasses import replace
from typing import Any, Self

from mmstream.checks import (
    Findings,
    distinct,
    heavy_weights,
    maybe_continuous,
    one_start,
    only,
    poor_overlap,
    target_changed,
    warm_up,
    without,
    wrong_density,
)
from mmstream.estimators.intervals import Fit
from mmstream.inputs.batch import Batch
from mmstream.inputs.settings import Settings
from mmstream.references.fitted.bridge import with_stand_ins
from mmstream.references.fitted.crossing import Crossing, pooled
from mmstream.references.fitted.folds import Folds, Syllabus, UnfitError
from mmstream.references.fitted.points import PointSpace
from mmstream.references.fitted.rows.space import RowSpace
from mmstream.references.fitted.run import NEARLY_INDEPENDENT, Run
from mmstream.references.fitted.space import Space
from mmstream.references.fitted.walls import Wall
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

    The models are a function of the samples alone, so they are cached and never saved. If the draws are those of one
    mode, the models keep within its ``walls``.
    """

    NAME = "fitted"
    METHODS = ("fitted",)

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.walls: tuple[Wall, ...] = ()
        self._finished: list[Run] = []
        self.space: Space = (PointSpace if record.settings.continuous else RowSpace)(record)
        self._present = Run(self.space)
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
    def samples(self) -> list[Sample]:
        return [run.sample for run in self._runs]

    def add(self, batch: Batch) -> None:
        self._crossings, self._fits = {}, {}
        if not self.space.obstacle(()):
            self._present.add(batch)

    def hold(self, samples: list[Sample]) -> None:
        """Take the samples of another reference, in other coordinates, in place of draws. The models may last."""
        self._finished, self._crossings, self._fits = [Run(self.space) for _ in samples], {}, {}
        for run, sample in zip(self._finished, samples, strict=True):
            run.sample = sample

    @property
    def has_chains(self) -> bool:
        """Whether the samples hold rows of numbers, in the order drawn."""
        samples = self.samples
        return not self.space.obstacle(samples) and all(len(one) and getattr(one, "ordered", True) for one in samples)

    def crossing(self, quick: bool, balanced: bool = False) -> Crossing:
        """Return the kept draws under their models, or raise ``UnfitError``. A bridge wants them ``balanced``."""
        record, samples = self.record, self.samples
        if obstacle := record.emptiness or self.space.obstacle(samples):
            raise UnfitError(obstacle)
        if not any(map(len, samples)):
            raise UnfitError((warm_up.CHECK(),))
        syllabus = Syllabus.of(self.space, samples, quick)
        if quick not in self._folds or self._folds[quick][0] != syllabus:
            try:
                self._folds[quick] = syllabus, Folds.fitted(self.space, samples, syllabus)
            except UnfitError as unfit:
                self._folds[quick] = syllabus, UnfitError(unfit.findings)
        if isinstance(folds := self._folds[quick][1], UnfitError):
            raise UnfitError(folds.findings)
        if quick not in self._crossings:
            self._crossings[quick] = Crossing(self.space, samples, folds).walled(self.walls)
        if balanced and any(model.balanced is not model for model in folds.models):
            return Crossing(self.space, samples, folds).balanced().walled(self.walls)
        return self._crossings[quick]

    def fit(self, request: Request) -> Fit:
        if request.quick not in self._fits:
            try:
                self._fits[request.quick] = self._fit(self.crossing(request.quick), request.quick)
            except UnfitError as obstacle:
                return Fit.unknown("fitted", obstacle.findings)
        return self._fits[request.quick]

    def mismatch(self, request: Request) -> float:
        return super().mismatch(request) if self.space.vouched else math.inf

    def objections(self, request: Request) -> Findings:
        """Points in no order that no model of log p overlaps are likely an approximation's, as from a variational fit.

        The grid would take them on trust. A chain gets the benefit of the doubt, since it has called log p.
        """
        settings, samples = self.record.settings, self.samples
        if not settings.continuous or not poor_overlap.CHECK.among(self.fit(request).findings):
            return ()
        rows = samples[-1].rows
        chained = rows.rate < 1 or one_start.is_chain(rows.log_p[rows.chains == rows.chains[-1]])
        return wrong_density.CHECK.when(not chained, also="none")

    def review(self, fit: Fit) -> Fit:
        """Say why a promise did not help. Rows of whole numbers are not points of a continuous space."""
        if obstacle := self.space.obstacle(self.samples):
            return fit.warned(*obstacle) if self.space.vouched and fit.findings else fit
        return replace(fit, findings=without(fit.findings, maybe_continuous.CHECK))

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
        floor = self.space.floor(crossing) / effective
        fit = pooled(list(scores.values()), "fitted", floor, crossing.model_variance, crossing.missed(crossing.log_z))
        faults = crossing.faults(quick)
        heavy = heavy_weights.CHECK.among(faults)
        if heavy or fit.stderr**2 > _NEAR_THE_FLOOR * floor:
            other = with_stand_ins(self.crossing(quick, balanced=True), self.space.floor(crossing) / crossing.effective)
            if other is not None and heavy:
                fit, faults = other, self.space.faults(crossing, quick)
            elif other is not None and other.stderr < fit.stderr:
                fit = other.warned(*only(fit.findings, target_changed.CHECK))
        return replace(fit, findings=distinct(fit.findings + crossing.apart + faults))

    def absorb(self, other: Self) -> None:
        for run in other._runs:
            if not (self._finished and self._finished[-1].sample.absorb(run.sample)):
                self._finished.append(run.ended())
        self._folds, self._crossings, self._fits = {}, {}, {}
        capacity = min((sample.capacity for sample in self.samples), default=0)
        if sum(map(len, self.samples)) > capacity:
            rate = capacity / sum(sample.length for sample in self.samples)
            if self.space.vouched:
                self._keep_scores(rate)
            for sample in self.samples:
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
        *self._finished, self._present = (Run.restored(self.space, run) for run in (*data["finished"], data["present"]))
        widths = {sample.width for sample in self.samples if len(sample) and self.record.width}
        require(widths <= {self.record.width}, "the sample has another number of coordinates")
