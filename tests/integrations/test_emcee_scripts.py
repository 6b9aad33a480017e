"""Scripts in the style of emcee's tutorials, with a prior that is not normalised, against quadrature."""

import math
from multiprocessing import get_context

import emcee
import numpy as np
import pytest
from scipy import special

import mmstream_emcee
from benchmarks.prior_targets import box, only

X = np.linspace(0, 10, 20)
Y = 4 - 0.9 * X + 0.5 * np.random.default_rng(3).normal(size=20)


def log_likelihood(theta, x, y):
    slope, intercept, sigma = theta
    return -0.5 * np.sum((y - slope * x - intercept) ** 2 / sigma**2 + np.log(2 * np.pi * sigma**2))


def flat(theta):
    slope, intercept, sigma = theta
    if -5.0 < slope < 0.5 and 0.0 < intercept < 10.0 and 0.01 < sigma < 3.0:
        return 0.0
    return -np.inf


def log_probability(theta, x, y, log_prior):
    prior = log_prior(theta)
    if not np.isfinite(prior):
        return -np.inf, -np.inf
    return prior + log_likelihood(theta, x, y), prior


def exact(log_shape, slope_scale=math.inf):
    """Integrate over the line in closed form, as its limits are far away, and over σ on a grid."""
    design, sigmas = np.column_stack([X, np.ones(20)]), np.linspace(0.01, 3, 3000)
    logs = []
    for sigma in sigmas:
        precision, pull = design.T @ design / sigma**2 + np.diag([slope_scale**-2, 0]), design.T @ Y / sigma**2
        square = Y @ Y / sigma**2 - pull @ np.linalg.solve(precision, pull)
        logs.append(
            -square / 2 - 9 * math.log(2 * math.pi) - 20 * math.log(sigma) - np.linalg.slogdet(precision)[1] / 2
        )
    return special.logsumexp(logs + log_shape(sigmas)) + math.log(sigmas[1] - sigmas[0])


def started(sampler, centre, steps, ball=1e-4):
    random = np.random.RandomState(5)
    start = np.asarray(centre) * (1 + ball * random.randn(sampler.nwalkers, sampler.ndim))
    return sampler.run_mcmc(emcee.State(start, random_state=random.get_state()), steps)


def is_near(estimate, truth):
    return estimate.reliable and abs(estimate.log_z - truth) < 4 * estimate.stderr < 0.2


def shaped(theta):
    if not (0 < theta[1] < 10 and 0.01 < theta[2] < 3):
        return -np.inf
    return -0.5 * (theta[0] / 2) ** 2 - np.log(theta[2])


SCRIPTS = {
    "flat": (flat, lambda: exact(np.zeros_like) - math.log(5.5 * 10 * 2.99)),
    "a normal and 1/x": (
        shaped,
        lambda: exact(lambda sigma: -np.log(sigma), 2) - math.log(2 * math.sqrt(2 * math.pi) * 10 * math.log(300)),
    ),
    "slope < intercept": (
        only(lambda x: -10 < x[0] < x[1] < 10 and 0.01 < x[2] < 3),
        lambda: exact(np.zeros_like) - math.log(200 * 2.99),
    ),
}


@pytest.mark.slow(but=["flat"])
@pytest.mark.parametrize("name", SCRIPTS)
def test_line_fitting_with_args_blobs_and_a_reset(name):
    log_prior, truth = SCRIPTS[name]
    sampler = emcee.EnsembleSampler(16, 3, log_probability, args=(X, Y, log_prior))
    monitor = mmstream_emcee.attach(sampler, continuous=True, log_prior=log_prior)
    state = started(sampler, [-0.9, 4, 0.5], 200)
    sampler.reset()
    sampler.run_mcmc(state, 1500)
    assert is_near(monitor.estimate(), truth())
    mass = monitor.estimate().log_prior_mass
    assert not is_near(monitor.estimate(), truth() + mass)
    stored = mmstream_emcee.from_backend(sampler, continuous=True, log_prior=log_prior)
    assert stored.estimate("recapture").log_prior_mass == pytest.approx(mass, abs=0.02)


@pytest.mark.slow
def test_a_pool_that_is_closed_before_the_estimate():
    with get_context("fork").Pool(2) as pool:
        sampler = emcee.EnsembleSampler(16, 3, log_probability, args=(X, Y, flat), pool=pool)
        monitor = mmstream_emcee.attach(sampler, continuous=True, log_prior=flat, extra_calls=0.02)
        started(sampler, [-0.9, 4, 0.5], 2000)
    assert is_near(monitor.estimate(), SCRIPTS["flat"][1]())


def test_scales_far_apart_and_the_chain_is_as_it_would_have_been():
    scales, chains = np.array([1e-9, 1e3]), []

    def log_prob(x):
        return -((x / scales - 20) ** 2).sum(axis=1) / 2

    for attached in (False, True):
        sampler = emcee.EnsembleSampler(32, 2, log_prob, vectorize=True)
        if attached:
            monitor = mmstream_emcee.attach(sampler, continuous=True, log_prior=box((0, 1e-6), (-1e12, 1e12)))
        started(sampler, 20 * scales, 800)
        chains.append(sampler.get_chain())
    assert np.array_equal(*chains)
    assert is_near(monitor.estimate(), math.log(2 * math.pi * 1e-6 / 2e6))


def test_named_parameters_and_a_prior_that_takes_the_args():
    def log_prior(p, limit):
        return 0.0 if abs(p["a"]) < limit and abs(p["b"]) < 2 * limit else -np.inf

    def log_prob(p, limit):
        return log_prior(p, limit) - (p["a"] ** 2 + p["b"] ** 2) / 2

    sampler = emcee.EnsembleSampler(8, 2, log_prob, args=[10], parameter_names=["a", "b"])
    monitor = mmstream_emcee.attach(sampler, continuous=True, log_prior=log_prior)
    started(sampler, [1, 1], 5)
    assert monitor.estimate().log_prior_mass == pytest.approx(math.log(800))


@pytest.mark.slow
@pytest.mark.parametrize("reset", [False, True])
def test_a_second_run_from_a_new_start(reset):
    """With a reset the prior may change. Without, the two runs are compared, and must be so on one scale."""
    limit = [10]

    def log_prior(x):
        return np.where(abs(x).max(axis=1) < limit[0], 0.0, -np.inf)

    sampler = emcee.EnsembleSampler(32, 2, lambda x: log_prior(x) - (x**2).sum(axis=1) / 2, vectorize=True)
    monitor = mmstream_emcee.attach(sampler, continuous=True, log_prior=log_prior)
    started(sampler, [1, 1], 900)
    assert monitor.refresh().reliable
    if reset:
        sampler.reset()
        limit[0] = 20
    random = np.random.RandomState(6)
    sampler.run_mcmc(emcee.State(random.randn(32, 2), random_state=random.get_state()), 900)
    assert is_near(monitor.estimate(), math.log(2 * math.pi / (2 * limit[0]) ** 2))
