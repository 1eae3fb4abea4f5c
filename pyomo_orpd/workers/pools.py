"""Where tasks are done, and how many may be handed out at a time."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, Protocol, TypeAlias

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.solvers.conic import mosek_licence
from pyomo_orpd.solvers.conic.notices import notify
from pyomo_orpd.workers.processes import Processes

_AHEAD = 2  # tasks per remote worker, so that none waits for the network


class DaskClient(Protocol):
    """What is used of a `distributed.Client`, which need not be installed."""

    def get_executor(self, *, pure: bool) -> Executor: ...
    def nthreads(self) -> Mapping[str, int]: ...


ExecutorSource: TypeAlias = str | DaskClient | Executor | None  # text is a scheduler's address


class Pool(NamedTuple):
    executor: Executor | None  # None if this process does the tasks
    window: Callable[[], int]  # how many tasks may be out at once, which grows with a cluster


@dataclass(frozen=True)
class Workers:
    """Where the user wants tasks done: the arguments `workers` and `executor` of a job."""

    count: int | None = None
    executor: Any = None

    def __post_init__(self) -> None:
        count, executor = self.count, self.executor
        if count is not None and not (isinstance(count, Integral) and int(count) >= 0):
            raise ORPDError(f"workers must be a whole number, 0 or more, not {count!r}")
        if not (executor is None or isinstance(executor, str) or hasattr(executor, "submit")):
            raise ORPDError(
                "the executor must be the address of a Dask scheduler, a Dask client or a "
                f"concurrent.futures executor, not {executor!r}"
            )

    @contextmanager
    def open(self, is_small_job: bool = False) -> Iterator[Pool]:
        """Open the pool. A small job stays in this process, unless the user has said otherwise.

        What is started here is stopped here. The user's own executor is left running.
        """
        count, executor = self.count, self.executor
        if executor is None and (count == 0 or (count is None and is_small_job)):
            yield this_process()
            return
        mosek_licence.give_back()  # the workers need the tokens now
        if isinstance(executor, str):
            with _connect(executor) as client:
                yield _dask_pool(client, count)
        elif hasattr(executor, "get_executor"):
            yield _dask_pool(executor, count)
        elif executor is not None:
            size = count or getattr(executor, "_max_workers", None) or _processors()
            yield Pool(executor, lambda: _AHEAD * size)
        else:
            size = count or _processors()
            with Processes(size) as processes:
                yield Pool(processes, lambda: size)


def this_process() -> Pool:
    return Pool(None, lambda: 1)


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ORPDError('a scheduler needs Dask: pip install ".[dask]"') from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ORPDError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None


def _dask_pool(client: DaskClient, workers: int | None) -> Pool:
    def window() -> int:
        present = len(client.nthreads())
        if not present:
            notify("the Dask cluster has no workers; the work waits until one joins")
        return _AHEAD * (workers or present or 1)

    return Pool(client.get_executor(pure=False), window)
