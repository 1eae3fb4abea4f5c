"""Random conic problems whose optimum is known by construction."""

import numpy as np
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import ROOT2, ConicProblem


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


def linear_problem(cost, rows, constant, zeros=0):
    """Minimise `cost·x` such that `rows·x + constant` is 0 in `zeros` rows, and then at least 0."""
    matrix = sparse.csr_array(np.array(rows, float).reshape(len(constant), len(cost)))
    cost, constant, orders = np.array(cost, float), np.array(constant, float), np.empty(0, np.int64)
    return ConicProblem(cost, 0.0, matrix, constant, zeros, len(constant) - zeros, orders)


def problem_with_ray(seed, feasible):
    """A problem in small whole numbers with an improving ray, and no bounds on its variables.

    A feasible one is built around a point. To the other is added a row that contradicts a
    combination of the rest. Whole numbers keep both facts exact in floating point.
    """
    random = np.random.default_rng(seed)
    width, zeros, inequalities = random.integers(3, 8), random.integers(0, 3), random.integers(1, 6)
    orders = random.integers(2, 4, random.integers(0, 3))

    def whole(*shape):
        return random.integers(-3, 4, shape).astype(float)

    def in_cone(least):
        """A vector of the cone: inside it if `least` is 1, and perhaps on its edge if 0."""
        parts = [np.zeros(zeros), random.integers(least, 3, inequalities)]
        for n in orders:  # diagonally dominant, with each row that is kept above 2(n − 1)/√2
            kept = random.integers(least, 2, n)
            block = np.where(np.eye(n), 2 * n, random.integers(-1, 2, (n, n)))
            parts.append((block * np.outer(kept, kept)).ravel())
        return np.concatenate(parts)

    ray, point = np.append(1, whole(width - 1)), whole(width)
    y = in_cone(0) + np.pad(whole(zeros), (0, inequalities + sum(orders**2)))
    along = in_cone(0) if feasible else np.zeros(len(y))
    if not feasible:  # the ray may only leave inequalities that play no part in the contradiction
        along[zeros : zeros + inequalities] = y[zeros : zeros + inequalities] == 0
    matrix, cost = whole(len(y), width), whole(width)
    matrix[:, 0] += along - matrix @ ray
    cost[0] -= 1 + cost @ ray
    constant = in_cone(1) - matrix @ point
    problem = ConicProblem(
        cost, 0.5, sparse.csr_array(matrix), constant, zeros, inequalities, orders
    )
    if feasible:
        return problem
    return problem.with_inequalities(
        sparse.csr_array(-y[None, :] @ matrix), -y[None] @ constant - 1
    )
