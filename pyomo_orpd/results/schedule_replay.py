"""Replay switching orders against the limits on moves, trusting nothing that the planner said.

The orders are carried out one by one from the present settings, as an operator would. The limits
are written here a second time, on purpose, apart from the planner's own account of them.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Bank, Device
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.results.grid_result import MOVED

Order: TypeAlias = Mapping[str, Any]


class DispatchedPeriod(NamedTuple):
    name: str
    case: Case
    solution: Solution


def faults_of_orders(orders: Iterable[Order], periods: Iterable[DispatchedPeriod]) -> list[str]:
    """List the ways in which the orders break a limit, or miss the settings of a dispatch."""
    by_period = defaultdict(list)
    for order in orders:
        by_period[order["period"]].append(order)
    replay = _Replay()
    faults = [
        f"in period {period.name!r}, {fault}"
        for period in periods
        for fault in replay.carry_out(by_period.pop(period.name, []), period)
    ]
    return faults + [f"there is an order for the unknown period {name!r}" for name in by_period]


class _Replay:
    """Keeps each device's setting and count of moves, also while the device is out of service."""

    def __init__(self) -> None:
        self._settings: dict[str, float] = {}
        self._moves: Counter[str] = Counter()

    def carry_out(self, orders: list[Order], period: DispatchedPeriod) -> Iterator[str]:
        """Carry out the orders of one period, and yield each fault."""
        devices, dispatched = {}, {}
        for name, device, setting in _discrete_devices(period):
            devices[name], dispatched[name] = device, setting
            self._settings.setdefault(name, device.present)

        ordered = set()
        for order in orders:
            name = f"{'shunt' if order['kind'] == 'shunt' else 'tap'} {order['name']}"
            if name not in devices:
                yield f"{name} gets an order, but is not a discrete device in service"
                continue
            if name in ordered:
                yield f"{name} gets more than one order"
            ordered.add(name)
            yield from self._move(name, devices[name], order, period.case.network.base_mva)

        moving, budget = {devices[name].control.name for name in ordered}, period.case.move_budget
        if budget is not None and len(moving) > budget:
            yield f"{len(moving)} devices move, and the budget is {budget}"
        for name, setting in dispatched.items():
            if abs(setting - self._settings[name]) > MOVED:
                yield f"the orders do not leave {name} at the setting of the dispatch"
        yield from self._out_of_step(devices, moving)

    def _move(self, name: str, device: Device, order: Order, base_mva: float) -> Iterator[str]:
        control, old = device.control, self._settings[name]
        if _mismatch(order, "before", device, old, base_mva) > MOVED:
            yield f"the order for {name} does not start from the setting that it was left at"
        mismatches = [_mismatch(order, "after", device, each, base_mva) for each in device.settings]
        if min(mismatches) > MOVED:
            yield f"{name} is ordered to {order['after']:g}, which is not an allowed setting"
        position = mismatches.index(min(mismatches))
        self._settings[name] = device.settings[position]
        self._moves[name] += 1
        steps = abs(position - round(device.position(old)))
        if control.max_steps is not None and steps > control.max_steps:
            yield f"{name} moves {steps} positions, and max_steps is {control.max_steps}"
        if control.max_moves is not None and self._moves[name] > control.max_moves:
            yield f"{name} makes move {self._moves[name]}, and max_moves is {control.max_moves}"

    def _out_of_step(self, devices: Mapping[str, Device], moving: set[str]) -> Iterator[str]:
        """Devices that move together must share a position, unless they rest where they began."""
        gangs: dict[str, list[tuple[Device, float]]] = defaultdict(list)
        for name, device in devices.items():
            gangs[device.control.name].append((device, self._settings[name]))
        for control, gang in gangs.items():
            is_as_found = all(abs(setting - device.present) <= MOVED for device, setting in gang)
            position = round(gang[0][0].position(gang[0][1]))
            is_in_step = all(abs(at - device.settings[position]) <= MOVED for device, at in gang)
            if not is_in_step and (control in moving or not is_as_found):
                yield f"the devices that move with {control} are not at one position"


def _discrete_devices(period: DispatchedPeriod) -> Iterator[tuple[str, Device, float]]:
    """Yield the name of each discrete device in service, the device, and its dispatched setting."""
    case, solution = period.case, period.solution
    kinds = ("tap", case.tap_changers, solution.taps), ("shunt", case.banks, solution.shunts)
    for kind, devices, states in kinds:
        for name, device in devices.items():
            if not device.control.continuous:
                yield f"{kind} {name}", device, states[name].setting


def _mismatch(order: Order, key: str, device: Device, setting: float, base_mva: float) -> float:
    """Return how far an order's `before` or `after` is from a setting, in the setting's unit."""
    if not isinstance(device, Bank):
        return float(abs(order[key] - setting))
    admittance = device.admittance(setting)
    conductance = order["gs"] / base_mva if key == "after" else admittance.real
    return abs(complex(conductance, order[key] / base_mva) - admittance) / abs(device.step)
