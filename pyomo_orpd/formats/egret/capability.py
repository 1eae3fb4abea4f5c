"""A generator's capability curve: our list of points, or MATPOWER's two."""

from itertools import pairwise
from math import inf

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Element, finite, limit

CurvePoint = tuple[float, float, float]  # p, q_min and q_max

_STRAIGHT = 1e-9  # MVAr for each MW: slopes that differ by less are one, but for rounding


def capability_curve(unit: Element, base_mva: float) -> tuple[CurvePoint, ...]:
    stated = unit.get("capability_curve")
    points = _matpowers(unit) if stated is None else _checked(stated)
    return tuple((p / base_mva, low / base_mva, high / base_mva) for p, low, high in points)


def _checked(rows: object) -> list[CurvePoint]:
    keys, name = ("MW", "least MVAr", "most MVAr"), "capability_curve"
    rows = list(rows) if isinstance(rows, list | tuple) else []
    if len(rows) < 2 or not all(isinstance(row, list | tuple) and len(row) == 3 for row in rows):
        raise CaseError(f"{name} must list two or more of [{', '.join(keys)}]")
    points: list[CurvePoint] = []
    for row in rows:
        p, low, high = (finite({f"a value of {name}": v}, f"a value of {name}") for v in row)
        if low > high or (points and p <= points[-1][0]):
            raise CaseError(f"at {p:g} MW, {name} must rise in MW, with the least MVAr first")
        points.append((p, low, high))
    for sign, column in (-1, 1), (1, 2):
        slopes = [sign * (b[column] - a[column]) / (b[0] - a[0]) for a, b in pairwise(points)]
        for (before, after), (p, *_) in zip(pairwise(slopes), points[1:], strict=False):
            if after > before + _STRAIGHT:
                raise CaseError(f"{name} has a dent at {p:g} MW; move or drop a point to fill it")
    return points


def _matpowers(unit: Element) -> list[CurvePoint]:
    """Only if its sloped sides cut into the box of the generator's limits."""
    if finite(unit, "pc1", 0.0) == finite(unit, "pc2", 0.0):
        return []
    first, second = sorted(
        (
            finite(unit, f"pc{n}", 0.0),
            finite(unit, f"qc{n}_min", 0.0),
            finite(unit, f"qc{n}_max", 0.0),
        )
        for n in (1, 2)
    )

    def along(column: int) -> list[float]:
        slope = (second[column] - first[column]) / (second[0] - first[0])
        powers = limit(unit, "p_min", -inf), limit(unit, "p_max", inf)
        return [first[column] + (slope * (p - first[0]) if slope else 0) for p in powers]

    cuts = max(along(1)) > limit(unit, "q_min", -inf) or min(along(2)) < limit(unit, "q_max", inf)
    return [first, second] if cuts else []
