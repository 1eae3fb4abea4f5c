"""The reactive power that plants, areas and zones keep free while the grid is intact.

    a generator        qg stays share·range away from each of its reactive limits
    an area or zone    Σ (upper limit − qg) ≥ reserve

The range is that at the present active power. A limit of current is read at that power too, and at
a voltage of 1. So every reserve is linear in the outputs, and every relaxation keeps it.
"""

import math
from collections.abc import Iterator

from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.equipment import Assumption, Band, Generator, Network, Side
from pyomo_orpd.network.regions import Regions
from pyomo_orpd.network.regulation import plants
from pyomo_orpd.network.rules import RESERVE


def plant_reserves(network: Network, controls: ControlTables) -> Iterator[Band]:
    """Yield the bands of the monitored generators that keep a share of their range free.

    A power flow puts all generators of a plant at the same part of their ranges. So the largest
    share among them holds for all.
    """
    shares = {g: _share(network, controls, g) for g in network.generators}
    if not any(shares.values()):
        return
    for plant in plants(network).values():
        shares |= dict.fromkeys(plant.generators, max(shares[g] for g in plant.generators))
    for name, unit in network.generators.items():
        if shares[name] and 0 < (size := _range_size(unit)) < math.inf and _counts(network, name):
            for number, (sign, intercept, slope) in enumerate(_sides(unit)):
                end = intercept - sign * shares[name] * size
                low, high = (-math.inf, end) if sign > 0 else (end, math.inf)
                terms = (("qg", name), 1.0), (("pg", name), -slope)
                yield Band("generator", name, RESERVE, terms, low, high, number)


def region_reserves(
    network: Network, regions: Regions, controls: ControlTables
) -> tuple[list[Band], list[Assumption]]:
    """Return the bands of the areas and zones that keep MVAr free, and what those take as given.

    A generator without an upper limit is left out, as it would make any reserve hold.
    """
    bands, assumptions, named = [], [], network.as_named.generators
    for (kind, name), buses in regions.with_key("q_reserve", controls):
        table = controls.get((kind, name))
        if not table["q_reserve"] or table.get("monitored") is False:
            continue
        own = {g: unit for g, unit in network.generators.items() if named[g].bus in buses}
        ceilings = {g: _ceiling(unit) for g, unit in own.items() if unit.q_per_p is None}
        sides = {g: side for g, side in ceilings.items() if side is not None}
        terms = [(("qg", g), 1.0) for g in sides]
        terms += [(("pg", g), -side.slope) for g, side in sides.items() if side.slope]
        most = sum(side.intercept for side in sides.values())
        most -= table["q_reserve"] / network.base_mva
        bands.append(Band(kind, name, RESERVE, (*terms,), -math.inf, most))
        if unlimited := [g for g in ceilings if g not in sides]:
            assumptions.append(
                Assumption(
                    f"the reserve of {kind} {name} leaves out generators without an upper "
                    f"reactive limit (first: {unlimited[0]})",
                    "set q_max under [generator.NAME] in the controls",
                )
            )
        if curved := [g for g in sides if not own[g].has_box_limits]:
            assumptions.append(
                Assumption(
                    f"the reserve of {kind} {name} reads capability curves and limits of current "
                    f"at the present active power and at 1 p.u. (first: {curved[0]})",
                    "change q_reserve in the controls to allow for that",
                )
            )
    return bands, assumptions


def _share(network: Network, controls: ControlTables, name: str) -> float:
    """Return the share that the controls give a generator. A default passes over unlimited ones."""
    is_unlimited = _range_size(network.generators[name]) == math.inf
    if (
        is_unlimited
        and _counts(network, name)
        and controls.get(("generator", name)).get("q_reserve")
    ):
        cause = "q_reserve is a share of the reactive range, and that has no end"
        raise controls.error(["generator", name], f"{cause}: give q_min and q_max too")
    return controls.get(("generators",), ("generator", name)).get("q_reserve", 0.0)


def _counts(network: Network, name: str) -> bool:
    """Tell whether a generator is monitored, and can choose its reactive power."""
    unit = network.as_named.generators[name]
    return unit.q_per_p is None and unit.bus not in network.unmonitored


def _present_power(unit: Generator) -> float:
    return min(max(unit.pg, unit.p_min), unit.p_max)


def _range_size(unit: Generator) -> float:
    low, high = unit.reactive_range(_present_power(unit), 1.0)
    return high - low


def _sides(unit: Generator) -> list[Side]:
    """List the straight lines that limit a generator's reactive power."""
    low, high = unit._replace(capability=()).reactive_range(_present_power(unit), 1.0)
    sides = Side(-1, low, 0.0), Side(1, high, 0.0), *unit.sides()
    return [side for side in sides if math.isfinite(side.intercept)]


def _ceiling(unit: Generator) -> Side | None:
    """Return the upper limit that is the lowest at the present active power, if there is any."""
    upper = (side for side in _sides(unit) if side.sign > 0)
    return min(upper, key=lambda s: s.intercept + s.slope * _present_power(unit), default=None)
