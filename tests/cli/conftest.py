import json
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from mmstream.cli import main
from mmstream.testsystems import Zipf


def _refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out.splitlines()[-1], parse_constant=_refuse_constant)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command in this process and in an empty folder. Words are split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, stdin=None):
        with monkeypatch.context() as patch, open(stdin or __file__) as file:
            if stdin:
                patch.setattr(sys, "stdin", file)
            code = main([*line.split(), *more])
        return Result(code, *capsys.readouterr())

    return run


@pytest.fixture
def start(tmp_path):
    """Start the command as a process of its own."""
    processes = []

    def start(line, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
        processes.append(subprocess.Popen([sys.executable, "-m", "mmstream", *line.split()], **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


class Draws:
    """Exact draws from Zipf's law, as the lines of a table."""

    model = Zipf(20_000)
    header = "state,log_p\n"

    def __init__(self, folder):
        self._folder = folder

    def states(self, seed, size=3000):
        return self.model.sample(size, np.random.default_rng(seed))

    def lines(self, seed, size=3000):
        states = self.states(seed, size)
        return [f"{s},{m!r}\n" for s, m in zip(states.tolist(), self.model.log_prob(states).tolist(), strict=True)]

    def write(self, name, seed, size=3000):
        """A longer file of one seed begins with the shorter one."""
        (self._folder / name).write_text(self.header + "".join(self.lines(seed, size)))

    def holds_truth(self, fields):
        return fields["reliable"] and abs(fields["log_z"] - self.model.log_z) < 4 * fields["stderr"]


@pytest.fixture
def draws(tmp_path):
    return Draws(tmp_path)
