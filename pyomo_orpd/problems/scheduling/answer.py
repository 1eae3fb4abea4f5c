"""Make a schedule's result from what is known of its periods."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import fmean
from typing import Any

from pyomo_orpd.network.solution import State
from pyomo_orpd.problems.answer import CONTRADICTED, Answer, result_of
from pyomo_orpd.problems.operable import COLLAPSED, WOUND
from pyomo_orpd.problems.options import FIRST, Options
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.problems.scheduling.day import Day, Timetable, worst_results
from pyomo_orpd.problems.scheduling.period import Period
from pyomo_orpd.problems.scheduling.result import ScheduleResult
from pyomo_orpd.problems.solving import IN_ORDER
from pyomo_orpd.results.grid_result import moves_between, without_power_flow
from pyomo_orpd.results.schedule_replay import DispatchedPeriod, faults_of_orders
from pyomo_orpd.results.security import UNSCREENED, Verdicts
from pyomo_orpd.search.bounding import Bound
from pyomo_orpd.search.gap.measure import gap_percent

MOST_NAMED = 3  # faults or periods in a message: one wrong order often causes several more


def schedule_result(
    day: Day, problems: Mapping[str, Problem], options: Options, stopped: str | None
) -> ScheduleResult:
    """Make the result. `problems` are the periods as they were read, by name."""
    dispatched = list(_dispatched(day.best, problems)) if day.best else []
    orders = list(_orders(dispatched))
    faults = faults_of_orders(orders, dispatched)
    best, unbounded = None if faults else day.best, Answer({}, Bound(options.relaxation or FIRST))

    result, answers = ScheduleResult(stopped=stopped), []
    for number, (name, problem) in enumerate(problems.items()):
        before = day.before.get(number) or without_power_flow(problem.cases[0])
        answer = day.bounds.get(number, unbounded)._replace(
            grids={"grid": replace(before, _case=problem.cases[0])},
            dispatch=best.periods[number].dispatch if best else None,
        )
        result.periods[name] = result_of(problem, answer, has_searched=False)
        answers.append(answer)
    first = next(iter(result.periods.values()))
    result.objective_name, result.assumptions = first.objective_name, first.assumptions

    if best is None:
        result.status = "infeasible" if day.bound == math.inf else "unsolved"
        result.message = _why_withheld(faults) if faults else _why_not(result, day)
    else:
        _add_timetable(result, best, orders)
    _add_bound(result, [answer.valid_bound for answer in answers])
    if result.gap_percent is not None and day.periods[0].problem.weights == {"loss": 1}:
        losses = abs(result.mean_losses_mw or 0) * len(problems)
        gap = (result.objective or 0) - (result.lower_bound or 0)
        result.gap_losses_percent = 100 * gap / losses if losses else None
    if day.periods[0].problem.contingencies is not None:
        result.security = _security(day, best, list(problems))
    return result


def _add_timetable(result: ScheduleResult, best: Timetable, orders: list[dict[str, Any]]) -> None:
    dispatches = [each.dispatch for each in best.periods]
    result.objective, result.orders = best.plan.value, orders
    result.price_of_moves = max(0.0, best.plan.value - sum(each.value for each in dispatches))
    result.mean_losses_mw = fmean(each.losses_mw or 0.0 for each in result.periods.values())
    result.max_violation = max(each.violation for each in dispatches)
    broken = [repr(name) for name, each in result.periods.items() if each.violations]
    result.status = "least_violation" if broken else "feasible"
    if broken:
        where = f"period{'s' * (len(broken) > 1)} {_first_few(broken, ', ')}"
        result.message = f"No schedule was found that keeps all limits in {where}. {IN_ORDER}"
    for warning in COLLAPSED, WOUND:
        if names := [repr(k) for k, each in result.periods.items() if warning in each.message]:
            where = f"period{'s' * (len(names) > 1)} {_first_few(names, ', ')}"
            result.message = f"{result.message} Beware of {where}. {warning}".strip()


def _add_bound(result: ScheduleResult, bounds: list[Bound]) -> None:
    """The schedule's bound is the sum of the periods' bounds, if each has one."""
    if any(bound.remark == CONTRADICTED for bound in bounds):
        result.message = f"{result.message} {CONTRADICTED}".strip()
    if all(math.isfinite(bound.value) for bound in bounds):
        value = math.inf if result.objective is None else result.objective
        result.lower_bound = min(math.fsum(bound.value for bound in bounds), value)
        result.certified = all(bound.certified for bound in bounds)
        if result.objective is not None:
            resolution = sum(bound.resolution for bound in bounds)
            result.gap_percent = gap_percent(value, result.lower_bound, resolution)


def _dispatched(best: Timetable, problems: Mapping[str, Problem]) -> Iterator[DispatchedPeriod]:
    for (name, problem), each in zip(problems.items(), best.periods, strict=True):
        yield DispatchedPeriod(name, problem.cases[0], each.dispatch.solutions["grid"])


def _orders(periods: list[DispatchedPeriod]) -> Iterator[dict[str, Any]]:
    """Yield the switching orders. A device that is out of service keeps its last state."""
    taps: Mapping[str, State] = {}
    shunts: Mapping[str, State] = {}
    for name, case, solution in periods:
        yield from ({"period": name} | move for move in moves_between(case, taps, shunts, solution))
        taps, shunts = {**taps, **solution.taps}, {**shunts, **solution.shunts}


def _first_few(items: list[str], separator: str) -> str:
    more = len(items) - MOST_NAMED
    return separator.join(items[:MOST_NAMED] + [f"and {more} more"] * (more > 0))


def _why_withheld(faults: list[str]) -> str:
    return (
        "A schedule was planned, but it is withheld because its orders failed their replay: "
        f"{_first_few(faults, '; ')}. This is a fault of the planner, and does not prove that "
        "there is no schedule."
    )


def _why_not(result: ScheduleResult, day: Day) -> str:
    names = list(result.periods)
    proven = [name for name, each in result.periods.items() if each.status == "infeasible"]
    if proven:
        sentence = f"A checked certificate shows that period {proven[0]!r} has no dispatch"
        is_reach = _is_held_back(day.periods[names.index(proven[0])])
        sentence += " with the settings that can be reached by then." if is_reach else "."
        return " ".join([sentence, *day.bounds[names.index(proven[0])].remarks])
    if day.failed:
        name, others = names[day.failed[0]], len(day.failed) - 1
        more = f" and {others} more" * bool(others)
        sentence = f"No dispatch was found for period {name!r}{more}, though none is ruled out."
        return f"{sentence} {result.periods[name].message}".strip()
    if result.stopped:
        return f"No schedule was found before the {result.stopped}."
    return (
        "Each period has a dispatch if devices may be between their positions, but no schedule was "
        "found, which does not prove that there is none. Allow more moves or steps."
    )


def _is_held_back(period: Period) -> bool:
    """Return whether the limits on moves keep a device from any position in a period."""
    last = {device.control.name: device.control.last for device in period.problem.cases[0].devices}
    return any(
        control.reach < max(control.home, last[control.name] - control.home)
        for control in period.controls
        if control.name in last
    )


def _security(day: Day, best: Timetable | None, names: list[str]) -> dict[str, Any]:
    """A contingency is secured if it is so in every period. A limit's price is the periods' sum."""
    lists = [each for period in day.periods.values() if (each := period.problem.contingencies)]
    hopeless = {name: reason for each in reversed(lists) for name, reason in each.hopeless.items()}
    contingencies = lists[0]._replace(hopeless=hopeless)
    verdicts = Verdicts(day.periods[0].problem.cases, contingencies, {}, day.proven, {})
    if best is None or day.plain is None:
        return verdicts.as_dict("there is no schedule", None, None)
    worst, prices = worst_results(best.periods), Counter[Any]()
    for period in best.periods:
        prices.update(period.prices)
    verdicts = verdicts._replace(results={k: each for k, (_, each) in worst.items()}, prices=prices)
    price = max(0.0, best.plan.value - day.plain.plan.value)
    security = verdicts.as_dict(UNSCREENED, day.plain.plan.value, price)
    to_blame = {name: number for name, (number, _) in worst.items()}
    for name in hopeless:
        to_blame[name] = next(k for k, each in enumerate(lists) if name in each.hopeless)
    for name in security["unsecured"].keys() & to_blame.keys():
        when = names[to_blame[name]]
        security["unsecured"][name] = f"in period {when!r}, {security['unsecured'][name]}"
    return security
