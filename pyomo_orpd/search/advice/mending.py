"""Mend the limits of voltage and of reactive power, with as few actions as can be found.

1. Take the best single action again and again. Every state on that path is safe.
2. Change several controls together: from the end of that path, and from the start.
3. Try other sets of controls with one action less, until none mends as much.
4. Put the best of all these in a safe order. If it has none, take the next best.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_orpd.network.voltage_control import Reals
from pyomo_orpd.search.advice.controls import Control
from pyomo_orpd.search.advice.joint import Proposal, Question, propose
from pyomo_orpd.search.advice.linear import LinearModel
from pyomo_orpd.search.advice.ordering import Step, Unsafe, safe_order
from pyomo_orpd.search.advice.single import Prediction, best_change
from pyomo_orpd.search.advice.states import Budget, Grid, State

TIE_BREAK = 0.1  # in actions: what a full cushion, or a small change, is worth at most
READJUSTING = 0.5  # in actions: what a further change of a control in use must gain


class Mending(NamedTuple):
    steps: list[Step]
    unsafe: Unsafe | None  # why settings that mend more were given up


def mend(grid: Grid) -> Mending:
    """Return safe steps from the start of a grid."""
    path = list(_single_steps(grid))
    end = path[-1][1] if path else grid.start
    targets, unsafe = [end], None
    if not is_proven_fewest(grid, end):
        targets += _better_targets(grid, end)
    for target in sorted(targets, key=grid.merit):
        if target is end and len({control for control, _ in path}) == len(path):
            break
        found = safe_order(grid, target)
        if not isinstance(found, Unsafe):
            end, path = target, found
            break
        unsafe = unsafe or (found if target is not end else None)
        if target is end:
            break
    is_worse = unsafe is not None and grid.burden_of(unsafe.target) + 1 < grid.burden_of(end)
    return Mending(path, unsafe if is_worse else None)


def is_proven_fewest(grid: Grid, state: State) -> bool:
    """Tell whether all is mended by one action at most, so that nothing can be better."""
    return len(state.settings) <= 1 and not grid.to_mend(state).any()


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
        promise = _promises(model, np.where(is_broken, of_limit + 1 / grid.tuning.least_easing, 0))
        return np.minimum(promise, grid.burden_of(state)) - READJUSTING

    def predicted(self, trial: Prediction) -> Reals:
        grid, control, cushion = self._grid, trial.control, self._grid.tuning.cushion
        eased = grid.burden_of(trial.model.state) - grid.burden(trial.excess, trial.rows)
        was = trial.model.state.excess[trial.rows, None]
        is_touched = (trial.excess > was) | ((was > 0) & (trial.excess <= 0))
        used = (np.clip(trial.excess / cushion + 1, 0, 1) * is_touched).max(axis=0, initial=0)
        size = abs(trial.changes) / np.ptp([*control.levels, control.present])
        return eased - self._cost(trial.model.state, control) - TIE_BREAK * (used + size / 2)

    def gain(self, before: State, after: State, control: Control) -> float:
        eased = self._grid.burden_of(before) - self._grid.burden_of(after)
        return eased - self._cost(before, control)

    def _cost(self, state: State, control: Control) -> float:
        return READJUSTING if control in state.settings else 1.0


def _promises(model: LinearModel, weights: Reals) -> Reals:
    """Return by how much each control alone can lower a weighted sum of the excesses."""
    slopes = zip(model.grid.controls, model.slopes_of_sum(weights), strict=True)
    return np.array([(-slope * model.changes(k, k.levels)).max() for k, slope in slopes])


def _better_targets(grid: Grid, best: State) -> list[State]:
    """Return states that do no harm, each with a better merit than the one before."""
    found = [best]

    def consider(states: Iterator[State]) -> bool:
        count = len(found)
        for state in states:
            if grid.merit(state) < grid.merit(found[-1]):
                found.append(state)
        return len(found) > count

    for start in dict.fromkeys([best, grid.start]):
        if not is_proven_fewest(grid, found[-1]):
            consider(_descent(grid, start, grid.budget))
    buses = len(grid.case.network.buses)
    tries, tried = (
        min(grid.tuning.most_tries, grid.tuning.work_for_fewer // buses),
        list[frozenset[Control]](),
    )
    while tries and len(found[-1].settings) > 1 and not grid.deadline.passed:
        tries -= 1
        budget = grid.budget._replace(actions=len(found[-1].settings) - 1)
        start = found[-1] if tries % 2 else grid.start
        if (first := _proposal(grid, start, budget, 1.0, tried=tried)) is None:
            break
        rows = np.flatnonzero(grid.is_mendable)
        left = grid.burden(first.excess[rows], rows) - grid.burden_of(found[-1])
        if left > grid.tuning.hopeless_part * grid.burden_of(grid.start) and False:
            break
        tried.append(frozenset(first.settings))
        if (state := grid.at(first.settings, start)) is not None:
            consider(_descent(grid, state, budget, list(first.settings)))
    return found[1:]


def _descent(
    grid: Grid, state: State, budget: Budget, only: Sequence[Control] | None = None
) -> Iterator[State]:
    """Follow the program's proposals in ever shorter steps. Yield the states that do no harm."""
    ceilings, radius, seen = grid.ceilings(grid.start), 1.0, [state.settings]
    for _ in range(grid.tuning.rounds):
        if (state.excess <= ceilings).all():
            yield state
        proposal = _proposal(grid, state, budget, radius, only)
        if proposal is None or proposal.settings == state.settings:
            return
        radius /= 2
        if proposal.settings not in seen and (following := grid.at(proposal.settings, state)):
            state = following
        seen.append(proposal.settings)
    if (state.excess <= ceilings).all():
        yield state


def _proposal(
    grid: Grid,
    state: State,
    budget: Budget,
    radius: float,
    only: Sequence[Control] | None = None,
    tried: Sequence[frozenset[Control]] = (),
) -> Proposal | None:
    with suppress(RuntimeError):  # the Jacobian is singular
        if not grid.deadline.passed:
            model = LinearModel(grid, state)
            question = Question(grid.controls, grid.ceilings(grid.start), budget, radius, tried)
            controls = _candidates(model, question) if only is None else only
            return propose(model, question._replace(controls=controls))
    return None


def _candidates(model: LinearModel, question: Question) -> Sequence[Control]:
    """Choose the controls for the program: those in use, and the most promising of the others."""
    grid, state, tuning = model.grid, model.state, model.grid.tuning
    if len(grid.controls) <= tuning.most_candidates + len(state.settings):
        return grid.controls
    # Some controls ease what is to be mended. Others make room at the limits that stand in the way.
    to_ease = grid.to_mend(grid.start), grid.to_mend(state)
    in_the_way = state.excess > question.ceilings - tuning.cushion
    ranks = [
        np.argsort(-_promises(model, each.astype(float)))
        for each in (*to_ease, in_the_way)
        if any(each)
    ]
    in_turn = dict.fromkeys(grid.controls[k] for k in np.column_stack(ranks).ravel().tolist())
    screened = list(dict.fromkeys([*state.settings, *list(in_turn)[: tuning.most_screened]]))
    relaxed = propose(model, question._replace(controls=screened, tried=()), is_whole=False)
    chosen = dict.fromkeys([*state.settings, *(relaxed.settings if relaxed else ()), *in_turn])
    return list(chosen)[: len(state.settings) + tuning.most_candidates]
