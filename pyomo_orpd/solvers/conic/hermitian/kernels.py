"""Get the compiled kernels ready: from the cache, or else from a process that compiles them.

A process of its own leaves this one free to watch the clock and to run another solver. It runs to
its end even if this one does not, so that short runs also leave the cache filled.
"""

import math
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError
from pyomo_orpd.solvers.conic.background import Background
from pyomo_orpd.solvers.conic.notices import notify

QUICKEST = 10.0  # seconds: compiling is seldom done in less, so a shorter wait would be wasted
COMPILING = "compiling the Hermitian conic solver, which takes about 15 s and is done once"
NOT_SAVED = "the compiled solver could not be saved: set NUMBA_CACHE_DIR to a writable folder"

# The code goes down a copy of standard output, which nothing that an import prints can reach.
_COMPILER = """\
import sys; sys.path[:] = sys.argv[1:]
import os; code = os.dup(1); os.dup2(2, 1)
from pyomo_orpd.solvers.conic.hermitian.machine_code import serve; serve(code)
"""


class Kernels:
    """The kernels of this process. Making one loads them, or has their compilation begin."""

    def __init__(self) -> None:
        self._ready, self._lock = False, threading.Lock()
        self._compiler: Background[bytes] | None = None
        self._failure: str | None = None
        with self._noting_failure():
            from pyomo_orpd.solvers.conic.hermitian import (
                machine_code,  # imports Numba: half a second
            )

            self._entry = machine_code.cache_entry()
            if not self._load(self._entry.read()):
                notify(COMPILING)
                self._compiler = Background(_compile_elsewhere)

    @property
    def pending(self) -> bool:
        """Whether there is compilation left to wait for."""
        if self._ready or self._failure or self._compiler is None:
            return False
        return not (self._compiler.done and self._compiler.result())

    def wait(self, deadline: Deadline, share: float | None = None) -> bool:
        """Wait for the kernels, and load them.

        Parameters
        ----------
        deadline
            When to stop waiting.
        share
            If given, wait only for this part of the time from the start of compilation to the
            deadline, and not at all if that is too short to hope for. So however often a run
            calls, it keeps the rest of its time.

        Returns
        -------
        bool
            Whether the kernels are ready.

        Raises
        ------
        SolverError
            If Numba cannot be imported, or cannot compile them.
        """
        compiler = self._compiler
        if compiler and not (self._ready or self._failure):
            age = math.inf if share is None else share * (compiler.seconds + deadline.remaining)
            age = age if age >= QUICKEST else 0
            if compiler.wait(deadline, age):
                with self._lock, self._noting_failure():
                    self._take_over(
                        compiler.result(), lambda: deadline.passed or compiler.seconds > age
                    )
        if self._failure:
            raise SolverError(self._failure)
        return self._ready

    def _take_over(self, sent: bytes, is_late: Callable[[], bool]) -> None:
        """Load what the other process sent. As a last resort compile here, a kernel at a time."""
        from pyomo_orpd.solvers.conic.hermitian import machine_code

        if not self._load(self._entry.opened(sent)):
            while not self._ready:
                if is_late():
                    return
                self._ready = not machine_code.compile_next()
            with suppress(Exception):  # as in `_load`
                self._entry.write(machine_code.dump())
        if self._entry.read() is None:
            notify(NOT_SAVED)

    def _load(self, code: bytes | None) -> bool:
        from pyomo_orpd.solvers.conic.hermitian import machine_code

        if code is not None:
            with suppress(Exception):  # a later Numba may refuse this, and still compile
                machine_code.load(code)
                self._ready = True
        return self._ready

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            self._failure = (
                f"Numba cannot compile the Hermitian method ({cause}): reinstall Numba, unset "
                "NUMBA_DISABLE_JIT, or use another solver"
            )


shared = cache(Kernels)


def _compile_elsewhere() -> bytes:
    """What the compiling process sends; nothing if it cannot be run."""
    if not sys.executable or getattr(sys, "frozen", False):  # then it is not an interpreter
        return b""
    try:
        # With none of our streams and a session of its own, it holds up no pipeline and no shell.
        return subprocess.run(
            [sys.executable, "-c", _COMPILER, *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            check=False,
        ).stdout
    except OSError:
        return b""
