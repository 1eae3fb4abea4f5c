"""A schedule as pandas tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_figures import ScheduleFigures

if TYPE_CHECKING:
    from pandas import DataFrame

_FIGURES = "objective", "lower_bound", "losses_mw", "max_violation"
_OF_ORDERS = ["period", "kind", "name", "position_before", "position", "before", "after"]
_OF_ORDERS += ["from_bus", "to_bus", "bus"]
_SETTINGS = [("taps", "position"), ("taps", "ratio"), ("taps", "shift"), ("shunts", "steps_on")]
_SETTINGS += [("set_points", key) for key in ("vg", "pg", "qg")]


def by_period(schedule: ScheduleFigures) -> DataFrame:
    import pandas as pd

    rows = [dict(_cells(each)) for each in schedule.periods.values()]
    return pd.DataFrame(rows, pd.Index(list(schedule.periods), name="period"))


def orders(schedule: ScheduleFigures) -> DataFrame:
    import pandas as pd

    return pd.DataFrame(schedule.orders, columns=_OF_ORDERS)


def _cells(period: Result) -> Iterator[tuple[str, Any]]:
    yield "status", period.status
    yield from ((key, getattr(period, key)) for key in _FIGURES)
    yield "losses_before_mw", period.before and period.before["losses_mw"]
    for kind, key in _SETTINGS:
        elements = getattr(period, kind).items()
        yield from ((f"{key} {name}", each[key]) for name, each in elements if key in each)
