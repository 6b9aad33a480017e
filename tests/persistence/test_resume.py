"""A resumed run equals an unbroken one."""

import copy
import os
import pickle
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from checkpoints.kinds import OPTIONS, STATES, assert_same, begun, observed, part, stream
from mmstream import MassAccumulator

SIZE = 6000


def through_file(acc, folder):
    acc.save(folder / "run.mms")
    return MassAccumulator.load(folder / "run.mms")


def through_pickle(acc, folder):
    return pickle.loads(pickle.dumps(acc))


@pytest.mark.parametrize("revive", [through_file, through_pickle])
@pytest.mark.parametrize("kind", OPTIONS)
def test_resumed_equals_unbroken(kind, revive, tmp_path):
    draws = stream(kind, SIZE)
    unbroken, broken = begun(kind), begun(kind)
    unbroken.update_many(**draws)
    cuts = [0, 0, 57, 999, 1000, 4097, SIZE]
    for start, stop in pairwise(cuts):
        broken.update_many(**part(draws, start, stop))
        broken = revive(broken, tmp_path)
    assert_same(observed(broken), observed(unbroken))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_shares_nothing(duplicate):
    acc = begun("keep_states")
    acc.update_many(**stream("keep_states", 500))
    before = observed(acc)
    duplicate(acc).update_many(**stream("keep_states", 500, seed=1))
    assert_same(observed(acc), before)


def test_buffered_draws_are_saved(tmp_path):
    acc = MassAccumulator()
    for state in "abca":
        acc.update(state, -1.0)
    assert through_file(acc, tmp_path).counts.tolist() == [2, 1, 1]


leaves = st.integers() | st.text(max_size=4) | st.binary(max_size=4) | st.floats(allow_nan=False, allow_infinity=False)
states = st.recursive(leaves, lambda inner: st.tuples(inner, inner) | st.frozensets(inner, max_size=3), max_leaves=6)


@settings(max_examples=30)
@given(st.lists(states, min_size=1, max_size=6))
def test_any_state_comes_back(tmp_path_factory, drawn):
    acc = MassAccumulator(keep_states=True)
    for state in drawn:
        acc.update(state, 0.0)
    loaded = through_file(acc, tmp_path_factory.mktemp("state"))
    assert [(s.state, s.count) for s in loaded.heaviest()] == [(s, drawn.count(s)) for s in dict.fromkeys(drawn)]
    assert [loaded.count(state) for state in drawn] == [drawn.count(state) for state in drawn]


def test_resumes_under_other_hash_seeds(tmp_path):
    path = tmp_path / "run.mms"
    script = (
        "import sys; from checkpoints.kinds import STATES; from mmstream import MassAccumulator, Monitor\n"
        "with Monitor(MassAccumulator(keep_states=True), checkpoint=sys.argv[1]) as monitor:\n"
        "    monitor(STATES, [-float(i) for i in range(len(STATES))])"
    )
    for seed in ("1", "2"):
        paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
        environment = os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": paths}
        subprocess.run([sys.executable, "-c", script, path], env=environment, check=True)
    acc = MassAccumulator.load(path)
    assert [acc.count(state) for state in STATES] == acc.counts.tolist() == [2] * len(STATES)
    assert_same([seen.state for seen in acc.heaviest(100)], STATES, 0)


@pytest.mark.parametrize(("seeds", "flagged"), [((0, 1, 2), False), ((0, 1, 0), True), ((0, 1, 1), True)])
def test_a_seed_used_again_after_a_resume_is_flagged(seeds, flagged, tmp_path):
    acc = begun("independent")
    for seed in seeds:
        acc.update_many(**stream("independent", 1500, seed))
        acc = through_file(acc, tmp_path)
    assert ("replayed" in acc.estimate().codes) == flagged


def test_a_saved_merge_still_knows_its_runs(tmp_path):
    acc = through_file(begun("merged"), tmp_path)
    acc.update_many(**stream("merged", 300, seed=102))
    assert "replayed" in acc.estimate().codes


def test_walkers_that_stand_still_across_resumes_are_no_replay(tmp_path):
    acc = MassAccumulator(draws="markov")
    for states in (np.arange(40), np.arange(40, 80), np.arange(40, 80)):
        acc.update_many(states, np.zeros(40), chain=np.arange(40))
        acc = through_file(acc, tmp_path)
    assert "replayed" not in acc.estimate().codes
