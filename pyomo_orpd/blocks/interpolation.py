"""A device's setting as a smooth, rising function of its position, exact at whole numbers.

Even settings lie on a line. Uneven ones lie on a gentler line, plus a smooth stair between each
two positions that makes up the rest of that step:

    setting(p) = base + slope·p + Σ height_i·tanh(steepness·(p − i − ½))

No height is negative, so the function never leaves the range of the neighbouring settings.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.modeling import Expr
from pyomo_orpd.network.controls import SAME

# Gentle stairs suit IPOPT best, but overlap, which can take a negative height. With the steepest,
# tanh is ±1 to the last digit at every position, so each height is half of what its step lacks.
STEEPNESSES = 1, 1.5, 2, 3, 4, 6, 10, 20, 40


class Interpolation(NamedTuple):
    base: float
    slope: float
    steepness: float = 0.0
    heights: tuple[float, ...] = ()

    @property
    def is_linear(self) -> bool:
        return not self.heights

    def __call__(self, position: Expr) -> Expr:
        stairs = sum(
            height * pyo.tanh(self.steepness * (position - (step + 0.5)))
            for step, height in enumerate(self.heights)
        )
        return self.base + self.slope * position + stairs


@lru_cache(maxsize=256)
def interpolation(settings: tuple[float, ...]) -> Interpolation:
    """The function that takes positions 0, 1, ... to these rising settings."""
    if (line := _line(settings)) is not None:
        return line
    slope = float(np.diff(settings).min()) / 2  # leaves every stair something to make up
    for steepness in STEEPNESSES:
        if min((stairs := _stairs(settings, slope, steepness)).heights) >= 0:
            break
    return stairs


@lru_cache(maxsize=256)
def curve_through(values: tuple[float, ...]) -> Interpolation:
    """The same for values that may rise and fall: the gentlest stairs, about their mean slope."""
    slope = (values[-1] - values[0]) / max(1, len(values) - 1)
    return _line(values) or _stairs(values, slope, STEEPNESSES[0])


def _line(values: tuple[float, ...]) -> Interpolation | None:
    count = len(values)
    if abs(values - np.linspace(values[0], values[-1], count)).max() > SAME:
        return None
    return Interpolation(values[0], (values[-1] - values[0]) / max(1, count - 1))


def _stairs(values: tuple[float, ...], slope: float, steepness: float) -> Interpolation:
    from_stair = np.arange(len(values))[:, None] - np.arange(len(values) - 1) - 0.5
    stairs = np.tanh(steepness * from_stair)
    heights = np.linalg.solve(np.diff(stairs, axis=0), np.diff(values) - slope)
    base = values[0] - float(stairs[0] @ heights)
    return Interpolation(base, slope, steepness, tuple(heights.tolist()))
