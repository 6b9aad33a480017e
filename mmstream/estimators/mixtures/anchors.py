"""Totals of a mixture's components, and Z anchored on a component whose total is known.

For independent draws, with h the anchor's masses and H their total, both of

    A = Σ h/(H π)   and   B = Σ p/(Z π)

should be 1. The two anchors are balanced by γ (A - 1) = (1 - γ)(B - 1), which has one root. For a chain the
same balance is struck between the harmonic mean and recapture, on the log scale.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from mmstream._types import Floats
from mmstream.estimators import advice
from mmstream.estimators.analysis import Analysis
from mmstream.estimators.independent.sample import MIN_REPEATS
from mmstream.estimators.intervals import Fit, interval

FORMS = ("ipw", "plain", "rb-exact")


@dataclass(frozen=True)
class Anchor:
    component: int
    log_total: float


def has_heavy_weights(log_ratios: Floats, counts: Floats, log_weight: float, efficiency: float) -> bool:
    """Tell whether the mean of r/p over the draws rests on a few of them.

    A component that itself supplied enough of the draws is safe: its ratios are at most 1/w. Otherwise the
    largest ratios must be neither few nor spread like a tail of infinite variance (Hill's index above 1/2).
    """
    draws, peak = counts.sum(), log_ratios.max()
    if peak == -np.inf:
        return True
    ratios = np.exp(log_ratios - peak)
    total = float(counts @ ratios)
    if log_weight + peak + math.log(total * efficiency) > math.log(50):
        return False
    squares = float(counts @ ratios**2)
    if efficiency * total**2 / squares < 50 or squares**2 / float(counts @ ratios**4) < 8:
        return True
    order = np.argsort(-log_ratios)[: np.count_nonzero(ratios)]
    taken = counts[order].cumsum()
    last = min(int(taken.searchsorted(min(draws / 5, 3 * math.sqrt(draws)))), len(order) - 1)
    return float(counts[order[:last]] @ (log_ratios[order[:last]] - log_ratios[order[last]])) / taken[last] > 0.5


class Mixture:
    """What the estimators for independent draws and for chains share. There must be at least one draw."""

    efficiency = 1.0
    own: Fit
    """The estimate from repeats alone."""
    faults: tuple[str, ...]
    """What spoils every estimate, anchored or not."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.table = analysis.tally.table
        self.log_weights = analysis.tally.settings.log_weights or ()

    def log_ratios(self, component: int) -> Floats:
        return self.table.extras[:, component] - self.table.log_masses

    def weight_faults(self, component: int) -> tuple[str, ...]:
        counts = self.table.counts.astype(np.float64)
        heavy = has_heavy_weights(self.log_ratios(component), counts, self.log_weights[component], self.efficiency)
        return (advice.heavy_weights(component),) if heavy else ()

    @property
    def repeats_suffice(self) -> bool:
        return self.own.trials is not None and self.own.trials[0] >= MIN_REPEATS

    def anchor_faults(self, anchor: Anchor, gamma: float, harmonic: Fit) -> tuple[str, ...]:
        """Return the warnings on an estimate that gives the anchor this weight."""
        heavy = self.weight_faults(anchor.component)
        faults = (*self.faults, *(self.own.warnings if gamma < 1 else ()), *(heavy if gamma > 0 else ()))
        if gamma > 0 and not heavy:
            low, high = interval(self.own, 1e-3)
            slack = 3 * harmonic.stderr + 1e-9
            if not low - slack <= harmonic.log_z <= high + slack:
                faults += (advice.ANCHORS_DISAGREE,)
        return faults

    def trusted_gamma(self, anchor: Anchor) -> float | None:
        """Return the weight that shuts out an anchor that cannot be trusted, or None if both can."""
        if not self.repeats_suffice:
            return 1.0
        return 0.0 if self.weight_faults(anchor.component) else None

    def total_fit(self, component: int, log_total: float, variance: float, base: Fit, known: bool) -> Fit:
        """Wrap the estimate of one component's total, which rests on the estimate ``base`` of Z."""
        log_seen = float(logsumexp(self.table.extras[:, component]))
        fit = Fit(base.method, log_total, log_seen, math.sqrt(max(0.0, variance)), base.warnings, dof=base.dof)
        if known:
            return replace(fit, stderr=0.0)
        if not math.isfinite(log_total) or not math.isfinite(base.log_z):
            fit = replace(fit, log_z=math.inf if base.log_z == math.inf else math.nan, stderr=math.inf)
        return fit.warned(*self.weight_faults(component))


def label(gamma: float) -> str:
    return f"anchored(gamma={gamma:.3g})"


def best_weight(first: float, second: float, between: float) -> float:
    """Return the weight in [0, 1] on the second of two estimates that gives their blend least variance."""
    spread = first + second - 2 * between
    return min(1.0, max(0.0, (first - between) / spread)) if spread > 0 else 0.0
