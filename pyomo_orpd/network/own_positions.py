"""The numbers that a user's own tool gives to the positions of a device."""

from bisect import bisect
from typing import Any

from pyomo_orpd.network.case import Case

_WHOLE = 1e-6  # of a step: what rounding leaves of a position


def own_position(rows: Any, setting: float, gs: float = 0.0) -> float | None:
    """At a ratio, a shift in degrees or a shunt's MVAr; or None if there are no `rows`.

    They are a `position_table`'s `[setting, position]`. Elsewhere the position is in proportion.
    A shunt's rows may end in their MW. If several have its MVAr, the nearest to `gs` is taken.
    """
    try:
        if alike := [row for row in rows if len(row) > 2 and abs(setting - row[0]) < _WHOLE]:
            return min(alike, key=lambda row: abs(gs - row[2]))[1]
        if len(rows) == 1:
            return rows[0][1] if abs(setting - rows[0][0]) < _WHOLE else None
        right = min(max(bisect([row[0] for row in rows], setting), 1), len(rows) - 1)
        (low, first, *_), (high, second, *_) = rows[right - 1], rows[right]
        position = float(first + (second - first) * (setting - low) / (high - low))
        return round(position) if abs(position - round(position)) < _WHOLE else position
    except (TypeError, ValueError, LookupError, ArithmeticError):  # or the setting is NaN
        return None


def tap_position(case: Case, name: str, setting: float, counted: float) -> float:
    """`counted` is the model's, from 0 at the lowest setting."""
    return _own(case, "branch", name, setting, counted)


def shunt_position(case: Case, name: str, setting: float, counted: float) -> float:
    mva = case.banks[name].admittance(setting) * case.network.base_mva
    return _own(case, "shunt", name, mva.imag, counted, mva.real)


def _own(
    case: Case, kind: str, name: str, setting: float, counted: float, gs: float = 0.0
) -> float:
    own = own_position(case.labels.position_tables.get((kind, name)), setting, gs)
    return counted if own is None else own
