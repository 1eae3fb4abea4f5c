"""What tap changers and shunts share: a position, a setting that follows it, and moves."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.interpolation import Interpolation, interpolation
from pyomo_orpd.blocks.mixture import Mixture
from pyomo_orpd.blocks.originals import RememberingBlockData
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import WHOLE_LINE, Expr, Range, bounds, refuse_gaps
from pyomo_orpd.network.control_tables import MOST_STEPS
from pyomo_orpd.network.controls import SAME, Device


class State(NamedTuple):
    position: float
    setting: float
    moved: float


class Span(NamedTuple):
    """What a hull is fitted to: the settings that the model allowed at that time."""

    low: float
    high: float
    states: tuple[State, ...] = ()  # none if everything between the ends is allowed
    is_empty: bool = False  # nothing is allowed, and the ends are only there to make a hull of

    @property
    def values(self) -> list[float]:
        """The settings of the states, rising."""
        return sorted({state.setting for state in self.states})


class DeviceData(RememberingBlockData):
    dial: Device
    span: Span  # once relaxed

    @property
    def handle(self) -> pyo.Var:
        """The variable that holds the position."""
        raise NotImplementedError

    @property
    def curve(self) -> Interpolation:
        return interpolation(self.dial.settings)

    def choices(self) -> list[pyo.Var]:
        """The variables that decide the setting."""
        return [self.handle, self.moved] if self.dial.control.counts_moves else [self.handle]

    def variables(self) -> list[pyo.Var]:
        """All of the exact model's."""
        return self.choices()

    @property
    def is_discrete(self) -> bool:
        return all(v.is_integer() and not (v.fixed and v.value % 1) for v in self.choices())

    def _new_handle(self, dial: Device) -> pyo.Var:
        self.dial = dial
        domain = pyo.Reals if dial.control.continuous else pyo.Integers
        return pyo.Var(domain=domain, bounds=dial.control.reach, initialize=dial.control.home)

    def _add_moves(self) -> None:
        """`moved` is 1 unless the device stays as it is."""
        self.require(self.handle.local_name)
        if self.dial.control.counts_moves:
            self.moved = pyo.Var(domain=pyo.Binary, initialize=0)
            lowest, highest = self._reach(self.moved)
            self.move_down = pyo.Constraint(expr=self.handle >= lowest)
            self.move_up = pyo.Constraint(expr=self.handle <= highest)
            self.require("moved")
            self.remember("move_down", "move_up")

    def _reach(self, moved: Expr) -> tuple[Expr, Expr]:
        home, (low, high) = self.dial.control.home, self.dial.control.reach
        return home + (low - home) * moved, home + (high - home) * moved

    def _positions(self, moved: float) -> Range:
        """What `move_down` and `move_up` allow, as far as they are in force."""
        low, high = self._reach(moved)
        return (
            low if self.as_built("move_down") else -math.inf,
            high if self.as_built("move_up") else math.inf,
        )

    def setting(self) -> Expr:
        """The setting, as a smooth function of the variables that is exact where they are whole."""
        return self.curve(self.handle) + self._offset(self.component("moved"))

    def _offset(self, moved: Expr) -> Expr:
        """A device that has not moved keeps its present setting, be that an allowed one or not."""
        return (
            self.dial.offset() * (1 - moved)
            if self.dial.control.counts_moves and self.dial.offset()
            else 0
        )

    def _state(self, position: float, moved: float) -> State:
        settings = self.dial.settings
        is_listed = position % 1 == 0 and 0 <= position < len(settings)
        setting = settings[int(position)] if is_listed else self.curve(position)
        return State(position, setting + self._offset(moved), moved)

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
        if dial.control.counts_moves:
            return [(self.handle, dial.control.home), (self.moved, 0)]
        if not dial.offset():
            return [(self.handle, dial.control.home)]
        if len(dial.settings) == 1:
            return [(self.handle, math.nan)]
        low, high = -1e6, 1e6
        while high - low > SAME:  # bisection, as the setting is smooth but need not be linear
            middle = (low + high) / 2
            low, high = (middle, high) if self.curve(middle) < dial.present else (low, middle)
        return [(self.handle, low)]

    def settle(self) -> None:
        """Make the values agree after rounding: a device that has not moved is at home."""
        if self.dial.control.counts_moves and self.is_discrete:
            self.handle.set_value(self.chosen().position)

    def chosen(self) -> State:
        """The allowed state that is nearest to the variables' values."""
        position, moved = (
            self.handle.value,
            self.moved.value if self.dial.control.counts_moves else 1,
        )
        if self.is_discrete:
            moved = round(moved)
            low, high = self._positions(moved)
            position = round(min(max(position, low), high))
        return self._state(position, moved)

    def setting_range(self) -> Range:
        """The lowest and the highest setting that the bounds of `choices` give."""
        moves = bounds(self.moved) if self.dial.control.counts_moves else (1, 1)
        if not all(map(math.isfinite, (*bounds(self.handle), *moves))):
            return WHOLE_LINE
        corners = [self._state(p, moved).setting for p in bounds(self.handle) for moved in moves]
        return min(corners), max(corners)

    def allowed(self, limits: Range = WHOLE_LINE) -> Span:
        """All that the model allows now, with a setting within `limits`."""
        self._check_choices()
        if self.is_discrete:
            low, high = limits[0] - SAME, limits[1] + SAME
            states = tuple(state for state in self._states() if low <= state.setting <= high)
            settings = [state.setting for state in states]
            low, high = min(settings, default=math.inf), max(settings, default=-math.inf)
        else:
            states, (low, high) = (), self.setting_range()
            low, high = max(low, limits[0]), min(high, limits[1])
        if low > high + SAME:
            return Span(self.dial.settings[0], self.dial.settings[-1], is_empty=True)
        return Span(min(low, high), max(low, high), states)

    def _states(self) -> list[State]:
        states = []
        for moved in (
            reversed(_whole(bounds(self.moved))) if self.dial.control.counts_moves else [1]
        ):
            low, high = self._positions(moved)
            positions = (p for p in _whole(bounds(self.handle)) if low <= p <= high)
            states += [self._state(position, moved) for position in positions]
        return states

    def _check_choices(self) -> None:
        for var in self.variables():
            refuse_gaps(var)
        for var in self.choices():
            low, high = bounds(var)
            if not high - low <= MOST_STEPS:
                raise ModelError(
                    f"{var.name!r} needs bounds, at most {MOST_STEPS} apart, to be relaxed"
                )
        (low, high), last = bounds(self.handle), len(self.dial.settings) - 1
        if not self.curve.is_linear and (low < 0 or high > last):
            raise ModelError(
                f"{self.handle.name!r} may leave the range 0 to {last}, beyond which uneven "
                "settings have no meaning: keep its bounds within, or list more in the controls"
            )

    def fit_span(self) -> Span:
        """Note what is allowed now. If nothing is, any hull will do: `tie` makes it infeasible."""
        self.span = self.allowed()
        return self.span

    def tie(self, v_squared: Expr, v_range: Range) -> None:
        """Bind the variables to the lifted ones, without cutting any value of those off."""
        raise NotImplementedError

    @property
    def is_tied(self) -> bool:
        return self.component("mixture") is not None

    def replaced_constraints(self) -> list[ConstraintData]:
        """Those of the device's own that its relaxation stands in for: all, until it is tied."""
        return [] if self.is_tied else list(self.own_constraints())

    def _mix(self, count: int, v_squared: Expr, v_range: Range) -> Mixture:
        """A mixture of the span's states or, if it has none, of `count` points that span it."""
        mixture = Mixture(self, count, v_squared, v_range)
        if states := self.span.states:
            mixture.tie(self.handle == mixture.mean([state.position for state in states]))
            if self.dial.control.counts_moves:
                mixture.tie(self.moved == mixture.mean([state.moved for state in states]))
        return mixture


def _whole(limits: Range) -> range:
    return range(math.ceil(limits[0] - SAME), math.floor(limits[1] + SAME) + 1)
