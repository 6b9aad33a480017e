"""A move is judged by what it does, whatever it is called."""

import emcee
import numpy as np
import pytest
from emcee import moves

from mmstream import MassAccumulator
from mmstream_emcee import SpinFlipMove, _balance, attach, from_backend


class Snooker(moves.RedBlueMove):
    """ter Braak and Vrugt's (2008) move. Its Jacobian has the ``power`` 1."""

    def __init__(self, power=1.0):
        super().__init__(nsplits=4)
        self.power = power

    def get_proposal(self, active, others, random):
        pivot, first, second = (group[random.randint(len(group), size=len(active))] for group in others)
        ray = active - pivot
        sign = random.choice([-1, 1], len(active))
        stretch = 1 + 1.7 * sign * np.einsum("ij,ij->i", ray, first - second) / np.einsum("ij,ij->i", ray, ray)
        return pivot + stretch[:, None] * ray, self.power * (ray.shape[1] - 1) * np.log(abs(stretch))


class Pulled(moves.DEMove):
    """A move that needs its ``setup``, and pulls walkers towards the others with no correction."""

    def get_proposal(self, active, others, random):
        points, factors = super().get_proposal(active, others, random)
        return points + 0.2 * (np.vstack(others).mean(axis=0) - points), factors


class Wrapped(moves.DEMove):
    """Sound for angles, and not on the whole line."""

    def get_proposal(self, *arguments):
        points, factors = super().get_proposal(*arguments)
        return points % (2 * np.pi), factors


def log_prob(points):
    return -(points**2).sum(axis=1) / 2


def sampled(move, steps=3, watched=True, **options):
    sampler = emcee.EnsembleSampler(16, 2, log_prob, moves=move, vectorize=True)
    monitor = attach(sampler, continuous=True, **options) if watched else None
    random = np.random.RandomState(0)
    sampler.run_mcmc(emcee.State(random.normal(size=(16, 2)), random_state=random.get_state()), steps)
    return sampler, monitor


def blamed(source):
    estimate = source.estimate()
    return [text for code, text in zip(estimate.codes, estimate.warnings, strict=True) if code == "broken-move"]


@pytest.mark.skipif(emcee.__version__ not in ("3.1.5", "3.1.6"), reason="later releases correct the move")
@pytest.mark.parametrize("gammas", [0.8, 1.7, 3.0])
def test_emcee_s_snooker_move_is_named_with_the_remedy(gammas, tmp_path):
    mixture = [(moves.DEMove(), 0.9), (moves.DESnookerMove(gammas), 0.1)]
    sampler, monitor = sampled(mixture, checkpoint=tmp_path / "run.mms")
    late = sampled(mixture, watched=False)[0]
    loaded = MassAccumulator.load(tmp_path / "run.mms")
    for source in (monitor, from_backend(sampler, continuous=True), attach(late, continuous=True), loaded):
        (warning,) = blamed(source)
        assert warning.startswith("The move DESnookerMove breaks")
        assert "Leave it out" in warning


@pytest.mark.parametrize("move", [Snooker(power=0.5), Pulled()], ids=lambda move: type(move).__name__)
def test_a_user_s_broken_move_is_named(move):
    (warning,) = blamed(sampled(move)[1])
    assert f"The move {type(move).__name__} breaks" in warning


def test_the_snooker_move_passes_once_it_is_corrected_in_place(monkeypatch):
    monkeypatch.setattr(moves.DESnookerMove, "get_proposal", Snooker().get_proposal)
    assert not blamed(sampled(moves.DESnookerMove())[1])


@pytest.mark.parametrize(
    "move",
    [moves.StretchMove(), moves.WalkMove(s=30), moves.DEMove(), moves.KDEMove(), moves.GaussianMove(1.0), Snooker()],
    ids=lambda move: type(move).__name__,
)
def test_sound_moves_pass_the_trial_itself(move, monkeypatch):
    monkeypatch.setattr(_balance, "_SOUND", set())
    if isinstance(move, moves.RedBlueMove):
        assert _balance._tried(move) == ()
    assert not blamed(sampled(moves.WalkMove() if isinstance(move, moves.WalkMove) else move)[1])


def test_a_move_that_is_unused_or_made_for_one_domain_is_not_blamed():
    assert not blamed(sampled([(moves.DEMove(), 1.0), (Snooker(power=0.5), 0.0)])[1])
    for move in (Wrapped(), SpinFlipMove()):
        assert _balance.broken_moves(emcee.EnsembleSampler(16, 2, log_prob, moves=move)) == ()


def test_the_trial_disturbs_neither_the_chain_nor_numpy_s_random_state():
    before = np.random.get_state()  # noqa: NPY002
    watched, plain = sampled(Pulled(), 10)[0], sampled(Pulled(), 10, watched=False)[0]
    np.testing.assert_array_equal(watched.get_chain(), plain.get_chain())
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_a_reset_forgets_a_broken_move_only_if_it_is_no_longer_used():
    sampler, monitor = sampled(move := Snooker(power=0.5))
    for used, warnings in ((move, 1), (moves.DEMove(), 0)):
        sampler.reset()
        sampler._moves = [used]
        sampler.run_mcmc(None, 3)
        assert len(blamed(monitor)) == warnings
