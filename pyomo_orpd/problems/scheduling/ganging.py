"""Give each device of a schedule the same control in every period.

A period's case knows only the devices that are in service. While a leader is out, its followers
have their own limits there, and the next of some parallel transformers leads the rest. Limits on
moves span the periods, so a schedule needs one control for each set of devices that move together.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from scipy.cluster.hierarchy import DisjointSet

from pyomo_orpd.errors import CaseError, ControlsError
from pyomo_orpd.messages import warn
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import SAME, Control, Device

D = TypeVar("D", bound=Device)

_ELEMENTS = {"tap": "branch", "shunt": "shunt"}  # the kind of element for each section of controls


def with_lasting_controls(cases: Sequence[Case]) -> list[Case]:
    """Return the cases with each device under its leader's control, even while that is out."""
    taps = _lasting_controls("tap", cases, lambda case: case.tap_changers)
    banks = _lasting_controls("shunt", cases, lambda case: case.banks)
    return [
        replace(case, tap_changers=_under(case.tap_changers, taps), banks=_under(case.banks, banks))
        for case in cases
    ]


def _under(devices: Mapping[str, D], controls: Mapping[str, Control]) -> dict[str, D]:
    return {
        name: device
        if device.control == controls[name]
        else replace(device, control=controls[name])
        for name, device in devices.items()
    }


def _lasting_controls(
    section: str, cases: Sequence[Case], devices_of: Callable[[Case], Mapping[str, Device]]
) -> dict[str, Control]:
    """Return the control of each device. Devices that share a control in any period always do."""
    first: dict[str, Device] = {}
    gangs = DisjointSet()  # of the devices' names; a control is named after the device that leads
    for case in cases:
        for name, device in devices_of(case).items():
            _check_unchanged(case, f"{section} {name}", first.setdefault(name, device), device)
            leader = device.control.name.removeprefix(f"{section} ")
            gangs.add(name)
            gangs.add(leader)
            gangs.merge(name, leader)

    tables = cases[0].controls
    followers = {name for name in first if "follows" in tables.get((section, name))}
    in_case = cases[0].labels.names[_ELEMENTS[section]]
    order = {name: k for k, name in enumerate(dict.fromkeys([*in_case, *first]))}
    controls = {}
    for gang in gangs.subsets():
        members = sorted(gang & first.keys(), key=lambda name: (name in followers, order[name]))
        control = first[members[0]].control
        for name in members:
            if (count := len(first[name].settings)) != control.last + 1:
                cause = f"it has {count} positions, and {members[0]!r} {control.last + 1}"
                raise tables.error([section, name], f"{cause}: give both the same number")
            controls[name] = control
        _check_limits(cases[0], control)
        if len(parallel := [name for name in members if name not in followers]) > 1:
            _warn_if_ever_apart(cases, parallel)
    return controls


def _check_unchanged(case: Case, name: str, first: Device, device: Device) -> None:
    if first.settings != device.settings or abs(first.present - device.present) > SAME:
        raise CaseError(
            f"{case.network.name}: the setting or the range of {name} differs "
            "between periods; give it one for all, or lock it"
        )


def _check_limits(case: Case, control: Control) -> None:
    if control.continuous and control.max_steps is not None and control.max_steps < control.last:
        raise ControlsError(
            f"{case.controls.origin}: {control.name} is continuous, so a schedule cannot "
            "limit its steps; give it positions, or no max_steps"
        )


def _warn_if_ever_apart(cases: Sequence[Case], parallel: Sequence[str]) -> None:
    """Warn of transformers that are parallel only while some switch is closed."""
    for case in cases:
        taps = [case.tap_changers[name] for name in parallel if name in case.tap_changers]
        if len({tap.control.name for tap in taps}) > 1:
            warn(
                f"{case.network.name}: the transformers {', '.join(map(repr, parallel))} are "
                "parallel only in some periods, but the schedule moves them together in all; "
                "give them together = false to move each alone",
                stacklevel=2,
            )
            return
