"""The positions of devices in a user's own tool: how they are listed, and written back."""

from collections.abc import Mapping
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.egret.elements import Element, finite


def listed_levels(levels: Mapping[int, complex], present: float) -> dict[str, Any]:
    """Return the attributes of a shunt that may have any admittance, in MVA, at each position.

    Of several positions with one admittance, the nearest to the present position is kept. The
    levels are in the order of any other bank: rising or, for reactors alone, falling.
    """
    furthest_first = sorted(levels, key=lambda position: -abs(position - present))
    positions = {levels[position]: position for position in furthest_first}
    rising = sorted(positions, key=lambda level: (level.imag, level.real))
    in_order = rising if rising[-1].imag > 0 else sorted(rising, key=lambda level: -level.imag)
    return {
        "position_table": [[level.imag, positions[level], level.real] for level in rising],
        ATTRIBUTE: {"admittances": [[level.real, level.imag] for level in in_order]},
    }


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
