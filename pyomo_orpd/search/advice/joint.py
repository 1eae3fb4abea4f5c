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


class Whole(enum.Enum):
    """Which variables of the program must be whole numbers. The others are rounded afterwards."""

    NONE = "the linear relaxation, which only shows what controls are of use"
    CHOICES = "the choice of controls, and the positions of stepped devices"
    ALL = "also the last digit of each set-point"


class Proposal(NamedTuple):
    settings: Settings
    excess: Reals  # as predicted


class _Run(NamedTuple):
    place: int  # of its control in the question
    values: Reals
    first: float  # the effective change at its first value, counted from the present value
    step: float


def propose(model: LinearModel, question: Question, whole: Whole) -> Proposal | None:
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
    aims = np.where(grid.is_mendable, np.minimum(question.ceilings, 0), question.ceilings)
    rows = _worst(np.maximum(at_present, model.state.excess) - aims, model, np.zeros(0, int))
    for _ in range(grid.tuning.most_row_rounds):
        solved = _solve(model, question, runs, rows, slopes[rows], at_present[rows], whole)
        if solved is None:
            return None
        changes, settings = np.zeros(len(controls)), {}
        for run, is_in, steps in zip(runs, *np.split(solved, 2), strict=True):
            changes[run.place] += run.first * is_in + run.step * steps
            if is_in > (SAME if whole is Whole.NONE else 0.5):
                settings[controls[run.place]] = float(run.values[round(steps)])
        excess = at_present + slopes @ changes
        if not len(more := _worst(excess - aims, model, rows)) or grid.deadline.passed:
            break
        rows = np.concatenate([rows, more])
    return Proposal(settings, excess)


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
    model: LinearModel,
    question: Question,
    runs: list[_Run],
    rows: Rows,
    slopes: Reals,
    at_present: Reals,
    whole: Whole,
) -> Reals | None:
    """Return the binaries of the runs, and then their counts of steps."""
    grid, tuning, controls = model.grid, model.grid.tuning, question.controls
    place = np.array([run.place for run in runs])
    first, step = np.array([(run.first, run.step) for run in runs]).T
    lengths = np.array([len(run.values) - 1.0 for run in runs])
    ranges = np.array([each.span for each in controls])[place]

    # Each limit has three slacks: within its cushion, broken, and above its ceiling. They and the
    # rows are in units of the least easing, so that the solver's tolerances suit them.
    unit, ceilings = tuning.least_easing, question.ceilings[rows]
    aims = np.where(grid.is_mendable[rows], np.minimum(ceilings, 0), ceilings)
    still = np.maximum(model.state.excess[rows], tuning.cushion)
    of_broken = 1 + tuning.actions_for_a_limit * unit / still
    of_cushion = np.full(len(rows), CUSHION_PRICE * unit / tuning.cushion / max(len(rows), 1))
    costs = [1 + SIZE_PRICE * abs(first) / ranges, SIZE_PRICE * abs(step) / ranges]
    costs += [of_cushion, of_broken, np.full(len(rows), HARM_PRICE)]
    most = [np.ones(len(runs)), lengths, np.full(len(rows), tuning.cushion / unit)]
    most += [(ceilings - aims) / unit, np.full(len(rows), np.inf)]

    is_stepped = np.array([each.is_stepped for each in controls])[place]
    others = [[controls[k] not in tried for k in place] for tried in question.tried]
    counts = np.array(
        [np.ones(len(runs)), is_stepped, *(-np.array(each, float) for each in others)]
    )
    own = sparse.csr_array((np.ones(len(runs)), (place, np.arange(len(runs)))))
    give = -sparse.hstack([sparse.eye_array(len(rows))] * 3)
    blocks = [
        [slopes[:, place] * first / unit, slopes[:, place] * step / unit, give],
        [-sparse.diags_array(lengths), sparse.eye_array(len(runs)), None],
        [own, None, None],
        [counts, None, None],
    ]
    highest = [(aims - tuning.cushion - at_present) / unit, np.zeros(len(runs))]
    highest += [np.ones(own.shape[0]), np.array([*question.budget, *[-1] * len(others)])]

    matrix = sparse.block_array(
        [[b if b is None else sparse.csr_array(b) for b in row] for row in blocks]
    )
    is_integer = np.zeros(matrix.shape[1], bool)
    if whole is not Whole.NONE:
        is_integer[: len(runs)] = True
        is_integer[len(runs) : 2 * len(runs)] = is_stepped | (whole is Whole.ALL)
    program = (
        np.concatenate(costs),
        np.concatenate(most),
        is_integer,
        matrix,
        np.concatenate(highest),
    )
    found = minimise(*program, grid.deadline, mip_max_nodes=tuning.most_nodes, mip_rel_gap=GAP)
    return None if found is None else found[: 2 * len(runs)]
