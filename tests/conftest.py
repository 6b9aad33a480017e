import os
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside data sets, which are not ours to ship."""
    folder = os.environ.get("MMSTREAM_REFERENCE_DATA")
    if not folder:
        pytest.skip("MMSTREAM_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture
def clock(monkeypatch):
    """A list whose one entry is the time that ``time.monotonic`` gives."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now
