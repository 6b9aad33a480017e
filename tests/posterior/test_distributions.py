import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from mmstream.errors import InputError
from mmstream.posterior.densities import gamma_law
from mmstream.posterior.result import Posterior

LEVELS = np.array([1e-4, 0.025, 0.5, 0.975, 0.9999])


@pytest.fixture(params=["log_z", "log_missing_mass", "missing_fraction"])
def distribution(request):
    posterior = Posterior(gamma_law(math.log(4), math.log(9)), 2.0, "mle", 4.0, ())
    return getattr(posterior, request.param, posterior)


@pytest.mark.parametrize("shape", [0.05, 1, 30, 1e5])
def test_table_matches_the_gamma_distribution(shape):
    assert_allclose(special.gammainc(shape, np.exp(gamma_law(math.log(shape), 0).ppf(LEVELS))), LEVELS, atol=1e-9)


def test_table_matches_the_limits_of_extreme_shapes():
    assert_allclose(gamma_law(math.log(1e-16), 0).ppf(LEVELS), 1e16 * np.log(LEVELS), rtol=1e-6)
    assert_allclose(gamma_law(math.log(1e18), math.log(1e18)).ppf(LEVELS) * 1e9, special.ndtri(LEVELS), atol=1e-6)


def test_the_three_views_describe_one_missing_mass():
    posterior = Posterior(gamma_law(math.log(4), math.log(9)), math.log(3), "mle", 4.0, ())
    missing = 3 * stats.gamma(4, scale=1 / 9).ppf(LEVELS)
    assert_allclose(posterior.ppf(LEVELS), np.log(3 + missing), rtol=1e-7)
    assert_allclose(posterior.log_missing_mass.ppf(LEVELS), np.log(missing), rtol=1e-7)
    assert_allclose(posterior.missing_fraction.ppf(LEVELS), missing / (3 + missing), rtol=1e-7)


def test_ppf_cdf_and_pdf_agree(distribution):
    assert_allclose(distribution.cdf(distribution.ppf(LEVELS)), LEVELS, rtol=1e-9)
    assert integrate.quad(distribution.pdf, *distribution.interval(0.8))[0] == pytest.approx(0.8, abs=1e-7)


def test_random_values_follow_the_cdf(distribution):
    values = distribution.rvs(5000, random_state=1)
    assert_array_equal(values, distribution.rvs(5000, np.random.default_rng(1)))
    assert stats.kstest(values, distribution.cdf).pvalue > 1e-4
    assert stats.kstest(values + 0.2 * values.std(), distribution.cdf).pvalue < 1e-4


def test_shapes_and_ends_are_as_in_scipy(distribution):
    for function in (distribution.ppf, distribution.cdf, distribution.pdf):
        assert isinstance(function(0.5), float)
        assert function(np.full((2, 3), 0.5)).shape == (2, 3)
        assert function([]).shape == (0,)
        assert np.isnan(function(np.nan))
    assert isinstance(distribution.rvs(), float)
    assert distribution.rvs((2, 3), np.random.RandomState(0)).shape == (2, 3)
    assert np.isnan(distribution.ppf([-0.1, 1.1])).all()
    assert_array_equal(distribution.cdf([-np.inf, -1e9, 1e9, np.inf]), [0, 0, 1, 1])
    assert_array_equal(distribution.pdf([-np.inf, -1e9, 1e9, np.inf]), 0)
    assert_array_equal(distribution.cdf(distribution.interval(1)), [0, 1])
    with pytest.raises(InputError, match="between 0 and 1"):
        distribution.interval(95)


def test_a_point_mass_is_a_step():
    posterior = Posterior(0.3, 1.0, "mixed", math.inf, ())
    around = posterior.ppf(0.2) + np.array([-1e-9, 0, 1e-9])
    assert_array_equal(posterior.cdf(around), [0, 1, 1])
    assert_array_equal(posterior.pdf(around), [0, np.inf, 0])
    assert_array_equal(posterior.rvs(2, 0), around[1])


def test_the_result_class_does_not_import_scipy():
    # The package's own __init__ is left out: it imports the estimators.
    code = (
        "import sys, importlib.util as util;"
        "sys.modules['mmstream'] = util.module_from_spec(util.find_spec('mmstream'));"
        "import mmstream.posterior.result; assert 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
