"""What is left of a grid after an outage."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_orpd.errors import CaseError
from pyomo_orpd.network.case import Case, in_emergency
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.controls import Device
from pyomo_orpd.network.equipment import Branch, Bus, Network, Schedule, Shunt, Switch
from pyomo_orpd.network.merging import merged
from pyomo_orpd.network.regulation import named_regulation
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.network.tap_tables import TapTable

T = TypeVar("T")

NAMED = 3  # of the buses that an outage cuts off, in its reason


class LostLoad(NamedTuple):
    bus: str
    power: complex  # at a voltage of 1
    current: complex  # the parts of that, as on a `Bus`
    impedance: complex


class Contingency(NamedTuple):
    """What an outage takes, by the case's own names. What is not in service is passed over."""

    name: str
    bus: frozenset[str] = frozenset()
    branch: frozenset[str] = frozenset()  # switches too
    generator: frozenset[str] = frozenset()
    shunt: frozenset[str] = frozenset()
    dc_branch: frozenset[str] = frozenset()
    load: tuple[LostLoad, ...] = ()
    closed: tuple[tuple[str, Branch | Switch], ...] = ()  # what is switched in, with its name


class Contingencies(NamedTuple):
    """A problem's list of contingencies. Each goes by its name, in the order of the list."""

    grid_of: dict[str, int]  # the place of each one's grid among the problem's grids
    possible: dict[str, Contingency]  # those that a dispatch might survive
    hopeless: dict[str, str]  # the others, with the reason


class Topology:
    """Tells of many contingencies, quickly, whether each leaves a grid whole."""

    def __init__(self, network: Network) -> None:
        self._network = network = network.as_named
        links: dict[str, Branch | Switch] = {**network.branches, **network.switches}
        self._bus = {name: place for place, name in enumerate(network.buses)}
        self._link = {name: place for place, name in enumerate(links)}
        ends = [(self._bus[link.from_bus], self._bus[link.to_bus]) for link in links.values()]
        self._ends = np.array(ends, int).reshape(-1, 2)
        self._island = np.array([self._bus[network.reference_of[k]] for k in network.buses])

    def completed(self, contingency: Contingency) -> tuple[Contingency, str]:
        """Add all that goes out with a contingency, and say why it is hopeless if that shows.

        A point inside a transformer or a line goes with the branches around it.
        """
        for name, link in contingency.closed:
            ends = [self._network.reference_of.get(bus) for bus in link[:2]]
            if ends[0] is None or ends[0] != ends[1]:
                raise CaseError(
                    f"{self._network.name}: {contingency.name} closes branch {name}, whose buses "
                    "are not both in service in one island; study that state as a case of its own"
                )
        buses, cut_off = self._network.buses, self._cut_off(contingency)
        if real := [bus for bus in cut_off if not buses[bus].is_star_point]:
            more = f" and {len(real) - NAMED} more" * (len(real) > NAMED)
            named = f"bus{'es' * (len(real) > 1)} {', '.join(real[:NAMED])}{more}"
            return contingency, f"it splits the grid, and cuts off {named}"
        if gone := contingency.bus.union(cut_off):
            contingency = _with_all_at(self._network, contingency, gone)
        if contingency.generator:
            units, island = self._network.generators, self._network.reference_of
            left = {island[unit.bus] for g, unit in units.items() if g not in contingency.generator}
            if any(island[units[g].bus] not in left for g in contingency.generator if g in units):
                return contingency, "it leaves an island without a generator"
        return contingency, ""

    def _cut_off(self, contingency: Contingency) -> list[str]:
        """The buses that are left outside the largest part of their island."""
        is_left = np.ones(len(self._bus), bool)
        is_left[[self._bus[bus] for bus in contingency.bus if bus in self._bus]] = False
        is_closed = is_left[self._ends].all(axis=1)
        is_closed[[self._link[name] for name in contingency.branch if name in self._link]] = False
        added = [[self._bus[bus] for bus in link[:2]] for _, link in contingency.closed]
        ends = np.vstack([self._ends[is_closed], *(each for each in added if is_left[each].all())])
        entries = np.ones(len(ends)), tuple(ends.T)
        count, part = connected_components(sparse.csr_array(entries, (len(is_left),) * 2), False)
        if count == len(self._network.references):
            return []
        size, largest = np.bincount(part, is_left)[part], np.zeros(len(is_left), int)
        rising = np.lexsort((part == part[self._island], size))  # in a tie, the reference's wins
        largest[self._island[rising]] = part[rising]
        names = list(self._bus)
        return [names[k] for k in np.flatnonzero(is_left & (part != largest[self._island]))]


def reference_yields(controls: ControlTables) -> bool:
    """Whether a reference bus's plant lets its voltage go at a reactive limit, as others do."""
    return bool(controls.get(("outages",)).get("reference_yields"))


def for_outages(case: Case) -> Network:
    """With every bus of the case, and the limits that hold after an outage."""
    network, limits = in_emergency(case.network.as_named), case.power_limits
    units = network.generators.items()
    generators = {g: unit._replace(p_min=limits[g][0], p_max=limits[g][1]) for g, unit in units}
    bands = tuple(band for band in network.bands if band.holds_after_outages)
    return replace(network, generators=generators, bands=bands)


def at_dispatch(case: Case, solution: Solution) -> Network:
    """As `for_outages`, with the settings, set-points and loads of a solution."""
    network, states = for_outages(case), case.network.by_own_names(solution.buses)
    buses = {k: bus._replace(vm=states[k].vm, va=states[k].va) for k, bus in network.buses.items()}
    for name, bus in case.network.buses.items():
        if more := states[name].load - bus.load_at(states[name].vm):  # a user's
            buses[name] = _less_load(buses[name], LostLoad(name, -more, 0j, 0j))
    branches = dict(network.branches)
    for name, state in solution.taps.items():
        branches[name] = _between(
            case.branch_at(name, state.setting), branches[name]
        ).in_emergency()
    banks = {
        name: Shunt(case.bus_of_bank(name), case.banks[name].admittance(state.setting))
        for name, state in solution.shunts.items()
    }
    held = named_regulation(case.network, solution)
    schedule = Schedule(
        power=solution.generators,
        voltage={
            g: solution.set_point_of(g, case.network.bus_of(held[g].bus))
            for g in network.schedule.voltage
        },
        dc_flows={d: (each.pf, each.qf, each.qt) for d, each in solution.dc_lines.items()},
        regulation=held,
    )
    shunts = {**network.shunts, **banks}
    injectors = {k: replace(network.injectors[k], power=s) for k, s in solution.injectors.items()}
    network = replace(network, buses=buses, branches=branches, shunts=shunts, injectors=injectors)
    return replace(network, schedule=schedule)


def without(network: Network, contingency: Contingency) -> Network:
    """From a network with all its buses, and a contingency that `Topology` has completed."""
    buses, generators = (
        _but(network.buses, contingency.bus),
        _but(network.generators, contingency.generator),
    )
    for load in contingency.load:
        if load.bus in buses:
            buses[load.bus] = _less_load(buses[load.bus], load)
    leader = {bus: bus for bus in network.references if bus in buses}
    for unit in (
        sorted(generators.values(), key=lambda unit: -unit.p_max) if contingency.bus else ()
    ):
        leader.setdefault(network.reference_of[unit.bus], unit.bus)
    power, voltage, dc_flows, regulation = network.schedule
    regulation = _but(regulation, contingency.generator)
    orphans = [name for name, held in regulation.items() if held.bus not in buses]
    voltage = {**voltage, **{g: buses[generators[g].bus].vm for g in orphans if g in voltage}}
    closed = [(name, link) for name, link in contingency.closed if {*link[:2]} <= buses.keys()]
    branches = {
        k: network.as_monitored(b.in_emergency()) for k, b in closed if isinstance(b, Branch)
    }
    switches = {name: link for name, link in closed if isinstance(link, Switch)}
    remains = replace(
        network,
        buses=buses,
        branches=_but(network.branches, contingency.branch) | branches,
        switches=_but(network.switches, contingency.branch) | switches,
        generators=generators,
        shunts=_but(network.shunts, contingency.shunt),
        dc_lines=_but(network.dc_lines, contingency.dc_branch),
        injectors={k: each for k, each in network.injectors.items() if each.bus in buses},
        references={new: network.references.get(new, buses[new].va) for new in leader.values()},
        reference_of={bus: leader[network.reference_of[bus]] for bus in buses},
        schedule=Schedule(
            _but(power, contingency.generator),
            _but(voltage, contingency.generator),
            _but(dc_flows, contingency.dc_branch),
            _but(regulation, orphans),
        ),
    )
    return merged(remains)


def case_after(case: Case, contingency: Contingency) -> Case:
    """In which anything may move that may before, whatever the settings were then."""
    network = without(for_outages(case), contingency)
    units = {name: unit._replace(q_per_p=None) for name, unit in network.generators.items()}
    return case_on(replace(network, generators=units), case)


def case_on(network: Network, case: Case) -> Case:
    """For a network that is a part of the case's, with the devices that it has."""

    def reconnected(name: str, tap: Device) -> Device:
        return replace(tap, branch=network.branches[name]) if isinstance(tap, TapTable) else tap

    lost = case.network.shunts.keys() - network.shunts.keys()
    at = {name: network.bus_of(case.bus_of_bank(name)) for name in _but(case.banks, lost)}
    return replace(
        case,
        network=network,
        tap_changers={
            name: reconnected(name, tap)
            for name, tap in case.tap_changers.items()
            if name in network.branches
        },
        banks={k: replace(case.banks[k], bus=bus) for k, bus in at.items() if bus in network.buses},
        voltage_targets={k: v for k, v in case.voltage_targets.items() if k in network.buses},
        slack_shares={},
        move_budget=None,
        is_derived=True,
    )


def _between(branch: Branch, ends: Branch) -> Branch:
    return branch._replace(from_bus=ends.from_bus, to_bus=ends.to_bus)


def _with_all_at(network: Network, contingency: Contingency, buses: frozenset[str]) -> Contingency:
    def touching(elements: Mapping[str, tuple], ends: int) -> set[str]:
        return {name for name, each in elements.items() if not buses.isdisjoint(each[:ends])}

    return contingency._replace(
        bus=buses,
        branch=contingency.branch | touching({**network.branches, **network.switches}, 2),
        generator=contingency.generator | touching(network.generators, 1),
        shunt=contingency.shunt | touching(network.shunts, 1),
        dc_branch=contingency.dc_branch | touching(network.dc_lines, 2),
    )


def _but(elements: Mapping[str, T], lost: Collection[str]) -> dict[str, T]:
    return {name: each for name, each in elements.items() if name not in lost}


def _less_load(bus: Bus, load: LostLoad) -> Bus:
    return bus._replace(
        pd=bus.pd - load.power.real,
        qd=bus.qd - load.power.imag,
        current_load=bus.current_load - load.current,
        impedance_load=bus.impedance_load - load.impedance,
    )
