import builtins
import math
import os
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError
from pyomo_orpd.solvers.conic import mosek_backend, mosek_licence, solvers
from pyomo_orpd.solvers.conic.compiler import CompiledModel
from pyomo_orpd.solvers.conic.problem import Outcome, Settings
from pyomo_orpd.solvers.conic.solvers import solve_conic
from pyomo_orpd.workers.processes import Processes
from tests.helpers import conic_bound, relax
from tests.oracle import small_grid
from tests.solvers.conic.problems import (
    infeasible_problem,
    linear_problem,
    problem_with_ray,
    random_problem,
)

mosek = pytest.importorskip("mosek")
stand_in = pytest.importorskip("tests.solvers.conic.stand_in")

# Minimise x + 2 y such that x + y = 3 and x ≤ 1: 5, at (1, 2).
LINEAR = linear_problem([1, 2], [[1, 1], [-1, 0]], [-3, 1], zeros=1)


@pytest.fixture(autouse=True)
def _no_licence_is_remembered():
    mosek_licence.give_back()
    yield
    mosek_licence.give_back()


@pytest.fixture
def seen(monkeypatch):
    return stand_in.install(monkeypatch)


def raising(error):
    def call(*arguments):
        raise error

    return call


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_comes_back_through_the_task(seen, seed):
    problem, optimum = random_problem(seed)
    solution = solve_conic(problem)
    assert (solution.solver, solution.outcome) == ("mosek", Outcome.OPTIMAL)
    assert [solution.value, solution.bound] == pytest.approx([optimum] * 2, abs=2e-5, rel=1e-5)


@pytest.mark.parametrize("name", ["tcr2", "sdr2"])
def test_a_relaxation_has_one_equation_for_each_variable(seen, name):
    relaxed = relax(orpd.create_model(small_grid()), name)
    problem = CompiledModel(relaxed).problem
    assert solve_conic(problem, "mosek").bound == pytest.approx(
        conic_bound(relaxed, solver="clarabel"), rel=1e-5
    )
    assert [task["equations"] for task in seen] == [len(problem.cost)]


@pytest.mark.parametrize("seed", range(3))
def test_moseks_own_arithmetic_agrees_on_the_task(seen, seed):
    problem, optimum = random_problem(seed)
    with mosek.Task() as task:
        mosek_backend.DualForm(problem).fill(task)
        task.optimize()
        kept, bars = task.kept, list(range(task.getnumbarvar()))
        assert bars
        assert problem.offset - task.getprimalobj(kept) == pytest.approx(optimum, abs=1e-5)
        task.putxc(kept, problem.cost.copy())
        assert max(task.getpviolcon(kept, range(task.getnumcon()))) < 1e-6
        assert max(task.getpviolbarvar(kept, bars)) < 1e-6


def test_moseks_statuses_are_those_of_the_dual(seen):
    def claim(problem, **settings):
        return mosek_backend.solve(problem, Settings(**settings)).outcome

    assert claim(infeasible_problem(0)) is Outcome.INFEASIBLE
    assert claim(problem_with_ray(0, feasible=True)) is Outcome.UNBOUNDED
    assert claim(random_problem(0)[0], max_iterations=1) is Outcome.STOPPED


@pytest.mark.parametrize("seed", range(10))
def test_rays_and_proofs_come_back_through_the_task(seen, seed):
    assert solve_conic(infeasible_problem(seed), "mosek").bound == math.inf
    assert solve_conic(problem_with_ray(seed, False), "mosek").outcome is Outcome.INFEASIBLE
    assert solve_conic(problem_with_ray(seed, True), "mosek").outcome is Outcome.UNBOUNDED


@pytest.mark.parametrize("kept", [mosek.soltype.itr, mosek.soltype.bas])
def test_a_linear_problem_may_have_either_kind_of_solution(seen, monkeypatch, kept):
    monkeypatch.setattr(stand_in.Task, "kept", kept)
    solution = solve_conic(LINEAR, "mosek")
    assert [*solution.x, *solution.y] == pytest.approx([1, 2, 2, 1], abs=1e-6)


def test_a_problem_without_variables_needs_no_task(seen):
    assert (solve_conic(linear_problem([], [], []), "mosek").outcome, seen) == (Outcome.OPTIMAL, [])


def break_import(monkeypatch):
    real = builtins.__import__

    def importing(name, *more, **named):
        if name == "mosek":
            raise OSError("libmosek64.so: cannot open shared object file")
        return real(name, *more, **named)

    monkeypatch.setattr(builtins, "__import__", importing)


def refuse_token(monkeypatch):
    error = mosek.Error(mosek.rescode.err_license_max, "")
    monkeypatch.setattr(mosek.Env, "checkoutlicense", raising(error))


def refuse_cones(monkeypatch):
    error = mosek.Error(mosek.rescode.err_license_feature, "no PTON")
    monkeypatch.setattr(stand_in.Task, "optimize", raising(error))


def keep_no_solution(monkeypatch):
    monkeypatch.setattr(stand_in.Task, "optimize", lambda task: mosek.rescode.trm_stall)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (break_import, "libmosek64"),
        (refuse_token, "err_license_max"),
        (refuse_cones, "no PTON"),
        (keep_no_solution, "without a solution .*trm_stall"),
    ],
)
def test_auto_goes_on_where_a_named_mosek_is_an_error(seen, monkeypatch, told, fault, cause):
    fault(monkeypatch)
    problem, optimum = random_problem(0)
    for _ in range(2):
        solution = solve_conic(problem)
        assert (solution.solver, solution.bound) == ("clarabel", pytest.approx(optimum, abs=1e-5))
    with pytest.raises(SolverError, match=f"{cause}.* use another solver") as caught:
        solve_conic(problem, "mosek")
    assert told() == [f"pyomo-orpd: going on without MOSEK. {caught.value}"]


@pytest.mark.parametrize("missing", ["installed", "licence"])
def test_auto_says_nothing_of_a_mosek_that_was_never_set_up(monkeypatch, told, missing):
    if missing == "installed":
        monkeypatch.setitem(sys.modules, "mosek", None)
    error = mosek.Error(mosek.rescode.err_missing_license_file, "")
    monkeypatch.setattr(mosek.Env, "checkoutlicense", raising(error))
    assert (solve_conic(LINEAR).value, told()) == (pytest.approx(5), [])
    with pytest.raises(orpd.ORPDError, match=missing):
        orpd.bound(small_grid(), solver="mosek")


def test_auto_goes_on_when_mosek_runs_out_of_iterations(seen, monkeypatch):
    limit = stand_in.Task.putintparam

    def only_two(task, name, value):
        limit(task, name, 2 if name == mosek.iparam.intpnt_max_iterations else value)

    monkeypatch.setattr(stand_in.Task, "putintparam", only_two)
    monkeypatch.setattr(stand_in.Task, "getintinf", lambda task, item: Settings().max_iterations)
    problem, optimum = random_problem(0)
    assert solve_conic(problem, "mosek").outcome is Outcome.STOPPED
    assert solve_conic(problem).bound == pytest.approx(optimum, abs=1e-5)


def test_a_stop_at_the_time_limit_is_no_error_even_without_a_solution(seen, monkeypatch):
    keep_no_solution(monkeypatch)
    mosek_licence.environment(Deadline())
    problem, optimum = random_problem(0)
    solution = solve_conic(problem, "mosek", Settings(Deadline(0)))
    assert solution.outcome is Outcome.STOPPED and solution.bound <= optimum


@pytest.fixture
def server(seen, monkeypatch):
    """A licence server that is silent until this event is set."""
    answers = threading.Event()
    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda self, feature: answers.wait())
    monkeypatch.setattr(mosek_licence, "INSTANT", 0.01)
    yield answers
    answers.set()


@pytest.mark.parametrize(("limit", "prompt"), [(None, 0.05), (2, math.inf)])
def test_auto_does_not_wait_for_a_silent_server(server, monkeypatch, told, limit, prompt):
    monkeypatch.setattr(mosek_licence, "PROMPT", prompt)
    monkeypatch.setattr(solvers, "LICENCE_SHARE", 0.02)
    solution = solve_conic(LINEAR, settings=Settings(Deadline(limit)))
    assert (solution.solver, solution.value) == ("clarabel", pytest.approx(5))
    assert ["has not answered" in line for line in told()] == [True]


def test_a_named_mosek_waits_for_its_server_until_the_time_limit(server):
    with pytest.raises(SolverError, match=r"has not answered.*allow more time"):
        solve_conic(LINEAR, "mosek", Settings(Deadline(0.1)))
    threading.Timer(0.1, server.set).start()
    assert solve_conic(LINEAR, "mosek").value == pytest.approx(5)


@pytest.mark.slow
def test_mosek_has_every_core_except_in_a_study(seen, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    orpd.bound(small_grid())
    orpd.study(small_grid(), loads=[1], workers=0)
    with ThreadPoolExecutor(1) as threads:
        orpd.study(small_grid(), loads=[1], executor=threads)
    assert [task["threads"] for task in seen] == [0, 1, 1]


@pytest.mark.slow
def test_mosek_has_one_thread_in_a_local_worker(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    script = """
import pytest
from pyomo_orpd.solvers.conic.solvers import solve_conic
from tests.solvers.conic import problems, stand_in
seen = stand_in.install(pytest.MonkeyPatch())
solve_conic(problems.random_problem(0)[0])
"""
    with Processes(1) as processes:
        threads = processes.submit(eval, f"exec({script!r}, s := {{}}) or s['seen'][0]['threads']")
        assert threads.result() == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux uses a second process")
@pytest.mark.parametrize("solver", ["auto", "mosek"])
def test_two_processes_of_a_large_solve_never_hold_tokens_together(
    seen, as_if_large, monkeypatch, tmp_path, solver
):
    ledger = tmp_path / "ledger"

    def note(holder, change):
        if holder == os.getpid():  # a fork cannot give back the tokens of its parent
            with ledger.open("a") as stream:
                print(holder, change, file=stream)

    def check_out(environment, feature):
        if feature == mosek.feature.pts:
            note(os.getpid(), +1)
            weakref.finalize(environment, note, os.getpid(), -1)

    monkeypatch.setattr(mosek.Env, "checkoutlicense", check_out)
    monkeypatch.setattr(threading, "enumerate", lambda: [])  # those of other tests are idle
    orpd.bound(small_grid(), solver=solver)  # this process now holds the tokens
    assert orpd.solve(small_grid(), relaxation="tcr2", solver=solver).solver == "mosek"
    orpd.bound(small_grid(), solver=solver)
    processes, changes = np.loadtxt(ledger).T
    assert (len(set(processes)), changes.cumsum().max()) == (2, 1)


def test_a_licensed_mosek_reaches_the_constructed_optimum():
    try:
        mosek_licence.environment(Deadline())
    except SolverError:
        pytest.skip("needs a MOSEK licence")
    problem, optimum = random_problem(0)
    solution = solve_conic(problem)
    assert (solution.solver, solution.bound) == ("mosek", pytest.approx(optimum, abs=1e-5))
    assert np.allclose(solve_conic(LINEAR, "mosek").x, [1, 2])
