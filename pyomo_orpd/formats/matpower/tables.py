"""The numeric tables of a MATPOWER struct or a PYPOWER dictionary, checked for shape."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.values import Mixed, Ragged
from pyomo_orpd.formats.matpower.columns import TableLayout
from pyomo_orpd.formats.reading.limits import MAX_ROWS

TableRows = list[list[float]]
T = TypeVar("T")
_MAX_COLUMNS = 1000  # of a cost table; other tables are cut to the columns that have a meaning


def rows_of(fields: Mapping[str, Any], name: str, most_columns: int = _MAX_COLUMNS) -> TableRows:
    """The rows of a field, which has none if it is absent."""
    value = fields.get(name)
    if value is None:
        return []
    if isinstance(value, Ragged):
        _check_height(name, len(value.rows))
        return value.rows
    matrix = _as_matrix(value, name)
    if matrix.size == 0:
        return []
    _check_height(name, len(matrix))
    return matrix[:, :most_columns].tolist()


def table_of(fields: Mapping[str, Any], name: str, table: TableLayout) -> TableRows:
    """The rows of a field, each long enough to read."""
    rows = rows_of(fields, name, len(table.columns))
    # Among rows of mixed length, an odd one has more likely lost a value than its last columns.
    mixed = isinstance(fields.get(name), Ragged)
    for number, row in enumerate(rows if mixed else rows[:1], start=1):
        if len(row) < table.widths[0]:
            raise CaseError(
                f"{name} row {number} has {len(row)} columns, and needs at least {table.widths[0]}"
            )
    if mixed:
        _check_mixed_widths(rows, name, table)
    return rows


def scalar_of(fields: Mapping[str, Any], name: str) -> float:
    matrix = _as_matrix(fields[name], name)
    if matrix.size != 1:
        raise CaseError(f"{name} must be one number")
    return float(matrix.item())


def by_row(field: str, rows: TableRows, make: Callable[[list[float]], T]) -> dict[str, T]:
    made = {}
    for number, row in enumerate(rows, start=1):
        try:
            made[str(number)] = make(row)
        except CaseError as error:
            raise CaseError(f"{field} row {number}: {error}") from None
    return made


def spelled(number: float) -> str:
    return "NaN" if math.isnan(number) else f"{number:g}"


def _check_mixed_widths(rows: TableRows, name: str, table: TableLayout) -> None:
    commonest = int(np.bincount([len(row) for row in rows]).argmax())
    for number, row in enumerate(rows, start=1):
        if len(row) != commonest and len(row) not in table.widths:
            raise CaseError(
                f"{name} row {number} has {len(row)} columns where others have {commonest}; "
                "a value is missing or left over"
            )
    if commonest not in table.widths:
        number = next(k for k, row in enumerate(rows, start=1) if len(row) == commonest)
        raise CaseError(
            f"{name} row {number} has {commonest} columns, unlike other rows; "
            "a value is missing or left over"
        )


def _as_matrix(value: Any, name: str) -> np.ndarray:
    if isinstance(value, Mixed):
        raise CaseError(f"{name} {value.fault()}")
    try:
        matrix = np.atleast_2d(value)
    except ValueError:
        raise CaseError(f"the rows of {name} differ in length") from None
    if matrix.dtype.kind not in "biuf" or matrix.ndim > 2:
        raise CaseError(f"{name} must be a matrix of real numbers")
    return matrix.astype(float, copy=False)


def _check_height(name: str, height: int) -> None:
    if height > MAX_ROWS:
        raise CaseError(f"{name} has {height:,} rows; the limit is {MAX_ROWS:,}")
