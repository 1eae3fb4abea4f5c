"""From any Egret `ModelData` to the one checked network that models are built on."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NoReturn, TypeVar

from egret.data.model_data import ModelData
from pyomo.common.gc_manager import PauseGC

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret import records
from pyomo_orpd.formats.egret.conventions import read_conventions
from pyomo_orpd.formats.egret.dc_lines import dc_line
from pyomo_orpd.formats.egret.elements import (
    COST_FAULT,
    TERMINALS,
    Element,
    Elements,
    TimeSeriesError,
    bus_of,
    is_on,
    label,
)
from pyomo_orpd.formats.egret.iron_losses import with_iron_losses
from pyomo_orpd.formats.egret.references import choose_references
from pyomo_orpd.formats.egret.schedule import read_schedule
from pyomo_orpd.formats.egret.unmodelled import refuse_time_series, warn_of_unmodelled
from pyomo_orpd.network.equipment import Branch, Bus, DCLine, Generator, Network, Switch
from pyomo_orpd.network.islands import find_islands
from pyomo_orpd.network.vector_groups import with_turned_angles

T = TypeVar("T")

_NO_COSTS = dict.fromkeys(["p_cost", "q_cost", "p_fuel"])


class ReadOnlyDict(dict[str, T]):
    """As fast as a dictionary and, unlike a mapping proxy, fit to pickle."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a network cannot be changed; change its ModelData and build it again")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def build_network(data: ModelData) -> Network:
    """The part of a case that is in service. The case is not modified.

    Raises `CaseError` at the first fault, and issues an `ORPDWarning` for each kind of thing
    that is not modelled.
    """
    with PauseGC():
        return _build(Elements(data))


def _build(case: Elements) -> Network:
    base_mva = case.base_mva()
    live = _in_service(case)
    buses = _buses_with_loads(case, live, base_mva)
    look_at_clock()
    switches, branches = _switches_and_branches(case, live["branch"], base_mva)
    shunts = case.convert("shunt", partial(records.shunt, base_mva=base_mva), live["shunt"])
    generators, dc_lines, cost_fault = _priced_elements(case, live, base_mva)
    look_at_clock()
    conventions = read_conventions(case, buses, branches, shunts, generators.values())
    branches = with_iron_losses(case, branches)
    for name in conventions.lines_with_ratio_one & branches.keys():
        branches[name] = branches[name]._replace(is_transformer=False)

    converters = {bus for line in dc_lines.values() for bus in (line.from_bus, line.to_bus)}
    supplied = converters | {unit.bus for unit in generators.values()}
    islands = find_islands(buses, [*branches.values(), *switches.values()])
    islands = _live_islands(case, islands, buses, supplied)
    kept = {bus for island in islands for bus in island}
    buses = {name: bus for name, bus in buses.items() if name in kept}
    branches = {name: branch for name, branch in branches.items() if branch.from_bus in kept}
    switches = {name: switch for name, switch in switches.items() if switch.from_bus in kept}
    references, reference_of = choose_references(
        case, islands, buses, generators.values(), converters
    )
    buses = with_turned_angles(buses, [*branches.values(), *switches.values()], references)

    warn_of_unmodelled(case, live)
    _warn_of_free_power_factors(case, generators)
    return Network(
        name=case.name,
        base_mva=base_mva,
        buses=ReadOnlyDict(buses),
        branches=ReadOnlyDict(branches),
        generators=ReadOnlyDict(generators),
        shunts=ReadOnlyDict({name: s for name, s in shunts.items() if s.bus in kept}),
        dc_lines=ReadOnlyDict(dc_lines),
        references=ReadOnlyDict(references),
        reference_of=ReadOnlyDict(reference_of),
        schedule=read_schedule(case, buses, generators, dc_lines, base_mva),
        conventions=conventions,
        cost_fault=cost_fault,
        switches=ReadOnlyDict(switches),
    )


def _switches_and_branches(
    case: Elements, names: list[str], base_mva: float
) -> tuple[dict[str, Switch], dict[str, Branch]]:
    is_switch = case.convert("branch", records.is_switch, names)
    closed, others = (
        [name for name in names if is_switch[name] == wanted] for wanted in (True, False)
    )
    switches = case.convert("branch", partial(records.switch, base_mva=base_mva), closed)
    return switches, case.convert("branch", partial(records.branch, base_mva=base_mva), others)


def _priced_elements(
    case: Elements, live: Mapping[str, list[str]], base_mva: float
) -> tuple[dict[str, Generator], dict[str, DCLine], str | None]:
    """Generators and DC lines, and why their costs cannot be used, if so.

    Only one objective needs costs. One faulty cost drops all, or its unit would seem to be free.
    """

    def convert(overrides: Element) -> tuple[dict[str, Generator], dict[str, DCLine]]:
        def unit(element: Element) -> Generator:
            return records.generator({**element, **overrides}, base_mva)

        def line(element: Element) -> DCLine:
            return dc_line({**element, **overrides}, base_mva)

        units = case.convert("generator", unit, live["generator"])
        return units, case.convert("dc_branch", line, live["dc_branch"])

    try:
        generators, dc_lines = convert({})
        is_repaired = any(unit.p_cost is not None for unit in generators.values())
        fault = None if is_repaired else case.system.get(COST_FAULT)
    except TimeSeriesError:
        raise
    except CaseError as error:
        generators, dc_lines = convert(_NO_COSTS)  # raises if the fault lies elsewhere
        fault = str(error).removeprefix(f"{case.name}: ")
    if fault:
        case.warn(f"the costs cannot be used, and are left out: {fault}")
    return generators, dc_lines, fault


def _in_service(case: Elements) -> dict[str, list[str]]:
    """The names of the elements that are on, and all of whose buses are, by kind."""
    bus_is_on = case.convert("bus", is_on)
    if not any(bus_is_on.values()):
        raise case.error("there is no bus in service")

    def is_live(element: Element, terminals: tuple[str, ...]) -> bool:
        live = is_on(element)
        for key in terminals:
            live &= bus_is_on[bus_of(element, key, bus_is_on)]
        if live:
            refuse_time_series(element)
        return live

    found = {
        kind: case.convert(kind, partial(is_live, terminals=terminals))
        for kind, terminals in TERMINALS.items()
    }
    return {kind: [name for name in table if table[name]] for kind, table in found.items()}


def _buses_with_loads(
    case: Elements, live: Mapping[str, list[str]], base_mva: float
) -> dict[str, Bus]:
    loads = case.convert("load", partial(records.load, base_mva=base_mva), live["load"])
    buses = case.convert("bus", records.bus, live["bus"])
    for name, (power, current, impedance) in loads.items():
        bus = buses[at := label(case["load"][name]["bus"])]
        buses[at] = bus._replace(
            pd=bus.pd + power.real,
            qd=bus.qd + power.imag,
            current_load=bus.current_load + current,
            impedance_load=bus.impedance_load + impedance,
        )
    return buses


def _live_islands(
    case: Elements, islands: list[list[str]], buses: Mapping[str, Bus], supplied: set[str]
) -> list[list[str]]:
    """Without those that have neither supply nor load: their true voltage is zero."""
    live, dead, stranded = [], [], []
    for island in islands:
        if not supplied.isdisjoint(island):
            live.append(island)
        elif loaded := [bus for bus in island if buses[bus].pd or buses[bus].qd]:
            live.append(island)
            stranded += loaded
        else:
            dead += island
    if not supplied:
        raise case.error("there is no generator in service")
    if dead:
        case.warn("buses that are connected to no generator and no load are left out", dead)
    if stranded:
        case.warn("no generator is connected to the load at buses", stranded)
    return live


def _warn_of_free_power_factors(case: Elements, generators: Mapping[str, Generator]) -> None:
    free = [
        name
        for name, unit in generators.items()
        if records.is_reactive_load(case["generator"][name], unit) and unit.q_per_p is None
    ]
    if free:
        case.warn(
            "a dispatchable load keeps its power factor only if its limits are finite and q_min "
            "or q_max is 0; it is left free for generators",
            free,
        )
