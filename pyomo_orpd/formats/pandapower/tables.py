"""Checked access to the rows of pandapower's tables."""

import math
from collections.abc import Iterator
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import label

_SLIGHT = 1e-4  # MW or MVAr: what the recheck lets a dispatch pass a limit by


class TableRow:
    """An element. A cell that is NaN, None or in no column is empty."""

    def __init__(self, table: str, index: Any, cells: dict[str, Any]) -> None:
        self.table, self.index, self.name = table, index, f"{table} {label(index)}"
        self.cells = cells

    def has(self, column: str) -> bool:
        return self.cells.get(column) is not None

    def number(self, column: str, default: float | None = None) -> float:
        """Finite, and required unless there is a default."""
        value = self.cells.get(column)
        if value is None and default is not None:
            return default
        if not isinstance(value, Real) or not math.isfinite(value):
            found = "empty" if value is None else repr(value)
            raise self.error(f"{column} is {found}; give it a finite number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.error(f"{column} must be positive, not {value:g}")
        return value

    def limit(self, column: str) -> float | None:
        is_absent = self.cells.get(column) in (None, math.inf, -math.inf)
        return None if is_absent else self.number(column)

    def allows(self, column: str, value: float) -> bool:
        """Tell whether a value is within the limits that this row gives a column."""
        low, high = self.limit(f"min_{column}"), self.limit(f"max_{column}")
        return (low is None or value >= low - _SLIGHT) and (high is None or value <= high + _SLIGHT)

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.cells.get(column)
        if value is not None and not (isinstance(value, Real | np.bool_) and value in (0, 1)):
            raise self.error(f"{column} must be True or False, not {value!r}")
        return default if value is None else bool(value)

    def text(self, column: str) -> str:
        return str(self.cells[column]) if self.has(column) else ""

    @property
    def is_on(self) -> bool:
        return self.flag("in_service", True)

    def with_cells(self, cells: dict[str, Any]) -> "TableRow":
        return TableRow(self.table, self.index, self.cells | cells)

    def error(self, message: str) -> CaseError:
        return CaseError(f"{self.name}: {message}")


def rows(net: Any, table: str) -> Iterator[TableRow]:
    import pandas as pd

    frame = net.get(table)
    if frame is None:
        return
    if not isinstance(frame, pd.DataFrame):
        raise CaseError(f"{table} must be a table, not {type(frame).__name__}")
    if not len(frame):  # most tables are empty, and pandas is slow to find that out
        return
    if frame.index.has_duplicates:
        twin = frame.index[frame.index.duplicated()][0]
        raise CaseError(f"{table} {twin} is repeated; give each row its own index")
    columns, is_filled = list(frame.columns), frame.notna().to_numpy()
    cells = frame.astype(object).to_numpy().tolist()
    for index, values, filled in zip(frame.index.tolist(), cells, is_filled.tolist(), strict=True):
        yield TableRow(table, index, dict(compress(zip(columns, values, strict=True), filled)))
