"""Put the changes that lead to a target in an order in which every state does no harm.

The search goes depth first, and tries first the change that is predicted to mend most. Only if no
order of whole changes is found are changes split: a control then goes as far as is safe, and
follows further once others have moved.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from pyomo_orpd.search.advice.controls import Control, Settings, changed
from pyomo_orpd.search.advice.linear import LinearModel
from pyomo_orpd.search.advice.single import predict
from pyomo_orpd.search.advice.states import Grid, State

Step: TypeAlias = tuple[Control, State]  # what is changed, and the state that this leaves


class Unsafe(NamedTuple):
    """The step at which the longest safe order stops."""

    target: State
    done: list[Step]
    control: Control
    settings: Settings  # after its whole change


def safe_order(grid: Grid, target: State) -> list[Step] | Unsafe:
    """Return the steps from the start of a grid to a target, or else the step that is unsafe."""
    search = _Search(grid, target)
    for may_split in False, True:
        search.restart(may_split)
        if (steps := search.continued([])) is not None:
            return steps
    last = search.longest[-1][1] if search.longest else grid.start
    control = search.remaining(last)[0]
    settings = changed(last.settings, control, target.value(control))
    return Unsafe(target, search.longest, control, settings)


class _Search:
    def __init__(self, grid: Grid, target: State) -> None:
        self._grid, self._target, self._ceilings = grid, target, grid.ceilings(grid.start)
        self._controls = list({**grid.start.settings, **target.settings})
        self.longest: list[Step] = []

    def restart(self, may_split: bool) -> None:
        self._may_split, self._seen = may_split, set[frozenset[tuple[Control, float]]]()
        self._flows_left = self._grid.tuning.flows_for_an_action * len(self._controls)

    def remaining(self, state: State) -> list[Control]:
        return [each for each in self._controls if state.value(each) != self._target.value(each)]

    def continued(self, steps: list[Step]) -> list[Step] | None:
        """Return a whole safe order that begins with some steps, if one is found."""
        grid, state = self._grid, steps[-1][1] if steps else self._grid.start
        if not self.remaining(state):
            return steps
        if not self._may_split and len(steps) > len(self.longest):
            self.longest = steps
        for control, value in self._moves(state, [each for each, _ in steps]):
            settings = changed(state.settings, control, value)
            if not self._flows_left or grid.deadline.passed:
                break
            if (key := frozenset(settings.items())) in self._seen:
                continue
            self._seen.add(key)
            self._flows_left -= 1
            after = grid.at(settings, state)
            is_safe = after is not None and (after.excess <= self._ceilings).all()
            if after and is_safe and (found := self.continued([*steps, (control, after)])):
                return found
        return None

    def _moves(self, state: State, done: list[Control]) -> Iterator[tuple[Control, float]]:
        """Yield the next changes to try: whole ones that seem safe, stages, and then the others."""
        grid, controls = self._grid, self.remaining(state)
        try:
            model = LinearModel(grid, state)
        except RuntimeError:  # the Jacobian is singular
            return
        whole, stages = [], []
        for control, slopes in zip(controls, model.slopes(controls).T, strict=True):
            now, goal = state.value(control), self._target.value(control)
            excess = state.excess + slopes * model.changes(control, np.array([goal]))
            rows = np.flatnonzero(excess > 0)
            harm = np.maximum(excess - self._ceilings, 0).sum()
            whole.append((harm, grid.burden(excess[rows], rows), control, goal))
            may_stop = done.count(control) < grid.tuning.most_stages - 1
            if self._may_split and may_stop and control not in done[-1:]:
                trial = predict(model, control, slopes, self._ceilings)
                is_safe = (trial.excess <= self._ceilings[trial.rows, None]).all(axis=0)
                parts = (control.levels - now) / (goal - now)
                between = np.flatnonzero(is_safe & (parts > 0) & (parts < 1))
                between = between[np.argsort(parts[between])]
                # The prediction may overshoot, so nearer levels are tried too.
                for rank, nearer in enumerate((0, 1, len(between) // 2)):
                    if nearer < len(between):
                        level = between[-1 - nearer]
                        stages.append((rank, -parts[level], control, control.levels[level]))
        whole.sort(key=lambda move: move[:2])
        yield from (move[2:] for move in whole if not move[0])
        yield from (move[2:] for move in sorted(stages, key=lambda move: move[:2]))
        yield from (move[2:] for move in whole if move[0])
