"""emcee itself, on published data sets with known answers."""

import pytest

from benchmarks import real_emcee
from benchmarks.continuous_targets import radiata_pine


def test_crime(reference_data):
    model = real_emcee.crime(reference_data)
    assert model.log_z == pytest.approx(28.2584004, abs=1e-7)
    estimate = real_emcee.select(model, 3000, seed=0)
    assert estimate.reliable
    assert estimate.log_z == pytest.approx(model.log_z, abs=0.02)


@pytest.mark.slow
def test_growth(reference_data):
    estimate = real_emcee.select(real_emcee.growth(reference_data), 10_000, seed=0)
    assert estimate.reliable
    assert abs(estimate.log_z - real_emcee.GROWTH_LOG_Z) < 4 * estimate.stderr < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("regressor", "log_z"), [("x", -310.1282855), ("z", -301.7046021)])
def test_radiata_pine(reference_data, regressor, log_z):
    density = radiata_pine(reference_data, regressor)
    assert density.log_z == pytest.approx(log_z, abs=1e-6)
    estimate = real_emcee.integrate(density, 4000, seed=0)
    assert estimate.reliable
    assert estimate.log_z == pytest.approx(log_z, abs=0.015)
