"""A comparison is fair only if the peers are right: check each against a known answer."""

import math

import numpy as np
import pytest
from scipy.special import softmax

from benchmarks import peers_continuous, peers_discrete, peers_evidence, peers_ladder, reach
from benchmarks import peers_estimators as peers
from benchmarks.discrete_targets import ising, rugged
from benchmarks.peers_scoring import Record, peer_estimate
from benchmarks.scoring import accumulate, score
from mmstream.testsystems import Ising

TARGET = rugged(12, 0.7)
WITH_ERROR_BARS = {
    "Good-Turing": peers.good_turing,
    "IPW": peers.ipw,
    "fixed set": peers.fixed_set,
    "harmonic mean": lambda _, log_p: peers.harmonic_mean(log_p, len(TARGET.log_p)),
}


def test_values_worked_out_by_hand():
    states = np.array([[0, 1], [0, 0], [0, 2], [1, 3]])
    log_p = np.log([4.0, 2.0, 1.0, 1.0])[states]
    assert math.exp(peers.seen_mass(states, log_p).log_z) == pytest.approx(8)
    assert math.exp(peers.good_turing(states, log_p).log_z) == pytest.approx(8 / (1 - 2 / 8))
    assert math.exp(peers.fixed_set(states, log_p).log_z) == pytest.approx(6 / (2 / 4))
    assert math.exp(peers.harmonic_mean(log_p, 5).log_z) == pytest.approx(5 / (4 / 8))


@pytest.mark.parametrize("name", WITH_ERROR_BARS)
def test_error_bars_hold_on_independent_draws(name):
    runs = TARGET.sample((300, 60, 16), np.random.default_rng(1))
    result = score((WITH_ERROR_BARS[name](states, TARGET.log_p[states]) for states in runs), TARGET.log_z)
    assert result.covered > 0.9
    assert result.error == pytest.approx(result.stderr, rel=0.2)


@pytest.mark.parametrize("name", ["Good-Turing", "IPW", "fixed set"])
def test_no_repeats_give_no_estimate(name):
    estimate = WITH_ERROR_BARS[name](np.arange(8).reshape(4, 2), np.zeros((4, 2)))
    assert (estimate.log_z, estimate.reliable) == (math.inf, False)


def test_ipw_agrees_with_mmstream():
    states = TARGET.sample(2000, np.random.default_rng(2))
    theirs, ours = peers.ipw(states, TARGET.log_p[states]), accumulate(states, TARGET.log_p[states]).estimate("ipw")
    assert theirs.log_z == pytest.approx(ours.log_z, abs=1e-8)


def test_thinning_undoes_a_known_holding_time():
    runs = TARGET.sample((40, 100, 16), np.random.default_rng(3)).repeat(5, axis=1)
    raw = score((peers.ipw(states, TARGET.log_p[states]) for states in runs), TARGET.log_z)
    thin = score((peers.ipw(*peers.thinned(states, TARGET.log_p[states])) for states in runs), TARGET.log_z)
    assert raw.covered == 0
    assert thin.covered > 0.8


def test_a_method_without_an_error_bar_is_given_no_coverage():
    record = Record()
    record.add(peer_estimate, 1.5)
    assert record.cells(1.0)[:3] == ["0.5", "none", ""]


@pytest.mark.parametrize("independent", [True, False])
def test_every_method_gets_a_row(independent):
    assert len(list(peers_discrete.rows(1, independent))) == 6 * len(peers_discrete.NAMES)


@pytest.mark.parametrize("independent", [True, False])
def test_the_ladder_samples_its_mixture(independent):
    ladder, rng = peers_ladder.Ladder(4, 4, 2000, independent), np.random.default_rng(4)
    log_weights = -ladder.log_z + [0.5, 0, 0, -0.5]
    means = ladder.energy(ladder.from_mixture(log_weights, rng))[50:].mean(axis=0)
    exact = [-(Ising(4, beta=m.beta + 1e-6).log_z - m.log_z) / 1e-6 for m in ladder.models]
    assert abs(means.mean() - softmax(log_weights + ladder.log_z) @ exact) < 5 * means.std() / math.sqrt(len(means))


@pytest.mark.parametrize("independent", [True, False])
def test_pymbar_finds_the_exact_log_z(independent):
    pytest.importorskip("pymbar")
    ladder = peers_ladder.Ladder(4, 4, 400, independent)
    estimate = peers_ladder.by_pymbar(ladder, ladder.energy(ladder.at_each_rung(np.random.default_rng(5))))
    assert abs(estimate.log_z - ladder.log_z[-1]) < 4 * estimate.stderr < 0.5


def test_dynesty_finds_the_exact_evidence():
    pytest.importorskip("dynesty")
    problem = peers_continuous.gaussian(2)
    estimate = peers_evidence.by_dynesty(problem, np.random.default_rng(6), live_points=100)
    assert abs(estimate.log_z - problem.density.log_z) < 4 * estimate.stderr < 1.5


def test_harmonic_finds_the_exact_evidence():
    pytest.importorskip("harmonic")
    points = np.random.default_rng(9).normal(size=(300, 16, 2))
    estimate = peers_evidence.by_harmonic(3 * points, -(points**2).sum(axis=-1) / 2)
    assert abs(estimate.log_z - math.log(2 * math.pi * 9)) < 5 * estimate.stderr < 0.2


def test_emcee_keeps_to_its_budget_of_calls():
    problem = peers_continuous.gaussian(2)
    sampler = peers_evidence.new_sampler(problem)
    peers_evidence.by_mmstream(problem, sampler, 1000, np.random.default_rng(7))
    assert 1000 - problem.walkers < (sampler.iteration + 1) * problem.walkers <= 1000


def test_collision_entropy_matches_a_direct_sum():
    table = ising(0.4, shape=(4, 4))
    assert reach.ising_entropy(4, 0.4) == pytest.approx(-math.log2((softmax(table.log_p) ** 2).sum()))


def test_a_uniform_target_follows_the_law():
    needed, _ = reach.draws_needed(reach.uniform(14), 10, np.random.default_rng(8))
    assert 0.4 < needed / reach.law(14) < 2.5
