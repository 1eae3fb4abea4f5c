"""Work side by side. Threads will do, as the conic solvers' kernels release Python's lock."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_NAME = "orpd-core"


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
    # Each solve sets this limit and restores it, which only works out if it is set already.
    with (
        thread_pools().limit(limits=1, user_api="blas"),
        ThreadPoolExecutor(threads, _NAME) as pool,
    ):
        return list(pool.map(function, tasks))


thread_pools = cache(ThreadpoolController)  # finding the libraries takes milliseconds
