"""Compiling the Hermitian method's kernels costs no answer. Only the last tests really compile."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import pytest
from numba.core.compiler import CompileResult

import pyomo_orpd as orpd
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError
from pyomo_orpd.solvers.conic import solvers
from pyomo_orpd.solvers.conic.hermitian import blocks, kernels, machine_code
from pyomo_orpd.solvers.conic.hermitian.cache import Entry
from pyomo_orpd.solvers.conic.problem import Outcome, Settings
from pyomo_orpd.solvers.conic.solvers import solve_conic
from tests.oracle import small_grid
from tests.solvers.conic.problems import random_problem

PROBLEM, OPTIMUM = random_problem(0)
COMPILING, HURRIED = f"pyomo-orpd: {kernels.COMPILING}", f"pyomo-orpd: {solvers.HURRIED}"
ENTRY = Entry("code.bin", b"source")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX owners, modes and processes")


@pytest.fixture(scope="module")
def code():
    kernels.shared().wait(Deadline())
    return machine_code.cache_entry().read()


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The three places of the cache, all empty: the chosen, the user's and the temporary one."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    user = f"-{os.getuid()}" if os.name == "posix" else ""
    return tmp_path / "chosen", tmp_path / "home/pyomo-orpd", tmp_path / f"pyomo-orpd{user}"


@pytest.fixture
def compiled(code, folders, monkeypatch):
    """A cold cache, and a compiler that finishes when this event is set. Every problem is large."""
    finished, entry = threading.Event(), machine_code.cache_entry()
    abandoned = threading.Event()

    def compiler():
        finished.wait()
        if not abandoned.is_set():
            entry.write(code)
        return entry.sealed(code)

    monkeypatch.setattr(kernels, "_compile_elsewhere", compiler)
    monkeypatch.setattr(kernels, "shared", cache(kernels.Kernels))
    monkeypatch.setattr(solvers, "WORTH_COMPILED_KERNELS", 0)
    monkeypatch.setattr(solvers._Auto, "_try_mosek", lambda self: None)
    yield finished
    abandoned.set()
    finished.set()


def test_clarabel_stands_in_under_a_short_limit(compiled, told):
    for _ in range(2):
        solution = solve_conic(PROBLEM, settings=Settings(Deadline(9)))
        assert (solution.solver, solution.hurried) == ("clarabel", True)
        assert solution.bound == pytest.approx(OPTIMUM, abs=1e-5)
    assert told() == [COMPILING, HURRIED]
    compiled.set()
    kernels.shared().wait(Deadline())
    assert solve_conic(PROBLEM, settings=Settings(Deadline(9))).solver == "hermitian"


def test_clarabels_answer_is_kept_when_the_wait_comes_to_nothing(compiled, monkeypatch):
    monkeypatch.setattr(kernels, "QUICKEST", 0)
    monkeypatch.setattr(solvers, "KERNELS_SHARE", 0.002)
    solution = solve_conic(PROBLEM, settings=Settings(Deadline(100)))
    assert (solution.solver, solution.outcome) == ("clarabel", Outcome.OPTIMAL)


def test_a_gap_is_closed_while_the_kernels_are_compiled(compiled, monkeypatch):
    monkeypatch.setattr(kernels, "QUICKEST", 1000)
    monkeypatch.setattr(solvers, "WORTH_COMPILED_KERNELS", 1e9)
    result = orpd.solve(small_grid(0, awkward=True), gap=1e-3, time_limit=300)
    assert kernels.shared.cache_info().currsize  # some node wanted them
    assert (result.status, result.stopped) == ("feasible", None)
    assert result.gap_percent <= 1e-3


@pytest.mark.parametrize("limit", [None, 1000])
def test_with_time_enough_a_cold_cache_gives_the_result_of_a_warm_one(compiled, told, limit):
    threading.Timer(0.3, compiled.set).start()
    cold = solve_conic(PROBLEM, settings=Settings(Deadline(limit)))
    kernels.shared.cache_clear()
    warm = solve_conic(PROBLEM, settings=Settings(Deadline(limit)))
    assert (cold.solver, cold.hurried, cold.bound) == ("hermitian", False, warm.bound)
    assert list(cold.x) == list(warm.x)
    assert told() == [COMPILING]


def test_a_named_solver_is_not_replaced_and_stops_at_the_limit(compiled):
    solution = solve_conic(PROBLEM, "hermitian", Settings(Deadline(0.1)))
    assert (solution.solver, solution.outcome) == ("hermitian", Outcome.STOPPED)
    assert solution.bound <= OPTIMUM


@pytest.mark.parametrize("solver", ["auto", "hermitian"])
def test_ctrl_c_ends_the_wait(compiled, told, solver):
    deadline = Deadline()
    kernels.shared()
    with deadline.on_interrupt():
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        solution = solve_conic(PROBLEM, solver, Settings(deadline))
    assert (solution.outcome, told()) == (Outcome.STOPPED, [COMPILING])


def test_with_nowhere_to_save_the_solve_goes_on_and_names_the_cure(compiled, folders, told):
    for folder in folders:
        folder.parent.mkdir(exist_ok=True)
        folder.touch()
    compiled.set()
    assert solve_conic(PROBLEM).solver == "hermitian"
    assert told() == [COMPILING, f"pyomo-orpd: {kernels.NOT_SAVED}"]


@pytest.mark.parametrize("executable", ["", "no-such-python"])
def test_without_another_process_the_kernels_are_compiled_here(
    code, folders, monkeypatch, executable
):
    left = [False, True, True]
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setattr(machine_code, "compile_next", left.pop)
    monkeypatch.setattr(machine_code, "dump", lambda: code)
    here = kernels.Kernels()
    assert (here.wait(Deadline(0)), len(left)) == (False, 3)
    assert (here.wait(Deadline()), left) == (True, [])
    assert machine_code.cache_entry().read() == code


def test_a_broken_numba_leaves_auto_with_clarabel(compiled, monkeypatch, told):
    def broken():
        raise ImportError("Numba needs another NumPy")

    monkeypatch.setattr(machine_code, "cache_entry", broken)
    for settings in Settings(), Settings(repeated=True):
        assert solve_conic(PROBLEM, settings=settings).bound == pytest.approx(OPTIMUM, abs=1e-5)
    assert ["another NumPy" in line for line in told()] == [True]
    with pytest.raises(SolverError, match=r"another NumPy.*use another solver"):
        solve_conic(PROBLEM, "hermitian")


def test_a_solve_needs_no_code_beyond_what_was_compiled_ahead(code):
    orpd.bound("case14", relaxation="sdr2", solver="hermitian")
    assert [len(kernel.signatures) for kernel in blocks.KERNELS] == [1] * len(blocks.KERNELS)


@pytest.mark.parametrize(
    "damage", [lambda good: b"", lambda good: good[:-1], lambda good: good[:-1] + b"?"]
)
def test_a_damaged_file_is_ignored_and_replaced(folders, damage):
    ENTRY.write(b"code")
    file = folders[0] / ENTRY.name
    file.write_bytes(damage(file.read_bytes()))
    assert ENTRY.read() is None
    ENTRY.write(b"code")
    assert ENTRY.read() == b"code"


def test_code_from_another_source_is_ignored(folders):
    ENTRY.write(b"code")
    assert Entry(ENTRY.name, b"edited").read() is None


@pytest.mark.parametrize("full", [1, 2])
def test_a_failed_write_goes_to_the_next_folder_and_leaves_nothing(folders, monkeypatch, full):
    write = Path.write_bytes

    def write_to_full_disk(path, content):
        write(path, content)
        if path.parent in folders[:full]:
            raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_to_full_disk)
    ENTRY.write(b"code")
    assert [file for folder in folders for file in folder.glob("*")] == [folders[full] / ENTRY.name]
    assert ENTRY.read() == b"code"


@posix
@pytest.mark.parametrize("flaw", ["open to others", "another owner", "a link"])
def test_a_folder_that_others_could_fill_is_not_used(folders, tmp_path, monkeypatch, flaw):
    folder = folders[1]
    folder.mkdir(mode=0o700, parents=True)
    (folder / ENTRY.name).write_bytes(ENTRY.sealed(b"code"))
    assert ENTRY.read() == b"code"
    if flaw == "open to others":
        folder.chmod(0o777)
    elif flaw == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    else:
        monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert ENTRY.read() is None


@pytest.mark.parametrize("name", ["_reduce", "_rebuild"])
@pytest.mark.parametrize("change", ["removed", "given other arguments"])
def test_a_change_of_numbas_private_methods_is_noticed(monkeypatch, name, change):
    if change == "removed":
        monkeypatch.delattr(CompileResult, name, raising=False)
    else:
        monkeypatch.setattr(CompileResult, name, lambda: None, raising=False)
    assert not machine_code._private_methods_work.__wrapped__()


def run(*options):
    """Bound case14 in a new process. Return the result, and the lines of standard error."""
    command = [sys.executable, "-W", "error::UserWarning", "-m", "pyomo_orpd", "bound"]
    command += ["case14", "--solver", "hermitian", "--json", *options]
    root = Path(orpd.__file__).parents[1]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=root)
    return json.loads(ended.stdout), ended.stderr.splitlines()


@pytest.mark.slow
def test_a_first_run_ends_before_its_compiler_which_serves_the_next(code, folders):
    expected = orpd.bound("case14", solver="hermitian").lower_bound
    first, said = run("--time-limit", "0")
    assert (first["stopped"], said) == ("time limit", [COMPILING])
    second, _ = run()  # waits for that compiler, if it is still at work
    third, said = run()
    assert (second["lower_bound"], third["lower_bound"], said) == (expected, expected, [])


# A Numba whose private methods have other names, which its own cache knows.
LATER_NUMBA = """
from numba.core.caching import CompileResultCacheImpl as Cache
from numba.core.compiler import CompileResult

pack, unpack = CompileResult._reduce, CompileResult._rebuild
del CompileResult._reduce, CompileResult._rebuild
Cache.reduce = lambda self, result: pack(result)
Cache.rebuild = lambda self, context, parts: unpack(context, *parts)
"""


@pytest.mark.slow
def test_numbas_own_cache_serves_if_its_private_methods_are_gone(
    code, folders, tmp_path, monkeypatch
):
    def saved():
        return {file: file.stat().st_mtime_ns for file in folders[0].rglob("*.nbc")}

    def bound_and_notices():
        result, said = run()
        return result["lower_bound"], said

    expected = orpd.bound("case14", solver="hermitian").lower_bound
    (tmp_path / "sitecustomize.py").write_text(LATER_NUMBA)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert bound_and_notices() == (expected, [COMPILING])
    files = saved()
    assert len(files) == len(blocks.KERNELS)
    assert bound_and_notices() == (expected, [])
    assert saved() == files  # so nothing was compiled again
    min(files).write_bytes(b"damaged")
    assert bound_and_notices() == (expected, [COMPILING])
