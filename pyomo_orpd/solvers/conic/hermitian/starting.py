"""Where the method starts: at the identity, or near the solution of a like problem.

A solution lies on the edge of the cone, from where the method cannot move. But there S and Z have
the same eigenvectors, and each pair of eigenvalues has one zero. So the smaller of each pair is
raised until their product is μ, with their difference kept. That point is exactly central.
"""

from typing import NamedTuple

import numpy as np

from pyomo_orpd.solvers.conic.hermitian.blocks import ComplexArray
from pyomo_orpd.solvers.conic.problem import ConicProblem, Start, Vector, pack, unpack

FIRST_DUAL = 0.2  # costs are scaled to at most 1, and most multipliers end far below that


class Beginning(NamedTuple):
    """An iterate, and its scaling: `point` is Λ, and `scaling` is T of `blocks`."""

    x: Vector
    y: Vector
    s: Vector
    z: Vector
    point: Vector
    scaling: ComplexArray


def beginning(problem: ConicProblem, start: Start | None) -> Beginning:
    """A start that a failed solve left may be of no use."""
    if start is None or not (start.gap > 0 and np.isfinite(start.x.sum() + start.y.sum())):
        return _cold(problem)
    return _warm(problem, start)


def _cold(problem: ConicProblem) -> Beginning:
    s = _identity(problem)[problem.zeros :]
    z = FIRST_DUAL * s
    # With S = I and Z diagonal, T S Tᴴ = T⁻ᴴ Z T⁻¹ = Λ gives Λ = Z^½ and T = Z^¼.
    x, y = np.zeros(len(problem.cost)), np.zeros(problem.zeros)
    return Beginning(x, y, s, z, np.sqrt(z), z.astype(complex) ** 0.25)


def _warm(problem: ConicProblem, start: Start) -> Beginning:
    zeros, linear = problem.zeros, problem.linear
    mu = start.gap / (problem.nonnegatives + problem.orders.sum())
    slack = problem.matrix @ start.x + problem.constant
    slack[zeros:linear] = abs(slack[zeros:linear])  # a row that is broken needs room to recover in
    difference = slack - start.y
    s, z, scaling = np.zeros(len(slack)), np.zeros(len(slack)), np.zeros(len(slack), complex)

    rows = slice(zeros, linear)
    s[rows] = _central(difference[rows], mu)
    z[rows], scaling[rows] = mu / s[rows], mu**0.25 / np.sqrt(s[rows])
    for block in problem.batches():
        eigenvalues, vectors = np.linalg.eigh(unpack(difference[block]))
        values, adjoint = _central(eigenvalues, mu)[:, :, None], vectors.conj().swapaxes(1, 2)
        s[block], z[block] = (
            pack(vectors @ (values * adjoint)),
            pack(vectors @ (mu / values * adjoint)),
        )
        scaling[block] = mu**0.25 / np.sqrt(values) * adjoint
    point = np.sqrt(mu) * _identity(problem)
    return Beginning(start.x, start.y[:zeros], s[zeros:], z[zeros:], point[zeros:], scaling[zeros:])


def _central(difference: Vector, mu: float) -> Vector:
    """The s > 0 with `s − μ/s = difference`, in a form that does not cancel."""
    larger = (abs(difference) + np.sqrt(difference**2 + 4 * mu)) / 2
    return np.where(difference > 0, larger, mu / larger)


def _identity(problem: ConicProblem) -> Vector:
    identity = np.ones(len(problem.constant))
    for rows in problem.batches():
        identity[rows] = np.eye(rows.shape[1])
    return identity
