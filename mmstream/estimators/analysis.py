"""One look at the states seen: picks the estimator that suits their draws, and gathers the checks."""

import math
from functools import cached_property

import numpy as np

from mmstream._types import Floats
from mmstream.checks import (
    Findings,
    correlated,
    declared_markov,
    one_state,
    runs_never_meet,
    shuffled,
    undecided,
    uneven_visits,
    unordered,
    wrong_temperature,
)
from mmstream.estimators.chains import recapture
from mmstream.estimators.chains.pooling import Pooled, pool
from mmstream.estimators.independent import good_turing, order
from mmstream.estimators.independent.count_fit import count_profile
from mmstream.estimators.independent.inclusion import Root
from mmstream.estimators.independent.rao_blackwell import solve_rao_blackwell
from mmstream.estimators.independent.sample import LIVE_METHODS, Sample
from mmstream.estimators.intervals import Fit
from mmstream.inputs.settings import is_whole
from mmstream.tally.record import Record
from mmstream.tally.runs import FinishedRun, Order, Scored
from mmstream.tally.spectrum import Nodes
from mmstream.tally.state_tally import StateTally

INDEPENDENT_METHODS = (
    *(*LIVE_METHODS, "rb-exact", "rb-exact-count"),
    *("good-turing", "good-toulmin", "good-turing-rb", "good-toulmin-rb"),
)


class Analysis:
    """Everything estimated from a tally, each part computed at most once. It is stale after the next draw."""

    def __init__(self, record: Record, tally: StateTally, roots: dict[str, Root]) -> None:
        """``roots`` are warm starts."""
        self.record, self.tally = record, tally
        self.log_seen = tally.spectrum.log_seen
        self._roots = roots

    @cached_property
    def sample(self) -> Sample:
        tally, table = self.tally, self.tally.table
        profile = count_profile(table.log_masses, table.counts) if tally.aggregated else None
        return Sample(tally.spectrum.nodes(), tally.draws, table.size, tally.repeat_log_p, profile, self._roots)

    @cached_property
    def orders(self) -> list[Order]:
        """The evidence against independence in the present run, and then in each merged one."""
        return [order.examine(self.tally), *(run.order for run in self.tally.finished)]

    @cached_property
    def live_run(self) -> Scored | None:
        if self.tally.blocks.length == 0:
            return None
        scored, marks, *_ = recapture.analyse(self.tally.blocks, len(self.tally.chains))
        repeats = 1 / max(float(scored.covariances[:, 0, 0].max()), 1e-300)
        return scored.warned(*(wrong_temperature.examine_chain(marks, repeats) or uneven_visits.examine(marks)))

    def finished_runs(self) -> list[FinishedRun]:
        """Return the merged runs, and the present one as if it ended here."""
        tally = self.tally
        if not (self.record.identity.name and tally.draws):
            return list(tally.finished)
        visits = tally.visits if tally.settings.keep_states and self.live_run else None
        return [*tally.finished, FinishedRun(self.orders[0], self.live_run, visits)]

    @cached_property
    def dependence(self) -> Findings:
        """The warning due on any method that assumes independent draws."""
        return declared_markov.CHECK.when(self.tally.settings.draws == "markov") or correlated.examine(self.orders)

    @property
    def disorder(self) -> Findings:
        """The warning due on draws that show no sign of a chain, and yet cannot be taken as independent."""
        tally = self.tally
        if self.dependence:
            return ()
        early = undecided.examine(tally.draws) if tally.settings.draws == "auto" and not tally.aggregated else ()
        return early or shuffled.examine(self.orders)

    @property
    def as_chain(self) -> bool:
        """Whether ``auto`` treats the draws as a Markov chain."""
        return self.tally.settings.draws != "independent" and not self.tally.aggregated and bool(self.dependence)

    @property
    def whole(self) -> bool:
        """Whether every state of the domain has been seen."""
        return is_whole(self.tally.table.size, self.tally.settings.log_domain_size)

    @cached_property
    def pooled(self) -> Pooled | None:
        runs = [run for run in (*(run.scored for run in self.tally.finished), self.live_run) if run]
        return pool(runs, "recapture", self.log_seen, floored=True) if runs else None

    @cached_property
    def exact_counts(self) -> Floats:
        from mmstream.estimators.independent.exact_counts import expected_counts

        return expected_counts(self.tally.table.log_masses, self.tally.draws)

    def fit(self, method: str, inclusion: str = "fixed") -> Fit:
        """Run "auto", "recapture" or one of ``INDEPENDENT_METHODS``."""
        tally = self.tally
        if method == "auto":
            if self.whole:
                return Fit.exact(self.log_seen)
            method = "recapture" if self.as_chain else "ipw"
        if tally.draws == 0:
            return Fit.unknown(method, self.record.emptiness)
        fit = self._recapture() if method == "recapture" else self._independent(method, inclusion)
        fit = fit if fit.findings else fit.warned(*self.disorder)
        if tally.settings.draws == "independent":
            return fit
        return fit.warned(*one_state.examine(tally.table.size, tally.draws))

    def _recapture(self) -> Fit:
        tally, pooled = self.tally, self.pooled
        if pooled is None:
            return Fit("recapture", math.nan, self.log_seen, math.nan, (unordered.CHECK(),))
        apart = runs_never_meet.examine(tally.meetings, pooled.fit, pooled.effective_draws / max(1, tally.draws))
        return pooled.fit.warned(*apart, *unordered.CHECK.when(tally.aggregated))

    def _independent(self, method: str, inclusion: str) -> Fit:
        sample = self.sample
        if method in LIVE_METHODS or sample.repeats == 0:
            fit = sample.fit(method, inclusion)
        elif method.startswith("rb-exact"):
            nodes = Nodes.of_states(self.tally.table.log_masses, self.log_seen)
            by_count = method.endswith("count")
            root = solve_rao_blackwell(nodes, self.exact_counts - 1, sample.draws, inclusion, by_count, sample.lift)
            fit = sample.fit_at(method, root.value)
        else:
            fit = self._good_turing(method)
        return fit.warned(*self.dependence, *runs_never_meet.examine(self.tally.meetings, fit, None))

    def _good_turing(self, method: str) -> Fit:
        sample, table = self.sample, self.tally.table
        trials = None if method.endswith("-rb") else good_turing.turing_trials(table.counts, sample.draws)
        if method == "good-turing":
            seen = good_turing.good_turing(int(np.count_nonzero(table.counts == 1)), sample.draws)
        elif method == "good-toulmin":
            seen = good_turing.good_toulmin(table.counts, sample.draws)
        elif method == "good-turing-rb":
            from mmstream.estimators.independent.exact_counts import expected_frequency

            seen = good_turing.good_turing(expected_frequency(table.log_masses, sample.draws, 1), sample.draws)
        else:
            seen = good_turing.good_toulmin_poisson(sample.nodes, sample.draws, sample.lift)
        return sample.fit_at(method, max(0.0, -math.log(seen)), trials)
