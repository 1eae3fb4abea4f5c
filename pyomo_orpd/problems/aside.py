"""Work on a second core, in a copy of this process.

Building a relaxation is Python's work, so a thread would not do. A fork needs no model to be sent
to it, and can be ended at any moment. It also ends if this process is killed.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from pyomo_orpd.cores import cores
from pyomo_orpd.deadline import GRACE, Deadline, OutOfTime
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.messages import hidden_warnings
from pyomo_orpd.solvers.conic import notices
from pyomo_orpd.solvers.conic.background import GLANCE
from pyomo_orpd.workers.processes import end_with_parent

Task = Callable[[Deadline], Any]


def is_possible() -> bool:
    """Only Linux forks safely, and only while no other thread is at work."""
    is_alone = all(t.daemon or t is threading.current_thread() for t in threading.enumerate())
    is_worker = multiprocessing.current_process().daemon  # those may have no children
    return sys.platform == "linux" and cores() > 1 and is_alone and not is_worker


class Aside:
    """Does some tasks in order, from the moment that it is made, until a deadline.

    What they change stays in the copy. Their notices, warnings and errors are given here.

    Attributes
    ----------
    answers
        Those that have come in so far.
    error
        What a task has refused, which ends them all.
    has_failed
        Whether the process has ended early, as when memory runs out. The caller should then do
        the other tasks itself.
    """

    def __init__(self, tasks: Sequence[Task], deadline: Deadline) -> None:
        self.answers: list[Any] = []
        self.has_failed = False
        self.error: ORPDError | None = None
        self._warnings: list[Any] = []
        self._count, self._deadline = len(tasks), deadline
        context = multiprocessing.get_context("fork")
        self._pipe, theirs = context.Pipe(duplex=False)
        arguments = tasks, deadline.share(1.0), theirs, self._pipe, os.getpid()
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        # It must not be told to stop, or see Ctrl-C, before it has its own handlers.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            with theirs, hidden_warnings(DeprecationWarning):  # about BLAS's idle threads
                self._process.start()
        except OSError:
            self.has_failed = True
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    @property
    def is_busy(self) -> bool:
        return len(self.answers) < self._count and not (self.has_failed or self.error)

    def look(self, seconds: float = 0.0) -> None:
        """Take what has come in, or comes within this time. It is safe in a solver's callback."""
        while self.is_busy and self._pipe.poll(seconds):
            try:
                kind, content = self._pipe.recv()
            except (EOFError, OSError):
                self.has_failed = True
                return
            if kind == "answer":
                self.answers.append(content)
            elif kind == "notice":
                notices.notify(content)
            elif kind == "warning":
                self._warnings.append(content)
            else:
                self.error = content

    def wait(self) -> None:
        """For all answers; then give the tasks' warnings, and raise their error.

        When the time is up, a solver gets a moment to send what it has.
        """
        while self.is_busy and not self._deadline.passed:
            self.look(GLANCE)
        if self.is_busy:
            self._process.terminate()
        moment = Deadline(GRACE)
        while self.is_busy and not (moment.passed or self._deadline.is_overdue):
            self.look(GLANCE)
        while self._warnings:
            warnings.warn_explicit(*self._warnings.pop(0))
        if self.error:
            raise self.error

    def close(self) -> None:
        if self._process.pid is not None:
            self._process.kill()
            self._process.join()
        self._pipe.close()


_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def _serve(
    tasks: Sequence[Task], deadline: Deadline, pipe: Connection, theirs: Connection, parent: int
) -> None:
    """The life of the copy. Any fault but the user's ends it, and is met again by the caller."""

    def send_warning(message: Warning, category: type, file: str, line: int, *more: Any) -> None:
        pipe.send(("warning", (str(message), category, file, line)))

    end_with_parent()
    if os.getppid() != parent:  # the parent ended before the kernel was asked to watch it
        return
    theirs.close()
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda number, frame: deadline.interrupt())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    os.environ["OMP_NUM_THREADS"] = str(cores() - 1)
    notices.redirect(lambda message: pipe.send(("notice", message)))
    setattr(warnings, "showwarning", send_warning)  # noqa: B010
    with suppress(Exception, OutOfTime):
        try:
            for task in tasks:
                pipe.send(("answer", task(deadline)))
        except ORPDError as error:
            pipe.send(("error", error))
