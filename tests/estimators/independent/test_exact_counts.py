import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binom

from mmstream.errors import InputError
from mmstream.estimators.independent import counts_contour, counts_dp
from mmstream.estimators.independent.exact_counts import (
    approximate_counts,
    expected_counts,
    expected_frequency,
    saddle_log_rate,
)


def precise_probabilities(log_masses, draws):
    """P(c(i) = j + 1) from the coefficients of Π (e^(λp) - 1), in 50 digits."""
    size = draws - len(log_masses) + 1
    with mpmath.workdps(50):
        rows = [[mpmath.exp(mpmath.mpf(v) * j) / mpmath.factorial(j + 1) for j in range(size)] for v in log_masses]
        table = []
        for index, own in enumerate(rows):
            others = [mpmath.mpf(1)] + [mpmath.mpf(0)] * (size - 1)
            for row in rows[:index] + rows[index + 1 :]:
                others = [mpmath.fdot(others[: n + 1], row[n::-1]) for n in range(size)]
            joint = [a * b for a, b in zip(own, others[::-1], strict=True)]
            total = mpmath.fsum(joint)
            table.append([float(term / total) for term in joint])
    return np.array(table)


def saddle_rates(log_masses, draws):
    return np.exp(log_masses + saddle_log_rate(log_masses, draws))


@pytest.mark.parametrize("spread", [0, 2, 20, 600])
@pytest.mark.parametrize("repeats", [0, 1, 2, 9, 40])
@pytest.mark.parametrize("states", [1, 2, 7])
def test_both_routes_match_fifty_digits(states, repeats, spread):
    log_masses = np.random.default_rng([states, repeats, spread]).uniform(0, spread, states)
    draws = states + repeats
    table = precise_probabilities(log_masses, draws)
    counts, ks = table @ np.arange(1, repeats + 2), range(1, repeats + 2)
    assert_allclose(expected_counts(log_masses, draws), counts, rtol=1e-12)
    assert_allclose([expected_frequency(log_masses, draws, k) for k in ks], table.sum(axis=0), rtol=0, atol=1e-12)
    assert expected_frequency(log_masses, draws, repeats + 2) == 0
    rates = saddle_rates(log_masses, draws)
    for route in (counts_dp, counts_contour) if repeats else ():
        assert_allclose(1 + route.expected_excess(rates, repeats), counts, rtol=1e-12)
        frequencies = [route.expected_frequency(rates, repeats, k) for k in ks]
        assert_allclose(frequencies, table.sum(axis=0), rtol=0, atol=1e-12)


def test_worked_example():
    log_masses = np.log([5, 3, 2, 1, 1, 0.5, 0.25, 0.125])
    exact = [4.993663484435, 3.115404982985, 2.285421041361, 1.572522398473, 1.572522398473, 1.267799735035]
    exact += [1.129225509818, 1.06344044942]
    assert_allclose(expected_counts(log_masses, 17), exact, rtol=0, atol=1e-12)
    assert expected_frequency(log_masses, 17, 1) == pytest.approx(4.17298151006, abs=1e-11)
    assert math.log(17) - saddle_log_rate(log_masses, 17) == pytest.approx(2.84545857391, abs=1e-11)
    assert np.abs(approximate_counts(log_masses, 17) - exact).max() > 1e-2


@pytest.mark.parametrize(("states", "repeats", "spread"), [(300, 3, 1), (200, 400, 2), (30, 900, 5), (3, 1500, 9)])
def test_contour_matches_dp_where_it_stops_early(states, repeats, spread):
    log_masses = np.random.default_rng(states).normal(0, spread, states)
    draws = states + repeats
    table = counts_dp.excess_probabilities(saddle_rates(log_masses, draws), repeats)
    assert_allclose(expected_counts(log_masses, draws), table @ np.arange(1, repeats + 2), rtol=1e-11)
    for k in (1, 2, 1 + int(table[log_masses.argmax()].argmax())):
        assert expected_frequency(log_masses, draws, k) == pytest.approx(table[:, k - 1].sum(), abs=1e-10)


def test_one_repeat_among_many_states_goes_by_mass():
    masses = np.random.default_rng(0).lognormal(0, 2, 200_000)
    log_masses, draws = np.log(masses), len(masses) + 1
    assert_allclose(expected_counts(log_masses, draws), 1 + masses / masses.sum(), rtol=1e-14)
    assert expected_frequency(log_masses, draws, 1) == pytest.approx(len(masses) - 1, rel=1e-13)
    assert expected_frequency(log_masses, draws, 2) == pytest.approx(1, rel=1e-12)


def test_two_states_and_many_draws_are_a_truncated_binomial():
    draws, share = 10**8, 3e-8
    counts = np.arange(1, 80)
    chances = binom.pmf(counts, draws, share) / binom.sf(0, draws, share)
    log_masses = [math.log(share), math.log1p(-share)]
    assert expected_counts(log_masses, draws)[0] == pytest.approx(chances @ counts, rel=1e-10)
    assert expected_frequency(log_masses, draws, 1) == pytest.approx(chances[0], rel=1e-10)


@pytest.mark.parametrize("draws", [12, 5000])
def test_a_vanishing_mass_is_a_singleton(draws):
    log_masses = np.log([4.0, 2.0, 0.01])
    with_it = np.r_[-1e16, log_masses]
    assert_allclose(expected_counts(with_it, draws + 1), np.r_[1, expected_counts(log_masses, draws)], rtol=1e-12)
    assert expected_frequency(with_it, draws + 1, 1) == pytest.approx(1 + expected_frequency(log_masses, draws, 1))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.floats(-300, 300), min_size=1, max_size=80).map(np.array),
    st.one_of(st.integers(0, 200), st.integers(0, 10**9)),
    st.sampled_from([-1e5, 1e5]),
)
def test_counts_add_up_follow_the_masses_and_ignore_a_shift(log_masses, repeats, shift):
    draws = len(log_masses) + repeats
    for function in (expected_counts, approximate_counts):
        counts = function(log_masses, draws)
        assert counts.sum() == pytest.approx(draws, rel=1e-11)
        assert counts.min() >= 1
        ordered = counts[np.argsort(log_masses)]
        assert (np.diff(ordered) >= -1e-11 * ordered[1:]).all()
        assert_allclose(function(log_masses + shift, draws), counts, rtol=1e-9)
    assert saddle_log_rate(log_masses + shift, draws) + shift == pytest.approx(
        saddle_log_rate(log_masses, draws), abs=1e-9
    )


def test_no_draws_and_no_repeats():
    assert expected_counts([], 0).shape == approximate_counts([], 0).shape == (0,)
    assert expected_frequency([], 0, 1) == 0
    assert saddle_log_rate([0.0, 1.0], 2) == -math.inf


@pytest.mark.parametrize(
    ("log_masses", "draws", "k"),
    [
        ([0, 1], 1, 1),
        ([0, np.nan], 3, 1),
        ([[0.0]], 3, 1),
        ([], 3, 1),
        ([0], 2.5, 1),
        ([0], 2, 0),
        ([0], 2, 1.5),
    ],
)
def test_bad_input_is_refused(log_masses, draws, k):
    with pytest.raises(InputError):
        expected_frequency(log_masses, draws, k)
