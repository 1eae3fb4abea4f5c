"""From the work on a day to its result."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import fmean
from typing import Any

from pyomo_orpd.blocks import objectives
from pyomo_orpd.formats.egret.writer import solved_case
from pyomo_orpd.network.solution import State
from pyomo_orpd.problems.job import Job
from pyomo_orpd.problems.scheduling.day import Day, Timetable, worst_outcomes
from pyomo_orpd.problems.scheduling.period import Period
from pyomo_orpd.problems.scheduling.result import ScheduleResult
from pyomo_orpd.results.grid_result import moves_between, with_dispatch, without_power_flow
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_replay import DispatchedPeriod, faults_of_orders
from pyomo_orpd.results.security import UNSCREENED, Verdicts
from pyomo_orpd.search.gap.measure import gap_percent

# Relative. A dispatch is feasible to a tolerance, so it can be a hair below an exact relaxation.
HAIR = 1e-6
MOST_FAULTS = 3  # that a message names: one wrong order often causes several more


def fill_in(result: ScheduleResult, day: Day, jobs: Mapping[str, Job]) -> None:
    first = next(iter(jobs.values()))
    result.objective_name = objectives.label(first.weights or {})
    assumed = filter(None, (*first.defaults, first.default_ranges, *first.stated))
    result.assumptions = [assumption.statement for assumption in assumed]
    orders = [] if day.best is None else list(_orders(day.best, jobs))
    faults = [] if day.best is None else _replayed(orders, day.best, jobs)
    best = None if faults else day.best
    result.periods = {
        name: _period(day, best, number, job) for number, (name, job) in enumerate(jobs.items())
    }
    bound, bounds = day.bound, day.bounds.values()
    if best is None:
        result.status = "infeasible" if bound == math.inf else "unsolved"
        result.message = _why_withheld(faults) if faults else _why_not(result, day)
    else:
        result.status, result.orders = "feasible", orders
        _add_timetable(result, best)
        resolution = sum(each.resolution for each in bounds)
        value = best.plan.value
        if bound - value > HAIR * abs(value) + resolution:
            bound, result.message = (
                -math.inf,
                "The relaxation is above the schedule, so it gives no bound.",
            )
        result.gap_percent = gap_percent(value, bound := min(bound, value), resolution)
    if math.isfinite(bound):
        result.lower_bound, result.certified = bound, all(each.certified for each in bounds)
    if result.objective is not None and math.isfinite(bound) and first.weights == {"loss": 1}:
        losses = abs(result.mean_losses_mw or 0) * len(jobs)
        result.gap_losses_percent = 100 * (result.objective - bound) / losses if losses else None
    if day.periods[0].losses is not None:
        result.security = _security(day, best, first.cases[0].network.base_mva)


def _period(day: Day, best: Timetable | None, number: int, job: Job) -> Result:
    """Its bound is that of the period alone, with the settings that can be reached by then."""
    case = job.cases[0]
    grid = (
        replace(day.before[number], _case=case)
        if number in day.before
        else without_power_flow(case)
    )
    result = Result(
        objective_name=objectives.label(day.periods[number].weights), warnings=job.warnings
    )
    if (known := day.bounds.get(number)) is not None:
        result.relaxation, result.message, result.diagnosis = (
            known.relaxation,
            known.message,
            known.diagnosis,
        )
        result.status = "infeasible" if known.bound == math.inf else "unsolved"
        if math.isfinite(known.bound):
            result.lower_bound, result.certified = known.bound, known.certified
    if best is not None:
        solution, value, result.max_violation, *_ = best.dispatches[number]
        result.status, result.objective, result.upper_bound = "feasible", value, value
        grid = with_dispatch(grid, solution, solved_case(case, solution, value))
        if known is not None and result.lower_bound is not None:
            result.lower_bound = min(result.lower_bound, value)
            result.gap_percent = gap_percent(value, result.lower_bound, known.resolution)
            result.gap_mw = value - result.lower_bound if result.objective_name == "loss" else None
    result._set_grids({"grid": grid})
    return result


def _add_timetable(result: ScheduleResult, best: Timetable) -> None:
    result.objective = best.plan.value
    result.price_of_moves = max(0.0, best.plan.value - sum(each.value for each in best.dispatches))
    periods = result.periods.values()
    result.mean_losses_mw = fmean(each.losses_mw or 0.0 for each in periods)
    result.max_violation = max(each.violation for each in best.dispatches)


def _orders(best: Timetable, jobs: Mapping[str, Job]) -> Iterator[dict[str, Any]]:
    """A device that is out of service for some periods comes back as it was last set."""
    taps: dict[str, State] = {}
    shunts: dict[str, State] = {}
    for (name, job), (solution, *_) in zip(jobs.items(), best.dispatches, strict=True):
        yield from (
            {"period": name} | move for move in moves_between(job.cases[0], taps, shunts, solution)
        )
        taps, shunts = {**taps, **solution.taps}, {**shunts, **solution.shunts}


def _replayed(orders: list[dict[str, Any]], best: Timetable, jobs: Mapping[str, Job]) -> list[str]:
    """Return the faults that a replay finds in the orders."""
    pairs = zip(jobs.items(), best.dispatches, strict=True)
    periods = (DispatchedPeriod(name, job.cases[0], each.solution) for (name, job), each in pairs)
    return faults_of_orders(orders, periods)


def _why_withheld(faults: list[str]) -> str:
    more = len(faults) - MOST_FAULTS
    named = "; ".join(faults[:MOST_FAULTS] + [f"and {more} more"] * (more > 0))
    return (
        f"A schedule was planned, but it is withheld because its orders failed their replay: "
        f"{named}. This is a fault of the planner, and does not prove that there is no schedule."
    )


def _why_not(result: ScheduleResult, day: Day) -> str:
    names = list(result.periods)
    proven = [name for name, each in result.periods.items() if each.status == "infeasible"]
    if proven:
        sentence = f"A checked certificate shows that period {proven[0]!r} has no dispatch"
        is_reach = _is_held_back(day.periods[names.index(proven[0])])
        sentence += " with the settings that can be reached by then." if is_reach else "."
        return f"{sentence} {result.periods[proven[0]].message}".strip()
    if day.failed:
        name, more = (
            names[day.failed[0]],
            f" and {len(day.failed) - 1} more" * (len(day.failed) > 1),
        )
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
    last = {device.control.name: device.control.last for device in period.case.devices}
    return any(
        dial.reach < max(dial.home, last[dial.name] - dial.home)
        for dial in period.dials
        if dial.name in last
    )


def _security(day: Day, best: Timetable | None, base_mva: float) -> dict[str, Any]:
    """An outage is secured if it is so in every period. A limit's price is the sum of theirs."""
    lists = [each.losses for each in day.periods if each.losses is not None]
    hopeless = {name: reason for each in reversed(lists) for name, reason in each.hopeless.items()}
    verdicts = Verdicts(lists[0].names, hopeless, {}, day.proven, {}, base_mva)
    if best is None or day.plain is None:
        return verdicts.as_dict("there is no schedule", None, None)
    worst = worst_outcomes(best.dispatches)
    prices: Counter[Any] = Counter()
    for dispatch in best.dispatches:
        prices.update(dispatch.prices)
    verdicts = verdicts._replace(
        outcomes={name: each for name, (_, each) in worst.items()}, prices=prices
    )
    price = max(0.0, best.plan.value - day.plain.plan.value)
    security = verdicts.as_dict(UNSCREENED, day.plain.plan.value, price)
    to_blame = {name: number for name, (number, _) in worst.items()}
    for name in hopeless:
        to_blame[name] = next(k for k, each in enumerate(lists) if name in each.hopeless)
    for name in security["unsecured"].keys() & to_blame.keys():
        period = day.periods[to_blame[name]].name
        security["unsecured"][name] = f"in period {period!r}, {security['unsecured'][name]}"
    return security
