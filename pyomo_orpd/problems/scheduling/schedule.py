"""`orpd.schedule`."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pyomo_orpd import garbage
from pyomo_orpd.blocks import objectives
from pyomo_orpd.deadline import Deadline, look_at_clock
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.controls_file import ControlsSource, read_controls
from pyomo_orpd.messages import warn
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.problems.answer import note_unmet_gap
from pyomo_orpd.problems.monitor import Monitor
from pyomo_orpd.problems.options import Options
from pyomo_orpd.problems.problem import Problem, read_problem
from pyomo_orpd.problems.scheduling.answer import schedule_result
from pyomo_orpd.problems.scheduling.day import Day, DayProgress
from pyomo_orpd.problems.scheduling.ganging import with_lasting_controls
from pyomo_orpd.problems.scheduling.period import Extension, periods_of
from pyomo_orpd.problems.scheduling.result import ScheduleResult
from pyomo_orpd.scenarios.loads import LoadsSource
from pyomo_orpd.scenarios.outages import OutagesSource
from pyomo_orpd.scenarios.periods import Periods
from pyomo_orpd.workers.isolation import undisturbed
from pyomo_orpd.workers.pools import ExecutorSource, Workers

SHORTFALL = "the bound is that of each period alone, without the cost of moves and of outages"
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
    soft_limits: bool = False,
    gap: float | None = None,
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
    soft_limits
        A period that cannot keep its limits breaks them least, as in `solve`. The others keep them.
    gap
        In percent. Each period's bound is raised until the schedule has this gap, or `message` says
        why it has not.

    Returns
    -------
    ScheduleResult
        Its `status` is `"feasible"`, `"least_violation"`, `"infeasible"` or `"unsolved"`.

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
    options = Options(relaxation, solver, time_limit, gap=gap, soft_limits=soft_limits)
    where = _workers_for(extend, Workers(workers, executor))
    limits = {"max_moves": max_moves, "max_steps": max_steps, "price": move_price}
    limits = {key: value for key, value in limits.items() if value is not None}
    ControlTables().add({"moves": limits}, "the limits on moves")
    tables = read_controls(controls)
    tables["moves"] = tables.get("moves", {}) | limits
    deadline, monitor, report = Deadline(time_limit), Monitor(), progress or (lambda now: None)
    title, problems, day = "", dict[str, Problem](), None
    with deadline.on_interrupt(), ExitStack() as stack, deadline.enforced():
        with monitor.timed("reading"), undisturbed() as warned:
            title = (source := Periods(data, loads, periods)).title
            for name, case in source:
                look_at_clock()
                problems[name] = read_problem(
                    case, objective, tables, fixed_power, secure is not None
                )
                report(
                    DayProgress("reading", None, None, monitor.elapsed, len(problems), len(source))
                )
            cases = with_lasting_controls([each.cases[0] for each in problems.values()])
            pairs = zip(problems.items(), cases, strict=True)
            problems = {name: replace(each, cases=(case,)) for (name, each), case in pairs}
            found, scheduled = periods_of(problems, secure, extend)
            found[0].problem.model()  # for its faults and its warnings, which all would repeat
        is_small = secure is None and sum(each.problem.buses for each in found) < WORTH_WORKERS
        pool = stack.enter_context(where.open(is_small or len(found) == 1))
        day = Day(found, scheduled, options, pool, deadline, monitor, report)
        day.solve()
    stopped = deadline.reason()
    if day is None:
        message = "The run ended before the periods were read."
        result = ScheduleResult(message=message, stopped=stopped)
    else:
        with garbage.paused():
            result = schedule_result(day, problems, options, stopped)
    result.case, result.warnings = title, warned
    note_unmet_gap(result, gap, SHORTFALL)
    result.seconds = monitor.seconds | {"total": monitor.elapsed}
    more = len(warned) - MOST_WARNINGS
    for message in warned[:MOST_WARNINGS] + [f"the result lists {more} more"] * (more > 0):
        warn(message, stacklevel=2)
    return result


def _workers_for(extend: Extension | None, asked: Workers) -> Workers:
    """Keep the work in this process if local workers could not import the user's function."""
    if asked.executor is not None or asked.count == 0 or _can_be_sent(extend):
        return asked
    if asked.count is None:
        return Workers(0)
    raise ORPDError("workers cannot import extend: put it in a module, or give workers=0")


def _can_be_sent(function: Any) -> bool:
    try:
        return b"__main__" not in pickle.dumps(function)
    except Exception:  # of many kinds, as pickle looks for a function in every module
        return False
