"""What a worker does for one period. No answer depends on what that worker did before."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pyomo_orpd.deadline import Deadline, OutOfTime
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import all_variables
from pyomo_orpd.network.controls import Device
from pyomo_orpd.network.outages.screening import ContingencyResult, Depth
from pyomo_orpd.network.solution import State
from pyomo_orpd.problems.answer import Answer, Dispatch
from pyomo_orpd.problems.options import Options
from pyomo_orpd.problems.scheduling.period import Period
from pyomo_orpd.problems.security.contingencies import check_grids, securer_for
from pyomo_orpd.problems.security.proving import proven_hopeless
from pyomo_orpd.problems.solving import explained
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.results.grid_result import GridResult, as_it_stands
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.scheduling.sampling import Sampler
from pyomo_orpd.search.scheduling.searching import Setting
from pyomo_orpd.search.scheduling.surrogate import QuadraticModel, Sample
from pyomo_orpd.search.security.cut_pool import CutPool
from pyomo_orpd.search.security.cuts import Key
from pyomo_orpd.search.security.securing import Candidate
from pyomo_orpd.search.softening import least_violation
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.workers.pools import this_process


class Survey(NamedTuple):
    """A period's optimum with its devices free between their positions. Later solves start here."""

    model: QuadraticModel
    values: list[float | None]  # of the variables of the period's model
    cuts: CutPool | None  # if the period is to be secure


class PeriodDispatch(NamedTuple):
    dispatch: Dispatch
    results: dict[str, ContingencyResult]
    prices: dict[Key, float]


def survey(period: Period, options: Options, is_secure: bool, deadline: Deadline) -> Survey | None:
    """Solve a period with its devices free between their positions, or return None if that fails.

    With `is_secure`, the solution is found under contingency cuts, which the survey keeps.
    """
    subproblem, cuts = _for_solves(period, options), None
    dispatcher = Dispatcher(subproblem.model, deadline, settings=options.settings.dispatch)
    if not (point := dispatcher.solve_continuous()).solved:
        return None
    dispatcher.program.load(point.x)
    if is_secure:
        check_grids(subproblem)
        settings, buses = options.settings.security, period.problem.buses
        cuts = CutPool.empty(settings, dispatcher.program, point, buses)
        securer = securer_for(subproblem, cuts, this_process(), deadline)
        securer.start(Depth.ROUGH if cuts.is_large else Depth.EXACT)
        if (found := securer.learn(deadline)) is not None:
            dispatcher, point = found.dispatcher, found.point._replace(value=found.value)
        dispatcher.program.load(point.x)
    model = Sampler(subproblem.model.grid, period.controls, dispatcher).survey(point)
    return Survey(model, [var.value for var in all_variables(subproblem.model)], cuts)


def solve(
    period: Period,
    options: Options,
    start: Survey,
    setting: Setting,
    may_give_up: bool,
    deadline: Deadline,
) -> tuple[Sample, PeriodDispatch | None]:
    """Solve a period at a plan's setting. Return a sample and a dispatch, or a cut and None.

    Unless it `may_give_up` contingencies, a setting fails if it secures less than the survey did.
    """
    subproblem = _for_solves(period, options)
    sampler: Sampler  # of the last solve, as each round of securing has a new dispatcher
    for var, value in zip(all_variables(subproblem.model), start.values, strict=True):
        var.set_value(value, skip_validation=True)

    def at_setting(dispatcher: Dispatcher) -> Point | None:
        nonlocal sampler
        sampler = Sampler(subproblem.model.grid, period.controls, dispatcher)
        return sampler.solve(setting)

    if start.cuts is None:
        dispatcher = Dispatcher(subproblem.model, deadline, settings=options.settings.dispatch)
        point = at_setting(dispatcher)
        found = point and Candidate(dispatcher, point, point.value, {}, {}, {})
    else:
        securer = securer_for(subproblem, deepcopy(start.cuts), this_process(), deadline)
        if found := securer.settle(at_setting, deadline, may_give_up):
            securer.complete(found)
    if deadline.passed:
        raise OutOfTime

    if found and found.giving_way and not may_give_up:
        return sampler.cut_from_penalty(setting, found.point, found.point.value - found.value), None
    if not found or not (dispatch := subproblem.recheck(found.dispatcher, found.point)):
        return sampler.feasibility_cut(setting), None
    solved = PeriodDispatch(_to_send(dispatch, period), found.results, found.prices)
    return sampler.sample(setting, found.point, dispatch.value), solved


def soften(period: Period, options: Options, at: Setting | None, deadline: Deadline) -> Period:
    """Allow a period its least violation: at a setting, or at any that can be reached by then."""
    build = period.problem.build if at is None else partial(period.model_at, at)
    if (least := least_violation(build, deadline)) is None:
        return period
    return period._replace(problem=replace(period.problem, allowances=least.allowances))


def present_state(period: Period, options: Options, deadline: Deadline) -> GridResult:
    return replace(as_it_stands(period.problem.cases[0], period.problem.weights), _case=None)


def bound(period: Period, options: Options, aim: float, deadline: Deadline) -> Answer:
    """Raise a period's bound towards an aim. With +∞ it has no dispatch, so find the cause too."""
    subproblem = Subproblem(period.problem, options)
    answer = subproblem.bound(deadline)._replace(grids={})
    if aim == math.inf:
        before = answer._replace(grids=subproblem.present_states())
        return explained(subproblem, before, deadline)._replace(grids={})
    if options.relaxation is None:
        subproblem.bounder.refine(aim, deadline)
    return answer._replace(bound=subproblem.bounder.best)


def close_gap(period: Period, options: Options, deadline: Deadline) -> Answer:
    """Bound a period to within the options' gap of what it could reach alone, without outages."""
    intact = replace(period.problem, contingencies=None)
    answer = Subproblem(intact, options).solve(deadline, find_states=dict)
    return Answer({}, answer.valid_bound)


def prove(
    period: Period, options: Options, failed: Mapping[str, ContingencyResult], deadline: Deadline
) -> list[str]:
    """List the failed contingencies that no dispatch of this period can secure."""
    return list(proven_hopeless(period.problem, failed, options, this_process(), deadline))


def _for_solves(period: Period, options: Options) -> Subproblem:
    """Return a period's subproblem, without the rows that tie a device's position to its move.

    A plan fixes both variables, so those rows would only blur the multipliers of the positions.
    """
    variant = period.problem.variant, "without the rows of moves"
    subproblem = Subproblem(replace(period.problem, variant=variant), options)
    if subproblem.sign < 0 or subproblem.grids[0] is not subproblem.model.grid:
        raise ModelError("extend must leave each period its grid, and one objective to minimise")
    for control in subproblem.model.grid.controls.values():
        for row in control.constraints():
            row.deactivate()
    return subproblem


def _to_send(dispatch: Dispatch, period: Period) -> Dispatch:
    """Leave out the model, and give a device that is out of step its own position."""

    def own(states: Mapping[str, State], devices: Mapping[str, Device]) -> dict[str, State]:
        return {
            name: state
            if state.moved
            else state._replace(position=round(devices[name].position(state.setting)))
            for name, state in states.items()
        }

    solution, case = dispatch.solutions["grid"], period.problem.cases[0]
    taps, shunts = own(solution.taps, case.tap_changers), own(solution.shunts, case.banks)
    solutions = {"grid": replace(solution, taps=taps, shunts=shunts)}
    return dispatch._replace(solutions=solutions, model=None)
