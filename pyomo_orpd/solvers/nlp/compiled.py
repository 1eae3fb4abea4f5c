"""Compile a program's functions once, for all programs that differ only in their bounds.

Loads, fixed injections and limits are the bounds of rows and of variables. So the periods of a
schedule and the scenarios of a study share their derivatives, and their set-up of IPOPT. What is
shared depends on the expressions alone, so a result cannot depend on what was solved before.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import casadi
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.table import Table

T = TypeVar("T")

MOST_KEPT = 4  # a job goes to and fro between a few programs, such as with and without soft limits
MOST_VARIABLES = 10_000  # of a program that is kept after its solve: some tens of megabytes

_of_thread = threading.local()  # CasADi's buffers and IPOPT serve one thread at a time


class Compiled:
    """A program's expressions, its symbol `x`, and all that has been built from those."""

    def __init__(self, table: Table, size: int) -> None:
        self.table, self.x = table, casadi.MX.sym("x", size)
        self._built: dict[Hashable, Any] = {}

    def once(self, name: Hashable, build: Callable[[], T]) -> T:
        if name not in self._built:
            self._built[name] = build()
        return self._built[name]  # type: ignore[no-any-return]


def compiled_for(table: Table, x_units: Vector, g_units: Vector) -> Compiled:
    """Return what this thread has compiled for the same expressions and units, or a new start."""
    if len(x_units) > MOST_VARIABLES:
        return Compiled(table, len(x_units))
    kept: OrderedDict[Hashable, Compiled] = vars(_of_thread).setdefault("kept", OrderedDict())
    key = (*_contents(table), x_units.tobytes(), g_units.tobytes())
    kept[key] = compiled = kept.pop(key, None) or Compiled(table, len(x_units))
    if len(kept) > MOST_KEPT:
        kept.popitem(last=False)
    return compiled


def _contents(table: Table) -> Iterator[Hashable]:
    yield table.depths.tobytes()
    for shape, columns, constants in table.families:
        yield shape, columns.tobytes(), constants.tobytes()
    for constants, *matrices in table.expressions, table.variables:
        yield constants.tobytes()
        for matrix in map(sparse.csr_array, matrices):
            yield (
                matrix.shape,
                matrix.indptr.tobytes(),
                matrix.indices.tobytes(),
                matrix.data.tobytes(),
            )
