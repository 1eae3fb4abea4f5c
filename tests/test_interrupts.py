"""Ctrl-C, as real signals that arrive while a compiled solver is running."""

import ctypes
import io
import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout, suppress

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.solvers.conic.hermitian import kernels
from pyomo_orpd.solvers.nlp.watch import Watch
from tests.helpers import relax
from tests.solvers.interface.models import both, near, quadratic, state, values


@contextmanager
def handled_by(handler):
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.fixture(autouse=True)
def usual_handler():
    """A test run that was started in the background ignores Ctrl-C."""
    with handled_by(signal.default_int_handler):
        yield


class Screen(io.StringIO):
    """Presses Ctrl-C, from inside the solver, once its log shows `cue`."""

    def __init__(self, cue=None):
        super().__init__()
        self.cue = cue

    def write(self, text):
        written = super().write(text)
        if self.cue and self.cue in self.getvalue():
            self.cue = None
            signal.raise_signal(signal.SIGINT)
        return written


def press_in_ipopt(monkeypatch, presses):
    """Press Ctrl-C in IPOPT's first callback. Returns the list of callbacks made."""
    calls, look = [], Watch.__call__

    def pressing(watch, iterate):
        calls.append(watch)
        for _ in range(presses if len(calls) == 1 else 0):
            signal.raise_signal(signal.SIGINT)
        return look(watch, iterate)

    monkeypatch.setattr(Watch, "__call__", pressing)
    return calls


@pytest.mark.parametrize("name", ["orpd.ipopt", "orpd.conic:clarabel", "orpd.conic:hermitian"])
def test_ctrl_c_stops_a_solver_and_leaves_the_model_as_it_was(name, capfd):
    if name.endswith("hermitian"):
        kernels.shared().wait(Deadline())
        capfd.readouterr()  # a first compilation gives a notice
    m, solver = relax(orpd.create_model("case9"), "tcr2"), pyo.SolverFactory(name)
    m = orpd.create_model("case9") if name == "orpd.ipopt" else m
    before = state(m)
    with redirect_stdout(Screen()) as whole:
        solver.solve(m, tee=True, load_solutions=False)
    with redirect_stdout(Screen(cue=" 2  ")) as cut, pytest.raises(KeyboardInterrupt):
        solver.solve(m, tee=True)
    assert cut.getvalue().count("\n") < whole.getvalue().count("\n") - 5
    assert state(m) == before
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_stops_a_solver_of_the_newer_interface(monkeypatch):
    calls = press_in_ipopt(monkeypatch, 1)
    with pytest.raises(KeyboardInterrupt):
        SolverFactory("orpd.ipopt").solve(quadratic())
    assert len(calls) == 1


def test_a_programs_own_handler_decides_what_ctrl_c_does(monkeypatch):
    calls, seen, m = press_in_ipopt(monkeypatch, 1), [], quadratic()
    with handled_by(lambda number, frame: seen.append(number)):
        pyo.SolverFactory("orpd.ipopt").solve(m)
    assert (seen, values(m)) == ([signal.SIGINT], near([2, 1, 3]))
    calls.clear()
    with handled_by(lambda number, frame: sys.exit(3)), pytest.raises(SystemExit, match="3"):
        pyo.SolverFactory("orpd.ipopt").solve(m)


@both
def test_a_solver_runs_in_a_thread_where_it_cannot_handle_signals(name):
    m = quadratic()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pyo.SolverFactory(name).solve, m).result()
    assert values(m) == near([2, 1, 3])


def test_a_first_ctrl_c_in_ipopt_lets_solve_return_its_bound(monkeypatch):
    press_in_ipopt(monkeypatch, 1)
    result = orpd.solve("case9")
    assert (result.stopped, result.certified) == ("interrupt", True)


def test_a_second_ctrl_c_in_ipopt_stops_solve(monkeypatch, capfd):
    calls = press_in_ipopt(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt):
        orpd.solve("case9")
    assert len(calls) == 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "line",
    [
        "solve case9",
        "solve case9 --soft-limits",
        "solve case9 --secure branches --workers 0",
        "bound case9",
        "schedule case9 --loads loads.csv --workers 0",
        "study case9 --loads loads.csv --workers 0",
        "info case9",
    ],
)
def test_ctrl_c_before_there_is_a_result_exits_with_130(line, monkeypatch, tmp_path, capsys):
    read, presses = Elements.__init__, [signal.SIGINT]

    def press_once_while_reading(*arguments):
        if presses:
            signal.raise_signal(presses.pop())
        read(*arguments)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "loads.csv").write_text("factor\n0.9\n1\n")
    monkeypatch.setattr(Elements, "__init__", press_once_while_reading)
    monkeypatch.setattr("pyomo_orpd.deadline.GRACE", -1)  # as if the grid were too large to finish
    assert main([*line.split(), "--json"]) == 130
    if printed := capsys.readouterr().out:
        result = json.loads(printed)
        assert (result["status"], result["stopped"]) == ("unsolved", "interrupt")


def test_ctrl_c_after_a_dispatch_is_found_exits_with_0(monkeypatch, capsys):
    recheck = Subproblem.recheck

    def press_and_recheck(*arguments):
        signal.raise_signal(signal.SIGINT)
        return recheck(*arguments)

    monkeypatch.setattr(Subproblem, "recheck", press_and_recheck)
    assert main(["solve", "case9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["stopped"] == "interrupt"


def test_a_time_limit_with_no_result_still_exits_with_4(monkeypatch):
    monkeypatch.setattr("pyomo_orpd.deadline.GRACE", -1)
    assert main(["solve", "case9", "--time-limit", "0"]) == 4


@pytest.mark.parametrize("replacement", [None, RuntimeError("the callback failed")])
def test_a_second_ctrl_c_is_raised_whatever_a_library_makes_of_it(replacement):
    with pytest.raises(KeyboardInterrupt), Deadline().on_interrupt():
        signal.raise_signal(signal.SIGINT)
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        if replacement:
            raise replacement


@pytest.mark.skipif(sys.platform == "win32", reason="uses the C library of POSIX")
def test_two_presses_during_one_compiled_call_count_as_two():
    send = ctypes.CDLL(None)["raise"]
    with pytest.raises(KeyboardInterrupt), Deadline().on_interrupt():
        list(map(send, [int(signal.SIGINT)] * 2))  # no Python code runs between the two
    assert signal.set_wakeup_fd(-1) == -1
