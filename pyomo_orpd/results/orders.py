"""One order of a switching sheet, in the words in which it is given to the field."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyomo_orpd.network.case import Case
from pyomo_orpd.results.naming import VOLTAGE_DIGITS, Naming, sentence
from pyomo_orpd.results.regulation import changed_plants

_DECIMALS, _SMALL_DECIMALS = 2, 4  # of MW and MVAr; an inverter's power is often far below 1
_TYPED = 6  # decimals: a value with no more was rounded to be typed in, and is shown as it is


class Order(NamedTuple):
    """A row of `Result.sheet`, which documents the fields."""

    step: int | None = None
    station: str = ""
    order: str = ""
    reason: str = ""
    effect: str = ""
    kind: str = ""
    name: str = ""
    bus: str = ""
    before: float | None = None
    after: float | None = None
    unit: str = ""
    before_kv: float | None = None
    after_kv: float | None = None
    position_before: float | None = None
    position: float | None = None
    losses_mw: float | None = None
    vm_min: float | None = None
    vm_max: float | None = None
    limits_broken: int | None = None


def power(value: float) -> str:
    """Spell MW or MVAr without trailing zeros, and never as −0."""
    digits = _DECIMALS if abs(value) >= 1 else _SMALL_DECIMALS
    if abs(value - round(value, _TYPED)) < 10.0 ** (-2 * _TYPED):
        digits = _TYPED
    return f"{round(value, digits) + 0.0:.{digits}f}".rstrip("0").removesuffix(".")


def reactive_output(mvar: float) -> str:
    """Say which way reactive power flows, since tools disagree about its sign."""
    size = power(abs(mvar))
    return f"{'absorb' if mvar < 0 and size != '0' else 'supply'} {size} MVAr"


class Orders:
    """Words the orders for one case. Their reasons and effects are for the caller to add."""

    def __init__(self, case: Case) -> None:
        self.case, self.names, self._network = case, Naming(case), case.network.as_named
        self._banks_at = Counter(map(case.bus_of_bank, case.banks))

    def move(self, move: Mapping[str, Any]) -> Order:
        """Order a tap changer or a bank to move. `move` has the keys of `Result.moves`."""
        name, is_shunt = move["name"], move["kind"] == "shunt"
        device = (self.case.banks if is_shunt else self.case.tap_changers)[name]
        position = "" if device.control.continuous else _positions(move)
        if is_shunt:
            text, unit = self._switching(move, position), "MVAr"
        elif self.case.is_phase_shifter(name):
            change = f"{move['before'] + 0.0:.2f} to {move['after'] + 0.0:.2f} degrees"
            text, unit = self._tapping(name, position, "angle", change), "degrees"
        else:
            change = f"{move['before']:.4f} to {move['after']:.4f}"
            text, unit = self._tapping(name, position, "ratio", change), "ratio"
        kind = "shunt" if is_shunt else "tap"
        order = self._order(kind, name, self._bus_of(kind, name), text, unit)
        return order._replace(
            **{key: move[key] for key in ("before", "after", "position_before", "position")}
        )

    def voltage(self, generators: Sequence[str], held: str, before: float, after: float) -> Order:
        """Order the generators that hold a bus to change their common set-point."""
        names, own = self.names, self._network.generators[generators[0]].bus
        text = f"{'Raise' if after > before else 'Lower'} the voltage set-point of "
        text += names.generators(generators)
        merged = self.case.network
        if any(merged.generators[name].bus != merged.bus_of(held) for name in generators):
            text += f", for {names.place(held)},"
        text += f" from {names.voltages(held, before, after)}"
        order = self._order("voltage", generators[0], own, text, "p.u.")
        return self._with_voltages(order, held, before, after)

    def new_voltage(self, generators: Sequence[str], held: str, after: float) -> Order:
        """Order a set-point for a bus that the generators do not hold yet."""
        names, own = self.names, self._network.generators[generators[0]].bus
        text = f"Set the voltage set-point of {names.generators(generators)} to "
        text += f"{names.voltages(held, after)}, for {names.place(held)}"
        order = self._order("voltage", generators[0], own, text, "p.u.")
        return self._with_voltages(order, held, None, after)

    def reactive(self, name: str, is_generator: bool, before: float, after: float) -> Order:
        """Order a generator that holds no voltage, or an injector, to change its MVAr."""
        if is_generator:
            bus, what = self._network.generators[name].bus, self.names.generators([name])
        else:
            bus = (injector := self._network.injectors[name]).bus
            what = f"{injector.kind} {name} at {self.names.place(bus)}"
        text = f"Set {what} to {reactive_output(after)}; it is now set to {reactive_output(before)}"
        return self._order("reactive", name, bus, text, "MVAr")._replace(before=before, after=after)

    def active(self, name: str, before: float, after: float) -> Order:
        """Order a generator to change its MW."""
        text = f"{'Raise' if after > before else 'Lower'} the active power of "
        text += f"{self.names.generators([name])} from {power(before)} to {power(after)} MW"
        order = self._order("active", name, self._network.generators[name].bus, text, "MW")
        return order._replace(before=before, after=after)

    def dc_line(self, name: str, before: float, after: float, mvar: Sequence[float]) -> Order:
        """Order the MW that a DC line takes in, and the MVAr that its two converters supply."""
        ends = self._network.dc_lines[name][:2]
        (start, end), (first, second) = map(self.names.place, ends), map(reactive_output, mvar)
        text = f"Set DC line {name} to take {power(after)} MW and to {first} at {start}, "
        text += f"and to {second} at {end}"
        return self._order("dc line", name, ends[0], text, "MW")._replace(
            before=before, after=after
        )

    def regulation(self, name: str, unit: Mapping[str, Any]) -> Order | None:
        """Order a generator to hold another bus or to take another share, if it must."""
        buses = [key for key in ("regulated_bus", "regulated_bus_before") if key in unit]
        named = {**unit, **{key: self.names.full("bus", unit[key]) for key in buses}}
        for text in changed_plants({self.names.full("generator", name): named}):
            order = self._order("regulation", name, unit["bus"], text, "")
            return order._replace(reason="The set-points give the dispatch only in this way.")
        return None

    def lock(self, regulator: Mapping[str, Any]) -> Order:
        """Order a device off automatic control. `regulator` is one of `Result.regulators`."""
        kind, name = regulator["kind"], regulator["name"]
        text = f"Lock the regulator of {self._device(kind, name)}"
        return self._order("lock", name, self._bus_of(kind, name), text, "")._replace(
            reason=sentence(f"No target can hold it: {regulator['lock']}"),
            effect="It stays where it is put.",
        )

    def target(self, regulator: Mapping[str, Any]) -> Order | None:
        """Order a regulator's new target, unless it reads the same as the present one."""
        kind, name, at, unit = (regulator[key] for key in ("kind", "name", "at", "unit"))
        before, after = regulator["target_before"], regulator["target"]
        is_voltage = regulator["mode"] == "voltage"
        digits = VOLTAGE_DIGITS if is_voltage else _DECIMALS
        if round(before, digits) == round(after, digits):
            return None

        def span(first: float, second: float) -> str:
            if is_voltage:
                return self.names.voltages(at, first, second)
            return f"{power(first)} to {power(second)} {unit}"

        text = f"Change the {regulator['mode']} target of {self._device(kind, name)} "
        text += f"from {span(before, after)}"
        watched = self.names.element(f"{'bus' if is_voltage else 'branch'} {at}")
        band = span(regulator["low"], regulator["high"])
        order = self._order("target", name, self._bus_of(kind, name), text, unit)._replace(
            before=before,
            after=after,
            reason="On its old target, the regulator may undo the settings.",
            effect=sentence(f"It holds {watched} within {band}"),
        )
        return self._with_voltages(order, at, before, after) if is_voltage else order

    def _order(self, kind: str, name: str, bus: str, text: str, unit: str) -> Order:
        station = self.names.station(bus)
        return Order(None, station, sentence(text), kind=kind, name=name, bus=bus, unit=unit)

    def _with_voltages(self, order: Order, bus: str, before: float | None, after: float) -> Order:
        kv = self.names.base_kv(bus)
        before_kv, after_kv = (kv * each if kv and each else None for each in (before, after))
        return order._replace(before=before, after=after, before_kv=before_kv, after_kv=after_kv)

    def _bus_of(self, kind: str, name: str) -> str:
        if kind != "shunt":
            return self._network.branches[name].from_bus
        shunts = self._network.shunts
        return shunts[name].bus if name in shunts else self.case.bus_of_bank(name)

    def _device(self, kind: str, name: str) -> str:
        if kind == "shunt":
            return self._bank("the bank", name)
        noun = "phase shifter" if self.case.is_phase_shifter(name) else "transformer"
        place = self.names.place(*self._network.branches[name][:2])
        return f"{noun} {self.names.full('branch', name)} at {place}"

    def _bank(self, noun: str, name: str) -> str:
        """Name a bank by its place, and by its own name if that tells the field anything."""
        bus = self._bus_of("shunt", name)
        is_named = self.names.title("shunt", name) or self._banks_at[bus] != 1
        own = f" {self.names.full('shunt', name)}" if is_named else ""
        return f"{noun}{own} at {self.names.place(bus)}"

    def _tapping(self, name: str, position: str, setting: str, change: str) -> str:
        if position:
            return f"Move the tap of {self._device('tap', name)} {position} ({setting} {change})"
        return f"Change the {setting} of {self._device('tap', name)} from {change}"

    def _switching(self, move: Mapping[str, Any], position: str) -> str:
        name, before, after = (move[key] for key in ("name", "before", "after"))
        old, new = power(abs(before)), power(abs(after))
        before, after = before * (old != "0"), after * (new != "0")
        if not position or before * after < 0 or old == new:
            text = f"Set {self._bank('the bank', name)} to {reactive_output(after)}"
            text += f", {position}" * bool(position)
            return f"{text}; it is now set to {reactive_output(before)}"
        noun, is_more = "capacitor" if before + after > 0 else "reactor", abs(after) > abs(before)
        size = power(abs(after - before))
        if len(self.case.banks[name].settings) == 2 and "0" in (old, new):
            bank = self._bank(f"the {size} MVAr {noun}", name)
            return f"Switch {'on' if is_more else 'off'} {bank}"
        bank = self._bank(f"the {noun} bank", name)
        verb = "in" if is_more else "out"
        return f"Switch {verb} {size} MVAr of {bank}, {position} ({old} to {new} MVAr)"


def _positions(move: Mapping[str, Any]) -> str:
    """Say where a device goes. One that is between two positions now has none to start from."""
    before, after = move["position_before"], move["position"]
    if before != round(before):
        return f"to position {after:g}"
    return f"from position {before:g} to {after:g}"
