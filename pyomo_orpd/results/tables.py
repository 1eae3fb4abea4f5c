"""A result as pandas tables, in MW, MVAr and degrees. Without a dispatch, solved values are NaN."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.network.case import Case

if TYPE_CHECKING:
    from pandas import DataFrame

    from pyomo_orpd.results.result import Result


def buses(result: Result) -> DataFrame:
    network = _case(result).network
    table = _frame("bus", network.buses, "base_kv pd qd v_min v_max vm")
    table = table.rename(columns={"vm": "vm_before"}).astype(float)
    table[["pd", "qd"]] *= network.base_mva
    return table.join(_solved(result, "bus", "vm va lmp qlmp"))


def generators(result: Result) -> DataFrame:
    network = _case(result).network
    table = _frame("generator", network.generators, "bus p_min p_max q_min q_max pg qg")
    table[table.columns[1:]] *= network.base_mva
    table = table.rename(columns={"pg": "pg_before", "qg": "qg_before"})
    table = table.join(_solved(result, "generator", "pg qg vg"))
    return table.assign(
        q_reserve_up=(table.q_max - table.qg).clip(lower=0),
        q_reserve_down=(table.qg - table.q_min).clip(lower=0),
    )


def branches(result: Result) -> DataFrame:
    network = _case(result).network
    table = _frame("branch", network.branches, "from_bus to_bus rating")
    table["rating"] = table.rating.astype(float) * network.base_mva
    table = table.join(_solved(result, "branch", "pf qf pt qt"))
    at_from, at_to = abs(table.pf + 1j * table.qf), abs(table.pt + 1j * table.qt)
    mva = at_from.where(at_from > at_to, at_to)
    return table.assign(
        loss=table.pf + table.pt,
        mva=mva,
        loading_percent=100 * mva / table.rating.where(table.rating < math.inf),
    )


def tap_changers(result: Result) -> DataFrame:
    case, rows = _case(result), {}
    for name, dial in case.taps.items():
        branch, chosen = case.network.branches[name], result.taps.get(name, {})
        rows[name] = (
            *(branch.from_bus, branch.to_bus, dial.settings[0], dial.settings[-1], dial.present),
            *(chosen.get(key, math.nan) for key in ("ratio", "position")),
        )
    return _frame("branch", rows, "from_bus to_bus min_ratio max_ratio ratio_before ratio position")


def switched_shunts(result: Result) -> DataFrame:
    case, rows = _case(result), {}
    base, solved = case.network.base_mva, _solved(result, "shunt", "bs").bs
    for name, bank in case.banks.items():
        limits, before = bank.limits(base), bank.admittance(bank.present).imag * base
        rows[name] = (
            *(bank.bus, limits["bs_min"], limits["bs_max"], before, solved.get(name, math.nan)),
            result.shunts.get(name, {}).get("steps_on", math.nan),
        )
    return _frame("shunt", rows, "bus bs_min bs_max bs_before bs steps_on")


def _case(result: Result) -> Case:
    if result._case is None:
        raise ORPDError("this result has no tables, as it does not come from solve or bound")
    return result._case


def _solved(result: Result, kind: str, keys: str) -> DataFrame:
    elements = result.model_data.elements(kind) if result.model_data else ()
    rows = {str(name): [each.get(key) for key in keys.split()] for name, each in elements}
    return _frame(kind, rows, keys).astype(float)


def _frame(index: str, rows: Mapping[str, Any], columns: str) -> DataFrame:
    """A row is its cells in order, or a record that has the columns among its fields."""
    import pandas as pd

    names = columns.split()
    cells = [
        [getattr(row, name) for name in names] if hasattr(row, "_fields") else row
        for row in rows.values()
    ]
    return pd.DataFrame(cells, pd.Index(list(rows), name=index, dtype=str), names)
