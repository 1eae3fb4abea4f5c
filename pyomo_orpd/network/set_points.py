"""The set-points that an operator can change: a plant's voltage, or an inverter's reactive power.

To change one of them is one *action*, as it is to move one control of taps or banks.
"""

import math
from typing import NamedTuple

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.regulation import plants


class SetPoint(NamedTuple):
    """One set-point, in per unit, and the rules for changing it."""

    kind: str  # "voltage" or "reactive"
    name: str  # of its first generator, or of an injector
    generators: tuple[str, ...]  # none for an injector
    bus: str  # whose voltage is held; or else where the reactive power is fed in
    present: float
    is_locked: bool = False
    max_change: float = math.inf  # of a voltage


def set_points(case: Case) -> list[SetPoint]:
    """List the set-points of a case.

    Plants that hold one bus together have one set-point, which any of them can lock. A generator
    that holds no voltage has its reactive power as a set-point, unless that power cannot vary.
    """
    network, holders = case.network, dict[str, list[str]]()
    tables = {g: case.controls.get(("generators",), ("generator", g)) for g in network.generators}
    present = {}
    for plant in plants(network).values():
        holders.setdefault(plant.regulation.bus, []).extend(plant.generators)
        present[plant.regulation.bus] = plant.set_point

    found = []
    for bus, names in holders.items():
        is_locked = any(tables[name].get("locked") for name in names)
        most = min(tables[name].get("max_change", math.inf) for name in names)
        found.append(SetPoint("voltage", names[0], (*names,), bus, present[bus], is_locked, most))
    regulating = {name for names in holders.values() for name in names}
    for name, unit in network.generators.items():
        if name not in regulating and unit.q_per_p is None and unit.q_min < unit.q_max:
            power, is_locked = network.schedule.power[name].imag, bool(tables[name].get("locked"))
            found.append(SetPoint("reactive", name, (name,), unit.bus, power, is_locked))
    for name, injector in network.injectors.items():
        found.append(SetPoint("reactive", name, (), injector.bus, injector.power.imag))
    return found


def counts_actions(case: Case) -> bool:
    return not case.is_derived and bool(case.controls.get(("actions",)))


def ruled_set_points(case: Case) -> list[SetPoint]:
    """List the set-points that are locked, have a largest change, or count as actions."""
    if case.is_derived:
        return []
    is_counted = counts_actions(case)
    return [s for s in set_points(case) if is_counted or s.is_locked or s.max_change < math.inf]
