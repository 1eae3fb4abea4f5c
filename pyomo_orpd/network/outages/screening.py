"""The AC power flow of a dispatch after each of many outages, and the limits that it breaks."""

import enum
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.limits import GridState, Limits, Readings
from pyomo_orpd.network.newton import Places, Voltages
from pyomo_orpd.network.outages.compensation import Jacobian, compensated
from pyomo_orpd.network.outages.estimates import Estimate, Estimator
from pyomo_orpd.network.outages.remains import Contingency, reference_yields, without
from pyomo_orpd.network.power_flow import Flow, NoPowerFlow
from pyomo_orpd.network.rules import Limit

KEPT = 1e-6  # per unit: a limit may be passed by this, as in the recheck of the dispatch itself
ROUGH_MISMATCH, ROUGHLY_KEPT = 3e-4, 1e-3  # for a rough answer, which takes about three steps
MOST_ESTIMATES = 8  # for one outage: mending its worst limits mends most of the others
MOST_BROKEN = 40  # that are listed for one outage, if estimates are wanted
# Where there is no power flow, these parts of the outage are tried, to see what gives way first.
PARTS = 0.9, 0.75, 0.5
STRETCHES = 1, 1.5, 2.5, 4  # of the whole outage, in a straight line: voltages collapse in a curve


class Depth(enum.Enum):
    ROUGH = "only a guide, in half the time"
    EXACT = "a full power flow"
    THOROUGH = "with estimates for the limits in the question too, broken or not"


class Question(NamedTuple):
    contingency: Contingency
    limits: Collection[Limit] | None = None  # to be read; and unless None, estimates are wanted
    depth: Depth = Depth.EXACT
    broken_already: Collection[Limit] = ()  # in the intact grid, which has soft limits


class ContingencyResult(NamedTuple):
    """Without a power flow, the figures are those of a part of the contingency, scaled up."""

    has_power_flow: bool
    broken: dict[Limit, float]  # with their excesses, largest first
    excesses: dict[Limit, float]  # of the limits in the question
    estimates: dict[Limit, Estimate]  # of the worst that are broken
    still_broken: dict[Limit, float]  # as `broken`, for the limits that were broken already

    @property
    def breaks_no_new_limit(self) -> bool:
        return self.has_power_flow and not self.broken

    @property
    def is_secure(self) -> bool:
        return self.breaks_no_new_limit and not self.still_broken


def screen(
    network: Network, controls: ControlTables, questions: Iterable[Question]
) -> Iterator[ContingencyResult]:
    """`network` is from `at_dispatch`, and `controls` say who shares the slack."""
    return map(_Intact(network, controls).answer, questions)


class _Remains:
    """A network at the state before the outage, from which its power flows start."""

    def __init__(self, network: Network, controls: ControlTables) -> None:
        self.flow = flow = Flow(
            network, slack_shares(network, controls), reference_yields(controls)
        )
        self.start = next(flow.starts())
        flow.control.update_limits(np.abs(self.start.v), partial(flow.outputs, self.start))
        self.limits = Limits(network)

    @cached_property
    def _jacobian(self) -> Jacobian | None:
        with suppress(RuntimeError):
            return Jacobian(self.flow, self.start)
        return None

    def solve(self, opened: Places, is_rough: bool) -> tuple[Flow, Voltages | None]:
        if self._jacobian is not None:
            flow = self.flow.without(opened)
            tolerance = ROUGH_MISMATCH if is_rough else flow.equations.tolerance()
            if (state := compensated(self._jacobian, flow, opened, tolerance)) is not None:
                return flow, state
        flow = self.flow.without(opened)
        return flow, self._by_newton(flow)

    def solve_operable(self, opened: Places) -> tuple[Flow, Voltages | None]:
        """Seek an operable solution from the same starts as `solve_power_flow`."""
        flow = self.flow.without(opened)
        with suppress(NoPowerFlow):
            return flow, flow.operable_state(flow.starts())
        return flow, None

    def solve_in_part(self, opened: Places) -> tuple[Flow, Voltages, Readings] | None:
        """The solution for a part of the outage, and the first limits that it is heading past."""
        start, before = self.start, self.flow.network.schedule.power
        for part in PARTS:
            flow = self.flow.without(opened)
            error = flow.equations.power(start.v) - flow.scheduled
            for bus, plant in flow.control.plants.items():
                error[flow.index[bus]] -= 1j * sum(before[g].imag for g in plant.generators)
            flow.scheduled = flow.scheduled + (1 - part) * error
            if (state := self._by_newton(flow)) is not None:
                flow.scheduled = self.flow.scheduled
                for stretch in STRETCHES:
                    readings = self.read(flow, _beyond(start, state, stretch / part))
                    readings.stop_plants()
                    if readings.broken(ROUGHLY_KEPT):
                        return flow, state, readings
                break
        return None

    def read(self, flow: Flow, state: Voltages) -> Readings:
        """Read every limit in a state of `flow`, which may have branches open."""
        return self.limits.read(GridState.of_flow(flow, state))

    def _by_newton(self, flow: Flow) -> Voltages | None:
        with suppress(NoPowerFlow):
            if (state := flow.solve(self.start)) is not None:
                return flow.within_limits(state)
        return None


class _Intact:
    def __init__(self, network: Network, controls: ControlTables) -> None:
        self._named, self._controls = network, controls
        self._whole = _Remains(without(network, Contingency("")), controls)
        self._branches = self._whole.limits.places["pf"]

    def answer(self, question: Question) -> ContingencyResult:
        """Only an operable solution can pass an outage, as in `solve_power_flow`.

        That test takes longer than the solution, so it is made only where the outage would pass.
        """
        remains, opened = self._after(question.contingency)
        is_rough = question.depth is Depth.ROUGH
        flow, state = remains.solve(opened, is_rough)
        result = self._result(question, remains, opened, flow, state)
        if is_rough or state is None or result.broken or flow.is_operable(state):
            return result
        return self._result(question, remains, opened, *remains.solve_operable(opened))

    def _result(
        self,
        question: Question,
        remains: _Remains,
        opened: Places,
        flow: Flow,
        state: Voltages | None,
    ) -> ContingencyResult:
        """Read the limits in a solution or, if there is none, in that of a part of the outage."""
        is_rough, has_power_flow = question.depth is Depth.ROUGH, state is not None
        if state is not None:
            readings = remains.read(flow, state)
        elif in_part := remains.solve_in_part(opened):
            flow, state, readings = in_part
        else:
            return ContingencyResult(False, {}, {}, {}, {})

        found = readings.broken(ROUGHLY_KEPT if is_rough else KEPT)
        still = {
            limit: found.pop(limit) for limit in list(found) if limit in question.broken_already
        }
        most = None if question.limits is None else MOST_BROKEN
        broken, estimates = dict(islice(found.items(), most)), {}
        wanted = list(islice(_distinct(broken, flow), MOST_ESTIMATES))
        wanted += question.limits or () if question.depth is Depth.THOROUGH else ()
        if wanted and question.limits is not None:
            with suppress(RuntimeError):  # it is singular, at the very edge of voltage collapse
                jacobian, network = Jacobian(flow, state), self._whole.flow.network
                estimator = Estimator(jacobian, readings, network, question.contingency)
                estimates = {limit: estimator.estimate(limit) for limit in wanted}
        excesses = {limit: readings.of(limit).excess for limit in question.limits or ()}
        return ContingencyResult(has_power_flow, broken, excesses, estimates, still)

    def _after(self, contingency: Contingency) -> tuple[_Remains, Places]:
        """Where only branches open, the intact grid serves, with its factorisation."""
        if (
            contingency == Contingency(contingency.name, branch=contingency.branch)
            and contingency.branch <= self._branches.keys()
        ):
            return self._whole, np.array(
                sorted(map(self._branches.__getitem__, contingency.branch)), int
            )
        return _Remains(without(self._named, contingency), self._controls), np.zeros(0, int)


def _distinct(limits: Iterable[Limit], flow: Flow) -> Iterable[Limit]:
    """Keep one reactive limit of each plant, as its generators pass their limits together."""
    distinct: dict[Hashable, Limit] = {}
    for limit in limits:
        is_reactive = (limit.kind, limit.quantity) == ("generator", "reactive")
        is_of_plant = is_reactive and limit.name in flow.control.generators
        key = flow.network.generators[limit.name].bus if is_of_plant else limit
        distinct.setdefault(key, limit)
    return distinct.values()


def _beyond(start: Voltages, state: Voltages, factor: float) -> Voltages:
    size = abs(start.v) + factor * (abs(state.v) - abs(start.v))
    angle = start.angle + factor * (state.angle - start.angle)
    return Voltages(size * np.exp(1j * angle), angle, factor * state.slack)
