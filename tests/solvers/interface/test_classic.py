"""Our solvers as `pyo.SolverFactory` gives them."""

import pickle
import re
from importlib import metadata

import numpy as np
import pyomo.environ as pyo
import pytest
from egret.models.acopf import solve_acopf
from egret.models.dcopf import create_btheta_dcopf_model, solve_dcopf
from pypower.api import case9, ppoption, runopf

import pyomo_orpd as orpd
from tests.helpers import relax
from tests.solvers.interface.models import (
    LIMITS,
    both,
    near,
    quadratic,
    state,
    values,
    with_a_block,
)


@both
def test_a_solver_says_what_it_can_do(name):
    solver = pickle.loads(pickle.dumps(pyo.SolverFactory(name)))
    assert (solver.name, solver.available(), solver.license_is_valid()) == (name, True, True)
    features = ["linear", "quadratic_objective", "quadratic_constraint", "integer", "sos1", "sos2"]
    assert list(map(solver.has_capability, features)) == [True] * 3 + [False] * 3
    assert solver.warm_start_capable() == (name == "orpd.ipopt")


def test_the_versions_are_the_packages_and_ipopts(capfd):
    conic, ipopt = pyo.SolverFactory("orpd.conic"), pyo.SolverFactory("orpd.ipopt")
    assert len(conic.version()) == len(ipopt.version()) == 4
    assert capfd.readouterr() == ("", "")
    assert metadata.version("pyomo-orpd").startswith("{}.{}.{}".format(*conic.version()))
    ipopt.solve(quadratic(), tee=True)
    assert "Ipopt version {}.{}.{}".format(*ipopt.version()) in capfd.readouterr().out


@both
@pytest.mark.parametrize(
    "keywords",
    [
        lambda limit: {"options": {limit: "1"}},
        lambda limit: {"options": {limit: np.int64(1)}},
        lambda limit: {"options": {limit: 1.0}},
        lambda limit: {"options": f"{limit}=50  {limit}='1'"},
        lambda limit: {"options": {limit: 50}, "options_string": f"{limit}=1"},
        lambda limit: {limit: 1},
    ],
)
def test_options_of_a_solve_hold_for_that_solve_alone(name, keywords):
    solver = pyo.SolverFactory(name)
    stopped = solver.solve(quadratic(), **keywords(LIMITS[name])).solver
    assert (stopped.termination_condition, stopped.iterations) == ("maxIterations", 1)
    assert pyo.check_optimal_termination(solver.solve(quadratic()))


@both
def test_options_of_a_solver_last_until_a_solve_overrides_them(name):
    limit = LIMITS[name]
    solvers = [pyo.SolverFactory(name, options=f"{limit}=1"), pyo.SolverFactory(name, **{limit: 1})]
    for options in f"{limit}=1", {limit: "1"}:
        solvers.append(pyo.SolverFactory(name))
        solvers[-1].set_options(options)
    for solver in solvers:
        assert solver.options[limit] == 1
        for value in None, 2**32, "inf":
            assert pyo.check_optimal_termination(solver.solve(quadratic(), options={limit: value}))
        assert solver.solve(quadratic()).solver.iterations == 1


def test_a_string_of_options_keeps_quoted_spaces_and_backslashes():
    solver = pyo.SolverFactory("orpd.ipopt", options=r"output_file='C:\my logs\#1' tol=1e-6")
    assert dict(solver.options) == {"output_file": r"C:\my logs\#1", "tol": 1e-6}


def test_the_factory_can_choose_the_conic_solver():
    for solver in (
        pyo.SolverFactory("orpd.conic:hermitian"),
        pyo.SolverFactory("orpd.conic", solver="hermitian"),
    ):
        assert solver.solve(quadratic()).solver.name == "hermitian"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"options": "tolerance 1"}, "name=value"),
        ({"options": "solver='auto"}, "not closed"),
        ({"options": [1]}, "dictionary"),
        ({"tolerance": "small"}, "tolerance.*number.*'small'"),
        ({"tolerance": "nan"}, "tolerance.*number"),
        ({"max_iterations": -1}, "max_iterations.*0 or more"),
        ({"timelimit": "soon"}, "seconds.*'soon'"),
        ({"suffixes": ["rc"]}, "no suffix 'rc'.*dual"),
        ({"suffixes": ["("]}, "no suffix"),
        ({"logfile": "no/such/folder/log"}, "cannot write the log.*folder"),
        ({"logfile": True}, "must be a path"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(orpd.ORPDError, match=message):
        pyo.SolverFactory("orpd.conic").solve(quadratic(), **keywords)


@pytest.mark.parametrize(
    ("model", "message"), [("model.nl", "not 'str'"), (pyo.AbstractModel(), "create_instance")]
)
def test_only_a_constructed_model_is_solved(model, message):
    with pytest.raises(orpd.ORPDError, match=message):
        pyo.SolverFactory("orpd.ipopt").solve(model)


@both
def test_the_time_limit_has_its_own_condition(name):
    m = quadratic()
    results = pyo.SolverFactory(name).solve(m, timelimit=0)
    assert (results.solver.termination_condition, values(m)) == ("maxTimeLimit", [0, 0, 0])


@pytest.mark.parametrize("tee", [False, True])
@pytest.mark.parametrize(
    ("name", "mark"),
    [
        ("orpd.ipopt", "EXIT: Optimal"),
        ("orpd.conic:clarabel", "Terminated with status"),
        ("orpd.conic:hermitian", "primal"),
    ],
)
def test_the_log_goes_to_its_file_and_with_tee_to_the_screen(name, mark, tee, tmp_path, capfd):
    path = tmp_path / "solver.log"
    path.write_text("an earlier log")
    pyo.SolverFactory(name).solve(quadratic(), logfile=path, tee=tee)
    log = path.read_text()
    assert mark in log
    assert "earlier" not in log
    assert capfd.readouterr() == (log if tee else "", "")


@both
@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("suffixes", [["dual"], [".*"], "dual"])
def test_suffixes_that_the_model_does_not_declare_are_in_the_results(name, load, suffixes):
    m = quadratic()
    results = pyo.SolverFactory(name).solve(
        m, suffixes=suffixes, load_solutions=load, warmstart=True
    )
    duals = {row: entry["Dual"] for row, entry in results.solution(0).constraint.items()}
    assert duals == near({"define": 6, "total": 6, "cap": -5})
    assert values(m) == near([2, 1, 3] if load else [0, 0, 0])


@both
def test_only_the_variables_of_the_solve_are_fresh_after_it(name):
    m = with_a_block()
    pyo.SolverFactory(name).solve(m.part)
    fresh = [var.name for var in m.component_data_objects(pyo.Var) if not var.stale]
    assert fresh == ["outside", "part.inside"]


@both
@pytest.mark.parametrize("loader", [lambda m: m, lambda m: m.part], ids=["model", "block"])
@pytest.mark.parametrize("solved_before", [False, True])
def test_a_block_solved_without_loading_changes_nothing(name, loader, solved_before):
    m, other, solver = with_a_block(), quadratic(), pyo.SolverFactory(name)
    if solved_before:  # now a change to any fresh variable would make all others stale
        solver.solve(other)
        m.outside.value = 7
    before = state(m), state(other)
    results = solver.solve(m.part, load_solutions=False)
    assert (state(m), state(other)) == before

    loader(m).solutions.load_from(results)
    assert [m.outside.value, m.part.inside.value, m.bystander.value] == near([2, 2, 8])
    assert loader(m).dual[m.part.link] == near(-2)


@both
def test_a_variable_of_another_model_is_set_aside_too(name):
    m, other = quadratic(), quadratic()
    m.tie = pyo.Constraint(expr=other.x == m.x + 3)
    results = pyo.SolverFactory(name).solve(m, load_solutions=False)
    assert other.x.value == 0
    m.solutions.load_from(results)
    assert [m.x.value, other.x.value] == near([2, 5])


def test_a_relaxed_grid_loaded_later_is_as_if_loaded_at_once():
    later, solver = relax(orpd.create_model("case9"), "tcr2"), pyo.SolverFactory("orpd.conic")
    at_once, before = later.clone(), state(later)
    results = pickle.loads(pickle.dumps(solver.solve(later, load_solutions=False)))
    assert state(later) == before
    later.solutions.load_from(results)
    solver.solve(at_once)
    assert [row[:2] for row in state(later)[0]] == [row[:2] for row in state(at_once)[0]]


def prices(case):
    return [bus["lmp"] for _, bus in case.elements("bus")]


def test_egret_solves_its_ac_opf_with_our_ipopt():
    expected = runopf(case9(), ppoption(VERBOSE=0, OUT_ALL=0))
    solved = solve_acopf(orpd.read_case(case9()), pyo.SolverFactory("orpd.ipopt"), solver_tee=False)
    assert solved.data["system"]["total_cost"] == pytest.approx(expected["f"], rel=1e-5)
    assert prices(solved) == pytest.approx(expected["bus"][:, 13], rel=1e-3)


@both
def test_egret_solves_its_dc_opf(name):
    # No limit binds, so each generator runs where its marginal cost 2·a·p + b is the one price.
    a, b, c = case9()["gencost"][:, 4:].T
    price = (case9()["bus"][:, 2].sum() + (b / (2 * a)).sum()) / (1 / (2 * a)).sum()
    p = (price - b) / (2 * a)
    solved = solve_dcopf(
        orpd.read_case(case9()),
        pyo.SolverFactory(name),
        solver_tee=False,
        options={LIMITS[name]: 100},
        dcopf_model_generator=create_btheta_dcopf_model,
    )
    assert solved.data["system"]["total_cost"] == pytest.approx(sum(a * p**2 + b * p + c), rel=1e-5)
    assert prices(solved) == pytest.approx([price] * 9, rel=1e-3)


def test_the_time_of_a_solve_is_reported_on_request(capsys):
    pyo.SolverFactory("orpd.ipopt").solve(quadratic(), report_timing=True, keepfiles=True)
    assert re.fullmatch(r"orpd\.ipopt took [\d.]+ seconds\n", capsys.readouterr().out)
