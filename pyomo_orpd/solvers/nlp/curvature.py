"""How a program's optimum curves in some of its variables, when all the others follow them."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling

# A limit that holds the solution back counts as a spring, whose force doubles over this distance in
# the solver's units. A rigid one would be right only for steps far shorter than a device's.
SPRING = 2e-3
REGULAR = 1e-9  # on the diagonal, against the largest multiplier: the equations may be singular
FLATTEST = 1e-6  # of the largest curvature: no direction has less, so that there is an inverse


def curvature(program: Program, point: Point, chosen: Indices) -> NDArray[np.float64]:
    """A positive definite matrix, at a solution: the Schur complement of its KKT equations."""
    if not len(chosen):
        return np.zeros((0, 0))
    rescaling = Rescaling(program)
    scaled, functions = rescaling.to_solver, rescaling.functions
    x, on_x, on_g = scaled("x", point.x), scaled("lam_x", point.on_x), scaled("lam_g", point.on_g)
    upper = sparse.csr_array(functions.hessian(x, 1.0, on_g).sparse())
    g, jacobian = functions.jacobian(x)
    of_x = _stiffness(x, on_x, scaled("lbx", program.low), scaled("ubx", program.high))
    of_g = _stiffness(
        g.full().ravel(), on_g, scaled("lbg", program.g_low), scaled("ubg", program.g_high)
    )
    of_x[chosen], size = 0, max(abs(on_g).max(initial=0), 1e-12)
    rows = np.flatnonzero(of_g > REGULAR * size)
    slopes = sparse.csr_array(jacobian.sparse())[rows]
    hessian = (
        upper
        + sparse.triu(upper, 1).T
        + sparse.diags_array(np.where(np.isinf(of_x), 0, of_x) + REGULAR * size)
    )
    softness = sparse.diags_array(-1 / of_g[rows] - REGULAR / size)
    whole = sparse.csr_array(sparse.block_array([[hessian, slopes.T], [slopes, softness]]))
    others = np.setdiff1d(np.flatnonzero(np.append(of_x < np.inf, np.ones(len(rows)))), chosen)
    coupling, found = whole[others][:, chosen], whole[chosen][:, chosen].toarray()
    try:
        found -= coupling.T @ splu(sparse.csc_array(whole[others][:, others])).solve(
            coupling.toarray()
        )
    except RuntimeError:  # it is singular all the same
        found = np.eye(len(chosen)) * size * FLATTEST
    values, vectors = np.linalg.eigh(np.nan_to_num(found + found.T) / 2)
    values = np.maximum(abs(values), FLATTEST * max(abs(values).max(), REGULAR * size))
    return (vectors * values) @ vectors.T


def _stiffness(values: Vector, multipliers: Vector, low: Vector, high: Vector) -> Vector:
    """Infinite for an equation."""
    room = np.maximum(np.minimum(values - low, high - values), SPRING)
    return np.where(low == high, np.inf, abs(multipliers) / room)
