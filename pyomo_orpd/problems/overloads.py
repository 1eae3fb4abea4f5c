"""Find out quickly whether settings can mend the overloads that a case has as it stands.

Where they cannot, a search would take minutes to fail.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import Elastic, penalty
from pyomo_orpd.blocks.elements.limits import soften_branches
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.rules import Priority
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.problems.answer import Answer
from pyomo_orpd.problems.model import GridBlock
from pyomo_orpd.problems.options import FIRST
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.search.bounding import Bound, is_infeasible
from pyomo_orpd.search.diagnosis import MOST_ITERATIONS, NOTICEABLE, diagnose
from pyomo_orpd.search.security.proofs import MOST_CENTRES, open_edge, parts_around
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.local import FAR
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling

# The MW of losses that are worth spending on one MVA of overload, which is far more than any real
# remedy costs. The losses must count a little, or most variables would have no best value, and
# IPOPT would creep for hundreds of iterations.
PRICE = 400.0
LASTING = 1e-3  # in units of power, so mostly 0.1 MVA: a thousand times what the recheck allows


def model_of_part(case: Case, edge: Iterable[str]) -> pyo.Block:
    """Return the model of a part of a grid, at whose edge any power may come and go."""
    model = pyo.ConcreteModel()
    model.grid = GridBlock.container(data=case)
    open_edge(model.grid, edge)
    return model


def proven_by_an_overload(hard: Subproblem, known: Answer, deadline: Deadline) -> Answer | None:
    """Return the answer that there is no dispatch, with its diagnosis, if some part shows that.

    `known` has the state before of the problem's one grid.
    """
    [case], names = hard.problem.cases, _overloaded(known)
    worst = [] if case.network.other_kinds else names[:MOST_CENTRES]
    centres = [bus for name in worst for bus in case.network.branches[name][:2]]
    with deadline.enforced(), hard.monitor.timed("diagnosis"):
        for part, edge in parts_around(case, centres):
            if is_infeasible(model_of_part(part, edge), FIRST, hard.options.solver, deadline):
                findings = tuple(diagnose(model_of_part(part, edge), deadline))
                return known._replace(bound=Bound(FIRST, math.inf, True), diagnosis=findings)
    return None


def lasting_overloads(hard: Subproblem, known: Answer, deadline: Deadline) -> tuple[Finding, ...]:
    """Return the overloads of the state before that remain even with continuous settings.

    The least overload is a local optimum, so this proves nothing. But every search would start
    from such a solve, and fail there. The solve is IPOPT's, to full accuracy: the errors of a rough
    solve can hide an overload, or feign one.
    """
    if not (names := _overloaded(known)):
        return ()
    with deadline.enforced(), hard.monitor.timed("diagnosis"):
        elastic = Elastic(model := hard.problem.build())
        elastic.power_unit = power_unit(hard.problem.cases[0].network)
        soften_branches(model.grid, elastic, set(names))
        elastic.minimise_slacks(Priority.RATING)
        generation = pyo.quicksum(model.grid.pg.values()) / elastic.power_unit
        elastic.block.penalty.expr = PRICE * elastic.block.penalty.expr + generation
        program, slacks = Program(model), elastic.slacks
        for x in _solutions(program, deadline):
            program.load(x)
            if pyo.value(penalty(slacks)) > LASTING:
                slacks = sorted(slacks, key=lambda slack: -slack.var.value)
                return tuple(s.finding(s.var.value) for s in slacks if s.var.value > NOTICEABLE)
    return ()


def _solutions(program: Program, deadline: Deadline) -> Iterator[Vector]:
    """Yield solutions that keep ever more of the limits, until one keeps all or a solve fails.

    Leaving out the limits that are far off halves the time, and can only lessen an overload.
    """
    x, is_kept = program.start(), np.zeros(len(program.g_low), bool)
    while True:
        g = program.g(x)
        room = np.minimum(g - program.g_low, program.g_high - g)
        if is_kept.any() and (room[~is_kept] >= 0).all():
            return
        is_kept |= ~(room > FAR * program.sizes(x))
        ipopt = Ipopt(Rescaling(program, np.flatnonzero(is_kept)), {"max_iter": MOST_ITERATIONS})
        point = ipopt.solve(program.low, program.high, x, deadline=deadline)
        if not point.solved:
            return
        yield (x := point.x)


def _overloaded(known: Answer) -> list[str]:
    """List the branches that break a limit in the state before, with the worst first."""
    [state] = known.grids.values()
    broken = (each["element"] for each in (state.before or {}).get("violations", ()))
    return list(dict.fromkeys(k.removeprefix("branch ") for k in broken if k.startswith("branch ")))
