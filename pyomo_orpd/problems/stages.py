"""The stages of a run: which one is under way, and how long each has taken."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext

from pyomo_orpd import garbage

OPEN_ENDED = "gap"  # the one stage that must not go without collecting garbage


class Stages:
    """`seconds` is filled in, by stage. `on_start` is called as each begins."""

    def __init__(
        self, seconds: dict[str, float], on_start: Callable[[], None] = lambda: None
    ) -> None:
        self.seconds, self._on_start = seconds, on_start
        self.name, self._is_timing, self._started = "", False, time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """A stage within another counts as part of that."""
        if self._is_timing:
            yield
            return
        self.name, started, self._is_timing = stage, time.perf_counter(), True
        try:
            self._on_start()
            with nullcontext() if stage == OPEN_ENDED else garbage.paused():
                yield
        finally:
            self._is_timing = False
            self.add({stage: time.perf_counter() - started})

    def add(self, seconds: Mapping[str, float]) -> None:
        for stage, more in seconds.items():
            self.seconds[stage] = self.seconds.get(stage, 0.0) + more
