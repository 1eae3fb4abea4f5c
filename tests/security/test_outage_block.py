"""An `OutageBlock` gives the same answer whether the intact grid is edited before or after it."""

import pickle

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from tests import oracle
from tests.security.grids import CONTROLS, meshed, secure_optimum


def add_outage(model, name="branch 3"):
    model.after = orpd.OutageBlock([name], grid=model.grid)
    return model


def solved(model):
    return orpd.solve(model, relaxation="tcr2")


def scale_loads(model, factor):
    for load in *model.grid.pl.values(), *model.grid.ql.values():
        load.set_value(factor * load.value)


def test_loads_that_are_set_back_give_the_optimum_of_the_case():
    scale_loads(model := orpd.create_model("case9"), 2.2)
    scale_loads(add_outage(model), 1 / 2.2)
    result = solved(model)
    assert result.objective == pytest.approx(5296.69, abs=0.005)
    assert result.certified and result.lower_bound <= result.objective


@pytest.fixture(scope="module")
def edited():
    """The case with the loads that the next test gives the model, and its enumerated optimum."""
    case = meshed(0)
    case["bus"][:, 2:4] *= 1.1
    case["bus"][2, 2:4] += 5, -2
    return case, secure_optimum(case, [4])


@pytest.mark.slow
@pytest.mark.parametrize(
    "copy",
    [
        lambda model: model,
        lambda model: model.clone(),
        lambda model: pickle.loads(pickle.dumps(model)),
    ],
    ids=["the model", "a clone", "a pickle"],
)
def test_later_loads_and_injections_hold_after_the_outage(edited, copy):
    original = add_outage(orpd.create_model(meshed(0), controls=CONTROLS), "branch 5")
    scale_loads(model := copy(original), 1.1)
    model.grid.inject("3", p=-0.05, q=0.02)
    result, (case, optimum) = solved(model), edited
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    after = result.grids["after[branch 5]"]
    drawn = after.generators.pg.sum() - after.losses_mw
    assert drawn == pytest.approx(case["bus"][:, 2].sum(), abs=1e-4)
    if model is not original:
        load = original.after["branch 5"].pl["3"]
        assert pyo.value(load) == pytest.approx(meshed(0)["bus"][2, 2] / oracle.BASE)


def test_a_power_that_was_fixed_when_the_block_was_built_may_be_freed():
    model = orpd.create_model("case9")
    model.grid.pg["2"].fix(0.2)
    add_outage(model).grid.pg["2"].unfix()
    assert solved(model).objective == pytest.approx(5296.69, abs=0.005)


def test_a_bound_that_is_widened_later_is_widened_after_the_outage_too():
    def widen(model):
        model.grid.pg["3"].bounds = 0, 0.05  # the case's least output is 0.1
        return model

    early = solved(add_outage(widen(orpd.create_model("case9"))))
    late = solved(widen(add_outage(orpd.create_model("case9"))))
    assert late.status == "feasible" and late.objective == pytest.approx(early.objective)


@pytest.mark.parametrize("name", ["q_balance", "pf_flow"])
def test_an_equation_that_is_edited_later_is_refused_by_name(name):
    model = add_outage(orpd.create_model("case9"))
    model.grid.component(name)["5"].deactivate()
    with pytest.raises(orpd.ModelError, match=rf"{name}\[5\].* after an outage"):
        orpd.solve(model)


def test_an_injection_that_the_block_missed_is_refused():
    model = add_outage(orpd.create_model("case9"))
    model.del_component(after := model.after)
    model.grid.inject("5", p=0.1)
    model.after = after
    with pytest.raises(orpd.ModelError, match=r"injected at bus 5.*build that block again"):
        orpd.solve(model)
