"""The numbers that a user's own tool gives to the positions of a device."""

from bisect import bisect
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Element, finite

_WHOLE = 1e-6  # of a step: what rounding leaves of a position


def own_position(element: Element, setting: float) -> float | None:
    """At a ratio, a shift in degrees or a shunt's MVAr; or None without a `position_table`.

    That has rows of `[setting, position]`. Between and beyond them, the position is in proportion.
    """
    rows: Any = element.get("position_table")
    try:
        if len(rows) == 1:
            return rows[0][1] if abs(setting - rows[0][0]) < _WHOLE else None
        right = min(max(bisect([row[0] for row in rows], setting), 1), len(rows) - 1)
        (low, first), (high, second) = rows[right - 1], rows[right]
        position = float(first + (second - first) * (setting - low) / (high - low))
        return round(position) if abs(position - round(position)) < _WHOLE else position
    except (TypeError, ValueError, LookupError, ArithmeticError):  # or the setting is NaN
        return None


def whole_position(element: Element, described_as: str) -> int:
    """Of a solved element. Controls can lead to one that the device does not have."""
    positions = [row[1] for row in element.get("position_table") or ()]
    position = None if element.get("position") is None else finite(element, "position")
    if position is None or position not in positions:
        found = "no position" if position is None else f"position {position:g}"
        raise CaseError(
            f"the result has {described_as} at {found}, which is not one of its own; "
            "solve without controls that make it continuous or give it other steps"
        )
    return int(position)
