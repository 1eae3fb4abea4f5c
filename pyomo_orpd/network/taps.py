"""Which transformers are devices, and what the tables of controls let each one do."""

import math
from dataclasses import replace

import numpy as np

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.control_tables import MOST_STEPS, SHIFT_KEYS, ControlTables, Table
from pyomo_orpd.network.controls import Device
from pyomo_orpd.network.conventions import DEFAULT_MAX_RATIO, DEFAULT_MIN_RATIO, is_vector_group
from pyomo_orpd.network.devices import Names, control_of, ganged
from pyomo_orpd.network.equipment import Branch, Network
from pyomo_orpd.network.tap_tables import with_curves

DEFAULT_TAP = {"min_ratio": DEFAULT_MIN_RATIO, "max_ratio": DEFAULT_MAX_RATIO, "step": 0.0125}
WHOLE_STEPS = 1e-6  # a range is a whole number of steps if it is this near one
RATIO_DIGITS = 12  # so that 0.9 + 2·0.0125 is 0.925, and not a hair beside it
_TAP_ENDS = {"min_ratio", "max_ratio"}


def with_taps_in_front(network: Network, controls: ControlTables) -> Network:
    """Turn round each branch whose tap changer is on the to side."""
    turned = {
        name: network.branches[name].reversed()
        for name, table in _movable(network, controls).items()
        if table.get("side") == "to"
    }
    return replace(network, branches={**network.branches, **turned}) if turned else network


def tap_changers(
    names: Names, network: Network, controls: ControlTables, count_moves: bool
) -> dict[str, Device]:
    """Every transformer but phase shifters, and all that the controls name, unless locked."""
    out_of_service = set(names["branch"]) - network.branches.keys()
    named, transformers = set(controls.names("tap")), _transformers(network)
    for name in sorted(named - out_of_service - set(transformers)):
        raise controls.error(["tap"], unknown("transformer", name, transformers))

    taps = {}
    for name, table in _movable(network, controls).items():
        branch = network.branches[name]
        is_assumed = table.keys().isdisjoint({"ratios", *SHIFT_KEYS}) and _TAP_ENDS - table.keys()
        if network.conventions.has_unusual_ratios and table.keys().isdisjoint(_TAP_ENDS):
            table |= _default_range_holding(branch.ratio)
        try:
            settings, present = _settings(table, branch)
            control = control_of(f"tap {name}", settings, present, table, controls, count_moves)
            device = Device(settings, present, control, is_assumed=bool(is_assumed))
            taps[name] = with_curves(device, branch, table)
        except ValueError as error:
            raise controls.error(["tap", name] if name in named else ["taps"], str(error)) from None
    return ganged("tap", taps, out_of_service, controls, _parallel(network, controls, taps))


def _transformers(network: Network) -> list[str]:
    lines = network.conventions.lines_with_ratio_one
    return [name for name, b in network.branches.items() if b.is_transformer or name in lines]


def _movable(network: Network, controls: ControlTables) -> dict[str, Table]:
    named, movable = set(controls.names("tap")), {}
    for name in _transformers(network):
        branch, table = network.branches[name], controls.get(("taps",), ("tap", name))
        by_default = branch.is_transformer and (not branch.shift or is_vector_group(branch.shift))
        is_wanted = table.get("phase_shifters", True) or SHIFT_KEYS.isdisjoint(table)
        if (name in named or by_default) and is_wanted and not table.get("locked"):
            movable[name] = table
    return movable


def _parallel(network: Network, controls: ControlTables, taps: dict[str, Device]) -> dict[str, str]:
    """With `together`, the first of those that are alike and join the same two buses leads."""
    first: dict[tuple[object, ...], str] = {}
    leaders = {}
    for name, tap in taps.items():
        table = controls.get(("taps",), ("tap", name))
        if table.get("together") and "follows" not in table:
            alike = *network.branches[name][:2], len(tap.settings), SHIFT_KEYS.isdisjoint(table)
            if (leader := first.setdefault(alike, name)) != name:
                leaders[name] = leader
    return leaders


def _default_range_holding(ratio: float) -> Table:
    """As wide as ever, and moved no further than to where the tap is known to reach."""
    beyond = ratio - min(max(ratio, DEFAULT_MIN_RATIO), DEFAULT_MAX_RATIO)
    return {key: round(DEFAULT_TAP[key] + beyond, RATIO_DIGITS) for key in _TAP_ENDS}


def _settings(table: Table, branch: Branch) -> tuple[tuple[float, ...], float]:
    """The allowed ones, and the present one."""
    if SHIFT_KEYS.isdisjoint(table):
        return _ratios(table), branch.ratio
    present = round(math.degrees(branch.shift), RATIO_DIGITS)
    if "shifts" in table:
        return tuple(sorted(set(table["shifts"]))), present
    if missing := sorted({"min_shift", "max_shift", "positions"} - table.keys()):
        raise ValueError(f"a phase shifter needs {' and '.join(missing)} too, or a list of shifts")
    low, high = table["min_shift"], table["max_shift"]
    if low > high:
        raise ValueError(f"min_shift {low} is above max_shift {high}")
    return _even(low, high, table["positions"]), present


def _ratios(table: Table) -> tuple[float, ...]:
    if "ratios" in table:
        ratios = sorted(set(table["ratios"]))
        return (
            _even(ratios[0], ratios[-1], len(ratios)) if table.get("continuous") else tuple(ratios)
        )
    low, high, step = (table.get(key, default) for key, default in DEFAULT_TAP.items())
    if low > high:
        raise ValueError(f"min_ratio {low} is above max_ratio {high}")
    if "positions" in table:
        return _even(low, high, table["positions"])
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


def _even(low: float, high: float, count: float) -> tuple[float, ...]:
    return tuple(
        np.linspace(low, high, int(count) if low < high else 1).round(RATIO_DIGITS).tolist()
    )


DEFAULT_RATIOS = _ratios({})
