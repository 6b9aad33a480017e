import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from benchmarks.row_targets import band
from mmstream import InputError
from mmstream.testsystems import Field, Ising


def every_state(values):
    return np.array(list(itertools.product(*values)))


@settings(max_examples=25)
@given(st.integers(4, 7), st.integers(1, 3), st.integers(0, 9))
def test_elimination_equals_enumeration(columns, arity, factors):
    field = band(columns, 4, arity, (1, 2, 3), 1.0, factors)
    assert field.log_z == pytest.approx(special.logsumexp(field.log_prob(every_state(map(range, field.sizes)))))


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (Field.spin_glass((2, 3), beta=0.5), range(2)),
        (Field.potts(2, colours=3, beta=0.7), range(3)),
        (Ising((2, 4), beta=0.2), (-1, 1)),
    ],
)
def test_gibbs_draws_follow_log_prob(model, values):
    states = every_state([values] * model.ndim)
    drawn = next(model.gibbs(np.random.default_rng(0), chains=40_000, sweeps=30))
    counts, log_p = (drawn[:, None] == states).all(axis=2).sum(axis=0), model.log_prob(states)
    right, wrong = (stats.chisquare(counts, 40_000 * special.softmax(power * log_p)).pvalue for power in (1, 1.1))
    assert right > 1e-4 > wrong


@pytest.mark.parametrize("factor", [((0, 0), np.zeros((2, 2))), ((0, 2), np.zeros((2, 2))), ((0,), np.zeros(3))])
def test_a_factor_must_fit_its_columns(factor):
    with pytest.raises(InputError, match="factor"):
        Field([2, 2], [factor])
