import math

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.ladder import Ladder
from benchmarks.scoring import score
from mmstream import InputError, MassAccumulator

LOG_STATES = 16 * math.log(2)


@pytest.fixture(scope="module")
def ladder():
    return Ladder()


def test_the_point_estimates_solve_their_equations(ladder):
    states = ladder.target.sample(400, np.random.default_rng(0))
    accumulator = ladder.accumulate(states)
    first_seen = list(dict.fromkeys(states.tolist()))
    p, r = np.exp(ladder.target.log_p[first_seen]), np.exp(ladder.log_r[first_seen])

    def chance(z):
        return 1 - (1 - p / z) ** 400

    def balance(z, gamma):
        return gamma * ((1 / chance(z)).sum() / 2**16 - 1) - (1 - gamma) * ((p / chance(z)).sum() / z - 1)

    def anchored(**options):
        return math.exp(accumulator.anchored(0, log_total=LOG_STATES, **options).log_z)

    for gamma in (0, 0.3, 1):
        assert anchored(gamma=gamma) == pytest.approx(brentq(balance, p.sum(), 100, args=(gamma,)), rel=1e-8)
    assert anchored(method="plain") == pytest.approx(400 * 2**16 / (accumulator.counts / p).sum())
    assert anchored(method="rb-exact") == pytest.approx(400 * 2**16 / (accumulator.expected_counts() / p).sum())
    totals = [math.exp(estimate.log_z) for estimate in accumulator.components()]
    assert totals == pytest.approx((1 / chance(anchored(gamma=0))) @ r, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["independent", "chains"])
def test_two_anchors_beat_either_and_the_components_are_covered(ladder, kind):
    rng = np.random.default_rng(1)
    runs = ladder.target.sample((200, 1000), rng) if kind == "independent" else ladder.target.walk(60, 6000, 8, rng)
    accumulators = [ladder.accumulate(run) for run in runs]
    repeats, harmonic, both = (
        score((a.anchored(0, log_total=LOG_STATES, gamma=gamma) for a in accumulators), ladder.target.log_z)
        for gamma in (0, 1, "auto")
    )
    assert both.error < min(repeats.error, harmonic.error)
    assert min(repeats.covered, harmonic.covered, both.covered) >= 0.86
    assert both.flagged <= 0.15
    for anchor in (None, (0, LOG_STATES)):
        columns = list(zip(*(a.components(anchor=anchor) for a in accumulators), strict=True))
        assert np.mean([score(*pair).covered for pair in zip(columns, ladder.log_totals, strict=True)]) >= 0.9
        assert score(columns[2], ladder.log_totals[2] + 0.3).covered < 0.2


def test_a_harmonic_mean_on_a_few_huge_weights_is_flagged_and_auto_avoids_it():
    cold = Ladder((0, 0, 0, 0, 1))
    for run in cold.target.sample((10, 3000), np.random.default_rng(2)):
        accumulator = cold.accumulate(run)
        for method in ("ipw", "plain", "rb-exact"):
            harmonic = accumulator.anchored(0, log_total=LOG_STATES, gamma=1, method=method)
            assert "heavy-component" in harmonic.codes
        assert accumulator.anchored(0, log_total=LOG_STATES).log_z == accumulator.estimate().log_z
        assert [estimate.reliable for estimate in accumulator.components()][::4] == [False, True]


def test_an_anchor_gives_z_with_no_repeats():
    rng, accumulator = np.random.default_rng(3), MassAccumulator(log_weights=[0, 0])
    # 60 bits, fair or each 1 with probability 0.55; the second component is scaled to a total of 3.
    states = rng.random((4000, 60)) < np.where(rng.random((4000, 1)) < 0.75, 0.55, 0.5)
    log_r = np.column_stack(
        [np.full(4000, -60 * math.log(2)), math.log(3) + np.log(np.where(states, 0.55, 0.45)).sum(axis=1)]
    )
    accumulator.update_many(states, log_r=log_r)
    assert accumulator.estimate().log_z == math.inf
    for estimate, truth in (
        (accumulator.anchored(0, log_total=0.0), 4),
        (accumulator.components(anchor=(0, 0.0))[1], 3),
    ):
        assert estimate.reliable
        assert abs(estimate.log_z - math.log(truth)) < 4 * estimate.stderr < 0.08


def test_a_wrong_total_is_flagged_or_refused(ladder):
    accumulator = ladder.accumulate(ladder.target.sample(3000, np.random.default_rng(4)))
    assert "anchors-disagree" in accumulator.anchored(0, log_total=LOG_STATES + math.log(2)).codes
    for options, cause in (
        ({"log_total": 0.0}, "already give"),
        ({"log_total": 12, "gamma": 2}, "from 0 to 1"),
        ({"log_total": 12, "component": 5}, "0 to 4"),
    ):
        with pytest.raises(InputError, match=cause):
            accumulator.anchored(**options)
