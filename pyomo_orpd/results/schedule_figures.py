"""The fields of a schedule's result, apart from the ways in which it shows itself."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_orpd.results.grid_result import NOT_IN_JSON
from pyomo_orpd.results.result import Result


@dataclass(repr=False)
class ScheduleFigures:
    """`ScheduleResult` documents them."""

    status: str = "unsolved"
    message: str = ""
    case: str = ""
    objective_name: str | None = None

    objective: float | None = None
    price_of_moves: float | None = None
    lower_bound: float | None = None
    certified: bool = False
    gap_percent: float | None = None
    gap_losses_percent: float | None = None
    mean_losses_mw: float | None = None
    max_violation: float | None = None

    orders: list[dict[str, Any]] = field(default_factory=list)
    periods: dict[str, Result] = field(default_factory=dict, metadata=NOT_IN_JSON)
    security: dict[str, Any] | None = None
    stopped: str | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
