"""When long work must stop: at a time limit, or on Ctrl-C.

Python raises `KeyboardInterrupt` in whichever Python code runs next. During a solve that is the
callback of a compiled solver, which prints the exception or drops it, and carries on. So Ctrl-C
also ends the deadline, which the solver obeys, and is raised again once the solver has returned.

Work that has nothing to return half done, such as building a model, calls `look_at_clock` instead.
"""

import math
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

Handler = Callable[[int, FrameType | None], object]
Item = TypeVar("Item")

# Seconds for which work that cannot stop half-way may go on after its deadline. On a small grid it
# ends within these, so even a limit of 0 gives a whole result.
GRACE = 0.7
MOST_SIGNALS = 4096  # read at once, a byte each: far more than arrive during one compiled call


class OutOfTime(BaseException):
    """Ends the block of `Deadline.enforced`. Like Ctrl-C, it is no error for others to catch."""


_enforced: "ContextVar[Deadline | None]" = ContextVar("enforced", default=None)


def look_at_clock() -> None:
    """Give up the work in hand, if a deadline is being enforced and is overdue."""
    if (deadline := _enforced.get()) is not None and deadline.is_overdue:
        raise OutOfTime


def in_time(items: Iterable[Item]) -> Iterator[Item]:
    """The items of a long loop, with a look at the clock now and then."""
    for count, item in enumerate(items):
        if not count % 256:  # each takes microseconds at least, and milliseconds at most
            look_at_clock()
        yield item


class Deadline:
    """Solvers ask `passed` between iterations, and return what they have."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._whole: Deadline | None = None
        self._interrupted = False
        self._noticed = math.inf  # when an interrupt was first seen to have come
        self._is_needless: Callable[[], bool] = lambda: False

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._whole is not None and self._whole.interrupted)

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.remaining == 0 or self._is_needless()

    @property
    def is_overdue(self) -> bool:
        """Whether the grace after the time limit, or after Ctrl-C, has passed too."""
        now = time.monotonic()
        if self.interrupted:
            self._noticed = min(self._noticed, now)
        return now > min(self._end, self._noticed) + GRACE

    def reason(self, was_cut_short: bool = False) -> str | None:
        """Return what a result says of why its work was stopped, if it was."""
        if not (self.passed or was_cut_short):
            return None
        return "interrupt" if self.interrupted else "time limit"

    def interrupt(self) -> None:
        self._interrupted = True

    def keep(self, seconds: float) -> None:
        """End this much sooner, to leave time for what must follow."""
        self._end -= seconds

    def unless(self, is_needless: Callable[[], bool]) -> "Deadline":
        """A deadline that also passes once the work is seen to be of no use."""
        part = self.share(1.0)
        part._is_needless = is_needless
        return part

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Leave this block at the first `look_at_clock` after the deadline is overdue."""
        token = _enforced.set(self)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            _enforced.reset(token)

    def share(self, fraction: float) -> "Deadline":
        """A deadline for one stage, which leaves the rest of the time to later ones."""
        part = Deadline(fraction * self.remaining)
        part._whole = self
        return part

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """Let a first Ctrl-C end the time. A second one raises `KeyboardInterrupt`."""
        if _python_handler() is not signal.default_int_handler:
            yield
            return

        def stop(number: int, frame: FrameType | None) -> None:
            again = self._interrupted or count_presses() > 1
            self._interrupted = True
            if again:
                raise KeyboardInterrupt

        with _counting_presses() as count_presses, _handling(stop), self.raising_interrupts():
            yield

    @contextmanager
    def raising_interrupts(self, *, defer: bool = False) -> Iterator[None]:
        """What the present handler of Ctrl-C raises ends the time, and always leaves this block.

        With `defer`, the first exception waits for the end of the block. That is for a call of a
        compiled solver that watches this deadline, and so returns at its next iteration.
        """
        handler = _python_handler()
        if handler is None:
            yield
            return
        raised: list[BaseException] = []

        def remember(number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                self._interrupted = True
                raised.append(error)
                if not defer or len(raised) > 1:
                    raise

        try:
            with _handling(remember):
                yield
        except Exception:
            if not raised:  # otherwise it is what a library made of the interrupt
                raise
        if raised:
            raise raised[0]


def _python_handler() -> Handler | None:
    """The function that Ctrl-C calls, if there is one and this thread may replace it."""
    handler = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    return handler if is_main and callable(handler) else None


@contextmanager
def _handling(handler: Handler) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    try:
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is handler:  # else the program has put in another
            signal.signal(signal.SIGINT, previous)


@contextmanager
def _counting_presses() -> Iterator[Callable[[], int]]:
    """Gives a function that counts the presses of Ctrl-C since it was last called.

    Python calls a handler only once for all the signals that came during one compiled call, such
    as a long factorisation. But it writes the number of each to its wake-up socket.
    """
    reader, writer = socket.socketpair()

    def count() -> int:
        with suppress(BlockingIOError):
            return reader.recv(MOST_SIGNALS).count(signal.SIGINT)
        return 0

    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            if previous != -1:  # an event loop needs its own, so nothing is counted
                signal.set_wakeup_fd(previous)
            yield count
        finally:
            signal.set_wakeup_fd(previous)
