"""Compiled loops over the blocks of a cone. A nonnegative row is a block of order 1.

Vectors hold the blocks end to end, packed as in `ConicProblem`. The Nesterov-Todd scaling is a
matrix T for each block, with `T S Tᴴ = T⁻ᴴ Z T⁻¹ = Λ` diagonal. The Ts lie end to end by rows,
and the Λs are a packed vector, so one offset finds a block in all of them.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pyomo_orpd.solvers.conic.problem import ROOT2, Indices, Vector

ComplexArray = NDArray[np.complex128]

STEP_PRECISION = 1e-3  # relative: finer is wasted, as a step stops at least 1 % short of the edge
SHORTEST_STEP = 1e-12  # ends the bisection if no step at all stays inside
# For Jacobi's method. The two limits are on the squared cosine between two rows.
MOST_SWEEPS = 30  # a guard only: convergence is quadratic
ORTHOGONAL = 1e-28  # rounding error, which a rotation cannot remove
LAST_SWEEP = 1e-14  # a sweep squares the cosines, so one that met none above this leaves ORTHOGONAL

_FAST = {"contract", "reassoc", "nsz", "arcp"}  # all of fastmath that keeps NaN and infinity
inlined = njit(inline="always", error_model="numpy", fastmath=_FAST)
KERNELS: list[Any] = []  # in the order of compilation, so each is defined before its callers


def kernel(function: Callable[..., Any]) -> Any:
    """Have a function compiled ahead of its use, for the types in its annotations."""
    KERNELS.append(njit(nogil=True, error_model="numpy", fastmath=_FAST)(function))
    return KERNELS[-1]


@inlined
def _scratch(orders: Indices) -> ComplexArray:
    return np.empty((orders.max(), orders.max()), np.complex128)


@inlined
def _unpack(packed: Vector, at: int, n: int, out: ComplexArray) -> None:
    for i in range(n):
        out[i, i] = packed[at + i * n + i]
        for j in range(i + 1, n):
            entry = complex(packed[at + i * n + j] / ROOT2, packed[at + j * n + i] / ROOT2)
            out[i, j], out[j, i] = entry, entry.conjugate()


@inlined
def _pack(entry: complex, i: int, j: int, n: int, packed: Vector, at: int) -> None:
    if i == j:
        packed[at + i * n + i] = entry.real
    else:
        packed[at + i * n + j], packed[at + j * n + i] = ROOT2 * entry.real, ROOT2 * entry.imag


@inlined
def _cholesky(
    point: Vector, step: Vector, length: float, at: int, n: int, out: ComplexArray
) -> bool:
    """The lower factor of `Λ + length·step`, if that is positive definite."""
    for i in range(n):
        pivot = point[at + i * n + i] + length * step[at + i * n + i]
        for j in range(i):
            part = length / ROOT2
            entry = complex(part * step[at + j * n + i], -part * step[at + i * n + j])
            for k in range(j):
                entry -= out[i, k] * out[j, k].conjugate()
            entry *= 1 / out[j, j].real
            out[i, j] = entry
            pivot -= entry.real**2 + entry.imag**2
        if not pivot > 0:
            return False
        out[i, i] = math.sqrt(pivot)
    return True


@kernel
def congruence(orders: Indices, scaling: ComplexArray, packed: Vector, adjoint: bool) -> Vector:
    """`T U Tᴴ`, or `Tᴴ U T`, for each block U."""
    out = np.empty_like(packed)
    t, u, half = _scratch(orders), _scratch(orders), _scratch(orders)
    at = 0
    for n in orders:
        if n == 1:
            out[at] = scaling[at].real ** 2 * packed[at]
        else:
            _unpack(packed, at, n, u)
            for i in range(n):
                for j in range(n):
                    t[i, j] = (
                        scaling[at + j * n + i].conjugate() if adjoint else scaling[at + i * n + j]
                    )
            for i in range(n):
                for j in range(n):
                    entry = 0j
                    for k in range(n):
                        entry += t[i, k] * u[j, k].conjugate()
                    half[i, j] = entry
                for j in range(i, n):
                    entry = 0j
                    for k in range(n):
                        entry += half[i, k] * t[j, k].conjugate()
                    _pack(entry, i, j, n, out, at)
        at += n * n
    return out


@kernel
def product_over_point(orders: Indices, point: Vector, left: Vector, right: Vector) -> Vector:
    """The X with `Λ∘X = L∘R` for each block, where `A∘B = (AB + BA)/2`."""
    out = np.empty_like(left)
    a, b = _scratch(orders), _scratch(orders)
    at = 0
    for n in orders:
        _unpack(left, at, n, a)
        _unpack(right, at, n, b)
        for i in range(n):
            for j in range(i, n):
                entry = 0j
                for k in range(n):
                    entry += a[i, k] * b[j, k].conjugate() + b[i, k] * a[j, k].conjugate()
                weight = 1 / (point[at + i * n + i] + point[at + j * n + j])
                _pack(entry * weight, i, j, n, out, at)
        at += n * n
    return out


@kernel
def longest_step(orders: Indices, point: Vector, step: Vector, length: float) -> float:
    """The longest step, up to `length`, that keeps `Λ + length·step` inside the cone.

    Few blocks shorten it, so one Cholesky factorisation a block is cheaper than eigenvalues.
    """
    factor = _scratch(orders)
    at = 0
    for n in orders:
        if n == 1:
            if point[at] + length * step[at] < 0:
                length = -point[at] / step[at]
        else:
            inside, trial = 0.0, length  # bisection
            while length - inside > STEP_PRECISION * length and length > SHORTEST_STEP:
                if _cholesky(point, step, trial, at, n, factor):
                    inside = trial
                else:
                    length = trial
                trial = (inside + length) / 2
            length = inside
        at += n * n
    return length


@kernel
def rescale(
    orders: Indices, scaling: ComplexArray, point: Vector, slack_step: Vector, dual_step: Vector
) -> bool:
    """Update T and Λ in place, after a step from (Λ, Λ) to (S, Z) in the scaled space.

    With Cholesky factors and `Lzᴴ Ls = U Λ Vᴴ`, the new T is `Λ^(−1/2) Uᴴ Lzᴴ T`. Jacobi rotations
    make the rows of `Lzᴴ Ls` orthogonal, and `Lzᴴ T` rides along in further columns.
    """
    ls, lz = _scratch(orders), _scratch(orders)
    rows = np.empty((len(ls), 2 * len(ls)), np.complex128)
    norms = np.empty(len(ls))
    at = 0
    for n in orders:
        if not (
            _cholesky(point, slack_step, 1.0, at, n, ls)
            and _cholesky(point, dual_step, 1.0, at, n, lz)
        ):
            return False
        for i in range(n):
            norms[i] = 0
            for j in range(n):
                product, carried = 0j, 0j
                for k in range(max(i, j), n):
                    product += lz[k, i].conjugate() * ls[k, j]
                for k in range(i, n):
                    carried += lz[k, i].conjugate() * scaling[at + k * n + j]
                rows[i, j], rows[i, n + j] = product, carried
                norms[i] += product.real**2 + product.imag**2
        _orthogonalise(rows, norms, n)
        for i in range(n):
            singular = math.sqrt(norms[i])
            point[at + i * n + i] = singular
            for j in range(n):
                scaling[at + i * n + j] = rows[i, n + j] * (1 / math.sqrt(singular))
        at += n * n
    return True


@inlined
def _orthogonalise(rows: ComplexArray, norms: Vector, n: int) -> None:
    """Rotate pairs of rows until their first n columns, of squared `norms`, are orthogonal."""
    for _ in range(MOST_SWEEPS):
        worst = 0.0
        for i in range(n):
            for j in range(i + 1, n):
                overlap = 0j
                for k in range(n):
                    overlap += rows[i, k] * rows[j, k].conjugate()
                size = overlap.real**2 + overlap.imag**2
                if size <= ORTHOGONAL * norms[i] * norms[j]:
                    continue
                worst = max(worst, size / (norms[i] * norms[j]))
                gap = (norms[i] - norms[j]) / 2
                tangent = 1 / (gap + math.copysign(math.sqrt(gap**2 + size), gap))  # per overlap
                cosine = 1 / math.sqrt(1 + tangent**2 * size)
                sine = overlap * (cosine * tangent)
                for k in range(2 * n):
                    upper, lower = rows[i, k], rows[j, k]
                    rows[i, k] = cosine * upper + sine * lower
                    rows[j, k] = cosine * lower - sine.conjugate() * upper
                norms[i] += tangent * size
                norms[j] -= tangent * size
        if worst < LAST_SWEEP or n == 2:  # one rotation settles a pair
            break


@kernel
def schur_elements(
    orders: Indices,
    scaling: ComplexArray,
    widths: Indices,
    pointers: Indices,
    rows: Indices,
    values: Vector,
    out: Vector,
) -> None:
    """The upper triangle, by rows, of each block's term `Gᵀ (P ⊗ P) G`, with `P = Tᴴ T`.

    G has the block's rows and the `widths` columns that they use. All Gs lie side by side in one
    matrix, stored by columns as (`pointers`, `rows`, `values`).
    """
    p = _scratch(orders)
    kron = np.empty(len(p) ** 4)  # row (i, j) is the packed P E P, for the unit matrix E of (i, j)
    image = np.empty(len(p) ** 2)
    at = first = filled = 0
    for block, n in enumerate(orders):
        size = n * n
        for i in range(n):
            for j in range(n):
                entry = 0j
                for k in range(n):
                    entry += scaling[at + k * n + i].conjugate() * scaling[at + k * n + j]
                p[i, j] = entry
        for i in range(n):
            for j in range(i, n):
                for k in range(n):
                    for m in range(k, n):
                        one, other = p[k, i] * p[j, m], p[k, j] * p[i, m]
                        if i == j:
                            _pack(one, k, m, n, kron, (i * n + i) * size)
                        else:
                            _pack((one + other) * (1 / ROOT2), k, m, n, kron, (i * n + j) * size)
                            _pack((one - other) * (1j / ROOT2), k, m, n, kron, (j * n + i) * size)
        last = first + widths[block]
        for column in range(first, last):
            for k in range(size):
                image[k] = 0
            for entry_at in range(pointers[column], pointers[column + 1]):
                start, value = np.uint64(rows[entry_at] * size), values[entry_at]
                for k in range(np.uint64(size)):
                    image[k] += value * kron[start + k]
            for partner in range(column, last):
                total = 0.0
                for entry_at in range(pointers[partner], pointers[partner + 1]):
                    total += values[entry_at] * image[rows[entry_at]]
                out[filled] = total
                filled += 1
        at, first = at + size, last
