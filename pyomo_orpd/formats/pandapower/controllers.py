"""pandapower's controllers of taps and shunts: their bands, and the attributes that hold those.

A controller from a file is only a namespace, so its type is told by its attributes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyomo_orpd.formats.egret import labels
from pyomo_orpd.formats.egret.elements import Elements, finite, is_on, label
from pyomo_orpd.formats.pandapower.conversion import NetConversion
from pyomo_orpd.formats.pandapower.tables import TableRow, rows

_FIRST_NAMES = {"u_set": "vm_set_pu", "u_lower": "vm_lower_pu", "u_upper": "vm_upper_pu"}  # in 2.1
_RESETS = "its controller has reset_at_init, so each run starts it again from step 0"
_STEERED = "another controller sets its target from a characteristic"


class Controlled(NamedTuple):
    """One device of a controller, and the band in which that controller keeps a voltage."""

    kind: str
    name: str
    bus: str
    low: float
    high: float


class ControllerEdit(NamedTuple):
    row: TableRow
    attribute: str
    value: float | list[float]  # a list, if the controller has several devices


def add_regulators(case: NetConversion) -> None:
    steered = set(_steered(case.net))
    for row, settings, devices in _controllers(case.net):
        for kind, name, bus, low, high in devices:
            found = labels.regulator("vm", bus, low, high)
            if settings.get("reset_at_init"):
                found = labels.regulator_to_lock(_RESETS)
            elif label(row.index) in steered:
                found = labels.regulator_to_lock(_STEERED)
            if name in case.elements[kind]:
                case.elements[kind][name] |= found | {labels.REGULATOR_SOURCE: row.name}


def controller_edits(case: Elements, net: Any) -> Iterator[ControllerEdit]:
    """Centre each controller's own band on the voltage that the solved case has.

    A device that is out of service or without supply has no such voltage, and keeps its band.
    """
    if not any("pf" in branch for branch in case["branch"].values()):
        return
    for row, settings, devices in _controllers(net):
        if not any(live := [_is_live(case, each) for each in devices]):
            continue
        solved = [finite(case["bus"][each.bus], "vm") for each in devices]
        target = np.where(live, solved, [(each.low + each.high) / 2 for each in devices])
        half = np.array([(each.high - each.low) / 2 for each in devices])
        values = {"vm_lower_pu": target - half, "vm_upper_pu": target + half}
        values |= dict.fromkeys(["vm_set_pu", "_vm_set_pu"], target)
        values |= {first: values[later] for first, later in _FIRST_NAMES.items()}
        for attribute, value in values.items():
            if settings.get(attribute) is not None:
                yield ControllerEdit(row, attribute, value.tolist() if value[1:].size else value[0])


def _is_live(case: Elements, device: Controlled) -> bool:
    element = case[device.kind].get(device.name, {"in_service": False})
    buses = [device.bus, *(element[k] for k in ("bus", "from_bus", "to_bus") if k in element)]
    return is_on(element) and all(is_on(case["bus"][bus]) for bus in buses)


def _steered(net: Any) -> Iterator[str]:
    """Yield the index of each controller whose target is the output of another controller."""
    for row in rows(net, "controller"):
        settings = getattr(row.cells.get("object"), "__dict__", {})
        if row.is_on and str(settings.get("output_element")) == "controller":
            indices = settings.get("output_element_index")
            yield from map(label, indices if isinstance(indices, list | np.ndarray) else [indices])


def _controllers(net: Any) -> Iterator[tuple[TableRow, dict[str, Any], list[Controlled]]]:
    """Yield those in service that hold a voltage. One that cannot be read is passed over."""
    for row in rows(net, "controller"):
        settings = getattr(row.cells.get("object"), "__dict__", {})
        settings = settings.get("_state", settings)  # where a file of version 2.1 has them
        try:
            devices = _devices(net, settings) if row.is_on else []
        except (AttributeError, LookupError, TypeError, ValueError):
            continue  # it is named among the controllers that are not modelled
        if devices:
            yield row, settings, devices


def _devices(net: Any, settings: dict[str, Any]) -> list[Controlled]:
    settings = {_FIRST_NAMES.get(key, key): value for key, value in settings.items()}
    if "vm_lower_pu" in settings:
        band = settings["vm_lower_pu"], settings["vm_upper_pu"]
    else:
        target = np.asarray(settings["vm_set_pu"], float)
        band = target - settings["tol"], target + settings["tol"]
    if "shunt_index" in settings:
        name, bus = f"shunt {label(settings['shunt_index'])}", label(settings["controlled_bus"])
        found = [("shunt", name, bus)]
    else:  # older versions have other names for the table and the index
        table = settings.get("element") or settings.get("trafotable") or "trafo"
        indices = np.atleast_1d(settings["tid" if "tid" in settings else "element_index"]).tolist()
        sides = np.broadcast_to(settings["side"], len(indices))
        found = [_winding(net, table, *each) for each in zip(indices, sides, strict=True)]
    low, high = (np.broadcast_to(np.asarray(end, float), len(found)).tolist() for end in band)
    is_usable = np.isfinite([low, high]).all() and all(int(k[2]) in net.bus.index for k in found)
    bands = zip(found, low, high, strict=True)
    return [Controlled(*each, *ends) for each, *ends in bands] if is_usable else []


def _winding(net: Any, table: str, index: int, side: str) -> tuple[str, str, str]:
    row, name = net[table].loc[index], f"{table} {label(index)}"
    name += f" {row['tap_side']}" if table == "trafo3w" else ""
    return "branch", name, label(row[f"{side}_bus"])
