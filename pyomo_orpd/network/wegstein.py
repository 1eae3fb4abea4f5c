"""Wegstein's method, which speeds up the iteration `x ← f(x)` for each entry of a vector.

The last two rounds give the slope of `f`. Stretching the step by `1/(1 − slope)` makes it a secant
step. That converges where plain iteration creeps (slope near 1) or swings (slope below −1).
"""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

GROWTH = 3  # of a stretch in one round. Secant steps towards a double root grow by about 2.6


class Wegstein:
    """Remembers the last round of one iteration."""

    def __init__(self, count: int) -> None:
        self._x, self._image = np.full((2, count), np.nan)
        self._stretch = np.ones(count)

    def advance(self, x: Reals, image: Reals) -> Reals:
        """Return the next value of `x`, given its `image` under `f`."""
        with np.errstate(all="ignore"):
            slope = (image - self._image) / (x - self._x)
            secant = np.where(slope < 1, 1 / (1 - slope), np.inf)
        most = GROWTH * np.maximum(self._stretch, 1.0)
        stretch = np.where(np.isfinite(slope), np.minimum(secant, most), 1.0)
        self._x, self._image, self._stretch = x, image, stretch
        return x + stretch * (image - x)
