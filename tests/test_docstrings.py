"""Everything public explains itself, and its examples run."""

import doctest
import inspect
import pydoc
import re
from functools import cached_property
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd

REFERENCE = (Path(__file__).resolve().parents[1] / "docs/api.md").read_text(encoding="utf-8")


def members(kind):
    found = {name: inspect.getattr_static(kind, name) for name in dir(kind) if name[0] != "_"}
    documented = property, cached_property, classmethod, type(members)
    return {
        f"{kind.__name__}.{n}": each for n, each in found.items() if isinstance(each, documented)
    }


def everything_public():
    found = {name: getattr(orpd, name) for name in orpd.__all__ if name != "plots"}
    found |= {f"plots.{name}": getattr(orpd.plots, name) for name in orpd.plots.__all__}
    found |= members(orpd.Result) | members(orpd.GridResult) | members(orpd.StudyResult)
    found |= members(orpd.ScheduleResult)
    for block, methods in (
        (orpd.GridBlock, ["objective", "inject"]),
        (orpd.TapChangerBlock, ["add_hull"]),
        (orpd.ShuntBlock, ["add_hull"]),
        (orpd.CliquePSDBlock, ["product"]),
    ):
        found |= {f"{block.__name__}.{name}": getattr(block.member, name) for name in methods}
    relax, fix = (type(pyo.TransformationFactory(n)) for n in ("orpd.tcr2", "orpd.fix_discretes"))
    found |= {name: type(pyo.SolverFactory(name)) for name in ("orpd.conic", "orpd.ipopt")}
    found |= {"solver.solve": found["orpd.conic"].solve}
    found |= {"orpd.tcr2": relax, "orpd.fix_discretes": fix}
    return found | {name: getattr(relax, name) for name in ("get_source", "get_generated")}


PUBLIC = everything_public()


def function_of(thing):
    """What is called, if a user passes it any arguments of ours."""
    thing = getattr(thing, "__func__", thing)
    if inspect.isclass(thing):
        return thing.__new__ if hasattr(thing, "member") else None
    return thing if inspect.isfunction(thing) else None


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text = inspect.getdoc(getattr(PUBLIC[name], "__func__", PUBLIC[name]))
    assert "Examples\n--------" in text
    test = doctest.DocTestParser().get_doctest(text, {"pyo": pyo, "orpd": orpd}, name, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if function_of(PUBLIC[name])])
def test_each_argument_is_described_and_has_a_type(name):
    function = function_of(PUBLIC[name])
    text = inspect.getdoc(PUBLIC[name] if inspect.isclass(PUBLIC[name]) else function)
    headings = re.findall(r"^[\w*, ]+(?=$| :)", text.partition("Parameters\n")[2], re.M)
    signature = inspect.signature(function)
    for argument in signature.parameters.values():
        if argument.name not in ("self", "cls"):
            assert argument.name in re.findall(r"\w+", " ".join(headings))
            assert str(argument.annotation).split(".")[-1] not in ("Any", "_empty'>")
    if not inspect.isclass(PUBLIC[name]) and signature.return_annotation not in (None, "None"):
        assert "Returns\n-------" in text


def test_help_shows_the_real_arguments_of_a_block():
    text = pydoc.render_doc(orpd.GridBlock, renderer=pydoc.plaintext)
    assert re.search(r"GridBlock\(\s*\|?\s*\*index_sets.*data:.*controls:.*shares:", text, re.S)
    assert "steps" in inspect.signature(orpd.ShuntBlock).parameters


@pytest.mark.parametrize("name", orpd.__all__)
def test_the_reference_page_has_every_export(name):
    assert re.search(rf"^::: pyomo_orpd\.(\w+\.)*{name}$", REFERENCE, re.M)
