"""The fields of a result, apart from the ways in which it shows itself."""

from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from egret.data.model_data import ModelData

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.solution import Finding, Solution
from pyomo_orpd.results.grid_result import NOT_IN_JSON, GridResult
from pyomo_orpd.results.tables import Tables


@dataclass
class Figures(Tables):
    """`Result` documents them."""

    status: str = "unsolved"
    message: str = ""
    case: str = ""
    objective_name: str | None = None
    relaxation: str = ""
    solver: str | None = None

    objective: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap_percent: float | None = None
    certified: bool = False
    rank: int | None = None
    exact: bool | None = None

    losses_mw: float | None = None
    gap_mw: float | None = None
    max_violation: float | None = None
    unchanged_objective: float | None = None
    saving: float | None = None

    taps: dict[str, dict[str, float]] = field(default_factory=dict)
    shunts: dict[str, dict[str, float]] = field(default_factory=dict)
    moves: list[dict[str, Any]] = field(default_factory=list)
    diagnosis: list[Finding] = field(default_factory=list)
    stopped: str | None = None
    seconds: dict[str, float] = field(default_factory=dict)

    model_data: ModelData | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    model: pyo.Block | None = field(default=None, repr=False, metadata=NOT_IN_JSON)

    before: dict[str, Any] | None = None
    set_points: dict[str, dict[str, Any]] = field(default_factory=dict)
    regulators: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    injectors: dict[str, dict[str, Any]] = field(
        default_factory=dict, kw_only=True, metadata=NOT_IN_JSON
    )
    redispatch_mw: float | None = None
    violations: list[Finding] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    security: dict[str, Any] | None = None
    actions: list[dict[str, Any]] | None = field(default=None, kw_only=True)
    advice: dict[str, Any] | None = field(default=None, kw_only=True)
    grids: dict[str, GridResult] = field(default_factory=dict, repr=False, metadata=NOT_IN_JSON)
    _case: Case | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _solution: Solution | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _present: Solution | None = field(default=None, repr=False, metadata=NOT_IN_JSON)

    @property
    def _has_dispatch(self) -> bool:
        return self.objective is not None
