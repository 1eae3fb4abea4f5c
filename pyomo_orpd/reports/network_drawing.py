"""Draw the map of a network: buses coloured by voltage, and marks on what moves or is broken."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_orpd.reports import drawing
from pyomo_orpd.reports.drawing import GREY, INK, MANY, RED, SMALL_TEXT
from pyomo_orpd.reports.network_map import Ends, NetworkMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_SIZE = drawing.SIZE[0], 6.5  # inches: a drawing needs more height than a chart
_MOVED = "#d6219c"  # magenta, which the scale of voltages does not have
_DEAREST = "#1b7f4b"  # green, which it does not have either
# The scale runs from −1 at a bus's lower limit to 1 at its upper limit, and is pale in the middle.
_SCALE = {-1.0: "#2166ac", -0.6: "#b3d4ea", 0.0: "#f3f4f2", 0.6: "#fcd9a0", 1.0: "#e2620f"}
_TOO_LOW, _TOO_HIGH = "#0a1a4f", "#7d0b0b"
_BEYOND = 2.0  # stands on that scale for any voltage outside its limits
_FEW = 60  # buses, which all have room for a name

# Sizes in points.
_DOT_SHARE = 0.24  # of the side of the square that each bus would have, if they were evenly spread
_SMALLEST_DOT, _LARGEST_DOT = 2.0, 13.0
_SMALLEST_MARKED = 4.0  # marks shrink no further than for such a dot, or they could not be found
_LOWER_SCALE, _TAP_SCALE, _RING_SCALE = 0.7, 0.65, 1.7  # times a dot; a ring goes round it
_WIDE_RING_SCALE = 2.4  # times a dot: such a mark goes round a ring too
_LINE_SCALE, _RIM_SCALE = 0.11, 0.05  # times a dot, so that lines thin out with the dots
_MARK_LINE = 0.16  # times a dot: heavier than a branch
_LEGEND_MARK = 7  # whatever the size of the marks themselves
_NAME_TEXT = 8  # the smallest that is read with ease
_LETTER_WIDTH = 0.65  # of the height of the type: that of a digit
_NAME_BACKING = {"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.75}
_ROOM_A_NAME = 60**2  # square points of the drawing: closer names would hide the network
_ALONG = 0, 0.2, 0.4, 0.6, 0.8, 1  # shares of a branch: points of it that a name should not cover
_POINTS_AN_INCH = 72

# Shares of the axes.
_MARGIN = 0.08  # keeps the outermost dots and their names whole
_USABLE = 0.75  # at least what margins, the legend and the colour bar leave
_BAR_PLACE = 0.15, -0.04, 0.7, 0.025  # left, bottom, width and height: just below the drawing


def draw_network(network: NetworkMap, ax: Axes | None) -> Axes:
    ax = drawing.prepared(ax, "", "", _SIZE)
    ax.set_axis_off()
    room = _USABLE * _POINTS_AN_INCH * complex(*drawing.inches(ax))
    places = network.buses.place
    if room.imag > room.real and not network.has_coordinates:
        places = places * 1j  # a layout has no north, so it can stand upright
    at = dict(places.items())
    dot = _DOT_SHARE * math.sqrt(room.real * room.imag / len(at))
    dot = min(max(dot, _SMALLEST_DOT), _LARGEST_DOT)

    _draw_lines(ax, network, at, dot)
    _draw_buses(ax, network, places.to_numpy(), dot)
    _draw_marks(ax, network, at, max(dot, _SMALLEST_MARKED))
    _write_names(ax, network, at, max(dot, _SMALLEST_MARKED), room)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(_MARGIN)
    return ax


def _draw_lines(ax: Axes, network: NetworkMap, at: dict[str, complex], dot: float) -> None:
    def draw(pairs: Sequence[Ends], **style: Any) -> None:
        if pairs:  # as one line with gaps, which is far smaller in a page than one for each
            gap = complex(math.nan, math.nan)
            path = np.array([(at[start], at[end], gap) for start, end in pairs]).ravel()
            ax.plot(path.real, path.imag, lw=_LINE_SCALE * dot, zorder=1, **style)

    draw(network.branches, color=GREY, rasterized=len(at) > MANY)
    draw(network.detours, color=GREY, ls=":", label="Via lower levels")
    draw(network.dc_lines, color=INK, ls="--", label="DC line")
    draw(network.moved_taps, color=_MOVED)


def _draw_buses(ax: Axes, network: NetworkMap, places: np.ndarray, dot: float) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    buses = network.buses
    stops = [((share + 1) / 2, colour) for share, colour in _SCALE.items()]
    colours = LinearSegmentedColormap.from_list("limits", stops)
    # Dots of one size share their shape in a page.
    sizes = np.where(buses.is_lower, _LOWER_SCALE * dot, dot) if buses.is_lower.any() else dot
    dots = ax.scatter(
        places.real,
        places.imag,
        sizes**2,
        _within_limits(buses),
        cmap=colours.with_extremes(under=_TOO_LOW, over=_TOO_HIGH),
        vmin=-1,
        vmax=1,
        edgecolors=INK,
        linewidths=_RIM_SCALE * dot,
        zorder=3,
        rasterized=len(buses) > MANY,
    )
    place = ax.inset_axes(_BAR_PLACE)
    bar = ax.figure.colorbar(dots, cax=place, orientation="horizontal", extend="both")
    bar.ax.tick_params(labelsize=SMALL_TEXT)
    ticks, scale = ["Lower limit", "Middle", "Upper limit"], ", between each bus's limits"
    if len(buses[["v_min", "v_max"]].drop_duplicates()) == 1:
        low, high = buses.v_min.iloc[0], buses.v_max.iloc[0]
        ticks = [f"{low:.4g}\nlower limit", f"{(low + high) / 2:.4g}", f"{high:.4g}\nupper limit"]
        scale = " (p.u.)"
    bar.set_ticks([-1, 0, 1], labels=ticks)
    lines = textwrap.wrap(f"Voltage {network.voltage_source}{scale}", drawing.characters_across(ax))
    lines += textwrap.wrap(network.extent, drawing.characters_across(ax))
    bar.set_label("\n".join(lines), size=SMALL_TEXT)


def _within_limits(buses: DataFrame) -> np.ndarray:
    """Place each voltage on the scale of colours. A bus held at one voltage is in the middle."""
    offset, half = buses.vm - (buses.v_min + buses.v_max) / 2, (buses.v_max - buses.v_min) / 2
    share = (offset / half.where(half > 0)).fillna(0).clip(-1, 1)
    return np.where(buses.excess > 0, _BEYOND * np.sign(offset), share)


def _draw_marks(ax: Axes, network: NetworkMap, at: dict[str, complex], dot: float) -> None:
    ring = {"ms": _RING_SCALE * dot, "mfc": "none", "mew": _MARK_LINE * dot}
    diamond = {"ms": _TAP_SCALE * dot, "mew": 0}
    taps = [(at[start] + at[end]) / 2 for start, end in network.moved_taps]
    shunts = [at[bus] for bus in network.moved_shunts]
    outside = [at[bus] for bus in network.buses.index[network.buses.excess > 0]]
    wide_ring = ring | {"ms": _WIDE_RING_SCALE * dot}
    marks = (
        ("Tap moves", taps, "D", _MOVED, diamond),
        ("Shunt moves", shunts, "s", _MOVED, ring),
        ("Set-point changes", [at[bus] for bus in network.new_set_points], "^", _MOVED, wide_ring),
        ("Outside its limits", outside, "o", RED, ring),
        ("A MVAr is worth most", [at[bus] for bus in network.dearest], "h", _DEAREST, wide_ring),
    )
    for label, places, marker, colour, style in marks:
        if places:
            look: dict[str, Any] = {"color": colour, "rasterized": len(at) > MANY, **style}
            ax.plot(np.real(places), np.imag(places), marker, zorder=4, label=label, **look)
    if any(places for _, places, *_ in marks) or network.dc_lines or network.detours:
        for handle in drawing.legend_above(ax).get_lines():
            handle.set(markersize=_LEGEND_MARK, markeredgewidth=1, linewidth=1, rasterized=False)


def _write_names(
    ax: Axes, network: NetworkMap, at: dict[str, complex], dot: float, room: complex
) -> None:
    """Each name on the side of its bus where it is clearest, unless all four are taken."""
    places = np.array(list(at.values()))
    sides = (np.ptp(places.real) / room.real, np.ptp(places.imag) / room.imag)
    scale = 1 / (max(sides) or 1)  # points to a unit of the map
    lines = [at[a] + share * (at[b] - at[a]) for a, b in network.branches for share in _ALONG]
    drawn = scale * np.array([*places, *lines])
    clear = (_RING_SCALE / 2 + _MARK_LINE) * dot
    most = _FEW if len(at) <= _FEW else room.real * room.imag / _ROOM_A_NAME
    written: list[tuple[complex, float]] = []  # the middle and the width of each name
    for bus in _worth_naming(network):
        name = drawing.shortened(network.buses.label[bus])
        width = _LETTER_WIDTH * _NAME_TEXT * len(name)
        reach = complex(clear + width / 2, clear + _NAME_TEXT / 2)
        free = [
            middle
            for offset in (1j * reach.imag, reach.real, -reach.real, -1j * reach.imag)
            for middle in [scale * at[bus] + offset]
            if not any(_within(middle - other, (width + its) / 2) for other, its in written)
        ]
        if not free:
            continue
        middle = min(free, key=lambda place: np.sum(_within(drawn - place, (width + clear) / 2)))
        offset = middle - scale * at[bus]
        written.append((middle, width))
        ax.annotate(
            drawing.literal(name),
            (at[bus].real, at[bus].imag),
            (offset.real, offset.imag),
            textcoords="offset points",
            ha="center",
            va="center",
            size=_NAME_TEXT,
            bbox=_NAME_BACKING,
            zorder=5,
        )
        if len(written) >= most:
            return


def _within(offset: Any, across: float) -> Any:
    return (abs(offset.real) < across) & (abs(offset.imag) < _NAME_TEXT)


def _worth_naming(network: NetworkMap) -> list[str]:
    """The buses that matter most come first: in a large grid, few names have room."""
    buses = network.buses
    return list(
        dict.fromkeys(
            [
                buses.vm.idxmin(),
                buses.vm.idxmax(),
                *network.new_set_points,
                *network.dearest[:1],
                *buses.excess[buses.excess > 0].sort_values(ascending=False, kind="stable").index,
                *network.moved_shunts,
                *(start for start, _ in network.moved_taps),
                *(buses.index if len(buses) <= _FEW else []),
            ]
        )
    )
