"""The prior's integral stays with the draws, and follows the function."""

import gzip
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

from benchmarks.prior_targets import box, only
from mmstream import MassAccumulator, MergeError, Monitor, evidence

LOG_2PI = math.log(2 * math.pi)
WIDE, WIDER = box((-10, 10), (-10, 10)), box((-10, 10), (-20, 20))


def draws(seed, count=1500):
    points = np.random.default_rng(seed).normal(size=(count, 2))
    return points, -(points**2).sum(axis=1) / 2


def run(seed, log_prior=WIDE, **options):
    with Monitor(MassAccumulator(continuous=True), log_prior=log_prior, **options) as monitor:
        monitor(*draws(seed))
    return monitor


def test_it_moves_every_log_and_nothing_else():
    plain, normalised = run(0, None).estimate(), run(0).estimate()
    assert plain.log_prior_mass is None
    assert normalised.log_prior_mass == pytest.approx(math.log(400), abs=1e-12)
    for name in ("log_z", "interval", "log_missing_mass"):
        assert np.add(getattr(normalised, name), math.log(400)) == pytest.approx(getattr(plain, name))
    assert (normalised.stderr, normalised.missing_fraction) == (plain.stderr, plain.missing_fraction)
    assert "subtracting 5.99146" in str(normalised)


def test_checkpoints_pickles_and_refine_keep_it(tmp_path):
    monitor = run(0, checkpoint=tmp_path / "run")
    estimate, loaded = monitor.estimate(), MassAccumulator.load(tmp_path / "run")
    assert loaded.estimate() == pickle.loads(pickle.dumps(monitor)).estimate() == estimate
    assert Monitor(checkpoint=tmp_path / "run").history[-1].log_prior_mass == estimate.log_prior_mass
    refined = loaded.refine(lambda x: -x @ x / 2, 500)
    assert refined.log_z == pytest.approx(LOG_2PI - math.log(400), abs=0.02)


def test_an_improper_prior_survives_a_checkpoint_and_can_be_mended(tmp_path):
    run(0, box((-10, 10), (-10, np.inf)), checkpoint=tmp_path / "run")
    estimate = MassAccumulator.load(tmp_path / "run").estimate()
    assert (estimate.codes, estimate.log_prior_mass) == (("improper-prior",), math.inf)
    assert math.isnan(estimate.log_z)
    assert Monitor(checkpoint=tmp_path / "run", log_prior=WIDE).estimate().reliable


def test_a_resume_integrates_again_only_for_another_prior(tmp_path):
    run(0, checkpoint=tmp_path / "run")
    calls = []
    Monitor(checkpoint=tmp_path / "run", log_prior=lambda x: calls.append(x) or WIDE(x)).estimate()
    assert 0 < len(calls) < 300
    assert Monitor(checkpoint=tmp_path / "run", log_prior=WIDER).estimate().log_prior_mass == pytest.approx(
        math.log(800)
    )


def test_a_file_of_format_version_2(tmp_path):
    """It holds ``draws(0, 600)``, normalised by ``WIDE``."""
    (tmp_path / "run").write_bytes(gzip.decompress(Path(__file__).with_name("version_2.mms.gz").read_bytes()))
    assert MassAccumulator.load(tmp_path / "run").estimate().log_prior_mass == pytest.approx(math.log(400))
    with Monitor(checkpoint=tmp_path / "run", log_prior=WIDE) as monitor:
        monitor(*draws(1))
    assert monitor.draws == 2100
    assert monitor.estimate().log_z == pytest.approx(LOG_2PI - math.log(400), abs=0.02)


def test_merging():
    first, plain, other = (run(seed, prior).accumulator for seed, prior in enumerate((WIDE, None, WIDER)))
    for merged in (first.merge(plain), plain.merge(first)):
        assert merged.estimate().log_z == pytest.approx(LOG_2PI - math.log(400), abs=0.02)
    with pytest.raises(MergeError, match="another prior"):
        first.merge(other)


def test_a_piece_of_the_support_that_only_later_draws_show():
    log_prior = only(lambda x: 0 < x[0] < 1 or 1000.5 < x[0] < 1001.5)
    monitor = Monitor(MassAccumulator(continuous=True), log_prior=log_prior)
    monitor([0.5], [0.0])
    assert monitor.estimate().log_prior_mass == pytest.approx(0)
    monitor([1001.0], [0.0])
    assert monitor.estimate().log_prior_mass == pytest.approx(math.log(2))


@pytest.mark.parametrize("calls", [False, True])
def test_edges_that_the_draws_press_on_serve_as_bounds(calls):
    """Three Gamma(½) variables, which pile up at 0; and the same with the bounds declared, and with neither."""
    points = np.random.default_rng(1).gamma(0.5, size=(4000, 3))
    log_p, truth = -(np.log(points) / 2 + points).sum(axis=1), 1.5 * math.log(math.pi)
    log_prob = only(lambda x: x.min() > 0, lambda x: -(np.log(x) / 2 + x).sum()) if calls else None
    found = evidence(points, log_p, log_prob, box(*[(0, 100)] * 3), 1000)
    declared = evidence(points, log_p, log_prob, None, 1000, bounds=[(0, None)] * 3)
    assert found.reliable
    assert found.log_z + found.log_prior_mass == pytest.approx(truth, abs=4 * found.stderr)
    assert found.stderr < 1.5 * declared.stderr
    if not calls:
        assert evidence(points, log_p).stderr > 1.5 * declared.stderr


def test_the_error_of_a_sampled_prior_is_in_the_error_bar():
    points, log_p = draws(2, 8000)
    points[:, 1] += 20
    plain, found = evidence(points, log_p), evidence(points, log_p, log_prior=only(lambda x: -50 < x[0] < x[1] < 50))
    assert found.stderr > 1.2 * plain.stderr
    assert np.ptp(found.interval) > 1.2 * np.ptp(plain.interval)
    assert found.log_z == pytest.approx(LOG_2PI - math.log(5000), abs=4 * found.stderr)
