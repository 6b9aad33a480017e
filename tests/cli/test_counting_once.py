import shutil
from pathlib import Path

import numpy as np
import pytest

from mmstream import MassAccumulator, Monitor


@pytest.fixture(autouse=True)
def files(draws):
    for seed, name in enumerate("abc"):
        draws.write(name, seed)


def refused(result, words):
    return result.code == 2 and words in result.err and not result.out


def test_several_files_are_runs_of_one_target(run, draws):
    result = run("estimate a b c --json")
    assert (result.code, result.json["draws"]) == (0, 9000)
    assert result.json["states"] == len({state for seed in range(3) for state in draws.states(seed)})
    assert draws.holds_truth(result.json)


def test_the_same_draws_are_refused_in_any_guise(run, draws):
    shutil.copy("a", "copy")
    draws.write("longer", 0, 4000)
    np.savez("a.npz", state=draws.states(0), log_p=draws.model.log_prob(draws.states(0)))
    run("estimate a --checkpoint estimated")
    run("watch - --checkpoint watched", stdin="a")
    for twin in ("a", "./a"):
        assert refused(run(f"estimate a b {twin}"), "are one file")
    for twin in ("copy", "a.npz", "estimated"):
        assert refused(run(f"estimate a b {twin}"), "holds the same draws as a")
    for twin in ("longer", "watched"):
        assert refused(run(f"estimate a b {twin}"), f"{twin} cannot be merged with a, b")
    assert refused(run("estimate - -", stdin="a"), "are one file")


def test_a_copy_of_a_tiny_file_is_refused_too(run):
    for name in ("one", "two"):
        Path(name).write_text("state,log_p,count\nx,-1,500\ny,-2,200\n")
    assert refused(run("estimate one two"), "two holds the same draws as one")


def test_files_of_different_targets_are_refused(run):
    Path("other").write_text("state,log_p\n1,-7\n")
    assert refused(run("estimate a other"), "other cannot be merged with a")


def test_a_checkpoint_holds_the_union_of_all_that_was_given(run, draws):
    def count(files):
        return run(f"estimate {files} --checkpoint k --json").json["draws"]

    assert [count("a"), count("a")] == [3000, 3000]
    draws.write("a", 0, 5000)
    assert count("a") == 5000
    assert [count("b"), count("b"), count("a"), count("b a"), count("k c"), count("k c")] == [8000] * 4 + [11_000] * 2
    assert "includes a, b" in run("estimate c --checkpoint k").err.replace("b, a", "a, b")
    assert run("estimate k --json").json["log_z"] == pytest.approx(run("estimate a b c --json").json["log_z"])
    assert MassAccumulator.load("k").N == 11_000


def test_a_file_that_changed_cannot_join_a_checkpoint_again(run, draws):
    run("estimate a b --checkpoint k")
    before = Path("k").read_bytes()
    draws.write("a", 0, 5000)
    assert refused(run("estimate a --checkpoint k"), "Name b too")
    assert refused(run("estimate b --energy log_p --beta 2 --checkpoint k"), "has other masses")
    Path("b").write_text(draws.header + "".join(draws.lines(1)[500:]))
    assert refused(run("estimate a b --checkpoint k"), "b has changed")
    assert Path("k").read_bytes() == before


def test_a_bad_file_leaves_the_checkpoint_alone(run, draws):
    run("estimate a --checkpoint k")
    Path("bad").write_text(draws.header + "".join(draws.lines(5)) + "1,x\n")
    assert refused(run("estimate b bad --checkpoint k"), "bad, line 3002")
    assert MassAccumulator.load("k").N == 3000


def test_other_people_s_files_are_not_overwritten(run, draws):
    with Monitor(checkpoint="mine") as monitor:
        monitor(draws.states(7), draws.model.log_prob(draws.states(7)), user_state=[1, 2])
    before = {name: Path(name).read_bytes() for name in ("mine", "b")}
    assert refused(run("estimate a --checkpoint mine"), "left as it is")
    assert refused(run("watch a --checkpoint mine"), "not written by mmstream watch")
    assert refused(run("merge a -o mine"), "would be lost")
    for line in ("estimate a --checkpoint b", "watch a --checkpoint b", "merge a b -o b"):
        assert refused(run(line), "not an mmstream checkpoint")
    assert run("estimate mine a --json").json["draws"] == 6000
    assert refused(run("estimate mine --continuous"), "not made with this --continuous")
    assert before == {name: Path(name).read_bytes() for name in before}


def test_merge(run, draws):
    for name in "ab":
        run(f"estimate {name} --checkpoint {name}.k")
    for _ in range(2):
        result = run("merge a.k b.k -o all --json")
        assert (result.code, result.json["draws"]) == (0, 6000)
    assert run("merge all c -o all --json").json["draws"] == 9000
    assert refused(run("merge all c -o all"), "same draws")
    counts = np.bincount(np.concatenate([draws.states(seed) for seed in range(3)]))
    assert sorted(MassAccumulator.load("all").counts) == sorted(counts[counts > 0])
