"""One look at a tally: picks the estimator that suits its draws, and gathers the checks."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from mmstream._types import Floats
from mmstream.estimators import advice, anytime
from mmstream.estimators.chains import recapture
from mmstream.estimators.chains.overlap import footprint, lie_apart
from mmstream.estimators.chains.pooling import Pooled, meeting_faults, pool
from mmstream.estimators.independent import good_turing
from mmstream.estimators.independent import order as independence
from mmstream.estimators.independent.count_fit import count_profile
from mmstream.estimators.independent.forecast import growth_needed
from mmstream.estimators.independent.inclusion import Root
from mmstream.estimators.independent.rao_blackwell import solve_rao_blackwell
from mmstream.estimators.independent.sample import LIVE_METHODS, Sample
from mmstream.estimators.intervals import Fit, finish, interval
from mmstream.references.grid.reference import Continuum
from mmstream.results import Estimate
from mmstream.tally.runs import FinishedRun, Order, Recapture
from mmstream.tally.spectrum import Nodes
from mmstream.tally.tally import Tally

METHODS = (
    *("auto", *LIVE_METHODS, "rb-exact", "rb-exact-count"),
    *("good-turing", "good-toulmin", "good-turing-rb", "good-toulmin-rb", "recapture"),
)


class Analysis:
    """Everything estimated from a tally, each part computed at most once. It is stale after the next draw."""

    def __init__(self, tally: Tally, roots: dict[str, Root], space: Continuum | None = None) -> None:
        """``roots`` are warm starts; ``space`` is given for continuous draws."""
        self._space = space
        self.tally = tally
        self.log_seen = tally.spectrum.log_seen
        self._roots = roots

    @cached_property
    def sample(self) -> Sample:
        tally, table = self.tally, self.tally.table
        profile = count_profile(table.log_masses, table.counts) if tally.aggregated else None
        return Sample(tally.spectrum.nodes(), tally.draws, table.size, tally.repeat_log_p, profile, self._roots)

    @cached_property
    def order(self) -> Order:
        return independence.examine(self.tally)

    @cached_property
    def live_run(self) -> Recapture | None:
        tally = self.tally
        if tally.blocks.length == 0:
            return None
        run, space = recapture.analyse(tally.blocks, len(tally.chains), tally.settings.continuous), self._space
        if space and space.has_ended_chains and lie_apart([footprint(points) for points in space.late_points()]):
            run = replace(run, mixing_faults=(*run.mixing_faults, advice.NEVER_MEET))
        if space and tally.leans.is_rough(space.dimensions):
            run = replace(run, fit_faults=(advice.ROUGH, *run.fit_faults))
        return run

    def finished_runs(self) -> list[FinishedRun]:
        """Return the merged runs, and the present one as if it ended here."""
        tally = self.tally
        if not tally.identity.name:
            return list(tally.finished)
        visits = tally.visits if tally.settings.keep_states and self.live_run else None
        late = self._space.late_points() if self._space else []
        points = footprint(np.vstack(late)) if late else None
        name, digests = tally.identity.name, tuple(tally.identity.digests)
        return [*tally.finished, FinishedRun(name, digests, self.order, self.live_run, visits, points)]

    @cached_property
    def dependence(self) -> tuple[str, ...]:
        """The warning due on any method that assumes independent draws."""
        if self.tally.settings.draws == "markov":
            return (advice.DECLARED_MARKOV,)
        cause = independence.cause_of_dependence([self.order, *(run.order for run in self.tally.finished)])
        return (advice.correlated(cause),) if cause else ()

    @property
    def disorder(self) -> tuple[str, ...]:
        """The warning due on draws that show no sign of a chain, and yet cannot be taken as independent."""
        tally = self.tally
        if self.dependence:
            return ()
        if tally.settings.draws == "auto" and tally.draws < independence.MIN_DRAWS and not tally.aggregated:
            return (advice.UNDECIDED,)
        orders = [self.order, *(run.order for run in self.tally.finished)]
        # Among many runs chance alone makes a few uneven.
        return (advice.SHUFFLED,) if sum(order.uneven for order in orders) > 0.02 * len(orders) else ()

    @property
    def as_chain(self) -> bool:
        """Whether ``auto`` treats the draws as a Markov chain."""
        settings = self.tally.settings
        if settings.continuous:
            return True
        return settings.draws != "independent" and not self.tally.aggregated and bool(self.dependence)

    @cached_property
    def pooled(self) -> Pooled | None:
        runs = [run for run in (*(run.recapture for run in self.tally.finished), self.live_run) if run]
        if not self.tally.settings.continuous:
            return pool(runs, self.log_seen, floored=True) if runs else None
        # Each run has its own grid, so the best-covered one stands for what has been seen.
        log_seen = max([self.log_seen, *(run.log_exposure - math.log(run.draws) for run in runs if run.draws)])
        return pool(runs, log_seen, floored=False) if runs else None

    @cached_property
    def exact_counts(self) -> Floats:
        from mmstream.estimators.independent.exact_counts import expected_counts

        return expected_counts(self.tally.table.log_masses, self.tally.draws)

    def fit(self, method: str, inclusion: str = "fixed") -> Fit:
        """Run one of ``METHODS``."""
        tally = self.tally
        if method == "auto":
            size = tally.settings.log_domain_size
            if size is not None and size < 15 and tally.table.size == round(math.exp(size)):
                return Fit("exact", self.log_seen, self.log_seen, 0.0)
            method = "recapture" if self.as_chain else "ipw"
        if tally.draws == 0 and self.pooled is None:
            warning = advice.ALL_SKIPPED if tally.skipped else advice.NO_DRAWS
            warning = advice.NO_GRID[self._space.obstacle] if self._space and tally.set_aside else warning
            return Fit(method, math.nan, self.log_seen, math.nan, (warning,))
        fit = self._recapture() if method == "recapture" else self._independent(method, inclusion)
        if not (tally.settings.continuous or fit.warnings):
            fit = fit.warned(*self.disorder)
        if tally.table.size == 1 and tally.draws > 1 and tally.settings.draws != "independent":
            fit = fit.warned(advice.ONE_STATE)
        return fit.warned(advice.REPLAYED) if tally.identity.replayed else fit

    def _recapture(self) -> Fit:
        tally, pooled = self.tally, self.pooled
        if pooled is None:
            return Fit("recapture", math.nan, self.log_seen, math.nan, (advice.UNORDERED,))
        fit = pooled.fit.warned(
            *meeting_faults(tally.meetings, pooled.fit, pooled.effective_draws / max(1, tally.draws))
        )
        if self._space and tally.finished:
            footprints = [run.footprint for run in self.finished_runs() if run.footprint is not None]
            fit = fit.warned(advice.RUNS_NEVER_MEET) if lie_apart(footprints) else fit
        return fit.warned(advice.UNORDERED) if tally.aggregated else fit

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
        return fit.warned(*self.dependence, *meeting_faults(self.tally.meetings, fit, None))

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

    def forecast(self, estimate: Estimate, tolerance: float) -> float | None:
        """Return the N at which the anytime half-width should reach the tolerance, or None with no repeats."""
        half_width = (estimate.interval[1] - estimate.interval[0]) / 2
        if not math.isfinite(half_width):
            return None
        if half_width <= tolerance or estimate.stderr == 0:
            return float(estimate.draws)
        chain = estimate.method == "recapture"
        if chain:  # a young chain's interval is widened for its noisy variance, which will pass
            half_width = min(half_width, estimate.stderr * anytime.boundary(estimate.stderr, 1 - estimate.level))
        shrink = max(half_width / tolerance, 1.02)
        if self.tally.table.size == 0:
            return estimate.draws * shrink**2
        return estimate.draws * growth_needed(self.tally.spectrum.nodes(), estimate.missing_fraction, shrink, chain)

    def report(self, fit: Fit, level: float, at_all_times: bool = False) -> Estimate:
        """Put an interval on a fit."""
        tally = self.tally
        if not at_all_times:
            bounds = interval(fit, (1 - level) / 2)
        elif fit.method in METHODS[:-1] and 0 < tally.blocks.length == tally.draws and anytime.suits_exact(fit):
            bounds = anytime.exact_interval(tally.blocks, fit, 1 - level)
        else:
            bounds = anytime.boundary_interval(fit, 1 - level)
        if fit.log_z == math.inf and tally.table.size >= independence.MIN_DRAWS and not tally.settings.continuous:
            fit = fit.warned(advice.MAYBE_CONTINUOUS)
        fit = replace(fit, warnings=(*tally.caveats, *fit.warnings)) if tally.caveats else fit
        return finish(fit, bounds, level, at_all_times, tally.draws + tally.set_aside, tally.table.size)
