"""A stream for every kind of accumulator, the same on every platform, and a way to compare two accumulators."""

import math
import random
from dataclasses import asdict

import numpy as np
import pytest

from mmstream import MassAccumulator

STATES = [
    *(0, -1, 2**62, 2**62 + 1, 10**40, -(10**40), 0.5, "", "0011", "011", "é\n☃", b"", b"\x00\xff"),
    *((), (1, 0), (1, (2, "a")), frozenset(), frozenset({"a", "b", 3}), (frozenset({(1, 2), b"x"}), 1.5)),
    *(np.array([3, 4, 5], np.int8), np.array([[1.5, 2], [3, 4]])),
]

OPTIONS = {
    "independent": {"draws": "independent", "target": "squares"},
    "markov": {"draws": "markov", "log_domain_size": math.log(1000)},
    "counts": {},
    "mixture": {"log_weights": [0.0, -1.0, -math.inf]},
    "log_x": {},
    "keep_states": {"keep_states": True, "draws": "markov"},
    "any_state": {"keep_states": True},
    "continuous": {"continuous": True, "bounds": [(0, 1), None]},
    "merged": {"keep_states": True, "draws": "markov"},
}


def stream(kind, size, seed=0):
    """Return the arguments of ``update_many``. Python promises never to change ``random.random``."""
    uniform = random.Random(seed).random
    u = np.array([uniform() for _ in range(2 * size)]).reshape(size, 2)
    states = (200 * u[:, 0] ** 2).astype(int)
    log_p = np.log(np.sqrt(states + 1) - np.sqrt(states))
    if kind == "continuous":
        points = np.column_stack([np.sqrt(u[:, 0]), np.log(u[:, 1] / (1 - u[:, 1]))])
        return {"states": points, "log_p": np.log(points[:, 0] * u[:, 1] * (1 - u[:, 1]))}
    if kind == "any_state":
        return {"states": [STATES[int(len(STATES) * x)] for x in u[:, 0]], "log_p": np.zeros(size)}
    if kind == "mixture":
        share = 1 / (2 + states)
        return {
            "states": states,
            "log_r": log_p[:, None] + np.column_stack([np.log1p(-share), 1 + np.log(share), -share]),
        }
    if kind in ("keep_states", "merged"):
        return {"states": np.column_stack(divmod(states, 10)), "log_p": log_p, "chain": np.arange(size) % 2}
    extra = {
        "markov": {"chain": np.array(["a", "b", "c"])[np.arange(size) % 3]},
        "counts": {"counts": 1 + (u[:, 1] < 0.1).astype(int)},
        "log_x": {"log_x": -np.log((states + 1.0) * (states + 2))},
    }.get(kind, {})
    return {"states": states, "log_p": np.where(u[:, 1] > 0.99, -np.inf, log_p), **extra}


def part(arguments, start, stop):
    return {name: column[start:stop] for name, column in arguments.items()}


def begun(kind):
    """Return an accumulator that is ready for the stream: empty, or for ``merged`` holding two other runs."""
    first, second = MassAccumulator(**OPTIONS[kind]), MassAccumulator(**OPTIONS[kind])
    if kind != "merged":
        return first
    first.update_many(**stream(kind, 700, seed=101))
    second.update_many(**stream(kind, 300, seed=102))
    return first.merge(second)


def observed(acc, method="auto"):
    """Return all that a user can read from an accumulator."""
    seen = {name: getattr(acc, name) for name in ("options", "N", "M", "skipped", "log_V", "X", "U", "T")}
    seen |= {"counts": acc.counts, "log_masses": acc.log_masses}
    seen |= {"estimate": asdict(acc.estimate(method)), "anytime": asdict(acc.estimate(method, anytime=True))}
    if not acc.options["continuous"]:
        seen["heaviest"] = [list(entry) for entry in acc.heaviest(acc.M if acc.options["keep_states"] else 100)]
        seen["recapture"] = asdict(acc.estimate("recapture"))
    if acc.options["keep_states"] and acc.N:
        seen["mean"] = asdict(acc.mean(lambda state: float(np.sum(state)) if isinstance(state, np.ndarray) else 1.0))
    if acc.options["log_weights"]:
        seen["components"] = [asdict(estimate) for estimate in acc.components()]
    return seen


def assert_same(got, expected, tolerance=1e-10, where=""):
    """Compare two trees whole: floats to a tolerance, and all else exactly."""
    if isinstance(expected, dict):
        assert got.keys() == expected.keys(), where
        for name in expected:
            assert_same(got[name], expected[name], tolerance, f"{where}/{name}")
    elif isinstance(expected, list | tuple):
        assert len(got) == len(expected), where
        for index, (one, other) in enumerate(zip(got, expected, strict=True)):
            assert_same(one, other, tolerance, f"{where}/{index}")
    elif isinstance(expected, np.ndarray):
        assert np.shape(got) == expected.shape, where
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(got, expected, rtol=tolerance, atol=tolerance, err_msg=where)
        else:
            np.testing.assert_array_equal(got, expected, err_msg=where)
    elif isinstance(expected, float):
        assert got == pytest.approx(expected, rel=tolerance, abs=tolerance, nan_ok=True), where
    else:
        assert got == expected, where
