import os
from pathlib import Path

import numpy as np
import pytest

import mmstream


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required: COMMAND"),
        ("guess a", "invalid choice"),
        ("estimate --state x a", "Name the files first"),
        ("estimate a --check k", "unrecognized arguments"),
        ("estimate missing", "missing: cannot be read"),
        ("estimate .", "cannot be read"),
        ("watch .", "cannot be read"),
        ("watch a b", "unrecognized arguments"),
        ("estimate a --method best", "invalid choice"),
        ("estimate a --tolerance -1e-3", "no positive error"),
        ("estimate a --tolerance nan", "no positive error"),
        ("estimate a --energy log_p", "go together"),
        ("estimate a --state spin", "found no draws with the columns 'spin'"),
        ("estimate a --bounds 0:1", "give --continuous as well"),
        ("estimate a --continuous --bounds 1:0", "LOW < HIGH"),
        ("estimate a --continuous --bounds 0,1", "LOW:HIGH"),
        ("estimate a --continuous --bounds 0:,0:", "--bounds has 2 pairs"),
        ("estimate a --continuous --discrete 0", "from 1"),
        ("estimate a --continuous --method ipw", "is for discrete states"),
        ("estimate a --checkpoint nowhere/k", "folder that exists"),
        ("estimate a --checkpoint .", "no ordinary file"),
        ("merge a", "required: -o/--output"),
        ("plot a -o a.docx", "must end in"),
    ],
)
def test_a_wrong_command_line(run, draws, line, cause):
    draws.write("a", 0, 100)
    result = run(line)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


@pytest.mark.parametrize("command", ["estimate a", "watch -"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"title\nstate,log_p\nx,-1\ny,-inf\n\nx,-2\n", "line 6: state 'x' was seen with log mass -1 and now has -2;"),
        (b"state,log_p\nx,-1\ny,nan\n", "line 3: the mass column holds nan"),
        (b"state\tlog_p\nx\t-1,234\n", "line 2: the ',' in '-1,234' may mark decimals or thousands"),
        (b"state,log_p\n" + b"x" * (5 << 20), "4 MiB"),
        (b'{"log_p": 0, "state": ' + b"[" * 10**5 + b"]" * 10**5 + b"}\n", "64"),
        (np.random.default_rng(0).bytes(5000), "line"),
        (b"MMSTREAM" + bytes(100), "checkpoint"),
    ],
    ids=["conflict", "nan", "ambiguous", "long", "deep", "noise", "checkpoint"],
)
def test_a_bad_file(run, command, content, cause):
    Path("a").write_bytes(content)
    result = run(command, stdin="a")
    assert (result.code, result.out) == (2, "")
    assert cause in result.err
    assert len(result.err) < 1000


def test_a_conflict_far_into_a_file_is_placed(run, draws):
    Path("a").write_text(draws.header + "".join(draws.lines(0, 40_000)) + "1,-5\n2,-0.693147\n")
    assert "a, line 40002: state 1 was seen" in run("estimate a").err


@pytest.mark.skipif(os.name != "posix", reason="other systems refuse such file names")
def test_control_characters_never_reach_the_terminal(run):
    evil = "\x1b[2J\x07\x9b\u202e"
    Path(evil).write_text(f"state,log_p\n{evil},-1\n{evil},-2\n", encoding="utf-8")
    for result in (
        run("estimate", evil),
        run("estimate", evil + "missing"),
        run("estimate", evil, "--state", evil),
        run("estimate", evil, "--checkpoint", evil),
        run("estimate", evil, f"--{evil}"),
        run("watch", evil),
    ):
        assert result.code == 2
        assert "\\x1b[2J" in result.err
        assert result.err.rstrip("\n").isprintable()


def test_help_and_version(run):
    assert run("--version").out == f"mmstream {mmstream.__version__}\n"
    result = run("watch --help")
    assert result.code == 0
    assert "exit codes" in result.out


def test_an_ascii_terminal(start, draws):
    draws.write("a", 0)
    process = start("estimate a", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "reliable      yes" in process.communicate()[0]
