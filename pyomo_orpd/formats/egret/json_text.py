"""Egret's JSON: the dictionary of a `ModelData`, as it stands."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import check_layout
from pyomo_orpd.formats.reading.limits import MAX_JSON_CONTAINERS, MAX_JSON_ITEMS, MAX_NESTING

_WHOLE = re.compile("[0-9]{1,9}")


def from_json(text: str) -> dict[str, Any]:
    data = parse_json(text, _with_curves)
    check_layout(data)
    return data


def parse_json(text: str, finish: Callable[[dict[str, Any]], Any] = lambda found: found) -> Any:
    """Any JSON, within the limits. `finish` may change each object."""
    # Counting marks within strings as well errs on the safe side, and takes no memory.
    if text.count(",") > MAX_JSON_ITEMS or text.count("{") + text.count("[") > MAX_JSON_CONTAINERS:
        raise CaseError(
            f"the file is over the limit of {MAX_JSON_ITEMS:,} values "
            f"or {MAX_JSON_CONTAINERS:,} objects and arrays"
        )
    try:
        data = json.loads(text, object_pairs_hook=lambda pairs: finish(_object(pairs)))
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "it ends too soon; is the file truncated?" if cut else error.msg
        raise CaseError(f"line {error.lineno}, column {error.colno}: not JSON: {cause}") from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        raise CaseError("a number has too many digits") from None
    _check_depth(data)
    return data


def to_json(data: dict[str, Any]) -> str:
    """Infinite limits are written `Infinity`, which is how Egret writes and reads them."""
    try:
        return json.dumps(data, default=_plain) + "\n"
    except (TypeError, ValueError, RecursionError) as error:
        raise CaseError(f"JSON cannot hold this case: {error}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        name, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        raise CaseError(f"the name {name!r} is repeated, so one entry would hide the other")
    return found


def _with_curves(found: dict[str, Any]) -> dict[str, Any]:
    if found.get("data_type") in ("cost_curve", "fuel_curve") and "values" in found:
        found["values"] = _curve_values(found["values"])
    return found


def _curve_values(values: Any) -> Any:
    """JSON has neither the integer keys of a polynomial nor the tuples of a list of points."""
    if isinstance(values, dict) and all(map(_WHOLE.fullmatch, values)):
        by_power = {int(power): coefficient for power, coefficient in values.items()}
        return by_power if len(by_power) == len(values) else values
    if isinstance(values, list):
        return [tuple(point) if isinstance(point, list) else point for point in values]
    return values


def _check_depth(data: Any) -> None:
    level = list(_containers([data]))
    for _ in range(MAX_NESTING):
        level = [inner for outer in level for inner in _containers(outer)]
    if level:
        raise _too_deep()


def _containers(outer: Any) -> Iterator[Any]:
    members = outer.values() if isinstance(outer, dict) else outer
    return (member for member in members if type(member) in (dict, list, tuple))


def _too_deep() -> CaseError:
    return CaseError(f"the JSON nests deeper than the limit of {MAX_NESTING}")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"it has a value of type {type(value).__name__}")
