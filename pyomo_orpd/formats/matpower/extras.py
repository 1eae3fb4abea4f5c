"""The fields of a MATPOWER case beyond its tables, kept in a form that JSON can hold.

A matrix is a list of rows, a struct a dictionary, and a cell array `{"cell array": rows}`.
None stands for a value of any other type.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import CELL_ARRAY
from pyomo_orpd.formats.matlab.values import Cell, Ragged
from pyomo_orpd.formats.matpower.columns import LABELS
from pyomo_orpd.formats.reading.limits import MAX_EXTRA_NESTING, MAX_EXTRA_VALUES

TABLES = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
# What MATPOWER's and PYPOWER's solvers leave on a case, and a new solution makes stale.
_SOLVER_OUTPUT = (
    *("order", "et", "success", "iterations", "f", "x", "om", "mu", "raw"),
    *("var", "lin", "nle", "nli", "nln", "qdc", "nlc", "cost"),
)
# Memory is counted in numbers, of eight bytes.
_OBJECT_COST = 4  # what any Python object takes, however little it holds
_CHARACTERS_PER_NUMBER = 8


def keep_other_fields(
    fields: Mapping[str, Any], elements: dict[str, Any], system: dict[str, Any]
) -> None:
    """Put labels on their elements, and any other field under `system["matpower_fields"]`."""
    keeper = _Keeper()
    for field, value in fields.items():
        if field in TABLES or field in _SOLVER_OUTPUT:
            continue
        if field not in LABELS or not _label_elements(elements, field, value):
            system.setdefault("matpower_fields", {})[str(field)] = keeper.plain(value, depth=0)


def _label_elements(elements: dict[str, Any], field: str, value: Any) -> bool:
    kind, attribute = LABELS[field]
    if isinstance(value, Cell):
        value = value.items
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    fits = isinstance(value, list | tuple) and len(value) == len(elements[kind])
    if not fits or not all(isinstance(text, str) for text in value):
        return False
    for element, text in zip(elements[kind].values(), value, strict=True):
        element[attribute] = text
    return True


class _Keeper:
    """Counts what it converts, since a short file can name one large value many times over."""

    def __init__(self) -> None:
        self._room = MAX_EXTRA_VALUES

    def plain(self, value: Any, depth: int) -> Any:
        self._spend(_OBJECT_COST, depth)
        if isinstance(value, str):
            self._spend(len(value) // _CHARACTERS_PER_NUMBER, depth)
            return value
        if isinstance(value, Mapping):
            return {str(key): self.plain(item, depth + 1) for key, item in value.items()}
        if isinstance(value, Cell):
            self._spend(len(value.items), depth)
            return {CELL_ARRAY: [[self.plain(v, depth + 1) for v in row] for row in value.items]}
        if isinstance(value, Ragged):
            self._spend(sum(map(len, value.rows)), depth)
            return value.rows
        return self._numbers(value, depth)

    def _numbers(self, value: Any, depth: int) -> Any:
        try:
            matrix = np.atleast_2d(value)
        except ValueError:
            matrix = np.empty(0, dtype=object)
        if matrix.dtype.kind not in "biuf" or matrix.ndim > 2:
            return None  # a sparse matrix or an object is not kept, but still earns a warning
        if matrix.size == 0:
            return []
        self._spend(matrix.size + len(matrix), depth)
        return float(matrix.item()) if matrix.size == 1 else matrix.astype(float).tolist()

    def _spend(self, amount: int, depth: int) -> None:
        self._room -= amount
        if depth > MAX_EXTRA_NESTING:
            raise CaseError(f"a field is nested more than {MAX_EXTRA_NESTING} deep, the limit")
        if self._room < 0:
            raise CaseError(f"the extra fields are over the limit of {MAX_EXTRA_VALUES:,} values")
