"""Combine the recapture analyses of one or more runs, and check merged runs against each other."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mmstream._types import Floats
from mmstream.estimators import advice
from mmstream.estimators.independent.sample import MIN_REPEATS
from mmstream.estimators.intervals import Fit
from mmstream.tally.runs import Meeting, Recapture


@dataclass(frozen=True)
class Pooled:
    """Markov runs taken together.

    Attributes
    ----------
    covariances
        Two estimates of the covariance of (log Z, log mean r(0)/p, ...); use the larger variance.
    faults
        What makes even a plain average over the draws unsafe.
    """

    fit: Fit
    log_ratios: Floats
    covariances: Floats
    effective_draws: float
    faults: tuple[str, ...]


def pool(runs: Sequence[Recapture], log_seen: float, floored: bool) -> Pooled:
    """Estimate Z as the runs' total exposure over their total hits."""
    hits = np.array([run.hits for run in runs])
    draws = np.array([run.draws for run in runs])
    log_exposures = np.array([run.log_exposure for run in runs])
    log_exposure = float(np.logaddexp.reduce(log_exposures))
    time_shares = np.maximum(draws, 1) / np.maximum(draws, 1).sum()
    weighted = np.array([run.log_ratios for run in runs]) + np.log(time_shares)[:, None]
    log_ratios = np.logaddexp.reduce(weighted, axis=0)
    # Z falls as the hits rise, hence the sign.
    shares = np.column_stack([-hits / (hits.sum() or 1), np.exp(weighted - np.maximum(log_ratios, -1e300))])
    parts = np.array([run.covariances for run in runs]) * (shares[:, None, :, None] * shares[:, None, None, :])
    covariances = parts.sum(axis=0)
    dof = 1 / sum(share**2 / run.dof for share, run in zip(time_shares, runs, strict=True))

    faults = _common_faults(runs, time_shares)
    if hits.sum() == 0 or log_exposure == -math.inf:
        fit = Fit("recapture", math.inf, log_seen, math.inf, (advice.NO_RECAPTURES,))
    else:
        log_z = log_exposure - math.log(hits.sum())
        variance = float(covariances[:, 0, 0].max())
        if len(runs) > 1:
            residuals = hits / hits.sum() - np.exp(log_exposures - log_exposure)
            noise = parts[:, :, 0, 0].max(axis=1)
            spread = float((residuals**2).sum()) / max(1e-300, 1 - float((time_shares**2).sum()))
            if _disagree(residuals, noise, runs, spread, variance):
                faults += (advice.RUNS_DISAGREE,)
            variance = max(variance, spread) if len(runs) >= 8 else variance
        fit = _with_error(log_z, log_seen, variance, hits.sum() / draws.sum(), runs, floored)
        covariances[:, 0, 0] = np.maximum(covariances[:, 0, 0], fit.stderr**2)
    missing = None if floored else min(run.missed for run in runs)
    fit = replace(fit, dof=dof, floored=floored, missing=missing).warned(*faults)
    return Pooled(fit, log_ratios, covariances, sum(run.effective_draws for run in runs), faults)


def _common_faults(runs: Sequence[Recapture], shares: Floats) -> tuple[str, ...]:
    """Return the runs' faults, unless the runs with any are so few that chance explains them."""
    faults = [run.mixing_faults + run.fit_faults for run in runs]
    if sum(share for share, found in zip(shares, faults, strict=True) if found) <= 0.15:
        return ()
    return tuple(fault for fault, _ in Counter(fault for found in faults for fault in found).most_common())


def _disagree(residuals: Floats, noise: Floats, runs: Sequence[Recapture], spread: float, variance: float) -> bool:
    # A run with few hits has a poor idea of its own variance, so none is credited with less than the mean.
    score = float((residuals**2 / np.maximum(noise, max(noise.mean(), 1e-18))).sum()) / (len(runs) - 1)
    dof = sum(run.dof for run in runs)
    return spread > 3 * variance and score > 3 and float(special.fdtrc(len(runs) - 1, dof, score)) < 1e-3


def _with_error(
    log_z: float, log_seen: float, variance: float, rate: float, runs: Sequence[Recapture], floored: bool
) -> Fit:
    if floored:
        trials = sum(run.trials for run in runs)
        if rate < 1 and variance > 0:
            trials = min(trials, (1 - rate) / (rate * variance))
        fit = Fit.of_trials("recapture", log_z, log_seen, rate * trials, max(0.0, 1 - rate) * trials)
        if log_seen - log_z > 4 * fit.stderr:
            fit = fit.warned(advice.BELOW_SEEN)
        repeats = rate * trials
    else:  # weighted hits are no binomial
        fit = Fit("recapture", log_z, log_seen, math.sqrt(variance))
        repeats = min(sum(run.hits for run in runs), 1 / max(variance, 1e-300))
    return fit.warned(advice.few_repeats(repeats)) if repeats < MIN_REPEATS else fit


def meeting_faults(meetings: Sequence[Meeting], fit: Fit, efficiency: float | None) -> tuple[str, ...]:
    """Check that at each merge one side's draws hit the other's states as often as Z implies.

    ``efficiency`` is the share of a chain's draws that count as independent; it is None for independent draws.
    """
    if not meetings or not math.isfinite(fit.log_z):
        return ()
    hits, draws, log_seen = np.array(meetings).T
    chance = np.exp(np.minimum(0.0, log_seen - fit.log_z))
    expected = draws * chance
    if efficiency is not None:
        # These hits include burn-in, so only a gross shortfall counts.
        scale = min(efficiency, fit.trials[0] / expected.max() if fit.trials and expected.max() else 1.0)
        apart = (hits < 0.3 * expected) & (scale * expected * math.exp(-2 * fit.stderr) > 10)
        return (advice.RUNS_NEVER_MEET,) if apart.any() else ()
    noise = np.sqrt(expected * (1 - chance) + (expected * fit.stderr) ** 2)
    off = abs(hits - expected) > -special.ndtri(1e-4 / len(meetings)) * noise + 5
    if (off & (hits < 0.3 * expected)).any():
        return (advice.RUNS_NEVER_MEET,)
    return (advice.RUNS_DISAGREE,) if off.any() else ()
