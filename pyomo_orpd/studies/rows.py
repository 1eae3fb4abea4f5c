"""Solve one scenario, wherever that happens, and boil its result down to a small row."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from egret.data.model_data import ModelData

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.problems.operating_point import solve
from pyomo_orpd.results.result import Result

ScenarioRow: TypeAlias = dict[str, Any]

_LIBRARIES = "OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"  # MOSEK gets the first, Clarabel the last
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}
FIGURES = "objective", "lower_bound", "gap_percent", "losses_mw", "saving", "max_violation"
_FINDINGS_KEPT = 3  # of a diagnosis: a reason must fit in the cell of a table
_turn = threading.Lock()


def solve_scenario(data: ModelData, options: dict[str, Any]) -> ScenarioRow:
    """A fault of the scenario's is in the row, so an exception means that the worker was lost."""
    with undisturbed() as warned, _one_thread():
        try:
            row = _row(solve(data, **options))
        except Exception as error:
            row = failure(error)
    if row["stopped"] == "interrupt":
        raise KeyboardInterrupt  # the best so far must not pass for a finished scenario
    return row | {"warnings": warned}


def failure(error: BaseException) -> ScenarioRow:
    cause = str(error) if isinstance(error, ORPDError) else f"{type(error).__name__}: {error}"
    return _row(Result(status="failed", message=cause))


@contextmanager
def undisturbed() -> Iterator[list[str]]:
    """Collect warnings, with other threads kept out: neither they nor Pyomo are thread-safe."""
    messages: list[str] = []
    with _turn, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield messages
    messages += dict.fromkeys(str(each.message) for each in caught)


@contextmanager
def _one_thread() -> Iterator[None]:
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


def _row(result: Result) -> ScenarioRow:
    findings = "; ".join(map(str, result.diagnosis[:_FINDINGS_KEPT]))
    return {
        "status": result.status,
        "reason": f"{result.message} {findings[:1].upper()}{findings[1:]}".strip(),
        **{key: getattr(result, key) for key in (*FIGURES, "certified", "stopped")},
        "moves": len(result.moves) if result._has_dispatch else None,
        "seconds": result.seconds.get("total"),
        "taps": result.taps,
        "shunts": result.shunts,
        "warnings": [],
    }
