"""Change several controls together, by a mixed-integer linear program on the linear model.

    minimise    the number of controls that leave their present values
                + the burden of the limits that stay broken, made linear
                + a little for the size of each change, and for coming near a limit
    subject to  no limit is above its ceiling, or else at a price that outweighs all others

A control's levels are split into *runs* of equal steps. Each run has a binary variable that says
whether the control is in it, and an integer that counts the steps along it.
"""

import enum
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.network.controls import SAME
from pyomo_orpd.network.voltage_control import Reals
from pyomo_orpd.search.advice.controls import Control, Settings
from pyomo_orpd.search.advice.linear import LinearModel
from pyomo_orpd.search.advice.single import Rows
from pyomo_orpd.search.advice.states import Budget
from pyomo_orpd.solvers.milp import minimise

SIZE_PRICE = 0.02  # in actions, of a change over a control's whole range: it only breaks ties
CUSHION_PRICE = 0.3  # in actions, of giving up every limit's cushion: so no action is spent on it
HARM_PRICE = 1e5  # in actions, for the least easing: far above that of any limit to mend
UNEVEN = 1e-6  # relative: steps that differ by less are equal
GAP = 0.01  # relative: below this, the linear model's own error decides which answer is better


class Question(NamedTuple):
    """Which controls may change, and how far from the state of the linear model."""

    controls: Sequence[Control]  # they include all that are changed in that state
    ceilings: Reals
    budget: Budget
    radius: float  # a part of each control's range
    tried: Collection[frozenset[Control]] = ()  # no answer may be within one of these sets


class Integers(enum.Enum):
    """Which variables of the program must be whole numbers. The others are rounded afterwards."""

    NONE = "the linear relaxation, which only shows what controls are of use"
    CHOICES = "the choice of controls, and the positions of stepped devices"
    ALL = "also the last digit of each set-point"


class _Run(NamedTuple):
    place: int  # of its control in the question
    values: Reals
    first: float  # the effective change at its first value, counted from the present value
    step: float


class _Limits(NamedTuple):
    """The limits that are in the program, each with an entry or a row."""

    rows: Rows  # their places among all limits
    slopes: Reals  # by the controls of the question
    room: Reals  # up to its aim, with every control at its present value
    allowance: Reals  # from its aim up to its ceiling


def propose(model: LinearModel, question: Question, whole: Integers) -> Settings | None:
    """Solve the program, or return None if no solution is found.

    Limits join the program as they are found to matter.
    """
    grid, controls = model.grid, question.controls
    runs = [
        run for k, each in enumerate(controls) for run in _runs(model, k, each, question.radius)
    ]
    if not runs:
        return None
    slopes = model.slopes(controls)
    undone = np.array([model.changes(each, np.array([each.present]))[0] for each in controls])
    at_present = model.state.excess + slopes @ undone
    # A limit that is to be mended should hold. Any other may stay at its ceiling.
    aims = np.where(grid.is_mendable, np.minimum(question.ceilings, 0), question.ceilings)
    rows = _worst(np.maximum(at_present, model.state.excess) - aims, model, np.zeros(0, int))
    for _ in range(grid.tuning.most_row_rounds):
        limits = _Limits(
            rows, slopes[rows], aims[rows] - at_present[rows], question.ceilings[rows] - aims[rows]
        )
        solved = _solve(model, question, runs, limits, whole)
        if solved is None:
            return None
        changes, settings = np.zeros(len(controls)), {}
        for run, is_in, steps in zip(runs, *np.split(solved, 2), strict=True):
            changes[run.place] += run.first * is_in + run.step * steps
            if is_in > (SAME if whole is Integers.NONE else 0.5):
                settings[controls[run.place]] = float(run.values[round(steps)])
        excess = at_present + slopes @ changes
        if not len(more := _worst(excess - aims, model, rows)) or grid.deadline.passed:
            break
        rows = np.concatenate([rows, more])
    return settings


def _worst(beyond: Reals, model: LinearModel, known: Rows) -> Rows:
    """Return the further limits that are passed most."""
    rows = np.setdiff1d(np.flatnonzero(beyond > SAME), known)
    return rows[np.argsort(-beyond[rows], kind="stable")[: model.grid.tuning.most_new_rows]]


def _runs(model: LinearModel, place: int, control: Control, radius: float) -> list[_Run]:
    """Split the levels within the radius into runs. Each leads away from the present value."""
    levels, value = control.levels, model.state.value(control)
    changes = model.changes(control, levels)
    [undone] = model.changes(control, np.array([control.present]))
    is_near = abs(changes) <= radius * control.span
    for side in np.flatnonzero(changes > SAME)[:1], np.flatnonzero(changes < -SAME)[-1:]:
        is_near[side] = True
    runs = []
    for sign in 1, -1:
        is_on_side = is_near & (sign * (levels - control.present) > SAME)
        values, effects = levels[is_on_side][::sign], (changes[is_on_side] - undone)[::sign]
        # Of the levels that have the same effect, only the first is needed.
        is_new = (abs(np.diff(effects, prepend=0)) > SAME) | (values == value)
        values, effects, start = values[is_new], effects[is_new], 0
        while start < len(values):
            steps = np.diff(effects[start:])
            is_equal = abs(steps - steps[:1]) <= UNEVEN * abs(steps[:1])
            count = int(np.argmin([*is_equal, False]))
            own = values[start : start + count + 1]
            runs.append(_Run(place, own, effects[start], steps[0] if count else 0.0))
            start += count + 1
    return runs


def _solve(
    model: LinearModel, question: Question, runs: list[_Run], limits: _Limits, whole: Integers
) -> Reals | None:
    """Return the binaries of the runs, and then their counts of steps.

    The further variables are the limits' slacks. They and the limits' rows are in units of the
    least easing, so that the solver's tolerances suit them.
    """
    tuning, count, unit = model.grid.tuning, len(runs), model.grid.tuning.least_easing
    controls = [question.controls[run.place] for run in runs]
    first, step = np.array([(run.first, run.step) for run in runs]).T
    lengths = np.array([len(run.values) - 1.0 for run in runs])
    size_price = SIZE_PRICE / np.array([control.span for control in controls])
    slack_costs, most_slacks = _slacks(model, limits)
    costs = np.concatenate([1 + size_price * abs(first), size_price * abs(step), slack_costs])
    most = np.concatenate([np.ones(count), lengths, most_slacks])

    slopes = sparse.csr_array(limits.slopes[:, [run.place for run in runs]] / unit)
    slacks = -sparse.hstack([sparse.eye_array(len(limits.rows))] * 3)
    counts, most_counts = _counts(question, controls)
    matrix = sparse.block_array(
        [
            [slopes @ sparse.diags_array(first), slopes @ sparse.diags_array(step), slacks],
            [-sparse.diags_array(lengths), sparse.eye_array(count), None],  # steps need their run
            [sparse.csr_array(counts), None, None],
        ]
    )
    highest = np.concatenate([(limits.room - tuning.cushion) / unit, np.zeros(count), most_counts])

    is_integer = np.zeros(len(costs), bool)
    if whole is not Integers.NONE:
        is_integer[:count] = True
        is_integer[count : 2 * count] = [k.is_stepped or whole is Integers.ALL for k in controls]
    options = {"mip_max_nodes": tuning.most_nodes, "mip_rel_gap": GAP}
    found = minimise(costs, most, is_integer, matrix, highest, model.grid.deadline, **options)
    return None if found is None else found[: 2 * count]


def _slacks(model: LinearModel, limits: _Limits) -> tuple[Reals, Reals]:
    """Return the costs and the upper bounds of three slacks for each limit.

    By the first it enters its cushion, by the second it is broken, and by the third it passes its
    ceiling. The price of a broken limit is spread over its present excess, which makes it linear.
    """
    tuning, each = model.grid.tuning, np.ones(len(limits.rows))
    cushion = tuning.cushion / tuning.least_easing
    excess = np.maximum(model.state.excess[limits.rows] / tuning.least_easing, cushion)
    of_cushion = CUSHION_PRICE / cushion / max(len(each), 1)
    costs = of_cushion * each, 1 + tuning.actions_for_a_limit / excess, HARM_PRICE * each
    most = cushion * each, limits.allowance / tuning.least_easing, np.inf * each
    return np.concatenate(costs), np.concatenate(most)


def _counts(question: Question, of_runs: list[Control]) -> tuple[Reals, Reals]:
    """Return the rows that count the runs' binaries, and the most that each count may be."""
    rows: list[tuple[Sequence[float], float]] = [
        ([1] * len(of_runs), question.budget.actions),
        ([control.is_stepped for control in of_runs], question.budget.moves),
    ]
    rows += [([each is control for each in of_runs], 1) for control in question.controls]
    # At least one control must be from outside each set that has been tried.
    rows += [([-(each not in tried) for each in of_runs], -1) for tried in question.tried]
    return np.array([row for row, _ in rows], float), np.array([most for _, most in rows], float)
