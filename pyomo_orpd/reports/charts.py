"""A plot for a page, drawn twice: scaled down to a phone, the type of a wide one is too small."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_orpd.reports.drawing import PHONE_WIDTH, SIZE, svg

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FRAME, _ROW = 1.3, 0.19  # inches: for the axes and labels of a plot, and for a line of small type


class Chart(NamedTuple):
    wide: str  # an SVG element, so that the page can be searched for its names
    narrow: str  # the address of an image, so that no name is found twice


def chart(
    plot: Callable[[Any, Axes], Axes],
    subject: Any,
    height: float = SIZE[1],
    narrow_height: float | None = None,
) -> Chart:
    wide = svg(plot, subject, (SIZE[0], height))
    narrow = svg(plot, subject, (PHONE_WIDTH, narrow_height or height))
    return Chart(wide, "data:image/svg+xml;base64," + b64encode(narrow.encode()).decode())


def height_of_rows(rows: int, most: int) -> float:
    """Of a plot with a name for each row, in inches."""
    return _FRAME + _ROW * min(rows, most)
