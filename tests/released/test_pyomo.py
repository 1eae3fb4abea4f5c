"""The released blocks, transformations and solvers."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from tests.released.saved import CASE, CONTROLS, least_cost, saved_json

BUSES = BRANCHES = "1 2 3 4 5"
COMPONENTS = [
    ("pg qg", pyo.Var, "1 2"),
    ("vm va", pyo.Var, BUSES),
    ("vm_squared", pyo.Expression, BUSES),
    ("pf qf pt qt", pyo.Var, BRANCHES),
    ("dc_pf dc_qf dc_qt", pyo.Var, "1"),
    ("pl ql", pyo.Param, BUSES),
    ("p_balance q_balance", pyo.Constraint, BUSES),
    ("sf_limit st_limit", pyo.Constraint, "1 2 3 4"),
    ("angle_limit", pyo.Constraint, "1"),
]
RING = [(k, (k + 1) % 5) for k in range(5)]


def optimum(model, solver="orpd.conic", **options):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, **options))
    return pyo.value(model.objective)


@pytest.mark.parametrize(("names", "kind", "index"), COMPONENTS)
def test_a_grid_keeps_its_components(model, names, kind, index):
    for name in names.split():
        component = getattr(model.grid, name)
        assert (component.ctype, list(component)) == (kind, index.split())


def test_a_grid_is_in_per_unit_and_radians(result):
    grid, released = result.model.grid, saved_json("solved.json")["elements"]
    assert isinstance(grid, orpd.GridBlock) and grid.va["1"].fixed
    assert (grid.pl["3"].value, grid.ql["3"].value) == pytest.approx((0.55, 0.22))
    assert math.degrees(grid.va["5"].value) == pytest.approx(released["bus"]["5"]["va"], abs=1e-3)
    assert pyo.value(grid.vm_squared["5"]) == pytest.approx(grid.vm["5"].value ** 2)
    for flow in "pf", "qf", "pt", "qt":
        for prefix, kind in ("", "branch"), ("dc_", "dc_branch"):
            value = pyo.value(getattr(grid, prefix + flow)["1"])
            assert value == pytest.approx(released[kind]["1"][flow] / 100, abs=1e-4)


def test_devices_keep_their_variables():
    grid = orpd.create_model(CASE, controls={"moves": {"budget": 1}}).grid
    tap, shunt = grid.tap["2"], grid.shunt["shunt_3"]
    assert isinstance(tap, orpd.TapChangerBlock) and isinstance(shunt, orpd.ShuntBlock)
    assert tap.position.is_integer() and shunt.steps_on.is_integer()
    assert tap.moved.is_binary() and shunt.moved.is_binary()
    assert tap.ratio.value == 1


def test_indexed_grids_take_a_function_for_their_data():
    m = pyo.ConcreteModel()
    m.hour = orpd.GridBlock(range(2), data=lambda hour: CASE, controls=CONTROLS)
    m.objective = pyo.Objective(expr=sum(grid.objective("cost") for grid in m.hour.values()))
    assert orpd.solve(m).objective == pytest.approx(2 * least_cost())


def test_a_maximised_model_has_its_bound_above(model):
    model.objective.set_value(-model.objective.expr)
    model.objective.sense = pyo.maximize
    result = orpd.solve(model)
    assert result.upper_bound > result.lower_bound == pytest.approx(-least_cost())


def test_a_nonconvex_constraint_is_refused_by_name_or_dropped(model):
    model.angle = pyo.Constraint(expr=pyo.sin(model.grid.va["5"]) >= -0.5)
    with pytest.raises(orpd.ORPDError, match="angle"):
        orpd.bound(model)
    assert orpd.solve(model, drop_nonconvex=True).objective == pytest.approx(least_cost())


def test_a_tap_changer_alone_has_its_hull():
    m = pyo.ConcreteModel()
    m.tap = orpd.TapChangerBlock(ratios=[0.8, 1.0, 1.25])
    m.tap.add_hull(1.0)
    m.cone = pyo.Constraint(expr=orpd.psd([[1, m.tap.w_kl], [m.tap.w_kl, m.tap.w_ll]]))
    m.objective = pyo.Objective(expr=m.tap.w_ll, sense=pyo.maximize)
    assert m.tap.position.bounds == (0, 2)
    m.tap.position.fix(0)
    assert optimum(m) == pytest.approx(1 / 0.8**2)


def test_a_shunt_alone_has_its_hull():
    m = pyo.ConcreteModel()
    m.single, m.bank = orpd.ShuntBlock(), orpd.ShuntBlock(steps=3)
    assert (m.single.steps_on.bounds, m.bank.steps_on.bounds) == ((0, 1), (0, 3))
    m.bank.add_hull(1.1)
    m.objective = pyo.Objective(expr=m.bank.xi, sense=pyo.maximize)
    assert optimum(m) == pytest.approx(3.3)


def test_the_clique_block_bounds_the_cut_of_a_ring():
    m = pyo.ConcreteModel()
    m.v = orpd.CliquePSDBlock(edges=RING, nodes=[5])
    m.v.square.fix(1)
    m.objective = pyo.Objective(expr=sum(m.v.product(*edge).real for edge in RING))
    assert {node for clique in m.v.cliques for node in clique} >= set(range(5))
    assert 5 in m.v.square
    assert optimum(m) == pytest.approx(5 * math.cos(0.8 * math.pi))


def test_the_edge_block_holds_a_reference_at_angle_zero():
    m = pyo.ConcreteModel()
    m.v = orpd.EdgePSDBlock(edges={(0, 1): 4.0}, nodes=(), references={0: (0.9, 1.0)})
    m.v.square.fix(1)
    m.objective = pyo.Objective(expr=m.v.product(0, 1).imag)
    assert optimum(m) == pytest.approx(-1)
    voltages = [complex(m.v.v_real[k].value, m.v.v_imag[k].value) for k in (0, 1)]
    assert voltages == pytest.approx([1, 1j], abs=1e-3)


@pytest.mark.parametrize("name", ["tcr1", "tcr2", "sdr1", "sdr2"])
def test_relax_round_and_solve_by_hand(model, name):
    relaxed = model.clone()
    options = {"targets": [relaxed.grid], "drop_nonconvex": False, "final": True}
    pyo.TransformationFactory(f"orpd.{name}").apply_to(relaxed, **options)
    bound = pyo.SolverFactory("orpd.conic").solve(relaxed).problem.lower_bound

    fix, position = pyo.TransformationFactory("orpd.fix_discretes"), model.grid.tap["2"].position
    token = fix.apply_to(model, source=relaxed, targets=[model.grid])
    assert position.fixed
    assert 0.999 * least_cost() < bound < optimum(model, "orpd.ipopt") < 1.001 * least_cost()
    fix.apply_to(model, reverse=token, targets=[model.grid])
    assert not position.fixed


def test_a_load_stays_mutable_in_a_relaxation_and_its_dual_is_the_price(model):
    pyo.TransformationFactory("orpd.sdr2").apply_to(model)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before, price = optimum(model), model.dual[model.grid.p_balance["5"]]
    model.grid.pl["5"] = 0.251
    released = 100 * saved_json("solved.json")["elements"]["bus"]["5"]["lmp"]
    assert (price, (optimum(model) - before) / 0.001) == pytest.approx((released,) * 2, rel=0.01)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("orpd.conic", {"options": {"solver": "clarabel", "tolerance": 1e-8}}),
        ("orpd.conic", {"solver": "hermitian", "tolerance": 1e-8, "max_iterations": 100}),
        ("orpd.ipopt", {"options": {"max_iter": 100}}),
    ],
)
def test_solvers_keep_their_arguments_and_load_when_asked(name, options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10), initialize=5)
    m.floor = pyo.Constraint(expr=m.x >= 2)
    m.objective = pyo.Objective(expr=m.x**2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory(name)
    results = solver.solve(m, tee=False, timelimit=None, load_solutions=False, **options)
    assert solver.available() and m.x.value == 5
    m.solutions.load_from(results)
    assert (m.x.value, m.dual[m.floor]) == pytest.approx((2, 4), rel=1e-3)


def test_ipopt_warns_that_it_takes_integers_as_continuous(model):
    with pytest.warns(orpd.ORPDWarning, match="integer"):
        assert optimum(model, "orpd.ipopt") <= least_cost()
