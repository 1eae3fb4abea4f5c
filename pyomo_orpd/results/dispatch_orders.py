"""The orders that carry out a dispatch of `solve`.

Only the state after all of them has been checked. So an order's effect is what that state has at
the order's own place, and its reason is a limit that is broken there now, if there is one.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo_orpd.network.regulation import plants
from pyomo_orpd.network.solution import Finding, Solution
from pyomo_orpd.results.figures import Figures
from pyomo_orpd.results.naming import VOLTAGE_DIGITS, sentence
from pyomo_orpd.results.orders import Order, Orders, power
from pyomo_orpd.results.violations import BROKEN

IN_THE_DISPATCH = "It is part of the best dispatch that was found."
_TOGETHER = "After all orders,"


class DispatchOrders:
    """The orders for one grid, by kind. The largest changes of a set-point come first."""

    def __init__(self, result: Figures, solution: Solution, words: Orders) -> None:
        self._result, self._solution, self._words = result, solution, words
        self._network = words.case.network
        self._plants = plants(self._network)
        broken = [Finding(**each) for each in (result.before or {}).get("violations", ())]
        self._broken = {finding.element: finding for finding in reversed(broken)}

    def moves(self) -> Iterator[Order]:
        for move in self._result.moves:
            buses = [move[key] for key in ("bus", "from_bus", "to_bus") if key in move]
            lowest = min(reversed(buses), key=lambda bus: self._words.names.base_kv(bus) or 0)
            elements = [f"bus {bus}" for bus in buses]
            yield self._explained(self._words.move(move), elements, self._voltage_at(lowest))

    def voltages(self) -> list[Order]:
        """Give one order to all the generators that hold one bus."""
        units, holders = self._result.set_points, dict[str, list[str]]()
        for plant in self._plants.values():
            unit = units[plant.generators[0]]
            held = self._network.bus_of(unit.get("regulated_bus", unit["bus"]))
            holders.setdefault(held, []).extend(plant.generators)
        return _largest_first([*filter(None, map(self._voltage, holders.values()))])

    def reactive_powers(self) -> list[Order]:
        holding = {name for plant in self._plants.values() for name in plant.generators}
        changes = [
            (name, True, unit["qg_before"], unit["qg"])
            for name, unit in self._result.set_points.items()
            if name not in holding and self._network.generators[name].q_per_p is None
        ]
        changes += [(k, False, v["q_before"], v["q"]) for k, v in self._result.injectors.items()]
        orders = (self._words.reactive(*each) for each in changes if self._differ(*each[2:]))
        return _largest_first(
            [self._explained(o, [f"bus {o.bus}"], self._voltage_at(o.bus)) for o in orders]
        )

    def active_powers(self) -> list[Order]:
        """Order the generators' MW. With active power fixed, the slack follows by itself."""
        if self._words.case.controls.get(("active_power",)).get("fixed"):
            return []
        orders = (
            self._words.active(name, unit["pg_before"], unit["pg"])
            for name, unit in self._result.set_points.items()
            if self._differ(unit["pg_before"], unit["pg"])
        )
        return _largest_first([self._explained(order, [], "") for order in orders])

    def dc_lines(self) -> Iterator[Order]:
        base = self._network.base_mva
        for name, flows in self._solution.dc_lines.items():
            before = [base * each for each in self._network.schedule.dc_flows[name]]
            after = [base * each for each in (flows.pf, flows.qf, flows.qt)]
            if any(map(self._differ, before, after)):
                order = self._words.dc_line(name, before[0], after[0], [-q for q in after[1:]])
                yield self._explained(order, [], "")

    def _voltage(self, generators: Sequence[str]) -> Order | None:
        units: list[dict[str, Any]] = [self._result.set_points[name] for name in generators]
        held, after = units[0].get("regulated_bus", units[0]["bus"]), units[0]["vg"]
        before = self._plants[self._network.generators[generators[-1]].bus].set_point
        if any(unit.get("regulated_bus") != unit.get("regulated_bus_before") for unit in units):
            order = self._words.new_voltage(generators, held, after)
        elif round(after - before, VOLTAGE_DIGITS):
            order = self._words.voltage(generators, held, before, after)
        else:
            return None
        old, new = (sum(unit[key] for unit in units) for key in ("qg_before", "qg"))
        effect = f"the plant's output goes from {power(old)} to {power(new)} MVAr"
        elements = [f"bus {held}", *(f"generator {name}" for name in generators)]
        return self._explained(order, elements, effect)

    def _differ(self, before: float, after: float) -> bool:
        """Tell whether a change of MW or MVAr shows, and is more than the solver's error."""
        is_noise = abs(after - before) <= BROKEN * self._network.base_mva
        return not is_noise and power(before) != power(after)

    def _voltage_at(self, bus: str) -> str:
        states = filter(None, (self._result._present, self._solution))
        values = [state.buses[self._network.bus_of(bus)].vm for state in states]
        names = self._words.names
        verb = "goes from" if len(values) > 1 else "is at"
        return f"bus {names.short('bus', bus)} {verb} {names.voltages(bus, *values)}"

    def _explained(self, order: Order, elements: Sequence[str], effect: str) -> Order:
        names, reason = self._words.names, IN_THE_DISPATCH
        if found := next((self._broken[each] for each in elements if each in self._broken), None):
            excess = names.excess(found.element, found.amount, found.unit)
            limit = f"the {found.quantity} of {names.element(found.element)}"
            reason = sentence(f"As the grid stands, {limit} is passed by {excess}")
        return order._replace(reason=reason, effect=effect and sentence(f"{_TOGETHER} {effect}"))


def _largest_first(orders: list[Order]) -> list[Order]:
    return sorted(orders, key=lambda order: -abs((order.after or 0) - (order.before or 0)))
