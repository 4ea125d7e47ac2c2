"""The package as a user installs it, outside the checkout: `make book`, then `make test-install`.

These tests install the last commit, not the working files.
"""

import json
import re
import subprocess
import sys
import tomllib
import venv

import pytest
from build_book import ROOT

CHAPTER = ROOT / "_build/html/foundations/foundations-phase_type.ipynb"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
BOOK_TESTS = ["test_book.py", "test_downloads.py", "test_pairs.py"]


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, (result.stdout + result.stderr)[-8000:]
    return result.stdout


def install(folder, *requirements):
    """Return the interpreter of a new environment that holds only the requirements."""
    venv.create(folder / "venv")
    python = folder / "venv/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", *requirements, cwd=folder)
    return python


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    run("git", "clone", ROOT, "source", cwd=folder)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "./source", cwd=folder)
    return folder / "source", next(folder.glob("*.whl"))


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_readme_and_a_chapter_run(clone, route, tmp_path):
    source, wheel = clone
    python = install(tmp_path, wheel if route == "wheel" else f"git+{source.as_uri()}")
    (example,) = re.findall(r"```python\n(.*?)```", (source / "README.md").read_text("utf-8"), re.S)
    output = run(python, "-I", "-c", example, cwd=tmp_path)
    assert "mean_response_time" in output and "lower_bound" in output

    cells = json.loads(CHAPTER.read_text("utf-8"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    script = "\n".join(["import matplotlib; matplotlib.use('agg'); display = print", *code])
    assert "mean number 11.2000" in run(python, "-I", "-c", script, cwd=tmp_path)

    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    assert (packages / "qmodels/py.typed").is_file()
    installed = [path.name.lower() for path in packages.glob("*.dist-info")]
    tools = "jupy", "sphinx", "ipy", "nb", "myst", "pytest", "playwright", "hypothesis"
    assert not [name for name in installed if name.startswith(tools)]


def test_the_unit_tests_pass_on_the_oldest_dependencies(clone, tmp_path):
    source, wheel = clone
    oldest = [line.replace(">=", "==") for line in PROJECT["dependencies"]]
    python = install(tmp_path, wheel, *oldest, "pytest", "pytest-xdist", "hypothesis", "ipython")
    skipped = [f"--ignore={source / 'tests' / name}" for name in BOOK_TESTS]
    options = "-q", "-n", "2", "-o", "addopts=--import-mode=importlib"
    output = run(python, "-I", "-m", "pytest", *options, source / "tests", *skipped, cwd=tmp_path)
    assert " passed" in output
