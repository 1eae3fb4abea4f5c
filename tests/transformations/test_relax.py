import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.util.infeasible import find_infeasible_bounds, find_infeasible_constraints

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound, lift, local_optimum, relax

seeds = st.integers(0, 10**6)


def model(seed=0, **options):
    return orpd.create_model(oracle.small_grid(seed, **options), controls=oracle.FEW_RATIOS)


@pytest.mark.slow
@pytest.mark.parametrize("name", RELAXATIONS)
@settings(max_examples=25)
@given(seeds)
def test_every_feasible_point_lifts_into_each_relaxation(name, seed):
    case, *point = oracle.feasible_point(seed)
    relaxed = relax(orpd.create_model(case, controls=oracle.FEW_RATIOS), name)
    lift(relaxed, *point)
    assert [c.name for c, _, _ in find_infeasible_constraints(relaxed, 1e-9)] == []
    assert [v.name for v, _ in find_infeasible_bounds(relaxed, 1e-9) if v.value is not None] == []


@pytest.mark.slow
@settings(max_examples=10)
@given(seeds, st.booleans())
def test_the_bounds_are_ordered_and_below_the_enumerated_optimum(seed, awkward):
    tcr1, tcr2, sdr1, sdr2 = (
        conic_bound(relax(model(seed, awkward=awkward), name)) for name in RELAXATIONS
    )
    for weaker, stronger in (tcr1, tcr2), (tcr2, sdr2), (tcr1, sdr1), (sdr1, sdr2):
        assert weaker <= stronger * (1 + 1e-6)
    assert max(tcr1, tcr2, sdr1, sdr2) <= oracle.enumerated(oracle.small_grid(seed, awkward)) * (
        1 + 1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["clarabel", "hermitian"])
def test_a_solve_that_is_stopped_early_says_so_and_its_bound_holds(solver):
    relaxed, optimum = relax(model()), oracle.enumerated(oracle.small_grid())
    for iterations in range(1, 6):
        results = pyo.SolverFactory("orpd.conic").solve(
            relaxed, solver=solver, max_iterations=iterations
        )
        assert results.solver.termination_condition == "maxIterations"
        assert results.solver.certified and results.problem.lower_bound < optimum


def test_create_using_leaves_the_model_exact_and_apply_to_gives_the_same():
    m = model()
    bound = conic_bound(relax(m, "tcr2"))
    assert m.grid.tap["2"].position.is_integer() and m.grid.component("relaxation") is None
    pyo.TransformationFactory("orpd.tcr2").apply_to(m)
    assert conic_bound(m) == bound
    assert conic_bound(m.clone()) == bound


def test_transforming_twice_or_without_a_grid_is_an_error():
    with pytest.raises(orpd.ORPDError, match="'grid' is already relaxed"):
        relax(relax(model()))
    with pytest.raises(orpd.ORPDError, match="no active GridBlock"):
        relax(pyo.ConcreteModel())


def test_a_relaxed_model_is_refused_by_other_solvers(tmp_path):
    relaxed = relax(model())
    with pytest.raises(orpd.ORPDError, match=r"orpd\.conic"):
        pyo.SolverFactory("orpd.ipopt").solve(relaxed)
    with pytest.raises(Exception, match="SmallestEigenvalue"):
        relaxed.write(str(tmp_path / "relaxed.nl"))


def test_targets_select_among_several_grids():
    m = pyo.ConcreteModel()
    m.grid = orpd.GridBlock([1, 2], data=oracle.small_grid, controls=oracle.FEW_RATIOS)
    m.objective = pyo.Objective(expr=sum(grid.objective("cost") for grid in m.grid.values()))
    half = relax(m, targets=[m.grid[1]])
    assert [grid.tap["2"].position.is_integer() for grid in half.grid.values()] == [False, True]
    separate = sum(conic_bound(relax(model(seed))) for seed in (1, 2))
    assert conic_bound(relax(half, targets=half.grid[2])) == pytest.approx(separate, rel=1e-6)
    assert conic_bound(relax(m, targets=m.grid)) == pytest.approx(separate, rel=1e-6)


def test_settings_and_prices_are_recovered_from_a_solved_relaxation():
    relaxed = relax(model())
    relaxed.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before = conic_bound(relaxed)
    grid, tap = relaxed.grid, relaxed.grid.tap["2"]
    assert tap.ratio.value == pytest.approx(grid.vm["2"].value / tap.w_ll.value**0.5)
    assert tap.position.value == pytest.approx((tap.ratio.value - 0.95) / 0.05)
    price = relaxed.dual[grid.p_balance["3"]]
    grid.pl["3"] = grid.pl["3"].value + 0.01
    assert (conic_bound(relaxed) - before) / 0.01 == pytest.approx(price, rel=5e-3)


def test_fix_discretes_rounds_the_source_and_can_be_reversed():
    m, fix = model(), pyo.TransformationFactory("orpd.fix_discretes")
    relaxed = relax(m, "tcr2")
    conic_bound(relaxed)
    token = fix.apply_to(m, source=relaxed)
    tap, shunt = m.grid.tap["2"], m.grid.shunt["shunt_3"]
    assert tap.position.fixed and tap.position.value == round(relaxed.grid.tap["2"].position.value)
    assert m.grid.vm["3"].value == pytest.approx(relaxed.grid.vm["3"].value)

    case = oracle.small_grid()
    settings = (
        oracle.RATIOS[tap.position.value],
        shunt.steps_on.value * case["bus"][oracle.SHUNT, 5],
    )
    assert local_optimum(m) == pytest.approx(
        oracle.power_flow_optimum(oracle.with_settings(case, *settings))
    )
    fix.apply_to(m, reverse=token)
    assert not tap.position.fixed and not shunt.steps_on.fixed and m.grid.va["1"].fixed


def test_fix_discretes_uses_the_models_own_values_and_keeps_what_was_fixed():
    m, fix = model(), pyo.TransformationFactory("orpd.fix_discretes")
    m.grid.tap["2"].position.set_value(1.7, skip_validation=True)
    m.grid.shunt["shunt_3"].steps_on.fix(0)
    assert fix.create_using(m, source=m).grid.tap["2"].position.value == 2
    fix.apply_to(m, reverse=fix.apply_to(m))
    assert (m.grid.tap["2"].ratio.value, m.grid.shunt["shunt_3"].steps_on.fixed) == (1.05, True)
    with pytest.raises(orpd.ORPDError, match="is relaxed"):
        fix.apply_to(relax(m))
