"""A conic problem as arrays: what compilation makes, and what every solver takes."""

import enum
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.deadline import Deadline

Vector = NDArray[np.float64]
Indices = NDArray[np.int64]
ROOT2 = math.sqrt(2)
# A certified bound this near the value, relatively, is converged. It is looser than a solver's own
# tolerance, because the certificate charges every residual at its worst.
ACCURATE = 5e-6


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """Minimise `cost·x + offset` such that `matrix·x + constant` lies in a cone.

    The first rows are zero, the next nonnegative, and the rest are positive semidefinite
    Hermitian blocks; a second-order cone is one of order 2. A block of order n takes n² rows:
    `√2 Re H[i, j]` at (i, j) and `√2 Im H[i, j]` at (j, i) for i < j, and the diagonal as it
    is, so that the dot product of two blocks is the trace of their product.

    The dual is to maximise `offset − constant·y` such that `matrixᵀ y = cost`, with `y` in the
    same cone, but free on the zero rows.
    """

    cost: Vector
    offset: float
    matrix: sparse.csr_array
    constant: Vector
    zeros: int
    nonnegatives: int
    orders: Indices
    # Hints on scaling, as rows of (block, row, other, scale): see `cones.Difference`.
    differences: Vector = field(default_factory=lambda: np.empty((0, 4)))
    accuracy: float = ACCURATE  # what counts as converged, where the problem allows no better

    @property
    def linear(self) -> int:
        """The number of rows before the first block."""
        return self.zeros + self.nonnegatives

    @cached_property
    def starts(self) -> Indices:
        """The first row of each block."""
        sizes = self.orders**2
        return self.linear + np.cumsum(sizes) - sizes

    def batches(self) -> Iterator[Indices]:
        """The rows of all blocks of each order n, shaped (blocks, n, n)."""
        for order in np.unique(self.orders):
            within = np.arange(order**2).reshape(order, order)
            yield self.starts[self.orders == order, None, None] + within

    def with_inequalities(self, matrix: sparse.csr_array, constant: Vector) -> "ConicProblem":
        """The same problem, and `matrix·x + constant ≥ 0`."""
        at = self.linear
        return replace(
            self,
            matrix=sparse.vstack([self.matrix[:at], matrix, self.matrix[at:]], format="csr"),
            constant=np.concatenate([self.constant[:at], constant, self.constant[at:]]),
            nonnegatives=self.nonnegatives + len(constant),
        )

    def without_inequalities(self, rows: Indices) -> "ConicProblem":
        kept = np.delete(np.arange(len(self.constant)), rows)
        fewer = self.nonnegatives - len(rows)
        return replace(
            self, matrix=self.matrix[kept], constant=self.constant[kept], nonnegatives=fewer
        )

    def costing_at_most(self, ceiling: float) -> "ConicProblem":
        """The same problem, on the points whose objective is at most `ceiling`."""
        row = sparse.csr_array(-self.cost[None, :])
        return self.with_inequalities(row, np.array([ceiling - self.offset]))

    def with_equations(self, matrix: sparse.csr_array, constant: Vector) -> "ConicProblem":
        """The same problem, and `matrix·x + constant = 0`."""
        return replace(
            self,
            matrix=sparse.vstack([matrix, self.matrix], format="csr"),
            constant=np.concatenate([constant, self.constant]),
            zeros=self.zeros + len(constant),
        )

    def in_units(self, units: Vector) -> "ConicProblem":
        """The same problem, in the variables `x / units`."""
        matrix = self.matrix.copy()
        matrix.data *= units[matrix.indices]
        return replace(self, cost=self.cost * units, matrix=matrix)

    def without_blocks(self, blocks: Sequence[int]) -> "ConicProblem":
        kept = ~np.isin(np.arange(len(self.orders)), blocks)
        rows = np.concatenate([np.ones(self.linear, bool), np.repeat(kept, self.orders**2)])
        block = self.differences[:, 0].astype(np.int64)
        renumbered = np.column_stack([np.cumsum(kept)[block] - 1, self.differences[:, 1:]])
        return replace(
            self,
            matrix=self.matrix[rows],
            constant=self.constant[rows],
            orders=self.orders[kept],
            differences=renumbered[kept[block]],
        )


def unpack(packed: Vector) -> NDArray[np.complex128]:
    """The Hermitian matrices of a batch of blocks."""
    real = np.triu(packed, 1) / ROOT2
    imag = np.tril(packed, -1) / ROOT2
    diagonal = packed * np.eye(packed.shape[-1])
    return diagonal + real + real.swapaxes(-1, -2) + 1j * (imag.swapaxes(-1, -2) - imag)


def pack(matrices: NDArray[np.complex128]) -> Vector:
    """The way back from `unpack`."""
    off_diagonal = np.triu(matrices.real, 1) - np.tril(matrices.imag, -1)
    return ROOT2 * off_diagonal + matrices.real * np.eye(matrices.shape[-1])


def entry_rows(matrix: sparse.csr_array) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class Outcome(enum.Enum):
    OPTIMAL = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    CUT_OFF = "passed the cut-off"
    STOPPED = "stopped at a limit"
    FAILED = "did not converge"


class Start(NamedTuple):
    """The solution of a like problem, in this one's rows."""

    x: Vector
    y: Vector
    gap: float  # the duality gap to start at: about how far the two optima may be apart


@dataclass
class Family:
    """What solves keep for later ones, whose problems differ only in inequalities or objective."""

    bases: Any = None  # of `scaling`
    plans: dict[tuple[int, int], Any] = field(default_factory=dict)  # of factoring, by shape

    def copy(self) -> "Family":
        return Family(self.bases, dict(self.plans))

    def learn(self, copy: "Family") -> None:
        self.bases, self.plans = copy.bases or self.bases, self.plans | copy.plans


@dataclass(frozen=True)
class Settings:
    deadline: Deadline = field(default_factory=Deadline)
    max_iterations: int = 200  # a guard: an interior-point method that converges takes some tens
    # Relative, on the gap and the residuals. It leaves the certificate room for its charges, and a
    # much finer one runs into rounding error.
    tolerance: float = 1e-7
    cutoff: float = math.inf  # a solver may stop once the optimum is shown to be above this
    verbose: bool = False
    repeated: bool = False  # one of many like problems, so even a small one is worth the kernels
    in_series: bool = False  # the same, but `auto` still tries the other solvers, and MOSEK first
    # Only the Hermitian method gains by these two.
    start: Start | None = None
    family: Family | None = None

    def is_exhausted(self, iterations: int) -> bool:
        return iterations >= self.max_iterations or self.deadline.passed


class Iterate(NamedTuple):
    """Where a solver ended, and what it claims. Nothing here has been checked."""

    outcome: Outcome
    x: Vector
    y: Vector
    iterations: int

    @classmethod
    def not_begun(cls, problem: ConicProblem) -> "Iterate":
        """The end of a solve that was stopped before it had a point."""
        return cls(Outcome.STOPPED, np.zeros(len(problem.cost)), np.zeros(len(problem.constant)), 0)
