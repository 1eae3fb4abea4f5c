"""`orpd.conic` and `orpd.psd` on models that have no grid in them."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_orpd as orpd
from tests.helpers import conic_bound

both = pytest.mark.parametrize("solver", ["clarabel", "hermitian"])
ROOT2 = math.sqrt(2)


def plane():
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 1))
    m.objective = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    return m


def eigenvalue_model(matrix):
    m = pyo.ConcreteModel()
    m.t = pyo.Var()
    entries = [
        [(m.t * int(i == j) - a.real, -a.imag) for j, a in enumerate(row)]
        for i, row in enumerate(matrix.tolist())
    ]
    m.cone = pyo.Constraint(expr=orpd.psd(entries))
    m.objective = pyo.Objective(expr=m.t)
    return m


@both
@pytest.mark.parametrize("order", [1, 2, 3, 7])
def test_the_largest_eigenvalue_of_a_hermitian_matrix(solver, order):
    half = np.random.default_rng(order).normal(size=(order, order, 2)) @ [1, 1j]
    m = eigenvalue_model(half + half.conj().T).clone()
    expected = np.linalg.eigvalsh(half + half.conj().T)[-1]
    assert conic_bound(m, solver=solver) == pytest.approx(expected, abs=1e-5)
    assert m.t.value == pytest.approx(expected, abs=1e-5)
    assert pyo.value(m.cone.body) == pytest.approx(0, abs=1e-5)


FORMS = {
    "disc": (lambda m: m.x**2 + m.y**2 <= 4, 2 * ROOT2),
    "shifted disc": (lambda m: (m.x - 30) ** 2 + (m.y + 1) ** 2 <= 1, 29 + ROOT2),
    "ellipse": (lambda m: m.x**2 + m.x * m.y + m.y**2 <= 3, 2),
    "concave from below": (lambda m: 4 - m.x**2 - m.y**2 >= 0, 2 * ROOT2),
    "cone": (lambda m: m.x**2 + m.y**2 <= 4 * m.t**2, 2 * ROOT2),
    "paraboloid": (lambda m: m.x**2 + m.y**2 <= 4 * m.t, 2 * ROOT2),
    "norm": (lambda m: pyo.sqrt(m.x**2 + m.y**2 + 1) <= 3, 4),
    "power of a half": (lambda m: 2 * (m.x**2 + m.y**2) ** 0.5 <= 4 * m.t, 2 * ROOT2),
    "absolute values": (lambda m: abs(m.x - 1) + abs(m.y) / 2 <= 1, 3),
}


@both
@pytest.mark.parametrize("name", FORMS)
def test_convex_forms_are_understood(solver, name):
    form, expected = FORMS[name]
    m = plane()
    m.limit = pyo.Constraint(expr=form(m))
    pyo.assert_optimal_termination(pyo.SolverFactory("orpd.conic").solve(m, solver=solver))
    assert pyo.value(m.objective) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "form",
    [
        lambda m: m.x**2 + m.y**2 >= 1,
        lambda m: m.x**2 == m.y,
        lambda m: m.x * m.y <= 1,
        lambda m: m.x**2 <= m.y**2,
        lambda m: abs(m.x) >= 1,
        lambda m: pyo.sqrt(m.x**2 - 1) <= 2,
        lambda m: pyo.sin(m.x) <= 0.5,
        lambda m: m.x**3 <= 1,
    ],
)
def test_other_forms_are_refused_by_name(form):
    m = plane()
    m.mine = pyo.Constraint(expr=form(m))
    with pytest.raises(orpd.ORPDError, match="'mine' has no conic form"):
        pyo.SolverFactory("orpd.conic").solve(m)


@both
@pytest.mark.parametrize("sign", [1, -1])
def test_duals_are_the_change_of_the_objective_with_the_right_hand_side(solver, sign):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.define = pyo.Constraint(expr=m.z == m.x + 1)
    m.total = pyo.Constraint(expr=m.x + m.y == 3)
    m.cap = pyo.Constraint(expr=m.y <= 1)
    m.objective = pyo.Objective(expr=sign * (m.z**2 + m.y), sense=sign)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("orpd.conic").solve(m, solver=solver, tolerance=1e-9)
    assert [m.x.value, m.y.value, m.z.value] == pytest.approx([2, 1, 3], abs=1e-4)
    assert [sign * m.dual[c] for c in (m.define, m.total, m.cap)] == pytest.approx(
        [6, 6, -5], abs=1e-3
    )


@both
def test_unbounded_and_infeasible_models_say_so_and_load_nothing(solver):
    m, conic = plane(), pyo.SolverFactory("orpd.conic")
    m.floor = pyo.Constraint(expr=m.x - m.y >= m.t)
    assert conic.solve(m, solver=solver).solver.termination_condition == "unbounded"
    m.limit = pyo.Constraint(expr=m.x**2 + m.y**2 <= 0.01)
    m.t.setlb(0.9)
    assert conic.solve(m, solver=solver).solver.termination_condition == "infeasible"
    assert m.x.value is None


@both
def test_models_with_nothing_left_to_solve(solver):
    m, conic = plane(), pyo.SolverFactory("orpd.conic")
    m.x.fix(1)
    m.y.bounds = 2, 2
    assert conic_bound(m, solver=solver) == pytest.approx(3)
    m.impossible = pyo.Constraint(expr=m.x >= 2)
    assert conic.solve(m, solver=solver).solver.termination_condition == "infeasible"


@both
def test_a_model_with_only_equations(solver):
    m = plane()
    m.rows = pyo.Constraint([1, -1], rule=lambda m, k: m.x + k * m.y == 2 + k)
    pyo.assert_optimal_termination(pyo.SolverFactory("orpd.conic").solve(m, solver=solver))
    assert [m.x.value, m.y.value] == pytest.approx([2, 1], abs=1e-6)


@both
def test_a_long_row_and_a_long_norm(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100), bounds=(-1, 1))
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 4)
    m.objective = pyo.Objective(expr=sum(m.x.values()))
    assert conic_bound(m, solver=solver) == pytest.approx(-20, abs=1e-4)


def test_integers_disjunctions_and_unknown_options_are_refused():
    m, conic = plane(), pyo.SolverFactory("orpd.conic")
    with pytest.raises(orpd.ORPDError, match="did you mean 'tolerance'"):
        conic.solve(m, tol=1)
    m.x.domain = pyo.Binary
    with pytest.raises(orpd.ORPDError, match="'x' is discrete"):
        conic.solve(m)
    m.either = Disjunction(expr=[[m.y <= 0], [m.y >= 1]])
    with pytest.raises(orpd.ORPDError, match="'either'"):
        conic.solve(m)


@pytest.mark.parametrize("suffix", ["nl", "lp", "mps"])
def test_writers_for_other_solvers_refuse_a_cone(tmp_path, suffix):
    m = eigenvalue_model(np.eye(3))
    with pytest.raises(Exception, match=r"(?i)smallest_?eigenvalue|cone"):
        m.write(str(tmp_path / f"model.{suffix}"))
