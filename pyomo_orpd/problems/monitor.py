"""Times the stages of a job, and tells the user's callback how far the job has come."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

from pyomo_orpd import garbage

OPEN_ENDED = "gap"  # the one stage that must not go without collecting garbage


class Progress(NamedTuple):
    stage: str
    objective: float | None
    bound: float | None
    seconds: float


class Monitor:
    """`seconds` has the time of each stage so far."""

    def __init__(self, callback: Callable[[Progress], None] | None = None) -> None:
        self.seconds: dict[str, float] = {}
        self._callback, self._started = callback, time.perf_counter()
        self._stage, self._is_timing = "", False
        self._value, self._bound, self._sign = math.inf, -math.inf, 1

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Time a stage. A stage within another counts as part of the other."""
        if self._is_timing:
            yield
            return
        self._stage, started, self._is_timing = stage, time.perf_counter(), True
        try:
            self.report()
            with nullcontext() if stage == OPEN_ENDED else garbage.paused():
                yield
        finally:
            self._is_timing = False
            self.add({stage: time.perf_counter() - started})

    def add(self, seconds: Mapping[str, float]) -> None:
        for stage, more in seconds.items():
            self.seconds[stage] = self.seconds.get(stage, 0.0) + more

    def start_model(self, sign: int) -> None:
        """Forget the figures of any earlier model. `sign` is −1 if this model is maximised."""
        self._value, self._bound, self._sign = math.inf, -math.inf, sign

    def report(self, value: float | None = None, bound: float | None = None) -> None:
        """Call back, with any new figures. They are those of the problem as a minimisation."""
        self._value = self._value if value is None else value
        self._bound = self._bound if bound is None else bound
        if self._callback is not None:
            objective = finite(self._sign * self._value)
            lowest = finite(self._sign * min(self._bound, self._value))
            self._callback(Progress(self._stage, objective, lowest, self.elapsed))

    def go_quiet(self) -> None:
        """Start again without the callback, as the copy in a forked process must."""
        self.seconds, self._callback, self._is_timing = {}, None, False


def finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None  # adding 0 turns −0 into 0
