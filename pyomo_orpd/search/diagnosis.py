"""Say why there is no dispatch, from two elastic solves.

One keeps the limits, and finds the least power that must be added at buses. The other adds none,
and finds the least by which limits must give. Both are local optima: hints, not proofs.

In the second, ratings come last, as under soft limits: no other limit gives to ease a rating.
"""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ModelError
from pyomo_orpd.network.rules import Priority
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.search.bounding import is_infeasible
from pyomo_orpd.search.softening import soften_grids, with_room
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from pyomo_orpd.transformations.survey import added_components

NOTICEABLE = 1e-5  # in the unit of a slack: ten times what the recheck allows
MOST_ITERATIONS = 300  # a hint is not worth as long a wait as a dispatch
# A slack that is held at this value lifts its rating out of the way: even a rating of 1 % of the
# unit of power then allows 140 units.
OUT_OF_THE_WAY = 1e6
WIDEST_RATIOS = 0.5, 1.5  # no real tap changer reaches these


def diagnose(model: pyo.Block, deadline: Deadline) -> list[Finding]:
    """Takes the model over. Findings on power come before those on limits, largest first."""
    return [finding for found in _ways_out(model, deadline, may_round=True) for finding in found]


def lasting_faults(model: pyo.Block, deadline: Deadline) -> list[Finding]:
    """Return the diagnosis, but only if both solves find a fault with continuous settings.

    A search for whole settings then has next to no chance. The model is taken over.
    """
    findings = []
    for found in _ways_out(model, deadline, may_round=False):
        if not found:
            return []
        findings += found
    return findings


def _ways_out(model: pyo.Block, deadline: Deadline, may_round: bool) -> Iterator[list[Finding]]:
    """Yield the findings on power, and then those on limits. A solve that fails has none.

    With `may_round`, a solve that finds no fault is repeated at the nearest whole settings.
    """
    elastic = _softened(model)
    program = Program(model)
    ipopt = Ipopt(Rescaling(program), {"max_iter": MOST_ITERATIONS})
    column = {id(var): index for index, var in enumerate(program.variables)}
    slacks = [(column[id(slack.var)], slack) for slack in elastic.slacks if id(slack.var) in column]

    ratings = [index for index, slack in slacks if slack.priority is Priority.RATING]
    others = [index for index, slack in slacks if slack.priority is not Priority.RATING]

    def solve(low: Vector, high: Vector, start: Vector) -> Point:
        """Minimise the other slacks with no ratings, and then the ratings' slacks within those."""
        if not high[ratings].any():
            return ipopt.solve(low, high, start, deadline=deadline)
        lifted_low, lifted_high = low.copy(), high.copy()
        lifted_low[ratings] = lifted_high[ratings] = OUT_OF_THE_WAY
        first = ipopt.solve(lifted_low, lifted_high, start, deadline=deadline)
        if not first.solved:
            return first
        start, high = first.x.copy(), high.copy()
        start[ratings] = 0
        high[others] = [with_room(x) if x > TOLERANCE else 0 for x in first.x[others]]
        return ipopt.solve(low, high, start, deadline=deadline)

    for of_limits in False, True:
        low, high = program.low.copy(), program.high.copy()
        high[[i for i, slack in slacks if (slack.unit_finding.kind == "limit") != of_limits]] = 0
        point = solve(low, high, program.start())
        if may_round and point.solved and all(point.x[index] <= NOTICEABLE for index, _ in slacks):
            low[program.integers] = high[program.integers] = np.round(point.x[program.integers])
            point = solve(low, high, point.x)  # the settings conflict
        found = [(slack.finding(float(point.x[i])), slack) for i, slack in slacks if point.solved]
        sizes = {finding: finding.per_unit / slack.scale for finding, slack in found}
        yield sorted((f for f in sizes if sizes[f] > NOTICEABLE), key=lambda f: -sizes[f])


def is_infeasible_at_any_ratio(model: pyo.Block, solver: str, deadline: Deadline) -> bool:
    """Tell whether a model is proven infeasible whatever its assumed taps are. It is changed."""
    for tap in (tap for grid in grid_blocks(model) for tap in grid.tap.values()):
        if tap.equipment.is_assumed and tap.follows_position and not tap.position.fixed:
            tap.selection.deactivate()
            tap.ratio.bounds = WIDEST_RATIOS
    try:
        return is_infeasible(model, "tcr2", solver, deadline)
    except ModelError:
        return False


def _softened(model: pyo.Block) -> Elastic:
    """Let the grids give way as they can, and then the constraints of users."""
    added = [part for part in added_components(model) if part.ctype is pyo.Constraint]
    elastic = Elastic(model)
    soften_grids(model, elastic)
    for constraint in added:
        if constraint not in elastic.softened:
            elastic.soften(constraint, Finding("limit", constraint.name, "constraint"))
    elastic.minimise_slacks(*Priority)
    return elastic
