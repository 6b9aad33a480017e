import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import digamma

from gamma_model import simulate, uniform
from mmstream.errors import InputError
from mmstream.posterior.fit import fit_posterior
from mmstream.posterior.moments import match_moments
from mmstream.posterior.sample import summarise

CASES = [
    ("moments-a", False),
    ("moments-b", False),
    ("moments-b", True),
    ("moments-c", False),
    ("moments-c", True),
]


def fitted(method, varied, size, seed):
    """Simulate with α = |D|, b = 3 and λ = 5, and return the run, its measure and the fitted α, bV and λV."""
    rng = np.random.default_rng(seed)
    run = simulate(rng, rng.dirichlet(np.full(size, 3.0)) if varied else uniform(size), size, b=3, rate=5)
    measure = {"log_x": run.log_x if varied else None, "log_domain_size": None if varied else math.log(size)}
    return run, measure, np.exp(match_moments(summarise(run.log_masses, run.counts, **measure), method))


@pytest.mark.parametrize(("method", "varied"), CASES)
def test_the_printed_equations_hold(method, varied):
    run, measure, (alpha, b, rate) = fitted(method, varied, 600, seed=0)
    masses = np.exp(run.log_masses) / np.exp(run.log_masses).sum()
    seen_x = np.exp(run.log_x)
    x = uniform(600) if method == "moments-a" else seen_x
    a, base = alpha * x, 1 + rate / b
    given = 1 if method == "moments-a" else 1 - base**-a
    draws = rate * masses / -np.expm1(-rate * masses) if method == "moments-c" else rate * a / b / given
    u = x * ((digamma(a) - np.log(b)) * (1 - base**-a) + np.log(base) * base**-a) / given
    v = a / b * (1 - base ** (-a - 1)) / given
    assert_allclose([draws.sum(), u.sum(), v.sum()], [run.counts.sum(), seen_x @ np.log(masses), 1], rtol=1e-9)

    posterior = fit_posterior(run.log_masses, run.counts, method=method, **measure)
    missing = stats.gamma(alpha * (1 - seen_x.sum()), scale=np.exp(run.log_masses).sum() / (b + rate))
    assert_allclose(np.exp(posterior.log_missing_mass.interval(0.9)), missing.interval(0.9), rtol=1e-8)


@pytest.mark.parametrize(("method", "varied"), CASES)
def test_the_parameters_are_recovered(method, varied):
    run, _, parameters = fitted(method, varied, 200_000, seed=1)
    seen = np.exp(run.log_masses).sum()
    assert_allclose(parameters / [1, seen, seen], [200_000, 3, 5], rtol=0.04)


@pytest.mark.parametrize("method", ["moments-b", "moments-c"])
@pytest.mark.parametrize(
    ("log_masses", "counts", "log_domain_size", "message"),
    [
        ([0, -1, -2], [3, 2, 1], None, "without a base measure"),
        ([0, -1, -2], [1, 1, 1], 3.0, "drawn twice"),
        ([0, -40, -50], [3, 1, 1], 3.0, "no α gives"),
    ],
)
def test_no_solution_is_an_error(method, log_masses, counts, log_domain_size, message):
    with pytest.raises(InputError, match=message):
        fit_posterior(log_masses, counts, method=method, log_domain_size=log_domain_size)


def test_strategy_a_needs_x_on_the_whole_domain():
    with pytest.raises(InputError, match="seen or not"):
        fit_posterior([0, -1], [3, 1], method="moments-a", log_x=[-3, -3])
