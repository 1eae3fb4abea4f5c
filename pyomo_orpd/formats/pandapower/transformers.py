"""What the rows of transformers mean: branches, and what their tap changers can do."""

import cmath
import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.pandapower import windings
from pyomo_orpd.formats.pandapower.conversion import Attributes, NetConversion
from pyomo_orpd.formats.pandapower.lines import add_series
from pyomo_orpd.formats.pandapower.tables import TableRow
from pyomo_orpd.formats.pandapower.windings import SIDES, Circuit
from pyomo_orpd.network.control_tables import MOST_STEPS

_VARIES = 1e-10  # relative, or in degrees: less is rounding
_IS_STILL = "tap changers stay where they are if "


def add_two_winding(case: NetConversion, row: TableRow) -> None:
    row = _with_stated_type(case, row)
    ends = case.terminal(row, "hv"), case.terminal(row, "lv")
    circuit, tapped = partial(windings.two_winding, case), int(row.text("tap_side") == "lv")
    branch = _add_branch(case, row.name, row, ends, circuit(row), tapped)
    mva = row.positive("sn_mva") * row.positive("parallel", 1) * row.number("df", 1)
    rated_kv = row.positive("vn_hv_kv"), row.positive("vn_lv_kv")
    factors = [case.kv(bus) / kv for bus, kv in zip(ends, rated_kv, strict=True)]
    branch |= case.current_rating(row, mva) | {"current_rating_factors": factors}
    if row.text("tap_side") in ("hv", "lv"):
        branch |= _tap_changer(case, row, circuit, tapped)
    if row.text("tap2_changer_type") and row.is_on:
        case.notes["a second tap changer stays where it is, on"].append(row.name)


def add_three_winding(case: NetConversion, row: TableRow) -> None:
    row = _with_stated_type(case, row)
    star = case.add_inner_bus(f"{row.name} star", row, case.bus(row, "hv_bus"))
    circuits = {side: partial(windings.three_winding, case, side=side) for side in SIDES}
    tapped = int(row.flag("tap_at_star_point"))
    for side, circuit in circuits.items():
        ends = case.terminal(row, side), star
        branch = _add_branch(case, f"{row.name} {side}", row, ends, circuit(row), tapped)
        mva = row.positive(f"sn_{side}_mva") * case.kv(ends[0]) / row.positive(f"vn_{side}_kv")
        branch |= case.current_rating(row, mva) | {"is_rated_at_from_end_only": True}
        if row.text("tap_side") != side:
            continue
        stepped = [row.with_cells({"tap_pos": each}) for each in _positions(case, row)]
        others = (circuits[other] for other in SIDES if other != side)
        if any(_varies([other(each).impedance for each in stepped]) for other in others):
            case.notes[_IS_STILL + "they change the impedance of another winding"].append(row.name)
        elif tapped and not windings.acts_at_star_point(row):
            cause = "they are at a star point without tap_step_degree, as pandapower ignores those"
            case.notes[_IS_STILL + cause].append(row.name)
        else:
            branch |= _tap_changer(case, row, circuit, tapped)


def lacks_type(row: TableRow) -> bool:
    """As in SimBench. pandapower then ignores `tap_pos`."""
    has_range = all(row.has(f"tap_{key}") for key in ("side", "neutral", "min", "max"))
    is_typed = row.text("tap_changer_type") or row.flag("tap_dependency_table")
    return has_range and not is_typed and bool(row.number("tap_step_percent", 0))


def _with_stated_type(case: NetConversion, row: TableRow) -> TableRow:
    has_steps = row.number("tap_step_percent", 0) or row.number("tap_step_degree", 0)
    if row.is_on and has_steps and not (row.has("tap_neutral") or row.flag("tap_dependency_table")):
        cause = "they lack tap_neutral, as pandapower then ignores their position"
        case.further_notes[_IS_STILL + cause].append(row.name)
    if not lacks_type(row):
        return row
    if row.is_on:
        note = "pandapower ignores a tap without tap_changer_type, so it is taken as of type Ratio "
        case.notes[note + "at neutral, and gets that type if it moves"].append(row.name)
    return row.with_cells({"tap_changer_type": "Ratio", "tap_pos": row.number("tap_neutral")})


def _add_branch(
    case: NetConversion,
    name: str,
    row: TableRow,
    ends: tuple[str, str],
    circuit: Circuit,
    tapped: int,
) -> Attributes:
    """The shunt of the `tapped` end is the charging, which a tap scales as it should."""
    ratio, scales = _ratio(circuit), [abs(each) ** 2 for each in circuit.ratios]
    branch = add_series(case, name, row.is_on, ends, circuit.impedance * scales[1])
    charging = 2 * circuit.shunts[tapped] / scales[1]
    case.conductances[name] = charging.real
    branch |= {
        "branch_type": "transformer",
        "transformer_tap_ratio": abs(ratio),
        "transformer_phase_shift": _degrees(ratio),
        "charging_susceptance": charging.imag,
        ATTRIBUTE: {"locked": True},
    }
    far, end = 1 - tapped, "from" if tapped else "to"
    if rest := (circuit.shunts[far] - circuit.shunts[tapped]) / scales[far] * case.base_mva:
        branch |= {f"{end}_gs": rest.real, f"{end}_bs": rest.imag}
    return branch


def _positions(case: NetConversion, row: TableRow) -> list[int]:
    if not all(row.has(f"tap_{key}") for key in ("pos", "min", "max")):
        return []
    first, last = sorted(row.number(key) for key in ("tap_min", "tap_max"))
    if last - first >= MOST_STEPS:
        raise row.error(f"tap_min to tap_max is more than {MOST_STEPS} positions; narrow it")
    positions = list(range(math.ceil(first), math.floor(last) + 1))
    if row.flag("tap_dependency_table"):
        listed = windings.table_of_steps(case, row)
        return [position for position in positions if position in listed]
    return positions


def _tap_changer(
    case: NetConversion, row: TableRow, circuit: Callable[[TableRow], Circuit], tapped: int
) -> Attributes:
    """Seen from its own end. It is a phase shifter if its steps turn more than they scale."""
    positions, present = _positions(case, row), _ratio(circuit(row))
    if not positions and row.is_on and row.text("tap_changer_type"):
        case.notes[_IS_STILL + "they lack tap_pos, tap_min or tap_max"].append(row.name)
    circuits = [circuit(row.with_cells({"tap_pos": each})) for each in positions]
    sign = -1 if tapped else 1
    ratios = [abs(_ratio(each)) ** sign for each in circuits]
    shifts = [sign * (_degrees(present) + _degrees(_ratio(each) / present)) for each in circuits]
    if not (_varies(ratios) or _varies(shifts)):
        return {}
    is_shifter = math.radians(np.ptp(shifts)) > np.ptp(np.log(ratios))
    settings, others = (shifts, ratios) if is_shifter else (ratios, shifts)
    order = np.argsort(settings).tolist()
    if any(settings[b] - settings[a] < _VARIES for a, b in pairwise(order)):
        case.notes[_IS_STILL + "two of their positions have one setting"].append(row.name)
        return {}

    def table(values: list[Any]) -> list[list[float]]:
        return [[settings[k], *np.atleast_1d(values[k]).tolist()] for k in order]

    controls: Attributes = {"side": "to" if tapped else "from"}
    controls["shifts" if is_shifter else "ratios"] = sorted(settings)
    if _varies(others):
        controls["ratio_table" if is_shifter else "shift_table"] = table(others)
    if _varies(impedances := [each.impedance for each in circuits]):
        factors = [each / impedances[0] for each in impedances]
        controls["impedance_table"] = table([(each.real, each.imag) for each in factors])
    own = {"position": row.number("tap_pos"), "position_table": table(positions)}
    return own | {ATTRIBUTE: controls}


def _ratio(circuit: Circuit) -> complex:
    return circuit.ratios[0] / circuit.ratios[1]


def _degrees(ratio: complex) -> float:
    return round(math.degrees(cmath.phase(ratio)), 12) + 0.0  # so that 150 is 150


def _varies(values: list[Any]) -> bool:
    return any(abs(each - values[0]) > _VARIES * (abs(values[0]) or 1) for each in values)
