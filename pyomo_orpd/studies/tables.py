"""The rows of a study as pandas tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo_orpd.studies.rows import ScenarioRow

if TYPE_CHECKING:
    from pandas import DataFrame

# Scripts may read columns by position, so a new one goes at the end.
_COLUMNS = ["scenario", "status", "objective", "lower_bound", "gap_percent", "losses_mw", "saving"]
_COLUMNS += ["max_violation", "moves", "seconds", "certified", "stopped", "reason", "warnings"]
_COLUMNS += ["objective_before", "losses_before_mw", "broken_before", "broken", "redispatch_mw"]
_COLUMNS += ["gap_mw", "gap_losses_percent", "vm_min", "vm_max", "max_loading_percent"]
_COLUMNS += ["q_reserve_up", "q_reserve_down", "secured", "unsecured", "security_price"]
_NOT_NUMBERS = "scenario", "status", "certified", "stopped", "reason", "warnings"
_NUMBERS = [column for column in _COLUMNS if column not in _NOT_NUMBERS]
_COUNTS = "broken_before", "broken", "moves", "secured", "unsecured"
_LEADING = ["status", "objective_before", "objective", "losses_before_mw", "losses_mw"]
_LEADING += ["broken_before", "broken", "redispatch_mw"]
_SET_POINTS = ["vg_before", "vg", "pg_before", "pg", "qg_before", "qg"]


def figures(rows: Iterable[ScenarioRow]) -> DataFrame:
    """A row for each scenario, by its name."""
    cells = [[flat[key] for key in _COLUMNS] for flat in map(_flat, rows)]
    table = _frame(cells, _COLUMNS).set_index("scenario")
    return table.astype(dict.fromkeys(_NUMBERS, float) | dict.fromkeys(_COUNTS, "Int64"))


def for_reading(table: DataFrame) -> DataFrame:
    """The figures, led by before and after."""
    return table[[*_LEADING, *table.columns.drop(_LEADING)]].reset_index()


def set_points(rows: Iterable[ScenarioRow]) -> DataFrame:
    table = by_element(rows, "set_points", "generator", ["bus", *_SET_POINTS])
    return table.astype(dict.fromkeys(_SET_POINTS, float)).set_index(["scenario", "generator"])


def by_element(rows: Iterable[ScenarioRow], key: str, kind: str, columns: list[str]) -> DataFrame:
    """A row for each scenario and each element that it has under `key`."""
    cells = [
        [row["scenario"], name, *map(element.get, columns)]
        for row in rows
        for name, element in row[key].items()
    ]
    return _frame(cells, ["scenario", kind, *columns])


def listed(rows: Iterable[ScenarioRow], key: str) -> DataFrame:
    """A row for each scenario and each item of its list under `key`."""
    items = [{"scenario": row["scenario"]} | item for row in rows for item in row[key]]
    return _frame(items, None if items else ["scenario"])


def unsecured(rows: Iterable[ScenarioRow]) -> DataFrame:
    """Return a row for each scenario and each outage that it does not survive."""
    reasons = ((row["scenario"], (row["security"] or {}).get("unsecured", {})) for row in rows)
    cells = [[scenario, *each] for scenario, own in reasons for each in own.items()]
    return _frame(cells, ["scenario", "outage", "reason"])


def remarks(pairs: Sequence[tuple[str, str]]) -> DataFrame:
    return _frame(pairs, ["subject", "remark"])


def _flat(row: ScenarioRow) -> dict[str, Any]:
    """With the columns that follow from the rest."""
    before, gap, losses = row["before"] or {}, row["gap_mw"], row["losses_mw"]
    security = row["security"] or {}
    return row | {
        **{
            key: len(security[key]) if key in security else None for key in ("secured", "unsecured")
        },
        "security_price": security.get("price"),
        "objective_before": before.get("objective"),
        "losses_before_mw": before.get("losses_mw"),
        "broken_before": len(before.get("violations", ())) if before.get("converged") else None,
        "broken": None if row["objective"] is None else len(row["violations"]),
        "gap_losses_percent": 100 * gap / abs(losses) if gap is not None and losses else None,
        "warnings": "; ".join(row["warnings"]),
    }


def _frame(cells: Sequence[Any], columns: list[str] | None) -> DataFrame:
    import pandas as pd

    return pd.DataFrame(cells, columns=columns)
