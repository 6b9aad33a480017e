import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mmstream.cli._output import Exit

PAGE = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


@pytest.mark.skipif(os.name != "posix", reason="the examples are for a POSIX shell")
def test_the_examples_run(tmp_path):
    pytest.importorskip("matplotlib")
    subprocess.run([sys.executable, "-c", "\n".join(blocks("python"))], cwd=tmp_path, check=True)
    script = "\n".join([f'mmstream() {{ "{sys.executable}" -m mmstream "$@"; }}', *blocks("sh")])
    output = subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert blocks("text")[0] in output
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


def test_every_flag_field_and_exit_code_is_documented(run, draws):
    pages = PAGE + (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    helps = "".join(run(f"{command} --help").out for command in ("estimate", "watch", "merge", "plot", "compare"))
    assert [flag for flag in set(re.findall(r"--[a-z][a-z-]*", helps)) if not re.search(rf"{flag}\b", pages)] == []
    draws.write("a.csv", 1)
    assert [field for field in run("estimate a.csv --json").json if f"`{field}`" not in PAGE] == []
    assert [code for code in Exit if f"| {code.value} |" not in PAGE] == []
