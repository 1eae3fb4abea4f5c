"""The plots of a study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_orpd.blocks.objectives import UNITS
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.reports import drawing
from pyomo_orpd.reports.drawing import BAND, BLUE, GREY, MANY, MOST_TAPS, RED
from pyomo_orpd.reports.study_wording import gap_column
from pyomo_orpd.results.wording import quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyomo_orpd.reports.study_wording import Study

# Sizes in points. Dots shrink as they grow in number, so that they stay apart.
_SCENARIO_DOT, _SMALL_SCENARIO_DOT = 4, 1
_DASH_SCALE, _CROSS_SCALE = 2.5, 1.5  # times a scenario's dot: a dash must show from behind it
_JOINING_LINE = 0.8  # thin, so that the dots stand out
# Shares of an axis.
_HEADROOM = 0.05  # keeps the highest dot whole
_FOOT = 0.03  # the height of the crosses, which have no value of their own


def objectives(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the objective and its lower bound over the scenarios of a study.

    A scenario without a dispatch has a red cross, and one that still breaks limits a red ring.

    Parameters
    ----------
    study : StudyResult
        What `study` returned, or a saved study.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> study = orpd.study("case9", loads=[0.7, 1.0], workers=0)
    >>> [text.get_text() for text in orpd.plots.objectives(study).get_legend().get_texts()]
    ['Objective', 'Lower bound']
    """
    name = quantity(study.objective_name)
    unit = f" ({UNITS[study.objective_name]})" if study.objective_name in UNITS else ""
    ax = drawing.prepared(ax, "Scenario", name[0].upper() + name[1:] + unit)
    _over_scenarios(ax, study, "objective", "Objective")
    bounds = study.table.lower_bound.to_numpy()
    ax.plot(bounds, "_", color=GREY, zorder=1, label="Lower bound", **_dots(study, _DASH_SCALE))
    drawing.legend_above(ax, len(bounds) > MANY)
    return ax


def gaps(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the proven gap, in percent, over the scenarios of a study.

    Under `loss`, it is a share of the losses. A scenario without a dispatch has a red cross, and
    one that still breaks limits a red ring.

    Parameters
    ----------
    study : StudyResult
        What `study` returned, or a saved study.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> study = orpd.study("case9", loads=[0.7, 1.0], workers=0)
    >>> from matplotlib import pyplot
    >>> figure, (above, below) = pyplot.subplots(2)
    >>> _ = orpd.plots.objectives(study, above)
    >>> orpd.plots.gaps(study, below).get_ylabel()
    'Gap (%)'
    """
    column = gap_column(study)
    unit = "%" if column == "gap_percent" else "% of the losses"
    ax = drawing.prepared(ax, "Scenario", f"Gap ({unit})")
    _over_scenarios(ax, study, column, "Gap")
    ax.set_ylim(0, (1 + _HEADROOM) * ax.get_ylim()[1])
    return ax


def tap_positions(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the position of each tap changer over the scenarios of a study, as a colour.

    Of more than 40 tap changers, the 40 that move most are shown.

    Parameters
    ----------
    study : StudyResult
        What `study` returned, or a saved study.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ORPDError
        If no scenario has a tap position.

    Examples
    --------
    >>> study = orpd.study("case14", loads=[0.7, 1.0], workers=0)
    >>> [text.get_text() for text in orpd.plots.tap_positions(study).get_yticklabels()]
    ['8', '9', '10']
    """
    positions, label = study.tap_positions, "Tap changer"
    if positions.empty:
        raise ORPDError(f"{study.case}: no scenario has a tap position to plot")
    if positions.shape[1] > MOST_TAPS:
        label = f"The {MOST_TAPS} of {positions.shape[1]} tap changers that move most"
        positions = positions[positions.ffill().diff().abs().sum().nlargest(MOST_TAPS).index]
    ax = drawing.prepared(ax, "Scenario", label)
    drawing.colour_rows(ax, positions.T.to_numpy(), "Position", cmap="viridis")
    drawing.name_x_ticks(ax, list(positions.index))
    drawing.name_ticks(ax.yaxis, list(positions.columns), MOST_TAPS)
    return ax


def _over_scenarios(ax: Axes, study: Study, column: str, label: str) -> None:
    table = study.table
    ax.plot(
        table[column].to_numpy(), "o-", color=BLUE, lw=_JOINING_LINE, label=label, **_dots(study)
    )
    if len(broken := np.flatnonzero(table.status == "least_violation")):
        ring = {"mfc": "none", **_dots(study, _DASH_SCALE)}
        ax.plot(broken, table[column].iloc[broken], "o", color=RED, label="Breaks limits", **ring)
    if len(missing := np.flatnonzero(table.objective.isna())):
        at_the_foot = {"transform": ax.get_xaxis_transform(), **_dots(study, _CROSS_SCALE)}
        heights = [_FOOT] * len(missing)
        ax.plot(missing, heights, "x", color=RED, label="No dispatch", **at_the_foot)
    ax.grid(axis="y", color=BAND)
    ax.ticklabel_format(axis="y", useOffset=False)
    drawing.name_x_ticks(ax, list(table.index))


def _dots(study: Study, scale: float = 1.0) -> dict[str, Any]:
    many = len(study.table) > MANY
    return {"ms": scale * (_SMALL_SCENARIO_DOT if many else _SCENARIO_DOT), "rasterized": many}
