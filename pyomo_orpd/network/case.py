"""A network under its controls: everything that a model is built from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.active_power import active_power_controls
from pyomo_orpd.network.assumptions import device_assumptions, voltage_assumptions
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.controls import Bank, Device
from pyomo_orpd.network.conventions import SAME_LEVEL
from pyomo_orpd.network.devices import Names, switched_shunts, tap_changers
from pyomo_orpd.network.equipment import Bus, Network


@dataclass(frozen=True, eq=False)
class Case:
    """What is to be optimised: the equipment, which of it may move, and within what."""

    network: Network  # with the limits that the controls set
    controls: ControlTables
    taps: Mapping[str, Device]  # by branch
    banks: Mapping[str, Bank]  # by shunt
    voltage_targets: Mapping[str, float]
    slack_shares: Mapping[str, float]  # of the generators that share their island's imbalance
    move_budget: int | None
    source: Any  # what the format that read it needs, to write a solution back

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        return self  # immutable, so clones of a model share it


def apply_controls(
    network: Network, controls: ControlTables, names: Names, source: Any, count_moves: bool
) -> Case:
    """Decide what may move, and within which limits.

    `names` has all elements of each kind, in service or not, so that a control for one that is out
    of service is passed over, and any other name is an error. With `count_moves`, moves are
    counted even if they have no budget and no price.
    """
    budget = controls.get(("moves",)).get("budget")
    count_moves = count_moves or budget is not None
    buses, targets, by_default = _voltage_controls(names, network, controls)
    generators, shares = active_power_controls(names, network, controls)
    taps = tap_changers(names, network, controls, count_moves)
    banks = switched_shunts(names, network, controls, count_moves)
    assumptions = (
        *network.assumptions,
        *voltage_assumptions(by_default),
        *device_assumptions(network, controls, taps, banks),
    )
    return Case(
        network=replace(network, buses=buses, generators=generators, assumptions=assumptions),
        controls=controls,
        taps=taps,
        banks=banks,
        voltage_targets=targets,
        slack_shares=shares,
        move_budget=None if budget is None else int(budget),
        source=source,
    )


def _voltage_controls(
    names: Names, network: Network, controls: ControlTables
) -> tuple[dict[str, Bus], dict[str, float], list[str]]:
    """The buses with their limits, their targets, and those that are left with a default limit."""
    known = set(names["bus"])
    for name in sorted(set(controls.names("bus")) - known):
        raise controls.error(["bus"], unknown("bus", name, known))
    levels = _levels(network, controls)

    buses, targets, by_default = {}, {}, []
    for name, bus in network.buses.items():
        table = controls.get(("buses",), ("level", levels.get(bus.base_kv, "")), ("bus", name))
        targets[name] = table.pop("target", 1.0)
        buses[name] = bus = bus._replace(**table) if table else bus
        if bus.v_min > bus.v_max:
            raise controls.error(["bus", name], f"v_min {bus.v_min} is above v_max {bus.v_max}")
        if any(
            key not in table for key in network.conventions.default_voltage_limits.get(name, ())
        ):
            by_default.append(name)
    return buses, targets, by_default


def _levels(network: Network, controls: ControlTables) -> dict[float | None, str]:
    """The name in the controls of each base voltage that they mention."""
    present = sorted({bus.base_kv for bus in network.buses.values() if bus.base_kv})
    levels: dict[float | None, str] = {}
    for name in controls.names("level"):
        try:
            matches = [kv for kv in present if math.isclose(kv, float(name), rel_tol=SAME_LEVEL)]
        except ValueError:
            matches = []
        if not matches:
            raise controls.error(
                ["level"], unknown("voltage level", name, [f"{kv:g}" for kv in present])
            )
        levels.update(dict.fromkeys(matches, name))
    return levels
