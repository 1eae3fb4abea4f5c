"""The settings that a result was found with, in words."""

import json
from typing import Any

from pyomo_orpd.network.case import Case
from pyomo_orpd.results.result import Result

_UNITS = {"time_limit": " s", "gap": " %"}


def settings(result: Result) -> list[tuple[str, str]]:
    """The label and value of the objective, of each option, and of the solver that was used."""
    rows = {"Objective": result.objective_name or "the model's own"}
    for option, value in result.options.items():
        rows[option.replace("_", " ").capitalize()] = _spelled(value, _UNITS.get(option, ""))
    rows["Relaxation"] = result.relaxation  # the one that gave the bound, if none was named
    asked = rows.get("Solver", result.solver)
    if result.solver:
        rows["Solver"] = result.solver + (
            "" if asked == result.solver else f" (asked for: {asked})"
        )
    return list(rows.items())


def controls(case: Case) -> list[tuple[str, str]]:
    """The name and the keys of each table of controls, whether the case or the user gave it."""
    return [
        (
            ".".join(place),
            ", ".join(f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in table.items()),
        )
        for place, table in case.controls.tables.items()
        if table
    ]


def _spelled(value: Any, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value}{unit}"
