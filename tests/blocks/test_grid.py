import copy

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound, local_optimum, relax
from tests.oracle import pypower_optimum

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["case9", "case14", "case24_ieee_rts", "case30", "case39", "case118"]
)
def test_with_devices_fixed_the_model_gives_pypowers_cost(name):
    case = getattr(pypower, name)()
    m = orpd.create_model(case)
    for branch, tap in m.grid.tap.items():
        tap.position.set_value(
            (case["branch"][int(branch) - 1, 8] - 0.9) / 0.0125, skip_validation=True
        )
        tap.position.fix()
    for shunt in m.grid.shunt.values():
        shunt.steps_on.fix(1)
    assert local_optimum(m) == pytest.approx(pypower_optimum(case)["f"], rel=1e-6)


@pytest.mark.slow
def test_prices_and_flows_are_pypowers():
    expected = pypower_optimum(pypower.case30())
    result = orpd.solve(pypower.case30(), controls=LOCKED)
    elements = result.model_data.data["elements"]
    for kind, key, column in (
        ("bus", "lmp", 13),
        ("bus", "qlmp", 14),
        ("bus", "va", 8),
        ("branch", "pt", 15),
    ):
        values = [element[key] for element in elements[kind].values()]
        assert values == pytest.approx(expected[kind][:, column], abs=5e-3)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_phase_shifters_antiparallel_branches_and_angle_limits(seed):
    case = oracle.small_grid(seed, awkward=True)
    case["branch"][0, 12] = 2.0
    expected = oracle.power_flow_optimum(case)
    assert orpd.solve(case, controls=LOCKED).objective == (
        pytest.approx(expected) if expected < np.inf else None
    )


def test_the_exact_model_is_a_minlp_that_can_be_written(tmp_path):
    m = orpd.create_model(oracle.small_grid(), controls={"taps": {"ratios": [0.9, 1, 1.02]}})
    m.write(str(tmp_path / "model.nl"))
    discrete = (tmp_path / "model.nl").read_text().splitlines()[6]
    assert sum(map(int, discrete.split("#")[0].split())) == 2


@pytest.mark.slow
def test_several_generators_and_shunts_on_a_bus_add_up():
    case = oracle.small_grid()
    case["gencost"][0, 4] = 0
    data = orpd.read_case(case)
    units, shunts = (data.data["elements"][kind] for kind in ("generator", "shunt"))
    units["1"].update(p_max=125, q_min=-np.inf, q_max=np.inf)
    units["twin"] = copy.deepcopy(units["1"])
    shunts["shunt_3"].update(bs=shunts["shunt_3"]["bs"] / 2, gs=shunts["shunt_3"]["gs"] / 2)
    shunts["twin"] = dict(shunts["shunt_3"])
    case["gen"][0, 3:5] = 1e4, -1e4
    expected = 50 + oracle.enumerated(
        case, shunts=np.array([0, 0.5, 1]) * case["bus"][oracle.SHUNT, 5]
    )
    for solver in "clarabel", "hermitian":
        result = orpd.solve(data, controls=oracle.FEW_RATIOS, solver=solver)
        assert result.objective == pytest.approx(expected)
        assert result.certified and expected * 0.998 < result.lower_bound <= expected


@pytest.mark.parametrize("name", RELAXATIONS)
def test_islands_are_solved_side_by_side(name):
    first, second = oracle.small_grid(1), oracle.small_grid(2)
    separate = sum(orpd.bound(case, relaxation=name).lower_bound for case in (first, second))
    second["bus"][:, 0] += 4
    second["bus"][:, 8] = 30
    second["gen"][:, 0] += 4
    second["branch"][:, :2] += 4
    joined = first | {
        key: np.vstack([first[key], second[key]]) for key in ("bus", "gen", "branch", "gencost")
    }
    result = orpd.solve(joined, relaxation=name)
    assert result.lower_bound == pytest.approx(separate, rel=1e-6)
    assert result.model_data.data["elements"]["bus"]["5"]["va"] == pytest.approx(30)


def test_a_dc_line_takes_its_losses():
    case = oracle.small_grid()
    case["dcline"] = np.array([[1, 3, 1, 0, 0, 0, 0, 1, 1, 20, 20, 0, 0, 4, 4, 1, 0.05]])
    result = orpd.solve(case, controls=LOCKED)
    case["bus"][[0, 2, 2], [2, 2, 3]] += 20, -18, -4
    assert result.objective == pytest.approx(oracle.power_flow_optimum(case))
    line = result.model_data.data["elements"]["dc_branch"]["1"]
    assert [line["pf"], line["pt"], line["qt"]] == pytest.approx([20, -18, -4])


def test_a_dispatchable_load_keeps_its_power_factor():
    case = oracle.small_grid()
    case["gen"][1, [1, 3, 4, 8, 9]] = 0, 0, -8, 0, -20
    case["gencost"][1, 4:] = 0.5, 40, 0
    expected = oracle.power_flow_optimum(case, zero=lambda point: [point.qg[1] - 0.4 * point.pg[1]])
    assert orpd.solve(case, controls=LOCKED).objective == pytest.approx(expected)


def with_costs(*rows):
    width = max(map(len, rows))
    return oracle.small_grid() | {
        "gencost": np.array([[*row, *[0] * (width - len(row))] for row in rows])
    }


LINEAR = [2, 0, 0, 2, 20, 0]
COSTS = {
    "piecewise": (
        [LINEAR, [1, 0, 0, 3, 0, 0, 30, 300, 90, 2400]],
        lambda p, q: max(10 * p, 35 * p - 750),
    ),
    "cubic": (
        [LINEAR, [2, 0, 0, 4, 0.002, 0.05, 5, 0]],
        lambda p, q: 0.002 * p**3 + 0.05 * p**2 + 5 * p,
    ),
    "concave": ([LINEAR, [2, 0, 0, 3, -0.01, 15, 0]], lambda p, q: 15 * p - 0.01 * p**2),
    "reactive": (
        [LINEAR, LINEAR, [2, 0, 0, 1, 0], [2, 0, 0, 3, 0.1, 0, 0]],
        lambda p, q: 20 * p + 0.1 * q**2,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTS)
def test_other_costs_are_exact_in_the_dispatch_and_underestimated_in_the_bound(name):
    rows, second = COSTS[name]
    case = with_costs(*rows)
    expected = oracle.power_flow_optimum(
        case, lambda x: 2000 * x.pg[0] + second(100 * x.pg[1], 100 * x.qg[1])
    )
    result = orpd.solve(case, controls=LOCKED)
    assert result.objective == pytest.approx(expected, rel=1e-6)
    assert 0.9 * expected < conic_bound(relax(orpd.create_model(case, controls=LOCKED))) <= expected


def test_an_underestimated_cost_may_not_be_bounded_from_below():
    m = orpd.create_model(with_costs(*COSTS["concave"][0]))
    m.floor = pyo.Constraint(expr=m.objective.expr >= 2000)
    with pytest.raises(orpd.ORPDError, match="'floor' has no conic form"):
        relax(m)


def test_costs_that_cannot_be_used_are_named():
    with pytest.raises(orpd.ORPDError, match=r"generator 2.*not convex"):
        orpd.create_model(with_costs(LINEAR, [1, 0, 0, 3, 0, 0, 30, 900, 90, 1000]))
    case = oracle.small_grid()
    del case["gencost"]
    with pytest.raises(orpd.ORPDError, match="generator 1 has no cost"):
        orpd.create_model(case)
    assert orpd.solve(case, "loss").status == "feasible"


def test_the_blocks_are_of_their_public_kinds():
    grid = orpd.create_model(oracle.small_grid()).clone().grid
    assert isinstance(grid, orpd.GridBlock) and not isinstance(grid, orpd.ShuntBlock)
    assert isinstance(grid.tap["2"], orpd.TapChangerBlock)
    assert isinstance(grid.shunt["shunt_3"], orpd.ShuntBlock)


@pytest.mark.slow
def test_the_fixed_model_solves_from_its_nl_file_as_for_any_ipopt(tmp_path):
    case = oracle.small_grid(awkward=True)
    m = pyo.TransformationFactory("orpd.fix_discretes").create_using(orpd.create_model(case))
    m.write(str(tmp_path / "fixed.nl"))
    nl = casadi.NlpBuilder()
    nl.import_nl(str(tmp_path / "fixed.nl"))
    ipopt = casadi.nlpsol("ipopt", "ipopt", nl)
    answer = ipopt(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    assert not any(nl.discrete)
    assert float(answer["f"]) == pytest.approx(oracle.power_flow_optimum(case))


def test_devices_can_be_built_alone():
    m = pyo.ConcreteModel()
    m.tap, m.bank = orpd.TapChangerBlock(ratios=[0.9, 0.93, 1.1]), orpd.ShuntBlock(steps=3)
    m.tap.position.fix(1)
    m.bank.steps_on.fix(2)
    m.objective = pyo.Objective(expr=m.tap.ratio * m.bank.steps_on)
    assert local_optimum(m) == pytest.approx(1.86)
    assert m.bank.steps_on.bounds == (0, 3)
