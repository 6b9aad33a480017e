import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.discrete_targets import bits
from mmstream import InputError
from mmstream.testsystems import Ising, VariableSelection, Zipf


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (3, 4), (2, 5)])
@pytest.mark.parametrize("beta", [0.0, 0.1, math.asinh(1) / 2, 0.7, 5.0, 20.0])
def test_kaufman_equals_enumeration(shape, beta):
    lattices = np.array(list(itertools.product([-1, 1], repeat=math.prod(shape)))).reshape(-1, *shape)
    bonds = sum((lattices * np.roll(lattices, 1, axis)).sum(axis=(1, 2)) for axis in (1, 2))
    model = Ising(shape, beta=beta)
    assert model.log_z == pytest.approx(special.logsumexp(beta * bonds), abs=1e-9)
    np.testing.assert_allclose(model.log_prob(lattices.reshape(len(lattices), -1)), beta * bonds)


@pytest.mark.parametrize(
    ("size", "beta", "log_z"),
    [(8, 0.35, 53.19935883), (8, 0.5, 66.34458188), (16, 0.4, 225.22884676), (16, 0.6, 310.48703859)],
)
def test_large_lattices_match_beales_counts(size, beta, log_z):
    assert Ising(size, beta=beta).log_z == pytest.approx(log_z, abs=1e-8)


def fits(counts, log_p):
    return stats.chisquare(counts, counts.sum() * special.softmax(log_p)).pvalue > 1e-4


def test_exact_draws_follow_the_masses():
    rng, ising, zipf = np.random.default_rng(0), Ising((3, 2), beta=0.2), Zipf(50, exponent=1.2)
    for counts, log_p in (
        (
            np.bincount((ising.sample(50_000, rng) > 0) @ 2 ** np.arange(6)),
            ising.log_prob(2 * bits(np.arange(64), 6) - 1),
        ),
        (np.bincount(zipf.sample(50_000, rng))[1:], zipf.log_prob(np.arange(1, 51))),
    ):
        assert fits(counts, log_p)
        assert not fits(counts, 1.1 * log_p)


def test_zipf_sums_to_a_difference_of_zeta_functions():
    assert Zipf(1000, exponent=1.5).log_z == pytest.approx(math.log(special.zeta(1.5) - special.zeta(1.5, 1001)))


def test_selection_equals_least_squares():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 4))
    y, models, log_p = x[:, 0] + rng.normal(size=20), bits(np.arange(16), 4), []
    for model in models:
        design = np.column_stack([np.ones(20), x[:, model == 1]])
        unexplained = np.linalg.lstsq(design, y, rcond=None)[1][0] / (20 * y.var())
        log_p.append((19 - model.sum()) / 2 * math.log(31) - 19 / 2 * math.log(1 + 30 * unexplained))
    target = VariableSelection(x, y, g=30)
    np.testing.assert_allclose(target.log_prob(models), log_p, atol=1e-10)
    np.testing.assert_allclose(target.inclusion_probabilities, special.softmax(log_p) @ models)
    assert target.log_z == pytest.approx(special.logsumexp(log_p))
    with pytest.raises(InputError, match="combination of others"):
        VariableSelection(x[:, [0, 0]], y)
