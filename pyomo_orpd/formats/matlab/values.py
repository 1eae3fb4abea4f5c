"""The values that a case file can make, and the budget that keeps them few."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.reading.limits import MAX_LOOP_TOKENS, MAX_NUMBERS, MAX_WORK

RealMatrix = np.ndarray  # always two-dimensional, of floats or booleans

FIELD_COST = 8  # a field of a struct takes the room of about this many numbers


@dataclass(frozen=True, eq=False)
class Cell:
    items: np.ndarray  # two-dimensional, of objects


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of unequal length. MATLAB refuses them, but programs that write cases make them."""

    rows: list[list[float]]


@dataclass(frozen=True, eq=False)
class Mixed:
    """Numbers and text in square brackets. That is a fault only in a table that is needed."""

    text: str  # the first, for a message

    def fault(self) -> str:
        return f"has text, {reprlib.repr(self.text)}, among its numbers"


Struct = dict[str, Any]
Value = RealMatrix | str | Cell | Ragged | Mixed | Struct


class Budget:
    """Is asked before each allocation, so a short file cannot take much memory or time."""

    def __init__(self) -> None:
        self._left = MAX_WORK
        self._loop_tokens_left = MAX_LOOP_TOKENS

    def allow_loop(self, passes: int, tokens: int) -> None:
        self._loop_tokens_left -= passes * tokens
        if self._loop_tokens_left < 0:
            raise CaseError(
                f"the loops go through more than the limit of {MAX_LOOP_TOKENS:,} tokens"
            )

    def allow(self, *shape: int) -> None:
        size = math.prod(max(int(length), 1) for length in shape)
        if size > MAX_NUMBERS:
            raise CaseError(f"this makes a matrix over the limit of {MAX_NUMBERS:,} numbers")
        self._left -= size
        if self._left < 0:
            raise CaseError(f"the statements make more than the limit of {MAX_WORK:,} numbers")


def scalar(number: float | bool) -> RealMatrix:
    return np.array(number, dtype=bool if isinstance(number, bool) else float, ndmin=2)


def empty() -> RealMatrix:
    return np.empty((0, 0))


def cell_column(values: Sequence[Value]) -> Cell:
    return Cell(np.fromiter(values, dtype=object, count=len(values)).reshape(-1, 1))


def numeric(value: Value) -> RealMatrix:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Ragged):
        widths = [len(row) for row in value.rows]
        odd = next(k for k, width in enumerate(widths) if width != widths[0])
        raise CaseError(
            f"row {odd + 1} of the matrix has {widths[odd]} columns, and row 1 has {widths[0]}"
        )
    if isinstance(value, Mixed):
        raise CaseError(f"the matrix {value.fault()}")
    kind = {str: "text", Cell: "a cell array"}.get(type(value), "a struct")
    raise CaseError(f"numbers are needed here, not {kind}")


def floats(value: Value) -> RealMatrix:
    return numeric(value).astype(float, copy=False)


def logical(value: Value) -> RealMatrix:
    matrix = numeric(value)
    if np.isnan(matrix).any():
        raise CaseError("NaN is neither true nor false")
    return matrix.astype(bool)


def one_number(value: Value) -> float:
    matrix = floats(value)
    if matrix.size != 1:
        raise CaseError(f"one number is needed here, not {describe(matrix)}")
    return float(matrix.item())


def shape_of(value: Value) -> tuple[int, ...]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    if isinstance(value, dict):
        return (1, 1)
    return (value.items if isinstance(value, Cell) else numeric(value)).shape


def describe(matrix: np.ndarray) -> str:
    return f"a {matrix.shape[0]} by {matrix.shape[1]} matrix"
