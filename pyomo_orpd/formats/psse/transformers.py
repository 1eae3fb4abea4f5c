"""What a transformer's record means, in any of its units.

PSS/E has an ideal transformer at each winding, the impedances between those, and the magnetising
admittance at the bus of winding 1. Two windings make one branch, with the ratio t1/t2 and the
impedance times t2². Three make a branch from each bus to a star point.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pyomo_orpd.formats.egret import labels
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.psse.conversion import Attributes, Conversion, Origin
from pyomo_orpd.formats.psse.layout import WINDINGS
from pyomo_orpd.formats.psse.names import element_name, winding_name
from pyomo_orpd.formats.psse.records import Record
from pyomo_orpd.network.control_tables import MOST_STEPS
from pyomo_orpd.network.conventions import DEFAULT_MAX_RATIO, DEFAULT_MIN_RATIO

BUS_FIELDS = "ibus", "jbus", "kbus"
_PAIRS = "1_2", "2_3", "3_1"
_WINDING_OUT = {4: 1, 2: 2, 3: 3}  # by STAT
_MOVES_RATIO, _MOVES_SHIFT = (1, 2), (3, 5)  # COD. A negative one, or one for a DC line, stays
_REGULATED = {1: "vm", 2: "qf", 3: "pf", 5: "pf"}  # by COD
_RATIO_LIKE = 0.5, 1.5  # a correction table with points beyond these goes by the shift
_MOST_POINTS = 200  # of a correction table: twice what PSS/E takes
_WIDEST = 2.0  # the top of a range over its bottom: a wider one is a placeholder, as 0.51 to 1.5 is
_REACH = 1.5  # a range that is this many times off the present ratio is in other units
_NO_IMPEDANCE, _STAND_IN = 1e-9, 1e-4j  # of a winding to the star point, and what PSS/E then takes
_STAR_BAND = 0.6, 1.5  # times the windings' own voltages: it is no limit, but cones need one

Points = list[tuple[float, complex]]


class Winding(NamedTuple):
    number: int
    bus: str
    unit: float  # the ratio in per unit of the bus's base, for each 1 of WINDV
    ratio: float
    shift: float
    correction: Points

    @property
    def is_corrected_by_shift(self) -> bool:
        low, high = _RATIO_LIKE
        return any(not low <= at <= high for at, _ in self.correction)

    @property
    def factor(self) -> complex:
        """On its impedance, at its present setting."""
        if not self.correction:
            return 1
        settings, factors = zip(*self.correction, strict=True)
        at = self.shift if self.is_corrected_by_shift else self.ratio
        return complex(np.interp(at, settings, factors))


def correction_tables(case: Conversion) -> dict[int, Points]:
    tables: dict[int, Points] = {}
    for point in case.document["impcor"]:
        at, factor = point.number("tap"), complex(point.number("refact"), point.number("imfact"))
        points = tables.setdefault(point.whole("itable"), [])
        if (at or factor) and (factor.real <= 0 or (points and at <= points[-1][0])):
            raise point.error("tap", "must rise from point to point, each with a positive factor")
        if len(points) == _MOST_POINTS:
            raise point.error("itable", f"has more points than the limit of {_MOST_POINTS}")
        points += [(at, factor)] * bool(at or factor)
    return tables


def add_transformer(case: Conversion, record: Record, tables: Mapping[int, Points]) -> None:
    fields = BUS_FIELDS[: 2 if record.bus("kbus") == "0" else 3]
    name = element_name(map(record.bus, fields), record.text("ckt"))
    windings = [_winding(case, record, n, tables) for n in WINDINGS[: len(fields)]]
    if len(fields) == 3:
        _add_three_windings(case, record, name, windings)
        return
    first, second = windings
    impedance = _impedance(case, record, "1_2") * first.factor * second.ratio**2
    branch = {"to_bus": second.bus, "in_service": record.whole("stat") != 0}
    _add_branch(case, record, name, first, second.ratio, impedance, branch)


def _add_three_windings(
    case: Conversion, record: Record, name: str, windings: list[Winding]
) -> None:
    status, ratios = record.code("stat", range(5)), [winding.ratio for winding in windings]
    is_on = [status != 0 and _WINDING_OUT.get(status) != n for n in WINDINGS]
    buses = [case.elements["bus"][winding.bus] for winding in windings]
    star: Attributes = {"is_star_point": True, "matpower_bustype": "PQ"}
    star["in_service"] = any(on and bus["in_service"] for on, bus in zip(is_on, buses, strict=True))
    star |= {"v_min": _STAR_BAND[0] / max(ratios), "v_max": _STAR_BAND[1] / min(ratios)}
    star |= {"vm": record.number("vmstar"), "va": record.number("anstar")}
    star["base_kv"] = max(bus["base_kv"] for bus in buses)
    origins = {"vm": Origin(record, "vmstar"), "va": Origin(record, "anstar")}
    name = case.add("bus", name, record, star, **origins)

    pairs = np.array([_impedance(case, record, pair) for pair in _PAIRS])
    factors = np.array([winding.factor for winding in windings])
    by_pairs = record.whole("zcod", 0) == 1 and any(winding.correction for winding in windings)
    pairs = pairs * factors if by_pairs else pairs
    own = (pairs + np.roll(pairs, 1) - np.roll(pairs, 2)) / 2 * (1 if by_pairs else factors)
    for winding, impedance, on in zip(windings, own.tolist(), is_on, strict=True):
        branch = {"to_bus": name, "in_service": on, "is_rated_at_from_end_only": True}
        impedance = impedance if abs(impedance) > _NO_IMPEDANCE else _STAND_IN
        called = winding_name(name, winding.number)
        called = _add_branch(case, record, called, winding, 1.0, impedance, branch)
        if by_pairs and winding.correction:
            case.elements["branch"][called][ATTRIBUTE] = {"locked": True}
            case.note("a step would change all three impedances (ZCOD 1), so these stay", called)


def _add_branch(
    case: Conversion,
    record: Record,
    name: str,
    winding: Winding,
    far_ratio: float,
    impedance: complex,
    branch: Attributes,
) -> str:
    n = winding.number
    branch |= {"from_bus": winding.bus, "branch_type": "transformer", "name": record.text("name")}
    branch |= {"resistance": impedance.real, "reactance": impedance.imag}
    branch |= {"charging_susceptance": 0.0, **case.ratings(record, f"wdg{n}", "xfrrat")}
    branch["transformer_tap_ratio"] = winding.ratio / far_ratio
    branch["transformer_phase_shift"] = winding.shift
    if n == 1 and (magnetising := case.base_mva * _magnetising(case, record, winding)):
        branch |= {"from_gs": magnetising.real, "from_bs": magnetising.imag}
    branch[ATTRIBUTE] = _controls(case, record, name, winding, far_ratio)
    ratio, shift = Origin(record, f"windv{n}", far_ratio / winding.unit), Origin(record, f"ang{n}")
    name = case.add(
        "branch", name, record, branch, transformer_tap_ratio=ratio, transformer_phase_shift=shift
    )
    _add_regulator(case, record, name, n)
    return name


def _add_regulator(case: Conversion, record: Record, name: str, n: int) -> None:
    """VMA and VMI bound a bus's voltage, or the flow into the winding from its own bus."""
    quantity, held = _REGULATED.get(record.whole(f"cod{n}")), record.bus(f"cont{n}")
    if quantity is None or (quantity == "vm" and held not in case.elements["bus"]):
        return
    if quantity == "vm" and (record.number(f"cr{n}") or record.number(f"cx{n}")):
        why = "its regulator compensates a line's drop (CR and CX), which is not modelled"
        case.elements["branch"][name] |= labels.regulator_to_lock(why)
        return
    watched = quantity, held if quantity == "vm" else name
    case.add_regulator(("branch", name), record, watched, (f"vmi{n}", f"vma{n}"))


def _winding(case: Conversion, record: Record, n: int, tables: Mapping[int, Points]) -> Winding:
    bus, code = case.bus(record, BUS_FIELDS[n - 1]), record.code("cw", range(1, 4))
    base_kv = case.elements["bus"][bus]["base_kv"]
    if code == 2 and base_kv <= 0:
        raise record.error("cw", f"gives the ratios in kV, but bus {bus} has no base voltage")
    unit = 1.0 if code == 1 else 1 / base_kv if code == 2 else _nominal(case, record, n, bus)
    ratio = unit * record.positive(f"windv{n}", base_kv if code == 2 else 1.0)
    if n == 2 and record.bus("kbus") == "0":
        return Winding(n, bus, unit, ratio, 0.0, [])
    if (table := record.whole(f"tab{n}")) and table not in tables:
        case.note("the impedance correction table is not in the file, at lines", str(record.line))
    return Winding(n, bus, unit, ratio, record.number(f"ang{n}"), tables.get(table, []))


def _nominal(case: Conversion, record: Record, n: int, bus: str) -> float:
    """A winding's nominal voltage, per unit of its bus's base."""
    nominal, base_kv = record.number(f"nomv{n}"), case.elements["bus"][bus]["base_kv"]
    return record.positive(f"nomv{n}") / base_kv if nominal and base_kv > 0 else 1.0


def _impedance(case: Conversion, record: Record, pair: str) -> complex:
    """Per unit of the system's base. CZ 3 gives the load loss in watts, and the size."""
    code, r, x = (
        record.code("cz", range(1, 4)),
        record.number(f"r{pair}"),
        record.number(f"x{pair}"),
    )
    if code == 1:
        return complex(r, x)
    own_mva = record.positive(f"sbase{pair}", case.base_mva)
    if code == 3:
        r /= 1e6 * own_mva
        if abs(x) < abs(r):
            raise record.error(f"x{pair}", "is less than the resistance that the load loss gives")
        x = math.copysign(math.sqrt(x * x - r * r), x)
    return complex(r, x) * case.base_mva / own_mva


def _magnetising(case: Conversion, record: Record, winding: Winding) -> complex:
    """CM 2 gives the no-load loss in watts, and the exciting current, at the nominal voltage."""
    g, b = record.number("mag1"), record.number("mag2")
    if record.code("cm", range(1, 3)) == 1:
        return complex(g, b)
    g, size = g / 1e6, b * record.positive("sbase1_2", case.base_mva)
    admittance = complex(g, -math.sqrt(max(size * size - g * g, 0))) / case.base_mva
    return admittance / _nominal(case, record, 1, winding.bus) ** 2


def _controls(
    case: Conversion, record: Record, name: str, winding: Winding, far_ratio: float
) -> Attributes:
    """One that the file holds still keeps a plausible range, for controls that free it."""
    n, mode = winding.number, record.whole(f"cod{winding.number}")
    is_shifter, positions = abs(mode) in _MOVES_SHIFT, record.whole(f"ntp{n}")
    scale = 1.0 if is_shifter else winding.unit / far_ratio
    ends = record.number(f"rmi{n}", DEFAULT_MIN_RATIO), record.number(f"rma{n}", DEFAULT_MAX_RATIO)
    low, high = sorted(scale * end for end in ends)
    count = min(positions, MOST_STEPS) if low < high else 0
    may_move = mode in (*_MOVES_RATIO, *_MOVES_SHIFT) and count > 1

    # A step or a list, and not a count: controls that narrow the range must not respace it.
    controls: Attributes = {}
    if is_shifter:
        controls["shifts"] = (
            np.linspace(low, high, count).tolist() if count > 1 else [winding.shift]
        )
    elif not (low > 0 and low / _REACH < winding.ratio / far_ratio < high * _REACH):
        if may_move:
            case.note("the range of ratios is far from the present one, so these stay", name)
        may_move = False
    elif may_move or (count > 1 and high < _WIDEST * low):
        controls = {"min_ratio": low, "max_ratio": high, "step": (high - low) / (count - 1)}
        if high >= _WIDEST * low:
            case.note("the range of ratios looks like a placeholder, but is used for", name)

    if winding.correction and winding.is_corrected_by_shift == is_shifter:
        stretch = 1.0 if is_shifter else 1 / far_ratio
        rows = [[stretch * at, factor.real, factor.imag] for at, factor in winding.correction]
        controls["impedance_table"] = rows
    elif positions > MOST_STEPS and "step" in controls:
        controls["continuous"] = True
    return controls if may_move else controls | {"locked": True}
