"""`orpd.advise`."""

import math
import numbers
import os
from collections.abc import Callable

from pyomo.core.base.block import BlockData

from pyomo_orpd import garbage
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ModelError, ORPDError
from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.problems.advice.adviser import Adviser
from pyomo_orpd.problems.monitor import Monitor, Progress
from pyomo_orpd.problems.options import FIRST, Options
from pyomo_orpd.problems.problem import read_problem
from pyomo_orpd.problems.security.contingencies import with_contingencies
from pyomo_orpd.results.result import Result
from pyomo_orpd.scenarios.outages import OutagesSource
from pyomo_orpd.workers.pools import ExecutorSource, Workers

MARGIN = 0.01  # per unit: about the error of a measured voltage, with an hour's drift of the load


def advise(
    data: CaseSource,
    *,
    controls: ControlsSource = None,
    max_actions: int | None = None,
    worth: float | None = None,
    margin: float = MARGIN,
    secure: OutagesSource | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    workers: int | None = None,
    executor: ExecutorSource = None,
) -> Result:
    """Find a short list of safe actions for a snapshot, with its active power as it is.

    The list first mends the limits of voltage and of reactive power, with as few actions as can be
    found, and then saves losses. It does no harm: after each action, a limit that holds now still
    holds, and a limit that is broken is no worse. A full power flow confirms each of those states.

    Parameters
    ----------
    data
        Anything that `read_case` takes. It is not changed.
    controls
        As for `solve`: the limits, what may change, and how far.
    max_actions
        The most taps, banks and set-points that may change. The stages of a change count once.
    worth
        In MW, the least that an action must save if it mends nothing. By default 0.2 % of the
        losses, and 0.01 MW at least; unless `max_actions` is given, the list then has at most ten
        such actions. With `math.inf`, the list only mends.
    margin
        Per unit. An action that saves losses brings no voltage nearer than this to a limit.
    secure
        Outages, as for `solve`. The list then also does no harm after any of them, and mends the
        limits of voltage and of reactive power that they break.
    time_limit
        In seconds. Then, as on a first Ctrl-C, the actions that are confirmed are returned.
    progress
        As for `solve`.
    workers, executor
        Where outages are screened, as for `solve`.

    Returns
    -------
    Result
        With `actions` and `advice`. Its `status` is `"feasible"` if no limit stays broken,
        and otherwise `"least_violation"`. If the snapshot has no power flow and no settings are
        found that restore one, it is `"unsolved"`.

    Raises
    ------
    ORPDError
        If the case, the controls or an option is at fault.

    Examples
    --------
    >>> band = {"buses": {"v_min": 0.95, "v_max": 1.05}}
    >>> result = orpd.advise("case118", controls=band, worth=float("inf"))
    >>> result.status, [action["kind"] for action in result.actions]
    ('feasible', ['voltage', 'voltage'])
    """
    _check(data, max_actions, worth, margin)
    options, where = Options(FIRST, time_limit=time_limit), Workers(workers, executor)
    garbage.collect_if_owed()
    deadline, monitor, problem = Deadline(time_limit), Monitor(progress), None
    with deadline.on_interrupt():
        with deadline.enforced(), monitor.timed("reading the case"):
            read = read_problem(data, "loss", controls, True, secure is not None)
            problem = read if secure is None else with_contingencies(read, data, secure)
        if problem is None:
            result = Result(relaxation=FIRST, stopped=deadline.reason())
            result.message = "The run ended before the case was read."
        else:
            adviser = Adviser(problem, options, monitor, deadline)
            result = adviser.advise(max_actions, worth, margin, where)
    is_named = isinstance(secure, str | os.PathLike)
    result.options = {"time_limit": time_limit, "max_actions": max_actions, "fixed_power": True}
    if secure is not None:
        result.options["secure"] = os.path.basename(str(secure)) if is_named else "a list"
    result.seconds = {"conic": 0.0} | monitor.seconds | {"total": monitor.elapsed}
    return result


def _check(data: object, max_actions: object, worth: object, margin: object) -> None:
    if isinstance(data, BlockData):
        raise ModelError(
            "advise works on the power flow of a case, which knows nothing of a model's edits: "
            "give it the case and its controls, or give the model to solve"
        )
    if not (max_actions is None or (_is_amount(max_actions) and max_actions % 1 == 0)):  # type: ignore[operator]
        raise ORPDError(f"the most actions must be a whole number, 0 or more, not {max_actions!r}")
    if not (worth is None or _is_amount(worth)):
        raise ORPDError(f"the worth of an action must be 0 MW or more, or inf, not {worth!r}")
    if not _is_amount(margin) or margin == math.inf:
        raise ORPDError(f"the margin must be a number of per unit, 0 or more, not {margin!r}")


def _is_amount(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value) >= 0
