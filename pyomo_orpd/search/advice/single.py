"""Find the best change of one control that does no harm.

The linear model bounds what each control can gain. Controls are then examined in the order of
those bounds, until no further one can beat the best so far, or enough have been seen. A power flow
then confirms the change.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.network.voltage_control import Reals
from pyomo_orpd.search.advice.controls import Control, changed
from pyomo_orpd.search.advice.linear import LinearModel
from pyomo_orpd.search.advice.states import Grid, State

Rows = NDArray[np.int64]


class Aim(Protocol):
    """What a change is for. Gains are net: a change is worth while if its gain is positive."""

    def upper_bounds(self, model: LinearModel) -> Reals:
        """Return the most that each control can gain, if no limit stands in its way."""

    def predicted(self, trial: "Prediction") -> Reals:
        """Return the gain at each level of a control; −∞ where it may not go."""

    def gain(self, before: State, after: State, control: Control) -> float: ...


class Prediction(NamedTuple):
    """What a control does at each of its levels, to the limits that it may come near."""

    model: LinearModel
    control: Control
    changes: Reals
    slopes: Reals  # of all excesses
    rows: Rows
    excess: Reals  # a row for each of `rows`, and a column for each level


class _Choice(NamedTuple):
    gain: float
    control: Control
    value: float


def best_change(
    grid: Grid, state: State, ceilings: Reals, aim: Aim, barred: set[Control]
) -> tuple[Control, State] | None:
    """Return the control to change, and the state after that; or None if no change is worth while.

    A control whose power flows belie its prediction joins `barred`.
    """
    try:
        model = LinearModel(grid, state)
    except RuntimeError:
        return None
    for choice in _choices(model, ceilings, aim, barred):
        if grid.deadline.passed:
            break
        after = _confirmed(model, choice, ceilings, aim)
        if after is not None and grid.passes_check(after.settings):
            return choice.control, after
        barred.add(choice.control)
    return None


def predict(model: LinearModel, control: Control, slopes: Reals, floor: Reals) -> Prediction:
    """`floor` has, for each limit, the excess below which it is of no interest."""
    changes, excess = model.changes(control, control.levels), model.state.excess
    highest = np.maximum(slopes * changes.min(initial=0), slopes * changes.max(initial=0))
    rows = np.flatnonzero(excess + highest > floor)
    predicted = excess[rows, None] + np.outer(slopes[rows], changes)
    return Prediction(model, control, changes, slopes, rows, predicted)


def _choices(
    model: LinearModel, ceilings: Reals, aim: Aim, barred: Collection[Control]
) -> Iterator[_Choice]:
    """Yield each control's best level that is predicted to be worth while, the best first."""
    grid, settings = model.grid, model.state.settings
    bounds = dict(zip(grid.controls, aim.upper_bounds(model).tolist(), strict=True))
    waiting = [
        control
        for control in sorted(grid.controls, key=lambda each: -bounds[each])
        if bounds[control] > 0
        and control not in barred
        and grid.budget.allows({**settings, control: 0})
    ]
    found, examined = list[_Choice](), 0
    while waiting or found:
        is_enough = examined >= grid.tuning.enough_batches
        if waiting and not (found and (is_enough or found[-1].gain >= bounds[waiting[0]])):
            examined += 1
            batch, waiting = waiting[: grid.tuning.batch], waiting[grid.tuning.batch :]
            for control, slopes in zip(batch, model.slopes(batch).T, strict=True):
                found += filter(None, [_best_level(model, control, slopes, ceilings, aim)])
            found.sort(key=lambda choice: choice.gain)
        else:
            yield found.pop()


def _best_level(
    model: LinearModel, control: Control, slopes: Reals, ceilings: Reals, aim: Aim
) -> _Choice | None:
    trial = predict(model, control, slopes, np.minimum(ceilings, 0) - model.grid.tuning.cushion)
    is_safe = (trial.excess <= ceilings[trial.rows, None]).all(axis=0) & (trial.changes != 0)
    gains = np.where(is_safe, aim.predicted(trial), -np.inf)
    # Beyond a plant's reactive limit all levels have one effect, and the nearest one is taken.
    nearest_first = np.argsort(abs(control.levels - model.state.value(control)), kind="stable")
    best = nearest_first[gains[nearest_first].argmax()]
    return _Choice(gains[best], control, control.levels[best]) if gains[best] > 0 else None


def _confirmed(model: LinearModel, choice: _Choice, ceilings: Reals, aim: Aim) -> State | None:
    """Try a choice by power flows. Each gives the slopes for a better choice of the level."""
    grid, state, control = model.grid, model.state, choice.control
    best, best_gain, tried = None, 0.0, set[float]()
    following: _Choice | None = choice
    while following and following.value not in tried and len(tried) < grid.tuning.corrections:
        tried.add(value := following.value)
        if (after := grid.at(changed(state.settings, control, value), state)) is None:
            break
        gain = aim.gain(state, after, control)
        if gain > best_gain and (after.excess <= ceilings).all():
            best, best_gain = after, gain
        [change] = model.changes(control, np.array([value]))
        with np.errstate(invalid="ignore"):  # an absent side of a limit has no finite excess
            secants = np.nan_to_num((after.excess - state.excess) / change)
        following = _best_level(model, control, secants, ceilings, aim)
    return best
