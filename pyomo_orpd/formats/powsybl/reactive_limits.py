"""PowSyBl's reactive capability curves, which may have dents, as convex ones."""

import numpy as np

from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import Row

_SAME_MVAR = 1e-6  # a curve that loses less than this is kept whole


def curve_limits(
    case: IidmConversion, name: str, points: list[Row], unit: Attributes
) -> Attributes:
    """Over the unit's range of active power. PowSyBl's curve is level beyond its ends."""
    known = sorted((point["p"], point["min_q"], point["max_q"]) for point in points)
    listed, *sides = zip(*known, strict=True)
    start, stop = unit.get("p_min", listed[0]), unit.get("p_max", listed[-1])
    powers = sorted({start, stop, *(p for p in listed if start < p < stop)})
    low, high = (np.interp(powers, listed, side) for side in sides)
    limits: Attributes = {"q_min": float(low.min()), "q_max": float(high.max())}
    if not (np.ptp(low) or np.ptp(high)):
        return limits

    kept = int(np.clip(np.searchsorted(powers, unit["pg"]) - 1, 0, len(powers) - 2))
    least, most = (
        -_without_dents(powers, -low.copy(), kept),
        _without_dents(powers, high.copy(), kept),
    )
    if max((least - low).max(), (high - most).max()) > _SAME_MVAR:
        case.note(
            "a capability curve has a dent, and is narrowed away from the present power", name
        )
    curve = [[p, float(a), float(b)] for p, a, b in zip(powers, least, most, strict=True) if a <= b]
    if len(curve) < len(powers):
        limits |= {"p_min": curve[0][0], "p_max": curve[-1][0]}
    return limits | {"capability_curve": curve}


def _without_dents(powers: list[float], upper: np.ndarray, kept: int) -> np.ndarray:
    """Lower an upper side until it is concave, outwards from the piece that is `kept`."""
    rightwards = ((n - 2, n - 1, n) for n in range(kept + 2, len(powers)))
    leftwards = ((n + 2, n + 1, n) for n in range(kept - 1, -1, -1))
    for first, second, third in (*rightwards, *leftwards):
        slope = (upper[second] - upper[first]) / (powers[second] - powers[first])
        upper[third] = min(upper[third], upper[second] + slope * (powers[third] - powers[second]))
    return upper
