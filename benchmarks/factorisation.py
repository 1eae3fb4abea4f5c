"""One factorisation of the Hermitian method's Schur complement, by each candidate library.

`pypardiso` is timed too if it is installed. Each gets the same matrix,
regularised so that none needs to pivot, and analysis that can be reused is not counted.
"""

import time
from importlib.util import find_spec
from pathlib import Path

import casadi
import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import pyomo_orpd as orpd
from benchmarks.common import cases_parser, find_cases, header, line
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.solvers.conic.hermitian import kernels
from pyomo_orpd.solvers.conic.hermitian.method import _Method
from pyomo_orpd.solvers.conic.problem import Settings
from pyomo_orpd.solvers.conic.scaling import Scaling

LARGEST = "case3375wp"  # of the paper's cases


def assembled(factors):
    """The upper triangle of the sum of a factorisation's elements, in its order."""
    fronts, elements = factors._fronts, factors._elements
    rows, columns, values = [], [], []
    for index, (front, start) in enumerate(
        zip(
            np.repeat(np.arange(len(fronts.pivots)), np.diff(elements.firsts)),
            elements.starts,
            strict=True,
        )
    ):
        places = elements.places[elements.pointers[index] : elements.pointers[index + 1]]
        unknowns = fronts.unknowns[fronts.pointers[front] + places]
        i, j = np.triu_indices(len(unknowns))
        rows.append(unknowns[i])
        columns.append(unknowns[j])
        values.append(factors.values[start : start + len(i)])
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csc_matrix(sparse.csc_matrix(entries) + sparse.diags(1e-8 * factors._signs))


def candidates(factors):
    upper = assembled(factors)
    whole = sparse.csc_matrix(upper + sparse.triu(upper, 1).T)
    yield "multifrontal", factors.factor

    simplicial = qdldl.Solver(upper, upper=True)
    yield "QDLDL", lambda: simplicial.update(upper, upper=True)

    options = {"SymmetricMode": True}
    yield "SuperLU", lambda: splu(whole, "NATURAL", diag_pivot_thresh=0, options=options)

    matrix = casadi.DM(whole)
    mumps = casadi.Linsol("mumps", "mumps", matrix.sparsity(), {"symmetric": True})
    mumps.sfact(matrix)
    yield "MUMPS", lambda: mumps.nfact(matrix)

    if find_spec("pypardiso"):
        from pypardiso import PyPardisoSolver

        pardiso, by_rows = PyPardisoSolver(mtype=-2), upper.tocsr()
        pardiso.factorize(by_rows)
        pardiso.set_phase(22)
        yield "PARDISO", lambda: pardiso._call_pardiso(by_rows, np.zeros((by_rows.shape[0], 1)))


def milliseconds(function):
    times = []
    for _ in range(3):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return 1000 * min(times)


def main():
    parser = cases_parser(__doc__)
    parser.add_argument("case", nargs="?", help=f"any file or name; default: the paper's {LARGEST}")
    options = parser.parse_args()
    case = options.case or find_cases([LARGEST], options.cases, required=True)[LARGEST]
    kernels.shared().wait(Deadline())
    for relaxation in "tcr2", "sdr2":
        problem = Relaxed(orpd.create_model(case), relaxation, False).compiled.problem
        method = _Method(Scaling(problem).scaled, Settings())
        for _ in range(5):  # at the starting point most entries happen to be zero
            method.advance(method.residuals())
        with threadpool_limits(1):
            times = {
                name: milliseconds(factor) for name, factor in candidates(method.system._factors)
            }
        if relaxation == "tcr2":
            header(Path(case).stem, *times)
        line(
            relaxation.upper(),
            *(f"{ms:.0f} ms ({ms / times['multifrontal']:.1f}×)" for ms in times.values()),
        )


if __name__ == "__main__":
    main()
