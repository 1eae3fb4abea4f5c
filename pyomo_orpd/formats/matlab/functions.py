"""The functions that a case file may call. Each only computes a value from its arguments."""

import math
from collections.abc import Callable
from functools import partial
from inspect import signature

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.operators import Binary, elementwise
from pyomo_orpd.formats.matlab.values import (
    FIELD_COST,
    Budget,
    Cell,
    RealMatrix,
    Struct,
    Value,
    empty,
    floats,
    logical,
    numeric,
    one_number,
    scalar,
    shape_of,
)

Function = Callable[..., Value]  # of the budget, then the arguments
SHAPE_ONLY = ("size", "numel", "length", "isempty")  # these neither read nor keep an element


def call(name: str, arguments: list[Value], budget: Budget) -> Value:
    function = FUNCTIONS[name]
    try:
        signature(function).bind(budget, *arguments)
    except TypeError:
        raise CaseError(f"{name} with {len(arguments)} arguments is not supported") from None
    if name not in SHAPE_ONLY:
        budget.allow(sum(math.prod(shape_of(argument)) for argument in arguments))
    return function(budget, *arguments)


def _each(function: Callable[[RealMatrix], RealMatrix], budget: Budget, value: Value) -> RealMatrix:
    return function(floats(value))


def _each_real(
    function: Callable[[RealMatrix], RealMatrix], budget: Budget, value: Value
) -> RealMatrix:
    result = function(floats(value))
    if (np.isnan(result) & ~np.isnan(floats(value))).any():
        raise CaseError("the result is not a real number")
    return result


def _pairs(function: Binary, budget: Budget, left: Value, right: Value) -> RealMatrix:
    return elementwise(function, floats(left), floats(right), budget)


def _round(matrix: RealMatrix) -> RealMatrix:
    """Halves go away from zero, where NumPy's go to the even neighbour."""
    whole = np.trunc(matrix)
    return whole + np.sign(matrix) * (abs(matrix - whole) >= 0.5)


def _dimensions(sizes: tuple[Value, ...]) -> tuple[int, int]:
    if len(sizes) > 2 or sum(floats(size).size for size in sizes) > 2:
        raise CaseError("only matrices of two dimensions are supported")
    lengths = [length for size in sizes for length in floats(size).ravel().tolist()] or [1.0]
    if not all(length.is_integer() for length in lengths):
        raise CaseError("a size must be a whole number")
    return max(int(lengths[0]), 0), max(int(lengths[-1]), 0)


def _filled(value: float | bool, budget: Budget, *sizes: Value) -> RealMatrix:
    shape = _dimensions(sizes)
    budget.allow(*shape)
    return np.full(shape, value)


def _repmat(budget: Budget, value: Value, *sizes: Value) -> Value:
    repeats = _dimensions(sizes)
    budget.allow(*shape_of(value), *repeats)
    if isinstance(value, Cell):
        return Cell(np.tile(value.items, repeats))
    return np.tile(numeric(value), repeats)


def _axis(dimension: Value) -> int:
    if one_number(dimension) not in (1, 2):
        raise CaseError("the dimension must be 1 or 2")
    return int(one_number(dimension)) - 1


def _size(budget: Budget, value: Value, dimension: Value | None = None) -> RealMatrix:
    shape = shape_of(value)
    return np.array([shape], float) if dimension is None else scalar(shape[_axis(dimension)])


def _reduce(
    function: Callable[..., RealMatrix], matrix: RealMatrix, dimension: Value | None = None
) -> RealMatrix:
    """Down the columns, or along a single row."""
    if dimension is not None:
        return function(matrix, axis=_axis(dimension), keepdims=True)
    whole = len(matrix) == 1 or matrix.shape == (0, 0)
    return function(matrix, axis=None if whole else 0, keepdims=True)


def _extreme(
    function: np.ufunc, budget: Budget, value: Value, other: Value | None = None
) -> RealMatrix:
    if other is not None:
        return _pairs(function, budget, value, other)
    return _reduce(function.reduce, floats(value)) if floats(value).size else empty()


def _find(budget: Budget, value: Value) -> RealMatrix:
    matrix = numeric(value)
    found = np.flatnonzero(matrix.ravel(order="F")) + 1.0
    return found[None, :] if len(matrix) == 1 else found[:, None]


def _struct(budget: Budget, *pairs: Value) -> Struct:
    names, values = pairs[::2], pairs[1::2]
    if len(names) != len(values) or any(isinstance(value, Cell) for value in values):
        raise CaseError("struct takes pairs of a name and a value that is not a cell array")
    return {_text(name): value for name, value in zip(names, values, strict=True)}


def _rmfield(budget: Budget, struct: Value, name: Value) -> Struct:
    if not isinstance(struct, dict) or _text(name) not in struct:
        raise CaseError(f"there is no field {name!r} to remove")
    budget.allow(FIELD_COST, len(struct))
    return {key: value for key, value in struct.items() if key != name}


def _toggle_dcline(budget: Budget, case: Value, state: Value) -> Value:
    """DC lines always count here, so switching them on changes nothing."""
    if _text(state).lower() != "on":
        raise CaseError("toggle_dcline is supported only with 'on'")
    return case


def _text(value: Value) -> str:
    if not isinstance(value, str):
        raise CaseError("text is needed here")
    return value


_REAL = {"sqrt": np.sqrt, "log": np.log, "log10": np.log10, "asin": np.arcsin, "acos": np.arccos}
_EACH: dict[str, Callable[[RealMatrix], RealMatrix]] = {
    **{name: getattr(np, name) for name in ("abs", "sign", "exp", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "deg2rad", "rad2deg")},
    **{name: getattr(np, name) for name in ("isinf", "isnan", "isfinite")},
    **{"atan": np.arctan, "fix": np.trunc, "round": _round, "double": np.copy, "logical": logical},
}
_PAIRS: dict[str, Binary] = {
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "mod": lambda left, right: np.where(right == 0, left, np.mod(left, right)),
}
_FILLED = {
    **{"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": math.pi},
    **{"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan},
}

FUNCTIONS: dict[str, Function] = {
    **{name: partial(_each_real, function) for name, function in _REAL.items()},
    **{name: partial(_each, function) for name, function in _EACH.items()},
    **{name: partial(_pairs, function) for name, function in _PAIRS.items()},
    **{name: partial(_filled, value) for name, value in _FILLED.items()},
    "eps": lambda _: scalar(2.0**-52),
    "nargin": lambda _: scalar(0),
    "size": _size,
    "numel": lambda _, value: scalar(math.prod(shape_of(value))),
    "length": lambda _, value: scalar(max(shape_of(value)) if all(shape_of(value)) else 0),
    "isempty": lambda _, value: scalar(0 in shape_of(value)),
    "repmat": _repmat,
    "sum": lambda _, value, dimension=None: _reduce(np.sum, floats(value), dimension),
    "any": lambda _, value, dimension=None: _reduce(np.any, logical(value), dimension),
    "all": lambda _, value, dimension=None: _reduce(np.all, logical(value), dimension),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "find": _find,
    "ismember": lambda _, values, among: np.isin(floats(values), floats(among)),
    "strcmp": lambda _, left, right: scalar(_text(left) == _text(right)),
    "struct": _struct,
    "isfield": lambda _, struct, name: scalar(isinstance(struct, dict) and _text(name) in struct),
    "rmfield": _rmfield,
    "toggle_dcline": _toggle_dcline,
}
