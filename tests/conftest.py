import os
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Take the mark ``slow`` off the cases that it names in ``but``."""
    for item in items:
        if (
            (mark := item.get_closest_marker("slow"))
            and "but" in mark.kwargs
            and item.callspec.id in mark.kwargs["but"]
        ):
            item.own_markers.remove(mark)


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
