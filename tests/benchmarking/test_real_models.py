"""A benchmark is only as good as its true values: check the densities and the cache of chains."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.chains import chain, walkers
from benchmarks.continuous_targets import banana
from benchmarks.real_models import MODELS


@pytest.mark.parametrize("name", MODELS)
def test_a_model_takes_one_point_or_many(reference_data, name):
    density = MODELS[name](reference_data)
    points = density.walkers((2, 3), np.random.default_rng(0))
    log_p = density.log_prob(points)
    assert log_p.shape == (2, 3)
    assert np.isfinite(log_p).all()
    assert density.log_prob(points[1, 2]) == pytest.approx(log_p[1, 2])
    with np.errstate(over="ignore"):
        assert density.log_prob(np.full(len(density.start), 1e300)) == -math.inf


@pytest.mark.parametrize("name", ["planets0", "turtles0", "pima2", "schools"])
def test_importance_sampling_finds_the_stated_evidence(reference_data, name):
    density, rng = MODELS[name](reference_data), np.random.default_rng(1)
    draws = density.walk(1, 300, 32, rng)[0][0, 100:].reshape(-1, len(density.start))
    proposal = stats.multivariate_t(draws.mean(axis=0), np.cov(draws.T), df=4, seed=rng)
    points = proposal.rvs(5000)
    weights = np.exp(density.log_prob(points) - proposal.logpdf(points) - density.log_z)
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights) < 0.2


def test_the_two_forms_of_seeds_differ_by_their_jacobian(reference_data):
    centred, standardised = (MODELS[name](reference_data) for name in ("seeds_centred", "seeds_noncentred"))
    x = np.random.default_rng(2).normal(size=26)
    scaled = np.r_[x[:5], x[5:] * math.exp(-x[0] / 2)]
    assert standardised.log_prob(x) == pytest.approx(centred.log_prob(scaled) - 21 * x[0] / 2)


def test_a_cached_chain_begins_any_longer_one(tmp_path, monkeypatch):
    monkeypatch.setenv("MMSTREAM_CHAIN_CACHE", str(tmp_path))
    density = banana()
    short = np.array(chain("banana", density, 5, seed=0)[0])
    points, log_p = chain("banana", density, 9, seed=0)
    assert points.shape == (9, walkers(2), 2)
    np.testing.assert_array_equal(points[:5], short)
    np.testing.assert_allclose(density.log_prob(points), log_p)
    assert not np.array_equal(chain("banana", density, 5, seed=1)[0], short)
