"""What a worker does for one period. It keeps nothing, so any worker can take any task."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import pyomo.environ as pyo

from pyomo_orpd import garbage
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.blocks.outage import check_equations
from pyomo_orpd.deadline import Deadline, OutOfTime
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import active_objective, all_variables
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Device
from pyomo_orpd.network.limits import Limit
from pyomo_orpd.network.outages.screening import Aftermath
from pyomo_orpd.network.solution import Finding, Solution, State
from pyomo_orpd.problems.job import Job
from pyomo_orpd.problems.no_dispatch import explain
from pyomo_orpd.problems.run import Run
from pyomo_orpd.problems.scheduling.period import Period
from pyomo_orpd.problems.security.proving import proven_hopeless
from pyomo_orpd.problems.security.screener import Screener
from pyomo_orpd.results.grid_result import GridResult, as_it_stands
from pyomo_orpd.results.recheck import TOLERANCE, worst_violation
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.scheduling.landscape import Sample, Terrain
from pyomo_orpd.search.scheduling.sampling import Sampler
from pyomo_orpd.search.scheduling.searching import Setting
from pyomo_orpd.search.security.lessons import Lessons
from pyomo_orpd.search.security.securing import Screened, Securer
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.workers.pools import this_process


class PeriodStart(NamedTuple):
    """What later solves of a period start from."""

    values: list[float | None]  # of the model's variables
    lessons: Lessons | None  # if it is to be secure


class Surveying(NamedTuple):
    period: Period
    is_secure: bool


class Solving(NamedTuple):
    period: Period
    start: PeriodStart
    setting: Setting
    may_give_up: bool  # outages


class Bounding(NamedTuple):
    period: Period
    value: float  # of its dispatch; infinite without one
    relaxation: str | None
    solver: str


class Proving(NamedTuple):
    period: Period
    outcomes: dict[str, Aftermath]  # that are not secure
    solver: str


class PeriodDispatch(NamedTuple):
    """One that has passed the recheck."""

    solution: Solution
    value: float
    violation: float
    outcomes: dict[str, Aftermath]
    prices: dict[tuple[str, Limit], float]


class PeriodBound(NamedTuple):
    bound: float
    certified: bool
    relaxation: str
    resolution: float
    message: str
    diagnosis: list[Finding]


def survey(task: Surveying, deadline: Deadline) -> tuple[Terrain, PeriodStart] | None:
    """None if no solution is found, even with the devices between their positions."""
    with _at_work():
        model, period, lessons = _for_solves(task.period), task.period, None
        dispatcher = Dispatcher(model, deadline, lambda value: None)
        if not (point := dispatcher.solve_continuous()).solved:
            return None
        dispatcher.program.load(point.x)
        if task.is_secure:
            lessons = Lessons.none_yet(dispatcher.program, point)
            securer = _securer(period, model, lessons, deadline)
            securer.start(is_rough=not securer.careful_rounds)
            if (found := securer.settle(Dispatcher.solve_continuous, is_rough=True)) is not None:
                dispatcher, point = found.dispatcher, found.point._replace(value=found.value)
            dispatcher.program.load(point.x)
        start = PeriodStart([var.value for var in all_variables(model)], lessons)
        return Sampler(model.grid, period.dials, dispatcher).survey(point), start


def solve(task: Solving, deadline: Deadline) -> tuple[Sample, PeriodDispatch | None]:
    period, start, setting, may_give_up = task
    with _at_work():
        model = _for_solves(period)
        samplers: list[Sampler] = []  # the last one
        for var, value in zip(all_variables(model), start.values, strict=True):
            var.set_value(value, skip_validation=True)

        def at_setting(dispatcher: Dispatcher) -> Point | None:
            samplers[:] = [Sampler(model.grid, period.dials, dispatcher)]
            return samplers[0].solve(setting)

        if start.lessons is None:
            dispatcher = Dispatcher(model, deadline, lambda value: None)
            point = at_setting(dispatcher)
            found = point and Screened(dispatcher, point, point.value, {}, {}, {})
        else:
            securer = _securer(period, model, deepcopy(start.lessons), deadline)
            if found := securer.settle(at_setting, is_rough=False, may_give_up=may_give_up):
                securer.complete(found)
        if deadline.passed:
            raise OutOfTime
        [sampler] = samplers
        if found is None:
            return sampler.wall(setting), None
        if found.giving and not may_give_up:
            charge = found.point.value - found.value
            return sampler.wall_of_charge(setting, found.point, charge), None
        dispatch = _rechecked(model, found)
        if dispatch is None:
            return sampler.wall(setting), None
        return sampler.sample(setting, found.point, dispatch.value), dispatch


def present_state(period: Period, deadline: Deadline) -> GridResult:
    return replace(as_it_stands(period.case, period.weights), _case=None)


def bound(task: Bounding, deadline: Deadline) -> PeriodBound:
    """As `orpd.solve` would find it. For a period without a dispatch, also the likely cause."""
    run = _run(task.period, task.relaxation, task.solver, deadline)
    run.relax(share=1.0)
    run.value = task.value
    if task.value == math.inf:
        explain(run)
    elif task.relaxation is None:
        run.refine()
    result = run.result
    facts = result.certified, result.relaxation, run.resolution, result.message, result.diagnosis
    return PeriodBound(run.bound, *facts)


def prove(task: Proving, deadline: Deadline) -> list[str]:
    """The outages that no dispatch of this period can secure."""
    assert task.period.losses is not None
    run = _run(task.period, None, task.solver, deadline)
    return list(proven_hopeless(run, task.period.losses.whole, task.outcomes, this_process()))


@contextmanager
def _at_work() -> Iterator[None]:
    garbage.collect_if_owed()
    with garbage.paused():
        yield


def _for_solves(period: Period) -> pyo.ConcreteModel:
    """A plan says whether a device stays, so the rows for that would only blur the multipliers."""
    model = period.model()
    goal = active_objective(model)
    if goal is None or not goal.is_minimizing() or grid_blocks(model)[0] is not model.grid:
        raise ModelError("extend must leave each period its grid, and one objective to minimise")
    for control in model.grid.controls.values():
        for row in control.constraints():
            row.deactivate()
    return model


def _securer(period: Period, model: pyo.Block, lessons: Lessons, deadline: Deadline) -> Securer:
    assert period.losses is not None
    check_equations(model.grid)
    screen = Screener(model.grid.case, period.losses, this_process(), deadline)
    return Securer(model, model.grid, list(period.losses.whole), screen, lessons, deadline)


def _rechecked(model: pyo.Block, found: Screened) -> PeriodDispatch | None:
    program = found.dispatcher.program
    program.load(found.point.x)
    if (violation := worst_violation(model, program.all_variables)) > TOLERANCE:
        return None
    solution = _with_own_positions(
        model.grid.solution(program.duals(found.point.on_g)), model.grid.case
    )
    value = float(pyo.value(active_objective(model)))
    return PeriodDispatch(solution, value, violation, found.outcomes, found.prices)


def _with_own_positions(solution: Solution, case: Case) -> Solution:
    """Give a device that stays out of step with its leader the position nearest to its setting."""

    def own(states: Mapping[str, State], devices: Mapping[str, Device]) -> dict[str, State]:
        return {
            name: state
            if state.moved
            else state._replace(position=round(devices[name].position(state.setting)))
            for name, state in states.items()
        }

    taps, shunts = own(solution.taps, case.tap_changers), own(solution.shunts, case.banks)
    return replace(solution, taps=taps, shunts=shunts)


def _run(period: Period, relaxation: str | None, solver: str, deadline: Deadline) -> Run:
    run = Run(relaxation, solver, None, drop_nonconvex=False, progress=None)
    run.deadline = deadline
    run.begin(_PeriodJob(period))
    return run


class _PeriodJob(Job):
    def __init__(self, period: Period) -> None:
        super().__init__(period.case, period.weights, None, fixed_power=False)
        self._period = period

    @property
    def is_loss(self) -> bool:
        return self.weights == {"loss": 1}

    @property
    def is_users_model(self) -> bool:
        return self._period.extend is not None

    def model(self) -> pyo.Block:
        return self._period.model()
