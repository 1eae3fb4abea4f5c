"""Our solvers as `pyomo.contrib.solver` gives them."""

import io
import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.opt import OptSolver

import pyomo_orpd as orpd
from tests.solvers.interface.models import (
    LIMITS,
    both,
    near,
    quadratic,
    state,
    values,
    with_a_block,
)

LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


@both
def test_each_factory_gives_a_solver_of_its_own_interface(name):
    solver, classic = SolverFactory(name), pyo.SolverFactory(name)
    assert isinstance(solver, SolverBase)
    assert isinstance(classic, OptSolver)
    assert not isinstance(classic, SolverBase)
    assert (solver.name, bool(solver.available()), solver.is_persistent()) == (name, True, False)
    assert solver.version() == classic.version()[:3]


@both
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_an_optimal_solve_loads_values_and_duals(name, sense, capfd):
    m, sign = quadratic(sense), int(sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = SolverFactory(name).solve(m)
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert (results.solution_status, results.solver_name) == (SolutionStatus.optimal, name)
    assert sign * results.incumbent_objective == near(10)
    assert sign * results.objective_bound == near(10 if name == "orpd.conic" else -math.inf)
    assert values(m) == near([2, 1, 3])
    assert [sign * m.dual[row] for row in (m.define, m.total, m.cap)] == near([6, 6, -5])
    assert capfd.readouterr() == ("", "")


@both
def test_the_loader_gives_a_solution_that_was_not_loaded(name):
    m = with_a_block()
    before = state(m)
    loader = SolverFactory(name).solve(m.part, load_solutions=False).solution_loader
    assert {var.name: value for var, value in loader.get_vars().items()} == near(
        {"outside": 2, "part.inside": 2}
    )
    assert loader.get_duals([m.part.link]) == near({m.part.link: -2})
    assert state(m) == before
    loader.load_vars([m.outside])
    assert (m.outside.value, m.part.inside.value) == (near(2), None)
    with pytest.raises(util.NoSolutionError, match="'bystander'"):
        loader.get_vars([m.bystander])


def test_only_ipopt_has_reduced_costs():
    m = quadratic()
    m.cap.deactivate()
    m.y.setub(1)
    assert SolverFactory("orpd.ipopt").solve(m).solution_loader.get_reduced_costs()[m.y] == near(-5)
    with pytest.raises(util.NoReducedCostsError, match="as a constraint"):
        SolverFactory("orpd.conic").solve(m).solution_loader.get_reduced_costs()


@pytest.mark.parametrize(
    ("name", "condition"), [("orpd.conic", "provenInfeasible"), ("orpd.ipopt", "locallyInfeasible")]
)
def test_infeasibility_is_proven_only_by_the_conic_solver(name, condition):
    m, solver = quadratic(), SolverFactory(name)
    m.x.setub(1)
    with pytest.raises(util.NoOptimalSolutionError):
        solver.solve(m)
    with pytest.raises(util.NoSolutionError):
        solver.solve(m, raise_exception_on_nonoptimal_result=False)
    results = solver.solve(m, **LENIENT)
    assert results.termination_condition.name == condition
    assert results.solution_status is SolutionStatus.noSolution
    assert (results.incumbent_objective, values(m)) == (None, [0, 0, 0])


@both
def test_limits_come_from_the_configuration_or_from_the_call(name):
    solver, limit = SolverFactory(name, **LENIENT), LIMITS[name]
    assert solver.solve(quadratic(), time_limit=0).termination_condition.name == "maxTimeLimit"
    solver.config.solver_options[limit] = "1"
    assert solver.solve(quadratic(), solver_options={limit: 2}).extra_info.iterations == 2
    results = solver.solve(quadratic())
    assert results.termination_condition is TerminationCondition.iterationLimit
    assert results.extra_info.iterations == 1


def test_the_log_is_kept_and_goes_to_the_streams_of_tee():
    stream = io.StringIO()
    results = SolverFactory("orpd.ipopt").solve(quadratic(), tee=stream)
    assert "EXIT: Optimal" in results.solver_log == stream.getvalue()


def test_a_number_of_threads_is_not_passed_over_in_silence():
    with pytest.warns(orpd.ORPDWarning, match="threads"):
        SolverFactory("orpd.ipopt").solve(quadratic(), threads=2)
