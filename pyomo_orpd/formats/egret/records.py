"""What each Egret element means, as a checked record in per unit and radians."""

import cmath
import sys
from math import inf, isfinite, isinf, radians

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.capability import capability_curve
from pyomo_orpd.formats.egret.costs import per_unit_cost
from pyomo_orpd.formats.egret.elements import Element, finite, flag, label, limit
from pyomo_orpd.formats.egret.labels import MOST_Q_PER_P, Q_PER_P
from pyomo_orpd.network.conventions import DEFAULT_V_MAX, DEFAULT_V_MIN, with_room
from pyomo_orpd.network.equipment import Branch, Bus, Generator, Shunt, Switch

LOAD_PARTS = "current", "impedance"
_PLACEHOLDER_MVA, _PLACEHOLDER_PER_UNIT = 1e9, 1e6  # a limit that reaches both stands for "none"
_GREATEST_RATIO = 1e100  # beyond it, a square is lost to the floats


def bus(element: Element) -> Bus:
    """A bus without its loads."""
    v_min, v_max = voltage_band(element)
    if not 0 < v_max < inf:
        raise CaseError(f"v_max must be positive and finite, not {v_max:g}")
    base_kv = finite(element, "base_kv", 0.0)
    vm, va = finite(element, "vm", 1.0), radians(finite(element, "va", 0.0))
    return Bus(
        *(max(v_min, 0.0), v_max, vm, va, 0.0, 0.0, base_kv if base_kv > 0 else None),
        emergency_v_min=_if_usable(element, "v_min_emergency"),
        emergency_v_max=_if_usable(element, "v_max_emergency"),
        is_star_point=flag(element, "is_star_point", False),
    )


def voltage_band(bus: Element) -> tuple[float, float]:
    """Return a bus's limits. One that it lacks is assumed, and never contradicts the other."""
    if not (absent := absent_limits(bus)):
        return interval(bus, "v_min", "v_max")
    low = DEFAULT_V_MIN if "v_min" in absent else limit(bus, "v_min", 0.0)
    high = DEFAULT_V_MAX if "v_max" in absent else limit(bus, "v_max", inf)
    return with_room(low, high, absent)


def _if_usable(element: Element, *keys: str, unit: float = 1.0) -> float | None:
    """The first positive number. Few jobs need emergency limits, so a fault stops none."""
    for key in keys:
        value = element.get(key)
        if isinstance(value, int | float) and 0 < value <= sys.float_info.max:
            return value / unit
    return None


def absent_limits(bus: Element) -> tuple[str, ...]:
    """PowSyBl writes 0 for a voltage limit that it lacks. A `v_min` of 0 alone may be meant."""
    if limit(bus, "v_max", inf) == 0:
        return ("v_max",) if limit(bus, "v_min", 0.0) else ("v_min", "v_max")
    return tuple(key for key in ("v_min", "v_max") if bus.get(key) is None)


def load(element: Element, base_mva: float) -> tuple[complex, ...]:
    """All of it at a voltage of 1; and of that, what is a constant current, and an impedance."""
    p, q = finite(element, "p_load", 0.0) / base_mva, finite(element, "q_load", 0.0) / base_mva
    shares = ([finite(element, f"{x}_{part}_share", 0.0) for x in "pq"] for part in LOAD_PARTS)
    return complex(p, q), *(complex(p * of_p, q * of_q) for of_p, of_q in shares)


def shunt(element: Element, base_mva: float) -> Shunt:
    admittance = complex(finite(element, "gs", 0.0), finite(element, "bs", 0.0))
    return Shunt(label(element["bus"]), admittance / base_mva)


def is_switch(element: Element) -> bool:
    """Whether a branch makes one bus of its two: a switch, or a line without impedance."""
    if flag(element, "is_switch", False):
        return True
    is_short = element.get("reactance") == 0 and not element.get("resistance")
    return is_short and ratio_and_shift(element) in ((0, 0), (1, 0))


def switch(element: Element, base_mva: float) -> Switch:
    charging = finite(element, "charging_susceptance", 0.0)
    return Switch(*ends(element), 1j * charging + sum(end_shunts(element)) / base_mva)


def end_shunts(element: Element) -> list[complex]:
    """In MW and MVAr, as for a shunt."""
    return [
        complex(finite(element, f"{end}_gs", 0.0), finite(element, f"{end}_bs", 0.0))
        for end in ("from", "to")
    ]


def branch(element: Element, base_mva: float) -> Branch:
    from_bus, to_bus = ends(element)
    impedance = complex(finite(element, "resistance", 0.0), finite(element, "reactance"))
    if impedance == 0 or not cmath.isfinite(1 / impedance):
        raise CaseError("a transformer has zero impedance; give it a small reactance")
    ratio, shift = ratio_and_shift(element)
    if ratio < 0:
        raise CaseError(f"transformer_tap_ratio must be positive, not {ratio:g}")
    if ratio and not 1 / _GREATEST_RATIO < ratio < _GREATEST_RATIO:
        raise CaseError(f"transformer_tap_ratio is {ratio:g}; in per unit it should be near 1")
    from_shunt, to_shunt = end_shunts(element)
    return Branch(
        from_bus,
        to_bus,
        1 / impedance,
        finite(element, "charging_susceptance", 0.0),
        ratio or 1.0,
        radians(shift),
        ratio != 0,
        _rating(element, "rating_long_term") / base_mva,
        *_angle_limits(element),
        from_shunt / base_mva,
        to_shunt / base_mva,
        _rating(element, "current_rating_long_term") / base_mva,
        _if_usable(element, "rating_emergency", "rating_short_term", unit=base_mva),
        _if_usable(element, "current_rating_emergency", "current_rating_short_term", unit=base_mva),
        rating_factors(element, "rating_factors"),
        rating_factors(element, "current_rating_factors"),
    )


def rating_factors(element: Element, key: str) -> tuple[float, float]:
    """On a rating, at the from and the to end. As for a rating, 0 means no limit."""
    if (stated := element.get(key)) is None:
        return (1.0, inf) if flag(element, "is_rated_at_from_end_only", False) else (1.0, 1.0)
    if not (isinstance(stated, list | tuple) and len(stated) == 2):
        raise CaseError(f"{key} must be two numbers, for the from and the to end")
    return _rating({key: stated[0]}, key), _rating({key: stated[1]}, key)


def ratio_and_shift(element: Element) -> tuple[float, float]:
    """As in MATPOWER's columns: the ratio is 0 if the case gives none, the shift in degrees."""
    kind = element.get("branch_type")
    if kind == "line":  # Egret ignores a line's transformer attributes
        return 0.0, 0.0
    if kind not in ("transformer", None):
        raise CaseError(f"branch_type must be 'line' or 'transformer', not {kind!r}")
    ratio = finite(element, "transformer_tap_ratio", 1.0 if kind else 0.0)
    if ratio == 1 and element.get("matpower_ratio_omitted"):
        ratio = 0.0
    return ratio, finite(element, "transformer_phase_shift", 0.0)


def _rating(element: Element, key: str) -> float:
    """In MVA. A rating of 0 means that there is none."""
    value = limit(element, key, inf)
    if value < 0:
        raise CaseError(f"{key} must not be negative, but is {value:g}")
    return value or inf


def _angle_limits(element: Element) -> tuple[float, float]:
    """Two zeros mean no limit, as does a full turn. A zero on one side only is a limit."""
    low, high = interval(element, "angle_diff_min", "angle_diff_max")
    if low == high == 0:
        return -inf, inf
    return (-inf if low <= -360 else radians(low)), (inf if high >= 360 else radians(high))


def generator(element: Element, base_mva: float) -> Generator:
    p_min, p_max = _power_range(element, "p", base_mva)
    q_min, q_max = _power_range(element, "q", base_mva)
    powers = finite(element, "pg", 0.0), finite(element, "qg", 0.0), p_min, p_max, q_min, q_max
    pg, qg, p_min, p_max, q_min, q_max = (power / base_mva for power in powers)
    p_cost, q_cost = (per_unit_cost(element, key, base_mva) for key in ("p_cost", "q_cost"))
    unit = Generator(
        *(label(element["bus"]), pg, qg, p_min, p_max, q_min, q_max, p_cost, q_cost, None),
        capability=capability_curve(element, base_mva),
        max_current=_rating(element, "max_current") / base_mva,
        slack_weight=max(finite(element, "slack_share", 0.0), 0.0),
    )
    if Q_PER_P in element or MOST_Q_PER_P in element:
        return _with_power_factor(element, unit)
    is_load = is_reactive_load(element, unit)
    return unit._replace(q_per_p=_power_factor_ratio(unit)) if is_load else unit


def _power_range(unit: Element, part: str, base_mva: float) -> tuple[float, float]:
    """Return a unit's limits without placeholders, for whose size a certificate would pay."""
    low, high = interval(unit, f"{part}_min", f"{part}_max")
    size = max(_PLACEHOLDER_MVA, _PLACEHOLDER_PER_UNIT * base_mva)
    return -inf if low <= -size else low, inf if high >= size else high


def _with_power_factor(element: Element, unit: Generator) -> Generator:
    """The reactive limits of such a unit hold only at its present power, so they are replaced."""
    if Q_PER_P in element:
        ratio = finite(element, Q_PER_P)
        q_min, q_max = sorted(ratio * p if ratio else 0.0 for p in (unit.p_min, unit.p_max))
        return unit._replace(qg=ratio * unit.pg, q_min=q_min, q_max=q_max, q_per_p=ratio)
    if not 0 <= unit.pg <= unit.p_max < inf or not unit.p_max:
        return unit
    most = abs(finite(element, MOST_Q_PER_P)) * unit.p_max
    curve = (0.0, 0.0, 0.0), (unit.p_max, -most, most)
    return unit._replace(q_min=-most, q_max=most, capability=curve)


def is_reactive_load(element: Element, unit: Generator) -> bool:
    """MATPOWER takes a unit that can only consume for a dispatchable load. Others may say no."""
    only_consumes = unit.p_min < 0 and unit.p_max == 0 and (unit.q_min != 0 or unit.q_max != 0)
    return only_consumes and flag(element, "is_load", True)


def _power_factor_ratio(unit: Generator) -> float | None:
    """The one reactive limit that is not zero is what the load takes at `p_min`."""
    at_full_load = unit.q_min or unit.q_max
    if (unit.q_min and unit.q_max) or isinf(at_full_load) or isinf(unit.p_min):
        return None
    return at_full_load / unit.p_min


def ends(element: Element) -> tuple[str, str]:
    from_bus, to_bus = label(element["from_bus"]), label(element["to_bus"])
    if from_bus == to_bus:
        raise CaseError(f"both ends are at bus {from_bus!r}")
    return from_bus, to_bus


def interval(
    element: Element, lower: str, upper: str, no_lower: float = -inf, no_upper: float = inf
) -> tuple[float, float]:
    low, high = limit(element, lower, no_lower), limit(element, upper, no_upper)
    if low > high:
        raise CaseError(f"{lower} ({low:g}) is above {upper} ({high:g})")
    if low == high and not isfinite(low):
        raise CaseError(f"{lower} and {upper} are both {low}")
    return low, high
