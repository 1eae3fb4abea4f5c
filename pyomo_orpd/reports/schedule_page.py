"""What the page of a schedule holds."""

from typing import Any

from pyomo_orpd.reports import plots
from pyomo_orpd.reports.charts import chart, height_of_rows
from pyomo_orpd.reports.drawing import MOST_TAPS
from pyomo_orpd.reports.result_page import TONES
from pyomo_orpd.results import schedule_wording, wording
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_figures import ScheduleFigures

_FEWEST_ROWS = 4  # that a plot has room for, or its scale of colours would have none


def schedule_content(schedule: ScheduleFigures) -> dict[str, Any]:
    moving = len({(each["kind"], each["name"]) for each in schedule.orders})
    solved = {name: each for name, each in schedule.periods.items() if each._has_dispatch}
    return {
        "tone": TONES.get(schedule.status, "mixed"),
        "verdict": schedule_wording.verdict(schedule),
        "comparison": schedule_wording.comparison(schedule),
        "figures": list(schedule_wording.figures(schedule)),
        "notes": schedule_wording.notes(schedule),
        "warnings": schedule.warnings,
        "lists": list(schedule_wording.lists(schedule)),
        "order_count": schedule_wording.order_count(schedule),
        "orders": [
            (period, {"name": name, "remark": f"{kind}, {place}"}, {"old": old, "new": new}, to)
            for period, kind, name, place, old, new, to in schedule_wording.orders(schedule)
        ],
        "plot": moving
        and chart(plots.switching, schedule, height_of_rows(max(moving, _FEWEST_ROWS), MOST_TAPS)),
        "periods": [_of_period(name, each) for name, each in solved.items()],
        "set_points": [
            (
                name,
                {"name": unit, "remark": f"bus {each['bus']}"},
                wording.voltage_set_point(each["vg"]),
                wording.power_set_point(each["pg"]),
            )
            for name, period in solved.items()
            for unit, each in period.set_points.items()
        ],
    }


def _of_period(name: str, period: Result) -> tuple[Any, ...]:
    shown = {label: {"old": old, "new": new} for label, old, new in wording.comparison(period)}
    return name, *shown.values()
