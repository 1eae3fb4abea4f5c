"""What a quantity will be after an outage, as a linear function of the state before it.

That state solves the equations after the outage too, but for a few errors: the power that was in
the lost elements, and how far plants that end at a limit are from it. One step of Newton's method
mends those. So the quantity is its value before, plus each error times a *distribution factor*.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.limits import Readings
from pyomo_orpd.network.newton import slopes
from pyomo_orpd.network.outages.compensation import Jacobian
from pyomo_orpd.network.outages.remains import Contingency
from pyomo_orpd.network.rules import Limit, Term
from pyomo_orpd.network.solution import Flows
from pyomo_orpd.network.voltage_control import Reals

# Plants whose factors are smaller are left out, which keeps the model sparse. They hardly move
# the quantity, and the next power flow corrects for them.
MOST_PLANTS, LEAST_FACTOR = 12, 0.02  # the second is a part of the largest


class Part(NamedTuple):
    value: float  # after the outage, at this dispatch
    slopes: dict[Term, float]


class Estimate(NamedTuple):
    parts: list[Part]  # for a circle the active and the reactive part, and otherwise one
    ceiling: float  # on that, or on the size of the two


class Estimator:
    """For one outage, from the Jacobian of the power flow after it."""

    def __init__(
        self, jacobian: Jacobian, readings: Readings, intact: Network, contingency: Contingency
    ) -> None:
        self._jacobian, self._readings, self._intact = jacobian, readings, intact
        self._opened = contingency.branch
        flow, control = jacobian.flow, jacobian.flow.control
        self._limited = np.flatnonzero(control.is_limited & (control.q_min < control.q_max))
        self._plants = list(control.plants.values())
        self._errors = [
            (flow.index[bus], term, power)
            for own, term, power in _errors(intact, contingency)
            if (bus := flow.network.bus_of(own)) in flow.index
        ]

    def estimate(self, limit: Limit) -> Estimate:
        row, sign, value, ceiling = self._readings.of(limit)
        terms = [(term, sign * slope) for term, slope in row.terms]
        if row.bus is not None:  # the slopes of a quotient
            vm = abs(self._jacobian.state.v[self._jacobian.flow.index[row.bus]])
            terms = [(term, slope / vm) for term, slope in (*terms, (("vm", row.bus), -value))]
        parts = []
        for part in (np.real, np.imag) if np.iscomplexobj(value) else (np.real,):
            weights = [(term, float(part(slope))) for term, slope in terms if part(slope)]
            parts.append(Part(float(part(value)), self._slopes(weights)))
        return Estimate(parts, ceiling)

    def _slopes(self, weights: list[tuple[Term, float]]) -> dict[Term, float]:
        """Return the slopes of a weighted sum after the outage, by the terms before it."""
        found, gradient = defaultdict[Term, float](float), np.zeros(self._jacobian.factors.shape[0])
        for term, weight in weights:
            before, own_gradient = self._of_term(*term)
            gradient += weight * own_gradient
            for each, slope in before.items():
                found[each] += weight * slope
        for term, factor in self._factors(gradient):
            found[term] += float(factor)
        return dict(found)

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

    def _of_term(self, symbol: str, name: str) -> tuple[dict[Term, float], Reals]:
        """Return a term of the grid after the outage in the intact model's terms.

        The second value is its gradient by the unknowns of the Jacobian.
        """
        jacobian, flow = self._jacobian, self._jacobian.flow
        count, place = jacobian.buses, self._readings.limits.places[symbol][name]
        before, gradient = {(symbol, name): 1.0}, np.zeros(jacobian.factors.shape[0])
        if symbol in ("va", "vm"):
            before = {(symbol, self._intact.bus_of(name)): 1.0}
            gradient[place + count * (symbol == "vm")] = 1
        elif symbol in Flows._fields:
            before = before if name in self._intact.branches and name not in self._opened else {}
            end = slice(2) if symbol[1] == "f" else slice(2, 4)
            rows, columns, values = flow.entries(np.array([place]))
            entries = rows[end], columns[end], values[end]
            _, columns, by_angle, by_size = slopes(*entries, jacobian.state.v)
            found, places = np.append(by_angle, by_size), np.append(columns, count + columns)
            np.add.at(gradient, places, found.real if symbol[0] == "p" else found.imag)
        elif symbol == "qg" and name in flow.control.generators:
            plant, share = flow.network.generators[name].bus, self._share_of_plant(name)
            before = {("qg", unit): share for unit in flow.control.plants[plant].generators}
            gradient[2 * count + list(flow.control.plants).index(plant)] = share
        gradient[jacobian.references] = 0  # an island's slack has the place of its reference angle
        if symbol == "pg":
            gradient[jacobian.references[flow.island_of(name)]] = flow.shares.get(name, 0.0)
        return before, gradient

    def _share_of_plant(self, name: str) -> float:
        """Return the part that a generator takes of a change of its plant's reactive power."""
        flow, state = self._jacobian.flow, self._jacobian.state
        vm, needed, power = np.abs(state.v), flow.needed(state), flow.outputs(state)
        power |= flow.control.outputs(vm, needed, power)
        return flow.control.fraction(name, vm, needed, power)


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
