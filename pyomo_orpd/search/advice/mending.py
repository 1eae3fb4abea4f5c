"""Mend the limits of voltage and of reactive power, with as few actions as can be found.

1. Take the best single action again and again. Every state on that path is safe.
2. Change several controls together, to mend more or to do with fewer actions.
3. Put each better set of changes in a safe order. One that has none is refused.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_orpd.network.rules import Limit
from pyomo_orpd.network.voltage_control import Reals
from pyomo_orpd.search.advice.controls import Control
from pyomo_orpd.search.advice.linear import TINY, LinearModel
from pyomo_orpd.search.advice.ordering import Step, Unsafe, safe_order
from pyomo_orpd.search.advice.single import Prediction, best_change
from pyomo_orpd.search.advice.states import Grid, State
from pyomo_orpd.search.advice.targets import better_targets, gentler

TIE_BREAK = 0.1  # in actions: what a full cushion, or a small change, is worth at most
NOTICEABLY = 0.9  # of the burden: settings that would leave more are not worth a mention
READJUSTING = 0.5  # in actions: what a further change of a control in use must gain


class Mending(NamedTuple):
    steps: list[Step]
    unsafe: Unsafe | None  # why settings that mend more were given up
    obstacle: tuple[str, Limit] | None  # an outage or "", and a limit that stops further mending


def mend(grid: Grid) -> Mending:
    """Return safe steps from the start of a grid."""
    steps, refused = list(_single_steps(grid)), list[Unsafe]()

    def end() -> State:
        return steps[-1][1] if steps else grid.start

    for target in better_targets(grid, end):
        if isinstance(found := safe_order(grid, target), Unsafe):
            refused.append(found)
        else:
            steps = found
    # Single actions may go further than is needed, or change a control more often.
    if (target := gentler(grid, end())) is not end() or len(steps) > len(target.settings):
        found = safe_order(grid, target)
        steps = steps if isinstance(found, Unsafe) else min(found, steps, key=len)
    unsafe = min(refused, key=lambda each: grid.merit(each.target), default=None)
    mends_more = unsafe and grid.burden_of(unsafe.target) < NOTICEABLY * grid.burden_of(end())
    return Mending(steps, unsafe if mends_more else None, _obstacle(grid, end()))


def _obstacle(grid: Grid, state: State) -> tuple[str, Limit] | None:
    """Return the limit that first stops the control which could ease the broken limits most."""
    if not (is_broken := grid.to_mend(state)).any() or not grid.controls:
        return None
    with suppress(RuntimeError):  # a Jacobian is singular
        model = LinearModel(grid, state)
        control = grid.controls[int(model.promises(is_broken.astype(float)).argmax())]
        [slopes] = model.slopes([control]).T
        changes = model.changes(control, control.levels)
        rise = slopes * changes[(slopes[is_broken].sum() * changes).argmin()]
        room = grid.ceilings(grid.start) - state.excess
        if rise[is_broken].sum() < -grid.tuning.least_easing and (rise > room).any():
            return grid.limits[int((rise / np.maximum(room, TINY)).argmax())]
    return None


def _single_steps(grid: Grid) -> Iterator[Step]:
    state, ceilings, barred = grid.start, grid.ceilings(grid.start), set[Control]()
    stages = dict.fromkeys(grid.controls, 0)
    while grid.to_mend(state).any() and not grid.deadline.passed:
        if (step := best_change(grid, state, ceilings, _Easing(grid), barred)) is None:
            return
        control, state = step
        stages[control] += 1
        if stages[control] == grid.tuning.most_stages:
            barred.add(control)
        yield step


class _Easing:
    """The aim of easing the broken limits. Gains are in actions, as `Grid.merit` is."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def upper_bounds(self, model: LinearModel) -> Reals:
        grid, state = self._grid, model.state
        is_broken = grid.to_mend(state)
        # Each limit's burden is taken to fall in proportion to its excess.
        of_limit = grid.tuning.actions_for_a_limit / np.where(is_broken, state.excess, 1)
        promise = model.promises(np.where(is_broken, of_limit + 1 / grid.tuning.least_easing, 0))
        return np.minimum(promise, grid.burden_of(state)) - READJUSTING

    def predicted(self, trial: Prediction) -> Reals:
        grid, control, cushion = self._grid, trial.control, self._grid.tuning.cushion
        eased = grid.burden_of(trial.model.state) - grid.burden(trial.excess, trial.rows)
        was = trial.model.state.excess[trial.rows, None]
        is_touched = (trial.excess > was) | ((was > 0) & (trial.excess <= 0))
        used = (np.clip(trial.excess / cushion + 1, 0, 1) * is_touched).max(axis=0, initial=0)
        size = abs(trial.changes) / control.span
        return eased - self._cost(trial.model.state, control) - TIE_BREAK * (used + size / 2)

    def gain(self, before: State, after: State, control: Control) -> float:
        eased = self._grid.burden_of(before) - self._grid.burden_of(after)
        return eased - self._cost(before, control)

    def _cost(self, state: State, control: Control) -> float:
        return READJUSTING if control in state.settings else 1.0
