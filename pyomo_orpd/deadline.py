"""When long work must stop: at a time limit, or on Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Deadline:
    """Solvers ask `passed` between iterations, and return what they have."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._whole: Deadline | None = None
        self._interrupted = False

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._whole is not None and self._whole.interrupted)

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.remaining == 0

    def share(self, fraction: float) -> "Deadline":
        """A deadline for one stage, which leaves the rest of the time to later ones."""
        part = Deadline(fraction * self.remaining)
        part._whole = self
        return part

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """Let a first Ctrl-C end the time. A second one interrupts as usual."""
        previous = signal.getsignal(signal.SIGINT)
        ours = previous is signal.default_int_handler
        if not ours or threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(number: int, frame: FrameType | None) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, previous)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
