"""Checks of the kept draws themselves, made once a stage."""

import numpy as np

from mmstream.checks import Findings, flat_log_p, without
from mmstream.estimators import columns
from mmstream.inputs.points import bounded
from mmstream.inputs.settings import Settings
from mmstream.tally.sample import Sample, stage_of, start_of

_ROWS = 2048


class Vetting:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._key: object = None
        self._found: Findings = ()

    def findings(self, samples: list[Sample], method: str) -> Findings:
        """A bridge has called log p, and so knows that it is these points' own."""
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
        return without(self._found, flat_log_p.CHECK) if method == "bridge" else self._found
