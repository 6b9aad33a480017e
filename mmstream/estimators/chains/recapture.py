"""Lagged recapture, for Markov chains.

A draw lands among the states found long before it with probability V(then)/Z, for any ergodic chain. So

    Z = Σ_b n_b V(≤ b - g - 1) / Σ_b hits[b, ≤ b - g - 1]

over the blocks b after burn-in, for a gap g of several autocorrelation times.
"""

import math
from dataclasses import dataclass

import numpy as np

from mmstream._types import Floats, Mask
from mmstream.estimators import advice
from mmstream.estimators.chains.burn_in import Trace, ages, burn_in
from mmstream.estimators.chains.gaps import Lags, lagged
from mmstream.estimators.chains.series import Batches, correlation_time
from mmstream.tally.blocks import COLOUR, LANDED, LEAN, LOG_MASS, OWN, BlockTable
from mmstream.tally.runs import Recapture

MIN_TIMES = 10
"""Autocorrelation times of log p that each chain needs after burn-in."""
MIN_EFFECTIVE = 100
"""Independent draws that the chains need together."""
MIN_DRAWS = 500
"""Draws that they need together, since log p need not show their memory."""
_ALARM = 2e-4
_EDGE_ALARM = 1e-2
_TILT_ALARM = 3e-3
"""A wrong temperature is a common slip and a costly one, and a slow chain leaves its test few degrees of freedom."""


@dataclass(frozen=True)
class Plan:
    """The cells to keep and the gap to use, with what stood in the way of choosing them."""

    keep: Mask
    gap: int
    level_gap: int
    span: float
    trace: Trace
    faults: tuple[str, ...]


def plan(table: BlockTable) -> Plan:
    """Choose the burn-in and the gap for a table with at least one draw."""
    age, span = ages(table)
    cut, settled = burn_in(table, age, span)
    faults = [] if settled else [advice.DRIFT]
    keep = age >= cut
    if not keep.any():
        keep = age >= 0
        faults.append(advice.SHORT_CHAINS if table.rows >= 64 else advice.TOO_SHORT)
    trace = Trace.over(table, keep)
    level = Lags(table, keep).level_gap(span / 4)
    if level is None:
        faults.append(advice.NO_PLATEAU)
        level = int(span / 4)
    tau = keep.sum() / trace.effective_draws  # of log p, in blocks
    gap = max(1, min(max(2 * level + 1, math.ceil(3 * tau), round(span / 32)), int(span / 3)))
    if (later := age >= max(cut, level + 1)).any():
        keep = later
    return Plan(keep, gap, level, span, Trace.over(table, keep) if level >= cut else trace, tuple(faults))


def analyse(table: BlockTable, chains: int, continuous: bool) -> Recapture:
    """Analyse one run of at least one draw, made by this many chains."""
    chosen = plan(table)
    rows, keep, trace = table.rows, chosen.keep, chosen.trace
    draws = table.draws[:rows] * keep
    reach = np.tri(rows, k=-chosen.gap - 1)
    hits = (table.hits[:rows, :, :rows] @ reach[:, :, None])[:, :, 0] * keep
    found = lagged(table.found[:rows].cumsum(axis=0), chosen.gap)
    exposure = draws * found.sum(axis=1, keepdims=True)
    total_hits, total_exposure = float(hits.sum()), float(exposure.sum())
    residuals = hits / total_hits - exposure / total_exposure if total_hits and total_exposure else 0 * hits

    tau = max(trace.tau_blocks, correlation_time(residuals))
    batches = Batches(keep, tau, chosen.level_gap)
    log_ratios, ratio_residuals = _mean_ratios(table.log_ratios[:rows], draws)
    covariances = batches.covariances(np.concatenate([residuals[:, :, None], ratio_residuals], axis=2))

    mixing = [*chosen.faults, *_length_faults(chosen, draws.sum(), chains, tau, batches.chains)]
    if batches.chains_differ(trace.residuals, draws) or batches.chains_differ(residuals, exposure):
        mixing.append(advice.CHAINS_DISAGREE)
    # A few long stays on heavy states skew the test of temperature, so it is keen only when there are many.
    keen = not continuous and covariances[:, 0, 0].max() < 1 / 200
    apart, misfit = _mark_faults(table, hits, found, reach, chosen, continuous, _TILT_ALARM if keen else _ALARM)
    if continuous and (residuals**2).max() > 0.3 * (residuals**2).sum() > 0:
        misfit += (advice.UNEVEN_CELLS,)

    # Misses that come in a few clumps show nothing of their own variance; judge them by log p instead.
    exposed = draws * (exposure > 0)
    clumps = int((abs(exposed - hits) > 1e-9).sum())
    trials = exposed.sum() * (1.0 if clumps >= 20 else trace.effective_draws / draws.sum())
    across = batches.chains >= 8 and covariances[1, 0, 0] > covariances[0, 0, 0]
    return Recapture(
        hits=total_hits,
        log_exposure=table.reference + math.log(total_exposure) if total_exposure else -math.inf,
        draws=float(exposed.sum()),
        effective_draws=trace.effective_draws,
        trials=float(trials),
        log_ratios=log_ratios,
        covariances=covariances,
        dof=max(batches.dof, batches.chains - 1.0) if across else batches.dof,
        keep=keep | (table.draws[:rows] == 0),
        mixing_faults=(*mixing, *apart),
        fit_faults=misfit,
        missed=_missed(table, reach) if continuous else 0.0,
    )


def _missed(table: BlockTable, reach: Floats) -> float:
    """Count the misses in the last quarter. A cell's mass is known only roughly, so 1 - V/Z would not do."""
    late = slice(table.rows * 3 // 4, table.rows)
    return 1 - float((table.marks[LANDED, late, : table.rows] * reach[late]).sum() / table.draws[late].sum())


def _mean_ratios(log_sums: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """Return the log mean of r(j)/p over the kept cells, and each cell's relative residual."""
    log_sums = np.where(draws[:, :, None] > 0, log_sums, -np.inf)
    log_totals = np.logaddexp.reduce(log_sums, axis=(0, 1))
    shares = np.exp(log_sums - np.where(log_totals > -np.inf, log_totals, 0.0))
    return log_totals - math.log(draws.sum()), shares - (draws / draws.sum())[:, :, None]


def _length_faults(chosen: Plan, draws: float, chains: int, tau_blocks: float, groups: int) -> list[str]:
    effective = chosen.trace.effective_draws
    if draws < max(30 * chains, MIN_DRAWS) or effective < MIN_EFFECTIVE:
        return [advice.TOO_SHORT]
    if effective < MIN_TIMES * chains and chains <= groups * 2:
        return [advice.TOO_SHORT]
    # Neighbouring blocks that look alike show slow motion even where walkers have no labels.
    times = chosen.keep.sum() / groups / tau_blocks
    slow = tau_blocks > 2 and (times < 8 or times * groups < 20)
    return [advice.TOO_SHORT] if slow or effective < 3 * chains else []


def _mark_faults(
    table: BlockTable, hits: Floats, found: Floats, reach: Floats, chosen: Plan, continuous: bool, tilt_alarm: float
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Check where in the found set the hits land; in equilibrium that is in proportion to mass.

    Returns the faults that show chains to be apart, and those that show visits not to fit the masses.
    """
    rows = table.rows
    seen = found.sum(axis=1)
    whole = (chosen.keep | (table.draws[:rows] == 0)).all(axis=1) & (seen > 0)
    size = hits.sum(axis=1)[whole]
    if (size > 0).sum() < 8:
        return (), ()
    observed = (table.marks[:, :rows, :rows] * reach).sum(axis=2)[:, whole]
    means = lagged(table.found_marks[:, :rows].T.cumsum(axis=0), chosen.gap)[whole] / seen[whole, None]
    own = (hits * found).sum(axis=1)[whole] / seen[whole]

    def surplus(mark: int, expected: Floats, least: float, alarm: float = _ALARM) -> float:
        """The mark's total above its expectation, or 0 if that is small or within its noise."""
        series = observed[mark] - expected
        if abs(series.sum()) <= least:
            return 0.0
        tau = correlation_time(series - size * (series.sum() / size.sum()))
        batches = Batches(np.ones((len(series), 1), bool), max(tau, chosen.trace.tau_blocks), chosen.level_gap)
        return float(series.sum()) if batches.p_value(series, size) < alarm else 0.0

    # Chains that share a group blur its preference for its own states.
    sharing = table.starts.sum() / table.groups
    apart = (advice.NEVER_MEET,) if surplus(OWN, own, 0.25 * own.sum() / sharing**1.5 + 1e-9) > 0 else ()
    rounding = 1e-3 + 1e-12 * abs(chosen.trace.mean)
    if tilt := surplus(LOG_MASS, size * means[:, LOG_MASS], rounding * size.sum(), tilt_alarm):
        return apart, (advice.wrong_temperature(tilt), *(advice.UNEVEN_CELLS,) * continuous)
    if continuous:
        edge = any(surplus(mark, 0 * size, 0.0, _EDGE_ALARM) > 0 for mark in (LEAN, COLOUR))
        return apart, (advice.EDGE,) if edge else ()
    return apart, (advice.UNEVEN,) if surplus(COLOUR, size * means[:, COLOUR], 0.02 * size.sum()) else ()
