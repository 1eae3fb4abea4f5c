"""Hermitian blocks for solvers that have only real cones."""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import ROOT2, ConicProblem, Indices, Vector, unpack


class RealCone(NamedTuple):
    kind: Literal["quadratic", "semidefinite"]
    size: int  # the dimension of a quadratic cone, the order of a semidefinite one

    @property
    def length(self) -> int:
        """The number of its rows."""
        return self.size if self.kind == "quadratic" else self.size * (self.size + 1) // 2


def real_form(
    problem: ConicProblem, triangle: Literal["upper", "lower"]
) -> tuple[sparse.csr_array, list[RealCone]]:
    """A map from the problem's rows to real ones, and the cones that follow the linear rows.

    Its transpose takes multipliers back. Semidefinite cones list one `triangle` by columns, with
    off-diagonal entries times √2.
    """
    used = (np.diff(problem.matrix.indptr) > 0) | (problem.constant != 0)
    identity = sparse.eye_array(len(used), format="csr")
    maps, cones = [identity[: problem.linear]], []
    for batch in problem.batches():
        order = batch.shape[1]
        has_imaginary = np.tril(used[batch], -1).any(axis=(1, 2))
        for is_complex in False, True:
            rows: Indices = batch[has_imaginary == is_complex]
            if len(rows):
                block, cone = _block_map(order, is_complex, triangle)
                maps.append(
                    sparse.kron(sparse.eye_array(len(rows)), block) @ identity[rows.ravel()]
                )
                cones += [cone] * len(rows)
    return sparse.vstack(maps, format="csr"), cones


@cache
def _block_map(order: int, is_complex: bool, triangle: str) -> tuple[sparse.csr_array, RealCone]:
    if order == 2:  # H ⪰ 0 ⇔ H₀₀ + H₁₁ ≥ ‖(H₀₀ − H₁₁, 2 Re H₀₁, 2 Im H₀₁)‖
        rows = [[1, 0, 0, 1], [1, 0, 0, -1], [0, ROOT2, 0, 0], [0, 0, ROOT2, 0]][: 3 + is_complex]
        return sparse.csr_array(np.array(rows) / 2), RealCone("quadratic", len(rows))
    units = unpack(np.eye(order**2).reshape(-1, order, order))
    real: Vector = units.real
    if is_complex:  # H ⪰ 0 ⇔ [Re H, −Im H; Im H, Re H] ⪰ 0
        real = np.block([[units.real, -units.imag], [units.imag, units.real]])
    size = real.shape[1]
    i, j = np.tril_indices(size) if triangle == "upper" else np.triu_indices(size)
    packed = real[:, i, j] * np.where(i == j, 1, ROOT2)
    return sparse.csr_array(packed.T), RealCone("semidefinite", size)
