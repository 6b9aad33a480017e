"""The ready moves sample the right distribution."""

import itertools

import emcee
import numpy as np
import pytest
from scipy import stats

from mmstream import InputError
from mmstream_emcee import BitFlipMove, CategoricalMove, SpinFlipMove, attach

WALKERS = 3000


def p_value(move, values, steps=150):
    """Test the ends of independent walkers, all started in one corner, against enumeration."""
    rng = np.random.default_rng(0)
    fields, couplings = rng.normal(0, 0.3, len(values)), rng.normal(0, 0.1, (len(values),) * 2)

    def log_prob(x):
        return x @ fields + ((x @ couplings) * x).sum(axis=1)

    states = np.array(list(itertools.product(*values)), float)
    sampler = emcee.EnsembleSampler(WALKERS, len(values), log_prob, moves=move, vectorize=True)
    sampler.compute_log_prob = lambda x: (log_prob(x), None)  # emcee's own loops over the walkers
    start = emcee.State(np.tile(states[0], (WALKERS, 1)), random_state=np.random.RandomState(0).get_state())
    ends = sampler.run_mcmc(start, steps, store=False, skip_initial_state_check=True).coords
    counts = (ends[:, None] == states).all(axis=2).sum(axis=0)
    masses = np.exp(log_prob(states))
    return stats.chisquare(counts, WALKERS * masses / masses.sum()).pvalue


@pytest.mark.parametrize(
    ("move", "values"),
    [
        (BitFlipMove(), [(0, 1)] * 4),
        (BitFlipMove(swap=0), [(0, 1)] * 4),
        (BitFlipMove(swap=0.7), [(0, 1)] * 4),
        (SpinFlipMove(), [(-1, 1)] * 4),
        (SpinFlipMove(flip_all=0.5), [(-1, 1)] * 4),
        (CategoricalMove(3), [range(3)] * 2),
        (CategoricalMove([2, 4, 3]), [range(2), range(4), range(3)]),
        (CategoricalMove([4, 3], relabel=0.3), [range(4), range(3)]),
    ],
)
def test_walkers_follow_the_target(move, values):
    assert p_value(move, values) > 1e-4


def test_control_a_lopsided_proposal_fails():
    def lopsided(coords, random):
        proposed = coords.copy()
        proposed[np.arange(len(coords)), random.randint(4, size=len(coords))] = random.rand(len(coords)) < 0.56
        return proposed, np.zeros(len(coords))

    assert p_value(emcee.moves.MHMove(lopsided), [(0, 1)] * 4) < 1e-8


@pytest.mark.parametrize(
    ("move", "value"), [(BitFlipMove(), -1), (SpinFlipMove(), 0), (CategoricalMove(3), 3), (CategoricalMove(3), 0.5)]
)
def test_a_start_with_other_values_is_refused(move, value):
    with pytest.raises(InputError, match="check the start"):
        move.get_proposal(np.full((4, 3), value), np.random.RandomState(0))


def test_bad_options():
    for bad in (1, 2.5, [], [2, 1], [[2]]):
        with pytest.raises(InputError, match="sizes"):
            CategoricalMove(bad).get_proposal(np.zeros((4, 3)), np.random.RandomState(0))
    for bad in (1, -0.1, "half"):
        with pytest.raises(InputError, match="swap is"):
            BitFlipMove(swap=bad)


def potts(x):
    return 3.0 * (x[:, :, None] == x[:, None, :]).sum(axis=(1, 2)) / 4


@pytest.mark.parametrize(("relabel", "lost"), [(0.02, 0.0), (0, np.log(3))])
def test_a_cold_potts_model_needs_relabelling_to_leave_its_phase(relabel, lost):
    exact = np.logaddexp.reduce(potts(np.array(list(itertools.product(range(3), repeat=6)))))
    sampler = emcee.EnsembleSampler(16, 6, potts, moves=CategoricalMove(3, relabel=relabel), vectorize=True)
    monitor = attach(sampler)
    start = emcee.State(np.zeros((16, 6)), random_state=np.random.RandomState(0).get_state())
    sampler.run_mcmc(start, 1500, skip_initial_state_check=True)
    assert monitor.estimate().log_z == pytest.approx(exact - lost, abs=0.03)


def test_the_stretch_move_on_an_integer_start_is_explained():
    sampler = emcee.EnsembleSampler(16, 3, lambda x: -(x**2).sum(axis=1), vectorize=True)
    attach(sampler)
    coords = np.random.default_rng(0).integers(3, size=(16, 3))
    start = emcee.State(coords, random_state=np.random.RandomState(0).get_state())
    with pytest.raises(InputError, match=r"start was of integers.*CategoricalMove"):
        sampler.run_mcmc(start, 200, skip_initial_state_check=True)
