"""`orpd.schedule`."""

import pickle
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from pyomo_orpd.blocks import objectives
from pyomo_orpd.deadline import Deadline, look_at_clock
from pyomo_orpd.errors import ModelError, ORPDError, ORPDWarning
from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.controls_file import ControlsSource, read_controls
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.problems.job import Job
from pyomo_orpd.problems.operating_point import check_options
from pyomo_orpd.problems.scheduling.answer import fill_in
from pyomo_orpd.problems.scheduling.day import Day, DayProgress
from pyomo_orpd.problems.scheduling.ganging import with_lasting_controls
from pyomo_orpd.problems.scheduling.period import Extension, Period, dials_of
from pyomo_orpd.problems.scheduling.result import ScheduleResult
from pyomo_orpd.problems.security.screener import Losses
from pyomo_orpd.problems.stages import Stages
from pyomo_orpd.scenarios.loads import LoadsSource
from pyomo_orpd.scenarios.outages import EACH, Outage, OutagesSource, outage_list
from pyomo_orpd.scenarios.periods import Periods
from pyomo_orpd.search.scheduling.dials import Dial
from pyomo_orpd.solvers.conic import mosek_licence
from pyomo_orpd.workers.isolation import undisturbed
from pyomo_orpd.workers.pools import ExecutorSource, check_workers, open_pool

MOST_WARNINGS = 3  # that are repeated: each period may have its own
WORTH_WORKERS = 300  # periods times buses: less is solved before a process has started


def schedule(
    data: CaseSource,
    objective: objectives.Objective | None = None,
    relaxation: str | None = None,
    *,
    loads: LoadsSource | Mapping[tuple[str, str], object] | None = None,
    periods: slice | str | None = None,
    max_moves: int | None = None,
    max_steps: int | None = None,
    move_price: float | None = None,
    controls: ControlsSource = None,
    fixed_power: bool = False,
    secure: OutagesSource | None = None,
    extend: Extension | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
    workers: int | None = None,
    executor: ExecutorSource = None,
    progress: Callable[[DayProgress], None] | None = None,
) -> ScheduleResult:
    """Choose taps, shunts and set-points for a row of periods, with limits on the moves between.

    The first period starts from the present settings. Every period is rechecked, the orders are
    replayed against the limits, and the bound is certified for all periods together. A device that
    is out of service gets no orders, and returns at the position that it had.

    Parameters
    ----------
    data
        Anything that `read_case` takes. It is not changed.
    objective
        Of each period, as for `solve`. The schedule's is their sum, plus the price of the moves.
    relaxation
        What gives the bound, as for `solve`.
    loads
        The periods, as for `study`: factors on every load, or a CSV or `.xlsx` file. For a
        pandapower network also a DataFrame for each table and column, such as `("load", "p_mw")`,
        with a row for each period and a column for each element. By default, the case's own time
        series, `ConstControl`s or SimBench profiles.
    periods
        Only some of those: a slice; their numbers from 1, such as `"97-192"`; or how their names
        begin, such as `"02.01.2016"`.
    max_moves
        The most times that each device may move.
    max_steps
        The most positions that a device may move from one period to the next.
    move_price
        Of each move, in the objective's unit.
    controls
        As for `create_model`. They may give these three limits to single devices. Their `budget`
        is the most devices that may move in one period.
    fixed_power
        Volt/VAR control: generators keep their active power, but for the slack.
    secure
        Outages that every period must also survive, as for `solve`.
    extend
        Called with the model of a period, as from `create_model`, and the period's name: to add
        variables and constraints of your own. Workers must be able to import it; by default, one
        that they cannot keeps the work in this process.
    solver
        The conic solver, as for `solve`.
    time_limit
        In seconds, for it all. Then, as on a first Ctrl-C, the best so far is returned.
    workers, executor
        Where the periods are solved, as for `study`. By default, a small job stays in this process.
    progress
        As for `solve`. Its object also says how many are `done` of the `periods` of each step.

    Returns
    -------
    ScheduleResult
        Its `status` is `"feasible"`, `"infeasible"` or `"unsolved"`.

    Raises
    ------
    ORPDError
        If the case, the loads, the controls or an option is at fault, or the executor breaks.

    Examples
    --------
    >>> loads = {"night": 0.7, "noon": 1.0, "evening": 1.1}
    >>> day = orpd.schedule("case14", "loss", loads=loads, max_moves=1, fixed_power=True)
    >>> day.status, len({order["name"] for order in day.orders}) == len(day.orders)
    ('feasible', True)
    """
    check_options(relaxation, solver, time_limit=time_limit)
    check_workers(workers, executor)
    limits = {"max_moves": max_moves, "max_steps": max_steps, "price": move_price}
    limits = {key: value for key, value in limits.items() if value is not None}
    ControlTables().add({"moves": limits}, "the limits on moves")
    tables = read_controls(controls)
    tables["moves"] = tables.get("moves", {}) | limits
    deadline, result = Deadline(time_limit), ScheduleResult()
    stages, report, day = Stages(result.seconds), progress or (lambda progress: None), None
    with deadline.on_interrupt(), ExitStack() as stack, deadline.enforced():
        with stages.timed("reading"), undisturbed() as result.warnings:
            source = Periods(data, loads, periods)
            result.case, jobs = source.title, {}
            for name, case in source:
                look_at_clock()
                jobs[name] = Job(case, objective, tables, fixed_power, secure is not None)
                report(DayProgress(stages.name, None, None, stages.elapsed, len(jobs), len(source)))
            cases = with_lasting_controls([job.cases[0] for job in jobs.values()])
            for job, lasting in zip(jobs.values(), cases, strict=True):
                job.cases = [lasting]
            found, dials = _periods(jobs, secure, extend)
            found[0].model()  # for its faults and its warnings, which all would repeat
        pool = stack.enter_context(open_pool(_workers(found, workers, executor), executor))
        if not pool.is_this_process:
            mosek_licence.give_back()  # the workers need the tokens, and this process does not
        day = Day(found, dials, pool, deadline, stages, report)
        day.solve(relaxation, solver)
    if deadline.passed:
        result.stopped = "interrupt" if deadline.interrupted else "time limit"
    if day is None:
        result.message = "The run ended before the periods were read."
    else:
        fill_in(result, day, jobs)
    more = len(result.warnings) - MOST_WARNINGS
    for message in result.warnings[:MOST_WARNINGS] + [f"the result lists {more} more"] * (more > 0):
        warnings.warn(message, ORPDWarning, stacklevel=2)
    result.seconds["total"] = stages.elapsed
    return result


def _periods(
    jobs: Mapping[str, Job], secure: OutagesSource | None, extend: Extension | None
) -> tuple[list[Period], tuple[Dial, ...]]:
    """Return the periods and the discrete controls.

    Moves that the objective counts are those of the schedule, and get a price.
    """
    cases = [job.cases[0] for job in jobs.values()]
    weights = dict(next(iter(jobs.values())).weights or {})
    dials = dials_of(cases, weights.pop("moves", 0.0))
    if not weights:
        raise ModelError("a schedule needs more than the objective 'moves', such as 'loss + moves'")
    outages = None if secure is None else _outages(secure, cases)
    periods = []
    for number, (name, case) in enumerate(zip(jobs, cases, strict=True)):
        losses = None if outages is None else Losses.of(outages, case)
        own = tuple(dial.by_period[number] for dial in dials)
        periods.append(Period(number, name, case.without_source(), weights, own, extend, losses))
    return periods, dials


def _outages(secure: OutagesSource, cases: list[Case]) -> list[Outage]:
    """Return the outages. "branches" and "generators" mean all that are ever in service."""
    is_whole_kind = isinstance(secure, str) and secure in EACH
    lists = (
        outage_list(secure, Elements(c.source)) for c in (cases if is_whole_kind else cases[:1])
    )
    return list({outage.name: outage for outages in lists for outage in outages}.values())


def _workers(periods: list[Period], workers: int | None, executor: ExecutorSource) -> int | None:
    if executor is not None or workers == 0:
        return workers
    if not _can_be_sent(periods[0].extend):
        if workers is None:
            return 0
        raise ORPDError("workers cannot import extend: put it in a module, or give workers=0")
    work = sum(len(each.case.network.buses) for each in periods)
    is_small = work < WORTH_WORKERS and periods[0].losses is None
    return 0 if workers is None and (is_small or len(periods) == 1) else workers


def _can_be_sent(function: Any) -> bool:
    try:
        return b"__main__" not in pickle.dumps(function)
    except Exception:  # of many kinds, as pickle looks for a function in every module
        return False
