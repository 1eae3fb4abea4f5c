"""Which transformers and shunts are devices, and what the tables of controls let each one do."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.control_tables import MOST_STEPS, ControlTables, Table
from pyomo_orpd.network.controls import Bank, Control, Device, control_for
from pyomo_orpd.network.conventions import DEFAULT_MAX_RATIO, DEFAULT_MIN_RATIO, is_vector_group
from pyomo_orpd.network.equipment import Network, Shunt

Names: TypeAlias = Mapping[str, Collection[str]]  # by kind of element, in service or not
D = TypeVar("D", bound=Device)

DEFAULT_TAP = {"min_ratio": DEFAULT_MIN_RATIO, "max_ratio": DEFAULT_MAX_RATIO, "step": 0.0125}
WHOLE_STEPS = 1e-6  # a range is a whole number of steps if it is this near one
RATIO_DIGITS = 12  # so that 0.9 + 2·0.0125 is 0.925, and not a hair beside it
_TAP_ENDS = {"min_ratio", "max_ratio"}
_SHUNT_ENDS = {"bs_min", "bs_max", "gs_min", "gs_max"}


def tap_changers(
    names: Names, network: Network, controls: ControlTables, count_moves: bool
) -> dict[str, Device]:
    """Every transformer but phase shifters, and all that the controls name, unless locked."""
    lines = network.conventions.lines_with_ratio_one
    transformers = [
        name for name, b in network.branches.items() if b.is_transformer or name in lines
    ]
    out_of_service = set(names["branch"]) - network.branches.keys()
    named = set(controls.names("tap"))
    for name in sorted(named - out_of_service - set(transformers)):
        raise controls.error(["tap"], unknown("transformer", name, transformers))

    taps = {}
    for name in transformers:
        branch, table = network.branches[name], controls.get(("taps",), ("tap", name))
        by_default = branch.is_transformer and (not branch.shift or is_vector_group(branch.shift))
        if (name in named or by_default) and not table.get("locked"):
            is_assumed = "ratios" not in table and not table.keys() >= _TAP_ENDS
            if network.conventions.has_unusual_ratios and table.keys().isdisjoint(_TAP_ENDS):
                table |= _default_range_holding(branch.ratio)
            try:
                ratios = _ratios(table)
            except ValueError as error:
                raise controls.error(
                    ["tap", name] if name in named else ["taps"], str(error)
                ) from None
            control = _control(f"tap {name}", ratios, branch.ratio, table, controls, count_moves)
            taps[name] = Device(ratios, branch.ratio, control, is_assumed=is_assumed)
    return _ganged("tap", taps, out_of_service, controls)


def switched_shunts(
    names: Names, network: Network, controls: ControlTables, count_moves: bool
) -> dict[str, Bank]:
    """Every shunt with something to switch, and those that the controls add, unless locked.

    One that stands for a load needs to be named, or given a range, which keeps its conductance.
    """
    banks, loads = {}, network.conventions.impedance_loads - set(controls.names("shunt"))
    for name, shunt in (dict(network.shunts) | _new_shunts(names, network, controls)).items():
        table = controls.get(("shunts",), ("shunt", name))
        if str(table.get("bus", shunt.bus)) != shunt.bus:
            raise controls.error(["shunt", name], f"the case has this shunt at bus {shunt.bus}")
        try:
            base, top = _ends(table, shunt.admittance, network.base_mva)
        except ValueError as error:
            raise controls.error(["shunt", name], str(error)) from None
        is_assumed = table.keys().isdisjoint(_SHUNT_ENDS)
        if base != top and not table.get("locked") and not (is_assumed and name in loads):
            steps = int(table.get("steps", 1))
            step = (top - base) / steps
            present = ((shunt.admittance - base) / step).real
            settings = tuple(range(steps + 1))
            control = _control(f"shunt {name}", settings, present, table, controls, count_moves)
            banks[name] = Bank(
                settings, present, control, shunt.bus, base, step, is_assumed=is_assumed
            )
    return _ganged("shunt", banks, set(names["shunt"]) - network.shunts.keys(), controls)


def _control(
    name: str,
    settings: tuple[float, ...],
    present: float,
    table: Table,
    controls: ControlTables,
    count_moves: bool,
) -> Control:
    control = control_for(name, settings, present, table.get("continuous", False))
    if "max_steps" in table:
        control = replace(control, max_steps=int(table["max_steps"]))
    if control.continuous:
        return control
    price = ({"move_price": controls.get(("moves",)).get("price", 0)} | table)["move_price"]
    return replace(control, move_price=price, counts_moves=count_moves or price > 0)


def _ganged(
    section: str, devices: dict[str, D], out_of_service: set[str], controls: ControlTables
) -> dict[str, D]:
    """Give each device that `follows` another the control of that one.

    If that one is out of service, the first of its followers leads the others.
    """
    leaders = {name: controls.get((section, name)).get("follows") for name in devices}
    shared = {name: device.control for name, device in devices.items()}
    for name, leader in leaders.items():
        if leader is None:
            continue
        leader, device = str(leader), devices[name]
        if leader not in devices and leader not in out_of_service:
            cause = unknown(f"{section} to follow", leader, devices)
            raise controls.error([section, name], f"{cause} (it must not be locked)")
        if controls.get((section, leader)).get("follows") is not None:
            cause = f"{leader!r} follows a {section} itself: name the one that leads them all"
            raise controls.error([section, name], cause)
        control = shared.setdefault(leader, replace(device.control, name=f"{section} {leader}"))
        if control.last != device.control.last:
            cause = f"it has {device.control.last + 1} positions, and {leader!r} {control.last + 1}"
            raise controls.error([section, name], f"{cause}: give both the same number")
        devices[name] = replace(device, control=control)
    return devices


def _default_range_holding(ratio: float) -> Table:
    """As wide as ever, and moved no further than to where the tap is known to reach."""
    beyond = ratio - min(max(ratio, DEFAULT_MIN_RATIO), DEFAULT_MAX_RATIO)
    return {key: round(DEFAULT_TAP[key] + beyond, RATIO_DIGITS) for key in _TAP_ENDS}


def _ratios(table: Table) -> tuple[float, ...]:
    if "ratios" in table:
        ratios = sorted(set(table["ratios"]))
        return (
            _even(ratios[0], ratios[-1], len(ratios)) if table.get("continuous") else tuple(ratios)
        )
    low, high, step = (table.get(key, default) for key, default in DEFAULT_TAP.items())
    if low > high:
        raise ValueError(f"min_ratio {low} is above max_ratio {high}")
    steps = (high - low) / step
    if steps > MOST_STEPS:
        raise ValueError(
            f"step {step} gives more than {MOST_STEPS} positions; use continuous = true"
        )
    if table.get("continuous"):
        steps = np.ceil(steps - WHOLE_STEPS)
    elif abs(steps - round(steps)) > WHOLE_STEPS:
        raise ValueError(f"steps of {step} do not lead from {low} to {high}")
    return _even(low, high, round(steps) + 1)


def _even(low: float, high: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(low, high, count).round(RATIO_DIGITS).tolist())


DEFAULT_RATIOS = _ratios({})


def _ends(table: Table, present: complex, base_mva: float) -> tuple[complex, complex]:
    """A shunt's admittance with no step on, and with all."""
    if table.keys().isdisjoint(_SHUNT_ENDS):
        return 0j, present
    gs, bs = present.real * base_mva, present.imag * base_mva
    low = complex(table.get("gs_min", gs), table.get("bs_min", min(0, bs))) / base_mva
    high = complex(table.get("gs_max", gs), table.get("bs_max", max(0, bs))) / base_mva
    if low.imag > high.imag:
        raise ValueError("bs_min is above bs_max")
    return (high, low) if high.imag <= 0 and abs(high) < abs(low) else (low, high)


def _new_shunts(names: Names, network: Network, controls: ControlTables) -> dict[str, Shunt]:
    existing = names["shunt"]
    buses = set(names["bus"])
    added = {}
    for name in controls.names("shunt"):
        bus = controls.get(("shunt", name)).get("bus")
        if name in existing:
            continue
        if bus is None:
            raise controls.error(
                ["shunt"], unknown("shunt", name, existing) + " (a new one needs a bus)"
            )
        if str(bus) not in buses:
            raise controls.error(["shunt", name], unknown("bus", str(bus), buses))
        if not {"bs_min", "bs_max"} & controls.get(("shunts",), ("shunt", name)).keys():
            raise controls.error(["shunt", name], "a new shunt needs bs_min or bs_max")
        if str(bus) in network.buses:
            added[name] = Shunt(str(bus), 0j)
    return added
