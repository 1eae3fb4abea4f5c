"""The package leaves the warning filters, loggers and other settings of its host program alone.

Threads overlap here in the order that defeats saving and restoring: the first to enter a block is
also the first to leave it.
"""

import logging
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import matplotlib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pyomo_orpd as orpd
from pyomo_orpd import cores
from pyomo_orpd.cli import main
from pyomo_orpd.formats.other_tools import extras
from pyomo_orpd.formats.sheets import workbook
from pyomo_orpd.messages import hidden_warnings
from pyomo_orpd.problems import problem
from pyomo_orpd.reports.drawing import SIZE, svg
from pyomo_orpd.studies import rows
from tests.studies.grids import tiny

HANG = 60  # seconds after which a thread that still waits has hung


def overlap(first, second, wait_for_second=HANG):
    """Run two functions in threads. Each calls its argument once, inside the block under test.

    The second starts when the first is inside, and stays inside until the first has returned.
    """
    first_inside, second_inside = threading.Event(), threading.Event()

    def pause_first():
        first_inside.set()
        second_inside.wait(wait_for_second)

    def pause_second():
        second_inside.set()
        earlier.result(HANG)

    with ThreadPoolExecutor(2) as threads:
        earlier = threads.submit(first, pause_first)
        assert first_inside.wait(HANG)
        later = threads.submit(second, pause_second)
        return earlier.result(), later.result()


def pausing_in(block):
    def run(pause):
        with block():
            pause()

    return run


@contextmanager
def shown_warnings():
    """Give the warnings that the host sees, and check that its settings stay as they are."""
    shown = []
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = show = lambda message, *details: shown.append(str(message))
        filters = list(warnings.filters)
        yield shown
        assert warnings.filters == filters and warnings.showwarning is show
        warnings.warn("the host's own", stacklevel=1)
        assert shown.pop() == "the host's own"


def with_storage(name):
    data = tiny()
    data.data["elements"]["storage"] = {name: {"bus": "2"}}
    return data


def test_two_solves_each_get_their_own_warnings_and_the_host_sees_both(monkeypatch):
    load_case, this_thread = problem.load_case, threading.local()

    def load_after_a_pause(*arguments):
        this_thread.pause()
        return load_case(*arguments)

    def solving(name):
        def run(pause):
            this_thread.pause = pause
            return orpd.solve(with_storage(name), relaxation="tcr2").warnings

        return run

    monkeypatch.setattr(problem, "load_case", load_after_a_pause)
    with shown_warnings() as shown:
        [first], [second] = overlap(solving("north"), solving("south"))
    assert "north" in first and "south" in second
    assert shown == [first, second]


def test_a_study_takes_neither_the_warnings_nor_the_settings_of_another_thread(monkeypatch):
    def host():
        warnings.warn("from another thread", stacklevel=1)
        warnings.filterwarnings("ignore", "added meanwhile")
        os.environ["MKL_NUM_THREADS"] = "5"

    def solve_beside_the_host(data, **options):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(host).result()
        return orpd.Result()

    monkeypatch.setenv("MKL_NUM_THREADS", "3")
    monkeypatch.setattr(rows, "solve", solve_beside_the_host)
    with shown_warnings() as shown:
        table = orpd.study(tiny(), loads=[1], workers=0).table
        assert warnings.filters.pop(0)[1].pattern == "added meanwhile"
    assert (shown, list(table.warnings)) == (["from another thread"], [""])
    assert os.environ["MKL_NUM_THREADS"] == "5"


def test_a_result_has_its_warnings_even_if_the_host_ignores_them():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        [message] = orpd.bound(with_storage("north")).warnings
    assert "north" in message


@pytest.mark.parametrize("block", [hidden_warnings, workbook._explained])
def test_overlapping_blocks_that_hide_warnings_leave_no_filter(block):
    def run(pause):
        with block():
            pause()
            warnings.warn("from a library", stacklevel=1)

    with shown_warnings() as shown:
        overlap(run, run)
    assert shown == []


def test_only_the_named_warnings_of_this_thread_are_hidden():
    with shown_warnings() as shown, hidden_warnings(RuntimeWarning, "noise"):
        warnings.warn("noise", RuntimeWarning, stacklevel=1)
        warnings.warn("noise of another kind", UserWarning, stacklevel=1)
        warnings.warn("other text", RuntimeWarning, stacklevel=1)
        with ThreadPoolExecutor(1) as thread:
            thread.submit(warnings.warn, "noise elsewhere", RuntimeWarning).result()
    assert shown == ["noise of another kind", "other text", "noise elsewhere"]


@pytest.mark.parametrize("ours_first", [True, False])
def test_hiding_leaves_no_filter_beside_a_host_that_saves_and_restores_its_own(ours_first):
    blocks = [pausing_in(hidden_warnings), pausing_in(warnings.catch_warnings)]
    with shown_warnings() as shown:
        overlap(*(blocks if ours_first else reversed(blocks)))
    assert shown == []


def test_overlapping_imports_leave_powsybls_logger_as_it_was(monkeypatch, caplog):
    logger = logging.getLogger("powsybl")

    def import_module(pause):
        pause()
        logger.warning("'opf' extra dependencies are not installed")

    def run(pause):
        return extras.require(pause)

    level = logger.level
    with monkeypatch.context() as patched:
        patched.setattr(extras.importlib, "import_module", import_module)
        overlap(run, run)
    assert (logger.level, logger.filters, caplog.messages) == (level, [], [])


def test_the_command_silences_dasks_logger_only_while_it_runs(monkeypatch, caplog):
    logger = logging.getLogger("distributed.client")

    def lose_the_scheduler(*arguments, **options):
        logger.error("a traceback")
        raise orpd.ORPDError("the scheduler is lost")

    monkeypatch.setattr("pyomo_orpd.problems.operating_point.solve", lose_the_scheduler)
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    assert main(["solve", "case9", "--scheduler", "never contacted"]) == 2
    logger.error("the host's own")
    assert caplog.messages == ["the host's own"]


def test_two_reports_leave_matplotlibs_style_as_it_was():
    def run(pause):
        def plot(subject, ax):
            pause()

        return svg(plot, None, SIZE)

    with matplotlib.rc_context({"svg.fonttype": "path", "font.size": 17}):
        overlap(run, run, wait_for_second=0.3)  # the second may have to wait for its turn
        assert [matplotlib.rcParams[key] for key in ("svg.fonttype", "font.size")] == ["path", 17]


def test_overlapping_work_on_several_cores_leaves_blas_its_threads(monkeypatch):
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    def run(pause):
        cores.side_by_side(lambda task: task(), [pause, threads])

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with ThreadPoolExecutor(1) as thread:  # threadpoolctl heeds one living thread at a time
        limit = thread.submit(threadpool_limits, 2, "blas").result()
    try:
        before = threads()
        overlap(run, run)
        assert threads() == before
    finally:
        limit.restore_original_limits()
