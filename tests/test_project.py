"""The shape of the package, and the code in its documentation."""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

from pyomo_orpd.cli import main

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["errors", "messages", "deadline", "cores", "garbage", "modeling"]
LAYERS += [
    "network",
    "solvers",
    "blocks",
    "transformations",
    "formats",
    "scenarios",
    "results",
    "search",
    "workers",
    "problems",
    "reports",
    "studies",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.glob("pyomo_orpd/**/*.py")
}
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports():
    """A graph of the package's modules. Imports inside functions, or only for types, count too."""
    graph = nx.DiGraph()
    for name, tree in MODULES.items():
        graph.add_node(name)
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pyomo_orpd."):
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                graph.add_edges_from((name, m if m in MODULES else node.module) for m in members)
    return graph


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_from_those_before_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    if layer == "solvers":
        allowed.remove("network")  # they know nothing of grids
    if layer in ("results", "search"):
        allowed -= {"formats", "scenarios"}
    graph = imports()
    modules = [name for name in graph if name.split(".")[1:2] == [layer]]
    assert modules
    assert {used.split(".")[1] for name in modules for used in graph[name]} <= allowed


def test_there_is_no_import_cycle():
    assert list(nx.simple_cycles(imports())) == []


def test_every_name_in_the_formulation_is_in_the_model_or_the_code():
    page = (ROOT / "docs/formulation.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?`) \|.*\| `(\w+\.py)` \|$", page, re.M)
    assert len(rows) > 15
    for names, file in rows:
        [path] = ROOT.glob(f"pyomo_orpd/blocks/**/{file}")
        for name in re.findall(r"`(\w+)`", names):
            assert re.search(rf"\b{name}\b", path.read_text(encoding="utf-8")), (name, file)


@pytest.mark.slow
def test_importing_is_silent_and_leaves_the_heavy_libraries_for_later():
    heavy = {"numba", "pandas", "matplotlib", "mosek"}
    code = f"import sys, pyomo_orpd; print(*{heavy} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (run.stdout.strip(), run.stderr) == ("", "")


def has_examples(page):
    return bool(re.search(r"^```python|^pyomo-orpd ", page.read_text(encoding="utf-8"), re.M))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyomo_orpd.errors.ORPDWarning")  # of the tools' own examples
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
