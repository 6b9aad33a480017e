"""The classical estimators of log Z from discrete draws, written without mmstream.

Each takes integer states and their log masses as (step, walker), with walkers that are independent of each other.
"""

import math

import numpy as np
from emcee.autocorr import integrated_time
from scipy.optimize import brentq
from scipy.special import logsumexp

from benchmarks.peers_scoring import peer_estimate
from mmstream import Estimate


def distinct(states: np.ndarray, log_p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct states, their log masses and their counts."""
    seen, first, counts = np.unique(states, return_index=True, return_counts=True)
    return seen, log_p.ravel()[first], counts


def thinned(states: np.ndarray, log_p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep one step in every two integrated autocorrelation times of log p."""
    stride = math.ceil(2 * max(0.5, integrated_time(log_p, tol=0)[0]))
    return states[::stride], log_p[::stride]


def seen_mass(states: np.ndarray, log_p: np.ndarray) -> Estimate:
    """Z = V, a lower bound."""
    return peer_estimate(float(logsumexp(distinct(states, log_p)[1])))


def good_turing(states: np.ndarray, log_p: np.ndarray) -> Estimate:
    """Z = V / (1 - Φ1/N), with Esty's variance (Φ1 + 2 Φ2 - Φ1²/N)/N² of the divisor."""
    _, log_masses, counts = distinct(states, log_p)
    draws, once, twice = states.size, int((counts == 1).sum()), int((counts == 2).sum())
    if once == draws:
        return peer_estimate(math.inf, math.inf)
    stderr = math.sqrt(once + 2 * twice - once**2 / draws) / (draws - once)
    return peer_estimate(float(logsumexp(log_masses)) - math.log1p(-once / draws), stderr)


def ipw(states: np.ndarray, log_p: np.ndarray) -> Estimate:
    """Z = Σ p/π over the distinct states, with π = 1 - (1 - p/Z)^N.

    var(log Z) = 1/Σ m (1 + z - m) - 1/N,  with z = N p/Z and m = z/(1 - exp(-z))
    """
    log_masses, draws = distinct(states, log_p)[1], states.size
    if len(log_masses) == draws:
        return peer_estimate(math.inf, math.inf)

    def excess(log_z: float) -> float:
        share = np.exp(log_masses - log_z)
        return float((share / -np.expm1(draws * np.log1p(-share))).sum()) - 1

    low = float(logsumexp(log_masses)) + 1e-12
    log_z = brentq(excess, low, low + math.log(4 * draws)) if excess(low) > 0 else low
    z = draws * np.exp(log_masses - log_z)
    m = z / -np.expm1(-z)
    return peer_estimate(log_z, math.sqrt(max(0.0, 1 / (m @ (1 + z - m)) - 1 / draws)))


def reciprocal_mean(log_total: float, log_terms: np.ndarray) -> Estimate:
    """Z = total / mean of the terms, with an error bar from the spread between walkers."""
    peak = float(log_terms.max())
    if peak == -math.inf:
        return peer_estimate(math.inf, math.inf)
    means = np.exp(log_terms - peak).mean(axis=0)
    stderr = float(means.std(ddof=1) / means.mean()) / math.sqrt(len(means))
    return peer_estimate(log_total - peak - math.log(means.mean()), stderr, len(means) - 1)


def harmonic_mean(log_p: np.ndarray, domain_size: int) -> Estimate:
    """Z = |D| / mean of 1/p."""
    return reciprocal_mean(math.log(domain_size), -log_p)


def fixed_set(states: np.ndarray, log_p: np.ndarray) -> Estimate:
    """Z = mass of A / share of the second half of the run spent in A, the states of the first half.

    George and McCulloch 1997.
    """
    half = len(states) // 2
    chosen, log_masses, _ = distinct(states[:half], log_p[:half])
    return reciprocal_mean(float(logsumexp(log_masses)), np.where(np.isin(states[half:], chosen), 0.0, -np.inf))
