"""Random conic problems whose optimum is known by construction."""

import numpy as np
from scipy import sparse

from pyomo_orpd.conic.problem import ROOT2, ConicProblem


def pack(matrix):
    upper = np.triu(matrix, 1)
    return (np.diag(np.diag(matrix).real) + ROOT2 * (upper.real + upper.imag.T)).ravel()


def random_problem(seed, degenerate=False):
    """A problem and its optimum, from a complementary pair. All variables lie within ±5.

    A degenerate one has a repeated equation, and directions where slack and multiplier are both 0.
    """
    random = np.random.default_rng(seed)
    width, zeros, orders = random.integers(3, 9), random.integers(0, 3), random.integers(1, 6, 3)
    x = random.uniform(-1, 1, width)
    slack, y = [np.zeros(zeros), 5 + x, 5 - x], [random.normal(size=zeros), np.zeros(2 * width)]
    for n in orders:
        basis, _ = np.linalg.qr(random.normal(size=(n, n)) + 1j * random.normal(size=(n, n)))
        side = random.integers(0, 2 + degenerate, n)
        for vectors, chosen in (slack, 0), (y, 1):
            vectors.append(
                pack(basis * (side == chosen) * random.uniform(0.5, 2, n) @ basis.conj().T)
            )
    rows = random.normal(size=(zeros, width)), np.eye(width), -np.eye(width)
    matrix = np.vstack([*rows, random.normal(size=(sum(orders**2), width))])
    if degenerate and zeros == 2:
        matrix[1] = 2 * matrix[0]
    cost, constant = np.concatenate(y) @ matrix, np.concatenate(slack) - matrix @ x
    problem = ConicProblem(cost, 1.5, sparse.csr_array(matrix), constant, zeros, 2 * width, orders)
    return problem, cost @ x + 1.5


def infeasible_problem(seed):
    """A random problem that must also cost a whole unit less than its optimum."""
    problem, optimum = random_problem(seed)
    row = sparse.csr_array(-problem.cost[None, :])
    return problem.with_inequalities(row, np.array([optimum - problem.offset - 1]))
