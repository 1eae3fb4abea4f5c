"""Let limits give way: all of them, or only those that no dispatch can keep.

The classes of limits are settled one after another, in a strict order. While the violation of one
class is minimised, the later classes are dropped from the model, so they cannot buy relief at any
price. The earlier classes may be broken only where, and as far as, their own turn found necessary.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import HARD, IGNORED, SOFT, Allowance, Elastic, Slack, penalty
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import active_objective
from pyomo_orpd.network.rules import Priority
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.transformations.fix_discretes import start_from

ORDER = Priority.VOLTAGE, Priority.REACTIVE, Priority.RATING
# Of the model's own objective, relative to its size, while violations are minimised. It keeps the
# variables that only that objective holds down from running away.
TIE_BREAK = 1e-5
# The best dispatch may break limits by this much more than the least, relatively and per unit.
# With no room at all, the solvers would have no interior to work in.
ROOM, LEAST_ROOM = 1e-3, 1e-5


class LeastViolation(NamedTuple):
    model: pyo.Block  # it holds the dispatch that breaks the limits least
    allowances: dict[Priority, Allowance]  # what that dispatch needs in each class


def soften_grids(model: pyo.Block, elastic: Elastic) -> None:
    """Let each kind of element give way as it can."""
    grids = grid_blocks(model)
    for grid in grids:
        elastic.prefix = f"{grid.name}: " if len(grids) > 1 else ""
        elastic.power_unit = power_unit(grid.case.network)
        for kind in grid.kinds:
            kind.soften(grid, elastic)
    elastic.prefix = ""


def least_violation(
    new_model: Callable[[], pyo.Block], deadline: Deadline
) -> LeastViolation | None:
    """Find the dispatch that breaks the limits least, class by class, as far as a dive can tell.

    Balances, limits of active power and users' own constraints stay. The answer is None if no
    dispatch is found even so.
    """
    allowances = {Priority.POWER: HARD} | dict.fromkeys(ORDER, IGNORED)
    nearest = None
    for turn, priority in enumerate(ORDER):
        model = new_model()
        elastic = allow_violations(model, allowances | {priority: SOFT})
        if elastic.slacks_of(priority) or nearest is None:
            # An early class is mostly kept, which is soon seen, so it leaves its time to the rest.
            share = 1.0 if turn == len(ORDER) - 1 else 0.5
            if not _minimise(model, elastic, priority, nearest, deadline.share(share)):
                return None
            nearest = model
        allowances[priority] = _allowance(elastic.slacks_of(priority))
    return LeastViolation(nearest, allowances)


def allow_violations(model: pyo.Block, allowances: Mapping[Priority, Allowance]) -> Elastic:
    """Let a model break the limits that the allowances name, by no more in each class."""
    elastic = Elastic(model, allowances)
    soften_grids(model, elastic)
    elastic.block.in_all = pyo.ConstraintList()
    for priority, allowance in allowances.items():
        summed = [slack for slack in elastic.slacks_of(priority) if not slack.is_separate]
        if summed and allowance.most < math.inf:
            elastic.block.in_all.add(penalty(summed) <= allowance.most)
    return elastic


def with_room(violation: float) -> float:
    """Return how much later solves may use of a violation that was found to be the least."""
    return violation * (1 + ROOM) + LEAST_ROOM


def _minimise(
    model: pyo.Block,
    elastic: Elastic,
    priority: Priority,
    nearest: pyo.Block | None,
    deadline: Deadline,
) -> bool:
    """Leave in the model the dispatch that breaks one class least. False if none is found."""
    objective = active_objective(model)
    assert objective is not None
    if nearest is not None:
        start_from(model, nearest)
    size = max(1.0, abs(pyo.value(objective, exception=False) or 0))
    elastic.minimise_slacks(priority)
    elastic.block.penalty.expr += TIE_BREAK * int(objective.sense) / size * objective.expr

    is_kept = False  # once a dispatch keeps the whole class, the search has nothing to gain

    def look_at_incumbent(value: float) -> None:
        nonlocal is_kept
        assert dispatcher.search.best is not None
        dispatcher.program.load(dispatcher.search.best.x)
        is_kept = _allowance(elastic.slacks_of(priority)) is HARD

    dispatcher = Dispatcher(model, deadline.unless(lambda: is_kept), look_at_incumbent)
    if nearest is not None:  # its settings are known to keep what the earlier classes allow
        dispatcher.solve_fixed()
    if not is_kept:
        dispatcher.dive(None)
    return dispatcher.load_best() is not None


def _allowance(slacks: list[Slack]) -> Allowance:
    """Return what the slacks of one class need, at their present values."""
    broken = {s.place: with_room(s.var.value) for s in slacks if s.var.value > TOLERANCE}
    total = math.fsum(s.weight * max(0, s.var.value) for s in slacks if not s.is_separate)
    return Allowance(broken, with_room(total)) if broken else HARD
