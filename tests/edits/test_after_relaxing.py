"""Edits of a relaxed model: each is honoured, or the next solve raises."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import conic_bound, relax

CASE = oracle.small_grid(3)
both = pytest.mark.parametrize("name", ["tcr2", "sdr1"])


def model(case=CASE):
    return orpd.create_model(case, controls=oracle.FEW_RATIOS)


def below(limit):
    return {"at_least_zero": lambda x: [limit - x.vm[0]]}


NARROWER = {
    "bound on vm": (lambda g: g.vm["1"].setub(1.0), below(1.0)),
    "fixed vm": (lambda g: g.vm["1"].fix(1.0), below(1.0)),
    "fixed position": (lambda g: g.tap["2"].position.fix(2), {"ratios": [1.05]}),
    "bound on ratio": (lambda g: g.tap["2"].ratio.setub(0.95), {"ratios": [0.95]}),
    "fixed steps": (
        lambda g: g.shunt["shunt_3"].steps_on.fix(1),
        {"shunts": [CASE["bus"][oracle.SHUNT, 5]]},
    ),
}


@pytest.mark.slow
@both
@pytest.mark.parametrize("edit", NARROWER)
def test_a_narrower_range_raises_the_bound_until_it_is_undone(name, edit):
    change, oracle_options = NARROWER[edit]
    relaxed, exact = relax(model(), name), model()
    free = conic_bound(relaxed)
    grid = relaxed.grid
    edited = grid.vm["1"], *grid.tap["2"].variables(), grid.shunt["shunt_3"].steps_on
    ranges = [(var, var.fixed, var.lower, var.upper) for var in edited]
    change(relaxed.grid)
    change(exact.grid)
    afresh, optimum = conic_bound(relax(exact, name)), oracle.enumerated(CASE, **oracle_options)
    assert free + (afresh - free) / 2 < conic_bound(relaxed) <= optimum * (1 + 1e-8)
    for var, fixed, *limits in ranges:
        var.fixed, var.bounds = fixed, limits
    assert conic_bound(relaxed) == pytest.approx(free, rel=1e-6)


@both
@pytest.mark.parametrize(
    ("variable", "side", "values"),
    [
        (lambda g: g.vm["1"], "upper", (1.02, 0.99, 1.06)),
        (lambda g: g.tap["2"].position, "lower", (1, 2, 0)),
    ],
)
def test_a_mutable_bound_may_tighten_but_not_loosen(name, variable, side, values):
    m, (first, tighter, looser) = model(), values
    m.limit = pyo.Param(initialize=first, mutable=True)
    setattr(variable(m.grid), side, m.limit)
    relaxed = relax(m, name)
    before = conic_bound(relaxed)
    relaxed.limit = tighter
    assert conic_bound(relaxed) > before + 0.01
    relaxed.limit = looser
    with pytest.raises(orpd.ORPDError, match=r"(vm|position).*holds only from.*transform"):
        conic_bound(relaxed)


@pytest.mark.slow
@both
def test_angle_limits_follow_their_parameters_and_go_when_deactivated(name):
    tight = oracle.small_grid(3)
    tight["branch"][0, 11:13] = -2, 2
    m = model(tight)
    m.reach = pyo.Param(initialize=math.radians(2), mutable=True)
    limit = m.grid.angle_limit["1"]
    limit.set_value((-m.reach, limit.body, m.reach))
    relaxed, free = relax(m, name), conic_bound(relax(model(), name))
    first = conic_bound(relaxed)
    assert free + 1 < first <= oracle.enumerated(tight)
    relaxed.reach = 1
    assert conic_bound(relaxed) == pytest.approx(free, rel=1e-6)
    relaxed.reach = math.radians(2)
    assert conic_bound(relaxed) == pytest.approx(first, rel=1e-6)
    relaxed.grid.angle_limit.deactivate()
    assert conic_bound(relaxed) == pytest.approx(free, rel=1e-6)


GONE = {
    "deactivated": lambda m: m.mine.cap.deactivate(),
    "block deactivated": lambda m: m.mine.deactivate(),
    "deleted": lambda m: m.mine.del_component("cap"),
    "loosened": lambda m: m.mine.cap.set_value(m.grid.vm["1"] <= 1.05),
}


@pytest.mark.parametrize("edit", GONE)
def test_a_hull_does_not_outlive_the_constraint_that_it_was_fitted_to(edit):
    m = model()
    m.mine = pyo.Block()
    m.mine.cap = pyo.Constraint(expr=m.grid.vm["1"] <= 1.0)
    relaxed = relax(m)
    first = conic_bound(relaxed)
    relaxed.mine.cap.set_value(relaxed.grid.vm["1"] <= 0.99)
    assert conic_bound(relaxed) > first + 0.1
    GONE[edit](relaxed)
    with pytest.raises(orpd.ORPDError, match=r"vm.*holds only from 0\.94 to 1:"):
        conic_bound(relaxed)


def test_a_fixed_position_may_not_be_freed():
    m = model()
    m.grid.tap["2"].position.fix(2)
    relaxed = relax(m)
    relaxed.grid.tap["2"].position.unfix()
    with pytest.raises(orpd.ORPDError, match=r"position.*holds only from 2 to 2"):
        conic_bound(relaxed)


def test_a_device_whose_own_constraint_has_gone_is_refused():
    relaxed = relax(model())
    relaxed.grid.tap["2"].selection.deactivate()
    with pytest.raises(orpd.ORPDError, match=r"selection.*has changed"):
        conic_bound(relaxed)


def test_a_position_that_is_made_whole_again_is_not_passed_over():
    relaxed = relax(model())
    relaxed.grid.tap["2"].position.domain = pyo.Integers
    with pytest.raises(orpd.ORPDError, match=r"position.*is discrete"):
        conic_bound(relaxed)


def concave():
    case = oracle.small_grid(3)
    case["gencost"][:, 4:] = [0, 0, 0], [-0.1, 30, 0]
    return case


def test_an_underestimated_cost_holds_only_on_its_range():
    relaxed = relax(model(concave()))
    relaxed.grid.pg["2"].setub(2)
    with pytest.raises(orpd.ORPDError, match=r"pg.*holds only from 0\.05 to 0\.9"):
        conic_bound(relaxed)


def test_an_underestimated_cost_proves_nothing_once_it_is_maximised():
    relaxed = relax(model(concave()))
    relaxed.objective.sense = pyo.maximize
    relaxed.grid.pg["2"].setub(0.5)
    results = pyo.SolverFactory("orpd.conic").solve(relaxed)
    assert results.problem.upper_bound >= np.polyval([-0.1, 30, 0], 50)
