"""The compiled relaxation, restricted to a box of ranges. The Pyomo model is not touched.

The rows that depend on the box come last among the inequalities. They are in *groups*: one for each
set of cuts, each square, each setting, and each end of a range. A row keeps its key on every box,
so a node can start from the multipliers of its parent.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.blocks.cuts import secant
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.gap.quantities import Box, Combination, Quantities
from pyomo_orpd.solvers.conic.problem import ConicProblem, Indices, Vector

SLOTS = 16  # more rows than any group has

Group = tuple[int, list[Combination]]


class RowLayout(NamedTuple):
    """Which rows a restricted problem has."""

    keys: Indices  # of those that depend on the box: `SLOTS·group + row`
    reduced: tuple[int, ...] = ()  # quantities whose cones were replaced by equations


class Restriction:
    """`root_layout` is that of the whole box, and `root_multipliers` the relaxation's in it."""

    def __init__(self, relaxed: Relaxed) -> None:
        self.quantities = Quantities(relaxed)
        self._found = found = self.quantities.found
        compiled, problem = relaxed.compiled, relaxed.compiled.problem
        self.size = problem.matrix.nnz
        self._cones = {index: compiled.block(each.cone) for index, each in found.reductions.items()}
        self._first_square = len(found.cuts)
        self._first_setting = self._first_square + len(found.squares)
        self._first_end = self._first_setting + len(found.settings)

        self._cuts_of: list[list[int]] = [[] for _ in found.quantities]
        keyed: list[tuple[int, int]] = []
        for group, each in enumerate(found.cuts):
            keyed += enumerate(compiled.rows(each.constraints), SLOTS * group)
            for index in each.quantities:
                if index is not None:
                    self._cuts_of[index].append(group)
        keys, rows = np.array(keyed, np.int64).reshape(-1, 2).T
        self._base = problem.without_inequalities(rows)
        self._root_cuts = problem.matrix[rows], problem.constant[rows]
        y = relaxed.solution.y
        self.root_multipliers = np.insert(np.delete(y, rows), self._base.linear, y[rows])
        self.root_layout = RowLayout(keys)

    def problem(self, box: Box) -> tuple[ConicProblem, RowLayout]:
        whole = self.quantities.whole
        narrower = np.flatnonzero((box.low > whole.low) | (box.high < whole.high)).tolist()
        reduced = tuple(i for i in narrower if i in self._cones and box.low[i] == box.high[i])
        renewed = sorted({group for index in narrower for group in self._cuts_of[index]})
        groups = [
            *(self._cuts(group, box) for group in renewed),
            *self._ranges(box, set(narrower) - set(reduced)),
            *(self._envelope(place, box) for place in range(len(self._found.settings))),
        ]
        keyed = dict(row for group, rows in groups for row in enumerate(rows, SLOTS * group))

        kept = ~np.isin(self.root_layout.keys // SLOTS, renewed)
        matrix, constant = self.quantities.rows(list(keyed.values()))
        problem = self._base.with_inequalities(
            sparse.vstack([self._root_cuts[0][kept], matrix], format="csr"),
            np.concatenate([self._root_cuts[1][kept], constant]),
        )
        keys = np.concatenate([self.root_layout.keys[kept], np.array(list(keyed), np.int64)])
        return self._reduced(problem, reduced, box), RowLayout(keys, reduced)

    def multipliers(self, y: Vector, theirs: RowLayout, ours: RowLayout) -> Vector | None:
        """Those of one problem, for the rows of another. None if their cones differ."""
        if theirs.reduced != ours.reduced:
            return None
        rows, moved = self._keyed_rows(theirs), np.zeros(len(ours.keys))
        _, source, target = np.intersect1d(theirs.keys, ours.keys, True, return_indices=True)
        moved[target] = y[rows][source]
        return np.concatenate([y[: rows.start], moved, y[rows.stop :]])

    def prices(self, y: Vector, layout: RowLayout) -> tuple[Vector, Vector]:
        """The sum of the multipliers of each set of cuts, and that of each square's secant."""
        groups, multipliers = layout.keys // SLOTS, y[self._keyed_rows(layout)]
        sums = np.bincount(groups, multipliers, self._first_setting).astype(float)
        return sums[: self._first_square], sums[self._first_square : self._first_setting]

    def _keyed_rows(self, layout: RowLayout) -> slice:
        equations = sum(1 + len(self.quantities.reductions[index]) for index in layout.reduced)
        start = self._base.linear + equations
        return slice(start, start + len(layout.keys))

    def _reduced(self, problem: ConicProblem, indices: Sequence[int], box: Box) -> ConicProblem:
        """With equations in place of the cones of some quantities, which have one value left."""
        if not indices:
            return problem
        zeros: list[Combination] = []
        for index in indices:
            value = box.low[index]
            zeros.append(self.quantities.above(index, value))
            zeros += [[(p, 1.0), (f, -value)] for p, f in self.quantities.reductions[index]]
        problem = problem.without_blocks([self._cones[index] for index in indices])
        return problem.with_equations(*self.quantities.rows(zeros))

    def _cuts(self, group: int, box: Box) -> Group:
        each, terms = self._found.cuts[group], self.quantities.terms[group]
        rows = each.cuts.weights(*box.ranges(each))
        return group, [list(zip(terms, weights, strict=True)) for weights in rows]

    def _ranges(self, box: Box, narrower: set[int]) -> Iterator[Group]:
        """The ends of the narrower ranges, and the secants of their squares."""
        quantities, whole = self.quantities, self.quantities.whole
        for index in sorted(narrower):
            low, high = box.low[index], box.high[index]
            if low > whole.low[index]:
                yield self._first_end + 2 * index, [quantities.above(index, low)]
            if high < whole.high[index]:
                below = [(form, -weight) for form, weight in quantities.above(index, high)]
                yield self._first_end + 2 * index + 1, [below]
        is_finite = np.isfinite(box.high - box.low)
        for place, square in enumerate(self._found.squares):
            if not narrower.isdisjoint(square.members) and is_finite[list(square.members)].all():
                row = [(quantities.squares[place], -1.0)]
                for index in square.members:
                    of_one, of_z, _ = secant(box.low[index], box.high[index])
                    row.append((quantities.denominators[index], of_one))
                    row.append((quantities.numerators[index], of_z))
                yield self._first_square + place, [row]

    def _envelope(self, place: int, box: Box) -> Group:
        """The range of a setting, and McCormick's four planes for `setting·factor = result`."""
        quantities, (_, index, is_inverse) = self.quantities, self._found.settings[place]
        setting, one = quantities.settings[place], quantities.one
        ends = low, high = box.low[index], box.high[index]
        factor, result = quantities.denominators[index], quantities.numerators[index]
        reach = least, most = self._found.quantities[index].denominator_range
        if is_inverse:
            factor, result = result, factor
            ends, reach = (1 / high, 1 / low), (low * least, high * most)
        rows: list[Combination] = []
        for sign, a in zip((1, -1), ends, strict=True):
            rows.append([(setting, sign), (one, -sign * a)])
            for s, b in zip((sign, -sign), reach, strict=True):  # ±(setting − a)(factor − b) ≥ 0
                rows.append([(result, s), (factor, -s * a), (setting, -s * b), (one, s * a * b)])
        return self._first_setting + place, rows
