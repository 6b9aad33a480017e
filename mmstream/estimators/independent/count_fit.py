"""Tests of whether the counts of independent draws fit the masses.

Given which states were seen, their counts are zero-truncated Poissons with means m = z/(1 - exp(-z)).
"""

import math

import numpy as np

from mmstream._types import Floats, Ints
from mmstream.estimators import advice
from mmstream.estimators.independent.inclusion import Inclusion
from mmstream.tally.spectrum import BINS_PER_NAT, Nodes, bin_of

_ALARM = 3.7


def tilt_faults(nodes: Nodes, terms: Inclusion, repeats: int, repeat_log_p: float) -> tuple[str, ...]:
    """Score-test the temperature: do the repeats fall on states as heavy as they should?"""
    offsets = np.maximum(nodes.offsets, -1e100)
    mean = float(nodes.weights @ (terms.excess * offsets)) / repeats
    weights = nodes.weights * terms.slope
    deviations = offsets - float(weights @ offsets) / weights.sum()
    variance = max(0.0, float(weights @ deviations**2))
    tilt = repeat_log_p / repeats - nodes.log_seen - mean
    if abs(tilt) <= 1e-3 + 1e-12 * abs(nodes.log_seen):
        return ()
    if abs(tilt) * repeats <= _ALARM * math.sqrt(variance):
        return ()
    # Where nearly all repeats fall on one state, a single one on a light state is many standard deviations.
    jump = abs(float(weights @ deviations**3)) / variance if variance else 0.0
    if abs(tilt) * repeats <= _ALARM * math.sqrt(variance) + min(2 * jump, 20.0):
        return ()
    return (advice.wrong_temperature(tilt),)


def count_profile(log_masses: Floats, counts: Ints) -> Floats:
    """Return (bin, Σ c, Σ c(c - 1)/q) for each bin of log p, where q is p over the bin's lower edge.

    Profiles of disjoint sets of states combine by stacking.
    """
    if len(counts) == 0:
        return np.empty((0, 3))
    bins, place = bin_of(log_masses)
    pairs = counts * (counts - 1.0) * np.exp(bins[place] / BINS_PER_NAT - log_masses)
    return np.column_stack([bins, np.bincount(place, counts, len(bins)), np.bincount(place, pairs, len(bins))])


def dispersion_faults(nodes: Nodes, terms: Inclusion, draws: int, lift: float, profile: Floats) -> tuple[str, ...]:
    """Test for the extra scatter that a chain's holding times, or unequal sampling, leave in the counts.

    Each state adds t = (c(c - 1) - 2cz + z²)/z, which for a Poisson count has mean 0 and variance 2, weighted
    by min(1, z at its bin's edge) so that one light state seen twice cannot raise the alarm.
    """
    log_rate = math.log(draws) - lift - nodes.log_seen
    log_edges = profile[:, 0] / BINS_PER_NAT + log_rate
    observed = profile[:, 2] @ np.exp(-np.maximum(log_edges, 0.0))
    observed -= 2 * profile[:, 1] @ np.exp(np.minimum(log_edges, 0.0))

    z, absent, m = -terms.log_absent, np.exp(terms.log_absent), 1 + terms.excess
    log_z = math.log(draws) + nodes.offsets - lift
    log_edge = np.floor((nodes.offsets + nodes.log_seen) * BINS_PER_NAT) / BINS_PER_NAT + log_rate
    log_weight = np.minimum(np.minimum(log_edge, log_z), 0.0)
    weight, weight_over_z = np.exp(log_weight), np.exp(log_weight - log_z)
    mean = -weight * m * absent
    variance = float(nodes.weights @ (weight * weight_over_z * m * (2 - z * z * absent) - mean**2))
    with_total = float(nodes.weights @ (-mean * m))
    variance -= with_total**2 / float(nodes.weights @ terms.slope)
    excess = observed + float(nodes.weights @ (weight * z - mean))
    # The constant covers the long tail of a chi-square with few degrees of freedom.
    return (advice.OVERDISPERSED,) if excess > _ALARM * math.sqrt(max(0.0, variance)) + 10 else ()
