"""The gap between a dispatch and a bound, and the bound that proves a wanted gap.

The gap is relative to the objective, which fails where that is 0 but for tolerances. `resolution`
is how far the objective moves with the recheck's tolerance on its least weighted variable. A
dispatch and a bound that are both within that of 0 have no gap.
"""

import math

SMALLEST_GAP = 1e-4  # percent: what the solvers' tolerances let us prove
FINEST = 0.01  # of the resolution: the same, for an objective that is far below its coefficients
SPARE = 0.999  # of a gap; the rest is for the recheck, which can move the objective a hair


def gap_percent(value: float, bound: float, resolution: float) -> float | None:
    """For a minimisation. None without a bound."""
    if bound == -math.inf:
        return None
    if bound >= value or max(abs(value), abs(bound)) <= resolution:
        return 0.0
    return 100 * (value - bound) / abs(value if abs(value) > resolution else bound)


def target(value: float, gap: float, resolution: float) -> float:
    """The bound that proves a gap in percent, or as near to that as can be proven."""
    if value == math.inf:
        return value
    if abs(value) <= resolution:
        return -SPARE * resolution
    return value - max(SPARE * max(gap, SMALLEST_GAP) / 100 * abs(value), FINEST * resolution)
