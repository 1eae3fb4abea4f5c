"""Which shunts are devices, and what the tables of controls let each one do."""

from itertools import accumulate

from pyomo_orpd.errors import unknown
from pyomo_orpd.network.control_tables import MOST_STEPS, ControlTables, Table
from pyomo_orpd.network.controls import Bank
from pyomo_orpd.network.devices import Names, control_of, ganged
from pyomo_orpd.network.equipment import Network, Shunt

_RANGE = {"bs_min", "bs_max", "blocks"}
_ENDS = _RANGE | {"gs_min", "gs_max"}
_MVAR_DIGITS = 6  # sums of blocks that agree to so many are one level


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
            table, settings = _with_settings(table)
            base, top = _ends(table, shunt.admittance, network.base_mva)
        except ValueError as error:
            raise controls.error(["shunt", name], str(error)) from None
        is_assumed = table.keys().isdisjoint(_ENDS)
        if base != top and not table.get("locked") and not (is_assumed and name in loads):
            step = (top - base) / settings[-1]
            present = ((shunt.admittance - base) / step).real
            control = control_of(f"shunt {name}", settings, present, table, controls, count_moves)
            banks[name] = Bank(
                settings, present, control, shunt.bus, base, step, is_assumed=is_assumed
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
            raise controls.error(["shunt", name], "a new shunt needs bs_min or bs_max, or blocks")
        if network.bus_of(str(bus)) in network.buses:
            added[name] = Shunt(network.bus_of(str(bus)), 0j)
    return added
