"""A result may only go into the network that it is of."""

from typing import Any

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import TERMINALS, Element, Elements

_SETTINGS = {"branch": ("transformer_tap_ratio", "transformer_phase_shift"), "shunt": ("bs",)}
_SAME = 1e-9  # what converting the same data at another position leaves


def check_same_grid(case: Elements, fresh: dict[str, Any]) -> None:
    """`fresh` is the target, read just now. Its loads and its settings may differ."""
    for kind in "bus", "branch", "generator", "shunt":
        ours, theirs = case[kind], fresh["elements"].get(kind, {})
        for name in dict.fromkeys([*ours, *theirs]):
            if fault := _difference(kind, ours.get(name), theirs.get(name)):
                raise CaseError(
                    f"the result does not fit this network: {kind} {name!r} {fault}; solve this "
                    "network as it is now, without controls that add equipment to it"
                )


def _difference(kind: str, ours: Element | None, theirs: Element | None) -> str | None:
    if ours is None or theirs is None:
        return f"is only in the {'network' if ours is None else 'result'}"
    if any(ours.get(key) != theirs.get(key) for key in TERMINALS[kind]):
        return "is connected elsewhere"
    if ours.get("in_service", True) != theirs.get("in_service", True):
        return "is in service in only one of them"
    if "position_table" in ours or "position_table" in theirs:
        tables = (each.get("position_table", []) for each in (ours, theirs))
        return None if _is_close(*tables) else "has other steps"
    settings = ([each.get(key) or 0 for key in _SETTINGS.get(kind, ())] for each in (ours, theirs))
    return None if _is_close(*settings) else "has another setting, and no steps to reach it"


def _is_close(ours: Any, theirs: Any) -> bool:
    return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, _SAME, _SAME)
