"""Authors' constraints, objectives and edits, in the relaxations and in the dive."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound, relax

CASE = oracle.small_grid(3)


def model():
    return orpd.create_model(CASE, controls=oracle.FEW_RATIOS)


def on_point(function):
    return {"at_least_zero": lambda point: [function(point)]}


def on_settings(holds):
    return {"extra": lambda ratio, bs: 0 if holds(ratio, bs) else math.inf}


def position(grid):
    return grid.tap["2"].position


def steps(grid):
    return grid.shunt["shunt_3"].steps_on


BINDING = {
    "pg": (lambda g: g.pg["2"] <= 0.1, on_point(lambda x: 0.1 - x.pg[1])),
    "qg": (lambda g: g.qg["1"] - g.qg["2"] >= 0.3, on_point(lambda x: x.qg[0] - x.qg[1] - 0.3)),
    "flow": (
        lambda g: g.pf["1"] ** 2 + g.qf["1"] ** 2 <= 0.3**2,
        on_point(lambda x: 0.09 - abs(x.sf[0]) ** 2),
    ),
    "norm": (
        lambda g: pyo.sqrt(g.pt["1"] ** 2 + g.qt["1"] ** 2) <= 0.3,
        on_point(lambda x: 0.3 - abs(x.st[0])),
    ),
    "vm": (lambda g: g.vm["1"] <= 1.0, on_point(lambda x: 1 - x.vm[0])),
    "two vm": (lambda g: g.vm["1"] + g.vm["4"] <= 2, on_point(lambda x: 2 - x.vm[0] - x.vm[3])),
    "squared vm": (lambda g: g.vm_squared["1"] <= 1, on_point(lambda x: 1 - x.vm[0])),
    "position": (lambda g: position(g) >= 2, on_settings(lambda ratio, bs: ratio > 1)),
    "ratio": (lambda g: g.tap["2"].ratio <= 0.96, on_settings(lambda ratio, bs: ratio < 1)),
    "steps_on": (lambda g: steps(g) >= 1, on_settings(lambda ratio, bs: bs > 0)),
    "two devices": (
        lambda g: position(g) >= 2 + steps(g),
        on_settings(lambda ratio, bs: ratio > 1 and bs == 0),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BINDING)
def test_a_binding_constraint_raises_every_bound_and_the_dive_finds_the_optimum(name):
    form, oracle_options = BINDING[name]
    m, optimum = model(), oracle.enumerated(CASE, **oracle_options)
    m.mine = pyo.Constraint(expr=form(m.grid))
    for relaxation in RELAXATIONS:
        free, bound = (conic_bound(relax(each, relaxation)) for each in (model(), m))
        assert free * (1 + 2e-6) < bound <= optimum * (1 + 1e-8)
    assert orpd.solve(m).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("relaxation", RELAXATIONS)
def test_mentioning_a_variable_does_not_change_the_papers_bound(relaxation):
    m = model()
    m.mine = pyo.Constraint(expr=position(m.grid) + steps(m.grid) + sum(m.grid.vm.values()) <= 100)
    assert conic_bound(relax(m, relaxation)) == pytest.approx(
        conic_bound(relax(model(), relaxation)), rel=1e-6
    )


EDITS = {
    "fixed position": (lambda g: position(g).fix(2), BINDING["position"][1]),
    "fixed ratio": (lambda g: g.tap["2"].ratio.fix(0.95), BINDING["ratio"][1]),
    "fixed shunt": (lambda g: steps(g).fix(1), BINDING["steps_on"][1]),
    "bound on vm": (lambda g: g.vm["1"].setub(1.0), BINDING["vm"][1]),
    "fixed vm": (lambda g: g.vm["1"].fix(1.0), BINDING["vm"][1]),
    "bound on a flow": (lambda g: g.pf["1"].setub(0.3), on_point(lambda x: 0.3 - x.sf[0].real)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EDITS)
@pytest.mark.parametrize("relaxation", ["tcr2", "sdr1"])
def test_fixed_variables_and_tightened_bounds_count(name, relaxation):
    edit, oracle_options = EDITS[name]
    m, optimum = model(), oracle.enumerated(CASE, **oracle_options)
    edit(m.grid)
    result = orpd.solve(m, relaxation=relaxation)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert (
        conic_bound(relax(model(), relaxation))
        < conic_bound(relax(m, relaxation))
        <= optimum * (1 + 1e-8)
    )


@pytest.mark.slow
def test_deactivated_limits_are_gone_from_the_bound_the_cuts_and_the_recheck():
    tight = oracle.small_grid(3)
    tight["branch"][0, [5, 12]] = 20, 1
    m = orpd.create_model(tight, controls=oracle.FEW_RATIOS)
    for limit in m.grid.sf_limit, m.grid.st_limit, m.grid.angle_limit:
        limit["1"].deactivate()
    result, optimum = orpd.solve(m, gap=0.001), oracle.enumerated(CASE)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.lower_bound <= optimum


def test_a_mutable_parameter_can_change_after_the_transformation():
    m = model()
    m.top = pyo.Param(initialize=1.0, mutable=True)
    m.mine = pyo.Constraint(expr=m.grid.vm["1"] <= m.top)
    relaxed = relax(m)
    tight = conic_bound(relaxed)
    relaxed.top = 2
    assert conic_bound(relaxed) == pytest.approx(conic_bound(relax(model())), rel=1e-6)
    assert conic_bound(relaxed) < tight - 0.1


@pytest.mark.slow
def test_maximising_gives_an_upper_bound():
    m = model()
    m.objective.deactivate()
    m.highest = pyo.Objective(expr=m.grid.vm["3"] - m.grid.pg["1"], sense=pyo.maximize)
    optimum = -oracle.enumerated(CASE, objective=lambda x: x.pg[0] - x.vm[2])
    result = orpd.solve(m)
    assert result.objective == result.lower_bound == pytest.approx(optimum, rel=1e-6)
    assert optimum <= result.upper_bound + 1e-8 < optimum + 0.02
    assert optimum <= conic_bound(relax(m)) + 1e-8 < optimum + 0.02


@pytest.mark.slow
def test_authors_integers_are_relaxed_then_fixed_and_the_model_is_not_changed():
    m = model()
    m.blocks = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.mine = pyo.Constraint(expr=m.grid.pg["2"] == 0.27 * m.blocks)
    optimum = min(
        oracle.enumerated(CASE, zero=lambda x, n=n: [x.pg[1] - 0.27 * n]) for n in (1, 2, 3)
    )
    result = orpd.solve(m, gap=0.001)
    assert (result.objective, result.gap_percent <= 0.001) == (
        pytest.approx(optimum, rel=1e-6),
        True,
    )
    assert result.model.blocks.value in (1, 2, 3) and m.blocks.value is None

    relaxed = relax(m)
    assert conic_bound(relaxed) <= optimum
    pyo.TransformationFactory("orpd.fix_discretes").apply_to(m, source=relaxed)
    assert m.blocks.fixed and m.blocks.value == round(relaxed.blocks.value)


@pytest.mark.parametrize(
    "form", [lambda g: g.pg["2"] * g.vm["4"] <= 0.1, lambda g: g.va["3"] >= -0.035]
)
def test_other_constraints_are_refused_by_name_or_dropped_on_request(form):
    m = model()
    m.mine = pyo.Constraint(expr=form(m.grid))
    with pytest.raises(orpd.ORPDError, match=r"'mine'.*drop_nonconvex"):
        pyo.TransformationFactory("orpd.sdr2").apply_to(m)
    result = orpd.solve(m, relaxation="sdr2", drop_nonconvex=True)  # the refusal changed nothing
    assert result.lower_bound == pytest.approx(conic_bound(relax(model())))
    assert result.model.mine.slack() == pytest.approx(0, abs=1e-6)


def test_a_constraint_added_too_late_is_an_error_and_not_ignored():
    relaxed = relax(model())
    relaxed.late = pyo.Constraint(expr=relaxed.grid.vm["1"] <= 1)
    with pytest.raises(orpd.ORPDError, match="before the transformation"):
        conic_bound(relaxed)


def test_settings_that_nothing_allows_are_proven_infeasible():
    m = model()
    m.grid.tap["2"].ratio.bounds = 0.96, 0.99
    assert orpd.bound(m).status == "infeasible"


@pytest.mark.slow
def test_periods_linked_by_a_limit_on_tap_moves():
    cases = [oracle.small_grid(3), oracle.small_grid(3)]
    cases[0]["bus"][2, 3], cases[1]["bus"][2, 3] = 75, -25
    table = [[oracle.enumerated(case, [ratio]) for ratio in oracle.RATIOS] for case in cases]
    m = pyo.ConcreteModel()
    m.hour = orpd.GridBlock([0, 1], data=lambda hour: cases[hour], controls=oracle.FEW_RATIOS)
    m.objective = pyo.Objective(expr=sum(grid.objective() for grid in m.hour.values()))
    m.steady = pyo.Constraint(expr=position(m.hour[0]) == position(m.hour[1]))
    optimum = min(map(sum, zip(*table, strict=True)))
    assert optimum > sum(map(min, table))
    result = orpd.solve(m)
    assert result.lower_bound <= optimum == pytest.approx(result.objective, rel=1e-6)
