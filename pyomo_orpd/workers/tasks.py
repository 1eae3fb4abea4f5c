"""Many calls of one function, on a pool, within a deadline."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, TypeVar

from pyomo_orpd.deadline import GRACE, Deadline
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.workers.isolation import one_thread, undisturbed
from pyomo_orpd.workers.pools import Pool

Task = TypeVar("Task")
Answer = TypeVar("Answer")

GLANCE = 0.1  # seconds between looks at the clock, while all workers are busy
PATIENCE = 10  # seconds without an answer before the pool is asked again: no load on a scheduler


def answers(
    pool: Pool,
    function: Callable[[Task, Deadline], Answer],
    tasks: Iterable[Task],
    deadline: Deadline,
) -> Iterator[tuple[Task, Answer]]:
    """In the order in which they end. A task is made only when a worker is free for it.

    Those that the deadline cuts short are missing. One whose worker dies gets a second try.
    """
    if pool.is_this_process:
        for task in tasks:
            if deadline.passed:
                return
            yield from ((task, answer) for answer in _in_time(function, task, deadline))
        return
    batch = _Batch(pool, function, deadline)
    try:
        for task in tasks:
            if deadline.passed:
                break
            batch.submit(task)
            while len(batch.running) >= ask(pool.window):
                yield from batch.collect()
        while batch.running:
            yield from batch.collect()
    finally:
        batch.cancel()


def ask(request: Callable[..., Answer], *arguments: Any) -> Answer:
    """Executors raise whatever they like once they are broken or closed."""
    try:
        return request(*arguments)
    except Exception as error:
        raise ORPDError(f"the executor takes no more work: {error}") from error


class _Batch:
    def __init__(self, pool: Pool, function: Callable[..., Any], deadline: Deadline) -> None:
        self._pool, self._function, self._deadline = pool, function, deadline
        self.running: dict[Future, tuple[Any, bool]] = {}  # and whether it is the last try

    def submit(self, task: Any, is_last_try: bool = False) -> None:
        arguments = self._function, task, self._deadline.remaining
        self.running[ask(self._pool.executor.submit, _remotely, *arguments)] = task, is_last_try

    def collect(self) -> Iterator[tuple[Any, Any]]:
        for future in self._wait():
            task, is_last_try = self.running.pop(future)
            try:
                found = future.result()
            except (Exception, CancelledError) as error:
                if is_last_try:
                    raise ORPDError(f"a task was tried twice, and {error}") from error
                self.submit(task, is_last_try=True)
                continue
            if isinstance(found, Exception):
                raise found
            yield from ((task, answer) for answer in found)

    def cancel(self) -> None:
        while self.running:
            self.running.popitem()[0].cancel()

    def _wait(self) -> set[Future]:
        """Workers stop by themselves when time is up, but know nothing of Ctrl-C."""
        again, last_call = Deadline(PATIENCE), None
        while not (done := wait(self.running, GLANCE, FIRST_COMPLETED).done):
            if self._deadline.passed:
                last_call = last_call or Deadline(GRACE)
                if last_call.passed or self._deadline.interrupted:
                    self.cancel()
                    break
            if again.passed:
                ask(self._pool.window)  # a cluster that has lost all its workers then says so
                again = Deadline(PATIENCE)
        return done


def _in_time(
    function: Callable[[Task, Deadline], Answer], task: Task, deadline: Deadline
) -> list[Answer]:
    with deadline.enforced():
        return [function(task, deadline)]
    return []


def _remotely(function: Callable[..., Any], task: Any, seconds: float) -> list[Any] | Exception:
    """A fault of the task's is sent back, so an exception means that the worker was lost."""
    with undisturbed(), one_thread():
        try:
            return _in_time(function, task, Deadline(seconds if seconds < math.inf else None))
        except Exception as error:
            return error
