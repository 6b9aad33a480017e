"""The README and the manual: their code runs, their links lead somewhere, and they name all that is public."""

import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mmstream

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [
    "mmstream",
    "mmstream.plots",
    "mmstream.testsystems",
    "mmstream_emcee",
    "mmstream_pymc",
    "mmstream_numpyro",
    "mmstream_dimod",
    "mmstream_dask",
]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path):
    script = tmp_path / "page.py"
    setup = "import os; os.environ.update(MPLBACKEND='agg', JAX_DISABLE_MOST_OPTIMIZATIONS='1')\n"
    script.write_text(setup + "\n".join(blocks(page)), encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert page.name in PAGES[0].read_text(encoding="utf-8") or page == PAGES[0]


def members(thing):
    """The names that one of our classes adds, and its dataclass fields."""
    ours = (
        [base for base in inspect.getmro(thing) if base.__module__.startswith("mmstream")]
        if inspect.isclass(thing)
        else []
    )
    return {name for base in ours for name in (*vars(base), *inspect.get_annotations(base)) if name[0] != "_"}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_is_documented(name):
    module = importlib.import_module(name)
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))))
    for public in module.__all__:
        thing = getattr(module, public)
        assert inspect.getdoc(thing)
        assert {public, *members(thing)} - words == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_nothing_is_exported_by_accident(name):
    module = importlib.import_module(name)
    visible = {key for key, value in vars(module).items() if key[0] != "_" and not inspect.ismodule(value)}
    assert visible == set(module.__all__)


def test_integrations_use_only_public_names_and_the_checks():
    internal = {info.name for info in pkgutil.iter_modules(mmstream.__path__)} - {"checks"}
    for path in (ROOT / "integrations").rglob("*.py"):
        assert not internal & set(re.findall(r"(?:from|import) mmstream\.(\w+)", path.read_text(encoding="utf-8"))), (
            path
        )


def test_importing_prints_nothing_and_loads_no_extra():
    extras = {"h5py", "yaml", "matplotlib", "pymc", "jax", "numpyro", "dimod", "dask", "pandas", "emcee", "tqdm"}
    extras |= {"scipy.stats", "scipy.optimize"}
    code = f"import sys, mmstream; assert not {extras} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
