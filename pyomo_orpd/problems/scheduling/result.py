"""What `orpd.schedule` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.sheets import export
from pyomo_orpd.results import schedule_tables, schedule_wording
from pyomo_orpd.results.grid_result import json_fields
from pyomo_orpd.results.schedule_figures import ScheduleFigures
from pyomo_orpd.results.wording import html_table

if TYPE_CHECKING:
    from pandas import DataFrame

_OF_A_PERIOD = ["status", "message", "objective", "lower_bound", "certified", "losses_mw"]
_OF_A_PERIOD += ["max_violation", "taps", "shunts", "set_points", "before", "diagnosis"]
_OF_A_PERIOD += ["violations"]


@dataclass(repr=False)
class ScheduleResult(ScheduleFigures):
    """What `schedule` found. A figure that is not known is None.

    Attributes
    ----------
    status : str
        `"feasible"` if every period passed the recheck and the orders keep the limits on moves,
        `"infeasible"` if it is proven that some period has no dispatch, or `"unsolved"`. With soft
        limits also `"least_violation"`, if some periods break limits. Those have that status too.
    message, stopped, case, objective_name, assumptions, warnings, seconds
        As in a `Result`.
    objective, price_of_moves : float
        The sum over the periods with the price of the moves; and that price alone.
    lower_bound : float
        On any schedule within the limits on moves.
    certified : bool
        Whether the bound of every period was checked by a calculation that trusts no solver.
    gap_percent, gap_losses_percent : float
        As a share of the objective and, under `loss`, of the losses. It includes what the limits
        on moves cost.
    mean_losses_mw, max_violation : float
        Over the periods.
    orders : list
        The switching orders in turn. Each has its `period`, and the keys of a `Result`'s `moves`,
        where *before* is the device's last period in service. A continuous device gets none.
    periods : dict
        A `Result` for each, by its name: for `apply`, `write_case`, plots and tables. Its `before`
        and its `moves` are against the present settings, and its bound is of that period alone.
    security : dict
        As in a `Result`. An outage is secured if it is so in every period.

    Examples
    --------
    >>> day = orpd.schedule("case14", loads={"night": 0.7, "noon": 1.0}, max_moves=1)
    >>> day.periods["noon"].status, day.lower_bound <= day.objective
    ('feasible', True)
    """

    @property
    def table(self) -> DataFrame:
        """The figures, settings and set-points of each period, indexed by its name.

        The columns are `status`, `objective`, `lower_bound`, `losses_mw`, `max_violation` and
        `losses_before_mw`; and then such as `position 8`, `ratio 8`, `steps_on shunt_9`, `vg 2`,
        `pg 2` and `qg 2`, by the names of the elements.

        Examples
        --------
        >>> day = orpd.schedule("case9", loads={"noon": 1.0})
        >>> day.table["pg 2"].round().to_dict()
        {'noon': 134.0}
        """
        return schedule_tables.by_period(self)

    def to_dict(self) -> dict[str, Any]:
        """The schedule as `pyomo-orpd schedule --json` prints it.

        Returns
        -------
        dict
            All attributes. `periods` is a list, each with its name as `period`, and the figures,
            `taps`, `shunts`, `set_points`, `before`, `diagnosis` and `violations` of its `Result`.

        Examples
        --------
        >>> orpd.schedule("case9", loads={"noon": 1.0}).to_dict()["periods"][0]["period"]
        'noon'
        """
        periods = ((name, each.to_dict()) for name, each in self.periods.items())
        rows = [
            {"period": name} | {key: each[key] for key in _OF_A_PERIOD} for name, each in periods
        ]
        return json_fields(self) | {"periods": rows}

    def to_csv(self, path: FilePath, orders: bool = False) -> None:
        """Write `table` for a spreadsheet, in which text is never a formula.

        Parameters
        ----------
        path
            The file, which is written whole or not at all. A name that ends in `.xlsx` gets a
            workbook, with a sheet of the periods and one of the orders.
        orders
            Write the switching orders instead.

        Raises
        ------
        ORPDError
            If the file cannot be written.

        Examples
        --------
        >>> day = orpd.schedule("case14", loads=[0.7, 1.0], max_moves=1)
        >>> day.to_csv("orders.csv", orders=True)
        >>> import pandas as pd
        >>> list(pd.read_csv("orders.csv").columns[:5])
        ['period', 'kind', 'name', 'position_before', 'position']
        """
        sheets = {} if orders else {"periods": self.table.reset_index()}
        sheets["orders"] = schedule_tables.orders(self)
        if os.fspath(path).lower().endswith(".xlsx"):
            export.write_workbook(path, sheets)
        else:
            write_atomically(path, export.csv_text(next(iter(sheets.values()))))

    def __repr__(self) -> str:
        return f"<ScheduleResult {schedule_wording.headline(self)}>"

    def _repr_html_(self) -> str:
        words = schedule_wording
        compared = [(label, f"{old} → {new}") for label, old, new in words.comparison(self)]
        parts = [html_table(words.headline(self), [*compared, *words.figures(self)])]
        parts += [f"<p>{escape(note)}</p>" for note in words.notes(self)]
        if self.objective is not None:
            parts.append(html_table(words.order_count(self), words.orders(self)))
        return "\n".join(
            [*parts, *(html_table(title, zip(rows)) for title, rows in words.lists(self))]
        )
