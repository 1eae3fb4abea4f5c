"""Small mixed-integer linear programs, given as matrices, solved by HiGHS.

SciPy has HiGHS too. But its copy may write to standard output, which would spoil `--json`, and it
does not let the options below be set.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.deadline import Deadline

Reals = NDArray[np.float64]

# These heuristics solve further programs of their own, which takes longer than a small tree does.
_OFF = "feasibility_jump", "rins", "rens", "root_reduced_cost"
_OPTIONS = {"output_flag": False, "mip_allow_restart": False, "mip_detect_symmetry": False}
_OPTIONS |= {f"mip_heuristic_run_{name}": False for name in _OFF}


def minimise(
    costs: Reals,
    most: Reals,
    is_integer: NDArray[np.bool_],
    matrix: sparse.sparray,
    highest: Reals,
    deadline: Deadline,
    **options: float,
) -> Reals | None:
    """Minimise `costs·x` where `0 ≤ x ≤ most` and `matrix·x ≤ highest`.

    Returns the best point that is found, or None if there is none. `options` are those of HiGHS.
    """
    import highspy

    solver, rows = highspy.Highs(), sparse.csr_array(matrix)
    for name, value in (_OPTIONS | options | {"time_limit": deadline.remaining}).items():
        solver.setOptionValue(name, value)
    count, no_entries = len(costs), np.zeros(0, np.int32)
    solver.addCols(count, costs, np.zeros(count), most, 0, no_entries, no_entries, np.zeros(0))
    lowest = np.full(len(highest), -np.inf)
    solver.addRows(len(highest), lowest, highest, rows.nnz, rows.indptr, rows.indices, rows.data)
    solver.changeColsIntegrality(
        count, np.arange(count, dtype=np.int32), is_integer.astype(np.uint8)
    )
    solver.run()
    is_feasible = solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return np.array(solver.getSolution().col_value) if is_feasible else None
