"""What a result says of regulation: the devices' targets, and plants that regulate otherwise."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.network.targets import targets

_MODES = {"v": ("voltage", "p.u."), "p": ("active power", "MW"), "q": ("reactive power", "MVAr")}
_NOTICEABLE_SHARE = 5e-4  # a smaller change does not show in a percentage with one decimal


def regulators(case: Case, solution: Solution) -> Iterator[dict[str, Any]]:
    """Yield the entries of `GridResult.regulators`."""
    for kind, name, before, after in targets(case, solution):
        entry: dict[str, Any] = {"kind": "tap" if kind == "branch" else kind, "name": name}
        mode, unit = _MODES.get(before.quantity[:1], (None, None))
        entry |= {"mode": mode, "unit": unit, "at": before.at or None}
        for ending, (_, _, low, high, _) in ("", after), ("_before", before):
            band = {"target": (low + high) / 2, "low": low, "high": high}
            entry |= {key + ending: value if mode else None for key, value in band.items()}
        yield entry | {"lock": after.why_lock or None}


def changed_plants(set_points: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Say of each generator that must regulate in another way what it must do."""
    moved, shared = [], []
    for name, unit in set_points.items():
        if "regulated_bus_before" not in unit:
            continue
        before, after = (unit[f"regulation_share{ending}"] for ending in ("_before", ""))
        if unit["regulated_bus"] != unit["regulated_bus_before"]:
            moved.append(
                f"generator {name} must hold bus {unit['regulated_bus']}, and no longer bus "
                f"{unit['regulated_bus_before']}"
            )
        elif abs(after - before) > _NOTICEABLE_SHARE:
            shared.append(
                f"generator {name}'s plant must take {100 * after:.1f} % of holding bus "
                f"{unit['regulated_bus']}, and no longer {100 * before:.1f} %"
            )
    return moved + shared


def regulation_warnings(
    case: str, set_points: Mapping[str, Mapping[str, Any]], entries: Sequence[Mapping[str, Any]]
) -> Iterator[str]:
    """Yield what must change for a dispatch to hold, beyond settings, set-points and targets."""
    if plants := changed_plants(set_points):
        more = f"; {len(plants) - 1} more change too: see set_points" * (len(plants) > 1)
        yield f"{case}: for the dispatch to hold, {plants[0]}{more}"
    if locks := [f"{each['kind']} {each['name']}" for each in entries if each["lock"]]:
        more = f" and {len(locks) - 1} more: see regulators" * (len(locks) > 1)
        yield f"{case}: no target can hold some devices, so lock {locks[0]}{more}"
