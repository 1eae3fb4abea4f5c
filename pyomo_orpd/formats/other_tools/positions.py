"""A position that can be written into a user's own tool."""

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Element, finite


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
