"""A network under its controls: everything that a model is built from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from pyomo_orpd.errors import unknown
from pyomo_orpd.modeling import Range
from pyomo_orpd.network.active_power import active_power_controls
from pyomo_orpd.network.assumptions import device_assumptions, voltage_assumptions
from pyomo_orpd.network.banks import switched_shunts
from pyomo_orpd.network.control_tables import ControlTables, Path
from pyomo_orpd.network.controls import Bank, Device
from pyomo_orpd.network.conventions import SAME_LEVEL, with_room
from pyomo_orpd.network.devices import Names
from pyomo_orpd.network.equipment import Branch, Bus, Network
from pyomo_orpd.network.interfaces import interface_bands
from pyomo_orpd.network.labels import Labels
from pyomo_orpd.network.margins import with_margins
from pyomo_orpd.network.merging import merged
from pyomo_orpd.network.regions import WIDEST_BAND, Regions, add_locks, without_unmonitored_limits
from pyomo_orpd.network.reserves import plant_reserves, region_reserves
from pyomo_orpd.network.tap_tables import TapTable
from pyomo_orpd.network.taps import tap_changers, with_taps_in_front


@dataclass(frozen=True, eq=False)
class Case:
    """What is to be optimised: the equipment, which of it may move, and within what."""

    network: Network  # with the limits that the controls set
    controls: ControlTables
    tap_changers: Mapping[str, Device]  # by branch
    banks: Mapping[str, Bank]  # by shunt
    voltage_targets: Mapping[str, float]
    slack_shares: Mapping[str, float]  # of the generators that share their island's imbalance
    power_limits: Mapping[str, Range]  # of each generator, even if its power is fixed
    move_budget: int | None
    labels: Labels
    source: Any  # the file's data: to write a solution into, and to look up the names of outages
    is_derived: bool = False  # a part, or what an outage leaves: no set-point has a rule there

    @cached_property
    def taps(self) -> dict[str, Device]:
        """The tap changers that only change a ratio."""
        return {n: tap for n, tap in self.tap_changers.items() if not isinstance(tap, TapTable)}

    @cached_property
    def tap_tables(self) -> dict[str, TapTable]:
        return {n: tap for n, tap in self.tap_changers.items() if isinstance(tap, TapTable)}

    @property
    def devices(self) -> list[Device]:
        return [*self.tap_changers.values(), *self.banks.values()]

    def branch_at(self, name: str, setting: float) -> Branch:
        """That of a tap changer."""
        if name in self.tap_tables:
            return self.tap_tables[name].branch_at(setting)
        return self.network.branches[name]._replace(ratio=setting)

    def bus_of_bank(self, name: str) -> str:
        """By the name that the case, or the controls that add it, give its bus."""
        if name in self.network.shunts:
            return self.network.as_named.shunts[name].bus
        return str(self.controls.get(("shunt", name))["bus"])

    def is_phase_shifter(self, name: str) -> bool:
        return name in self.tap_tables and self.tap_tables[name].is_phase_shifter

    def without_source(self) -> "Case":
        """For a worker that writes nothing back: the source is the larger part."""
        return replace(self, source=None)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        return self  # immutable, so clones of a model share it


def apply_controls(
    network: Network,
    controls: ControlTables,
    labels: Labels,
    regions: Regions,
    source: Any,
    count_moves: bool,
) -> Case:
    """Decide what may move, and within which limits.

    `labels` name all elements of each kind, in service or not, so that a control for one that is
    out of service is passed over, and any other name is an error. With `count_moves`, moves are
    counted even if they have no budget and no price.
    """
    names, budget = labels.names, controls.get(("moves",)).get("budget")
    count_moves = count_moves or budget is not None
    add_locks(network, regions, controls)
    network = without_unmonitored_limits(network, regions, controls)
    buses, targets, by_default, margins = _voltage_controls(names, network, controls)
    network = with_taps_in_front(replace(network, buses=buses), controls)
    if controls.get(("limits",)).get("emergency"):
        network = in_emergency(network)
    network = merged(with_margins(network, controls, margins))
    network = _with_bands(names, network, regions, controls)
    generators, shares = active_power_controls(names, network, controls)
    taps = tap_changers(names, network, controls, count_moves)
    banks = switched_shunts(names, network, controls, count_moves)
    assumptions = (
        *network.assumptions,
        *voltage_assumptions(by_default),
        *device_assumptions(network, controls, taps, banks),
    )
    return Case(
        network=replace(network, generators=generators, assumptions=assumptions),
        controls=controls,
        tap_changers=taps,
        banks=banks,
        voltage_targets=_merged_targets(network, controls, targets),
        slack_shares=shares,
        power_limits={
            name: (min(own.p_min, generators[name].p_min), max(own.p_max, generators[name].p_max))
            for name, own in network.generators.items()
        },
        move_budget=None if budget is None else int(budget),
        labels=labels,
        source=source,
    )


def in_emergency(network: Network) -> Network:
    """With the emergency limits in force."""
    buses = {name: bus.in_emergency() for name, bus in network.buses.items()}
    branches = {name: branch.in_emergency() for name, branch in network.branches.items()}
    return replace(network, buses=buses, branches=branches)


def _with_bands(
    names: Names, network: Network, regions: Regions, controls: ControlTables
) -> Network:
    """Add the reserves and the bands on exchanges to a merged network."""
    reserves, of_reserves = region_reserves(network, regions, controls)
    exchanges, of_exchanges = interface_bands(names, network, regions, controls)
    bands = *plant_reserves(network, controls), *reserves, *exchanges
    return replace(
        network,
        bands=bands,
        assumptions=(*network.assumptions, *of_reserves, *of_exchanges),
        unmerged=network.unmerged and replace(network.unmerged, bands=bands),
    )


class _Voltages(NamedTuple):
    buses: dict[str, Bus]  # with their limits
    targets: dict[str, float]
    by_default: list[str]  # the buses that are left with a default limit
    margins: dict[str, Path]  # the table that gives each bus its margin


def _voltage_controls(names: Names, network: Network, controls: ControlTables) -> _Voltages:
    """Read the tables of buses. A fixed voltage is no limit, so it holds even if not monitored."""
    known = set(names["bus"])
    for name in sorted(set(controls.names("bus")) - known):
        raise controls.error(["bus"], unknown("bus", name, known))
    levels = _levels(network, controls)

    buses, targets, by_default, margins = {}, {}, [], {}
    for name, bus in network.buses.items():
        defaults = [] if bus.is_star_point else [("buses",), ("level", levels.get(bus.base_kv, ""))]
        table = controls.get(*defaults, ("bus", name))
        if "target" in table or not bus.is_star_point:
            targets[name] = table.pop("target", 1.0)
        has_margin = table.pop("margin", None)
        bus = bus._replace(**table) if table else bus
        if name in network.unmonitored and bus.v_min != bus.v_max:
            low, high = WIDEST_BAND
            buses[name] = bus._replace(v_min=min(low, bus.v_min), v_max=max(high, bus.v_max))
            continue
        if has_margin and (path := controls.giving("margin", *defaults, ("bus", name))):
            margins[name] = path
        absent = set(network.conventions.default_voltage_limits.get(name, ())) - table.keys()
        narrowed = _narrower_in_emergency(bus, absent)
        bus = bus._replace(**narrowed) if narrowed else bus
        if bus.v_min >= bus.v_max:
            low, high = with_room(bus.v_min, bus.v_max, absent - narrowed.keys())
            bus = bus._replace(v_min=low, v_max=high)
        buses[name] = bus
        if bus.v_min > bus.v_max:
            raise controls.error(["bus", name], f"v_min {bus.v_min} is above v_max {bus.v_max}")
        if absent - narrowed.keys():
            by_default.append(name)
    return _Voltages(buses, targets, by_default, margins)


def _narrower_in_emergency(bus: Bus, absent: set[str]) -> dict[str, Any]:
    """Return the emergency limits that replace default ones: a default may not be the wider."""
    found = {}
    if "v_min" in absent and (bus.emergency_v_min or 0.0) > bus.v_min:
        found["v_min"] = bus.emergency_v_min
    if "v_max" in absent and (bus.emergency_v_max or math.inf) < bus.v_max:
        found["v_max"] = bus.emergency_v_max
    return found


def _merged_targets(
    network: Network, controls: ControlTables, targets: Mapping[str, float]
) -> dict[str, float]:
    """Merged buses have one: that of any that is named with a target, or else their first's."""
    named = (bus for bus in network.merged_into if "target" in controls.get(("bus", bus)))
    kept = {bus: target for bus, target in targets.items() if bus in network.buses}
    return kept | {network.bus_of(bus): targets[bus] for bus in named}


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
