"""Operators' limits in every job: against enumeration, and against PYPOWER's power flow."""

import copy

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.search.security.proofs import parts_around
from tests import oracle
from tests.helpers import local_optimum
from tests.oracle import BASE, FEW_RATIOS
from tests.rules.limit_grids import (
    INNER,
    LOCKED,
    TIES,
    broken,
    dispatched,
    export,
    flow_of,
    two_areas,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")]


def leaving(point):
    return BASE * point.sf[[*TIES]].sum()


def band(**table):
    return {"interface": {"x": table}}


# Each rule in the controls, and again as what the oracle keeps at least zero.
RULES = {
    "margin": ({"buses": {"margin": 0.02}}, lambda x: [*(1.04 - x.vm), *(x.vm - 0.96)]),
    "limit": ({"generator": {"2": {"q_max": 4}}}, lambda x: [0.04 - x.qg[1]]),
    "share": (
        {"generator": {"2": {"q_reserve": 0.45}}},
        lambda x: [0.07 - x.qg[1], x.qg[1] - 0.03],
    ),
    "area": ({"area": {"2": {"q_reserve": 22}}}, lambda x: [0.25 - x.qg[1] - 0.22]),
    "active": (band(areas=[1, 2], p_max=10), lambda x: [(10 - leaving(x).real) / BASE]),
    "reactive": (band(areas=[1], q_min=15), lambda x: [(leaving(x).imag - 15) / BASE]),
    "upstream": (band(generators=[1], q_min=20), lambda x: [x.qg[0] - 0.2]),
}


@pytest.fixture(scope="module")
def unruled():
    return oracle.power_flow_optimum(two_areas())


@pytest.mark.parametrize("name", RULES)
def test_each_rule_binds_in_the_optimum_and_in_its_bound(name, unruled):
    controls, room = RULES[name]
    best = oracle.power_flow_optimum(two_areas(), at_least_zero=room)
    result = orpd.solve(two_areas(), relaxation="sdr2", controls=controls | LOCKED)
    assert result.objective == approx(best, rel=1e-6)
    assert unruled * (1 + 1e-5) < result.lower_bound <= best * (1 + 1e-7)


def test_several_rules_together_give_the_optimum_of_enumeration():
    rules = [RULES[name] for name in ("margin", "area", "reactive")]
    controls = {key: table for tables, _ in rules for key, table in tables.items()}
    best = oracle.enumerated(
        two_areas(), at_least_zero=lambda x: [each for _, room in rules for each in room(x)]
    )
    result = orpd.solve(two_areas(), controls=controls | FEW_RATIOS)
    assert result.objective == approx(best, rel=1e-6)
    assert result.lower_bound <= best * (1 + 1e-7)


@pytest.mark.parametrize("relaxation", ["tcr1", "sdr3"])
def test_the_limits_of_an_area_that_is_not_monitored_do_not_count(relaxation):
    case = two_areas()
    case["branch"][INNER, 5], case["bus"][2, 11:13] = 1, (1.3, 1.29)
    free = copy.deepcopy(case)
    free["branch"][INNER, 5], free["bus"][2:, 11:13] = 1e4, (1.5, 0.5)
    best = oracle.power_flow_optimum(free)
    result = orpd.solve(
        case, "cost", relaxation, controls=LOCKED | {"area": {"2": {"monitored": False}}}
    )
    assert result.objective == approx(best, rel=1e-6)
    assert result.certified and result.lower_bound <= best * (1 + 1e-7)
    assert "2 buses are not monitored, and stay between 0.5 and 1.5 per unit" in result.assumptions


def test_the_generators_of_a_plant_keep_the_largest_share_so_a_power_flow_keeps_it_too():
    case = two_areas()
    for table in "gen", "gencost":
        case[table] = case[table][[0, 1, 1]]
    controls = LOCKED | {"generator": {"2": {"q_reserve": 0.48}}}
    result = orpd.solve(case, controls=controls)
    assert flow_of(dispatched(case, result))["gen"][1:, 2] == approx(5, abs=0.8 + 1e-4)


def test_under_soft_limits_a_band_gives_way_and_no_generator_passes_its_limit():
    case = two_areas()
    case["bus"][:, 11:13] = 1.02, 0.9
    least = oracle.power_flow_optimum(case, lambda x: leaving(x).imag + 100) - 100
    controls = LOCKED | band(areas=[1, 2], q_max=least - 10)
    assert orpd.solve(case, controls=controls).status == "infeasible"
    result = orpd.solve(case, controls=controls, soft_limits=True)
    assert result.status == "least_violation"
    assert broken(result) == approx(
        {("interface x", "upper reactive exchange limit"): 10}, abs=0.05
    )


def test_a_reserve_is_broken_in_an_area_whose_only_plant_is_out():
    case, controls = two_areas(), LOCKED | {"area": {"2": {"q_reserve": 5}}}
    case["gen"][1, 7] = 0
    assert orpd.solve(case, controls=controls).status == "infeasible"
    result = orpd.solve(case, controls=controls, soft_limits=True)
    assert broken(result) == approx({("area 2", "upper reactive reserve limit"): 5}, abs=0.02)


def with_outage_block(case, controls):
    model = orpd.create_model(case, controls=controls)
    model.after = orpd.OutageBlock(grid=model.grid, outage="branch 4")
    model.after.at_limit.fix(0)
    return local_optimum(model), model


def test_an_outage_may_use_the_margin_the_reserve_and_the_band():
    case = two_areas()
    case["gen"][1, 3] = 60
    controls = LOCKED | band(branches=[1], p_max=50)
    controls |= {"bus": {"2": {"margin": 0.035}}, "generator": {"2": {"q_reserve": 0.45}}}
    result = orpd.solve(case, controls=controls, secure=["branch 4"])
    assert not result.security["unsecured"]
    before, after = (flow_of(dispatched(case, result), row) for row in (None, 3))
    assert before["branch"][0, 13] < 50 + 1e-4 < after["branch"][0, 13]
    assert abs(before["gen"][1, 2] - 22.5) < 3.75 + 1e-4 < abs(after["gen"][1, 2] - 22.5)
    assert abs(before["bus"][1, 7] - 1) < 0.025 + 1e-6
    assert with_outage_block(case, controls)[0] == approx(result.objective, rel=1e-5)


def test_a_band_holds_after_outages_if_it_says_so():
    case = two_areas()
    case["gen"][1, 3] = 60
    controls = LOCKED | band(areas=[1, 2], q_max=-5, after_outages=True)
    controls["interface"]["y"] = {"branches": [1], "p_max": 70, "after_outages": True}
    result = orpd.solve(case, controls=controls, secure=["branch 4"])
    assert not result.security["unsecured"]
    before, after = (flow_of(dispatched(case, result), row) for row in (None, 3))
    assert max(export(before).imag, export(after).imag) == approx(-5, abs=0.02)
    assert after["branch"][0, 13] == approx(70, abs=0.02)
    value, model = with_outage_block(case, controls)
    assert value == approx(result.objective, rel=1e-4)
    assert BASE * pyo.value(model.after.pf["1"]) == approx(70, abs=1e-3)


def test_an_outage_that_breaks_a_band_for_good_is_not_secured():
    controls = LOCKED | band(branches=[4], p_min=5, after_outages=True)
    result = orpd.solve(two_areas(), controls=controls, secure=["branch 4", "branch 5"])
    [reason] = result.security["unsecured"].values()
    assert "interface x" in reason and len(result.security["secured"]) == 1


def test_an_outage_breaks_no_limit_in_an_area_that_is_not_monitored():
    case, outage = two_areas(), ["branch 2"]
    case["branch"][INNER, 5] = 0.9 * case["bus"][2, 2]  # it alone feeds bus 3 after the outage
    assert orpd.solve(case, controls=LOCKED, secure=outage).security["unsecured"]
    controls = LOCKED | {"area": {"2": {"monitored": False}}}
    assert not orpd.solve(case, controls=controls, secure=outage).security["unsecured"]


def test_a_proof_on_a_part_of_the_grid_knows_no_sum_over_the_whole():
    case = load_case(two_areas(), band(areas=[1], p_min=10))
    assert not any(part.network.bands for part, _ in parts_around(case, ["1"]))


def test_a_kept_model_follows_the_reserve_of_each_period():
    data, ceilings = orpd.read_case(two_areas()), [25.0, 15.0, 20.0]
    data.data["system"]["time_keys"] = ["a", "b", "c"]
    for key, shift in ("q_max", 0), ("q_min", -40):  # the range moves, and keeps its size
        series = {"data_type": "time_series", "values": [each + shift for each in ceilings]}
        data.data["elements"]["generator"]["2"][key] = series
    expected = []
    for most in ceilings:
        case = two_areas()
        case["gen"][1, 3:5] = most - 18, most - 22
        expected.append(oracle.power_flow_optimum(case, oracle.generation))
    controls = LOCKED | {"generator": {"2": {"q_reserve": 0.45}}}
    study = orpd.study(data, "loss", controls=controls, workers=0).to_dict()
    assert [row["objective"] for row in study["scenarios"]] == approx(expected, rel=1e-6)


def test_a_study_counts_only_the_ties_that_are_in_service():
    controls, expected = LOCKED | band(areas=[1, 2], p_max=10), []
    for row in 3, 4:
        case = two_areas()
        case["branch"] = np.delete(case["branch"], row, 0)
        expected.append(
            oracle.power_flow_optimum(case, at_least_zero=lambda x: [0.1 - x.sf[[1, 3]].real.sum()])
        )
    outages = ["branch 4", "branch 5"]
    study = orpd.study(two_areas(), outages=outages, controls=controls, workers=0).to_dict()
    assert [row["objective"] for row in study["scenarios"]] == approx(expected, rel=1e-6)


def test_a_schedule_keeps_every_rule_in_every_period():
    controls = FEW_RATIOS | RULES["margin"][0] | RULES["share"][0] | RULES["active"][0]
    controls["area"] = {"1": {"locked": True}}
    controls["generator"]["1"] = {"locked": False}
    day = orpd.schedule(two_areas(), loads=[0.8, 1.0], controls=controls, max_moves=1, workers=0)
    for factor, result in zip((0.8, 1.0), day.periods.values(), strict=True):
        case = two_areas()
        case["bus"][:, 2:4] *= factor
        solved = flow_of(dispatched(case, result))
        assert not result.taps and export(solved).real < 10 + 1e-3
        assert abs(solved["gen"][1, 2] - 5) < 2 + 1e-3
        assert abs(solved["bus"][:, 7] - 1).max() < 0.04 + 1e-5
