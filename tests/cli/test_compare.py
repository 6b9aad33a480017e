import math
from pathlib import Path

import numpy as np
import pytest

import tool_files as tools

SHIFT = 1.25


@pytest.fixture
def files(draws, tmp_path):
    """Two runs of one model, and a run of another whose masses are all larger by exp(SHIFT)."""
    draws.write("a1", 1)
    draws.write("a2", 2)
    states = draws.states(3)
    (tmp_path / "b").write_text("k,energy\n" + tools.lines([states, -draws.model.log_prob(states) - SHIFT]))
    return "--model low a1 a2 --model high b --state k --energy energy --beta 1"


def test_the_bayes_factor_and_the_probabilities_are_right(run, files):
    result = run(f"compare {files} --prior-odds low=2 --json")
    high, low = result.json["models"]
    assert (result.code, high["name"], low["name"]) == (0, "high", "low")
    assert abs(low["log_bayes_factor"] + SHIFT) < 4 * low["log_bayes_factor_stderr"] < 0.1
    assert abs(low["probability"] - 2 / (2 + math.exp(SHIFT))) < 4 * low["probability_stderr"]
    assert run(f"compare --prior-odds low=10 --json {files}").json["models"][0]["name"] == "low"
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert [field for field in [*result.json, *low] if f"`{field}`" not in page] == []


@pytest.mark.slow
def test_a_checkpoint_stands_beside_another_tool_s_chain(run, draws):
    draws.write("a", 1)
    run("estimate a --checkpoint a.ckpt")
    path = tools.stan(".", np.random.default_rng(0), 4000)
    first, second = run(f"compare a.ckpt --json --model stan {path} --bounds :,0:,0:1").json["models"]
    assert (first["name"], second["read_as"][0]["layout"]) == ("a.ckpt", "Stan")
    truth = tools.LOG_Z - draws.model.log_z
    assert abs(second["log_bayes_factor"] - truth) < 4 * second["log_bayes_factor_stderr"]


def test_one_unreliable_model_makes_it_unreliable(run, draws, files):
    draws.write("few", 4, size=10)
    result = run("compare a1 few")
    assert result.code == 3
    assert "UNRELIABLE" in result.out
    assert "drop the same" in " ".join(result.out.split())


def test_the_plot_is_written(run, files):
    pytest.importorskip("matplotlib")
    assert run(f"compare {files} --plot out.svg").code == 0
    assert "high" in Path("out.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a1", "two models or more"),
        ("a1 a1", "two models are named 'a1'"),
        ("a1 --model other a1", "hold the same draws"),
        ("a1 --model a2", "needs a name, then its files"),
        ("a1 a2 --prior-odds a3=2", "--prior-odds names 'a3'"),
        ("a1 a2 --prior-odds a1=-2", "positive weights"),
        ("a1 a2 --plot out.txt", "must end in"),
        ("a1 missing", "missing: cannot be read"),
    ],
)
def test_a_slip_is_named(run, files, line, cause):
    result = run(f"compare {line}")
    assert (result.code, result.out) == (2, "")
    assert cause in result.err
