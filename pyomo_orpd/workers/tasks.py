"""Many calls of one function, on a pool, within a deadline."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from itertools import takewhile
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
    if_lost: Callable[[BaseException], Answer] | None = None,
) -> Iterator[tuple[Task, Answer]]:
    """Yield the tasks with their answers, as they end. A task is made only when a worker is free.

    Tasks that the deadline cuts short are missing. A task whose worker dies gets a second try at
    the end, alone, because another task may have been at fault. If it is lost again, `if_lost`
    makes its answer from the error. By default that is an `ORPDError`.
    """
    if pool.executor is None:
        for task in takewhile(lambda _: not deadline.passed, tasks):
            yield from ((task, answer) for answer in _in_time(function, task, deadline))
        return
    batch = _Batch(pool, function, deadline)
    try:
        yield from batch.run(tasks)
        for task, _ in batch.take_lost():
            yield from batch.run([task])
            for _, error in batch.take_lost():
                if if_lost is None:
                    raise ORPDError(f"a task was tried twice, and {error}") from error
                yield task, if_lost(error)
    except ORPDError:  # what has been answered is kept, even if the executor breaks
        yield from batch.collect([each for each in batch.running if _has_answer(each)])
        raise
    finally:
        batch.cancel()


def ask(request: Callable[..., Answer], *arguments: Any) -> Answer:
    """Call an executor. A broken or closed one may raise anything, so that is reworded."""
    try:
        return request(*arguments)
    except Exception as error:
        raise ORPDError(f"the executor takes no more work: {error}") from error


class _Batch:
    """The tasks that are out on an executor, and the tasks whose workers were lost."""

    def __init__(self, pool: Pool, function: Callable[..., Any], deadline: Deadline) -> None:
        self._pool, self._function, self._deadline = pool, function, deadline
        self.running: dict[Future, Any] = {}  # each with its task
        self._lost: list[tuple[Any, BaseException]] = []

    def run(self, tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Hand out tasks as the pool's window allows, and yield each with its answer."""
        assert self._pool.executor is not None
        for task in takewhile(lambda _: not self._deadline.passed, tasks):
            arguments = self._function, task, self._deadline.remaining
            self.running[ask(self._pool.executor.submit, _remotely, *arguments)] = task
            while self.running and len(self.running) >= ask(self._pool.window):
                yield from self.collect(self._wait())
        while self.running:
            yield from self.collect(self._wait())

    def collect(self, done: Iterable[Future]) -> Iterator[tuple[Any, Any]]:
        for future in done:
            task = self.running.pop(future)
            try:
                found = future.result()
            except (Exception, CancelledError) as error:
                self._lost.append((task, error))
                continue
            if isinstance(found, Exception):
                raise found
            yield from ((task, answer) for answer in found)

    def take_lost(self) -> list[tuple[Any, BaseException]]:
        lost, self._lost = self._lost, []
        return lost

    def cancel(self) -> None:
        while self.running:
            self.running.popitem()[0].cancel()

    def _wait(self) -> set[Future]:
        """Wait until some tasks end, or cancel them all once the time is up.

        Workers stop by themselves at a time limit, so they get a moment to answer. They know
        nothing of Ctrl-C, so that cancels at once.
        """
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


def _has_answer(future: Future) -> bool:
    has_ended = future.done() and not future.cancelled() and not future.exception()
    return has_ended and not isinstance(future.result(), Exception)


def _in_time(
    function: Callable[[Task, Deadline], Answer], task: Task, deadline: Deadline
) -> list[Answer]:
    """Return a list of the task's answer, which is empty if the deadline cut the task short."""
    with deadline.enforced():
        return [function(task, deadline)]
    return []


def _remotely(function: Callable[..., Any], task: Any, seconds: float) -> list[Any] | Exception:
    """Do a task on a worker. Its error is returned, so a raised one means a lost worker."""
    with undisturbed(), one_thread():
        try:
            return _in_time(function, task, Deadline(seconds if seconds < math.inf else None))
        except Exception as error:
            return error
