"""The way of large grids, taken by small ones whose optima are known."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case30

import pyomo_orpd as orpd
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.problems import aside, operating_point, optimising
from pyomo_orpd.problems.answer import Answer
from pyomo_orpd.problems.monitor import Monitor
from pyomo_orpd.results.grid_result import GridResult
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.state import HOPELESS
from pyomo_orpd.solvers.conic import notices
from pyomo_orpd.solvers.nlp.local import LocalSolver
from pyomo_orpd.solvers.nlp.scout import method
from tests import oracle
from tests.problems.test_combinations import with_a_weak_spur
from tests.security.grids import meshed

pytestmark = pytest.mark.usefixtures("as_if_large")
forks = pytest.mark.skipif(sys.platform != "linux", reason="only Linux uses a second process")


@pytest.fixture(autouse=True)
def two_cores_and_no_process_left(monkeypatch):
    monkeypatch.setattr(threading, "enumerate", lambda: [])  # those of other tests are idle
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


def solve(case=None, **options):
    case = oracle.small_grid(3) if case is None else case
    return orpd.solve(case, relaxation="tcr2", controls=oracle.FEW_RATIOS, **options)


@pytest.fixture(scope="module")
def optimum():
    return oracle.enumerated(oracle.small_grid(3))


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_the_dispatch_and_the_bound_agree_with_enumeration(seed):
    case = oracle.small_grid(seed, awkward=True)
    result, best = solve(case), oracle.enumerated(case)
    assert result.objective == pytest.approx(best, rel=1e-6) and result.lower_bound <= best * (
        1 + 1e-7
    )


@pytest.mark.slow
@forks
@pytest.mark.parametrize("case", ["case57", "case118"])
def test_one_core_gives_the_result_of_two(case, monkeypatch):
    both = orpd.solve(case, relaxation="tcr2")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    one = orpd.solve(case, relaxation="tcr2")
    assert "waiting" in both.seconds and "waiting" not in one.seconds
    assert both.to_dict() | {"seconds": {}} == one.to_dict() | {"seconds": {}}


def test_ipopt_makes_the_point_that_is_reported(monkeypatch):
    loaded, load_best = [], Dispatcher.load_best
    monkeypatch.setattr(
        Dispatcher, "load_best", lambda *a: loaded.append(load_best(*a)) or loaded[0]
    )
    assert solve().max_violation < 1e-7 and loaded[0][0].is_final


def test_no_point_of_the_scouts_is_reported_if_ipopt_cannot_finish_it(monkeypatch):
    def fail(solver, low, high, point):
        return point._replace(status=method.Status.FAILED, value=np.inf)

    reported = []
    monkeypatch.setattr(LocalSolver, "finish", fail)
    model = orpd.create_model(oracle.small_grid(3), controls=oracle.FEW_RATIOS)
    dispatcher = Dispatcher(model, Deadline(), reported.append)
    dispatcher.dive(None)
    assert dispatcher.has_root and dispatcher.load_best() is None and not reported


@pytest.mark.slow
def test_ipopt_takes_over_from_a_scout_that_fails(monkeypatch, optimum):
    monkeypatch.setattr(method, "MOST_ITERATIONS", 0)
    result = solve()
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.unchanged_objective == pytest.approx(
        oracle.power_flow_optimum(oracle.small_grid(3))
    )


@pytest.mark.slow
def test_ipopt_dives_if_the_scout_solves_nothing_but_the_root(monkeypatch, optimum):
    scout = method.Scout.solve

    def only_the_root(self, low, high, start, patience, tilt, deadline):
        point = scout(self, low, high, start, patience, tilt, deadline)
        is_root = patience.rough and not isinstance(start, method.Point)
        return point if is_root else point._replace(status=method.Status.STOPPED, value=np.inf)

    monkeypatch.setattr(method.Scout, "solve", only_the_root)
    assert solve().objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("cores", "12")
def test_a_hopeless_start_is_made_up_for_by_the_relaxations(cores, monkeypatch):
    """A flat start is off by 2,000 per unit here. A shift on a radial branch changes no flow."""
    monkeypatch.setenv("OMP_NUM_THREADS", cores)
    case = case30()
    case["branch"][33, [2, 3]] = 0, 1e-4
    known = oracle.pypower_optimum(case)["f"]
    case["branch"][33, 9] = 12
    result = orpd.solve(case, relaxation="tcr2")
    assert result.unchanged_objective == pytest.approx(known, rel=1e-5)
    assert result.objective <= known


@pytest.mark.slow
@pytest.mark.parametrize("cores", "12")
def test_the_present_settings_give_a_dispatch_before_any_dive(cores, monkeypatch):
    def stop_at_the_first(now):
        if now.objective is not None and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    pressed = []
    monkeypatch.setenv("OMP_NUM_THREADS", cores)
    result = solve(progress=stop_at_the_first)
    assert (result.status, result.stopped, result.moves) == ("feasible", "interrupt", [])
    assert result.objective == pytest.approx(oracle.power_flow_optimum(oracle.small_grid(3)))


@pytest.mark.parametrize("cores", "12")
def test_infeasibility_is_proven_and_explained(cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", cores)
    case = oracle.small_grid(3)
    case["gen"][:, 8] = 20  # less than the load
    result = solve(case)
    assert result.status == "infeasible" and "upper active limit" in result.message


def test_a_model_that_cannot_be_relaxed_is_refused_by_name():
    m = orpd.create_model("case9")
    m.odd = pyo.Constraint(expr=pyo.sin(m.grid.pg["1"]) <= 0.99)
    with pytest.raises(orpd.ModelError, match="'odd'"):
        orpd.solve(m)


@pytest.mark.slow
@forks
def test_the_bound_is_found_here_if_the_other_process_dies(monkeypatch):
    expected = solve().lower_bound
    monkeypatch.setattr(
        optimising, "_bound", lambda attempt, deadline: os.kill(os.getpid(), signal.SIGKILL)
    )
    assert solve().lower_bound == expected


@forks
def test_the_other_process_passes_on_its_warnings_and_notices(monkeypatch):
    bound, given_here = optimising._bound, []

    def talkative(attempt, deadline):
        warnings.warn("from afar", orpd.ORPDWarning, stacklevel=1)
        notices.notify("a notice from afar")
        return bound(attempt, deadline)

    monkeypatch.setattr(optimising, "_bound", talkative)
    monkeypatch.setattr(notices, "_deliver", given_here.append)
    with pytest.warns(orpd.ORPDWarning, match="from afar"):
        solve()
    assert given_here == ["a notice from afar"]


@pytest.mark.slow
@forks
def test_a_process_that_does_not_answer_is_ended_at_the_time_limit(monkeypatch, optimum):
    monkeypatch.setattr(optimising, "_bound", lambda attempt, deadline: threading.Event().wait())
    result = solve(time_limit=3)
    assert (result.stopped, result.lower_bound) == ("time limit", None)
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_no_fork_beside_a_thread_at_work_or_on_one_core(monkeypatch):
    assert aside.is_possible() == (sys.platform == "linux")
    with monkeypatch.context() as patched:
        patched.setattr(threading, "enumerate", lambda: [threading.Thread(daemon=False)])
        assert not aside.is_possible()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert not aside.is_possible()


@pytest.mark.slow
def test_a_second_dive_makes_up_for_a_poor_first_one(tune, monkeypatch):
    """Whether a first dive is poor by itself depends on the processor, so here it is made so."""
    dive = Dispatcher._dive_from

    def poor_at_first(self, *arguments, **options):
        search, high = self.search, self.search.high
        if not hasattr(self, "has_dived"):
            self.has_dived, high = True, np.minimum(high, search.low + 5)
        with search.narrowed(search.low, high):
            return dive(self, *arguments, **options)

    monkeypatch.setattr(Dispatcher, "_dive_from", poor_at_first)
    tune(dispatch={"small_work": 0, "further_dives": (), "most_failures": 0})
    twice = orpd.solve("case118", relaxation="tcr2").objective
    tune(dispatch={"second_dive": False})
    assert twice < orpd.solve("case118", relaxation="tcr2").objective - 1


@pytest.mark.slow
def test_ipopt_tries_the_present_settings_again_where_the_scout_finds_them_hard(monkeypatch):
    scout, solve_unchanged, is_present = method.Scout.solve, Dispatcher._solve_unchanged, []

    def struggling(*arguments):
        point = scout(*arguments)
        failure = point._replace(status=method.Status.STOPPED, value=np.inf)
        return failure if is_present else point._replace(iterations=HOPELESS + 1)

    def marked(*arguments, **options):
        is_present.append(True)
        found = solve_unchanged(*arguments, **options)
        is_present.clear()
        return found

    case = oracle.small_grid(3)
    monkeypatch.setattr(method.Scout, "solve", struggling)
    monkeypatch.setattr(Dispatcher, "_solve_unchanged", marked)
    assert solve(case).unchanged_objective == pytest.approx(oracle.power_flow_optimum(case))


@pytest.mark.slow
@forks
def test_the_search_stops_once_the_other_process_has_proven_infeasibility(monkeypatch):
    has_stopped = []

    def endless(dispatcher):
        deadline, patience = dispatcher.search.solver.deadline, Deadline(60)
        while not (deadline.passed or patience.passed):
            time.sleep(0.01)
        has_stopped.append(deadline.passed)

    monkeypatch.setattr(Dispatcher, "try_present", endless)
    case = oracle.small_grid(3)
    case["gen"][:, 8] = 20  # less than the load
    assert solve(case).status == "infeasible" and has_stopped == [True]


def test_time_is_kept_for_the_recheck_and_the_result(monkeypatch):
    """The model is said to have taken 100 s, so the search may not use the last 100 s."""
    left = []

    def note_the_time(subproblem, workers, deadline):
        left.append(deadline.remaining)
        return Answer({"grid": GridResult()}, subproblem.bounder.best)

    monkeypatch.setattr(Monitor, "elapsed", 100.0)
    monkeypatch.setattr(operating_point, "solve_subproblem", note_the_time)
    solve(time_limit=1000)
    assert 800 < left[0] < 900


def test_an_overload_on_a_spur_is_proven_without_a_search(monkeypatch):
    monkeypatch.setattr(Dispatcher, "dive", None)
    result = solve(with_a_weak_spur(meshed(0)), objective="loss", fixed_power=True)
    assert (result.status, result.diagnosis[0].element) == ("infeasible", "branch 6")


@pytest.mark.slow
@pytest.mark.parametrize(("share", "status"), [(0.99, "feasible"), (0.7, "unsolved")])
def test_only_an_overload_that_lasts_ends_the_search(monkeypatch, share, status):
    """Settings can take a hundredth off the flow in this line, but not three tenths."""
    monkeypatch.setattr("pyomo_orpd.search.security.proofs.SIZES", ())
    case = meshed(0)
    case["branch"][0, 5] = share * orpd.power_flow(case).branches.mva["1"]
    result = solve(case, objective="loss", fixed_power=True)
    assert result.status == status and ("rounding" in result.seconds) == (status == "feasible")
    assert ("of branch 1 is passed" in result.message) == (status == "unsolved")
