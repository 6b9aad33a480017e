"""Checks of the kept draws themselves, made once a stage."""

import math

import numpy as np

from mmstream.checks import Findings, chains_disagree, dependent_coordinate, drift, flat_log_p, only, too_short, without
from mmstream.estimators import columns
from mmstream.estimators.intervals import Fit
from mmstream.inputs.points import bounded
from mmstream.inputs.settings import Settings
from mmstream.tally.sample import Sample, stage_of, start_of

_ROWS = 2048


class Vetting:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._key: object = None
        self._found: Findings = ()

    def findings(self, samples: list[Sample], fit: Fit) -> Findings:
        """Return what they show, less what the fit explains otherwise."""
        found = self._examined(samples)
        if fit.method == "bridge":  # it has called log p, and so knows that it is these points' own
            found = without(found, flat_log_p.CHECK)
        if math.isnan(fit.log_z) or only(fit.findings, too_short.CHECK, drift.CHECK, chains_disagree.CHECK):
            found = without(found, dependent_coordinate.CHECK)  # walkers that have not spread yet look the same
        return found

    def _examined(self, samples: list[Sample]) -> Findings:
        samples = [sample for sample in samples if len(sample)] if self._settings.continuous else []
        key = [(sample, start_of(stage_of(sample.length))) for sample in samples]
        if key != self._key:
            self._key, self._found = key, ()
            rate = 2 * _ROWS / max(1, sum(end for _, end in key))
            early = [(sample.rows.before(end).thinned(rate), end) for sample, end in key]
            if late := [rows.where(rows.times >= end / 2) for rows, end in early]:
                points, log_jacobian = bounded(np.vstack([rows.points for rows in late]), self._settings)
                log_p, inside = np.concatenate([rows.log_p for rows in late]), log_jacobian > -np.inf
                free = np.delete(np.arange(points.shape[1]), self._settings.discrete)
                self._found = columns.examine(points[inside], log_p[inside] - log_jacobian[inside], free)
        return self._found
