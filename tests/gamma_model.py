"""Samples with a known log Z, from the Gamma model and from masses that do not follow it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mmstream.results import Estimate


@dataclass(frozen=True)
class Run:
    log_masses: np.ndarray
    counts: np.ndarray
    log_x: np.ndarray
    log_z: float


def simulate(rng, x, alpha, b=1.0, rate=1.0):
    """Draw p ~ Gamma(αx, rate b) and c ~ Poisson(rate · p), and keep the seen states."""
    masses = rng.gamma(alpha * x, 1 / b)
    return _seen(masses, rng.poisson(rate * masses), x)


def draw(rng, masses, draws):
    """Draw independently from fixed masses."""
    return _seen(masses, rng.multinomial(draws, masses / masses.sum()), uniform(len(masses)))


def _seen(masses, counts, x):
    seen = counts > 0
    return Run(np.log(masses[seen]), counts[seen], np.log(x[seen]), float(np.log(masses.sum())))


def uniform(size):
    return np.full(size, 1 / size)


def ising_masses(rows, columns, beta):
    """Enumerate the Boltzmann weights of a periodic Ising lattice."""
    sites = rows * columns
    bits = (np.arange(2**sites)[:, None] >> np.arange(sites) & 1).astype(np.int8)
    spins = (2 * bits - 1).reshape(-1, rows, columns)
    return np.exp(beta * (spins * (np.roll(spins, 1, 1) + np.roll(spins, 1, 2))).sum(axis=(1, 2)))


def zipf_masses(size, exponent):
    return np.arange(1.0, size + 1) ** -exponent


def ipw_reference(run):
    """Solve the inverse-probability equation directly, with its normal error bar."""
    peak, draws = run.log_masses.max(), run.counts.sum()
    masses = np.exp(run.log_masses - peak)
    log_seen = np.log(masses.sum())

    def surplus(log_z):
        shares = masses * np.exp(-log_z)
        return np.sum(shares / -np.expm1(draws * np.log1p(-shares))) - 1

    log_z = brentq(surplus, log_seen - 1e-9, log_seen + 2 * np.log(draws))
    rates = draws * masses * np.exp(-log_z)
    means = rates / -np.expm1(-rates)
    stderr = float(np.sqrt(max(1 / np.sum(means * (1 + rates - means)) - 1 / draws, 0)))
    fraction = max(-np.expm1(log_seen - log_z), 1e-300)
    log_z += peak
    return Estimate(
        log_z=log_z,
        stderr=stderr,
        interval=(log_z - 1.96 * stderr, log_z + 1.96 * stderr),
        missing_fraction=fraction,
        log_missing_mass=log_z + np.log(fraction),
        method="ipw",
        reliable=True,
        warnings=(),
    )
