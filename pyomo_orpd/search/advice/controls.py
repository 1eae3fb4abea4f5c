"""What an operator can change, with the values that can be typed in, and the grid at such values.

A control is one tap changer or bank with any that follow it, or one set-point. Its *value* is the
ratio of a tap changer, the susceptance of a bank, a voltage or a reactive power, all per unit.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pyomo_orpd.blocks.power_unit import demands
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import SAME, Bank, Device
from pyomo_orpd.network.equipment import Network, Shunt
from pyomo_orpd.network.set_points import SetPoint, set_points
from pyomo_orpd.network.solution import Solution, State
from pyomo_orpd.network.voltage_control import Reals

VOLTAGE_RESOLUTION = 1e-3  # per unit: 0.1 kV at 110 kV, which is as fine as operators type
FARTHEST_VOLTAGE = 0.3  # per unit from the present set-point, however wide the limits are
LEAST_LEVELS = 50  # of any other continuous control: its step is the power of ten that gives these
DIGITS = 12  # so that 1043 steps of 0.001 are 1.043, and not a hair beside it


@dataclass(frozen=True, eq=False)
class Control:
    kind: str  # "tap", "shunt", "voltage" or "reactive"
    name: str  # of its first device, or of its set-point
    present: float
    levels: Reals = field(repr=False)  # the values that it may take, rising
    set_point: SetPoint | None = field(default=None, repr=False)
    devices: Mapping[str, Device] = field(default_factory=dict, repr=False)
    positions: Reals | None = field(default=None, repr=False)  # of the devices, at each level
    is_stepped: bool = field(default=False, repr=False)  # its change is a move, and has steps
    price: float = field(default=0.0, repr=False)  # of a change, in MW

    @cached_property
    def span(self) -> float:
        """The width of its range, with its present value."""
        return float(np.ptp([self.levels[0], self.levels[-1], self.present]))

    def nearest_level(self, value: float) -> float:
        return float(self.levels[abs(self.levels - value).argmin()])

    def states_at(self, value: float) -> Iterator[tuple[str, State]]:
        """Yield the name and the state of each of its devices, at one of the levels."""
        if self.positions is not None:
            position = self.positions[np.searchsorted(self.levels, value)].item()
            for name, device in self.devices.items():
                yield name, State(position, setting_at(device, position), moved=1)


Settings: TypeAlias = Mapping[Control, float]  # the values of the controls that are changed


def changed(settings: Settings, control: Control, value: float) -> Settings:
    """Return the settings with one more change. A control at its present value is left out."""
    others = {each: own for each, own in settings.items() if each is not control}
    return others if abs(value - control.present) <= SAME else others | {control: float(value)}


def size_of(settings: Settings) -> float:
    """Return the sum of some changes, each as a part of its control's range."""
    return sum(abs(value - control.present) / control.span for control, value in settings.items())


def controls_of(case: Case) -> list[Control]:
    """List the controls that may change.

    Phase shifters are left out, because they steer active power, which is to stay as it is.
    """
    groups = defaultdict[str, dict[str, Device]](dict)
    taps = [(k, tap) for k, tap in case.tap_changers.items() if not case.is_phase_shifter(k)]
    for name, device in (*taps, *case.banks.items()):
        groups[device.control.name][name] = device
    network, price = case.network, case.controls.get(("actions",)).get("price", 0.0)
    widest = sum(demands(network)) or 1.0  # no inverter needs to give more than all that is drawn
    found = [_of_devices(devices, network.base_mva) for devices in groups.values()]
    found += [_of_set_point(k, network, widest) for k in set_points(case) if not k.is_locked]
    movable = (each for each in found if (abs(each.levels - each.present) > SAME).any())
    return [replace(each, price=each.price + price) for each in movable]


def setting_at(device: Device, position: float) -> float:
    return float(np.interp(position, range(len(device.settings)), device.settings))


def value_of(device: Device, setting: float) -> float:
    """Return the value of a control, from the setting of its first device."""
    return device.admittance(setting).imag if isinstance(device, Bank) else setting


def network_at(case: Case, settings: Settings) -> Network:
    """Return the grid with some controls changed, and all else as the case has it."""
    network = case.network
    branches, shunts, injectors = {**network.branches}, {**network.shunts}, {**network.injectors}
    power, voltage = {**network.schedule.power}, {**network.schedule.voltage}
    for control, value in settings.items():
        for name, state in control.states_at(value):
            if isinstance(bank := control.devices[name], Bank):
                shunts[name] = Shunt(bank.bus, bank.admittance(state.setting))
            else:
                branches[name] = case.branch_at(name, state.setting)
        if (point := control.set_point) is None:
            continue
        if point.kind == "voltage":
            voltage |= dict.fromkeys(point.generators, value)
        elif point.generators:
            power[point.name] = complex(power[point.name].real, value)
        else:
            injector = injectors[point.name]
            injectors[point.name] = replace(injector, power=complex(injector.power.real, value))
    schedule = network.schedule._replace(power=power, voltage=voltage)
    return replace(
        network, branches=branches, shunts=shunts, injectors=injectors, schedule=schedule
    )


def device_states(case: Case, settings: Settings) -> tuple[dict[str, State], dict[str, State]]:
    """Return the states of all tap changers, and those of all banks."""
    taps = {name: tap.unmoved() for name, tap in case.tap_changers.items()}
    shunts = {name: bank.unmoved() for name, bank in case.banks.items()}
    for control, value in settings.items():
        (taps if control.kind == "tap" else shunts).update(control.states_at(value))
    return taps, shunts


def with_settings(flow: Solution, case: Case, settings: Settings) -> Solution:
    """Add to a power flow the devices' states and the set-points for which it was solved."""
    taps, shunts = device_states(case, settings)
    points = {each: each.present for each in set_points(case)}
    points |= {each.set_point: value for each, value in settings.items() if each.set_point}
    voltages = {g: points[k] for k in points if k.kind == "voltage" for g in k.generators}
    return replace(flow, taps=taps, shunts=shunts, voltage_set_points=voltages)


def _of_devices(devices: Mapping[str, Device], base_mva: float) -> Control:
    name, first = next(iter(devices.items()))
    rules, is_bank = first.control, isinstance(first, Bank)
    low, high = rules.reach
    if rules.continuous:
        ends = sorted((value_of(first, setting_at(first, end)), end) for end in (low, high))
        levels = _typable(ends[0][0], ends[1][0], base_mva if is_bank else 1.0)
        positions = np.interp(levels, *np.array(ends).T)
    else:
        positions = np.arange(math.ceil(low), math.floor(high) + 1)
        values = [value_of(first, first.settings[position]) for position in positions]
        levels, firsts = np.unique(values, return_index=True)
        positions = positions[firsts]
    return Control(
        "shunt" if is_bank else "tap",
        name,
        value_of(first, first.present),
        levels,
        devices=devices,
        positions=positions,
        is_stepped=not rules.continuous,
        price=rules.move_price,
    )


def _of_set_point(point: SetPoint, network: Network, widest: float) -> Control:
    now = point.present
    if point.kind == "voltage":
        bus, reach = network.buses[point.bus], min(point.max_change, FARTHEST_VOLTAGE)
        # A set-point outside its limits may have to approach them in stages.
        low, high = max(min(bus.v_min, now), now - reach), min(max(bus.v_max, now), now + reach)
        levels = _multiples(low, high, VOLTAGE_RESOLUTION)
    else:
        low, high = now - widest, now + widest
        if point.generators:
            unit = network.generators[point.name]
            low, high = max(low, min(unit.q_min, now)), min(high, max(unit.q_max, now))
        levels = _typable(low, high, network.base_mva)
    return Control(point.kind, point.name, now, levels, point)


def _typable(low: float, high: float, unit: float) -> Reals:
    """Return the values in a range that are round numbers once they are multiplied by `unit`."""
    if high - low <= SAME:
        return np.zeros(0)
    step = 10.0 ** math.floor(math.log10((high - low) * unit / LEAST_LEVELS) + SAME)
    return _multiples(low * unit, high * unit, step) / unit


def _multiples(low: float, high: float, step: float) -> Reals:
    counts = np.arange(math.ceil(low / step - SAME), math.floor(high / step + SAME) + 1)
    return (counts * step).astype(float).round(DIGITS)
