"""The table of cases: for each check, a run that fires it and a like run that is healthy.

A case is a function of ``(faulty, rng)``, marked ``@case("its-code")``, in any file of ``cases/``. A new file is
found without being listed. The case runs in an empty folder, uses the public API, and returns a result that has
``codes``. With ``faulty`` false that result must be reliable.
"""

import importlib
from inspect import isfunction
from pathlib import Path


def case(code):
    """Mark a function as a case of the check with this code. A check may have several cases, and a case several."""

    def mark(function):
        function.codes = (code, *getattr(function, "codes", ()))
        return function

    return mark


def all_cases():
    """Return every (code, function)."""
    paths = sorted(Path(__file__).with_name("cases").glob("*.py"))
    modules = [importlib.import_module(f"checks.cases.{path.stem}") for path in paths]
    functions = dict.fromkeys(thing for module in modules for thing in vars(module).values() if isfunction(thing))
    return [(code, function) for function in functions for code in getattr(function, "codes", ())]
