"""How much a step of each variable disturbs a program, such as a tap's on a strong transformer."""

import numpy as np
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import Vector, entry_rows

LEAST = 1e-9  # that of a variable which is in no equation


def leverage(jacobian: sparse.csr_array) -> Vector:
    """For each variable, from the Jacobian of the equations.

    A position acts through a setting, which an equation ties to it. So each equation counts for
    the most that any of its variables does elsewhere, in the proportion of this one's slope.
    """
    rows, columns, slopes = (
        entry_rows(jacobian),
        jacobian.indices,
        abs(np.nan_to_num(jacobian.data)),
    )

    def largest(values: Vector, by_row: bool) -> Vector:
        found = np.full(jacobian.shape[0 if by_row else 1], LEAST)
        np.maximum.at(found, rows if by_row else columns, values)
        return found

    reach = largest(largest(slopes, by_row=False)[columns], by_row=True)
    return largest(slopes * (reach / largest(slopes, by_row=True))[rows], by_row=False)
