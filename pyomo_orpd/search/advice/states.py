"""The power flow at any settings, also after some outages, and how a search judges it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.limits import GridState, Limits, Readings
from pyomo_orpd.network.newton import Voltages
from pyomo_orpd.network.outages.remains import Contingency, at_dispatch, reference_yields, without
from pyomo_orpd.network.power_flow import Flow, NoPowerFlow, NotOperable
from pyomo_orpd.network.rules import POWER_UNITS, Limit, Priority, Rule
from pyomo_orpd.network.voltage_control import Reals
from pyomo_orpd.results.violations import BROKEN
from pyomo_orpd.search.advice.controls import Control, Settings, network_at, with_settings
from pyomo_orpd.search.advice.settings import AdviceSettings


class Point(NamedTuple):
    """One solved power flow: of the intact grid, or after an outage."""

    flow: Flow
    voltages: Voltages
    readings: Readings
    losses: float  # per unit


@dataclass(frozen=True, eq=False)
class State:
    """The grid at some settings. Its first point is the intact grid."""

    settings: Settings
    points: list[Point]
    excess: Reals  # over each limit of each point, measured as a voltage

    @property
    def losses(self) -> float:
        return self.points[0].losses

    def value(self, control: Control) -> float:
        return self.settings.get(control, control.present)


class Budget(NamedTuple):
    """How many controls may change: in all, and of the stepped devices."""

    actions: float
    moves: float

    def allows(self, settings: Settings) -> bool:
        moves = sum(control.is_stepped for control in settings)
        return len(settings) <= self.actions and moves <= self.moves


class Grid:
    """A case with its controls, and the outages that are watched.

    Attributes
    ----------
    start
        The state at the settings that the search starts from. Without a power flow there, the
        constructor raises `NoPowerFlow`.
    passes_check
        Tells whether the last check accepts the intact grid at some settings. Its power flow starts
        cold, and can fail where a warm one does not. Asking early spares a whole new search.
    limits
        For each entry of a state's `excess`: the name of the outage or "", and the limit.
    scale, is_voltage, is_mendable
        For each such entry too. An excess per unit, times `scale`, is measured as a voltage.
    """

    def __init__(
        self,
        case: Case,
        controls: Sequence[Control],
        settings: Settings,
        outages: Sequence[Contingency],
        budget: Budget,
        tuning: AdviceSettings,
        deadline: Deadline,
        passes_check: Callable[[Settings], bool] = lambda settings: True,
    ) -> None:
        self.case, self.controls, self.budget = case, controls, budget
        self.tuning, self.deadline, self.passes_check = tuning, deadline, passes_check
        self._outages, self._limits = outages, dict[str, Limits]()
        points = self._points(settings, None)
        names = ["", *(outage.name for outage in outages)]
        sides = [(name, *side) for name in names for side in self._limits[name].sides]
        self.limits = [(name, limit) for name, _, limit in sides]
        of_power = tuning.per_power_unit / power_unit(case.network)
        self.scale = np.array([of_power if r.unit in POWER_UNITS else 1.0 for _, r, _ in sides])
        self.is_voltage = np.array([rule.priority is Priority.VOLTAGE for _, rule, _ in sides])
        self.is_mendable = np.array([is_mendable(rule, limit) for _, rule, limit in sides])
        self.start = self._state(settings, points)

    def at(self, settings: Settings, near: State) -> State | None:
        """Solve the power flows, starting from those of a state nearby. None if one fails."""
        with suppress(NoPowerFlow):
            return self._state(settings, self._points(settings, near.points))
        return None

    def is_broken(self, state: State) -> NDArray[np.bool_]:
        return state.excess > BROKEN * self.scale

    def to_mend(self, state: State) -> NDArray[np.bool_]:
        return self.is_broken(state) & self.is_mendable

    def ceilings(self, state: State) -> Reals:
        """Return the largest excesses that do no harm, compared with a state.

        They use half of the tolerance, so that the last check has the other half for itself.
        """
        tolerance = BROKEN * self.scale
        worse = np.maximum(state.excess, 0) + tolerance / 2
        return np.where(self.is_broken(state), worse, np.minimum(worse, tolerance))

    def burden(self, excess: Reals, rows: NDArray[np.int64]) -> Reals:
        """Return how many actions it is worth to mend some limits, for each column of `excess`."""
        is_broken = (BROKEN * self.scale[rows] < excess.T) & self.is_mendable[rows]
        each = excess.T / self.tuning.least_easing + self.tuning.actions_for_a_limit
        return np.where(is_broken, each, 0).sum(axis=-1)

    def burden_of(self, state: State) -> float:
        rows = np.flatnonzero(self.to_mend(state))
        return float(self.burden(state.excess[rows], rows))

    def merit(self, state: State) -> float:
        """Return what mending minimises: the number of actions, and the burden that they leave."""
        return len(state.settings) + self.burden_of(state)

    def _state(self, settings: Settings, points: list[Point]) -> State:
        excess = np.concatenate([point.readings.excesses() for point in points])
        return State(settings, points, excess * self.scale)

    def _points(self, settings: Settings, near: Sequence[Point] | None) -> list[Point]:
        case, starts = self.case, iter(near or ())
        points = [intact := self._solve("", network_at(case, settings), next(starts, None))]
        if self._outages:
            solution = with_settings(intact.flow.solution(intact.voltages), case, settings)
            before = at_dispatch(case, solution)
            for outage in self._outages:
                points.append(self._solve(outage.name, without(before, outage), next(starts, None)))
        return points

    def _solve(self, outage: str, network: Network, near: Point | None) -> Point:
        controls = self.case.controls
        yields = bool(outage) and reference_yields(controls)
        flow = Flow(network, slack_shares(network, controls), yields)
        if near is None:
            try:
                voltages = flow.operable_state(flow.starts())
            except NotOperable as failure:  # the check decides whether such a start will do
                voltages = failure.state
        else:
            flow.control.start_as(near.flow.control)
            if (solved := flow.solve(near.voltages)) is None:
                raise NoPowerFlow
            voltages = flow.within_limits(solved)
        if outage not in self._limits:
            self._limits[outage] = Limits(network)
        state = GridState.of_flow(flow, voltages)
        drawn = flow.equations.currents.real @ state.vm + flow.impedance_loads @ state.vm**2
        losses = state.outputs.real.sum() - drawn  # but for a constant, which no saving includes
        return Point(flow, voltages, self._limits[outage].read(state), float(losses))


def is_mendable(rule: Rule, limit: Limit) -> bool:
    """Tell whether a limit is one of voltage or of reactive power, which actions are to mend."""
    return rule.priority in (Priority.VOLTAGE, Priority.REACTIVE) or limit.stops_a_plant
