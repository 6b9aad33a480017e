import json
import os
import shutil
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from mmstream import MassAccumulator
from mmstream.cli import _watch

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, and renaming an open file")


def append(path, lines):
    with open(path, "a") as file:
        file.write("".join(lines))


def counts_in(path):
    return sorted(MassAccumulator.load(path).counts)


def counts_of(*streams):
    return sorted(np.unique(np.concatenate(streams), return_counts=True)[1])


@pytest.fixture
def watch(run, monkeypatch):
    """Each time that the watcher would sleep, the next event happens. After the last comes Ctrl-C."""

    def watch(*events, line="watch a --checkpoint k --json", clock=time.monotonic):
        queue = iter(events)

        def sleep(seconds):
            if (event := next(queue, None)) is None:
                raise KeyboardInterrupt
            event()

        with monkeypatch.context() as patch:
            patch.setattr(_watch, "time", SimpleNamespace(sleep=sleep, monotonic=clock))
            return run(line)

    return watch


@posix
@pytest.mark.parametrize("restarting", [False, True])
def test_growth_half_lines_rotation_and_truncation(watch, draws, restarting):
    first, second, third = (draws.lines(seed, 1000) for seed in range(3))
    events = [
        lambda: append("a", [draws.header, *first[:500], first[500][:-9]]),
        lambda: append("a", [first[500][-9:], *first[501:900]]),
        lambda: (append("a", first[900:]), os.rename("a", "a.1"), append("a", [draws.header, *second[:600]])),
        lambda: Path("a").write_text(""),
        lambda: append("a", [draws.header, *second]),
        lambda: Path("a").write_text(draws.header + "".join(third)),
    ]
    results = [watch(event) for event in events] if restarting else [watch(*events)]
    assert {result.code for result in results} == {130}
    assert counts_in("k") == counts_of(*(draws.states(seed, 1000) for seed in range(3)))
    assert results[-1].json["draws"] == 3000
    notices = "".join(result.err for result in results)
    assert all(words in notices for words in ("waiting for a", "rotated", "truncated", "skipped the first 600"))


def test_a_pipe_that_replays_any_earlier_one_adds_nothing(run, draws):
    for seed, name in enumerate("abc"):
        draws.write(name, seed)
    results = [run("watch - --checkpoint k --json", stdin=name) for name in "aabcba"]
    assert [result.json["draws"] for result in results] == [3000, 3000, 6000, 9000, 9000, 9000]
    draws.write("b", 1, 4000)
    assert draws.holds_truth(run("watch - --checkpoint k --json", stdin="b").json)
    assert counts_in("k") == counts_of(draws.states(0), draws.states(1, 4000), draws.states(2))


def test_a_refused_batch_does_not_move_the_place(watch, draws):
    lines = draws.lines(0)
    append("a", [draws.header, *lines[:1000]])
    result = watch(lambda: append("a", [*lines[1000:2000], "1,-99\n"]))
    assert (result.code, result.out) == (2, "")
    assert "a, line 2002: state 1 was seen with" in result.err
    assert MassAccumulator.load("k").N == 1000
    draws.write("a", 0)
    watch()
    assert counts_in("k") == counts_of(draws.states(0))


def test_it_stops_at_the_tolerance(watch, run, draws):
    lines = draws.lines(0, 20_000)
    append("a", [draws.header])
    events = [lambda i=i: append("a", lines[i : i + 500]) for i in range(0, 20_000, 500)]
    line = "watch a --tolerance 0.05 --checkpoint k --json"
    result = watch(*events, line=line)
    low, high = result.json["interval"]
    assert (result.code, result.json["anytime"]) == (0, True)
    assert 0.07 < high - low <= 0.1
    assert low < draws.model.log_z < high
    assert watch(line=line).json["draws"] == result.json["draws"]
    assert run("watch - --tolerance 0.001", stdin="a").code == 4


def test_it_does_not_stop_half_way_through_a_table_of_counts(watch, draws):
    states, counts = np.unique(draws.states(0, 50_000), return_counts=True)
    lines = [f"{s},{draws.model.log_prob(s):.10f},{c}\n" for s, c in zip(states, counts, strict=True)]
    append("a", ["state,log_p,count\n", *lines[:100]])
    now = [0.0]
    events = [lambda: append("a", lines[100:]), lambda: now.append(5.0)]
    result = watch(*events, line="watch a --tolerance 0.1 --json", clock=lambda: now[-1])
    assert (result.code, result.json["draws"]) == (0, 50_000)
    assert draws.holds_truth(result.json)


def test_each_refresh_is_a_line(watch, draws, monkeypatch):
    monkeypatch.setattr(_watch, "_REFRESH_SECONDS", 0)
    monkeypatch.setattr(_watch, "_REFRESH_PATIENCE", 0)
    events = [lambda size=size: draws.write("a", 0, size) for size in (1000, 2000)]
    assert [json.loads(line)["draws"] for line in watch(*events).out.splitlines()] == [1000, 2000]
    result = watch(line="watch a")
    assert "log Z = " in result.err
    assert "reliable      yes" in result.out


def test_a_checkpoint_keeps_to_its_file_and_flags(watch, draws):
    draws.write("a", 0)
    draws.write("b", 1)
    watch()
    for words, cause in (("b", "follows"), ("a --draws markov", "another --draws"), ("a --p log_p", "other columns")):
        result = watch(line=f"watch {words} --checkpoint k")
        assert result.code == 2
        assert cause in result.err
    os.mkdir("moved")
    for name in "ak":
        shutil.copy(name, "moved")
    assert watch(line="watch moved/a --checkpoint moved/k --json").json["draws"] == 3000


@posix
def test_the_followed_file_is_the_one_that_the_system_opens(watch, draws):
    os.makedirs("scratch/run")
    os.symlink("scratch/run", "link")
    draws.write("scratch/a", 0)
    draws.write("a", 1)
    watch(line="watch link/../a --checkpoint link/../k")
    assert "follows" in watch(line="watch a --checkpoint scratch/k").err
    assert watch(line="watch scratch/a --checkpoint scratch/k --json").json["draws"] == 3000

    watch(line="watch a --checkpoint link/k")
    assert "follows" in watch(line="watch scratch/a --checkpoint scratch/run/k").err
    assert watch(line="watch a --checkpoint scratch/run/k --json").json["draws"] == 3000
    assert "not in a folder that exists" in watch(line="watch a --checkpoint missing/../k").err


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_signal_costs_no_draw_and_doubles_none(start, watch, draws, name, code):
    draws.write("a", 0)
    # A shell starts its background jobs with Ctrl-C ignored.
    process = start("watch a --checkpoint k --json", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    assert json.loads(process.stdout.readline())["draws"] == 3000
    append("a", draws.lines(0, 30_000)[3000:])
    process.send_signal(getattr(signal, name))
    assert process.communicate()[1] == ""
    assert process.returncode == code
    watch()
    assert counts_in("k") == counts_of(draws.states(0, 30_000))


@posix
@pytest.mark.parametrize("command", ["estimate a", "watch a --json"])
def test_a_closed_pipe_ends_it_quietly(start, draws, command):
    draws.write("a", 0)
    reader, writer = os.pipe()
    os.close(reader)
    process = start(command, stdout=writer)
    os.close(writer)
    assert process.communicate()[1] == ""
    assert process.returncode == 141
