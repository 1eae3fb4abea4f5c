"""What a case means by numbers that programs write with different meanings.

A reader gives these all of a case's elements, in service or not, so that an outage does not change
what the others are taken for.
"""

import math
from collections.abc import Collection, Iterable, Mapping

from pyomo_orpd.network.equipment import Branch, Shunt

SAME_LEVEL = 1e-5  # relative: files give base voltages in single precision
FEWEST_BRANCHES = 3  # that show a convention: one or two may well be transformers, and all there is
DEFAULT_V_MIN, DEFAULT_V_MAX = 0.9, 1.1  # per unit: the usual band of 10 %
DEFAULT_MIN_RATIO, DEFAULT_MAX_RATIO = 0.9, 1.1  # the paper's

# The paper applies its range to grids whose ratios reach this far, to two decimals, and no further.
LEAST_USUAL_RATIO, GREATEST_USUAL_RATIO = 0.88, 1.2
CLOCK_HOUR = math.radians(30)  # windings in star, delta and zigzag turn a voltage by multiples
SAME_ANGLE = math.radians(1e-3)  # a shift may have passed through radians in single precision
MOST_LOSS_TANGENT = 0.1  # |gs/bs|: several times that of any capacitor or reactor
NEGLIGIBLE_LOAD = 1e-3  # of the demand. Reduced grids keep less than this as conductance


def is_vector_group(shift: float) -> bool:
    """Whether a shift comes from how the windings are connected, and not from a phase shifter."""
    hours = round(shift / CLOCK_HOUR)
    return hours != 0 and abs(shift - hours * CLOCK_HOUR) < SAME_ANGLE


def lines_with_ratio_one(
    branches: Mapping[str, Branch], base_kv: Mapping[str, float]
) -> frozenset[str]:
    """Those at ratio 1 within one voltage level, if that is how the case writes most lines.

    A case that writes its lines without a ratio means a transformer by a ratio of 1.
    """
    unshifted = {name: branch for name, branch in branches.items() if not branch.shift}
    alike = frozenset(
        name
        for name, branch in unshifted.items()
        if branch.is_transformer
        and branch.ratio == 1
        and math.isclose(base_kv[branch.from_bus], base_kv[branch.to_bus], rel_tol=SAME_LEVEL)
    )
    without_ratio = sum(not branch.is_transformer for branch in unshifted.values())
    is_convention = len(branches) >= FEWEST_BRANCHES and len(alike) > without_ratio
    return alike if is_convention else frozenset()


def impedance_loads(shunts: Mapping[str, Shunt], demand: float) -> frozenset[str]:
    """Those that are too lossy for a capacitor or reactor, if together they matter."""
    lossy = {
        name: abs(shunt.admittance.real)
        for name, shunt in shunts.items()
        if abs(shunt.admittance.real) > MOST_LOSS_TANGENT * abs(shunt.admittance.imag)
    }
    return frozenset(lossy if sum(lossy.values()) > NEGLIGIBLE_LOAD * demand else ())


def has_unusual_ratios(transformers: Iterable[Branch]) -> bool:
    """Whether the default range plainly is not this grid's: one is far outside, or half are."""
    ratios = [branch.ratio for branch in transformers]
    if any(not LEAST_USUAL_RATIO <= round(ratio, 2) <= GREATEST_USUAL_RATIO for ratio in ratios):
        return True
    outside = sum(not DEFAULT_MIN_RATIO <= ratio <= DEFAULT_MAX_RATIO for ratio in ratios)
    return outside > 0 and 2 * outside >= len(ratios)


def with_room(low: float, high: float, assumed: Collection[str]) -> tuple[float, float]:
    """Move an assumed "v_min" or "v_max" out of the way, if the other limit leaves it no room."""
    width = DEFAULT_V_MAX - DEFAULT_V_MIN
    if low >= high and "v_max" in assumed:
        return low, low + width
    if low >= high and "v_min" in assumed:
        return max(high - width, 0.0), high
    return low, high
