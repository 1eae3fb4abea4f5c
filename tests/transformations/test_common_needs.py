"""What users commonly write: injections, angle limits, disjunctions, piecewise functions."""

import logging
import math
import pickle
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from egret.models.acopf import create_psv_acopf_model
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunction

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound, relax

CASE = oracle.small_grid(3)
LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}


def model(case=CASE, objective="cost", controls=oracle.FEW_RATIOS):
    return orpd.create_model(case, objective, controls)


@pytest.mark.slow
def test_injections_are_seen_by_the_bound_the_losses_and_the_solved_case():
    m, twin = model(), oracle.small_grid(3)
    m.grid.inject("2", p=0.1, q=0.05)
    m.grid.inject(2, p=-0.2 * m.grid.vm_squared["2"])
    twin["bus"][1, 2:5] += -10, -5, 20
    optimum, result = oracle.enumerated(twin), orpd.solve(m, gap=0.001)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert optimum * (1 - 1.1e-5) < result.lower_bound <= optimum

    solved = result.model_data.data["elements"]
    v = np.array([bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in solved["bus"].values()])
    settings = result.taps["2"]["ratio"], solved["shunt"]["shunt_3"]["bs"]
    sent, _, _ = oracle.flows(oracle.with_settings(CASE, *settings))(v)
    assert result.losses_mw == pytest.approx(100 * sent.real.sum(), abs=1e-4)
    loads = [load for load in solved["load"].values() if load["bus"] == "2"]
    drawn = sum(complex(load["p_load"], load["q_load"]) for load in loads)
    assert drawn == pytest.approx(-100 * sent[1], abs=1e-4)


@pytest.mark.slow
def test_under_loss_a_battery_is_dispatched_to_lower_the_losses():
    def least_losses(battery):
        twin = oracle.small_grid(3)
        twin["bus"][2, 2] -= 100 * battery
        twin["gencost"][:, 4:] = 0, 1, 0
        return oracle.pypower_optimum(twin)["f"] - twin["bus"][:, 2].sum()

    m = model(objective="loss", controls=LOCKED)
    m.battery = pyo.Var(bounds=(-1, 1))
    m.grid.inject("3", p=m.battery)
    result = orpd.solve(m)
    below, at, above = (least_losses(result.model.battery.value + by) for by in (-0.05, 0, 0.05))
    assert result.losses_mw == pytest.approx(at, abs=1e-4) and at < min(below, above)
    assert result.objective == pytest.approx(CASE["bus"][:, 2].sum() + at)


def test_an_injection_needs_a_bus_and_its_balance():
    grid = model().grid
    with pytest.raises(orpd.ORPDError, match="unknown bus '22'; did you mean '2'"):
        grid.inject("22", p=0.1)
    grid.q_balance["2"].set_value(2 * grid.q_balance["2"].body == 2 * grid.ql["2"])
    with pytest.raises(orpd.ORPDError, match=r"q_balance\[2\].*inject first"):
        grid.inject("2", p=0.1)
    assert grid.as_built("p_balance", "2")


ANGLE_LIMITS = {
    "range": lambda across: [(-0.03, across, 0.03)],
    "absolute value": lambda across: [abs(across) <= 0.03],
    "two sides, reversed and scaled": lambda across: [-2 * across >= -0.06, across >= -1],
}


@cache
def optima_without_and_with_an_angle_limit():
    twin = oracle.small_grid(3)
    twin["branch"][0, 11:13] = np.degrees([-0.03, 0.03])
    return oracle.enumerated(CASE), oracle.enumerated(twin)


@pytest.mark.slow
@pytest.mark.parametrize("name", ANGLE_LIMITS)
@pytest.mark.parametrize("relaxation", RELAXATIONS)
def test_a_limit_on_the_angle_across_a_branch_is_as_one_in_the_case(name, relaxation):
    m, (free, optimum) = model(), optima_without_and_with_an_angle_limit()
    m.mine = pyo.ConstraintList()
    for limit in ANGLE_LIMITS[name](m.grid.va["1"] - m.grid.va["2"]):
        m.mine.add(limit)
    result = orpd.solve(m, relaxation=relaxation)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert (free + optimum) / 2 < result.lower_bound <= optimum


@pytest.mark.parametrize(
    "form",
    [
        lambda va: va["1"] - va["3"] <= 0.1,
        lambda va: va["2"] + va["3"] <= 0.1,
        lambda va: (va["2"] - va["3"]) ** 2 <= 0.1,
    ],
)
def test_other_constraints_on_angles_are_refused_with_the_form_that_works(form):
    m = model()
    m.mine = pyo.Constraint(expr=form(m.grid.va))
    with pytest.raises(orpd.ORPDError, match=r"'mine'.*va\[k\] - va\[m\].*one branch"):
        relax(m)


@cache
def optima_of_the_disjuncts():
    limited = oracle.enumerated(CASE, at_least_zero=lambda x: [0.3 - x.sf[0].real])
    return limited, oracle.enumerated(CASE, [1.05])


@pytest.mark.slow
@pytest.mark.parametrize("reformulation", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("rated", [True, False])
def test_a_disjunction_on_a_flow_and_a_ratio_needs_no_big_m(reformulation, rated):
    case = oracle.small_grid(3)
    case["branch"][:, 5] *= rated
    m = model(case)
    m.either = Disjunction(expr=[[m.grid.pf["1"] <= 0.3], [m.grid.tap["2"].ratio >= 1.04]])
    with pytest.raises(orpd.ORPDError, match=r"'either.*gdp\.bigm"):
        orpd.solve(m)
    pyo.TransformationFactory(reformulation).apply_to(m)
    optima = optima_of_the_disjuncts()
    result = orpd.solve(m, gap=0.001)
    assert result.objective == pytest.approx(min(optima), rel=1e-6)
    assert result.lower_bound <= min(optima) and result.gap_percent <= 0.001
    assert result.model.either.disjuncts[np.argmin(optima)].indicator_var.value

    relaxed = relax(m)
    assert conic_bound(relaxed) <= min(optima)
    pyo.TransformationFactory("orpd.fix_discretes").apply_to(m, source=relaxed)
    assert all(disjunct.binary_indicator_var.fixed for disjunct in m.either.disjuncts)


def test_the_bounds_of_flows_and_ratios_follow_the_model():
    grid, (r, x, b, rating) = model().clone().grid, CASE["branch"][1, 2:6]
    assert grid.qt["2"].bounds == pytest.approx((-rating / 100, rating / 100))
    assert grid.tap["2"].ratio.bounds == (0.95, 1.05)
    grid.tap["2"].position.setlb(-1)
    grid.sf_limit["2"].deactivate()
    grid.vm["2"].setub(1.2)
    y, near = 1 / complex(r, x), 1.2 / 0.9
    assert grid.pf["2"].ub == pytest.approx(abs(y + 0.5j * b) * near**2 + abs(y) * near * 1.06)
    grid.pf_flow["2"].deactivate()
    grid.tap["2"].selection.deactivate()
    assert grid.pf["2"].bounds == grid.tap["2"].ratio.bounds == (None, None)


def test_the_objective_deviation_is_the_sum_of_distances_from_the_targets():
    controls = LOCKED | {"bus": {"3": {"target": 1.03}}}
    result = orpd.solve(CASE, "cost + 1000*deviation", "sdr2", controls=controls)
    vm, targets = result.buses.vm.to_numpy(), np.array([1, 1, 1.03, 1])
    signs = np.where(abs(vm - targets) < 1e-6, 0, np.sign(vm - targets))
    optimum = oracle.power_flow_optimum(  # smooth on the piece where the answer lies
        CASE,
        lambda x: oracle.cost(CASE)(x) + 1000 * signs @ (x.vm - targets),
        at_least_zero=lambda x: (signs * (x.vm - targets))[signs != 0],
        zero=lambda x: (x.vm - targets)[signs == 0],
    )
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert optimum - 1 < result.lower_bound <= optimum


def test_exact_relaxed_and_solved_models_pickle():
    m = model(objective="cost + reactive + deviation + moves")
    m.grid.inject("2", q=0.1)
    expected = orpd.solve(m)
    copied = pickle.loads(pickle.dumps(m))
    result = orpd.solve(copied)
    assert (result.objective, result.lower_bound) == (expected.objective, expected.lower_bound)
    assert pyo.value(pickle.loads(pickle.dumps(result.model)).objective) == result.objective

    relaxed = pickle.loads(pickle.dumps(relax(copied, "tcr2")))
    assert conic_bound(relaxed) == pytest.approx(expected.lower_bound)
    relaxed.grid.vm["1"].setub(1.2)
    with pytest.raises(orpd.ORPDError, match="holds only"):
        conic_bound(relaxed)


def test_a_squared_voltage_is_refused_with_the_name_that_works():
    m = model()
    m.mine = pyo.Constraint(expr=m.grid.vm["1"] ** 2 == 1)
    with pytest.raises(orpd.ORPDError, match=r"'mine'.*grid\.vm_squared\['1'\]"):
        orpd.solve(m)


POINTS, VALUES = [0, 0.3, 0.9], [0, 300, 350]


def piecewise(m, cured):
    m.extra = pyo.Var()
    form = {"pw_pts": POINTS, "f_rule": VALUES, "pw_constr_type": "EQ"}
    m.curve = pyo.Piecewise(m.extra, m.grid.pg["2"], **form, pw_repn="INC" if cured else "SOS2")
    m.objective.expr += m.extra


def piecewise_function(m, cured):
    m.curve = PiecewiseLinearFunction(tabular_data=dict(zip(POINTS, VALUES, strict=True)))
    m.objective.expr += m.curve(m.grid.pg["2"])
    if cured:
        pyo.TransformationFactory("contrib.piecewise.incremental").apply_to(m)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("add", "cure"), [(piecewise, "pw_repn='INC'"), (piecewise_function, "piecewise.incremental")]
)
def test_a_piecewise_function_is_refused_with_a_cure_that_works(add, cure):
    refused, cured = model(controls=LOCKED), model(controls=LOCKED)
    add(refused, cured=False)
    with pytest.raises(orpd.ORPDError, match=cure):
        orpd.solve(refused)
    add(cured, cured=True)
    optimum = min(
        oracle.power_flow_optimum(
            CASE,
            lambda x: oracle.cost(CASE)(x) + np.interp(x.pg[1], POINTS, VALUES),
            at_least_zero=lambda x, side=side: [side * (x.pg[1] - 0.3) - 1e-9],
        )
        for side in (1, -1)
    )
    result = orpd.solve(cured, gap=0.01)
    assert result.lower_bound <= optimum == pytest.approx(result.objective, rel=1e-6)


def test_a_model_that_egret_built_is_refused_with_the_cure(caplog):
    caplog.set_level(logging.ERROR, "pyomo")
    built = create_psv_acopf_model(orpd.read_case("case9"))
    attempts = (orpd.solve, built), (orpd.solve, built[0]), (relax, built[0])
    for attempt, given in (*attempts, (conic_bound, built[0]), (conic_bound, model())):
        with pytest.raises(orpd.ORPDError, match=r"orpd\.create_model"):
            attempt(given)


def test_solve_fills_a_dual_suffix_with_the_rates_of_change():
    def solved(cap):
        m = model(controls=LOCKED)
        m.total = pyo.Var()
        m.define = pyo.Constraint(expr=m.total == m.grid.pf["1"] + m.grid.pf["4"])
        m.cap = pyo.Constraint(expr=m.total <= cap)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        result = orpd.solve(m)
        assert not m.dual
        return result

    def optimum(cap):
        return oracle.power_flow_optimum(CASE, at_least_zero=lambda x: [cap - x.pg[0]])

    m, slope = solved(0.5).model, (optimum(0.501) - optimum(0.499)) / 0.002
    assert slope < -10
    assert (m.dual[m.cap], m.dual[m.define]) == pytest.approx((slope, -slope), rel=1e-3)
    active = list(m.component_data_objects(pyo.Constraint, active=True))
    assert all(math.isfinite(m.dual[constraint]) for constraint in active)
