"""The power flows after outages: against PYPOWER, and against the whole way through a case."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import pyomo_orpd as orpd
from benchmarks.field import applied
from benchmarks.outage_flow import excess_after
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.network.outages import screening
from pyomo_orpd.network.outages.remains import at_dispatch
from pyomo_orpd.network.outages.screening import Question, screen
from pyomo_orpd.problems.security.contingencies import contingencies_of
from pyomo_orpd.scenarios.outages import outage_list
from pyomo_orpd.search.security.cuts import Cut
from tests.equipment import grids as equipment
from tests.security.grids import meshed

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")


def outcomes(result, outages, limits=None):
    case = result._case
    found = contingencies_of(outage_list(outages, Elements(case.source)), case).possible
    questions = [Question(each, limits) for each in found.values()]
    results = screen(at_dispatch(case, result._solution), case.controls, questions)
    return dict(zip(found, results, strict=True))


def worst(outcome):
    return max(outcome.broken.values(), default=0.0)


def case39():
    case = pypower.case39()
    case["gen"] = case["gen"].astype(float)
    return case


@pytest.fixture(scope="module")
def optimum():
    return orpd.solve(case39(), relaxation="tcr2", rounding="nearest")


@pytest.mark.slow
@pytest.mark.parametrize("by_newton", [False, True])
def test_each_branch_outage_breaks_what_it_does_in_pypower(optimum, by_newton, monkeypatch):
    if by_newton:
        monkeypatch.setattr(screening, "compensated", lambda *_: None)
    found, case = outcomes(optimum, "branches"), applied(case39(), optimum.to_dict())
    assert len(found) == 35 and sum(worst(each) > 0.01 for each in found.values()) > 10
    for name, outcome in found.items():
        assert worst(outcome) == pytest.approx(max(0, excess_after(case, name)), abs=1e-5), name


def test_branch_outages_share_one_factorisation(optimum, monkeypatch):
    made, jacobian = [], screening.Jacobian
    monkeypatch.setattr(screening, "Jacobian", lambda *a: made.append(a) or jacobian(*a))
    monkeypatch.setattr("pyomo_orpd.network.newton.splu", None)
    assert len(outcomes(optimum, [f"branch {k}" for k in (2, 4, 6, 7, 8)])) == 5
    assert len(made) == 1


def assert_as_in_the_solved_case(result, outages, controls):
    found = outcomes(result, outages)
    for outage in outage_list(outages, Elements(result.model_data)):
        if outage.name in found:
            data = copy.deepcopy(result.model_data)
            outage.apply(data.data["elements"])
            flow = orpd.power_flow(data, controls=controls | {"limits": {"emergency": True}})
            assert flow.converged == found[outage.name].has_power_flow, outage.name
            if flow.converged:
                sizes = [
                    each.per_unit for each in flow.violations if "reactive" not in each.quantity
                ]
                ours = [e for k, e in found[outage.name].broken.items() if k.quantity != "reactive"]
                assert max(ours, default=0) == pytest.approx(max(sizes, default=0), abs=2e-5), (
                    outage.name
                )
    return found


@pytest.mark.slow
@pytest.mark.parametrize("make", equipment.EQUIPMENT, ids=lambda make: make.__name__)
def test_with_any_equipment_it_is_the_power_flow_of_the_solved_case_without_what_is_lost(make):
    grid = make(1)
    result = orpd.solve(grid.data, controls=grid.controls, relaxation="tcr2")
    elements = result.model_data.data["elements"]
    every = [
        f"{k} {name}" for k in ("branch", "generator", "load", "shunt") for name in elements[k]
    ]
    assert len(assert_as_in_the_solved_case(result, every, grid.controls)) > 5


@pytest.mark.parametrize("slack", ["reference", "distributed", {"2": 1, "3": 3}])
def test_lost_power_is_shared_as_the_slack_controls_say(slack):
    controls = {"active_power": {"fixed": False, "slack": slack}}
    result = orpd.solve("case9", controls=controls, relaxation="tcr2")
    found = assert_as_in_the_solved_case(
        result, ["generator 1", "generator 2", "load load_5"], controls
    )
    assert len(found) == 3


def test_a_bus_goes_with_all_that_is_at_it(tmp_path):
    result = orpd.solve(meshed(1, rating=40), relaxation="tcr2", soft_limits=True)
    (path := tmp_path / "bus.con").write_text("CONTINGENCY gone\nDISCONNECT BUS 3\nEND\n")
    assert worst(assert_as_in_the_solved_case(result, path, {})["gone"]) > 0


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["branch 1", "branch 4", "generator 2"]))
def test_an_estimate_follows_the_power_flow_to_another_dispatch(seed, outage):
    """Limits that only outages can break make every quantity one that is estimated."""
    case, random = meshed(seed), np.random.default_rng(seed)
    case["gen"][1, 3:5] = 300, -300
    locked = {"taps": {"locked": True}, "shunts": {"locked": True}}

    def dispatch(power, voltage):
        model = orpd.create_model(case, controls=locked)
        model.grid.pg["2"].fix(power)
        model.grid.vm["4"].fix(voltage)
        model.grid.vm["1"].fix(1.04)
        return orpd.solve(model, relaxation="tcr2", rounding="nearest")

    here, there = dispatch(0.4, 1.04), dispatch(*random.uniform([0.35, 1.035], [0.45, 1.045]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screening, "KEPT", -10)
        patch.setattr(screening, "MOST_ESTIMATES", 40)
        estimates = outcomes(here, [outage], ())[outage].estimates
    truth = outcomes(there, [outage], estimates)[outage].excesses
    assert {limit.quantity for limit in estimates} == {"voltage", "rating", "active", "reactive"}
    for limit, estimate in estimates.items():
        if limit.element == outage:
            continue
        guess = Cut.from_estimate(here.model.grid, outage, limit, estimate)
        assert guess.excess(there.model.grid) == pytest.approx(truth[limit], abs=6e-3), limit
