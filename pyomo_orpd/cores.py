"""Work side by side. Threads will do, as the conic solvers' kernels release Python's lock."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_NAME = "orpd-core"
_limit_lock = threading.Lock()


def cores() -> int:
    """Those that this thread may use. `OMP_NUM_THREADS` limits them, as in a study's workers."""
    if threading.current_thread().name.startswith(_NAME):  # the others are at work already
        return 1
    given = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if given.isdecimal() and int(given):
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(function: Callable[[Task], Answer], tasks: Sequence[Task]) -> list[Answer]:
    """In the order of the tasks, and so the same on any number of cores."""
    threads = min(len(tasks), cores())
    if threads <= 1:
        return list(map(function, tasks))
    # The limit is set here too, or the first task to end would lift it for the others.
    with one_blas_thread(), ThreadPoolExecutor(threads, _NAME) as pool:
        return list(pool.map(function, tasks))


def one_blas_thread() -> AbstractContextManager[None]:
    """Keep BLAS to one thread within the block."""
    return limited_to_one_thread(thread_pools().select(user_api="blas"))


@contextmanager
def limited_to_one_thread(pools: ThreadpoolController) -> Iterator[None]:
    """Keep the thread pools of some compiled libraries to one thread within the block.

    A pool that has one thread already is left alone. Another thread may have set that limit, and
    if this block ended last and restored it, the limit would stay for good.
    """
    with _limit_lock:
        unlimited = [pool["filepath"] for pool in pools.info() if pool["num_threads"] != 1]
        limit = pools.select(filepath=unlimited).limit(limits=1)
    with limit:
        yield


thread_pools = cache(ThreadpoolController)  # finding the libraries takes milliseconds
