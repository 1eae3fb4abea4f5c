"""The plot of a schedule."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.reports import drawing
from pyomo_orpd.reports.drawing import INK, MOST_TAPS
from pyomo_orpd.results.schedule_figures import ScheduleFigures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def switching(schedule: ScheduleFigures, ax: Axes | None = None) -> Axes:
    """Plot how many steps each device is from its present setting, by period, as a colour.

    A bar marks each switching order. Only devices that move are shown, and at most the 40 that
    move most often.

    Parameters
    ----------
    schedule : ScheduleResult
        What `schedule` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw: by default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ORPDError
        If the schedule has no switching order.

    Examples
    --------
    >>> day = orpd.schedule("case14", "loss", loads=[0.7, 1.1], max_moves=1)
    >>> orpd.plots.switching(day).get_xlabel()
    'Period'
    """
    counts = Counter((each["kind"], each["name"]) for each in schedule.orders)
    if not counts:
        raise ORPDError(f"{schedule.case}: there is no switching order to plot")
    busiest = dict(counts.most_common(MOST_TAPS))
    row = {device: k for k, device in enumerate(each for each in counts if each in busiest)}
    column = {name: k for k, name in enumerate(schedule.periods)}
    steps = np.zeros((len(row), len(column)))
    for each in schedule.orders:
        if (device := (each["kind"], each["name"])) in row:
            steps[row[device], column[each["period"]]] = each["position"] - each["position_before"]
    label = (
        "Device" if len(row) == len(counts) else f"The {len(row)} of {len(counts)} that move most"
    )
    ax = drawing.prepared(ax, "Period", label)
    away = steps.cumsum(axis=1)
    reach = max(abs(away).max(), 1)
    drawing.colour_rows(ax, away, "Steps from now", cmap="RdBu_r", vmin=-reach, vmax=reach)
    rows, columns = steps.nonzero()
    ax.vlines(columns - 0.5, rows - 0.5, rows + 0.5, color=INK)
    drawing.name_x_ticks(ax, list(column))
    drawing.name_ticks(ax.yaxis, [f"{kind} {name}" for kind, name in row], MOST_TAPS)
    return ax
