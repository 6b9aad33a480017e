import numpy as np
import pytest

from benchmarks.discrete_targets import TARGETS, selection, zipf
from benchmarks.scoring import score
from benchmarks.watching import run_to_tolerance, watch


@pytest.mark.parametrize("target", [zipf, lambda: zipf(300, 1.0)], ids=["much unseen", "little unseen"])
@pytest.mark.slow(but=["much unseen"])
def test_the_anytime_interval_survives_constant_watching_and_the_ordinary_one_does_not(target):
    rng = np.random.default_rng(0)
    anytime, ordinary, widths = np.array([watch(target(), 20, rng) for _ in range(100)]).T
    assert anytime.mean() <= 0.05
    assert ordinary.mean() > 0.15
    assert 1.6 < np.median(widths) <= 2.2


@pytest.mark.parametrize(("name", "tolerance"), [("Ising 4x5", 0.015), ("Zipf", 0.007), ("uniform", 0.05)])
def test_the_forecast_is_within_a_factor_two_from_a_hundred_repeats_on(name, tolerance):
    target = TARGETS[name]()
    states = target.sample((200_000, 1), np.random.default_rng(1))
    estimate, forecasts = run_to_tolerance(states, target.log_p[states], tolerance)
    assert estimate.draws < len(states)
    assert len(forecasts) > 20
    assert 0.5 < min(forecasts) / estimate.draws <= max(forecasts) / estimate.draws < 2


@pytest.mark.slow
def test_a_chain_is_covered_at_the_moment_it_stops():
    target = selection()
    chains = target.walk(30, 40_000, 1, np.random.default_rng(2))
    stopped = [run_to_tolerance(chain, target.log_p[chain], 0.15)[0] for chain in chains]
    assert max(estimate.draws for estimate in stopped) < 40_000
    assert score(stopped, target.log_z).covered >= 0.9
    assert score(stopped, target.log_z + 0.3).covered < 0.1
