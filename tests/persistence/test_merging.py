"""A merge holds each draw of each run exactly once, or is refused."""

import copy
import math
from collections import Counter
from functools import reduce
from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from checkpoints.kinds import OPTIONS, assert_same, begun, observed, part, stream
from mmstream import MassAccumulator, MergeError


def filled(arguments, **options):
    acc = MassAccumulator(**options)
    acc.update_many(**arguments)
    return acc


def run(kind, seed, size=2000):
    return filled(stream(kind, size, seed), **OPTIONS[kind])


def totals(acc):
    estimate = acc.estimate("ipw")
    found = {name: getattr(acc, name) for name in ("N", "M", "skipped", "log_V", "X", "U", "T")}
    found["counts"] = sorted(zip(acc.log_masses.tolist(), acc.counts.tolist(), strict=True))
    return found | {"ipw": (estimate.log_z, estimate.stderr, estimate.interval)}


@pytest.mark.parametrize("kind", ["independent", "markov", "counts", "mixture", "log_x", "keep_states", "any_state"])
def test_unequal_shards_and_an_empty_one_in_any_order(kind):
    draws = stream(kind, 900)
    shards = [filled(part(draws, *ends), **OPTIONS[kind]) for ends in pairwise([0, 1, 1, 150, 900])]
    whole = filled(draws, **OPTIONS[kind])
    before = observed(shards[-1])
    for a, b, c, d in list(permutations(shards))[:: 1 if kind == "independent" else 5]:
        for merged in (a.merge(b).merge(c).merge(d), a.merge(b).merge(c.merge(d))):
            assert_same(totals(merged), totals(whole), 1e-9)
    assert_same(observed(reduce(MassAccumulator.merge, shards))["heaviest"], observed(whole)["heaviest"])
    assert_same(observed(shards[-1]), before)


@settings(max_examples=40)
@given(st.lists(st.lists(st.integers(0, 12), max_size=20), min_size=2, max_size=4), st.lists(st.integers(0, 12)))
def test_counts_are_those_of_a_plain_counter(shards, later):
    def arguments(states):
        return {"states": states, "log_p": [-float(state) for state in states]}

    merged = reduce(MassAccumulator.merge, [filled(arguments(shard), keep_states=True) for shard in shards])
    merged.update_many(**arguments(later))
    expected = Counter(state for shard in (*shards, later) for state in shard)
    assert [(seen.state, seen.count) for seen in merged.heaviest(20)] == sorted(expected.items())


def test_draws_after_a_merge_leave_its_sides_alone():
    sides = run("keep_states", 1), run("keep_states", 2)
    before = [observed(side) for side in sides]
    sides[0].merge(sides[1]).update_many(**stream("keep_states", 2000, 3))
    assert_same([observed(side) for side in sides], before)


@pytest.mark.parametrize(
    ("one", "other", "match"),
    [
        ({"target": "a"}, {"target": "b"}, "another target: 'a' against 'b'"),
        ({"log_weights": [0, 0]}, {"log_weights": [0, -1]}, "weights"),
        ({"log_weights": [0, 0]}, {"log_weights": [0, 0, 0]}, "weights"),
        ({"log_weights": [0, -math.inf]}, {}, "weights"),
        ({"log_domain_size": 5}, {"log_domain_size": 6}, "base measure"),
        ({"log_domain_size": 5}, {}, "base measure"),
        ({"continuous": True}, {}, "kind of space"),
        ({"continuous": True, "bounds": [(0, 1)]}, {"continuous": True, "bounds": [(0, 2)]}, "bounds"),
        ({"continuous": True, "discrete": [0]}, {"continuous": True}, "discrete"),
    ],
)
def test_other_settings_are_refused(one, other, match):
    with pytest.raises(MergeError, match=match):
        MassAccumulator(**one).merge(MassAccumulator(**other))
    with pytest.raises(MergeError):
        MassAccumulator(**other).merge(MassAccumulator(**one))


@pytest.mark.parametrize(
    ("other", "match"),
    [
        ({"states": ["a"], "log_p": [-2.0], "log_x": [-0.5]}, "'a' has log mass -1 in one run and -2 in the other"),
        ({"states": ["a"], "log_p": [-1.0], "log_x": [-3.0]}, "'a' has log_x -0.5 in one run and -3 in the other"),
        ({"states": ["b"], "log_p": [-1.0]}, "different base measures"),
        ({"states": ["b"], "log_p": [-1.0], "log_x": [-0.5]}, "different base measures"),
    ],
)
def test_other_masses_are_refused(other, match):
    with pytest.raises(MergeError, match=match):
        filled({"states": ["a"], "log_p": [-1.0], "log_x": [-0.5]}).merge(filled(other))


def test_options_combine():
    draws = stream("independent", 50)
    merged = filled(part(draws, 0, 20), keep_states=True).merge(filled(part(draws, 20, 50), draws="markov", target="t"))
    assert [merged.options[name] for name in ("draws", "target", "keep_states")] == ["markov", "t", False]
    with pytest.raises(MergeError, match="only a MassAccumulator"):
        merged.merge("run.mms")


@pytest.mark.parametrize("kind", ["independent", "markov", "counts", "continuous"])
def test_twins_are_refused(kind, tmp_path):
    first, second = run(kind, 1), run(kind, 2)
    both = first.merge(second)
    assert both.N == first.N + second.N
    first.save(tmp_path / "a")
    longer = MassAccumulator.load(tmp_path / "a")
    longer.update_many(**stream(kind, 100, 3))
    both.save(tmp_path / "b")
    for holder in (first, both, MassAccumulator.load(tmp_path / "b")):
        for twin in (first, copy.deepcopy(first), longer):
            with pytest.raises(MergeError, match="copy of its checkpoint"):
                holder.merge(twin)
        for twin in (run(kind, 1), run(kind, 1, 100), run(kind, 1, 5000)):
            for pair in ((holder, twin), (twin, holder)):
                with pytest.raises(MergeError, match="own seed"):
                    MassAccumulator.merge(*pair)


def test_runs_resumed_with_one_seed_are_twins():
    sides = [copy.deepcopy(run("independent", seed)) for seed in (1, 2)]
    for side in sides:
        side.update_many(**stream("independent", 2000, 3))
    with pytest.raises(MergeError, match="own seed"):
        sides[0].merge(sides[1])


def test_a_common_start_or_a_common_empty_accumulator_makes_no_twins():
    empty = begun("markov")
    sides = [copy.deepcopy(empty) for _ in range(2)]
    for seed, side in enumerate(sides, 1):
        side.update_many(**stream("markov", 64))
        side.update_many(**stream("markov", 500, seed))
    merged = sides[0].merge(sides[1])
    assert merged.N + merged.skipped == 2 * 564
    stuck = [filled({"states": np.zeros(500, int), "log_p": np.zeros(500)}) for _ in range(2)]
    assert stuck[0].merge(stuck[1]).N == 1000
