"""Steps before a reset are never scored, and a change of target never leaves the old target's value standing."""

import math

import emcee
import numpy as np
import pytest

from mmstream import CheckpointError, InputError, MassAccumulator, MassConflictError
from mmstream.testsystems import Ising
from mmstream_emcee import SpinFlipMove, attach, from_backend, run

WALKERS = 16
GO = {"skip_initial_state_check": True}


class Normal:
    """A normal density in two dimensions of total exp(``log_z``), and a negligible copy far away."""

    def __init__(self, log_z=0.0):
        self.log_z = log_z

    def __call__(self, points):
        near, far = (-((points - centre) ** 2).sum(axis=1) / 2 for centre in (0, 80))
        return np.logaddexp(near, far - 30) - math.log(2 * math.pi) + self.log_z


def start(seed, scale=1.0, shift=0.0):
    random = np.random.RandomState(seed)
    return emcee.State(shift + scale * random.normal(size=(WALKERS, 2)), random_state=random.get_state())


def watched(target, backend=None, **options):
    sampler = emcee.EnsembleSampler(WALKERS, 2, target, moves=emcee.moves.DEMove(), vectorize=True, backend=backend)
    return sampler, attach(sampler, continuous=True, **options)


def assert_right(estimate, log_z):
    assert estimate.codes == ()
    assert abs(estimate.log_z - log_z) < 4 * estimate.stderr < 0.1


@pytest.mark.parametrize("reset", [True, False])
def test_walkers_that_were_lost_before_a_reset_raise_no_flag(reset):
    sampler, monitor = watched(Normal())
    sampler.run_mcmc(start(0, shift=80 * (np.arange(WALKERS) < 5)[:, None]), 1000)
    if reset:
        sampler.reset()
    sampler.run_mcmc(start(1, scale=1e-3), 1200)
    assert monitor.draws == 2200 * WALKERS
    assert_right(estimate := monitor.estimate(), 0.0)
    assert ("stuck-chains" in {finding.code for finding in estimate.findings}) != reset


@pytest.mark.parametrize("walkers", ["new", "kept with their old log_prob"])
def test_a_target_that_changes_at_a_reset_gives_its_own_value(walkers):
    sampler, monitor = watched(target := Normal())
    sampler.run_mcmc(start(0), 1200)
    target.log_z = -0.4
    sampler.reset()
    assert monitor.estimate().codes == ("all-discarded",)
    sampler.run_mcmc(start(1) if walkers == "new" else None, 1200)
    assert_right(monitor.estimate(), -0.4)


def test_discrete_states_may_have_new_masses_after_a_reset_and_not_without_one():
    models = [Ising(3, beta=0.1)]
    sampler = emcee.EnsembleSampler(WALKERS, 9, lambda x: models[-1].log_prob(x), moves=SpinFlipMove(), vectorize=True)
    monitor = attach(sampler)
    spins = emcee.State(np.ones((WALKERS, 9)), random_state=np.random.RandomState(0).get_state())
    state = sampler.run_mcmc(spins, 500, **GO)
    models.append(Ising(3, beta=0.25))
    sampler.reset()
    state = sampler.run_mcmc(state.coords, 1500, **GO)
    assert_right(monitor.estimate(), models[-1].log_z)
    assert monitor.estimate().log_z == pytest.approx(from_backend(sampler).estimate().log_z, abs=1e-9)
    models.append(Ising(3, beta=0.2))
    with pytest.raises(MassConflictError, match="has the target changed"):
        sampler.run_mcmc(state.coords, 50, **GO)


@pytest.mark.parametrize("change", [0.0, 0.05])
def test_a_target_that_changes_between_runs_is_flagged_until_a_reset(change):
    sampler, monitor = watched(target := Normal())
    state = sampler.run_mcmc(start(0), 50)
    target.log_z = change
    sampler.run_mcmc(state.coords, 5)
    assert ("target-changed" in monitor.estimate().codes) == bool(change)
    sampler.reset()
    sampler.run_mcmc(None, 5)
    assert "target-changed" not in monitor.estimate().codes


@pytest.mark.slow
@pytest.mark.parametrize("change", [0.0, 0.3])
def test_a_short_later_run_of_another_target_does_not_pass_for_burn_in(change):
    sampler, monitor = watched(target := Normal())
    sampler.run_mcmc(start(0), 2000)
    target.log_z = change
    sampler.run_mcmc(start(1), 500)
    if change:
        assert "target-changed" in monitor.estimate().codes
        assert monitor.accumulator.caveats
    else:
        assert_right(monitor.estimate(), 0.0)


def test_a_target_that_changes_on_a_resume_is_refused(tmp_path):
    def resume(log_z, in_file):
        backend = emcee.backends.HDFBackend(tmp_path / "chain.h5") if in_file else None
        sampler, monitor = watched(Normal(log_z), backend, checkpoint=tmp_path / f"{in_file}.mms")
        return run(sampler, None if monitor.resumed else start(0), 5, store=in_file)

    pytest.importorskip("h5py")
    for in_file, error in ((True, InputError), (False, CheckpointError)):
        resume(0.0, in_file)
        with pytest.raises(error, match="log_prob"):
            resume(0.05, in_file)
        assert resume(0.0, in_file).draws == 10 * WALKERS


def test_a_reset_outlasts_a_checkpoint_and_undoes_done(tmp_path):
    sampler, monitor = watched(Normal(), checkpoint=tmp_path / "run.mms")
    assert run(sampler, start(0), 5000, tolerance=0.2).done
    sampler.reset()
    assert not monitor.done
    assert MassAccumulator.load(tmp_path / "run.mms").estimate().codes == ("all-discarded",)
