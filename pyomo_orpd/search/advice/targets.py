"""Look for settings that mend more than some known settings, or as much with fewer actions.

Each *try* has two steps. The mixed-integer program chooses a set of controls that has not been
tried. Then only those controls move, with a new linear model at each new state, until they settle.
The choice starts in turn from the best state so far and from the snapshot, as a linear model is
good only near its own state.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from pyomo_orpd.search.advice.controls import Control, Settings, changed, size_of
from pyomo_orpd.search.advice.joint import Question, Whole, propose
from pyomo_orpd.search.advice.linear import LinearModel
from pyomo_orpd.search.advice.states import Budget, Grid, State


def better_targets(grid: Grid, best_so_far: Callable[[], State]) -> Iterator[State]:
    """Yield the best harmless state of each try, if it has a better merit than the best so far."""
    tuning, tried = grid.tuning, defaultdict[Budget, list[frozenset[Control]]](list)
    tries = min(tuning.work_for_tries // len(grid.case.network.buses), tuning.most_tries)
    for turn in range(max(tries // len(grid.start.points), tuning.least_tries)):
        best = best_so_far()
        # While limits stay broken, every other try is to mend more, with any number of actions.
        budgets = [grid.budget] * bool(grid.to_mend(best).any())
        budgets += [grid.budget._replace(actions=len(best.settings) - 1)] * (len(best.settings) > 1)
        if grid.deadline.passed or not budgets:
            return
        further, which = divmod(turn, len(budgets))
        budget, start = budgets[which], grid.start if further % 2 else best
        radius = tuning.further_radius if budget is grid.budget and start.settings else 1.0
        found = [best]
        with suppress(RuntimeError):  # a Jacobian is singular
            if (settings := _choice(grid, start, budget, radius, tried[budget])) is not None:
                tried[budget].append(frozenset(settings))
                for state in _settling(grid, start, settings, budget):
                    found.append(state)
        if (target := min(found, key=grid.merit)) is not best:
            yield target


def gentler(grid: Grid, state: State) -> State:
    """Return a state that mends all with smaller changes of the same controls, if one is found."""
    found = [state]
    if len(state.settings) > 1 and not grid.to_mend(state).any():
        with suppress(RuntimeError):  # a Jacobian is singular
            question = Question(list(state.settings), grid.ceilings(grid.start), grid.budget, 1.0)
            if proposal := propose(LinearModel(grid, state), question, Whole.CHOICES):
                found += _settling(grid, state, proposal.settings, grid.budget)
    return min(found, key=lambda each: (grid.merit(each), size_of(each.settings)))


def _choice(
    grid: Grid, state: State, budget: Budget, radius: float, tried: Sequence[frozenset[Control]]
) -> Settings | None:
    model = LinearModel(grid, state)
    question = Question(grid.controls, grid.ceilings(grid.start), budget, radius)
    question = question._replace(controls=_candidates(model, question), tried=tried)
    proposal = propose(model, question, Whole.CHOICES)
    return proposal.settings if proposal else None


def _settling(grid: Grid, state: State, settings: Settings, budget: Budget) -> Iterator[State]:
    """Go to some settings, and improve them in ever shorter steps. Yield the harmless states."""
    tuning, controls, ceilings = grid.tuning, list(settings), grid.ceilings(grid.start)
    whole = Whole.ALL if len(controls) <= tuning.most_exact else Whole.CHOICES
    seen, radius = list[Settings](), 1.0
    while len(seen) < tuning.rounds and settings not in seen and not grid.deadline.passed:
        seen.append(settings)
        if (following := grid.at(settings, state)) is not None:
            state = following
            if (state.excess <= ceilings).all():
                yield state
                if not grid.to_mend(state).any():
                    return
        elif not state.settings.keys() <= set(controls):
            return
        radius /= 2
        # Straight lines approach a curved limit from outside, so the step aims a little beyond.
        inside = ceilings - tuning.overshoot * np.maximum(state.excess - ceilings, 0)
        proposal = propose(
            LinearModel(grid, state), Question(controls, inside, budget, radius), whole
        )
        if proposal is None:
            return
        settings = proposal.settings
        if settings == state.settings and len(controls) <= tuning.most_exact:
            settings = _further(settings, tuning.overshoot)


def _further(settings: Settings, part: float) -> Settings:
    """Make each change larger by a part.

    A linear model cannot see that a plant will soon reach a limit, and then stop resisting.
    """
    found = settings
    for control, value in settings.items():
        wanted = value + part * (value - control.present)
        found = changed(found, control, control.nearest_level(wanted))
    return found


def _candidates(model: LinearModel, question: Question) -> Sequence[Control]:
    """Choose the controls for the program: those in use, and the most promising of the others."""
    grid, state, tuning = model.grid, model.state, model.grid.tuning
    if len(grid.controls) <= tuning.most_candidates + len(state.settings):
        return grid.controls
    # Some controls ease what is to be mended. Others make room at the limits that stand in the way.
    in_the_way = state.excess > question.ceilings - tuning.cushion
    groups = grid.to_mend(grid.start), grid.to_mend(state), in_the_way
    ranks = [np.argsort(-model.promises(each.astype(float))) for each in groups if each.any()]
    in_turn = dict.fromkeys(grid.controls[k] for k in np.column_stack(ranks).ravel().tolist())
    screened = list(dict.fromkeys([*state.settings, *list(in_turn)[: tuning.most_screened]]))
    relaxed = propose(model, question._replace(controls=screened), Whole.NONE)
    chosen = dict.fromkeys([*state.settings, *(relaxed.settings if relaxed else ()), *in_turn])
    return list(chosen)[: len(state.settings) + tuning.most_candidates]
