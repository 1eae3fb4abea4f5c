"""Each step of the choice of gates, on programs whose optimum follows from algebra."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.choosing import Chooser, Effort
from pyomo_orpd.search.gates import find_gates
from pyomo_orpd.search.settings import DispatchSettings
from pyomo_orpd.search.state import Search
from pyomo_orpd.search.trials import Trials
from pyomo_orpd.solvers.nlp.implied import ImplyingSolver
from pyomo_orpd.solvers.nlp.program import Program


def gated(budget=3):
    """Three variables, each of which is 0 unless its binary is 1."""
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(range(3)), pyo.Var(range(3), domain=pyo.Binary)
    m.rows = pyo.Constraint(range(3), [1, -1], rule=lambda m, k, s: s * m.x[k] <= 10 * m.b[k])
    m.budget = pyo.Constraint(expr=sum(m.b.values()) <= budget)
    return m


def with_decoy(budget, price):
    """Alone, the first variable nearly fits the target. The other two together fit it exactly."""
    m = gated(budget)
    errors = m.x[0] + m.x[1] - 1, m.x[0] + m.x[2] - 1, 0.5 * m.x[0]
    m.objective = pyo.Objective(expr=sum(e**2 for e in errors) + price * sum(m.b.values()))
    return m


def chosen(model, effort):
    program, settings = Program(model), DispatchSettings()
    solver, limits = ImplyingSolver(program, Deadline()), (program.low, program.high)
    search = Search(solver, limits, np.ones(3, bool), settings)
    gates = find_gates(program, np.zeros(0, int), program.integers)
    trials = Trials(search, gates, program.start(), settings.choosing)
    Chooser(trials, settings.choosing, effort).choose(program.start())
    program.load(search.best.x)
    return [k for k, b in model.b.items() if b.value], search.value


def test_a_swap_replaces_the_gate_that_was_best_alone():
    assert chosen(with_decoy(2, 0), Effort.GREEDY)[0][0] == 0
    assert chosen(with_decoy(2, 0), Effort.THOROUGH) == ([1, 2], pytest.approx(0, abs=1e-7))


def test_a_gate_is_closed_once_others_do_its_work():
    assert chosen(with_decoy(3, 0.01), Effort.GREEDY) == ([1, 2], pytest.approx(0.02))


def test_mending_finds_the_one_gate_that_meets_two_needs():
    m = gated(budget=1)
    m.needs = pyo.Constraint([1, 2], rule=lambda m, k: 0.4 * m.x[0] + m.x[k] >= 1)
    m.objective = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    assert chosen(m, Effort.GREEDY) == ([0], pytest.approx(2.5**2))


def test_a_binary_that_also_forces_a_variable_is_no_gate():
    m = gated()
    m.least_output = pyo.Constraint(expr=m.x[2] >= m.b[2])
    program = Program(m)
    gates = find_gates(program, np.zeros(0, int), program.integers)
    assert [program.variables[k].name for k in gates.columns] == ["b[0]", "b[1]"]
    assert not len(gates.rules)  # the budget has another variable, so every solve keeps it
