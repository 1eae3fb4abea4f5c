"""Edits of the exact model: each is relaxed as it stands, or refused by name."""

import math
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

import pyomo_orpd as orpd
from pyomo_orpd.blocks.device import Span
from pyomo_orpd.blocks.elements.tap_changers import corners
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound, local_optimum, relax

CASE = oracle.small_grid(3)
LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}
CONTINUOUS = {"taps": {"continuous": True, "ratios": [0.9, 1.1]}, "shunts": {"locked": True}}


def model(case=CASE, controls=oracle.FEW_RATIOS):
    return orpd.create_model(case, controls=controls)


@cache
def unedited_optimum():
    return oracle.enumerated(CASE)


def assert_proven(m, optimum, gap=0.001):
    """Every relaxation is below the optimum, and closing the gap ends at it."""
    for name in RELAXATIONS:
        assert conic_bound(relax(m, name)) <= optimum * (1 + 1e-8)
    result = orpd.solve(m, gap=gap)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.certified and result.gap_percent <= gap
    assert result.lower_bound <= optimum * (1 + 1e-8)
    return result


def test_a_price_on_continuous_ratios_leaves_the_bound_below_the_dispatch():
    m = orpd.create_model("case14", controls=CONTINUOUS)
    m.objective.expr += 1000 * sum((tap.ratio - 0.93) ** 2 for tap in m.grid.tap.values())
    dispatch = local_optimum(m.clone())
    assert dispatch == pytest.approx(8081.233, abs=1e-3)
    for name in RELAXATIONS:
        assert dispatch - 10 < conic_bound(relax(m, name)) <= dispatch


@pytest.mark.parametrize("name", RELAXATIONS)
@pytest.mark.parametrize("ratio", [0.91, 0.97, 1.0, 1.06])
def test_a_ratio_between_two_positions_is_feasible(name, ratio):
    """With no load, the far voltage of a lone transformer is 1/ratio."""
    case = oracle.small_grid()
    case.update(bus=case["bus"][:2], gen=case["gen"][:1], gencost=case["gencost"][:1])
    case["bus"][:, 2:6], case["bus"][:, 11:13] = 0, [[1], [1 / ratio]]
    case["branch"] = np.array([[1, 2, 0.01, 0.1, 0, 0, 0, 0, 1, 0, 1, -360, 360]])
    m = model(case, CONTINUOUS)
    tap = m.grid.tap["1"]
    m.mine = pyo.Constraint(expr=tap.ratio + 0.01 * m.grid.qg["1"] == ratio)
    result = orpd.solve(m, relaxation=name)
    assert result.taps["1"]["ratio"] == pytest.approx(ratio, abs=1e-6)
    assert result.certified and result.lower_bound <= 50 + 1e-6


@pytest.mark.slow
@settings(max_examples=50)
@given(st.floats(0.5, 1.5), st.floats(0.001, 0.5), st.floats(0, 1))
def test_the_corners_of_a_continuous_range_hold_its_curve(low, width, part):
    points, t = np.array(corners(Span(low, low + width))).T, low + part * width
    rows = np.vstack([points, np.ones(points.shape[1])])
    _, distance = nnls(rows, np.array([t, 1 / t, 1 / t**2, 1]), maxiter=10_000)
    assert distance < 1e-9


@pytest.mark.slow
def test_the_gap_closes_on_a_priced_continuous_ratio_and_shunt():
    m = model(controls={"taps": CONTINUOUS["taps"], "shunts": {"continuous": True}})
    tap, shunt = m.grid.tap["2"], m.grid.shunt["shunt_3"]
    m.objective.expr += 1e5 * (tap.ratio - 0.95) ** 2 + 100 * (shunt.steps_on - 0.1) ** 2
    result = orpd.solve(m, gap=0.005)
    ratio, steps = result.taps["2"]["ratio"], result.shunts["shunt_3"]["steps_on"]
    settings = oracle.with_settings(CASE, ratio, steps * CASE["bus"][oracle.SHUNT, 5])
    price = 1e5 * (ratio - 0.95) ** 2 + 100 * (steps - 0.1) ** 2
    assert result.objective == pytest.approx(oracle.power_flow_optimum(settings) + price)
    assert orpd.solve(m).gap_percent > 0.01 and result.gap_percent <= 0.005


def add_slack(m, limit, price, by_hand):
    if by_hand:
        m.slack = pyo.Var(domain=pyo.NonNegativeReals)
        limit.set_value((limit.lower, limit.body - m.slack, limit.upper))
        m.objective.expr += price * m.slack
    else:
        add = pyo.TransformationFactory("core.add_slack_variables")
        add.apply_to(m, targets=[limit], add_slack_objective=False)
        m.objective.expr += price * add.get_summed_slacks_expr(m)


@pytest.mark.slow
@pytest.mark.parametrize("by_hand", [True, False])
def test_an_angle_limit_with_a_slack_gives_way_at_its_price(by_hand):
    tight = oracle.small_grid(3)
    tight["branch"][0, 11:13] = -0.1, 0.1
    m = model(tight)
    add_slack(m, m.grid.angle_limit["1"], 2000, by_hand)

    def priced(x):  # the limit is passed at the optimum
        return oracle.cost(CASE)(x) + 2000 * (-np.angle(x.v[1]) - math.radians(0.1))

    optimum = oracle.enumerated(CASE, objective=priced)
    assert_proven(m, optimum, gap=0.5)
    assert conic_bound(relax(m)) > (optimum + unedited_optimum()) / 2


@pytest.mark.slow
@pytest.mark.parametrize("by_hand", [True, False])
def test_a_rating_with_a_slack_gives_no_cut(by_hand):
    tight = oracle.small_grid(3)
    tight["branch"][0, 5] = 20
    m = model(tight)
    m.grid.st_limit["1"].deactivate()
    add_slack(m, m.grid.sf_limit["1"], 50, by_hand)

    def priced(x):
        return oracle.cost(CASE)(x) + 50 * (abs(x.sf[0]) ** 2 / 0.4 - 0.1)

    optimum = oracle.enumerated(CASE, objective=priced)
    assert_proven(m, optimum, gap=0.0002)


def replace(grid, name):
    members = {index: limit.body <= 100 for index, limit in grid.component(name).items()}
    grid.del_component(name)
    grid.add_component(name, pyo.Constraint(list(members), rule=members))


def scale(grid, name):
    for limit in grid.component(name).values():
        limit.set_value((limit.lower, limit.body / 1000, limit.upper))


@pytest.mark.slow
@pytest.mark.parametrize("edit", [replace, scale, lambda grid, name: grid.del_component(name)])
def test_limits_that_are_replaced_scaled_or_deleted_are_gone(edit):
    tight = oracle.small_grid(3)
    tight["branch"][0, [5, 11, 12]] = 20, -1, 1
    m = model(tight)
    for name in "sf_limit", "st_limit", "angle_limit":
        edit(m.grid, name)
    assert_proven(m, unedited_optimum())
    m.grid.ql["3"] = 5
    assert orpd.solve(m).diagnosis[0][:2] == ("shortage", "bus 3")


@pytest.mark.slow
def test_a_branch_whose_equations_were_edited_is_another_branch():
    m, doubled = model(), oracle.small_grid(3)
    doubled["branch"][3, 2:5] *= 0.5, 0.5, 2
    for flow in "pf", "qf", "pt", "qt":
        equation = m.grid.component(f"{flow}_flow")["4"]
        equation.set_value(equation.expr.args[0] == 2 * equation.expr.args[1])
    assert_proven(m, oracle.enumerated(doubled))


@pytest.mark.slow
def test_steps_beyond_the_range_are_further_steps_of_the_same_size():
    small = oracle.small_grid(3)
    small["bus"][oracle.SHUNT, 3:6] = 40, 0, 3
    m = model(small)
    m.grid.shunt["shunt_3"].steps_on.setub(8)
    optimum = oracle.enumerated(small, shunts=[18, 21, 24])
    result = assert_proven(m, optimum)
    assert result.shunts == {"shunt_3": {"steps_on": 8}}
    assert result.model_data.data["elements"]["shunt"]["shunt_3"]["bs"] == pytest.approx(24)


def test_a_continuous_position_keeps_uneven_ratios_in_their_range():
    m = model(controls={"taps": {"ratios": [0.96, 0.961, 1.1]}, "shunts": {"locked": True}})
    tap = m.grid.tap["2"]
    tap.position.domain = pyo.Reals
    m.objective.expr += 1e4 * tap.ratio
    lowest = oracle.with_settings(CASE, 0.96, CASE["bus"][oracle.SHUNT, 5])
    result = assert_proven(m, oracle.power_flow_optimum(lowest) + 9600, gap=0.01)
    assert result.taps["2"]["ratio"] == pytest.approx(0.96, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(st.integers(8000, 12000), min_size=2, max_size=12, unique=True))
def test_the_ratio_rises_with_the_position_and_is_exact_at_whole_ones(whole):
    ratios, m = np.sort(whole) / 1e4, pyo.ConcreteModel()
    m.tap = orpd.TapChangerBlock(ratios=ratios.tolist())
    curve = []
    for position in np.linspace(0, len(ratios) - 1, 10 * len(ratios) - 9):
        m.tap.position.set_value(position, skip_validation=True)
        curve.append(pyo.value(m.tap.selection.expr.args[1]))
    assert curve[::10] == pytest.approx(ratios, abs=1e-12) and np.diff(curve).min() > 0


def turn(g):
    g.cross_real["1"].expr = g.vm["1"] * g.vm["2"] * pyo.cos(g.va["1"] - g.va["2"] + 0.1)


def new_voltages(g):
    g.del_component("vm")
    g.vm = pyo.Var(g.buses, bounds=(1, 1.01))


def bend(g):
    g.pf_flow["1"].set_value(g.pf["1"] == g.vm["1"] * g.vm["2"])


def soften(g):
    g.tap["2"].selection.set_value((-0.1, g.tap["2"].selection.body, 0.1))


def every_other(g):
    g.tap["2"].position.domain = pyo.RangeSet(0, 2, 2)


REFUSED = {
    "product": (turn, r"grid\.cross_real\[1\]' was edited"),
    "variable": (new_voltages, r"grid\.vm' was replaced"),
    "flow": (bend, r"pf_flow.*keep it linear"),
    "selection": (soften, r"selection' was edited.*give it bounds"),
    "device": (lambda g: g.tap["2"].deactivate(), "is deactivated.*lock"),
    "no bound": (lambda g: g.shunt["shunt_3"].steps_on.setub(None), "steps_on.* needs bounds"),
    "ratio of 0": (lambda g: g.tap["2"].position.setlb(-30), "position.* ratio of 0"),
    "gaps": (every_other, "position.* neither an interval"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_other_edits_are_refused_by_name_and_change_nothing(name):
    edit, message = REFUSED[name]
    m = model()
    edit(m.grid)
    before = [component.name for component in m.component_objects()]
    for attempt in orpd.solve, pyo.TransformationFactory("orpd.tcr2").apply_to:
        with pytest.raises(orpd.ORPDError, match=message):
            attempt(m)
    assert [component.name for component in m.component_objects()] == before


def test_uneven_ratios_have_no_positions_beyond_their_list():
    m = model(controls={"taps": {"ratios": [0.9, 1, 1.02]}})
    m.grid.tap["2"].position.setub(3)
    with pytest.raises(orpd.ORPDError, match="may leave the range 0 to 2"):
        orpd.solve(m)


@pytest.mark.slow
def test_a_model_that_pyomo_has_scaled_is_refused_but_still_solves_locally():
    m = model(controls=LOCKED)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.grid.pf] = 10
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    with pytest.raises(orpd.ORPDError, match="renamed"):
        orpd.solve(scaled)
    pyo.SolverFactory("orpd.ipopt").solve(scaled)
    assert pyo.value(scaled.scaled_objective) == pytest.approx(oracle.power_flow_optimum(CASE))


def test_an_edited_cost_term_is_not_replaced_by_the_underestimate_of_the_old_one():
    case = oracle.small_grid(3)
    case["gencost"][1, 4:] = -0.01, 50, 0
    m = model(case, LOCKED)
    m.grid.cost_term["pg", "2"].expr = 100 * m.grid.pg["2"]
    case["gencost"][1, 4:] = 0, 1, 0
    assert_proven(m, oracle.power_flow_optimum(case))
