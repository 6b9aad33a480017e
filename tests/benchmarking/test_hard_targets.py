"""Check each hard target's log Z by a route that needs no sampling, and its draws against its density."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from benchmarks import hard_targets
from benchmarks.hard_targets import HARD_TARGETS


def test_the_funnel_by_quadrature():
    def slice_mass(first):
        peak = math.exp(target.log_prob(np.r_[first, np.zeros(15)]) - target.log_z)
        variance = math.exp(first)
        return peak * (math.sqrt(2 * math.pi * variance) * special.erf(30 / math.sqrt(2 * variance))) ** 15

    target = hard_targets.funnel()
    assert integrate.quad(slice_mass, -4, 4)[0] == pytest.approx(1, abs=1e-4)


def test_the_banana_in_closed_form():
    """Each pair integrates to 0.1π times its peak, and the box cuts off next to nothing."""
    target = hard_targets.banana()
    assert target.log_prob(target.start) + 16 * math.log(0.1 * math.pi) == pytest.approx(target.log_z, abs=1e-4)
    assert np.isfinite(target.log_prob(target.sample(10_000, np.random.default_rng(3)))).mean() > 0.999


def test_the_cauchy_mixture_by_quadrature():
    target = hard_targets.cauchy()
    peak = target.log_prob(target.start)
    width, _ = integrate.quad(
        lambda x: math.exp(target.log_prob(np.r_[x, target.start[1:]]) - peak), -100, 100, points=[-5, 5]
    )
    assert peak + 48 * math.log(width) == pytest.approx(target.log_z, abs=1e-4)


def test_the_ring_by_its_transfer_matrix():
    target = hard_targets.ring()
    grid, width = np.linspace(-5, 5, 201, retstep=True)
    eigenvalues = np.linalg.eigvalsh(width * np.exp(-((np.add.outer(grid**2, grid**2) - 2) ** 2)))
    log_z = target.log_prob(target.start) + math.log((eigenvalues**64).sum())
    assert log_z == pytest.approx(target.log_z, abs=1e-4)


@pytest.mark.parametrize("name", HARD_TARGETS)
def test_draws_follow_their_target(name):
    """Under p, the mean of p(y) |dy/dx| / p(x) is 1 where y is x shrunk a little. Draws that are too narrow fail."""

    def z_score(x):
        shrunk = target.start + 0.999 * (x - target.start)
        ratios = np.exp(target.log_prob(shrunk) - target.log_prob(x)) * 0.999 ** x.shape[-1]
        return abs(ratios.mean() - 1) / stats.sem(ratios, axis=None)

    target = HARD_TARGETS[name]()
    points, log_p = target.draws(seed=4, steps=500, chains=4)
    assert points.shape == (500, 4, len(target.bounds))
    assert np.isfinite(log_p).all()
    np.testing.assert_array_equal(target.draws(5, 2, 2)[0], target.draws(5, 2, 2)[0])
    assert z_score(points) < 4 < z_score(target.start + 0.9 * (points - target.start))
