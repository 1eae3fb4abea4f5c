"""The shape of the package, and the code in its documentation."""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_orpd.cli import main

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["errors", "deadline", "modeling", "network", "solvers", "formats", "blocks"]
LAYERS += ["transformations", "results", "search", "problems", "reports", "studies", "cli"]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pyomo_orpd."):
            yield node.module.split(".")[1]


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_from_those_before_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    if layer == "solvers":
        allowed.remove("network")  # they know nothing of grids
    paths = [*ROOT.glob(f"pyomo_orpd/{layer}.py"), *ROOT.glob(f"pyomo_orpd/{layer}/**/*.py")]
    assert paths
    assert {name for path in paths for name in imported_layers(path)} <= allowed


def test_importing_is_silent_and_leaves_the_heavy_libraries_for_later():
    heavy = {"numba", "pandas", "matplotlib", "mosek"}
    code = f"import sys, pyomo_orpd; print(*{heavy} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (run.stdout.strip(), run.stderr) == ("", "")


def has_examples(page):
    return bool(re.search(r"^```python|^pyomo-orpd ", page.read_text(encoding="utf-8"), re.M))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_in_the_documentation_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace, ran = {}, 0
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
            ran += 1
        elif language == "sh":
            for line in re.findall(r"^pyomo-orpd (.*)", text.replace("\\\n", " "), re.M):
                assert main(shlex.split(line, comments=True)) == 0, line
                ran += 1
    assert ran
