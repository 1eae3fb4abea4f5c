"""Which limits of a case a state breaks, and what a named objective comes to there."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Branch, Cost, Polynomial
from pyomo_orpd.network.limits import GridState, Limits
from pyomo_orpd.network.solution import BusState, Finding, Flows, Solution
from pyomo_orpd.results.recheck import TOLERANCE

BROKEN = 10 * TOLERANCE  # so that a dispatch at its limits, saved and read again, breaks none


class Loading(NamedTuple):
    size: float
    end: str
    rating: float
    kind: str


def violations(case: Case, state: Solution, beyond: float = BROKEN) -> list[Finding]:
    """Return the limits that a state breaks, with the largest excess in per unit first.

    A rating that is broken at both ends of a branch is listed once, at the worse end.
    """
    network, worst = case.network, dict[tuple[str, ...], Finding]()
    readings = Limits(network).read(GridState.of(network, state))
    for limit, excess in readings.broken(beyond).items():
        key = limit.kind, limit.name, limit.quantity
        worst.setdefault(key, limit.finding(excess, network.base_mva))
    return list(worst.values())


def objective_value(case: Case, state: Solution, weights: Mapping[str, float]) -> float | None:
    """Of a state in which no device has moved. None for costs, if no generator has one."""
    base, power = case.network.base_mva, state.generators.values()
    errors = [state.buses[bus].vm - target for bus, target in case.voltage_targets.items()]
    if "cost" in weights and not case.network.has_costs:
        return None
    buses = case.network.buses.items()
    extra_load = sum(bus.load_at(state.buses[name].vm).real - bus.pd for name, bus in buses)
    values = {
        "cost": sum(_cost(curve, at) for curve, at in _priced(case, state) if curve is not None),
        "loss": base * (sum([*power, *state.injectors.values()]).real - extra_load),
        "voltage": sum(error**2 for error in errors),
        "deviation": sum(map(abs, errors)),
        "reactive": base * sum(abs(each.imag) for each in power),
        "moves": 0,
        "actions": 0,
    }
    return float(sum(weight * values[name] for name, weight in weights.items()))


def loadings(branch: Branch, flows: Flows, buses: Mapping[str, BusState]) -> Iterator[Loading]:
    """For each rating that a branch has, at its more loaded end."""
    ends = (
        ("from", math.hypot(*flows[:2]), branch.from_bus),
        ("to", math.hypot(*flows[2:]), branch.to_bus),
    )
    for is_current, kind in enumerate(("rating", "current rating")):
        found = [
            Loading(mva / buses[bus].vm if is_current else mva, end, rating, kind)
            for end, mva, bus in ends
            if (rating := branch.ratings_at(end[0])[is_current]) < math.inf
        ]
        if found:
            yield max(found, key=lambda each: (each.size / each.rating, each.end))


def _priced(case: Case, state: Solution) -> Iterator[tuple[Cost | None, float]]:
    for name, unit in case.network.generators.items():
        yield unit.p_cost, state.generators[name].real
        yield unit.q_cost, state.generators[name].imag
    for name, line in case.network.dc_lines.items():
        yield line.cost, state.dc_lines[name].pf


def _cost(curve: Cost, power: float) -> float:
    if isinstance(curve, Polynomial):
        return sum(c * power**degree for degree, c in enumerate(curve.coefficients))
    powers = [point[0] for point in curve.points]
    right = int(np.clip(np.searchsorted(powers, power), 1, len(powers) - 1))  # end pieces go on
    (x0, y0), (x1, y1) = curve.points[right - 1 : right + 1]
    return y0 + (y1 - y0) * (power - x0) / (x1 - x0)
