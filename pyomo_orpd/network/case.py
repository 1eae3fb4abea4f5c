"""A network under its controls: everything that a model is built from."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo_orpd.errors import ORPDWarning, unknown
from pyomo_orpd.network.control_tables import ControlTables, Table
from pyomo_orpd.network.controls import Bank, Device
from pyomo_orpd.network.devices import Names, switched_shunts, tap_changers
from pyomo_orpd.network.equipment import Bus, Generator, Network

SAME_LEVEL = 1e-5  # relative: files give base voltages in single precision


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
    buses, targets = _voltage_controls(names, network, controls)
    generators, shares = _active_power_controls(names, network, controls)
    return Case(
        network=replace(network, buses=buses, generators=generators),
        controls=controls,
        taps=tap_changers(names, network, controls, count_moves),
        banks=switched_shunts(names, network, controls, count_moves),
        voltage_targets=targets,
        slack_shares=shares,
        move_budget=None if budget is None else int(budget),
        source=source,
    )


def _voltage_controls(
    names: Names, network: Network, controls: ControlTables
) -> tuple[dict[str, Bus], dict[str, float]]:
    known = set(names["bus"])
    for name in sorted(set(controls.names("bus")) - known):
        raise controls.error(["bus"], unknown("bus", name, known))
    levels = _levels(network, controls)

    buses, targets = {}, {}
    for name, bus in network.buses.items():
        table = controls.get(("buses",), ("level", levels.get(bus.base_kv, "")), ("bus", name))
        targets[name] = table.pop("target", 1.0)
        buses[name] = bus = bus._replace(**table) if table else bus
        if bus.v_min > bus.v_max:
            raise controls.error(["bus", name], f"v_min {bus.v_min} is above v_max {bus.v_max}")
    return buses, targets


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


def _active_power_controls(
    names: Names, network: Network, controls: ControlTables
) -> tuple[dict[str, Generator], dict[str, float]]:
    table, generators = controls.get(("active_power",)), dict(network.generators)
    if not table.get("fixed"):
        if "slack" in table and "fixed" not in table:
            raise controls.error(["active_power"], "a slack needs fixed = true")
        return generators, {}

    chosen = _named_slack(names, network, controls, table)
    islands: dict[str, dict[str, float]] = {}
    for name, unit in generators.items():
        islands.setdefault(network.reference_of[unit.bus], {})[name] = chosen.get(name, 0)
    shares: dict[str, float] = {}
    free: set[str] = set()
    for reference, weights in islands.items():
        taking_part = {name: weight for name, weight in weights.items() if weight}
        if len(taking_part) > 1:
            shares |= {name: weight / sum(weights.values()) for name, weight in taking_part.items()}
        elif taking_part:
            free.update(taking_part)
        else:
            free.add(
                max(weights, key=lambda g: (generators[g].bus == reference, generators[g].p_max))
            )

    clipped = []
    for name, unit in network.generators.items():
        if name not in free:
            power = min(max(unit.pg, unit.p_min), unit.p_max)
            clipped += [name] * (power != unit.pg)
            low, high = (unit.p_min, unit.p_max) if name in shares else (power, power)
            generators[name] = unit._replace(pg=power, p_min=low, p_max=high)
    if clipped:
        message = f"{network.name}: the dispatch is outside its limits, and is moved onto them, "
        message += f"at {len(clipped)} generators (first: {clipped[0]})"
        warnings.warn(message, ORPDWarning, stacklevel=2)
    return generators, shares


def _named_slack(
    names: Names, network: Network, controls: ControlTables, table: Table
) -> Mapping[str, float]:
    """Weights of the generators that take up the imbalance; by default, at the reference."""
    slack = table.get("slack", "reference")
    if slack == "reference":
        return {}
    if slack == "distributed":  # one at a limit would stop the slack for all
        return {
            name: unit.p_max if math.isfinite(unit.p_max) else unit.pg
            for name, unit in network.generators.items()
            if unit.p_min < unit.pg < unit.p_max and unit.pg > 0
        }
    weights = slack if isinstance(slack, dict) else {str(slack): 1}
    known = names["generator"]
    for name in sorted(weights.keys() - set(known)):
        raise controls.error(
            ["active_power"], unknown("slack", name, [*known, "reference", "distributed"])
        )
    return weights
