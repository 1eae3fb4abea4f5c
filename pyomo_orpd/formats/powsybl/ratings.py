"""The permanent limits of a branch, from PowSyBl's selected groups of operational limits."""

import math

from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import is_given

_PERMANENT = -1  # as an acceptable duration


def ratings(case: IidmConversion, element: str, *ends: tuple[str, float]) -> Attributes:
    """`ends` are PowSyBl's side and the nominal kV: of the from end, and of any rated to end."""
    near, far = [*(_limits(case, element, *end) for end in ends), {}][:2]
    found: Attributes = {}
    for kind in near | far:
        least = min(each[kind] for each in (near, far) if kind in each)
        found[f"{kind}_long_term"] = least
        found[f"{kind}_factors"] = [each.get(kind, 0.0) / least for each in (near, far)]
    return found


def _limits(case: IidmConversion, element: str, side: str, kv: float) -> dict[str, float]:
    units = {
        "CURRENT": ("current_rating", math.sqrt(3) * kv / 1000),
        "APPARENT_POWER": ("rating", 1.0),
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
