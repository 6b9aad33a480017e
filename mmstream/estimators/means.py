"""Averages of a function of the state under p/Z."""

import numpy as np

from mmstream._types import Floats
from mmstream.estimators import advice
from mmstream.estimators.analysis import Analysis
from mmstream.estimators.chains.pooling import Pooled
from mmstream.estimators.chains.series import Batches, correlation_time
from mmstream.estimators.independent.influence import Weighting
from mmstream.estimators.independent.sample import MIN_REPEATS
from mmstream.tally.runs import Recapture
from mmstream.tally.visits import COARSE_BITS, LANES, STRETCHES, Visits

Average = tuple[Floats, Floats, tuple[str, ...]]
"""The mean and its variance for each column of the values, and warnings."""


def _unseen_variance(values: Floats, draws: float) -> Floats:
    """Allow for a rare value that no draw has shown, so that an event never seen has no error bar of 0.

    Two standard errors then reach 3/N of the values' range, the usual bound on an unseen event.
    """
    reach = np.ptp(values, axis=0)
    reach = np.where(reach > 0, reach, np.where(values[0] != 0, abs(values[0]), 1.0))
    return (1.5 * reach / draws) ** 2


def independent_mean(analysis: Analysis, values: Floats) -> Average:
    """Weight each state's (M, k) values by its exact expected count.

    mean = Σ v f / N
    """
    sample, counts = analysis.sample, analysis.exact_counts
    mean = counts @ values / sample.draws
    deviations = values - mean
    variance = counts @ deviations**2 / (sample.draws * max(1, sample.draws - 1))
    if sample.repeats >= MIN_REPEATS:
        weighting = Weighting(analysis.tally.table.log_masses, sample.draws, analysis.log_seen + sample.lift, "poisson")
        for column, deviation in enumerate(deviations.T):
            direct = weighting.own * deviation
            error = direct + weighting.drift(direct) / weighting.stiffness * weighting.own
            variance[column] = max(0.0, weighting.covariance(error, error))
    variance += _unseen_variance(values, sample.draws)
    about_z = (advice.NO_REPEATS, advice.few_repeats(sample.repeats))
    warnings = tuple(warning for warning in analysis.fit("ipw").warnings if warning not in about_z)
    return mean, variance, warnings + ((advice.FEW_DRAWS,) if sample.draws < 30 else ())


def chain_mean(analysis: Analysis, pooled: Pooled, values: Floats) -> Average:
    """Average over the draws after burn-in, with the error from batches and from the spread between chains."""
    runs = analysis.finished_runs()
    parts = [_run_mean(run.visits, run.recapture, values) for run in runs if run.visits and run.recapture]
    if len(parts) < len(runs):
        unknown = np.full(values.shape[1], np.nan)
        return unknown, unknown, (advice.UNORDERED,)
    sizes, means, variances = (np.array([part[field] for part in parts]) for field in range(3))
    shares = sizes / sizes.sum()
    mean, variance = shares @ means, shares**2 @ variances
    if len(parts) > 1:
        variance = np.maximum(variance, shares**2 @ (means - mean) ** 2 / (1 - shares @ shares))
    variance += _unseen_variance(values, pooled.effective_draws)
    between_runs = [
        w
        for w in analysis.fit("recapture").warnings
        if w in (advice.RUNS_NEVER_MEET, advice.ONE_STATE, advice.REPLAYED)
    ]
    return mean, variance, (*pooled.faults, *between_runs, *(fault for part in parts for fault in part[3]))


def _run_mean(visits: Visits, run: Recapture, values: Floats) -> tuple[float, Floats, Floats, tuple[str, ...]]:
    state, stretch, lane, counts = visits.entries()
    cell = stretch * LANES + lane
    draws = np.bincount(cell, counts, STRETCHES * LANES).reshape(STRETCHES, LANES)
    keep = draws > 0
    rows, groups = np.nonzero(~run.keep)
    keep[rows >> COARSE_BITS, groups % LANES] = False
    faults: tuple[str, ...] = ()
    if keep.sum() < 8:
        keep, faults = draws > 0, (advice.TOO_SHORT,)
    draws = draws * keep
    total = float(draws.sum())
    mean, variance = np.empty((2, values.shape[1]))
    for column, value in enumerate(values.T):
        sums = np.bincount(cell, counts * value[state], keep.size).reshape(keep.shape) * keep
        mean[column] = sums.sum() / total
        residuals = (sums - draws * mean[column]) / total
        tau = correlation_time(residuals)
        batches = Batches(keep, tau)
        # Few batches make a noisy variance, and a bare standard error has no t quantile to allow for that.
        variance[column] = batches.variance(residuals) * (1 + 2 / batches.dof)
        if tau > batches.rows / 4 and keep.sum() < 20 * tau:
            faults += (advice.TOO_SHORT,)
    return total, mean, variance, faults
