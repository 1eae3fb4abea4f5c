"""Tell the operable solution of the power flow equations from their other solutions.

The operable solution is the one that a grid reaches as its flows grow from nothing. Newton's method
can end at two other kinds, and no threshold on the voltage finds either kind reliably.

A *collapsed* solution lies beyond the nose of a curve of power against voltage or angle. Let J be
its Jacobian, and J0 the Jacobian of the same branches with no flow. The eigenvalues λ of `J0⁻¹ J`
start at 1, and one of them passes through 0 at each nose. So a solution is collapsed if any λ has a
negative real part. The sign of J's determinant would miss two collapsed buses, and J's own
eigenvalues would condemn every series capacitor, whose negative reactance J0 cancels here.

A solution can also be stable, but have angles that *wind* by a whole turn round a loop of branches,
which drives a large current round that loop.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from pyomo_orpd.network.newton import BusMask, Equations, Held, Phasors, Places, jacobian

Angles = NDArray[np.float64]

# The relative accuracy of the eigenvalue, which Arnoldi's method reaches in a few dozen solves.
# A solution that is nearer than this to a nose counts as operable.
ACCURACY = 1e-3
MOST_RESTARTS = 30  # of Arnoldi's method: an eigenvalue that stands out is found in the first few
FEW_UNKNOWNS = 40  # up to this size, finding all eigenvalues is quicker than Arnoldi's method


class SeriesBranches(NamedTuple):
    """The closed branches, without their charging and their ratios."""

    from_bus: Places
    to_bus: Places
    admittance: Phasors
    shift: Angles

    def laplacian(self, weights: NDArray, buses: int) -> sparse.csr_array:
        """Return the admittance matrix that the branches would have with these admittances."""
        k, m = self.from_bus, self.to_bus
        places = np.concatenate([k, m, k, m]), np.concatenate([k, m, m, k])
        values = np.concatenate([weights, weights, -weights, -weights])
        return sparse.csr_array((values, places), shape=(buses, buses))


def is_collapsed(equations: Equations, held: Held, branches: SeriesBranches, v: Phasors) -> bool:
    """Tell whether a solution lies beyond a nose, with these voltages held.

    The eigenvalues of `(J0 + J)⁻¹ (J0 − J)` are `(1 − λ)/(1 + λ)`, which is outside the unit circle
    just where λ has a negative real part. So only the largest eigenvalue is needed.
    """
    size = abs(v)
    # Each row of J falls with its bus's voltage. J0 does the same here, or the eigenvalue of a bus
    # that has collapsed to nearly no voltage would be lost near 0.
    no_flow = sparse.diags_array(size) @ branches.laplacian(branches.admittance.conj(), len(v))
    unloaded = jacobian(equations, held, -1j * no_flow, no_flow @ sparse.diags_array(1 / size))
    loaded = jacobian(equations, held, *equations.derivatives(v))
    try:
        factors = splu(unloaded + loaded)
    except RuntimeError:  # the sum is singular, so an eigenvalue λ is −1
        return True
    difference = unloaded - loaded
    if difference.shape[0] <= FEW_UNKNOWNS:
        eigenvalues = np.linalg.eigvals(factors.solve(difference.toarray()))
    else:
        operator = LinearOperator(
            loaded.shape, lambda x: factors.solve(difference @ x), dtype=float
        )
        eigenvalues = _largest_eigenvalue(operator)
    return bool((abs(eigenvalues) > 1 + ACCURACY).any())


def winds_round_a_loop(branches: SeriesBranches, is_reference: BusMask, v: Phasors) -> bool:
    """Tell whether the angles across the series impedances of some loop add up to a whole turn.

    In the operable solution they add up only to what the loop's phase shifts leave over.
    """
    k, m = branches.from_bus, branches.to_bus
    across = np.angle(v[k]) - np.angle(v[m]) - branches.shift
    across -= _whole_turns(across)
    summed = _summed_from_references(branches, is_reference, across)
    return bool((abs(summed[k] - summed[m] - across) > math.pi).any())


def without_whole_turns(branches: SeriesBranches, is_reference: BusMask, angle: Angles) -> Angles:
    """Remove the multiples of 360° that a start has left between the angles of neighbours.

    Such a turn changes no flow, but it would count against the angle limit of a branch.
    """
    difference = angle[branches.from_bus] - angle[branches.to_bus]
    turns = _whole_turns(difference - branches.shift)
    turns[abs(difference) <= math.pi] = 0  # a shift of 330° may show as −30°
    if not turns.any():
        return angle
    return angle - _summed_from_references(branches, is_reference, turns)


def least_shifts(branches: SeriesBranches, is_reference: BusMask) -> Angles:
    """Return the phase shifts, less any whole turns that they add up to round a loop.

    A DC power flow would take shifts of 330° and 30° in one loop for a turn that drives a flow.
    """
    summed = _summed_from_references(branches, is_reference, branches.shift)
    left_over = branches.shift - (summed[branches.from_bus] - summed[branches.to_bus])
    return branches.shift - _whole_turns(left_over)


def _largest_eigenvalue(operator: LinearOperator) -> Phasors:
    """Return the eigenvalue of the largest size, or an empty array if none stands out."""
    start = np.random.default_rng(0).standard_normal(operator.shape[0])
    try:
        return eigs(
            operator, k=1, v0=start, tol=ACCURACY, maxiter=MOST_RESTARTS, return_eigenvectors=False
        )
    except ArpackError:  # as in a grid with no flow, where all eigenvalues are 0
        return np.zeros(0, complex)


def _whole_turns(angle: Angles) -> Angles:
    """Return the nearest multiples of 2π."""
    return math.tau * np.round(angle / math.tau)


def _summed_from_references(
    branches: SeriesBranches, is_reference: BusMask, across: Angles
) -> Angles:
    """Return the bus angles, 0 at the references, that differ by `across` on a spanning tree."""
    k, m, root = branches.from_bus, branches.to_bus, len(is_reference)
    references = np.flatnonzero(is_reference)  # one extra vertex, the root, joins the islands
    ends = np.append(k, references), np.append(m, np.full(len(references), root))
    graph = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
    order, parent = csgraph.breadth_first_order(graph, root, directed=False)
    angle = np.zeros(root + 1)  # first from each bus's parent, and then from its reference
    angle[k[parent[k] == m]] = across[parent[k] == m]
    angle[m[parent[m] == k]] = -across[parent[m] == k]
    for bus in order[1:]:
        angle[bus] += angle[parent[bus]]
    return angle[:root]
