"""What tap changers and shunts share: a position, a setting that follows it, and moves."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_orpd.data.devices import SAME, Dial
from pyomo_orpd.modeling import Expr, Range, bounds


class State(NamedTuple):
    position: float
    setting: float
    moved: int


class Span(NamedTuple):
    """The settings that a hull is fitted to."""

    low: float
    high: float
    values: tuple[float, ...]  # rising; none if everything between the ends is allowed


@lru_cache(maxsize=256)
def _interpolation(settings: tuple[float, ...]) -> tuple[float, list[float]]:
    """The slope of the line through the end settings, and the heights of one bell curve at each
    position that make up the rest. Even settings need none."""
    line = np.linspace(settings[0], settings[-1], len(settings))
    slope = (settings[-1] - settings[0]) / max(1, len(settings) - 1)
    if abs(settings - line).max() <= SAME:
        return slope, []
    positions = np.arange(len(settings))
    bells = np.exp(-np.square(positions[:, None] - positions))
    return slope, np.linalg.solve(bells, settings - line).tolist()


def _interpolated(settings: tuple[float, ...], position: Expr) -> Expr:
    slope, heights = _interpolation(settings)
    bells = sum(height * pyo.exp(-((position - p) ** 2)) for p, height in enumerate(heights))
    return settings[0] + slope * position + bells


class DeviceData(BlockData):
    dial: Dial
    span: Span  # once relaxed

    @property
    def handle(self) -> pyo.Var:
        """The variable that holds the position."""
        raise NotImplementedError

    @property
    def is_discrete(self) -> bool:
        handle = self.handle
        return handle.is_integer() and not (handle.fixed and handle.value % 1)

    def _new_handle(self, dial: Dial) -> pyo.Var:
        self.dial = dial
        domain = pyo.Reals if dial.continuous else pyo.Integers
        return pyo.Var(domain=domain, bounds=dial.reach, initialize=dial.home)

    def _add_moves(self) -> None:
        """`moved` is 1 unless the device stays as it is."""
        if self.dial.counts_moves:
            home, (low, high) = self.dial.home, self.dial.reach
            self.moved = pyo.Var(domain=pyo.Binary, initialize=0)
            self.move_down = pyo.Constraint(expr=self.handle >= home + (low - home) * self.moved)
            self.move_up = pyo.Constraint(expr=self.handle <= home + (high - home) * self.moved)

    def setting(self) -> Expr:
        """The setting, as a smooth function of the variables that is exact where they are whole."""
        expr = _interpolated(self.dial.settings, self.handle)
        if self.dial.counts_moves and self.dial.offset:
            expr += self.dial.offset * (1 - self.moved)
        return expr

    def position_of(self, setting: Expr) -> Expr:
        """The fractional position of a setting: piecewise linear, where the settings are uneven."""
        settings = self.dial.settings
        slopes = (1 / np.diff(settings)).tolist() or [0.0]
        position = slopes[0] * (setting - settings[0])
        for kink, (before, after) in zip(settings[1:], pairwise(slopes), strict=False):
            if not math.isclose(before, after):
                position += (after - before) * (setting - kink + abs(setting - kink)) / 2
        return position

    def as_it_is(self) -> list[tuple[pyo.Var, float]]:
        """Values that leave the device at its present setting, be that an allowed one or not."""
        dial = self.dial
        if dial.counts_moves:
            return [(self.handle, dial.home), (self.moved, 0)]
        if not dial.offset:
            return [(self.handle, dial.home)]
        if len(dial.settings) == 1:
            return [(self.handle, math.nan)]
        low, high = -1e6, 1e6
        while high - low > SAME:  # bisection, as the setting is smooth but need not be linear
            middle = (low + high) / 2
            below = _interpolated(dial.settings, middle) < dial.present
            low, high = (middle, high) if below else (low, middle)
        return [(self.handle, low)]

    def own_constraints(self) -> list[pyo.Constraint]:
        """Those that link the position, the setting and `moved`."""
        found = map(self.component, ("selection", "move_down", "move_up"))
        return [constraint for constraint in found if constraint is not None]

    def settle(self) -> None:
        """Make the values agree after rounding: a device that has not moved is at home."""
        if self.dial.counts_moves and self.moved.value == 0:
            self.handle.set_value(self.dial.home)

    def chosen(self) -> State:
        """The allowed state that is nearest to the variables' values."""
        dial, position = self.dial, self.handle.value
        if not self.is_discrete:
            return State(position, pyo.value(self.setting()), 1)
        if dial.counts_moves and round(self.moved.value) == 0:
            return State(dial.home, dial.present, 0)
        return State(round(position), dial.settings[round(position)], 1)

    def states(self, limits: Range = (-np.inf, np.inf)) -> list[State]:
        """All that the variables' bounds allow, with a setting within `limits`.

        Of a range that is not discrete, these are its two ends and the whole positions within.
        """
        dial = self.dial
        low, high = np.clip(bounds(self.handle), 0, len(dial.settings) - 1).tolist()
        positions: list[float] = list(range(math.ceil(low - SAME), int(high + SAME) + 1))
        if not self.is_discrete:
            ends = np.clip([dial.position(limit) for limit in limits], low, high).tolist()
            positions = sorted({*positions, *ends})
        found = [State(position, dial.setting(position), 1) for position in positions]
        if dial.counts_moves:
            least, most = bounds(self.moved)
            found = found if most > 1 - SAME else []
            if least < SAME and low - SAME <= dial.home <= high + SAME:
                found.append(State(dial.home, dial.present, 0))
        return [state for state in found if limits[0] - SAME <= state.setting <= limits[1] + SAME]

    def allowed(self) -> list[State]:
        return self.states()

    def fit_span(self) -> Span:
        """Note what is allowed now. If nothing is, any hull will do: `tie` makes it infeasible."""
        settings = sorted({state.setting for state in self.allowed()} or self.dial.settings)
        self.span = Span(settings[0], settings[-1], tuple(settings) if self.is_discrete else ())
        return self.span
