"""What the plots have in common: colours, axes, safe labels, and SVG for a page."""

from __future__ import annotations

import io
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo_orpd.messages import hidden_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.legend import Legend

BLUE, GREY, RED, BAND, INK = "#1f5fa8", "#8a929c", "#c8442c", "#e6edf5", "#1d242c"
SIZE = 9.0, 3.4  # inches: the width of a report's text
PHONE_WIDTH = 3.9  # inches: the same on a screen of 390 px, with type of nearly its full size
FEW_TICKS = 5  # numbers along an axis that have room on a phone
MANY = 400  # beyond this many points, they are drawn small, and as an image within an SVG
MOST_BARS, MOST_TAPS = 15, 40  # rows whose names can still be read
SMALL_TEXT = 9  # points: a size below the labels of the axes
_LONGEST_LABEL = 28  # characters, so that a name leaves room for the plot
_LONGEST_NARROW_LABEL = 22  # the same in a narrow plot: a branch and its buses, of 5 digits each
_NARROW = 5.0  # inches: below this, a legend needs two rows, and names must be shorter
_CHARACTERS_AN_INCH = 14  # of small text
_Y_AXIS_CHARACTERS, _LABEL_GAP = 18, 3  # the room that the y axis takes, and that between two names
_X_MARGIN = 0.6  # places beyond the first and the last: each is 1 wide, and must clear the frame
_LEGEND_COLUMNS, _NARROW_LEGEND_COLUMNS = 4, 2  # entries that fit in a row
_LEGEND_ZOOM = 3  # on small dots, whose colour could not be told otherwise
_COLOUR_BAR = 0.02  # of an axis, its width and its distance: the rows need the room
_IMAGE_DPI = 150  # sharp on a screen, and keeps a page small

# A style is set for the whole process. Two threads that overlapped would leave ours in force.
_style_lock = threading.Lock()


def prepared(ax: Axes | None, x_label: str, y_label: str, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.set(xlabel=literal(x_label), ylabel=literal(y_label), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=SMALL_TEXT)
    if is_narrow(ax):
        ax.locator_params(axis="x", nbins=FEW_TICKS)
    return ax


def inches(ax: Axes) -> tuple[float, float]:
    """The width and height of the part of its figure that a plot has, with its labels."""
    width, height = (side / ax.figure.dpi for side in ax.figure.bbox.size)
    if (cell := ax.get_subplotspec()) is None:
        return width * ax.get_position().width, height * ax.get_position().height
    rows, columns = cell.get_gridspec().get_geometry()
    return width * len(cell.colspan) / columns, height * len(cell.rowspan) / rows


def is_narrow(ax: Axes) -> bool:
    return inches(ax)[0] < _NARROW


def characters_across(ax: Axes) -> int:
    return max(1, int(_CHARACTERS_AN_INCH * inches(ax)[0]))


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and never takes for a formula."""
    return "".join(each if each.isprintable() else "?" for each in text).replace("$", r"\$")


def name_ticks(axis: Axis, names: Sequence[str], most: int) -> None:
    """Label places 0, 1, ... with evenly spread names."""
    places = range(0, len(names), max(1, -(-len(names) // most)))
    longest = _longest_label(axis.axes)
    axis.set_ticks(places, [literal(shortened(names[place], longest)) for place in places])


def name_x_ticks(ax: Axes, names: Sequence[str]) -> None:
    """As many as fit side by side."""
    longest = min(max(map(len, names), default=0), _longest_label(ax))
    room = characters_across(ax) - _Y_AXIS_CHARACTERS
    name_ticks(ax.xaxis, names, max(1, room // (longest + _LABEL_GAP)))
    ax.set_xlim(-_X_MARGIN, max(len(names) - 1, 0) + _X_MARGIN)


def colour_rows(ax: Axes, values: Any, label: str, **colours: Any) -> None:
    """A matrix as an image, with a scale of whole numbers beside it."""
    from matplotlib.ticker import MaxNLocator

    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
    ticks = MaxNLocator("auto", integer=True)
    ax.figure.colorbar(
        image, ax=ax, label=label, ticks=ticks, pad=_COLOUR_BAR, fraction=_COLOUR_BAR
    )


def legend_above(ax: Axes, small_dots: bool = False) -> Legend:
    place: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "ncols": _LEGEND_COLUMNS,
    }
    if is_narrow(ax):  # from the right, so that it can reach over the names on the left
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": _NARROW_LEGEND_COLUMNS}
        place |= {"fontsize": SMALL_TEXT, "handlelength": 1, "columnspacing": 1}
    zoom = _LEGEND_ZOOM if small_dots else 1
    return ax.legend(frameon=False, markerscale=zoom, borderaxespad=0.2, **place)


def svg(plot: Callable[[Any, Axes], Axes], subject: Any, size: tuple[float, float]) -> str:
    """A plot as an element of a page, without pyplot and whatever the user's own style."""
    from matplotlib import style
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": plot.__name__}
    stream = io.StringIO()
    with (
        _style_lock,
        style.context(["default", settings]),
        hidden_warnings(message="Glyph|Matplotlib currently"),  # the browser has the fonts
    ):
        figure = Figure(size, layout="constrained")
        plot(subject, figure.subplots())
        nothing = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(stream, format="svg", dpi=_IMAGE_DPI, metadata=nothing)
    text = stream.getvalue()
    return text[text.index("<svg") :]


def shortened(name: str, longest: int = _LONGEST_NARROW_LABEL) -> str:
    return name if len(name) <= longest else name[: longest - 1] + "…"


def _longest_label(ax: Axes) -> int:
    return _LONGEST_NARROW_LABEL if is_narrow(ax) else _LONGEST_LABEL
