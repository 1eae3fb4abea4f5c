"""Solve one scenario, wherever that happens, and boil its result down to a small row."""

import math
from typing import Any, NamedTuple, TypeAlias

from egret.data.model_data import ModelData

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.problems import reuse
from pyomo_orpd.problems.operating_point import solve
from pyomo_orpd.results.regulation import regulation_warnings
from pyomo_orpd.results.result import Result
from pyomo_orpd.workers.isolation import one_thread, undisturbed

ScenarioRow: TypeAlias = dict[str, Any]

_OF_A_RESULT = ["objective", "lower_bound", "gap_percent", "gap_mw", "losses_mw", "redispatch_mw"]
_OF_A_RESULT += ["saving", "max_violation"]
_MARGINS = ["vm_min", "vm_max", "max_loading_percent", "q_reserve_up", "q_reserve_down"]
FIGURES = [*_OF_A_RESULT, *_MARGINS]
_LISTS = "taps", "shunts", "set_points", "violations", "diagnosis", "assumptions", "regulators"
_FINDINGS_KEPT = 3  # in a reason, which must fit in the cell of a table; the row has them all


class Scenario(NamedTuple):
    number: int
    data: ModelData
    options: dict[str, Any]  # of `solve`
    warnings: list[str]  # from making its case


def solve_scenario(scenario: Scenario, deadline: Deadline) -> ScenarioRow:
    """Return a scenario's row, which holds any fault. Its own time limit is among its options."""
    with undisturbed() as warned, one_thread(), reuse.allowed():
        try:
            row = _row(solve(scenario.data, workers=0, **scenario.options))
        except Exception as error:
            row = failure(error)
    if row["stopped"] == "interrupt":
        raise KeyboardInterrupt  # the best so far must not pass for a finished scenario
    return row | {"warnings": warned + row["warnings"]}


def failure(error: BaseException, prefix: str = "") -> ScenarioRow:
    cause = str(error) if isinstance(error, ORPDError) else f"{type(error).__name__}: {error}"
    return _row(Result(status="failed", message=prefix + cause))


def blank_row() -> ScenarioRow:
    """Every key, with nothing known."""
    return _row(Result())


def _row(result: Result) -> ScenarioRow:
    causes = [*map(str, result.diagnosis), *(each.as_broken() for each in result.violations)]
    findings = "; ".join(causes[:_FINDINGS_KEPT])
    if len(causes) > _FINDINGS_KEPT:
        findings += f"; and {len(causes) - _FINDINGS_KEPT} more"
    plain = result.to_dict()
    return {
        "status": result.status,
        "reason": f"{result.message} {findings[:1].upper()}{findings[1:]}".strip(),
        **{
            key: plain[key] for key in ("before", *_OF_A_RESULT, "certified", "stopped", "security")
        },
        **(_margins(result) if result._has_dispatch else dict.fromkeys(_MARGINS)),
        "moves": len(result.moves) if result._has_dispatch else None,
        "seconds": result.seconds.get("total"),
        "moved": result.moves,
        **{key: plain[key] for key in _LISTS},
        "warnings": list(regulation_warnings(result.case, result.set_points, result.regulators)),
    }


def _margins(result: Result) -> dict[str, float | None]:
    """How near a dispatch is to its limits. A generator without limits adds no reserve."""
    voltages, units = result.buses.vm, result.generators
    limited = units[units.q_max - units.q_min < math.inf]
    figures = (
        voltages.min(),
        voltages.max(),
        result.branches.loading_percent.max(),
        limited.q_reserve_up.sum(min_count=1),
        limited.q_reserve_down.sum(min_count=1),
    )
    known = (float(figure) if math.isfinite(figure) else None for figure in figures)
    return dict(zip(_MARGINS, known, strict=True))
