"""Distributions of log Z under the Gamma model."""

import math

import numpy as np

from checks.table import case
from gamma_model import draw, zipf_masses
from mmstream import MassAccumulator


def posterior(log_masses, counts, size=None, method="bayes"):
    accumulator = MassAccumulator(draws="independent", log_domain_size=size and math.log(size))
    accumulator.update_many(np.arange(len(counts)), log_masses, counts=counts)
    return accumulator.posterior(method)


def sampled(rng, masses, draws, size, method="bayes"):
    run = draw(rng, masses, draws)
    return posterior(run.log_masses, run.counts, size, method)


def of_the_model(rng, draws=1000, size=2000, method="bayes"):
    return sampled(rng, rng.gamma(0.5, size=2000), draws, size, method)


@case("gamma-few-states")
def a_handful_of_states(faulty, rng):
    return of_the_model(rng, 10 if faulty else 1000)


@case("gamma-misfit")
def zipf_s_law(faulty, rng):
    return sampled(rng, zipf_masses(10_000, 1.1), 2000, 10_000) if faulty else of_the_model(rng)


@case("gamma-repeats")
@case("gamma-disagrees")
def a_domain_that_is_mostly_empty(faulty, rng):
    return sampled(rng, rng.gamma(50, size=2000), 600, 10**6 if faulty else 2000)


@case("gamma-fixed-alpha")
def alpha_taken_as_known(faulty, rng):
    return sampled(rng, rng.gamma(0.1, size=5000), 300, 5000, "mixed" if faulty else "bayes")


@case("gamma-proportional")
def equal_masses(faulty, rng):
    return sampled(rng, np.ones(2000), 1000, 2000) if faulty else of_the_model(rng)


@case("gamma-one-state")
def one_state_and_no_base_measure(faulty, rng):
    return posterior([0.0], [50]) if faulty else of_the_model(rng)


@case("gamma-unbounded")
def no_repeats_and_no_base_measure(faulty, rng):
    return posterior(rng.normal(size=50), np.ones(50)) if faulty else of_the_model(rng)


@case("gamma-unconfirmed")
def no_repeats(faulty, rng):
    return posterior(rng.normal(size=50), np.ones(50), 10**9) if faulty else of_the_model(rng)
