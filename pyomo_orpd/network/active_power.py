"""Which generators keep their active power, and which take up the imbalance."""

import math
import warnings
from collections.abc import Mapping

from pyomo_orpd.errors import ORPDWarning, unknown
from pyomo_orpd.network.control_tables import ControlTables, Table
from pyomo_orpd.network.devices import Names
from pyomo_orpd.network.equipment import Generator, Network


def active_power_controls(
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
