"""Wait for a slow call without giving up the time limit or Ctrl-C."""

import copy
import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

from pyomo_orpd.deadline import Deadline

T = TypeVar("T")
GLANCE = 0.05  # seconds between looks at the deadline, which Ctrl-C may end at any moment


class Background(Generic[T]):
    """A call that starts at once, on a thread that does not keep the program from ending.

    The call should only wait, as for a server or another process: it may be cut off at exit.
    """

    def __init__(self, function: Callable[[], T]) -> None:
        self._function = function
        self._start()

    @property
    def seconds(self) -> float:
        """The time since the call began."""
        return time.monotonic() - self._started

    @property
    def done(self) -> bool:
        if self._process != os.getpid():  # neither threads nor connections survive a fork
            self._start()
        return self._future.done()

    def wait(self, deadline: Deadline, age: float = math.inf) -> bool:
        """Whether the call has ended, by the deadline or by the time it is `age` seconds old."""
        while not self.done and (left := min(deadline.remaining, age - self.seconds)) > 0:
            wait([self._future], min(left, GLANCE))
        return self.done

    def result(self) -> T:
        """Return or raise what the finished call did."""
        if error := self._future.exception(timeout=0):
            # Raised again and again, the one exception would keep every caller's frames alive.
            raise copy.copy(error).with_traceback(error.__traceback__)
        return self._future.result()

    def _start(self) -> None:
        self._process, self._started = os.getpid(), time.monotonic()
        self._future: Future[T] = Future()
        threading.Thread(target=self._run, args=[self._future], daemon=True).start()

    def _run(self, future: "Future[T]") -> None:
        try:
            future.set_result(self._function())
        except Exception as error:
            future.set_exception(error)
