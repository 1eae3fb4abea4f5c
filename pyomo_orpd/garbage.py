"""Keep Python's collector of garbage from scanning large models again and again.

A model is millions of objects, and each scan of them takes seconds that no clock can cut short.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common.gc_manager import PauseGC

MANY = 200_000  # new objects, which take a twentieth of a second to scan

_is_owed = False


@contextmanager
def paused() -> Iterator[None]:
    """No collection within this block, nor one of what it has made, if that is much."""
    global _is_owed
    with PauseGC():
        try:
            yield
        finally:
            if gc.get_count()[0] > MANY and not gc.get_freeze_count():  # else a program's own
                gc.freeze()  # these two make the objects old, without looking at them
                gc.unfreeze()
                _is_owed = True


def collect_if_owed() -> None:
    """Free what earlier work has left. The collector does not know how much that is."""
    global _is_owed
    if _is_owed and gc.isenabled():
        _is_owed = False
        gc.collect()
