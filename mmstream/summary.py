"""A few kilobytes that stand for a shard of independent draws."""

import copy
from numbers import Integral
from typing import Any

import numpy as np

from mmstream._types import Ints
from mmstream.checks import (
    distinct,
    no_draws,
    one_state,
    replayed,
    runs_never_meet,
    shuffled,
)
from mmstream.errors import InputError, quote
from mmstream.estimators.analysis import Analysis
from mmstream.estimators.independent.count_fit import count_profile
from mmstream.estimators.independent.sample import LIVE_METHODS, Sample
from mmstream.estimators.intervals import Fit, finish, interval
from mmstream.inputs.batch import as_states
from mmstream.inputs.options import check_interval, one_of
from mmstream.inputs.settings import Settings
from mmstream.persistence import migrations
from mmstream.results import Estimate
from mmstream.tally.keys import mix, state_keys
from mmstream.tally.states import States


class Summary:
    """The mass spectrum of independent draws, without their states; made by ``MassAccumulator.summary``.

    Summaries add with ``+``. That is right only if **no state is in both**, as when draws are sharded by
    ``state_shard``; a summary cannot check this. To combine runs that share states, use ``merge``.

    Attributes
    ----------
    N, M
        The numbers of draws and of distinct states.
    """

    def __init__(self, analysis: Analysis) -> None:
        tally = analysis.tally
        self.N, self.M = tally.draws, tally.table.size
        self._spectrum = copy.deepcopy(tally.spectrum)
        self._repeat_log_p = tally.repeat_log_p
        self._settings = tally.settings
        self._findings = analysis.record.findings
        order = (*analysis.dependence, *shuffled.examine(analysis.orders)) if tally.draws else ()
        apart = runs_never_meet.examine(tally.meetings, analysis.fit("ipw"), None) if tally.meetings else ()
        self._sampling = distinct((*order, *apart, *replayed.CHECK.when(analysis.record.identity.replayed)))
        self._profile = count_profile(tally.table.log_masses, tally.table.counts)

    def __add__(self, other: "Summary") -> "Summary":
        if not isinstance(other, Summary):
            return NotImplemented
        total = copy.deepcopy(self)
        total.N, total.M = self.N + other.N, self.M + other.M
        total._spectrum.add_spectrum(other._spectrum)
        total._repeat_log_p += other._repeat_log_p
        total._findings = distinct(self._findings + other._findings)
        total._sampling = distinct(self._sampling + other._sampling)
        if self._settings.log_domain_size != other._settings.log_domain_size:
            total._settings = Settings.checked()
        stacked = np.vstack([self._profile, other._profile])
        bins, place = np.unique(stacked[:, 0], return_inverse=True)
        total._profile = np.column_stack([bins, *(np.bincount(place, column) for column in stacked.T[1:])])
        return total

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(migrations.summary(fields))

    def __repr__(self) -> str:
        return f"<Summary of {self.N:,} draws of {self.M:,} states>"

    def estimate(self, method: str = "auto", *, level: float = 0.95, inclusion: str = "fixed") -> Estimate:
        """Estimate log Z by ``"ipw"``, ``"rb-approx"`` or ``"rb-approx-count"``.

        ``"auto"`` is ``"ipw"``, or the sum itself once the whole domain has been seen. What was known of each shard's
        order still holds, so the summary of a chain is flagged.
        """
        one_of("method", method, ("auto", *LIVE_METHODS))
        check_interval(level, inclusion)
        if method == "auto" and self._settings.is_whole(self.M):
            fit = Fit.exact(self._spectrum.log_seen)
        else:
            fit = self._fit("ipw" if method == "auto" else method, inclusion)
        return finish(fit, self._findings + fit.findings, interval(fit, (1 - level) / 2), level, False, self.N, self.M)

    def _fit(self, method: str, inclusion: str) -> Fit:
        if self.N == 0:
            return Fit.unknown(method, (no_draws.CHECK(),))
        sample = Sample(self._spectrum.nodes(), self.N, self.M, self._repeat_log_p, self._profile)
        return sample.fit(method, inclusion).warned(*one_state.examine(self.M, self.N), *self._sampling)


def state_shard(states: States, shards: int) -> Ints:
    """Return a number below ``shards`` for each state: the same for equal states, in every process."""
    if not (isinstance(shards, Integral) and shards >= 1):
        raise InputError(f"shards is {quote(shards)}; give a whole number, 1 or more.")
    low, high = state_keys(as_states(states))
    return (mix(low ^ high) % np.uint64(shards)).astype(np.int64)
