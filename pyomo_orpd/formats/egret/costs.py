"""Egret's several ways to state a cost, as one polynomial or one list of points."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import (
    Element,
    as_number,
    finite,
    is_time_series,
    time_series_error,
)
from pyomo_orpd.formats.reading.limits import MAX_COST_DEGREE
from pyomo_orpd.network.equipment import Cost, Piecewise, Polynomial

_SEQUENCE = (list, tuple, np.ndarray)


def stated_cost(element: Element, key: str) -> Cost | None:
    """The cost `p_cost` or `q_cost` as the case has it: of MW or MVAr, zeros and all."""
    if element.get(key) is not None:
        return _curve(element[key], key)
    if key == "p_cost" and element.get("p_fuel") is not None:
        return _fuel_cost(element)
    return None


def per_unit_cost(element: Element, key: str, base_mva: float) -> Cost | None:
    """That cost as the network's records want it."""
    cost = stated_cost(element, key)
    if cost is None:
        return None
    if isinstance(cost, Polynomial):
        return _per_unit_polynomial(cost.coefficients, base_mva, key)
    points = tuple(dict.fromkeys((power / base_mva, value) for power, value in cost.points))
    if not points:
        raise CaseError(f"{key} has no points")
    if len(points) == 1:  # Egret's way to price a unit whose output is fixed
        return _per_unit_polynomial((points[0][1],), base_mva, key)
    if any(left[0] >= right[0] for left, right in pairwise(points)):
        raise CaseError(f"the points of {key} must be in order of rising power")
    return Piecewise(points)


def _per_unit_polynomial(coefficients: tuple[float, ...], base_mva: float, key: str) -> Polynomial:
    scaled, scale = [], 1.0
    for coefficient in coefficients:
        scaled.append(coefficient * scale if coefficient else 0.0)
        scale *= base_mva
    while scaled and scaled[-1] == 0:
        scaled.pop()
    if not all(map(math.isfinite, scaled)):
        raise CaseError(f"a coefficient of {key} is too large")
    return Polynomial(tuple(scaled))


def _fuel_cost(generator: Element) -> Cost:
    fuel = _curve(generator["p_fuel"], "p_fuel")
    price = finite(generator, "fuel_cost")
    no_load = finite(generator, "non_fuel_no_load_cost", 0.0)
    if isinstance(fuel, Piecewise):
        return Piecewise(tuple((power, price * use + no_load) for power, use in fuel.points))
    constant, *others = fuel.coefficients or (0.0,)
    return Polynomial((price * constant + no_load, *(price * other for other in others)))


def _curve(curve: Any, key: str) -> Cost:
    if not isinstance(curve, dict):  # Egret gives renewable units a plain price per MWh
        return Polynomial((0.0, _entry(curve, key)))
    values = curve.get("values")
    if is_time_series(curve) or is_time_series(values):
        raise time_series_error(key)
    implied = "polynomial" if isinstance(values, Mapping) else "piecewise"
    kind = curve.get("cost_curve_type", curve.get("fuel_curve_type", implied))
    if kind == "polynomial":
        return _polynomial(values, key)
    if kind == "piecewise":
        return _piecewise(values, key)
    raise CaseError(f"{key} is of type {kind!r}; the types are 'polynomial' and 'piecewise'")


def _polynomial(values: Any, key: str) -> Polynomial:
    if not isinstance(values, Mapping):
        raise CaseError(f"the values of {key} must map each power to its coefficient")
    by_power = {_power(power, key): _entry(value, key) for power, value in values.items()}
    if len(by_power) < len(values):
        raise CaseError(f"{key} has a repeated power")
    return Polynomial(tuple(by_power.get(k, 0.0) for k in range(max(by_power, default=-1) + 1)))


# JSON turns the keys of a polynomial into strings.
_POWERS = {spelling: k for k in range(MAX_COST_DEGREE + 1) for spelling in (k, str(k), f"{k}.0")}


def _power(power: Any, key: str) -> int:
    if power not in _POWERS:
        raise CaseError(f"{key} has the power {power!r}; powers are 0, 1, ... {MAX_COST_DEGREE}")
    return _POWERS[power]


def _piecewise(values: Any, key: str) -> Piecewise:
    if not isinstance(values, _SEQUENCE) or not all(
        isinstance(point, _SEQUENCE) and len(point) == 2 for point in values
    ):
        raise CaseError(f"the values of {key} must be a list of (power, cost) pairs")
    return Piecewise(tuple((_entry(power, key), _entry(cost, key)) for power, cost in values))


def _entry(value: Any, key: str) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    number = as_number(value, f"a value of {key}")
    if math.isinf(number):
        raise CaseError(f"a value of {key} is infinite")
    return number
