"""A task has a core to itself, and shares neither its threads nor its warnings with another."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from pyomo_orpd.cores import limited_to_one_thread
from pyomo_orpd.messages import collected_warnings

_LIBRARIES = "OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"  # MOSEK gets the first, Clarabel the last
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}
_turn = threading.RLock()


@contextmanager
def undisturbed() -> Iterator[list[str]]:
    """Collect our warnings, once each, in place of giving them.

    The tasks of other threads wait, because `one_thread` changes the whole process's environment.
    """
    with _turn, collected_warnings(pass_on=False) as messages:
        try:
            yield messages
        finally:
            messages[:] = dict.fromkeys(messages)


@contextmanager
def one_thread() -> Iterator[None]:
    """threadpoolctl limits the libraries that are loaded, and the environment those to come."""
    # Numba refuses a change of its variable once its threads have started.
    names = ONE_THREAD.keys() - {"NUMBA_NUM_THREADS"}
    before = {name: os.environ[name] for name in names if name in os.environ}
    os.environ.update(dict.fromkeys(names, "1"))
    try:
        with limited_to_one_thread(ThreadpoolController()):
            yield
    finally:
        for name in names:
            if os.environ.get(name) != "1":  # the program has set its own value meanwhile
                continue
            if name in before:
                os.environ[name] = before[name]
            else:
                del os.environ[name]
