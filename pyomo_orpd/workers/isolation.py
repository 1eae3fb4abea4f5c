"""A task has a core to itself, and shares neither its threads nor its warnings with another."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LIBRARIES = "OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"  # MOSEK gets the first, Clarabel the last
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}
_turn = threading.Lock()


@contextmanager
def undisturbed() -> Iterator[list[str]]:
    """Collect warnings, with other threads kept out: neither they nor Pyomo are thread-safe."""
    messages: list[str] = []
    with _turn, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield messages
    messages += dict.fromkeys(str(each.message) for each in caught)


@contextmanager
def one_thread() -> Iterator[None]:
    """threadpoolctl limits the libraries that are loaded, and the environment those to come."""
    from threadpoolctl import threadpool_limits

    # Numba refuses a change of its variable once its threads have started.
    names = ONE_THREAD.keys() - {"NUMBA_NUM_THREADS"}
    before = {name: os.environ[name] for name in names if name in os.environ}
    os.environ.update(dict.fromkeys(names, "1"))
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name in names:
            del os.environ[name]
        os.environ.update(before)
