import numpy as np
import pymc as pm
import pytest
from scipy import stats

import mmstream_pymc

GROUPS, TRIALS = 30, 12


@pytest.mark.slow
def test_four_default_chains_are_enough_in_thirty_dimensions():
    successes = np.random.default_rng(0).integers(TRIALS + 1, size=GROUPS)
    truth = stats.betabinom.logpmf(successes, TRIALS, 2, 2).sum()
    with pm.Model():
        pm.Binomial("y", TRIALS, pm.Beta("rate", 2, 2, shape=GROUPS), observed=successes)
        callback = mmstream_pymc.Callback(extra_calls=0.25)
        options = {"progressbar": False, "compute_convergence_checks": False, "return_inferencedata": False}
        pm.sample(1000, tune=300, chains=4, cores=1, random_seed=0, callback=callback, **options)
    plain, refined = callback.estimate("fitted"), callback.estimate()
    assert (refined.method, refined.calls) == ("bridge", 1000)
    for estimate in (plain, refined):
        assert estimate.reliable, estimate.codes
        assert abs(estimate.log_z - truth) < 4 * estimate.stderr < 0.12
