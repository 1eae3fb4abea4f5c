"""`orpd.power_flow`, against PYPOWER, stored solutions and the rules of reactive limits."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import pyomo_orpd as orpd
from benchmarks.field import losses, pypower_flow
from tests import oracle


def assert_same(flow, solved):
    assert flow.buses.vm.tolist() == pytest.approx(solved["bus"][:, 7], abs=1e-7)
    assert flow.buses.va.tolist() == pytest.approx(solved["bus"][:, 8], abs=1e-5)
    for column, key in enumerate(["pf", "qf", "pt", "qt"], 13):
        assert flow.branches[key].tolist() == pytest.approx(solved["branch"][:, column], abs=1e-4)
    assert flow.generators.pg.tolist() == pytest.approx(solved["gen"][:, 1], abs=1e-4)
    assert flow.generators.qg.tolist() == pytest.approx(solved["gen"][:, 2], abs=1e-4)
    assert flow.losses_mw == pytest.approx(losses(solved), abs=1e-4)


@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts", "case57", "case118", "case300"])
def test_without_reactive_limits_it_is_pypowers(name):
    case = getattr(pypower, name)()
    case["gen"] = case["gen"].astype(float)
    flow, solved = orpd.power_flow(case, reactive_limits=False), pypower_flow(case)
    assert_same(flow, solved)
    costs = zip(case["gencost"], solved["gen"][:, 1], strict=True)
    assert flow.cost == pytest.approx(sum(np.polyval(row[4:], power) for row, power in costs))


def regulated(seed):
    case, random = oracle.small_grid(seed, awkward=True), np.random.default_rng(seed)
    case["bus"][3, 1], case["gen"][:, 5] = 2, random.uniform(0.97, 1.05, 2)
    case["branch"][1, 8] = random.uniform(0.95, 1.05)
    return case


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_a_generator_holds_its_voltage_until_it_reaches_a_reactive_limit(seed):
    case = regulated(seed)
    flow, needed = orpd.power_flow(case), pypower_flow(case)["gen"][1, 2]
    if not -15 <= needed <= 25:
        case["bus"][3, 1], case["gen"][1, 2] = 1, np.clip(needed, -15, 25)
    assert_same(flow, pypower_flow(case))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case118", "case1354pegase", "case2383wp"])
def test_on_large_grids_each_generator_holds_its_voltage_or_is_at_the_limit_that_stops_it(name):
    data = orpd.read_case(name)
    elements, units = data.data["elements"], orpd.power_flow(data).generators
    units["wanted"] = [elements["generator"][g]["vg"] for g in units.index]
    units = units[[elements["bus"][bus]["matpower_bustype"] == "PV" for bus in units.bus]]
    too_low, too_high = units.vg < units.wanted - 1e-6, units.vg > units.wanted + 1e-6
    assert too_low.any() and (units.qg >= units.q_min - 1e-4).all()
    assert units.qg[too_low].tolist() == pytest.approx(units.q_max[too_low].tolist(), abs=1e-4)
    assert units.qg[too_high].tolist() == pytest.approx(units.q_min[too_high].tolist(), abs=1e-4)
    assert (units.qg <= units.q_max + 1e-4).all()


@pytest.mark.parametrize(
    ("name", "with_limits"),
    [("case39", False), ("case_ACTIVSg200", True), ("case_ACTIVSg500", True)],
)
def test_from_a_flat_start_it_finds_the_solution_that_a_case_stores(name, with_limits):
    data = orpd.read_case(name)
    stored = copy.deepcopy(data.data["elements"]["bus"])
    for bus in data.data["elements"]["bus"].values():
        if bus["matpower_bustype"] != "ref":
            bus.update(vm=1.0, va=0.0)
    buses = orpd.power_flow(data, reactive_limits=with_limits).buses
    assert buses.vm.tolist() == pytest.approx([bus["vm"] for bus in stored.values()], abs=2e-4)
    assert buses.va.tolist() == pytest.approx([bus["va"] for bus in stored.values()], abs=2e-2)


def test_the_slack_is_shared_as_the_controls_say():
    case = regulated(1)
    controls = {"active_power": {"fixed": True, "slack": {"1": 1, "2": 3}}}
    flow = orpd.power_flow(case, controls=controls, reactive_limits=False)
    first, second = flow.generators.pg - case["gen"][:, 1]
    assert abs(first) > 1 and second == pytest.approx(3 * first)
    case["gen"][1, 1] += second
    assert_same(flow, pypower_flow(case))


def test_a_vector_group_islands_and_a_dc_line_from_a_flat_start():
    first, second = regulated(1), regulated(2)
    for case in first, second:
        case["branch"] = case["branch"][:4]
    second["branch"][[0, 3], 8:10] = 1, 150
    both = copy.deepcopy(second)
    for table, columns in ("bus", 1), ("gen", 1), ("branch", 2):
        both[table][:, :columns] += 4
    both = first | {k: np.vstack([first[k], both[k]]) for k in ("bus", "gen", "branch", "gencost")}
    both["dcline"] = np.array([[2, 7, 1, 20, 18, 0, 4, 1, 1, 0, 50, 0, 0, -9, 9, 1, 0.05]])
    buses = orpd.power_flow(both, reactive_limits=False).buses

    first["bus"][1, 2] += 20
    second["bus"][2, 2:4] -= 18, 4
    second["bus"][1:, 8] = -150
    expected = np.vstack([pypower_flow(case)["bus"] for case in (first, second)])
    assert buses[["vm", "va"]].to_numpy() == pytest.approx(expected[:, 7:9], abs=1e-6)


def test_broken_limits_are_listed_in_their_units_and_the_set_points_are_kept():
    case = regulated(3)
    solved = pypower_flow(case)
    mva = max(np.hypot(*solved["branch"][0, [13, 14]]), np.hypot(*solved["branch"][0, [15, 16]]))
    case["branch"][0, 5], case["bus"][2, 12] = mva - 7, solved["bus"][2, 7] + 0.01
    case["bus"][2, 11], case["gen"][:, 3:5] = 2, [999, -999]
    flow = orpd.power_flow(case)
    assert [(each.element, each.amount, each.unit) for each in flow.violations] == [
        ("branch 1", pytest.approx(7), "MVA"),
        ("bus 3", pytest.approx(0.01), "p.u."),
    ]
    case["gen"][1, 3:5] = 0
    units = orpd.power_flow(case).model_data.data["elements"]["generator"]
    assert (units["2"]["vg"], units["2"]["qg"]) == (case["gen"][1, 5], pytest.approx(0, abs=1e-5))


@pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")
@pytest.mark.parametrize(
    ("table", "place", "value", "cause"),
    [("bus", (2, 2), 5000, "load may be beyond"), ("branch", ([1, 2], 10), 0, "has no generator")],
)
def test_one_that_does_not_converge_says_why(table, place, value, cause):
    case = regulated(1)
    case[table][place] = value
    flow = orpd.power_flow(case)
    assert (flow.converged, flow.losses_mw, flow.model_data) == (False, None, None)
    assert cause in flow.message and flow.buses.vm.isna().all()
