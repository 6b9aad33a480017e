import math
from dataclasses import replace

import numpy as np
import pytest

from gamma_model import draw, ipw_reference, ising_masses, simulate, uniform, zipf_masses
from mmstream.posterior.fit import fit_posterior


def fit(run, method, size, reference=None):
    log_size = math.log(size) if size else None
    return fit_posterior(run.log_masses, run.counts, method=method, log_domain_size=log_size, reference=reference)


def covers(posterior, run):
    low, high = posterior.interval(0.95)
    return low <= run.log_z <= high


@pytest.mark.slow
def test_bayes_covers_on_its_own_model_and_is_rarely_warned():
    rng = np.random.default_rng(0)
    runs = [simulate(rng, uniform(2000), 200, rate=0.5) for _ in range(700)]
    posteriors = [fit(run, "bayes", 2000, ipw_reference(run)) for run in runs]
    assert 0.92 <= np.mean(list(map(covers, posteriors, runs))) <= 0.98
    assert np.mean([not posterior.reliable for posterior in posteriors]) < 0.03
    # Control: fixing α leaves out part of the uncertainty.
    assert np.mean([covers(fit(run, "mixed", 2000), run) for run in runs[:200]]) < 0.9


@pytest.mark.parametrize("with_reference", [True, False])
@pytest.mark.parametrize(
    ("masses", "draws"),
    [
        (ising_masses(4, 4, 0.3), 2000),
        (ising_masses(4, 4, 0.6), 300),
        (zipf_masses(10_000, 1.1), 2000),
        (zipf_masses(10_000, 2.0), 300),
    ],
    ids=["hot Ising", "cold Ising", "Zipf", "steep Zipf"],
)
@pytest.mark.slow(but=["hot Ising-True", "Zipf-False"])
def test_a_missed_truth_is_warned(masses, draws, with_reference):
    rng = np.random.default_rng(1)
    warned = []
    for _ in range(80):
        run = draw(rng, masses, draws)
        posterior = fit(run, "mixed", len(masses), ipw_reference(run) if with_reference else None)
        if not covers(posterior, run):
            warned.append(any("α as known" not in warning for warning in posterior.warnings))
    assert len(warned) >= 30
    assert np.mean(warned) >= 0.95


def test_masses_are_checked_without_a_base_measure():
    rng = np.random.default_rng(2)
    assert "do not follow" in fit(draw(rng, zipf_masses(10_000, 1.1), 2000), "mixed", None).warnings[0]
    assert sum(fit(simulate(rng, uniform(20_000), 50, rate=9), "bayes", None).reliable for _ in range(20)) >= 17


def test_good_masses_on_a_small_part_of_the_domain_are_warned():
    rng = np.random.default_rng(5)
    run = draw(rng, rng.gamma(50, size=2000), 300)
    assert "were repeats" in fit(run, "mixed", 10**6).warnings[0]
    assert fit(run, "bayes", 2000).reliable


def test_the_reference_counts_only_when_it_can_be_trusted():
    run = simulate(np.random.default_rng(3), uniform(2000), 200)
    reference = ipw_reference(run)
    moved = replace(reference, log_z=reference.log_z + 1, interval=tuple(end + 1 for end in reference.interval))
    unbounded = replace(moved, log_z=math.inf, interval=(moved.log_z, math.inf), reliable=False)

    def disagrees(estimate):
        return any("disagrees" in warning for warning in fit(run, "mixed", 2000, estimate).warnings)

    assert disagrees(moved)
    assert disagrees(unbounded)
    assert not disagrees(reference)
    assert not disagrees(replace(moved, reliable=False))
    assert not disagrees(replace(unbounded, interval=(run.log_z - 1, math.inf)))


@pytest.mark.parametrize("method", ["mixed", "mixed-profile", "mle"])
@pytest.mark.slow(but=["mixed"])
def test_a_fixed_alpha_is_flagged_where_it_matters(method):
    rng = np.random.default_rng(6)

    def shares(rate):
        runs = [simulate(rng, uniform(5000), 500, rate=rate) for _ in range(60)]
        posteriors = [fit(run, method, 5000) for run in runs]
        return np.mean(list(map(covers, posteriors, runs))), np.mean([posterior.reliable for posterior in posteriors])

    covered, passed = shares(rate=0.3)
    assert covered < 0.8
    assert passed == 0
    covered, passed = shares(rate=50)
    assert covered > 0.82
    assert passed > 0.85


def test_a_misplaced_moment_fit_is_warned():
    rng = np.random.default_rng(4)

    def warned(alpha):
        runs = [simulate(rng, uniform(5000), alpha, rate=1) for _ in range(20)]
        return sum("misplaced" in " ".join(fit(run, "moments-b", 5000).warnings) for run in runs)

    # Strategy B learns little about α unless αx is large: its intervals cover 39% and 96% in these two cases.
    assert warned(2500) >= 10
    assert warned(30_000) <= 3
