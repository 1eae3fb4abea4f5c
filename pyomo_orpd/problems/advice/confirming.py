"""Confirm each state of a list of actions, apart from the search that found the list.

Each state gets a whole power flow from the case's own voltages, as `power_flow` would solve it for
a file with those settings. Its limits are read by the check that `power_flow` reports, and every
outage is screened. Nothing is taken from the search but the settings.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import SAME
from pyomo_orpd.network.limits import GridState, Limits
from pyomo_orpd.network.outages.screening import ContingencyResult, Depth
from pyomo_orpd.network.rules import Limit, rules_of
from pyomo_orpd.network.set_points import set_points
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.problems.security.contingencies import Screener
from pyomo_orpd.results.naming import Naming
from pyomo_orpd.results.power_flow_result import present_state
from pyomo_orpd.results.violations import BROKEN
from pyomo_orpd.search.advice.controls import Control, Settings, network_at, with_settings
from pyomo_orpd.search.advice.states import Budget, is_mendable

Place: TypeAlias = tuple[str, Limit]  # the outage after which a limit counts, or "" for none


class Checked(NamedTuple):
    """The grid at some settings. It has no `solution` if it has no power flow."""

    settings: Settings
    solution: Solution | None
    is_operable: bool
    broken: dict[Place, float]  # with their excesses, per unit
    outages: dict[str, ContingencyResult]


class Harm(NamedTuple):
    outage: str  # after which it shows, or ""
    description: str


class Checker:
    """Solves the states of a case, and remembers them."""

    def __init__(self, case: Case) -> None:
        self.case, self._limits, self._names = case, Limits(case.network), Naming(case)
        self._known: dict[frozenset[tuple[Control, float]], Checked] = {}
        self._intact: dict[frozenset[tuple[Control, float]], Checked] = {}
        self._screener: Screener | None = None
        self._outages: list[str] = []
        self.without_flow: set[str] = set()  # outages with no power flow at the start of the list
        rules = rules_of(case.network)
        self._mendable = {(r.kind, r.quantity) for r in rules if is_mendable(r, r.limit("", 1))}

    def at(self, settings: Settings) -> Checked:
        if (key := frozenset(settings.items())) not in self._known:
            self._known[key] = self._screened(self.intact_at(settings))
        return self._known[key]

    def intact_at(self, settings: Settings) -> Checked:
        """Check a state without its outages."""
        if (key := frozenset(settings.items())) not in self._intact:
            flow = present_state(replace(self.case, network=network_at(self.case, settings)))
            self._intact[key] = self.adopt(settings, flow._solution, flow.message)
        return self._intact[key]

    def adopt(self, settings: Settings, flow: Solution | None, doubt: str) -> Checked:
        """Check a power flow that has been solved. `doubt` says why it is not operable, if so."""
        if flow is None:
            return Checked(settings, None, False, {}, {})
        solution = with_settings(flow, self.case, settings)
        found = self._limits.read(GridState.of(self.case.network, solution)).broken(BROKEN)
        broken = {("", limit): excess for limit, excess in found.items()}
        return Checked(settings, solution, not doubt, broken, {})

    def screen_from_now(self, screener: Screener, outages: list[str], start: Checked) -> Checked:
        """Screen some outages in every later state, and return a known state with them."""
        self._screener, self._outages, self._known = screener, outages, {}
        start = self._screened(start)
        self.without_flow = {k for k, result in start.outages.items() if not result.has_power_flow}
        return start

    def is_mendable(self, limit: Limit) -> bool:
        return (limit.kind, limit.quantity) in self._mendable

    def harms(self, before: Checked, after: Checked) -> Iterator[Harm]:
        """Yield each way in which a state is worse than an earlier one."""
        if after.solution is None or (before.is_operable and not after.is_operable):
            yield Harm("", "the grid would have no power flow")
            return
        for name, was in before.outages.items():
            now = after.outages.get(name)
            if was.has_power_flow and not (now and now.has_power_flow):
                yield Harm(name, f"the grid would have no power flow after {name}")
        for (outage, limit), excess in after.broken.items():
            is_known = not outage or outage in before.outages
            if is_known and not excess <= before.broken.get((outage, limit), 0.0) + BROKEN:
                broken = self._names.broken(limit.finding(excess, self.case.network.base_mva))
                yield Harm(outage, broken + f" after {outage}" * bool(outage))

    def keeps_margin(self, before: Solution, after: Solution, margin: float) -> bool:
        """Tell whether no voltage comes nearer to a limit than the margin, or than it was."""
        for name, bus in self.case.network.buses.items():
            was, now = before.buses[name].vm, after.buses[name].vm
            low, high = min(was, bus.v_min + margin), max(was, bus.v_max - margin)
            if not low - BROKEN <= now <= high + BROKEN:
                return False
        return True

    def keeps_rules(self, state: Solution, budget: Budget) -> bool:
        """Tell whether a state's changes keep the budgets, the locks and the largest changes."""
        case, actions, moves = self.case, set[object](), set[str]()
        for devices, states in (case.tap_changers, state.taps), (case.banks, state.shunts):
            for name, device in devices.items():
                if abs(states[name].setting - device.present) > SAME:
                    control, (low, high) = device.control, device.control.reach
                    if not low - SAME <= states[name].position <= high + SAME:
                        return False
                    actions.add(control.name)
                    moves.update(() if control.continuous else [control.name])
        for point in set_points(case):
            powers = state.generators if point.generators else state.injectors
            is_voltage = point.kind == "voltage"
            value = state.voltage_set_points[point.name] if is_voltage else powers[point.name].imag
            if (change := abs(value - point.present)) > SAME:
                if point.is_locked or change > point.max_change + SAME:
                    return False
                actions.add(point)
        return len(actions) <= budget.actions and len(moves) <= budget.moves

    def _screened(self, state: Checked) -> Checked:
        if self._screener is None or (solution := state.solution) is None:
            return state
        asked = dict.fromkeys(self._outages)
        outages = self._screener.screen(lambda place: solution, asked, Depth.EXACT)
        counted = {name: each for name, each in outages.items() if name not in self.without_flow}
        return state._replace(broken=state.broken | _broken_after(counted), outages=outages)


def _broken_after(outages: Mapping[str, ContingencyResult]) -> dict[Place, float]:
    return {
        (name, limit): excess
        for name, result in outages.items()
        if result.has_power_flow
        for limit, excess in result.broken.items()
        if excess > BROKEN or math.isnan(excess)
    }
