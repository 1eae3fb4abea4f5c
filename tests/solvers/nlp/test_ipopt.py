import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.point import Status
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from pyomo_orpd.solvers.nlp.watch import Patience
from tests.helpers import local_optimum


def hs71():
    """Problem 71 of Hock and Schittkowski, whose optimum is 17.0140173."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.total = pyo.Var()
    m.define = pyo.Constraint(expr=m.total == x[0] + x[1] + x[2])
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    m.objective = pyo.Objective(expr=x[0] * x[3] * m.total + x[2])
    return m


def test_a_textbook_problem_prints_nothing(capfd):
    m = hs71()
    assert local_optimum(m) == pytest.approx(17.0140173)
    assert m.total.value == pytest.approx(1 + 4.7429994 + 3.8211503)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_match_finite_differences(sign):
    m = hs71()
    m.objective.set_value(sign * m.objective.expr)
    m.objective.sense = sign
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before, dual = local_optimum(m), m.dual[m.product]
    m.product.set_value(m.product.body >= 25.001)
    assert dual == pytest.approx((local_optimum(m) - before) / 0.001, rel=1e-3)


def test_a_solution_can_be_loaded_later():
    m, solver = hs71(), pyo.SolverFactory("orpd.ipopt")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.options.max_iter = 100
    results = solver.solve(m, load_solutions=False, symbolic_solver_labels=True)
    assert m.x[1].value == 5
    m.solutions.load_from(results)
    assert pyo.value(m.objective) == pytest.approx(17.0140173)
    assert m.dual[m.product] == pytest.approx(0.5522937)


def test_the_bounds_of_a_substituted_variable_hold():
    m = hs71()
    m.total.setub(9.5)
    assert local_optimum(m) > 17.015
    assert m.total.value == pytest.approx(9.5)


def test_expressions_have_the_values_that_pyomo_gives_them():
    m = pyo.ConcreteModel()
    m.x, m.y, m.fixed = pyo.Var(initialize=0.3), pyo.Var(initialize=1.7), pyo.Var()
    m.p = pyo.Param(initialize=2.5, mutable=True)
    m.fixed.fix(4)
    m.named = pyo.Expression(expr=m.x / m.y)
    bodies = [f(m.x) for f in (pyo.sin, pyo.acos, pyo.tanh, pyo.exp, pyo.log10, pyo.sqrt)]
    bodies += [m.y**m.x, -m.named * m.p, abs(m.x - m.y) * m.fixed, 2**m.y - m.p**2 * m.x]
    bodies += [pyo.Expr_if(m.x <= m.y, m.x, m.y), 3 * m.x + 1, 4 * m.y + 2]
    m.rows = pyo.Constraint(range(len(bodies)), rule=lambda _, i: bodies[i] == 100)
    program = Program(m)
    values = program.g(program.start())
    assert values == pytest.approx([pyo.value(body) for body in bodies])


def test_a_failed_solve_says_so_and_loads_nothing():
    m = hs71()
    m.sphere.set_value(m.sphere.body == 2)
    results = pyo.SolverFactory("orpd.ipopt").solve(m)
    assert not pyo.check_optimal_termination(results)
    assert m.x[1].value == 5


def test_a_violated_constraint_without_free_variables_is_named():
    m = hs71()
    m.x.fix(1)
    results = pyo.SolverFactory("orpd.ipopt").solve(m)
    assert (results.solver.termination_condition, results.solver.message) == (
        "infeasible",
        "product is violated",
    )


def test_cones_and_wrong_options_are_refused():
    m = hs71()
    with pytest.raises(orpd.ORPDError, match="nonsense"):
        pyo.SolverFactory("orpd.ipopt").solve(m, options={"nonsense": 1})
    m.cone = pyo.Constraint(expr=orpd.psd([[m.x[0], 1], [1, m.x[1]]]))
    with pytest.raises(orpd.ORPDError, match=r"'cone'.*orpd\.conic"):
        pyo.SolverFactory("orpd.ipopt").solve(m)


def test_a_hopeless_solve_stops_early():
    program = Program(hs71())
    ipopt, arguments = Ipopt(Rescaling(program)), (program.low, program.high, program.start())
    hopeless = ipopt.solve(*arguments, Patience(cutoff=10))
    assert hopeless.status is Status.STOPPED
    assert hopeless.iterations < ipopt.solve(*arguments).iterations


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maxiter": 5}, "'maxiter'; did you mean 'max_iter'"),
        ({"tol": -1}, "tol=-1.*0 <"),
        ({"tol": "small"}, "tol='small'.*number"),
        ({"tol": float("nan")}, "tol=nan"),
        ({"tol": [1e-6]}, "one number"),
        ({"mu_strategy": "fast"}, "mu_strategy='fast'.*monotone.*adaptive"),
        ({"mehrotra_algorithm": True}, "mehrotra_algorithm=True.*'yes'"),
        ({"output_file": "no/such/folder/log"}, "output_file=.*opening"),
    ],
)
def test_a_bad_option_is_named_among_good_ones(options, message):
    with pytest.raises(orpd.ORPDError, match=message) as refusal:
        pyo.SolverFactory("orpd.ipopt").solve(hs71(), options={"mu_init": 0.1, **options})
    assert "mu_init" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("linear_solver=ma57 hsllib=absent.so", "linear_solver='ma57'.*Install"),
        ("mehrotra_algorithm=yes mu_strategy=monotone", "algorithm='yes' with mu_strategy="),
    ],
)
def test_options_that_fail_as_ipopt_starts_have_their_own_condition(options, message):
    with pytest.warns(orpd.ORPDWarning, match=message) as caught:
        solver = pyo.SolverFactory("orpd.ipopt").solve(hs71(), options=options).solver
    assert (solver.status, solver.termination_condition) == ("error", "invalidProblem")
    assert (solver.message, caught[0].filename) == (str(caught[0].message), __file__)


@pytest.mark.parametrize(
    ("options", "condition"),
    [
        ("max_cpu_time=1e-12", "maxTimeLimit"),
        ("max_wall_time=1e-12", "maxTimeLimit"),
        ("max_iter=2", "maxIterations"),
        ("tol=1e-30 acceptable_iter=0 tiny_step_tol=1e-3 obj_scaling_factor=3", "minStepLength"),
    ],
)
def test_each_of_ipopts_limits_has_its_condition(options, condition):
    m = hs71()
    results = pyo.SolverFactory("orpd.ipopt").solve(m, options=options)
    assert (results.solver.termination_condition, m.x[1].value) == (condition, 5)


@pytest.mark.parametrize(
    ("objective", "condition", "message"),
    [(lambda x: -(x**2), "unbounded", "diverge"), (lambda x: pyo.log(-x), "error", "undefined")],
)
def test_divergence_and_undefined_functions_are_told_apart(objective, condition, message):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.objective = pyo.Objective(expr=objective(m.x))
    solver = pyo.SolverFactory("orpd.ipopt").solve(m).solver
    assert solver.termination_condition == condition
    assert message in solver.message


def with_suffixes(m, *names):
    for name in names:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    return m


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("at_once", [True, False])
def test_the_multipliers_of_bounds_are_the_slopes_of_the_objective(sign, at_once):
    m = with_suffixes(pyo.ConcreteModel(), "rc", "ipopt_zL_out", "ipopt_zU_out")
    m.x = pyo.Var([0, 1], bounds=(1, 2))
    m.objective = pyo.Objective(expr=sign * (3 * m.x[0] - m.x[1] ** 2), sense=sign)
    results = pyo.SolverFactory("orpd.ipopt").solve(m, load_solutions=at_once)
    if not at_once:
        m.solutions.load_from(results)
    for suffix, slopes in (m.rc, [3, -4]), (m.ipopt_zL_out, [3, 0]), (m.ipopt_zU_out, [0, -4]):
        assert [sign * suffix[x] for x in m.x.values()] == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("way", ["rc", "out", "in"])
def test_a_warm_start_from_the_optimum_is_already_optimal(sign, way):
    names = ["rc"] if way == "rc" else ["ipopt_zL_out", "ipopt_zU_out"]
    m, solver = with_suffixes(hs71(), "dual", *names), pyo.SolverFactory("orpd.ipopt")
    m.objective.set_value(sign * m.objective.expr)
    m.objective.sense = sign
    solver.solve(m)
    for name in names if way == "in" else []:
        with_suffixes(m, name.replace("out", "in"))
        m.component(name.replace("out", "in")).update(m.component(name))
        m.del_component(name)

    solver.set_options("max_iter=0 tol=1e-4")
    for push in "bound", "slack_bound", "mult_bound":
        solver.options[f"warm_start_{push}_push"] = 1e-9
    assert solver.solve(m).solver.termination_condition == "maxIterations"
    start = {"warm_start_init_point": "yes"} if way == "in" else {"warmstart": True}
    assert solver.solve(m, **start).solver.termination_condition == "optimal"
