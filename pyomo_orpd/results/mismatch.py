"""How well a case balances at its stored voltages. If it was solved, a misread shows here."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.power_flow import stored_mismatches


def worst_mismatches(
    network: Network, outputs: Mapping[str, complex] | None = None
) -> dict[str, dict[str, Any] | None]:
    """Converters stand apart, as few files store their reactive power.

    `outputs` are those of the last power flow, in MVA, where a file keeps them beside the targets.
    """
    stored = outputs or {}
    power = network.schedule.power
    power = {g: stored[g] / network.base_mva if g in stored else power[g] for g in power}
    network = replace(network, schedule=network.schedule._replace(power=power))
    converters = {bus for line in network.dc_lines.values() for bus in (line.from_bus, line.to_bus)}
    converters |= {unit.bus for unit in network.generators.values() if unit.max_current < math.inf}
    sizes = {} if network.other_kinds else stored_mismatches(network)  # it would miss their power

    def worst(buses: list[str]) -> dict[str, Any] | None:
        if not buses:
            return None
        mva = network.base_mva * sizes[bus := max(buses, key=sizes.__getitem__)]
        return {"bus": bus, "mva": mva if mva < math.inf else None}

    return {
        "mismatch": worst([bus for bus in sizes if bus not in converters]),
        "converter_mismatch": worst([bus for bus in sizes if bus in converters]),
    }
