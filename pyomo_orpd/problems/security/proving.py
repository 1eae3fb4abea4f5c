"""Prove that no dispatch can secure a contingency."""

from collections.abc import Iterable, Iterator, Mapping

import pyomo.environ as pyo

from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import add_under_free_name
from pyomo_orpd.network.outages.screening import ContingencyResult
from pyomo_orpd.problems.model import OutageBlock
from pyomo_orpd.problems.options import FIRST, Options
from pyomo_orpd.problems.overloads import model_of_part
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.search.bounding import is_infeasible
from pyomo_orpd.search.security.proofs import Suspicion, neighbourhoods
from pyomo_orpd.workers.pools import Pool
from pyomo_orpd.workers.tasks import answers


def model_with_copies(problem: Problem, names: Iterable[str]) -> pyo.Block:
    """Return a problem's model, with an exact copy of the grid after each of some contingencies."""
    model, contingencies = problem.model(), problem.contingencies
    assert contingencies is not None
    grids = grid_blocks(model)
    for name in names:
        grid, contingency = grids[contingencies.grid_of[name]], contingencies.possible[name]
        after = OutageBlock.container(grid=grid, outage=contingency)
        add_under_free_name(model, "after", after)
    return model


def proven_hopeless(
    problem: Problem,
    failed: Mapping[str, ContingencyResult],
    options: Options,
    pool: Pool,
    deadline: Deadline,
) -> Iterator[str]:
    """Yield the failed contingencies that no dispatch can secure, even alone.

    Parts of the grid are tried for all of them, and then the whole grid for a few of the rest.
    """
    solver, settings = options.solver, options.settings.security
    assert problem.contingencies is not None
    (grid_of, possible, _), proven = problem.contingencies, set()
    if not problem.is_edited:  # a part of the case would lack the edits
        case = problem.cases[0].without_source()
        suspicions = (
            Suspicion(case, possible[name], [*result.still_broken, *result.broken], solver)
            for name, result in failed.items()
        )
        found = answers(pool, is_hopeless_nearby, suspicions, deadline)
        proven = {suspicion.contingency.name for suspicion, is_hopeless in found if is_hopeless}
        yield from proven
    relaxation = "sdr2" if problem.buses <= settings.most_sdr_buses else FIRST
    count = settings.proof_work // (2 * problem.buses)  # a model has the grid before and after
    for name in [k for k in failed if k not in proven][:count]:
        model = model_with_copies(problem, [name])
        references = problem.cases[grid_of[name]].network.references
        for (bus, _), row in grid_blocks(model)[-1].holds_voltage.items():
            if bus in references:  # so that the proof holds if the reference yields, too
                row.deactivate()
        if is_infeasible(model, relaxation, solver, deadline):
            yield name


def is_hopeless_nearby(suspicion: Suspicion, deadline: Deadline) -> bool:
    models = (model_of_part(case, edge) for case, edge in neighbourhoods(suspicion))
    return any(is_infeasible(model, FIRST, suspicion.solver, deadline) for model in models)
