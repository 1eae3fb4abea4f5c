"""The way back from what a relaxation generated, and the documentation of its options."""

import pydoc

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound


def parts(model):
    return list(model.component_data_objects((pyo.Var, pyo.Constraint)))


@pytest.mark.parametrize("name", [*RELAXATIONS, "sdr3"])
def test_everything_generated_has_a_source_and_nothing_else_has(name):
    m = orpd.create_model(oracle.small_grid(awkward=True), "cost + deviation + moves")
    exact, relax = parts(m), pyo.TransformationFactory(f"orpd.{name}")
    relax.apply_to(m)
    generated = [part for part in parts(m) if not any(part is each for each in exact)]
    sources = {id(source): source for source in map(relax.get_source, generated)}
    found = [part for source in sources.values() for part in relax.get_generated(source)]
    assert sorted(map(id, found)) == sorted(map(id, generated))
    for part in exact:
        with pytest.raises(orpd.ModelError, match="no variable or constraint that a relaxation"):
            relax.get_source(part)


def test_sources_are_what_is_stood_for_also_in_a_clone_and_after_an_edit():
    m = orpd.create_model(oracle.small_grid(awkward=True))
    m.mine = pyo.Constraint(expr=(-0.2, m.grid.va["3"] - m.grid.va["4"], 0.2))
    m.voltages = pyo.Constraint(expr=m.grid.vm["1"] + m.grid.vm["2"] <= 2.1)
    relax = pyo.TransformationFactory("orpd.tcr2")
    m = relax.create_using(m).clone()
    grid, block = m.grid, m.grid.relaxation
    assert relax.get_source(grid.tap["2"].hull) is grid.tap["2"]
    assert relax.get_source(block.w_lm_real["2"]) is grid.tap["2"]
    assert relax.get_source(block.products.imag["3", "4"]) is grid.cross_imag["3"]
    assert relax.get_source(block.voltage_envelope[1]) is grid.vm["1"]
    assert relax.get_source(block.products.cone[1]) is grid
    assert [c.parent_component() for c in relax.get_generated(m.mine)] == [block.angle_wedge] * 2
    m.mine.deactivate()
    conic_bound(m)
    assert relax.get_generated(m.mine) == relax.get_generated(m.voltages) == []


@pytest.mark.parametrize("name", [*RELAXATIONS, "sdr3", "fix_discretes"])
def test_help_describes_every_option(name):
    transformation = pyo.TransformationFactory(f"orpd.{name}")
    text = " ".join(
        pydoc.render_doc(transformation, renderer=pydoc.plaintext).replace("|", "").split()
    )
    for option in transformation.CONFIG:
        assert f"{option}:" in text
        assert transformation.CONFIG.get(option)._description.split(".")[0] in text
