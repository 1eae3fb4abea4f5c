"""Worker processes on this machine.

The standard library's pool does not serve. It runs the user's script again in every worker, cannot
give workers their own environment, and fails all its work when one of them dies.

loky mends the first two, but not the third. Its workers also cannot speak during a call, so a
notice of why a solve is slow would come after the solve; and when a study is killed, it warns of
leaked semaphores.
"""

import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.solvers.conic import notices
from pyomo_orpd.workers.isolation import ONE_THREAD

# Ctrl-C is the driver's to handle. Whatever a solver prints goes to standard error, not the pipe.
_START = """\
import sys; sys.path[:] = sys.argv[1:]
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)
import os; answers = os.dup(1); os.dup2(2, 1)
from pyomo_orpd.workers.processes import serve; serve(answers)
"""
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
_STD_INPUT_HANDLE = -10  # from Windows's <winbase.h>


class _Notice(NamedTuple):
    """Sent ahead of an answer, so that the driver says once what every worker has to say."""

    message: str


class Processes(Executor):
    """Each thread hands its calls to a fresh interpreter of its own, and replaces one that dies."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future:
        return self._threads.submit(self._call, pickle.dumps((function, arguments, named)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once, and abandon the work that they have in hand."""
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _reap(worker)

    def _call(self, request: bytes) -> Any:
        worker = self._own_worker()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump(request, worker.stdin)
            worker.stdin.flush()
            while isinstance(answer := pickle.load(worker.stdout), _Notice):
                notices.notify(answer.message)
            return answer
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ORPDError(f"its worker process {_fate(_reap(worker))}") from None

    def _own_worker(self) -> subprocess.Popen[bytes]:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise ORPDError("the work has stopped")
            if thread not in self._workers or self._workers[thread].returncode is not None:
                self._workers[thread] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | ONE_THREAD,
                )
            return self._workers[thread]


def serve(descriptor: int) -> None:
    """Answer the driver's requests on this descriptor, until the driver has gone."""
    end_with_parent()
    source = _take_standard_input()
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError), open(source, "rb") as stream:
            while True:
                requests.put(pickle.load(stream))
        os._exit(0)  # the driver has gone, so even a solve in hand is of no use

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError), open(descriptor, "wb") as answers:

        def send(answer: Any) -> None:
            pickle.dump(answer, answers)
            answers.flush()

        notices.redirect(lambda message: send(_Notice(message)))
        while True:
            function, arguments, named = pickle.loads(requests.get())
            send(function(*arguments, **named))


def end_with_parent() -> None:
    """On Linux, have the kernel kill this process when the thread that started it ends.

    That works however the parent ends, and also during a compiled call that holds Python's lock.
    The caller must find out by other means whether the parent has ended already.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _take_standard_input() -> int:
    """Return a duplicate of standard input, and point standard input itself at the null device.

    On Windows, the Fortran runtime examines standard input while it loads, and waits as long as
    another thread is blocked in a read from it. NumPy, SciPy and IPOPT all load that runtime.
    """
    duplicate = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    if sys.platform == "win32":  # a library with another C runtime asks Windows for the handle
        import msvcrt

        handle = ctypes.c_void_p(msvcrt.get_osfhandle(0))
        ctypes.WinDLL("kernel32").SetStdHandle(_STD_INPUT_HANDLE, handle)
    return duplicate


def _reap(worker: subprocess.Popen[bytes]) -> int:
    for pipe in filter(None, (worker.stdout, worker.stdin)):
        with suppress(OSError):
            pipe.close()
    return worker.wait()


def _fate(code: int) -> str:
    if code >= 0:
        return f"ended with exit code {code}"
    hint = ", perhaps for lack of memory" if -code == signal.SIGKILL else ""
    return f"was ended by signal {-code} ({signal.strsignal(-code)}){hint}"
