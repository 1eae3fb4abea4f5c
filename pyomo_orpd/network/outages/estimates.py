"""What a quantity will be after an outage, as a linear function of the state before it.

That state solves the equations after the outage too, but for a few errors: the power that was in
the lost elements, and how far plants that end at a limit are from it. One step of Newton's method
mends those. So the quantity is its value before, plus each error times a *distribution factor*.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from pyomo_orpd.network.equipment import Generator, Network
from pyomo_orpd.network.limits import RATINGS, Limit, Readings
from pyomo_orpd.network.newton import slopes
from pyomo_orpd.network.outages.compensation import Jacobian
from pyomo_orpd.network.outages.remains import Contingency
from pyomo_orpd.network.voltage_control import Reals

Term: TypeAlias = tuple[str, str]  # a component of a grid's model, such as "pf", and its index

# Plants whose factors are smaller are left out, which keeps the model sparse. They hardly move
# the quantity, and the next power flow corrects for them.
MOST_PLANTS, LEAST_FACTOR = 12, 0.02  # the second is a part of the largest


class Part(NamedTuple):
    value: float  # after the outage, at this dispatch
    slopes: dict[Term, float]


class Estimate(NamedTuple):
    parts: list[Part]  # for a rating the active and the reactive power, and otherwise one
    ceiling: float  # on that, or on the size of the two


class Estimator:
    """For one outage, from the Jacobian of the power flow after it."""

    def __init__(
        self, jacobian: Jacobian, readings: Readings, intact: Network, contingency: Contingency
    ) -> None:
        self._jacobian, self._readings, self._intact = jacobian, readings, intact
        flow, control = jacobian.flow, jacobian.flow.control
        self._limited = np.flatnonzero(control.is_limited & (control.q_min < control.q_max))
        self._plants = list(control.plants.values())
        self._errors = [
            (flow.index[bus], term, power)
            for own, term, power in _errors(intact, contingency)
            if (bus := flow.network.bus_of(own)) in flow.index
        ]

    def estimate(self, limit: Limit) -> Estimate:
        reading = self._readings.of(limit)
        values = [reading.value.real, reading.value.imag][: 1 + (limit.quantity in RATINGS)]
        parts = []
        for value, (before, gradient) in zip(values, self._quantity(limit), strict=True):
            found = defaultdict(float, before)
            for term, factor in self._factors(gradient):
                found[term] += float(factor)
            parts.append(Part(float(value), dict(found)))
        return Estimate(parts, float(reading.ceiling))

    def _factors(self, gradient: Reals) -> Iterator[tuple[Term, float]]:
        count = self._jacobian.buses
        factors = self._jacobian.factors.solve(gradient, "T")
        for bus, term, power in self._errors:
            yield term, factors[bus] * power.real + factors[count + bus] * power.imag
        of_plants = factors[2 * count + self._limited]
        for place in np.argsort(-abs(of_plants))[:MOST_PLANTS]:
            if abs(of_plants[place]) > LEAST_FACTOR * abs(of_plants).max():
                for name in self._plants[self._limited[place]].generators:
                    yield ("qg", name), -of_plants[place]

    def _quantity(self, limit: Limit) -> Iterator[tuple[dict[Term, float], Reals]]:
        """Each part: in the terms of the model, and as a gradient in those of the Jacobian."""
        jacobian, flow, (quantity, name, sign) = self._jacobian, self._jacobian.flow, limit
        count, place = jacobian.buses, self._readings.limits.place(limit)
        gradient = np.zeros(jacobian.factors.shape[0])
        if quantity == "voltage":
            gradient[count + place] = sign
            yield {("vm", self._intact.bus_of(name)): sign}, gradient
        elif limit.kind == "generator":
            yield self._of_generator(limit)
        elif quantity == "angle":
            gradient[[flow.from_bus[place], flow.to_bus[place]]] = sign, -sign
            gradient[jacobian.references] = 0
            k, m = map(self._intact.bus_of, flow.network.branches[name][:2])
            yield {("va", k): sign, ("va", m): -sign} if k != m else {}, gradient
        else:
            end = slice(2) if sign > 0 else slice(2, 4)
            rows, columns, values = flow.entries(np.array([place]))
            _, columns, by_angle, by_size = slopes(
                rows[end], columns[end], values[end], jacobian.state.v
            )
            places = np.concatenate([columns, count + columns])
            for symbol, part in ("p", np.real), ("q", np.imag):
                gradient = np.zeros(len(gradient))
                np.add.at(gradient, places, part(np.append(by_angle, by_size)))
                gradient[jacobian.references] = 0
                term = symbol + ("f" if sign > 0 else "t"), name
                yield {term: 1.0} if name in self._intact.branches else {}, gradient

    def _of_generator(self, limit: Limit) -> tuple[dict[Term, float], Reals]:
        """As `_quantity`, for a limit on a generator's active power, reactive power or current."""
        jacobian, flow, name = self._jacobian, self._jacobian.flow, limit.name
        unit, control, count = flow.network.generators[name], flow.control, jacobian.buses
        vm, needed = np.abs(jacobian.state.v), flow.needed(jacobian.state)
        power, bus = flow.outputs(jacobian.state), flow.index[unit.bus]
        power |= control.outputs(vm, needed, power)
        by_p, by_q, by_vm = _generator_slopes(limit, unit, power[name], vm[bus])

        before = {("pg", name): by_p, ("vm", self._intact.bus_of(unit.bus)): by_vm}
        gradient = np.zeros(jacobian.factors.shape[0])
        gradient[jacobian.references[flow.island_of(name)]] = by_p * flow.shares.get(name, 0.0)
        gradient[count + bus] = by_vm
        if name in control.generators:
            by_plant = by_q * control.fraction(name, vm, needed, power)
            gradient[2 * count + list(control.plants).index(unit.bus)] = by_plant
            before |= {("qg", g): by_plant for g in control.plants[unit.bus].generators}
        else:
            before["qg", name] = by_q
        return {term: slope for term, slope in before.items() if slope}, gradient


def _generator_slopes(
    limit: Limit, unit: Generator, output: complex, vm: float
) -> tuple[float, float, float]:
    """Return the slopes of a limit's excess by active power, by reactive power and by voltage."""
    sign = limit.sign
    if limit.quantity == "active":
        return sign, 0.0, 0.0
    if limit.quantity == "reactive":
        return 0.0, sign, 0.0
    if limit.quantity == "capability curve":
        sides = (side for side in unit.sides() if side.sign == sign)
        tightest = min(sides, key=lambda side: sign * (side.intercept + side.slope * output.real))
        return -sign * tightest.slope, sign, 0.0
    direction = output / abs(output) if output else 0j
    return direction.real / vm, direction.imag / vm, -abs(output) / vm**2


def _errors(intact: Network, contingency: Contingency) -> Iterator[tuple[str, Term, complex]]:
    """What each unit of a term leaves over at a bus, once its element is lost.

    Loads, shunts and switches have no such term. What they leave is part of an estimate's value.
    """
    named = intact.as_named
    for lost, elements, prefix in (
        (contingency.branch & intact.branches.keys(), named.branches, ""),
        (contingency.dc_branch & intact.dc_lines.keys(), named.dc_lines, "dc_"),
    ):
        for name in sorted(lost):
            for bus, end in zip(elements[name][:2], "ft", strict=True):
                yield bus, (f"{prefix}p{end}", name), 1
                yield bus, (f"{prefix}q{end}", name), 1j
    for name in sorted(contingency.generator & intact.generators.keys()):
        yield named.generators[name].bus, ("pg", name), -1
        yield named.generators[name].bus, ("qg", name), -1j
