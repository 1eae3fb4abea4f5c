"""Find out quickly whether settings can mend the overloads that a case has as it stands.

With active power fixed they seldom can, and a search on a large grid would take minutes to fail.
"""

import math
from collections.abc import Iterable

import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.elements.limits import soften_branches
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.rules import Priority
from pyomo_orpd.problems.answer import Answer
from pyomo_orpd.problems.model import GridBlock
from pyomo_orpd.problems.options import FIRST
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.search.bounding import Bound, is_infeasible
from pyomo_orpd.search.diagnosis import NOTICEABLE, diagnose
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.security.proofs import MOST_CENTRES, open_edge, parts_around

LASTING = 1e-2  # in units of power, so mostly 1 MVA: ten times what a rough solve may leave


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


def with_lasting_overloads(hard: Subproblem, known: Answer, deadline: Deadline) -> Answer | None:
    """Return an answer without a dispatch, if overloads remain even with continuous settings.

    The least overload is a local optimum, so this proves nothing. But every search would start
    from such a solve, and fail there.
    """
    if not (names := _overloaded(known)):
        return None
    with deadline.enforced(), hard.monitor.timed("diagnosis"):
        elastic = Elastic(model := hard.problem.build())
        elastic.power_unit = power_unit(hard.problem.cases[0].network)
        soften_branches(model.grid, elastic, set(names))
        elastic.minimise_slacks(Priority.RATING)
        dispatcher = Dispatcher(model, deadline)
        point = dispatcher.solve_continuous()
        if point.solved and point.value > LASTING:
            dispatcher.program.load(point.x)
            slacks = sorted(elastic.slacks, key=lambda slack: -slack.var.value)
            findings = (s.finding(s.var.value) for s in slacks if s.var.value > NOTICEABLE)
            return known._replace(diagnosis=tuple(findings))
    return None


def _overloaded(known: Answer) -> list[str]:
    """List the branches that break a limit in the state before, with the worst first."""
    [state] = known.grids.values()
    broken = (each["element"] for each in (state.before or {}).get("violations", ()))
    return list(dict.fromkeys(k.removeprefix("branch ") for k in broken if k.startswith("branch ")))
