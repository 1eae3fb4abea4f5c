"""MATLAB's operators, and its brackets that join values."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.scanner import PlainRows
from pyomo_orpd.formats.matlab.values import (
    Budget,
    Cell,
    Mixed,
    Ragged,
    RealMatrix,
    Value,
    cell_column,
    describe,
    empty,
    floats,
    logical,
    numeric,
    one_number,
)

Binary = Callable[[RealMatrix, RealMatrix], RealMatrix]

_LIST_COST = 4  # a number takes this many times more room in a list than in a matrix
_RANGE_SLACK = 1e-15  # relative, a few roundings: so that 0:0.1:0.3 reaches 0.3
_MOST_RANGE_STEPS = 1e18  # far beyond any budget, and keeps the slack from overflowing


def _real_power(base: RealMatrix, exponent: RealMatrix) -> RealMatrix:
    if ((base < 0) & (np.floor(exponent) < exponent)).any():
        raise CaseError("this power is not a real number")
    return base**exponent


_UNARY: dict[str, Callable[[Value], RealMatrix]] = {
    "+": lambda value: floats(value).copy(),
    "-": lambda value: -floats(value),
    **dict.fromkeys(("~", "!"), lambda value: ~logical(value)),
}
_BINARY: dict[str, Binary] = {
    "+": np.add,
    "-": np.subtract,
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), _real_power),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    **dict.fromkeys(("~=", "!="), np.not_equal),
    "&": lambda left, right: logical(left) & logical(right),
    "|": lambda left, right: logical(left) | logical(right),
}


def apply(symbol: str, operands: Sequence[Value], budget: Budget) -> Value:
    if symbol == ":":
        return _range([one_number(operand) for operand in operands], budget)
    if len(operands) == 2:
        return _binary(symbol, floats(operands[0]), floats(operands[1]), budget)
    (operand,) = operands
    if symbol in _UNARY:
        budget.allow(numeric(operand).size)
        return _UNARY[symbol](operand)
    return Cell(operand.items.T) if isinstance(operand, Cell) else numeric(operand).T


def elementwise(
    function: Binary, left: RealMatrix, right: RealMatrix, budget: Budget
) -> RealMatrix:
    try:
        budget.allow(*np.broadcast_shapes(left.shape, right.shape))
    except ValueError:
        raise CaseError(f"{describe(left)} does not match {describe(right)}") from None
    return function(left, right)


def _binary(symbol: str, left: RealMatrix, right: RealMatrix, budget: Budget) -> RealMatrix:
    if symbol == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise CaseError(f"{describe(left)} cannot multiply {describe(right)}; is .* meant?")
        budget.allow(*left.shape, right.shape[1])
        return left @ right
    if (symbol in ("/", "^") and right.size != 1) or (symbol == "^" and left.size != 1):
        raise CaseError(f"{symbol} of matrices is not supported; is .{symbol} meant?")
    return elementwise(_BINARY[symbol], left, right, budget)


def _range(numbers: list[float], budget: Budget) -> RealMatrix:
    start, stop = numbers[0], numbers[-1]
    step = numbers[1] if len(numbers) == 3 else 1.0
    steps = (stop - start) / step if step else -1.0
    if not all(map(math.isfinite, (*numbers, steps))):
        raise CaseError("a range must be finite")
    count = max(math.floor(min(steps, _MOST_RANGE_STEPS) * (1 + _RANGE_SLACK)) + 1, 0)
    budget.allow(count)
    values = start + step * np.arange(count, dtype=float)
    return values.clip(min(start, stop), max(start, stop)).reshape(1, count)


def plain_rows(rows: PlainRows, budget: Budget) -> RealMatrix | Ragged:
    numbers, widths = np.array(rows.numbers), rows.widths
    if len(set(widths)) == 1:
        return numbers.reshape(len(widths), -1)
    budget.allow(_LIST_COST, len(numbers) + len(widths))
    return Ragged([row.tolist() for row in np.split(numbers, np.cumsum(widths[:-1]))])


def join(parts: Sequence[Value], axis: int, budget: Budget) -> Value:
    """Values above each other (axis 0) or side by side (axis 1). Empty ones are left out."""
    if len(parts) == 1:
        return parts[0]
    parts = [part for part in parts if not (isinstance(part, np.ndarray) and part.size == 0)]
    texts = [part for part in parts if isinstance(part, str)]
    if texts and len(texts) == len(parts):
        budget.allow(sum(map(len, texts)))
        return "".join(texts) if axis else cell_column([text.rstrip() for text in texts])
    has_cells = any(isinstance(part, Cell) for part in parts)
    if mixed := [part for part in parts if isinstance(part, Mixed)]:
        return mixed[0]
    if texts and not has_cells:
        return Mixed(texts[0])
    if has_cells:
        cells = [part if isinstance(part, Cell) else cell_column([part]) for part in parts]
        filled = [cell.items for cell in cells if cell.items.size]
        return Cell(_concatenate(filled, axis, budget)) if filled else cells[0]
    if axis == 0 and _widths_differ(parts):
        return Ragged([row for part in parts for row in _rows(part, budget)])
    return _concatenate([numeric(part) for part in parts], axis, budget) if parts else empty()


def _concatenate(blocks: list[np.ndarray], axis: int, budget: Budget) -> np.ndarray:
    for block in blocks:
        if block.shape[1 - axis] != blocks[0].shape[1 - axis]:
            raise CaseError(f"{describe(blocks[0])} cannot be joined to {describe(block)}")
    budget.allow(sum(block.size for block in blocks))
    return np.concatenate(blocks, axis=axis)


def _widths_differ(parts: Sequence[Value]) -> bool:
    if any(isinstance(part, Ragged) for part in parts):
        return True
    return len({numeric(part).shape[1] for part in parts}) > 1


def _rows(part: Value, budget: Budget) -> list[list[float]]:
    if isinstance(part, Ragged):
        budget.allow(sum(map(len, part.rows)))
        return part.rows
    matrix = floats(part)
    budget.allow(_LIST_COST, matrix.size + len(matrix))
    return matrix.tolist()
