"""Let limits give way: all of them, or only those that no dispatch can keep."""

import math

import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import LAST_RESORT, Elastic
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import active_objective
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.search.dispatch import Dispatcher

# Of the model's own objective, relative to its size, while violations are minimised. It keeps the
# variables that only that objective holds down from running away.
TIE_BREAK = 1e-5
# The best dispatch may break limits by this much more than the least, relatively and per unit.
# With no room at all, the solvers would have no interior to work in.
ROOM, LEAST_ROOM = 1e-3, 1e-5


def soften_grids(model: pyo.Block, elastic: Elastic) -> None:
    """Let each kind of element give way as it can."""
    grids = grid_blocks(model)
    for grid in grids:
        elastic.prefix = f"{grid.name}: " if len(grids) > 1 else ""
        elastic.power_unit = power_unit(grid.case.network)
        for kind in grid.kinds:
            kind.soften(grid, elastic)
    elastic.prefix = ""


def least_violation(model: pyo.Block, deadline: Deadline) -> Elastic | None:
    """Takes a model over, and leaves in it the dispatch that breaks its limits least.

    That is by their sum, and as far as a dive can tell. Balances, limits of active power
    and users' own constraints stay. None if no dispatch is found even so.
    """
    objective = active_objective(model)
    assert objective is not None
    size = max(1.0, abs(pyo.value(objective, exception=False) or 0))
    elastic = Elastic(
        model, lambda finding, weight: finding.kind == "limit" and weight < LAST_RESORT
    )
    soften_grids(model, elastic)
    elastic.minimise_slacks()
    elastic.block.penalty.expr += TIE_BREAK * int(objective.sense) / size * objective.expr
    dispatcher = Dispatcher(model, deadline, lambda value: None)
    dispatcher.dive(None)
    return elastic if dispatcher.load_best() else None


def allow_violations(model: pyo.Block, least: Elastic) -> Elastic:
    """Let a model break the limits that `least` does, by no more in all."""
    broken = {_place(s.unit_finding) for s in least.slacks if s.var.value > TOLERANCE}
    most = math.fsum(max(0, slack.var.value) for slack in least.slacks) * (1 + ROOM) + LEAST_ROOM
    elastic = Elastic(model, lambda finding, weight: _place(finding) in broken, most)
    soften_grids(model, elastic)
    if elastic.slacks:
        elastic.block.in_all = pyo.Constraint(expr=elastic.penalty <= most)
    return elastic


def _place(finding: Finding) -> tuple[str, str, str]:
    return finding.kind, finding.element, finding.quantity
