"""Which shunts are devices, and what the tables of controls let each one do."""

from itertools import accumulate, pairwise
from typing import NamedTuple

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.control_tables import MOST_STEPS, ControlTables, Table
from pyomo_orpd.network.controls import Bank, UnlistedLevel
from pyomo_orpd.network.devices import Names, control_of, ganged
from pyomo_orpd.network.equipment import Network, Shunt

_RANGE = {"bs_min", "bs_max", "blocks", "admittances"}
_ENDS = _RANGE | {"gs_min", "gs_max"}
_MVAR_DIGITS = 6  # sums of blocks that agree to so many are one level
# Admittances that differ by less than this, in MVA, are the same. It is ten times what rounding to
# `_MVAR_DIGITS` can change.
_SAME_MVA = 1e-5
# An admittance that is no level gets a setting at least this many steps from every level. That is
# enough for a change to a level to count as a move, and too little to show in a report.
_BESIDE = 1e-4


class _Steps(NamedTuple):
    """What a bank can be switched to. The fields are those of `Bank`."""

    settings: tuple[float, ...]
    base: complex
    step: complex
    levels: tuple[complex, ...] = ()


def switched_shunts(
    names: Names, network: Network, controls: ControlTables, count_moves: bool
) -> dict[str, Bank]:
    """Every shunt with something to switch, and those that the controls add, unless locked.

    One that stands for a load needs to be named, or given a range, which keeps its conductance.
    """
    banks, loads = {}, network.conventions.impedance_loads - set(controls.names("shunt"))
    for name, shunt in (dict(network.shunts) | _new_shunts(names, network, controls)).items():
        table = controls.get(("shunts",), ("shunt", name))
        if network.bus_of(str(table.get("bus", shunt.bus))) != shunt.bus:
            raise controls.error(["shunt", name], f"the case has this shunt at bus {shunt.bus}")
        try:
            steps = _steps(table, shunt.admittance, network.base_mva)
        except ValueError as error:
            raise controls.error(["shunt", name], str(error)) from None
        is_assumed = table.keys().isdisjoint(_ENDS)
        if steps is None or table.get("locked") or (is_assumed and name in loads):
            continue
        settings, base, step, listed = steps
        present, unlisted = _present_setting(steps, shunt.admittance, network.base_mva), None
        if not table.get("continuous"):
            present, unlisted = _with_unlisted(steps, present, shunt.admittance, network.base_mva)
        control = control_of(f"shunt {name}", settings, present, table, controls, count_moves)
        banks[name] = Bank(
            settings,
            present,
            control,
            shunt.bus,
            base,
            step,
            listed,
            unlisted,
            is_assumed=is_assumed,
        )
    return ganged("shunt", banks, set(names["shunt"]) - network.shunts.keys(), controls)


def levels(blocks: list[list[float]], any_order: bool) -> list[float]:
    """All that blocks of `[steps, MVAr for each]` can add up to, rising.

    In order, reactors and capacitors are each switched on as listed, and never both at once.
    """
    steps = [size for count, size in blocks for _ in range(int(count))]
    found = {0.0}
    if any_order:
        for size in steps:
            found |= {round(level + size, _MVAR_DIGITS) for level in found}
            if len(found) > MOST_STEPS:
                break
    else:
        for sign in 1, -1:
            sums = accumulate(size for size in steps if sign * size > 0)
            found.update(round(level, _MVAR_DIGITS) for level in sums)
    if len(found) > MOST_STEPS:
        cure = "any_order = false, or continuous = true" if any_order else "continuous = true"
        raise ValueError(f"the blocks give more than {MOST_STEPS} levels; use {cure}")
    return sorted(found)


def has_losses_in_line(admittances: list[complex], tolerance: float) -> bool:
    """Say whether a bank's conductance is a linear function of its susceptance."""
    low, *_, high = sorted(admittances, key=lambda level: level.imag)
    return all(abs(y.real - _on_line(low, high, y.imag).real) <= tolerance for y in admittances)


def _on_line(low: complex, high: complex, susceptance: float) -> complex:
    """Return the admittance that has a given susceptance, on the line through two others."""
    slope = (high - low).real / (high - low).imag if high.imag != low.imag else 0.0
    return complex(low.real + slope * (susceptance - low.imag), susceptance)


def _steps(table: Table, present: complex, base_mva: float) -> _Steps | None:
    """Return what a table lets a shunt be switched to, or None if it has nothing to switch."""
    if "admittances" in table:
        rows = [complex(*row) for row in table["admittances"]]
        low, *_, high = sorted(rows, key=lambda level: level.imag)
        ends = {"gs_min": low.real, "gs_max": high.real, "bs_min": low.imag, "bs_max": high.imag}
        if table.get("continuous"):
            table = ends | table
        else:
            if "gs_min" in table or "gs_max" in table:  # these overrule the rows' conductances
                low = complex(table.get("gs_min", low.real), low.imag)
                high = complex(table.get("gs_max", high.real), high.imag)
                rows = [_on_line(low, high, row.imag) for row in rows]
            listed = tuple(row / base_mva for row in rows)
            mean_step = (listed[-1] - listed[0]) / (len(listed) - 1)
            return _Steps(tuple(range(len(listed))), listed[0], mean_step, listed)
    table, settings = _with_settings(table)
    base, top = _ends(table, present, base_mva)
    return _Steps(settings, base, (top - base) / settings[-1]) if base != top else None


def _present_setting(steps: _Steps, admittance: complex, base_mva: float) -> float:
    """Return the setting at which a bank comes nearest to the admittance that the case gives it."""
    if not steps.levels:
        return ((admittance - steps.base) / steps.step).real
    distances = [abs(level - admittance) for level in steps.levels]
    if min(distances) * base_mva <= _SAME_MVA:
        return distances.index(min(distances))
    nearest = []  # on the segment from each level to the next: the distance, and the setting
    for position, (start, end) in enumerate(pairwise(steps.levels)):
        part = min(max(((admittance - start) / (end - start)).real, 0), 1) if end != start else 0
        nearest.append((abs(start + part * (end - start) - admittance), position + part))
    return min(nearest)[1]


def _with_unlisted(
    steps: _Steps, setting: float, admittance: complex, base_mva: float
) -> tuple[float, UnlistedLevel | None]:
    """Return the present setting and, if the steps cannot give the present admittance, its record.

    A bank keeps that admittance for as long as it does not move.
    """
    candidates = steps.levels or [steps.base + steps.step * setting]
    if min(abs(level - admittance) for level in candidates) * base_mva <= _SAME_MVA:
        return setting, None
    nearest = min(steps.settings, key=lambda each: abs(each - setting))
    if abs(nearest - setting) < _BESIDE:
        setting = nearest + _BESIDE
    return setting, UnlistedLevel(setting, admittance)


def _with_settings(table: Table) -> tuple[Table, tuple[float, ...]]:
    """The table with the range of its blocks; and each level, in mean steps from one end."""
    if "blocks" not in table or table.get("locked"):
        return table, tuple(range(int(table.get("steps", 1)) + 1))
    if table.get("continuous"):
        sizes = [count * size for count, size in table["blocks"]]
        found = [sum(s for s in sizes if s < 0), sum(s for s in sizes if s > 0)]
    else:
        found = levels(table["blocks"], table.get("any_order", False))
    low, high = found[0], found[-1]
    start, step = high if high <= 0 else low, (high - low) / max(1, len(found) - 1) or 1.0
    settings = tuple(sorted(abs(level - start) / step for level in found))
    return table | {"bs_min": low, "bs_max": high}, settings


def _ends(table: Table, present: complex, base_mva: float) -> tuple[complex, complex]:
    """A shunt's admittance with no step on, and with all."""
    if table.keys().isdisjoint(_ENDS):
        return 0j, present
    gs, bs = present.real * base_mva, present.imag * base_mva
    low = complex(table.get("gs_min", gs), table.get("bs_min", min(0, bs))) / base_mva
    high = complex(table.get("gs_max", gs), table.get("bs_max", max(0, bs))) / base_mva
    if low.imag > high.imag:
        raise ValueError("bs_min is above bs_max")
    return (high, low) if high.imag <= 0 and abs(high) < abs(low) else (low, high)


def _new_shunts(names: Names, network: Network, controls: ControlTables) -> dict[str, Shunt]:
    existing, buses, added = set(names["shunt"]), set(names["bus"]), {}
    for name in controls.names("shunt"):
        bus = controls.get(("shunt", name)).get("bus")
        if name in existing:
            continue
        if bus is None:
            cause = unknown("shunt", name, names["shunt"])
            raise controls.error(["shunt"], f"{cause} (a new one needs a bus)")
        if str(bus) not in buses:
            raise controls.error(["shunt", name], unknown("bus", str(bus), buses))
        if _RANGE.isdisjoint(controls.get(("shunts",), ("shunt", name))):
            raise controls.error(
                ["shunt", name], "a new shunt needs bs_min or bs_max, or blocks, or admittances"
            )
        if network.bus_of(str(bus)) in network.buses:
            added[name] = Shunt(network.bus_of(str(bus)), 0j)
    return added
