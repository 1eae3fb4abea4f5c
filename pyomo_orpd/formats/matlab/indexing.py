"""Reading, setting and deleting the parts of a matrix or cell array that subscripts name."""

from collections.abc import Sequence

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.values import Budget, RealMatrix, describe, empty
from pyomo_orpd.formats.reading.limits import MAX_NUMBERS

Subscript = RealMatrix | None  # None is a colon


def select(array: np.ndarray, subscripts: Sequence[Subscript], budget: Budget) -> np.ndarray:
    """Always a copy."""
    places = _places(array, subscripts, budget)
    _check_inside(array, places)
    budget.allow(*map(len, places))
    if len(places) == 2:
        return array[np.ix_(*places)]
    shape = _selected_shape(array, subscripts[0], len(places[0]))
    return array[_unravel(places[0], array)].reshape(shape, order="F")


def assign(
    array: np.ndarray,
    subscripts: Sequence[Subscript],
    values: np.ndarray,
    budget: Budget,
    in_place: bool,
) -> np.ndarray:
    """The array with `values` set, grown with zeros where it must be."""
    if array.shape == (0, 0) and len(subscripts) == 2:
        subscripts = _colons_from(values, subscripts)
    places = _places(array, subscripts, budget)
    counts = [len(place) for place in places]
    budget.allow(*counts)
    fitted = _fitted(values, counts)
    shape = _grown_shape(array, places)
    if not in_place or shape != array.shape:
        array = _grown(array, shape, array.dtype if array.size else values.dtype, budget)
    array[np.ix_(*places) if len(places) == 2 else _unravel(places[0], array)] = fitted
    return array


def delete(array: np.ndarray, subscripts: Sequence[Subscript], budget: Budget) -> np.ndarray:
    places = _places(array, subscripts, budget)
    _check_inside(array, places)
    budget.allow(array.size)
    if len(places) == 1 and 1 in array.shape and subscripts[0] is not None:
        return np.delete(array, places[0], axis=1 if array.shape[0] == 1 else 0)
    if len(places) == 2 and subscripts[1] is None:
        return np.delete(array, places[0], axis=0)
    if len(places) == 2 and subscripts[0] is None:
        return np.delete(array, places[1], axis=1)
    raise CaseError("only whole rows or columns can be deleted, as in A(2, :) = []")


def extents(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` subscripts."""
    if count not in (1, 2):
        raise CaseError(f"one or two subscripts are supported, not {count}")
    return shape if count == 2 else (shape[0] * shape[1],)


def _places(array: np.ndarray, subscripts: Sequence[Subscript], budget: Budget) -> list[np.ndarray]:
    """The positions, from 0, that each subscript names."""
    places = []
    for subscript, extent in zip(subscripts, extents(array.shape, len(subscripts)), strict=True):
        budget.allow(extent if subscript is None else subscript.size)
        places.append(np.arange(extent) if subscript is None else _positions(subscript))
    return places


def _positions(subscript: RealMatrix) -> np.ndarray:
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    valid = (flat >= 1) & (flat <= MAX_NUMBERS) & (flat == np.floor(flat))
    if not valid.all():
        raise CaseError(
            f"a subscript must be a whole number from 1 to the limit of {MAX_NUMBERS:,}, "
            f"not {flat[~valid][0]:g}"
        )
    return flat.astype(np.intp) - 1


def _reach(place: np.ndarray) -> int:
    return int(place.max(initial=-1)) + 1


def _check_inside(array: np.ndarray, places: list[np.ndarray]) -> None:
    for place, extent in zip(places, extents(array.shape, len(places)), strict=True):
        if _reach(place) > extent:
            raise CaseError(f"subscript {_reach(place)} is outside {describe(array)}")


def _unravel(place: np.ndarray, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A single subscript counts down the columns."""
    columns, rows = np.divmod(place, max(len(array), 1))
    return rows, columns


def _selected_shape(array: np.ndarray, subscript: Subscript, count: int) -> tuple[int, ...]:
    """A vector subscript of a vector gives its orientation; otherwise the subscript's shape."""
    if subscript is None:
        return (count, 1)
    shape = subscript.shape
    if subscript.dtype == bool:
        shape = (1, count) if shape[0] == 1 else (count, 1)
    if 1 in shape and 1 in array.shape and array.size != 1:
        return (1, count) if array.shape[0] == 1 else (count, 1)
    return shape


def _colons_from(values: np.ndarray, subscripts: Sequence[Subscript]) -> list[Subscript]:
    """A colon into an empty array takes its length from the values."""
    one_line = any(subscript is not None and subscript.size == 1 for subscript in subscripts)
    lengths = (values.size, values.size) if one_line else values.shape
    return [
        np.ones((1, length), dtype=bool) if subscript is None else subscript
        for subscript, length in zip(subscripts, lengths, strict=True)
    ]


def _fitted(values: np.ndarray, counts: list[int]) -> np.ndarray:
    if values.size == 1:
        return values.reshape(1)
    if len(counts) == 1 and values.size == counts[0]:
        return values.ravel(order="F")
    if [n for n in values.shape if n != 1] == [n for n in counts if n != 1]:
        return values.reshape(counts)
    raise CaseError(f"{describe(values)} does not fit {' by '.join(map(str, counts))} places")


def _grown_shape(array: np.ndarray, places: list[np.ndarray]) -> tuple[int, ...]:
    if len(places) == 2:
        return tuple(max(n, _reach(place)) for n, place in zip(array.shape, places, strict=True))
    reach = _reach(places[0])
    if reach <= array.size:
        return array.shape
    if array.shape[0] <= 1:
        return (1, reach)
    if array.shape[1] == 1:
        return (reach, 1)
    raise CaseError(f"subscript {reach} is outside {describe(array)}")


def _grown(
    array: np.ndarray, shape: tuple[int, ...], dtype: np.dtype, budget: Budget
) -> np.ndarray:
    budget.allow(*shape)
    grown = np.zeros(shape, dtype)
    if dtype.kind == "O":
        grown.fill(empty())
    if array.size:
        grown[: array.shape[0], : array.shape[1]] = array
    return grown
