"""Runs that are looked at again and again."""

import numpy as np

from benchmarks.discrete_targets import Table
from mmstream import Estimate, MassAccumulator, Monitor


def watch(target: Table, batches: int, rng: np.random.Generator) -> tuple[bool, bool, float]:
    """Look after each of a series of growing batches of independent draws.

    Returns whether the anytime and the ordinary interval ever missed, and the greatest ratio of their widths
    while the estimate was reliable and a thousandth of the mass or more was unseen.
    """
    accumulator, missed, widest = MassAccumulator(), np.zeros(2, bool), 0.0
    for batch in range(batches):
        states = target.sample(round(20 * 1.25**batch), rng)
        accumulator.update_many(states, target.log_p[states])
        both = accumulator.estimate(anytime=True), accumulator.estimate()
        low, high = np.array([estimate.interval for estimate in both]).T
        missed |= (low - 1e-9 > target.log_z) | (high < target.log_z)
        if both[1].reliable and both[1].missing_fraction > 1e-3:
            widest = max(widest, (high[0] - low[0]) / (high[1] - low[1]))
    return missed[0], missed[1], widest


def run_to_tolerance(states: np.ndarray, log_p: np.ndarray, tolerance: float) -> tuple[Estimate, list[float]]:
    """Feed (step, walker) draws until the monitor is done.

    Returns the last estimate, and the forecasts made while it was reliable and had 100 repeats or more.
    """
    monitor, forecasts, step = Monitor(tolerance=tolerance), [], 0
    steps, walkers = log_p.shape
    while step < steps and not monitor.done:
        part = slice(step, step := min(steps, -(-monitor.due // walkers)))
        monitor(states[part].ravel(), log_p[part].ravel(), chain=np.indices(log_p[part].shape)[1].ravel())
        estimate = monitor.history[-1]
        if estimate.reliable and estimate.draws - estimate.states >= 100:
            forecasts.append(monitor.forecast)
    return monitor.estimate(), forecasts
