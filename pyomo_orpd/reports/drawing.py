"""What the plots have in common: colours, axes, safe labels, and SVG for a page."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

BLUE, GREY, RED, BAND = "#1f5fa8", "#8a929c", "#c8442c", "#e6edf5"
SIZE = 9.0, 3.4  # inches: the width of a report's text
MANY = 400  # beyond this many points, they are drawn small, and as an image within an SVG
MOST_BARS, MOST_TAPS = 15, 40  # rows whose names can still be read
SMALL_TEXT = 9  # points: a size below the labels of the axes
_LONGEST_LABEL = 28  # characters, so that a name leaves room for the plot
_AXIS_CHARACTERS, _LABEL_GAP = 100, 3  # of small text: along the x axis, and between two names
_X_MARGIN = 0.6  # places beyond the first and the last: each is 1 wide, and must clear the frame
_LEGEND_COLUMNS = 4  # no plot has more entries, so a legend is one row
_LEGEND_ZOOM = 3  # on small dots, whose colour could not be told otherwise
_IMAGE_DPI = 150  # sharp on a screen, and keeps a page small


def prepared(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    ax.set(xlabel=literal(x_label), ylabel=literal(y_label), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=SMALL_TEXT)
    return ax


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and never takes for a formula."""
    return "".join(each if each.isprintable() else "?" for each in text).replace("$", r"\$")


def name_ticks(axis: Axis, names: Sequence[str], most: int) -> None:
    """Label places 0, 1, ... with evenly spread names."""
    places = range(0, len(names), max(1, -(-len(names) // most)))
    axis.set_ticks(places, [literal(_shortened(names[place])) for place in places])


def name_x_ticks(ax: Axes, names: Sequence[str]) -> None:
    """As many as fit side by side."""
    longest = min(max(map(len, names), default=0), _LONGEST_LABEL)
    name_ticks(ax.xaxis, names, _AXIS_CHARACTERS // (longest + _LABEL_GAP))
    ax.set_xlim(-_X_MARGIN, max(len(names) - 1, 0) + _X_MARGIN)


def legend_above(ax: Axes, small_dots: bool = False) -> None:
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    zoom = _LEGEND_ZOOM if small_dots else 1
    ax.legend(ncols=_LEGEND_COLUMNS, frameon=False, markerscale=zoom, **place)


def svg(plot: Callable[[Any, Axes], Axes], subject: Any, height: float = SIZE[1]) -> str:
    """A plot as an element of a page, without pyplot and whatever the user's own style."""
    from matplotlib import style
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": plot.__name__}
    stream = io.StringIO()
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has the fonts
        figure = Figure((SIZE[0], height), layout="constrained")
        plot(subject, figure.subplots())
        nothing = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(stream, format="svg", dpi=_IMAGE_DPI, metadata=nothing)
    text = stream.getvalue()
    return text[text.index("<svg") :]


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
