"""A network under its controls: everything that a model is built from."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.data.controls import Controls, ControlsSource, Table
from pyomo_orpd.data.devices import Bank, Dial, switched_shunts, tap_changers
from pyomo_orpd.data.elements import CaseFile
from pyomo_orpd.data.files import read_case
from pyomo_orpd.data.network import Bus, Generator, Network
from pyomo_orpd.data.validation import build_network
from pyomo_orpd.errors import ORPDWarning, unknown


@dataclass(frozen=True, eq=False)
class Case:
    data: ModelData  # a private copy
    controls: Controls
    network: Network  # with the limits that the controls set
    taps: Mapping[str, Dial]
    banks: Mapping[str, Bank]
    voltage_targets: Mapping[str, float]
    slack_shares: Mapping[str, float]  # of the generators that share their island's imbalance
    move_budget: int | None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        return self  # immutable, so clones of a model share it


def load_case(source: Any, controls: ControlsSource = None, count_moves: bool = False) -> Case:
    """Read and check anything that `read_case` takes, and apply controls to it."""
    data = read_case(source)
    network = build_network(data)
    description = Controls(data, network.name, controls)
    budget = description.get(("moves",)).get("budget")
    count_moves = count_moves or budget is not None
    buses, targets = _voltage_controls(data, network, description)
    generators, shares = _active_power_controls(data, network, description)
    return Case(
        data=CaseFile(copied(data.data), network.name),
        controls=description,
        network=replace(network, buses=buses, generators=generators),
        taps=tap_changers(data, network, description, count_moves),
        banks=switched_shunts(data, network, description, count_moves),
        voltage_targets=targets,
        slack_shares=shares,
        move_budget=None if budget is None else int(budget),
    )


def copied(tree: Any) -> Any:
    """Nested dictionaries and lists, copied several times faster than by `deepcopy`."""
    if isinstance(tree, dict):
        return {
            key: copied(item) if isinstance(item, dict | list) else item
            for key, item in tree.items()
        }
    return [copied(item) for item in tree] if isinstance(tree, list) else tree


def _voltage_controls(
    data: ModelData, network: Network, controls: Controls
) -> tuple[dict[str, Bus], dict[str, float]]:
    known = {str(name) for name, _ in data.elements("bus")}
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


def _levels(network: Network, controls: Controls) -> dict[float | None, str]:
    """The name in the controls of each base voltage that they mention."""
    present = sorted({bus.base_kv for bus in network.buses.values() if bus.base_kv})
    levels: dict[float | None, str] = {}
    for name in controls.names("level"):
        try:
            matches = [kv for kv in present if math.isclose(kv, float(name), rel_tol=1e-5)]
        except ValueError:
            matches = []
        if not matches:
            raise controls.error(
                ["level"], unknown("voltage level", name, [f"{kv:g}" for kv in present])
            )
        levels.update(dict.fromkeys(matches, name))
    return levels


def _active_power_controls(
    data: ModelData, network: Network, controls: Controls
) -> tuple[dict[str, Generator], dict[str, float]]:
    table, generators = controls.get(("active_power",)), dict(network.generators)
    if not table.get("fixed"):
        if "slack" in table and "fixed" not in table:
            raise controls.error(["active_power"], "a slack needs fixed = true")
        return generators, {}

    chosen = _named_slack(data, network, controls, table)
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
    data: ModelData, network: Network, controls: Controls, table: Table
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
    known = [str(name) for name, _ in data.elements("generator")]
    for name in sorted(weights.keys() - set(known)):
        raise controls.error(
            ["active_power"], unknown("slack", name, [*known, "reference", "distributed"])
        )
    return weights
