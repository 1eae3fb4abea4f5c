"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from egret.data.model_data import ModelData

from pyomo_orpd.network.case import Case
from pyomo_orpd.results import tables, wording
from pyomo_orpd.search.diagnosis import Finding

if TYPE_CHECKING:
    from pandas import DataFrame

_OBJECTS = {"json": False}


@dataclass
class Result:
    """See docs/api.md for the fields. With several grids, devices and tables are the first's."""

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

    model_data: ModelData | None = field(default=None, repr=False, metadata=_OBJECTS)
    model: pyo.Block | None = field(default=None, repr=False, metadata=_OBJECTS)
    _case: Case | None = field(default=None, repr=False, metadata=_OBJECTS)

    @property
    def buses(self) -> DataFrame:
        """Loads, limits, voltages before and after, and prices."""
        return tables.buses(self)

    @property
    def generators(self) -> DataFrame:
        """Limits, outputs before and after, and reactive reserves."""
        return tables.generators(self)

    @property
    def branches(self) -> DataFrame:
        """Flows, losses and loading."""
        return tables.branches(self)

    @property
    def tap_changers(self) -> DataFrame:
        """Ranges, and ratios before and after."""
        return tables.tap_changers(self)

    @property
    def switched_shunts(self) -> DataFrame:
        """Ranges, and susceptances before and after."""
        return tables.switched_shunts(self)

    def _repr_html_(self) -> str:
        return wording.notebook_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"model": None}  # its rules are local functions, which pickle refuses

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plain = {
            f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("json", True)
        }
        return plain | {"diagnosis": [finding._asdict() for finding in self.diagnosis]}
