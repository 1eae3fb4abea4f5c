"""What the tables of controls say alike of tap changers and of shunts: how each may move."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias, TypeVar

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.control_tables import ControlTables, Table
from pyomo_orpd.network.controls import Control, Device, control_for

Names: TypeAlias = Mapping[str, Collection[str]]  # by kind of element, in service or not
D = TypeVar("D", bound=Device)


def control_of(
    name: str,
    settings: tuple[float, ...],
    present: float,
    table: Table,
    controls: ControlTables,
    count_moves: bool,
) -> Control:
    control = control_for(name, settings, present, table.get("continuous", False))
    of_moves = {} if control.continuous else controls.get(("moves",))
    limits = {k: int(v) for k, v in (of_moves | table).items() if k in ("max_steps", "max_moves")}
    control = replace(control, max_steps=limits.get("max_steps"), max_moves=limits.get("max_moves"))
    is_action = bool(controls.get(("actions",)))
    if control.continuous:
        return replace(control, counts_moves=is_action)
    price = table.get("move_price", of_moves.get("price", 0))
    return replace(control, move_price=price, counts_moves=count_moves or is_action or price > 0)


def ganged(
    section: str,
    devices: dict[str, D],
    out_of_service: set[str],
    controls: ControlTables,
    parallel: Mapping[str, str] | None = None,
) -> dict[str, D]:
    """Give each device that `follows` another, or is `parallel` to it, the control of that one.

    If that one is out of service, the first of its followers leads the others.
    """
    leaders = {name: controls.get((section, name)).get("follows") for name in devices}
    leaders = {name: (parallel or {}).get(name, leader) for name, leader in leaders.items()}
    shared = {name: device.control for name, device in devices.items()}
    for name, leader in leaders.items():
        if leader is None:
            continue
        leader, device = str(leader), devices[name]
        if leader not in devices and leader not in out_of_service:
            cause = unknown(f"{section} to follow", leader, devices)
            raise controls.error([section, name], f"{cause} (it must not be locked)")
        if leaders.get(leader, controls.get((section, leader)).get("follows")) is not None:
            cause = f"{leader!r} follows a {section} itself: name the one that leads them all"
            raise controls.error([section, name], cause)
        control = shared.setdefault(leader, replace(device.control, name=f"{section} {leader}"))
        if control.last != device.control.last:
            cause = f"it has {device.control.last + 1} positions, and {leader!r} {control.last + 1}"
            raise controls.error([section, name], f"{cause}: give both the same number")
        devices[name] = replace(device, control=control)
    return devices
