import os
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.scenarios.sources import Variations
from pyomo_orpd.solvers.conic import notices
from pyomo_orpd.solvers.conic.notices import notify
from pyomo_orpd.workers import tasks
from pyomo_orpd.workers.processes import Processes
from tests.studies.grids import over_time, series, tiny


class OnArrival:
    """Runs a statement in the worker that unpickles it."""

    def __init__(self, statement):
        self.statement = statement

    def __reduce__(self):
        return exec, (self.statement,)


def single_objectives(loads):
    cases = (over_time([load]).clone_at_time_index(0) for load in loads)
    return pytest.approx([orpd.solve(case).objective for case in cases], rel=1e-9)


@pytest.mark.slow
def test_a_local_worker_that_dies_gives_a_retry_and_then_a_row():
    once = "import os\nif not os.path.exists('died'): os.mkdir('died'); os._exit(1)"
    always = "import os; os.kill(os.getpid(), 9)"
    data = over_time([10.0, 20.0, 30.0, 40.0])
    data.data["system"]["fate"] = series([None, OnArrival(once), OnArrival(always), None])
    table = orpd.study(data, workers=2).table
    assert os.path.exists("died")
    assert list(table.status) == ["feasible", "feasible", "failed", "feasible"]
    assert "worker process was ended by signal 9" in table.reason["h2"]
    assert list(table.objective.dropna()) == single_objectives([10.0, 20.0, 40.0])


@pytest.mark.slow
def test_a_local_worker_has_one_thread_and_may_print(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    threads = "{pool['num_threads'] for pool in __import__('threadpoolctl').threadpool_info()}"
    with Processes(1) as processes:
        assert processes.submit(os.write, 1, b"noise").result() == 5
        assert processes.submit(eval, threads).result() == {1}


@pytest.mark.slow
def test_a_local_worker_reads_no_request_from_its_standard_input():
    """On Windows, a thread that is blocked on standard input hangs the loading of IPOPT."""
    is_null = "(os := __import__('os')).path.samestat(os.fstat(0), os.stat(os.devnull))"
    with Processes(1) as processes:
        assert processes.submit(eval, is_null).result()
        assert processes.submit(os.read, 0, 1).result() == b""


ON_WINDOWS = """
import ctypes, os, sys
from unittest import mock
from pyomo_orpd.workers import processes

sys.platform, ctypes.WinDLL = "win32", mock.Mock()
sys.modules["msvcrt"] = mock.Mock(get_osfhandle=lambda number: os.fstat(number).st_ino)
requests = processes._take_standard_input()
which, handle = ctypes.WinDLL("kernel32").SetStdHandle.call_args.args
print(os.read(requests, 100).decode(), which, handle.value == os.stat(os.devnull).st_ino)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="imitates Windows")
def test_on_windows_the_standard_handle_is_pointed_at_the_null_device_too():
    command = [sys.executable, "-c", ON_WINDOWS]
    ended = subprocess.run(command, input="request", capture_output=True, text=True)
    assert ended.stdout.split() == ["request", "-10", "True"]  # -10 is STD_INPUT_HANDLE


@pytest.mark.slow
def test_what_several_local_workers_have_to_say_is_said_once(capfd):
    with Processes(2) as processes:
        calls = [processes.submit(notify, "a notice from each worker") for _ in range(2)]
        assert [call.result() for call in calls] == [None, None]
    assert capfd.readouterr() == ("", "pyomo-orpd: a notice from each worker\n")


@pytest.mark.slow
def test_any_executor_serves_and_cases_are_made_only_as_they_are_needed(monkeypatch, solved):
    ahead, make = [], Variations.case

    def spy(self, index):
        ahead.append(index - len(solved))
        return make(self, index)

    monkeypatch.setattr(Variations, "case", spy)
    loads = [float(load) for load in range(10, 22)]
    with ThreadPoolExecutor(2) as threads:
        study = orpd.study(over_time(loads), executor=threads)
        assert threads.submit(abs, -1).result() == 1
    assert max(ahead) <= 4
    assert list(study.table.objective) == single_objectives(loads)


def test_a_closed_executor_stops_the_study_with_a_message():
    threads = ThreadPoolExecutor(1)
    threads.shutdown()
    with pytest.raises(orpd.ORPDError, match="takes no more work"):
        orpd.study(tiny(), loads=[1], executor=threads)


@pytest.mark.slow
def test_a_dask_cluster_outlives_workers_that_die(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    marker = str(tmp_path / "died")

    class Fragile(distributed.WorkerPlugin):
        """The load of 20 MW ends its worker once, and that of 30 MW every time."""

        def setup(self, worker):
            from pyomo_orpd.studies import rows

            def solve(data, **options):
                load = data.data["elements"]["load"]["a"]["p_load"]
                if load == 30 or (load == 20 and not os.path.exists(marker)):
                    if load == 20:
                        os.mkdir(marker)
                    os._exit(1)
                return orpd.solve(data, **options)

            rows.solve = solve

    config = {"distributed.scheduler.allowed-failures": 0}  # so that the retry is the study's own
    config["distributed.deploy.lost-worker-timeout"] = "10 minutes"
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(config),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(Fragile())
        calm = orpd.study(over_time([40.0]), executor=client).table
        table = orpd.study(over_time([20.0, 30.0, 10.0]), executor=cluster.scheduler_address).table
    assert os.path.exists(marker)
    assert list(table.status) == ["feasible", "failed", "feasible"]
    assert "KilledWorker" in table.reason["h1"]
    assert [*calm.objective, *table.objective.dropna()] == single_objectives([40.0, 20.0, 10.0])


@pytest.mark.parametrize("counts", [[0], [1, 0]], ids=["from the start", "later"])
def test_a_cluster_without_workers_is_said_and_waited_for(counts, monkeypatch, capsys):
    class Cluster:
        """It has so many workers each time that it is asked, and works once it has had none."""

        future, left = Future(), list(counts)

        def get_executor(self, pure):
            return self

        def submit(self, function, *arguments):
            self.row = function(*arguments)
            return self.future

        def nthreads(self):
            workers = self.left.pop(0)
            if not workers:
                self.future.set_result(self.row)
            return dict.fromkeys(range(workers), 1)

    monkeypatch.setattr(tasks, "PATIENCE", 0)
    monkeypatch.setattr(notices, "_given", set())
    assert orpd.study(tiny(), loads=[1], executor=Cluster()).counts == {"feasible": 1}
    assert capsys.readouterr().err.count("the Dask cluster has no workers") == 1
