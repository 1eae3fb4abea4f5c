"""What a solve returns."""

from dataclasses import dataclass, field, fields
from typing import Any

import pyomo.environ as pyo
from egret.data.model_data import ModelData

from pyomo_orpd.algorithms.diagnosis import Finding
from pyomo_orpd.data.case import Case

_OBJECTS = {"json": False}


@dataclass
class Result:
    """The fields are described in docs/api.md. With several grids, those of devices are the first's."""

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

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plain = {
            f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("json", True)
        }
        return plain | {"diagnosis": [finding._asdict() for finding in self.diagnosis]}
