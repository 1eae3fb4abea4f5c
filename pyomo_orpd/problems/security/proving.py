"""What can be certified of a secure dispatch: a bound, and that some outages are hopeless."""

from collections.abc import Iterable, Iterator, Mapping

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from pyomo_orpd.blocks.grid import GridData, grid_blocks
from pyomo_orpd.blocks.outage import OutageData
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ModelError
from pyomo_orpd.network.outages.remains import Loss
from pyomo_orpd.network.outages.screening import Aftermath
from pyomo_orpd.problems.model import GridBlock, OutageBlock
from pyomo_orpd.problems.run import FIRST, Run
from pyomo_orpd.search.security.proofs import Suspicion, is_infeasible, neighbourhoods, open_edge
from pyomo_orpd.workers.pools import Pool
from pyomo_orpd.workers.tasks import answers

PROOF_WORK = 3000  # buses, of all models of the whole grid that try for a proof: a few plain solves
SMALL = 300  # buses, up to which the semidefinite relaxation is quick enough


def intact_grid(model: pyo.Block) -> GridData:
    found = [grid for grid in grid_blocks(model) if not isinstance(grid, OutageData)]
    if len(found) != 1:
        raise ModelError(
            f"model {model.name!r} has {len(found)} grids, and secure is for one: give each its "
            "outages with OutageBlock"
        )
    return found[0]


def with_outages(model: pyo.Block, losses: Iterable[Loss]) -> pyo.Block:
    """Add the exact grid after each."""
    grid = intact_grid(model)
    for loss in losses:
        name = unique_component_name(model, "after")
        model.add_component(name, OutageBlock.container(grid=grid, outage=loss))
    return model


def proven_hopeless(
    run: Run, losses: Mapping[str, Loss], outcomes: Mapping[str, Aftermath], pool: Pool
) -> Iterator[str]:
    """Of some outages that are not secured, those that no dispatch can secure, even alone."""
    grid, proven = intact_grid(run.model), set()
    if not run.job.is_users_model:  # whose edits a part of the case would not have
        suspicions = (
            Suspicion(grid.case.without_source(), losses[name], list(outcome.broken), run.solver)
            for name, outcome in outcomes.items()
        )
        found = answers(pool, is_hopeless_nearby, suspicions, run.deadline)
        proven = {suspicion.loss.name for suspicion, is_hopeless in found if is_hopeless}
        yield from proven
    relaxation = "sdr2" if len(grid.buses) <= SMALL else FIRST
    for name in [k for k in outcomes if k not in proven][: PROOF_WORK // (2 * len(grid.buses))]:
        model = with_outages(run.copy(), [losses[name]])
        for key, row in grid_blocks(model)[-1].holds_voltage.items():
            if key[0] in grid.case.network.references:  # so that it holds if that yields, too
                row.deactivate()
        if is_infeasible(model, relaxation, run.solver, run.deadline):
            yield name


def is_hopeless_nearby(suspicion: Suspicion, deadline: Deadline) -> bool:
    for case, edge in neighbourhoods(suspicion):
        model = pyo.ConcreteModel()
        model.grid = GridBlock.container(data=case)
        open_edge(model.grid, edge)
        if is_infeasible(model, FIRST, suspicion.solver, deadline):
            return True
    return False
