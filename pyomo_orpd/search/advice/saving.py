"""Add actions that save losses, one at a time and the best first, so each state is safe."""

from collections.abc import Iterator

import numpy as np

from pyomo_orpd.network.voltage_control import Reals
from pyomo_orpd.results.violations import BROKEN
from pyomo_orpd.search.advice.controls import Control
from pyomo_orpd.search.advice.linear import LinearModel
from pyomo_orpd.search.advice.single import Prediction, best_change
from pyomo_orpd.search.advice.states import Grid, State


def saving_steps(
    grid: Grid, state: State, worth_mw: float, margin: float
) -> Iterator[tuple[Control, State]]:
    """Yield controls that have not changed yet, each with the state that its change leaves.

    No voltage comes nearer to a limit than `margin`, or than it is already. No limit is broken
    further than it was before the step, or at the start.
    """
    barred, ceilings = set(state.settings), grid.ceilings(grid.start)
    while worth_mw < np.inf and not grid.deadline.passed:
        as_near = np.maximum(state.excess + BROKEN / 2, -margin)
        ceilings = np.minimum(ceilings, grid.ceilings(state))
        ceilings = np.where(grid.is_voltage, np.minimum(ceilings, as_near), ceilings)
        if (step := best_change(grid, state, ceilings, _Saving(grid, worth_mw), barred)) is None:
            return
        barred.add(step[0])
        state = step[1]
        yield step


class _Saving:
    """The aim of saving losses by a modest step. A gain is the MW beyond an action's worth."""

    def __init__(self, grid: Grid, worth_mw: float) -> None:
        self._grid, self._worth, self._base = grid, worth_mw, grid.case.network.base_mva
        self._slopes: dict[Control, float] = {}

    def upper_bounds(self, model: LinearModel) -> Reals:
        slopes = self._base * model.slopes_of_losses()
        self._slopes = dict(zip(self._grid.controls, slopes.tolist(), strict=True))
        bounds = []
        for control, slope in self._slopes.items():
            changes = model.changes(control, control.levels[self._is_modest(control)])
            bounds.append((-slope * changes).max(initial=0) - self._least(control))
        return np.array(bounds)

    def predicted(self, trial: Prediction) -> Reals:
        control, changes = trial.control, trial.changes
        curvature = self._base * trial.model.curvature(control)
        saving = -self._slopes[control] * changes - curvature * changes**2
        intact = len(trial.model.state.points[0].readings.limits.sides)
        swing = abs(trial.slopes[:intact][self._grid.is_voltage[:intact]]).max(initial=0)
        is_modest = self._is_modest(control, swing if control.kind != "voltage" else 1.0)
        return np.where(is_modest, saving - self._least(control), -np.inf)

    def gain(self, before: State, after: State, control: Control) -> float:
        return self._base * (before.losses - after.losses) - self._least(control)

    def _least(self, control: Control) -> float:
        return max(self._worth, control.price)

    def _is_modest(self, control: Control, swing: float | None = None) -> np.ndarray:
        """Tell for each level. `swing` is the most that a unit of the control moves any voltage."""
        if swing is None:  # a ratio or a voltage moves some voltage by at least half as much
            swing = {"voltage": 1.0, "tap": 0.5}.get(control.kind, 0.0)
        changes = control.levels - control.present
        is_modest = abs(changes) * swing <= self._grid.tuning.modest_step + BROKEN
        if control.is_stepped:
            is_modest[np.flatnonzero(changes > BROKEN)[:1]] = True
            is_modest[np.flatnonzero(changes < -BROKEN)[-1:]] = True
        return is_modest
