"""The plots of one dispatch."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.reports import drawing
from pyomo_orpd.reports.drawing import BAND, BLUE, GREY, MANY, MOST_BARS, RED, SMALL_TEXT
from pyomo_orpd.reports.network_drawing import draw_network
from pyomo_orpd.reports.network_map import map_of
from pyomo_orpd.reports.voltages import bus_voltages
from pyomo_orpd.results.naming import Naming
from pyomo_orpd.results.tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_AT_LIMIT = 1e-2  # MVAr, or percent of a rating: above the solver's error, and too little to use
_REACH = 2.5  # times the largest output; a vast or absent limit runs off the plot beyond this
_FAR_LIMIT = 0.2  # per unit from every voltage: showing such a limit would flatten the profile
_FEW = 40  # buses, which have room for large dots

# Sizes in points. Dots shrink as they grow in number, so that they stay apart.
_LARGE_DOT, _MEDIUM_DOT, _SMALL_DOT = 6, 3.5, 1.5  # of buses
_NARROW_SCALE = 0.7  # times those, where the buses have half the room
_LIMIT_LINE, _HAIRLINE = 0.9, 0.5  # thin, so that the dots stand out

_BAR = 0.65  # of the height of a row, which leaves a gap between bars
# Shares of an axis.
_MARGIN = 0.02  # keeps bars off the frame
_THIN_MARGIN = 0.005  # does the same for small dots
_LABEL_MARGIN, _NARROW_LABEL_MARGIN = 0.08, 0.25  # holds the figure beside the longest bar


def voltage_profile(result: Tables, ax: Axes | None = None) -> Axes:
    """Plot the voltage of each bus against its limits: as the case stands, and as dispatched.

    "Before" is the power flow of the case or, if there is none, the voltages that the case holds.
    Without a dispatch, only that shows. Beyond 400 buses, they are sorted by limits and voltage.

    Parameters
    ----------
    result : Result
        What `solve` returned, or its result for one grid of a model.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = orpd.plots.voltage_profile(orpd.solve("case9"))
    >>> ax.get_ylabel()
    'Voltage (p.u.)'
    >>> ax.figure.savefig("voltages.png")
    """
    buses = bus_voltages(result)
    many = len(buses) > MANY
    if many:  # in their own order, thousands of buses and their limits are a blur
        buses = buses.sort_values(["v_max", "v_min", "vm", "vm_before"])
    ax = drawing.prepared(ax, "Buses, by limits and voltage" if many else "Bus", "Voltage (p.u.)")
    places, edges = np.arange(len(buses)), np.arange(len(buses) + 1) - 0.5
    low, high = (np.append(limit, limit.iloc[-1]) for limit in (buses.v_min, buses.v_max))
    ax.fill_between(edges, low, high, step="post", color=BAND, lw=0, rasterized=many)
    for limit, label in (low, "Limits"), (high, None):
        ax.step(edges, limit, where="post", color=RED, lw=_LIMIT_LINE, label=label)
    size = _SMALL_DOT if many else _LARGE_DOT if len(buses) < _FEW else _MEDIUM_DOT
    size *= _NARROW_SCALE if drawing.is_narrow(ax) else 1
    dots: dict[str, Any] = {"ms": size, "rasterized": many}
    ax.plot(places, buses.vm_before, "o", color=GREY, mfc="none", label="Before", **dots)
    if buses.vm.notna().any():
        if not many:
            ax.vlines(places, buses.vm_before, buses.vm, color=GREY, lw=_HAIRLINE)
        ax.plot(places, buses.vm, "o", color=BLUE, label="After", **dots)
    if many:
        ax.margins(x=_THIN_MARGIN)
    else:
        short = Naming(result._known_case()).short
        drawing.name_x_ticks(ax, [short("bus", bus) for bus in buses.index])
    voltages, (bottom, top) = buses[["vm_before", "vm"]].stack(), ax.get_ylim()
    ax.set_ylim(max(bottom, voltages.min() - _FAR_LIMIT), min(top, voltages.max() + _FAR_LIMIT))
    drawing.legend_above(ax, many)
    return ax


def network(result: Tables, ax: Axes | None = None) -> Axes:
    """Draw the network, with its buses coloured by voltage and the devices that move marked.

    The colours run from blue at a bus's lower limit to orange at its upper limit, and are dark
    beyond them. The buses where a MVAr is worth most are marked too.

    Buses are at their coordinates if the case has any, and are otherwise laid out, the same way
    each time. Without a dispatch, the voltages are those before. Beyond 500 buses, only the highest
    voltage levels show, and the way down from them to each device that moves.

    Parameters
    ----------
    result : Result
        What `solve` returned, its result for one grid of a model, or what `power_flow` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = orpd.plots.network(orpd.solve("case14"))
    >>> ax.get_legend().get_texts()[0].get_text()
    'Tap moves'
    >>> ax.figure.savefig("network.png")
    """
    return draw_network(map_of(result), ax)


def branch_loading(result: Tables, ax: Axes | None = None) -> Axes:
    """Plot the 15 most loaded branches: against their ratings, or in MVA if none has a rating.

    A branch at its rating, or beyond, is red.

    Parameters
    ----------
    result : Result
        What `solve` returned, or its result for one grid of a model.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ORPDError
        If the result has no dispatch.

    Examples
    --------
    >>> orpd.plots.branch_loading(orpd.solve("case9")).get_xlabel()
    'Loading (% of rating)'
    """
    _need_dispatch(result)
    branches = result.branches
    rated = branches.loading_percent.notna().any()
    column, label = ("loading_percent", "Loading (% of rating)") if rated else ("mva", "Flow (MVA)")
    top = branches.dropna(subset=column).nlargest(MOST_BARS, column)[::-1]
    ax = drawing.prepared(ax, label, "Branch (from – to)")
    colours = [RED if share > 100 - _AT_LIMIT else BLUE for share in top.loading_percent]
    bars = ax.barh(range(len(top)), top[column], _BAR, color=colours)
    ax.bar_label(bars, fmt="%.1f", padding=4, fontsize=SMALL_TEXT)
    names = _labels(result, "branch", zip(top.index, top.from_bus, top.to_bus, strict=True))
    drawing.name_ticks(ax.yaxis, names, MOST_BARS)
    ax.margins(x=_NARROW_LABEL_MARGIN if drawing.is_narrow(ax) else _LABEL_MARGIN, y=_MARGIN)
    return ax


def reactive_reserves(result: Tables, ax: Axes | None = None) -> Axes:
    """Plot the 15 generators with the largest reactive output, each within its range.

    An output at a limit is red.

    Parameters
    ----------
    result : Result
        What `solve` returned, or its result for one grid of a model.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ORPDError
        If the result has no dispatch.

    Examples
    --------
    >>> orpd.plots.reactive_reserves(orpd.solve("case9")).get_xlabel()
    'Reactive power (MVAr)'
    """
    _need_dispatch(result)
    units = result.generators
    top = units.loc[units.qg.abs().nlargest(MOST_BARS).index[::-1]]
    ax = drawing.prepared(ax, "Reactive power (MVAr)", "Generator (bus)")
    places = np.arange(len(top))
    reach = _REACH * max(top.qg.abs().max(), 1)
    low, high = top.q_min.clip(lower=-2 * reach), top.q_max.clip(upper=2 * reach)
    ax.barh(places, high - low, _BAR, low, color=BAND, ec=GREY, lw=_HAIRLINE, label="Range")
    spent = (np.minimum(top.q_reserve_up, top.q_reserve_down) < _AT_LIMIT).to_numpy()
    for which, colour, label in (~spent, BLUE, "Output"), (spent, RED, "Output at a limit"):
        if which.any():
            ax.plot(top.qg[which], places[which], "o", color=colour, label=label)
    margin = _MARGIN * reach
    left, right = min(low.min(), top.qg.min()), max(high.max(), top.qg.max())  # limits may be soft
    ax.set_xlim(max(left, -reach) - margin, min(right, reach) + margin)
    ax.margins(y=_MARGIN)
    drawing.name_ticks(ax.yaxis, _labels(result, "generator", top.bus.items()), MOST_BARS)
    drawing.legend_above(ax)
    return ax


def _labels(result: Tables, kind: str, elements: Iterable[Sequence[str]]) -> list[str]:
    """Label each element, which is given as its name and then its buses."""
    short = Naming(result._known_case()).short
    return [
        f"{short(kind, name)} ({' – '.join(short('bus', bus) for bus in buses)})"
        for name, *buses in elements
    ]


def _need_dispatch(result: Tables) -> None:
    if result._solution is None:
        raise ORPDError(f"{result._known_case().network.name}: there is no dispatch to plot")
