"""Say why there is no dispatch, from two elastic solves.

One keeps the limits, and finds the least power that must be added at buses. The other adds none,
and finds the least by which limits must give. Both are local optima: hints, not proofs.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.transformations.survey import added_components

NOTICEABLE = 1e-5  # per unit: ten times what the recheck allows
MOST_ITERATIONS = 300  # a hint is not worth as long a wait as a dispatch


def diagnose(model: pyo.Block, deadline: Deadline) -> list[Finding]:
    """Takes the model over. Findings on power come before those on limits, largest first."""
    elastic = _softened(model)
    program = Program(model)
    ipopt = Ipopt(program, deadline, {"max_iter": MOST_ITERATIONS})
    column = {id(var): index for index, var in enumerate(program.variables)}
    slacks = [(column[id(slack.var)], slack) for slack in elastic.slacks if id(slack.var) in column]

    findings = []
    for of_limits in False, True:
        low, high = program.low.copy(), program.high.copy()
        high[[i for i, slack in slacks if (slack.unit_finding.kind == "limit") != of_limits]] = 0
        point = ipopt.solve(low, high, program.start())
        if point.solved and all(point.x[index] <= NOTICEABLE for index, _ in slacks):
            low[program.integers] = high[program.integers] = np.round(point.x[program.integers])
            point = ipopt.solve(low, high, point.x)  # the conflict is in the discrete settings
        found = (slack.finding(float(point.x[index])) for index, slack in slacks if point.solved)
        noticed = (finding for finding in found if finding.per_unit > NOTICEABLE)
        findings += sorted(noticed, key=lambda finding: -finding.per_unit)
    return findings


def _softened(model: pyo.Block) -> Elastic:
    """Let each kind of element give way as it can, and then the constraints of users."""
    added = [part for part in added_components(model) if part.ctype is pyo.Constraint]
    elastic, grids = Elastic(model), grid_blocks(model)
    for grid in grids:
        elastic.prefix = f"{grid.name}: " if len(grids) > 1 else ""
        for kind in grid.kinds:
            kind.soften(grid, elastic)
    elastic.prefix = ""
    for constraint in added:
        if constraint not in elastic.softened:
            elastic.soften(constraint, Finding("limit", constraint.name, "constraint"))
    elastic.minimise_slacks()
    return elastic
