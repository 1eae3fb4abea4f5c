"""Find few changes that give a power flow to a grid that has none."""

from collections.abc import Sequence

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.power_flow import NoPowerFlow, solve_power_flow
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.search.advice.controls import (
    Control,
    Settings,
    changed,
    network_at,
    size_of,
    value_of,
)
from pyomo_orpd.search.advice.settings import AdviceSettings


def restoring_settings(
    case: Case,
    controls: Sequence[Control],
    dispatch: Solution,
    tuning: AdviceSettings,
    deadline: Deadline,
) -> Settings | None:
    """Return those of a dispatch's changes that a power flow needs. None if all are not enough.

    Changes are taken back in groups, the smallest first, and the groups halve in each pass.
    """
    settings: Settings = {}
    for control in controls:
        settings = changed(settings, control, control.nearest_level(_value_in(dispatch, control)))
    if not _has_power_flow(case, settings):
        return None

    needed = sorted(settings, key=lambda control: size_of({control: settings[control]}))
    group, flows = len(settings), 0
    while group > 1:
        group, start = (group + 1) // 2, 0
        while start < len(needed) and flows < tuning.most_restoring_flows and not deadline.passed:
            fewer, flows = needed[:start] + needed[start + group :], flows + 1
            if fewer and _has_power_flow(case, {each: settings[each] for each in fewer}):
                needed = fewer
            else:
                start += group
    return {control: settings[control] for control in reversed(needed)}


def _value_in(dispatch: Solution, control: Control) -> float:
    if (point := control.set_point) is None:
        states = dispatch.taps if control.kind == "tap" else dispatch.shunts
        return value_of(control.devices[control.name], states[control.name].setting)
    if point.kind == "voltage":
        return dispatch.set_point_of(point.name, point.bus)
    return (dispatch.generators if point.generators else dispatch.injectors)[point.name].imag


def _has_power_flow(case: Case, settings: Settings) -> bool:
    network = network_at(case, settings)
    try:
        solve_power_flow(network, slack_shares(network, case.controls))
    except NoPowerFlow:
        return False
    return True
