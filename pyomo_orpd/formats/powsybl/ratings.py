"""The permanent limits of a branch, from PowSyBl's selected groups of operational limits."""

import math

from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import is_given

_PERMANENT = -1  # as an acceptable duration
_SAME_RATING = 1e-3  # relative: limits in whole amperes on two voltages differ by so much


def ratings(case: IidmConversion, element: str, *ends: tuple[str, float]) -> Attributes:
    """`ends` are PowSyBl's side and the nominal kV: of the from end, and of any rated to end."""
    near, far = [*(_limits(case, element, *end) for end in ends), {}][:2]
    if not far:
        return near | {"is_rated_at_from_end_only": True} if near else {}
    pairs = {key: (near.get(key, math.inf), far.get(key, math.inf)) for key in near | far}
    if not all(math.isclose(*pair, rel_tol=_SAME_RATING) for pair in pairs.values()):
        case.note("the two ends of a branch have different limits, so both get the lower", element)
    return {key: min(pair) for key, pair in pairs.items()}


def _limits(case: IidmConversion, element: str, side: str, kv: float) -> dict[str, float]:
    units = {
        "CURRENT": ("current_rating_long_term", math.sqrt(3) * kv / 1000),
        "APPARENT_POWER": ("rating_long_term", 1.0),
    }
    found: dict[str, float] = {}
    for limit in case.limits.get((element, side), ()):
        if limit["acceptable_duration"] != _PERMANENT or not is_given(limit["value"]):
            continue
        if limit["type"] not in units:
            case.note("limits on active power are not modelled", element)
        elif limit["value"] <= 0:
            case.note("a permanent limit of 0 is taken for none", element)
        else:
            key, unit = units[limit["type"]]
            found[key] = min(limit["value"] * unit, found.get(key, math.inf))
    return found
