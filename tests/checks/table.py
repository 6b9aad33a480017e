"""The table of cases: for each check, a run that fires it and a like run that is healthy.

A case is a function of ``(faulty, rng)`` in any file of ``cases/``. It runs in an empty folder, uses the public API,
and returns a result that has ``codes``.
"""

import importlib
from pathlib import Path

_CASES = []


def case(code):
    """Enter a function as a case of the check with this code. A check may have several."""

    def enter(function):
        _CASES.append((code, function))
        return function

    return enter


def all_cases():
    for path in sorted(Path(__file__).with_name("cases").glob("*.py")):
        importlib.import_module(f"checks.cases.{path.stem}")
    return list(_CASES)
