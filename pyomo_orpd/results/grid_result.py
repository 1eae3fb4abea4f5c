"""The part of a result that is about one grid."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.results.tables import Tables

MOVED = 1e-6  # a setting that changes by less is where it was: continuous ones are solved no finer
NOT_IN_JSON = {"json": False}


@dataclass
class GridResult(Tables):
    """The dispatch of one grid of a model. `Result.grids` has one for each.

    It has the same tables as a `Result`, and the plots of a result take it too.

    Attributes
    ----------
    case
        The name of its case.
    losses_mw
        Generation and injections less load, so with what shunts and DC lines consume.
    taps
        By branch: `position` and `ratio`.
    shunts
        By shunt: `steps_on`.
    moves
        For each device that moves: `kind`, `name`, and `before` and `after` as a ratio or in MVAr.
    model_data
        The solved case, for `write_case`. Its `total_cost` is the objective of the whole model, and
        its prices are in the objective's unit per MW or MVAr, with the devices fixed.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.area = orpd.GridBlock(["case9", "case14"], data=lambda name: name)
    >>> m.objective = pyo.Objective(expr=sum(grid.objective() for grid in m.area.values()))
    >>> {name: round(grid.losses_mw) for name, grid in orpd.solve(m).grids.items()}
    {'area[case9]': 3, 'area[case14]': 9}
    """

    case: str = ""
    losses_mw: float | None = None
    taps: dict[str, dict[str, float]] = field(default_factory=dict)
    shunts: dict[str, dict[str, float]] = field(default_factory=dict)
    moves: list[dict[str, Any]] = field(default_factory=list)
    model_data: ModelData | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _case: Case | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _solution: Solution | None = field(default=None, repr=False, metadata=NOT_IN_JSON)


def grid_result(
    case: Case, solution: Solution | None = None, model_data: ModelData | None = None
) -> GridResult:
    if solution is None:
        return GridResult(case.network.name, _case=case)
    return GridResult(
        case=case.network.name,
        losses_mw=solution.losses * case.network.base_mva,
        taps={
            n: {"position": s.position, "ratio": float(s.setting)} for n, s in solution.taps.items()
        },
        shunts={name: {"steps_on": state.position} for name, state in solution.shunts.items()},
        moves=list(_moves(case, solution)),
        model_data=model_data,
        _case=case,
        _solution=solution,
    )


def json_fields(result: Any) -> dict[str, Any]:
    return {f.name: getattr(result, f.name) for f in fields(result) if f.metadata.get("json", True)}


def _moves(case: Case, solution: Solution) -> Iterator[dict[str, Any]]:
    for name, tap in case.taps.items():
        ratio = float(solution.taps[name].setting)
        if abs(ratio - tap.present) > MOVED:
            yield {"kind": "tap", "name": name, "before": tap.present, "after": ratio}
    for name, bank in case.banks.items():
        steps = bank.present, solution.shunts[name].setting
        if abs(steps[1] - steps[0]) > MOVED:
            before, after = (bank.admittance(s).imag * case.network.base_mva for s in steps)
            yield {"kind": "shunt", "name": name, "before": before, "after": after}
