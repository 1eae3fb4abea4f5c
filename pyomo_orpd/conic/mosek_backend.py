"""MOSEK, for those who have a licence."""

import sys
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_orpd.conic.problem import ConicProblem, Iterate, Outcome, Settings
from pyomo_orpd.conic.real_form import real_form
from pyomo_orpd.errors import SolverError


@cache
def why_unavailable() -> str | None:
    if find_spec("mosek") is None:
        return 'MOSEK is not installed: pip install ".[mosek]", or use another solver'
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return f"MOSEK has no usable licence ({error.errno}): install one, or use another solver"
    return None


def fill_task(task: Any, problem: ConicProblem) -> sparse.csr_array:
    """State the problem as affine conic constraints. Returns the map from our rows to theirs."""
    import mosek

    to_real, real_cones = real_form(problem, "lower")
    matrix = sparse.coo_array(to_real @ problem.matrix)
    height, width = matrix.shape
    task.appendvars(width)
    task.putvarboundsliceconst(0, width, mosek.boundkey.fr, -np.inf, np.inf)
    task.putcslice(0, width, problem.cost)
    task.putobjsense(mosek.objsense.minimize)
    task.appendafes(height)
    task.putafefentrylist(matrix.row.astype(np.int64), matrix.col.astype(np.int32), matrix.data)
    task.putafegslice(0, height, to_real @ problem.constant)

    domains = [task.appendrzerodomain(problem.zeros), task.appendrplusdomain(problem.nonnegatives)]
    for kind, size in real_cones:
        if kind == "quadratic":
            domains.append(task.appendquadraticconedomain(size))
        else:
            domains.append(task.appendsvecpsdconedomain(size * (size + 1) // 2))
    task.appendaccsseq(domains, height, 0, None)
    return to_real


def solve(problem: ConicProblem, settings: Settings) -> Iterate:
    if reason := why_unavailable():
        raise SolverError(reason)
    import mosek

    outcomes = {
        mosek.solsta.optimal: Outcome.OPTIMAL,
        mosek.solsta.prim_infeas_cer: Outcome.INFEASIBLE,
        mosek.solsta.dual_infeas_cer: Outcome.UNBOUNDED,
    }
    with mosek.Task() as task:
        to_real = fill_task(task, problem)
        if settings.verbose:
            task.set_Stream(mosek.streamtype.log, sys.stdout.write)
        task.putintparam(mosek.iparam.intpnt_max_iterations, settings.max_iterations)
        task.putdouparam(mosek.dparam.intpnt_co_tol_rel_gap, settings.tolerance)
        task.set_Progress(lambda code: int(settings.deadline.passed))
        try:
            task.optimize()
        except mosek.Error as error:
            raise SolverError(f"MOSEK failed: {error}") from None
        interior = mosek.soltype.itr
        iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
        otherwise = Outcome.STOPPED if settings.is_exhausted(iterations) else Outcome.FAILED
        x, y = np.array(task.getxx(interior)), np.array(task.getaccdotys(interior)) @ to_real
        return Iterate(outcomes.get(task.getsolsta(interior), otherwise), x, y, iterations)
