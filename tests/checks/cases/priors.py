"""Priors, and columns that are not a point and its density."""

import emcee
import numpy as np

import mmstream_emcee
from benchmarks.prior_targets import box
from checks.table import case
from mmstream import evidence


def normal(points):
    return -(points**2).sum(axis=-1) / 2


def of_normal(rng, log_prior, **options):
    points = rng.normal(size=(2000, 2))
    return evidence(points, normal(points), log_prior=log_prior, **options)


@case("improper-prior")
def a_missing_limit(faulty, rng):
    return of_normal(rng, box((-9, 9), (-9, np.inf if faulty else 9)))


@case("prior-unknown")
def a_prior_in_too_many_pieces(faulty, rng):
    def log_prior(x):
        within = abs(x).max() < (1e4 if faulty else 9)
        return 0.0 if within and (abs(x[0]) < 9 or x[0] % 2 < 1) else -np.inf

    return of_normal(rng, log_prior)


@case("prior-cut")
def bounds_within_the_prior(faulty, rng):
    return of_normal(rng, box((-9, 9), (-9, 9)), bounds=[(-9, 9), (-9, 8 if faulty else 9)])


@case("random-log-prob")
def noise_in_the_likelihood(faulty, rng):
    def log_prob(x):
        return normal(x) + faulty * 0.05 * rng.normal(size=len(x))

    sampler = emcee.EnsembleSampler(32, 2, log_prob, vectorize=True)
    monitor = mmstream_emcee.attach(sampler, continuous=True, log_prior=box((-9, 9), (-9, 9)))
    sampler.run_mcmc(emcee.State(rng.normal(size=(32, 2)), random_state=np.random.RandomState(0).get_state()), 800)
    return monitor.estimate()


@case("dependent-coordinate")
def a_rounded_sum_or_a_true_ridge(faulty, rng):
    points = rng.normal(size=(2000, 3))
    total = points[:, 0] + points[:, 1] + (0 if faulty else 1e-4 * points[:, 2])
    return evidence(np.column_stack([points[:, :2], total]).round(4 if faulty else 12), normal(points[:, : 3 - faulty]))


@case("flat-log-p")
def the_prior_alone_or_a_true_box(faulty, rng):
    points = rng.normal(0.5, 0.1, (2000, 3)) if faulty else rng.random((2000, 3))
    return evidence(points, np.zeros(2000), bounds=[(0, 1)] * 3)
