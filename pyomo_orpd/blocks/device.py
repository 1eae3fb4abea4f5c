"""What tap changers and shunts share: a setting that follows the position of a control."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import ClassVar, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.control import ControlVariables
from pyomo_orpd.blocks.interpolation import Interpolation, interpolation
from pyomo_orpd.blocks.mixture import Mixture
from pyomo_orpd.blocks.originals import RememberingBlockData
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import WHOLE_LINE, Expr, Range, refuse_gaps
from pyomo_orpd.network.controls import SAME, Device
from pyomo_orpd.network.solution import State

FAR = 1e6  # positions: no present setting is further than this from its device's range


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

    @property
    def can_move(self) -> bool:
        return self.low < self.high


class DeviceData(RememberingBlockData):
    position_name: ClassVar[str]  # what users call the position of this kind of device
    hull_names: ClassVar[tuple[str, ...]]  # of the components that `add_hull` may add
    equipment: Device
    control: ControlVariables
    span: Span  # once relaxed

    def obey(self, equipment: Device, control: ControlVariables | None) -> None:
        """Take another device's control or, with None, make one."""
        self.equipment = equipment
        if control is None:
            self.control = ControlVariables(equipment.control, self, self.position_name)
            return
        if control.rules.last != equipment.control.last:
            raise ModelError(
                f"{self.name!r} has {equipment.control.last + 1} positions, so it cannot share the "
                f"{control.rules.last + 1} of {control.host.name!r}: give both the same controls"
            )
        if equipment.control.counts_moves and not control.rules.counts_moves:
            raise ModelError(
                f"{self.name!r} counts its moves, so it cannot share the position of "
                f"{control.host.name!r}, which does not: give both the same controls"
            )
        self.control, control.is_shared = control, True
        for name, var in zip((self.position_name, "moved"), control.variables(), strict=False):
            object.__setattr__(self, name, var)  # a second name, and no second component

    def variables(self) -> list[pyo.Var]:
        """All that decide or hold the setting in the exact model."""
        return self.control.variables()

    @property
    def is_discrete(self) -> bool:
        return self.control.is_discrete

    # The setting

    @property
    def curve(self) -> Interpolation:
        return interpolation(self.equipment.settings)

    def setting(self) -> Expr:
        """The setting, as a smooth function of the variables that is exact where they are whole."""
        return self.curve(self.control.position) + self.offset(self.control.moved)

    def offset(self, moved: Expr) -> Expr:
        """A device that has not moved keeps its present setting, be that an allowed one or not."""
        rules = self.control.rules
        offset = self.equipment.offset(rules.home) if rules.counts_moves else 0
        return offset * (1 - moved) if offset else 0

    def state(self, position: float, moved: float) -> State:
        settings = self.equipment.settings
        is_listed = position % 1 == 0 and 0 <= position < len(settings)
        setting = settings[int(position)] if is_listed else self.curve(position)
        return State(position, setting + self.offset(moved), moved)

    def chosen(self) -> State:
        """The allowed state that is nearest to the variables' values."""
        return self.state(*self.control.chosen())

    def current(self) -> State:
        """The state at the variables' values, allowed or not."""
        return self.state(self.control.position.value, pyo.value(self.control.moved))

    def position_of(self, setting: Expr) -> Expr:
        """The fractional position of a setting: piecewise linear, where the settings are uneven."""
        settings = self.equipment.settings
        slopes = (1 / np.diff(settings)).tolist() or [0.0]
        position = slopes[0] * (setting - settings[0])
        for kink, (before, after) in zip(settings[1:], pairwise(slopes), strict=False):
            if not math.isclose(before, after):
                position += (after - before) * (setting - kink + abs(setting - kink)) / 2
        return position

    def as_it_is(self) -> list[tuple[pyo.Var, float]]:
        """Values that leave the device at its present setting, be that an allowed one or not."""
        control, equipment = self.control, self.equipment
        home = control.rules.home
        if control.rules.counts_moves:
            return [(control.position, home), (control.moved, 0)]
        if not equipment.offset(home):
            return [(control.position, home)]
        if len(equipment.settings) == 1:
            return [(control.position, math.nan)]
        low, high = -FAR, FAR
        while high - low > SAME:  # bisection, as the curve rises but need not be linear
            middle = (low + high) / 2
            low, high = (middle, high) if self.curve(middle) < equipment.present else (low, middle)
        return [(control.position, low)]

    def settle(self) -> None:
        """Make the values agree after rounding: a device that has not moved is at home."""
        if self.control.rules.counts_moves and self.is_discrete:
            self.control.position.set_value(self.chosen().position)

    # What the model allows

    def setting_range(self) -> Range:
        """The lowest and the highest setting that the bounds of the control's variables give."""
        positions, moves = self.control.ranges()
        if not all(map(math.isfinite, (*positions, *moves))):
            return WHOLE_LINE
        corners = [self.state(*choice).setting for choice in product(positions, moves)]
        return min(corners), max(corners)

    def allowed(self, limits: Range = WHOLE_LINE) -> Span:
        """All that the model allows now, with a setting within `limits`."""
        self._check_positions()
        if self.is_discrete:
            low, high = limits[0] - SAME, limits[1] + SAME
            every = (self.state(*choice) for choice in self.control.choices())
            states = tuple(state for state in every if low <= state.setting <= high)
            settings = [state.setting for state in states]
            low, high = min(settings, default=math.inf), max(settings, default=-math.inf)
        else:
            states, (low, high) = (), self.setting_range()
            low, high = max(low, limits[0]), min(high, limits[1])
        if low > high + SAME:
            return Span(self.equipment.settings[0], self.equipment.settings[-1], is_empty=True)
        return Span(min(low, high), max(low, high), states)

    def _check_positions(self) -> None:
        for var in self.variables():
            refuse_gaps(var)
        self.control.check()
        ((low, high), _), last = self.control.ranges(), self.control.rules.last
        if not self.curve.is_linear and (low < 0 or high > last):
            raise ModelError(
                f"{self.control.position.name!r} may leave the range 0 to {last}, beyond which "
                "uneven settings have no meaning: keep its bounds within, or list more settings"
            )

    # In a relaxation

    def fit_span(self) -> Span:
        """Note what is allowed now. If nothing is, any hull will do: its mixture is infeasible."""
        self.span = self.allowed()
        return self.span

    def generated(self) -> Iterator[ComponentData]:
        """The variables and constraints that a relaxation has added."""
        for component in map(self.component, (*self.hull_names, "mixture")):
            if isinstance(component, pyo.Block):
                yield from component.component_data_objects((pyo.Var, pyo.Constraint))
            elif component is not None and component.ctype is not pyo.Expression:
                yield from component.values()

    def add_mixture(self, v_squared: Expr, v_range: Range) -> None:
        """Link the variables to the lifted ones, without cutting any value of those off."""
        raise NotImplementedError

    @property
    def needs_mixture(self) -> bool:
        """Whether a relaxation needs the mixture even if nothing else uses the variables."""
        return self.control.is_shared or self.span.is_empty

    @property
    def has_mixture(self) -> bool:
        return self.component("mixture") is not None

    def replaced_constraints(self) -> list[ConstraintData]:
        """Those of its own that the relaxation stands in for: all, until it has a mixture."""
        return [] if self.has_mixture else list(self.own_constraints())

    def _mix(self, count: int, v_squared: Expr, v_range: Range) -> Mixture:
        """A mixture of the span's states or, if it has none, of `count` points that cover it."""
        mixture, control = Mixture(self, count, v_squared, v_range), self.control
        if states := self.span.states:
            mixture.add(control.position == mixture.mean([state.position for state in states]))
            if control.rules.counts_moves:
                mixture.add(control.moved == mixture.mean([state.moved for state in states]))
            for state, weight in zip(states, mixture.weights, strict=True):
                first = control.weights.setdefault((state.position, state.moved), weight)
                if first is not weight:  # devices on one control are in the same mixture
                    mixture.add(weight == first)
        return mixture
