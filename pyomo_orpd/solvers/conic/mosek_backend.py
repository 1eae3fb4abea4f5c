"""MOSEK, given the dual problem:

    minimise constant·y   such that   matrixᵀ y = cost,   y in the cone after the zero rows.

MOSEK's work grows with the number of equations, and it does not dualise a semidefinite problem. In
this form there is one for each of our variables, in the primal one for each row of each block. The
semidefinite blocks of y are MOSEK's "bar variables", and our x is minus its multipliers.
"""

import os
import sys
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_orpd.errors import SolverError
from pyomo_orpd.solvers.conic import clarabel_backend, mosek_licence
from pyomo_orpd.solvers.conic.problem import ROOT2, ConicProblem, Iterate, Outcome, Settings, Vector
from pyomo_orpd.solvers.conic.real_form import real_form


def solve(problem: ConicProblem, settings: Settings) -> Iterate:
    """Raises `SolverError` if MOSEK cannot be used, or ends with no solution of any kind."""
    environment = mosek_licence.environment(settings.deadline)
    if environment is None and settings.deadline.interrupted:
        return Iterate.not_begun(problem)
    if environment is None:
        raise SolverError(f"{mosek_licence.SILENT}, allow more time, or use another solver")
    if not len(problem.cost):  # a task without equations has nothing to solve
        return clarabel_backend.solve(problem, settings)
    import mosek

    try:
        with mosek.Task(environment, 0, 0) as task:
            dual = DualForm(problem)
            dual.fill(task)
            _configure(task, settings)
            with settings.deadline.raising_interrupts(defer=True):
                ending = task.optimize()
            iterate = _read(task, dual, settings)
    except mosek.Error as error:
        raise SolverError(f"MOSEK failed ({error}): mend that, or use another solver") from None
    if iterate is None and not settings.deadline.passed:
        raise SolverError(f"MOSEK ended without a solution ({ending}): use another solver")
    return iterate or Iterate.not_begun(problem)


class DualForm:
    """The multipliers of a problem's real form, as MOSEK's scalar and bar variables."""

    def __init__(self, problem: ConicProblem) -> None:
        self._problem = problem
        self._to_real, cones = real_form(problem, "lower")
        self._quadratic = [size for kind, size in cones if kind == "quadratic"]
        self._orders = [size for kind, size in cones if kind == "semidefinite"]
        in_bar = [np.zeros(problem.linear, bool)]
        in_bar += [np.full(cone.length, cone.kind == "semidefinite") for cone in cones]
        self._in_bar = np.concatenate(in_bar)

        # Each entry of the bar variables: which one, then row and column of its lower triangle.
        triangles = {order: np.triu_indices(order)[::-1] for order in set(self._orders)}
        entries = [np.empty((3, 0), np.int32)]
        for index, order in enumerate(self._orders):
            rows, columns = triangles[order]
            entries.append(np.array([np.full(len(rows), index), rows, columns], np.int32))
        self._entries = np.hstack(entries)
        # The real form holds √2 times an entry off the diagonal; MOSEK holds the entry itself.
        self._weights = np.where(self._entries[1] == self._entries[2], 1, ROOT2)

    def fill(self, task: Any) -> None:
        """State the dual problem in an empty task."""
        import mosek

        problem, in_bar = self._problem, self._in_bar
        matrix, constant = self._to_real @ problem.matrix, self._to_real @ problem.constant
        width, cost = len(problem.cost), np.ascontiguousarray(problem.cost)
        task.putobjsense(mosek.objsense.minimize)
        task.appendcons(width)
        task.putconboundslice(0, width, [mosek.boundkey.fx] * width, cost, cost)
        self._add_scalars(task, sparse.coo_array(matrix[~in_bar]), constant[~in_bar])
        if self._orders:
            self._add_bars(task, sparse.coo_array(matrix[in_bar]), constant[in_bar])

    def point(self, task: Any, which: Any) -> tuple[Vector, Vector]:
        """Our x and y, from one of the task's solutions."""
        real = np.zeros(len(self._in_bar))
        real[~self._in_bar] = task.getxx(which)
        if self._orders:
            bars = task.getbarxslice(which, 0, len(self._orders), len(self._weights))
            real[self._in_bar] = self._weights * bars
        return -np.array(task.gety(which), float), real @ self._to_real

    def _add_scalars(self, task: Any, matrix: sparse.coo_array, constant: Vector) -> None:
        import mosek

        count, zeros, linear = len(constant), self._problem.zeros, self._problem.linear
        task.appendvars(count)
        task.putvarboundsliceconst(0, count, mosek.boundkey.fr, -np.inf, np.inf)
        task.putvarboundsliceconst(zeros, linear, mosek.boundkey.lo, 0.0, np.inf)
        task.putcslice(0, count, constant)
        task.putaijlist(matrix.col.astype(np.int32), matrix.row.astype(np.int32), matrix.data)
        if self._quadratic:  # MOSEK puts expressions in cones; each of these is one variable
            size = count - linear
            task.appendafes(size)
            variables = np.arange(linear, count, dtype=np.int32)
            task.putafefentrylist(np.arange(size, dtype=np.int64), variables, np.ones(size))
            domains = [task.appendquadraticconedomain(length) for length in self._quadratic]
            task.appendaccsseq(domains, size, 0, None)

    def _add_bars(self, task: Any, matrix: sparse.coo_array, constant: Vector) -> None:
        task.appendbarvars(self._orders)
        used = np.flatnonzero(constant)
        task.putbarcblocktriplet(*self._entries.take(used, 1), (constant / self._weights)[used])
        task.putbarablocktriplet(
            matrix.col.astype(np.int32),
            *self._entries.take(matrix.row, 1),
            matrix.data / self._weights[matrix.row],
        )


def _configure(task: Any, settings: Settings) -> None:
    import mosek

    if settings.verbose:
        task.set_Stream(mosek.streamtype.log, sys.stdout.write)
    task.putintparam(mosek.iparam.intpnt_max_iterations, settings.max_iterations)
    task.putdouparam(mosek.dparam.intpnt_co_tol_rel_gap, settings.tolerance)
    # We need no basis, and with one, MOSEK 12 keeps no interior solution of a linear problem.
    task.putintparam(mosek.iparam.intpnt_basis, mosek.basindtype.never)
    # Studies, Dask and batch systems all set this variable, to the share of one process.
    threads = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if threads.isdecimal():
        task.putintparam(mosek.iparam.num_threads, min(int(threads), os.cpu_count() or 1))
    task.set_Progress(lambda code: int(settings.deadline.passed))


def _read(task: Any, dual: DualForm, settings: Settings) -> Iterate | None:
    import mosek

    outcomes = {  # MOSEK's primal is our dual
        mosek.solsta.optimal: Outcome.OPTIMAL,
        mosek.solsta.dual_infeas_cer: Outcome.INFEASIBLE,
        mosek.solsta.prim_infeas_cer: Outcome.UNBOUNDED,
    }
    which = next(filter(task.solutiondef, [mosek.soltype.itr, mosek.soltype.bas]), None)
    if which is None:
        return None
    iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
    otherwise = Outcome.STOPPED if settings.is_exhausted(iterations) else Outcome.FAILED
    outcome = outcomes.get(task.getsolsta(which), otherwise)
    return Iterate(outcome, *dual.point(task, which), iterations)
