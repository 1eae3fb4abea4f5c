"""`Uᵀ D U` factorisation of a quasi-definite sum of dense elements, without pivoting."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.cores import cores, side_by_side
from pyomo_orpd.solvers.conic.hermitian import subtrees
from pyomo_orpd.solvers.conic.hermitian.analysis import Fronts, places_in
from pyomo_orpd.solvers.conic.hermitian.blocks import inlined, kernel
from pyomo_orpd.solvers.conic.problem import Indices, Vector, entry_rows

PANEL = 32  # pivots between two matrix products: more suit BLAS, but are eliminated without it
STRIPE = 128  # rows updated by one product: more take fewer calls, but compute more unused entries
SMALL = 48  # a front up to this size is not worth a call to BLAS
FREE = 1e-9  # the least pivot given to an unknown that has none: small, to change little
LOST = 1e-15  # a pivot this much smaller than its diagonal entry is rounding error
REPLACED = 100 * LOST  # what takes its place, likewise: well clear of that error
DROPPED = -1e100  # a pivot so large that its equation affects nothing, and gets a multiplier of 0


class FrontElements(NamedTuple):
    """Elements in the order of the fronts that take them."""

    firsts: Indices  # the first element of each front
    starts: Indices  # of the upper triangle of each, in the values
    pointers: Indices
    places: Indices  # of its unknowns, in its front


class FrontLayout(NamedTuple):
    """For each front, where its things are, so that fronts can be factored in any valid order."""

    done: Indices  # the pivots before it
    stored: Indices  # the start of its rows, in the factor
    leavings: Indices  # the start of what it leaves to its parent
    pointers: Indices  # into the next
    children: Indices


class Factorisation:
    """Elements list their unknowns in the order of elimination; `signs` are those of the pivots."""

    def __init__(self, fronts: Fronts, elements: sparse.csr_array, signs: Vector) -> None:
        self._fronts, self._signs = fronts, signs
        widths = np.diff(elements.indptr).astype(np.int64)
        sizes = widths * (widths + 1) // 2
        self.values = np.zeros(sizes.sum())  # the caller writes each element's upper triangle here

        used = np.flatnonzero(widths)
        front_of = np.repeat(np.arange(len(fronts.pivots)), fronts.pivots)
        home = front_of[elements.indices[elements.indptr[used]]]
        sequence, home = used[np.argsort(home, kind="stable")], np.sort(home)
        ordered = elements[sequence]
        places = places_in(fronts, home[entry_rows(ordered)], ordered.indices)
        starts = (np.cumsum(sizes) - sizes)[sequence]
        firsts = np.searchsorted(home, np.arange(len(fronts.pivots) + 1))
        self._elements = FrontElements(firsts, starts, ordered.indptr.astype(np.int64), places)

        spans = np.diff(fronts.pointers)
        self._factor = np.empty(spans @ fronts.pivots)
        self._shares = shares = subtrees.share(fronts, cores())
        self.cores, self._leavings = len(shares.of_cores), np.empty(shares.room)
        self._works = [np.empty(spans.max() ** 2) for _ in shares.of_cores]
        children = np.argsort(fronts.parents, kind="stable")
        self._layout = FrontLayout(
            np.cumsum(fronts.pivots) - fronts.pivots,
            (np.cumsum(spans * fronts.pivots) - spans * fronts.pivots).astype(np.int64),
            shares.leavings,
            np.searchsorted(fronts.parents[children], np.arange(len(spans) + 1)),
            children,
        )

    def factor(self) -> None:
        """On any number of cores, each number is computed by the same steps."""

        def factor_some(task: tuple[Indices, Vector]) -> None:
            arrays = self.values, self._signs, self._factor, self._leavings
            _factor(self._fronts, self._elements, self._layout, *task, *arrays)

        side_by_side(factor_some, list(zip(self._shares.of_cores, self._works, strict=True)))
        factor_some((self._shares.top, self._works[0]))

    def solve(self, right: Vector) -> Vector:
        return _solve(self._fronts, self._factor, right.copy())


@inlined
def _add(
    front: Vector, size: int, places: Indices, first: int, last: int, values: Vector, at: int
) -> None:
    """Add a packed upper triangle to the rows and columns `places[first:last]` of a front."""
    for i in range(first, last):
        row, source, start = np.uint64(places[i] * size), np.uint64(at), np.uint64(i)
        for j in range(np.uint64(last - i)):
            front[row + np.uint64(places[start + j])] += values[source + j]
        at += last - i


@inlined
def _subtract(target: Vector, to: int, factor: float, source: Vector, of: int, count: int) -> None:
    a, b = np.uint64(to), np.uint64(of)  # unsigned indices let the loop be vectorised
    for k in range(np.uint64(count)):
        target[a + k] -= factor * source[b + k]


@inlined
def _copy(target: Vector, to: int, source: Vector, of: int, count: int) -> None:
    a, b = np.uint64(to), np.uint64(of)
    for k in range(np.uint64(count)):
        target[a + k] = source[b + k]


@kernel
def _eliminate(front: Vector, size: int, pivots: int, signs: Vector, done: int) -> None:
    """Turn the first rows of a front into those of `D U`, and update the others."""
    for first in range(0, pivots, PANEL):
        last = min(first + PANEL, pivots)
        by_hand = size if size - last <= SMALL else last
        for i in range(first, by_hand):
            diagonal = i * size + i
            before = abs(front[diagonal])
            for k in range(first, min(i, last)):
                ratio = front[k * size + i] / front[k * size + k]
                if ratio != 0:
                    _subtract(front, diagonal, ratio, front, k * size + i, size - i)
            if i < last and not signs[done + i] * front[diagonal] > LOST * before:
                # An unknown that only equations hold is regularised; a dependent equation, dropped.
                front[diagonal] = max(REPLACED * before, FREE) if signs[done + i] > 0 else DROPPED
        for top in range(by_hand, size, STRIPE):
            height, width = min(STRIPE, size - top), size - top
            ratios, panel = np.empty((last - first, height)), np.empty((last - first, width))
            for k in range(first, last):
                _copy(panel[k - first], 0, front, k * size + top, width)
                for i in range(height):
                    ratios[k - first, i] = panel[k - first, i] / front[k * size + k]
            update = np.dot(ratios.T, panel).ravel()
            for i in range(height):
                _subtract(front, (top + i) * (size + 1), 1.0, update, i * (width + 1), width - i)


@kernel
def _factor(
    fronts: Fronts,
    elements: FrontElements,
    layout: FrontLayout,
    chosen: Indices,
    front: Vector,
    values: Vector,
    signs: Vector,
    factor: Vector,
    leavings: Vector,
) -> None:
    for index in chosen:
        pivots, size = fronts.pivots[index], fronts.pointers[index + 1] - fronts.pointers[index]
        for i in range(size):
            for j in range(np.uint64(i * size + i), np.uint64(i * size + size)):
                front[j] = 0
        for element in range(elements.firsts[index], elements.firsts[index + 1]):
            first, last = elements.pointers[element], elements.pointers[element + 1]
            _add(front, size, elements.places, first, last, values, elements.starts[element])
        for child in layout.children[layout.pointers[index] : layout.pointers[index + 1]][::-1]:
            first, last = fronts.pointers[child] + fronts.pivots[child], fronts.pointers[child + 1]
            _add(front, size, fronts.places, first, last, leavings, layout.leavings[child])

        _eliminate(front, size, pivots, signs, layout.done[index])
        _copy(factor, layout.stored[index], front, 0, pivots * size)
        top = layout.leavings[index]
        for i in range(pivots, size):
            _copy(leavings, top, front, i * size + i, size - i)
            top += size - i


@kernel
def _solve(fronts: Fronts, factor: Vector, x: Vector) -> Vector:
    local = np.empty(len(x))
    stored = 0
    for index, pivots in enumerate(fronts.pivots):  # Uᵀ
        start = fronts.pointers[index]
        size = fronts.pointers[index + 1] - start
        for i in range(size):
            local[i] = x[fronts.unknowns[start + i]]
        for k in range(pivots):
            diagonal = stored + k * size + k
            _subtract(local, k + 1, local[k] / factor[diagonal], factor, diagonal + 1, size - k - 1)
        for i in range(size):
            x[fronts.unknowns[start + i]] = local[i]
        stored += pivots * size
    for index in range(len(fronts.pivots) - 1, -1, -1):  # D U
        start, pivots = fronts.pointers[index], fronts.pivots[index]
        size = fronts.pointers[index + 1] - start
        stored -= pivots * size
        for i in range(size):
            local[i] = x[fronts.unknowns[start + i]]
        for k in range(pivots - 1, -1, -1):
            row, total = np.uint64(stored + k * size), local[k]
            for j in range(np.uint64(k + 1), np.uint64(size)):
                total -= factor[row + j] * local[j]
            local[k] = x[fronts.unknowns[start + k]] = total / factor[stored + k * size + k]
    return x
