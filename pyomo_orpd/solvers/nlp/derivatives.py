"""Functions and their derivatives, built once for each shape of term and mapped over the model.

Only the small shapes are differentiated symbolically. The rest is the chain rule, on sparse
matrices whose patterns are fixed. So building takes time and memory for the numbers that a model
holds, and not for a graph of all its operations.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.solvers.conic.problem import Indices
from pyomo_orpd.solvers.nlp.mapping import for_each_row
from pyomo_orpd.solvers.nlp.table import Shaped, Sums, Table
from pyomo_orpd.solvers.nlp.translation import evaluate


class Composition:
    """Some expressions of a table, as functions of `x`.

    A defined variable that stands within a term is computed first, in a *stage* with the others
    of its depth. The stages' values follow `x` in one vector, which the terms read.

    Parameters
    ----------
    table, sums
        The expressions, one for each entry of `value`.
    x
        A symbol for the variables that have no definition, in the order of their columns.
    """

    def __init__(self, table: Table, sums: Sums, x: casadi.MX) -> None:
        sums, self._size = table.written_out(sums), x.numel()
        stages = _stages(table, sums)
        order = np.concatenate([np.flatnonzero(table.depths == 0), *(c for c, _ in stages)])
        places = np.zeros(len(table.depths), int)
        places[order] = np.arange(len(order))
        self._stages: list[_Stage] = []
        for definitions in [*(each for _, each in stages), sums]:
            self._stages.append(stage := _Stage(table, definitions, places, x, self._size))
            x = casadi.vertcat(x, stage.value)
        self.value = stage.value

    @property
    def jacobian(self) -> casadi.MX:
        return self._jacobians[-1]

    def hessian(self, weights: casadi.MX) -> casadi.MX:
        """The upper triangle of that of `weights·value`."""
        size, entries = self._size, []
        on_values = casadi.vertcat(casadi.MX(self._stages[-1].inner, 1), weights)
        for stage in reversed(self._stages):
            on_values, own = casadi.vertsplit(on_values, [0, stage.inner, on_values.numel()])
            entries += stage.curvatures(own)
            on_values += stage.slopes[1].T @ own
        slopes = self._inner_slopes(self._jacobians[:-1])
        inner = slopes.size1()
        direct = [e.where((e.rows <= e.columns) & (e.columns < size)) for e in entries]
        mixed = _assemble(_block(entries, (size, size + inner), (0, size)), inner, size)
        within = _assemble(_block(entries, *[(size, size + inner)] * 2), inner, inner)
        through = slopes.T @ mixed
        chained = casadi.triu(through + through.T) + casadi.triu(slopes.T @ (within @ slopes))
        return _assemble(direct, size, size) + chained

    @cached_property
    def _jacobians(self) -> list[casadi.MX]:
        """Of each stage, in `x`."""
        found: list[casadi.MX] = []
        for stage in self._stages:
            direct, through = stage.slopes
            found.append(direct + through @ self._inner_slopes(found))
        return found

    def _inner_slopes(self, jacobians: list[casadi.MX]) -> casadi.MX:
        return casadi.vertcat(casadi.MX(0, self._size), *jacobians)


def _stages(table: Table, sums: Sums) -> list[tuple[Indices, Sums]]:
    """The defined variables that the terms need, and their definitions, shallowest first."""
    stages, needed = [], table.in_terms(sums)
    while depth := table.depths[needed].max(initial=0):
        columns = needed[table.depths[needed] == depth]
        stages.append((columns, definitions := table.written_out(table.variables.take(columns))))
        needed = np.union1d(needed[table.depths[needed] < depth], table.in_terms(definitions))
    return stages[::-1]


class _Entries(NamedTuple):
    """Of a sparse matrix, which has `factors[i]·source[picks[i]]` added at each row and column."""

    rows: Indices
    columns: Indices
    factors: Any
    picks: Indices
    source: casadi.MX

    def where(self, chosen: Any) -> "_Entries":
        rows, columns, factors, picks = (part[chosen] for part in self[:4])
        return _Entries(rows, columns, factors, picks, self.source)


class _Stage:
    """Expressions as functions of `values`: the `size` entries of `x`, and then `inner` others."""

    def __init__(
        self, table: Table, sums: Sums, places: Indices, values: casadi.MX, size: int
    ) -> None:
        self._size, self.inner = size, values.numel() - size
        linear = sums.linear.tocoo()
        shape = linear.shape[0], values.numel()
        self._linear = sparse.coo_array((linear.data, (linear.row, places[linear.col])), shape)
        self._terms = [
            _Mapped(family._replace(columns=places[family.columns]), weights, values)
            for family, weights in table.terms_of(sums)
        ]
        value = _dm(self._linear) @ values + casadi.DM(sums.constants.tolist())
        self.value = casadi.densify(sum((each.value for each in self._terms), value))

    @cached_property
    def slopes(self) -> tuple[casadi.MX, casadi.MX]:
        """In `x`, and in the other values."""
        linear, size = self._linear, self._size
        entries = [_Entries(linear.row, linear.col, linear.data, 0 * linear.row, casadi.MX(1))]
        entries += [each.slopes() for each in self._terms]
        height, width = linear.shape
        return (
            _assemble(_block(entries, (0, height), (0, size)), height, size),
            _assemble(_block(entries, (0, height), (size, width)), height, self.inner),
        )

    def curvatures(self, weights: casadi.MX) -> list[_Entries]:
        return [each.curvatures(weights) for each in self._terms]


class _Mapped:
    """A family at some values. `weights` has a column for each term, and a row for each sum."""

    def __init__(self, family: Shaped, weights: sparse.csc_array, values: casadi.MX) -> None:
        self._weights, self._weighted, self._columns = weights.tocoo(), _dm(weights), family.columns
        self._leaves = casadi.SX.sym("leaves", len(family.columns))
        constants = casadi.SX.sym("constants", len(family.constants))
        self._shape = evaluate(family.shape, _split(self._leaves), iter(_split(constants)))
        self._symbols = casadi.vertcat(self._leaves, constants)
        leaves = values[family.columns.ravel().tolist()]
        at = casadi.vertcat(casadi.vec(leaves), casadi.DM(family.constants.ravel().tolist()))
        self._at = casadi.reshape(at, weights.shape[1], -1)
        self.value = self._weighted @ for_each_row(self._symbols, self._shape, self._at)

    def slopes(self) -> _Entries:
        gradient = casadi.gradient(self._shape, self._leaves)
        weights, (size, count) = self._weights, self._columns.shape
        return _Entries(
            np.tile(weights.row, size),
            self._columns[:, weights.col].ravel(),
            np.tile(weights.data, size),
            (count * np.arange(size)[:, None] + weights.col).ravel(),
            for_each_row(self._symbols, gradient, self._at),
        )

    def curvatures(self, on_sums: casadi.MX) -> _Entries:
        weight = casadi.SX.sym("weight")
        hessian = weight * casadi.hessian(self._shape, self._leaves)[0]
        rows, columns = (self._columns[at].ravel() for at in hessian.sparsity().get_triplet())
        at = casadi.horzcat(self._at, casadi.densify(self._weighted.T @ on_sums))
        source = for_each_row(casadi.vertcat(self._symbols, weight), hessian.nz[:], at)
        return _Entries(rows, columns, np.ones(len(rows)), np.arange(len(rows)), source)


def _block(
    entries: Sequence[_Entries], rows: tuple[int, int], columns: tuple[int, int]
) -> list[_Entries]:
    """Those within two ranges, numbered from their starts."""
    moved = (e._replace(rows=e.rows - rows[0], columns=e.columns - columns[0]) for e in entries)
    height, width = rows[1] - rows[0], columns[1] - columns[0]
    return [
        e.where((e.rows >= 0) & (e.rows < height) & (e.columns >= 0) & (e.columns < width))
        for e in moved
    ]


def _assemble(entries: Sequence[_Entries], height: int, width: int) -> casadi.MX:
    look_at_clock()
    entries = [each for each in entries if len(each.rows)]
    if not entries:
        return casadi.MX(height, width)
    keys = np.concatenate([each.columns.astype(np.int64) * height + each.rows for each in entries])
    keys, places = np.unique(keys, return_inverse=True)
    pointers = np.searchsorted(keys, height * np.arange(width + 1))
    pattern = casadi.Sparsity(height, width, pointers.tolist(), (keys % height).tolist())
    starts = np.cumsum([0, *(each.source.numel() for each in entries)])
    picks = np.concatenate([each.picks + at for each, at in zip(entries, starts, strict=False)])
    factors = np.concatenate([each.factors for each in entries])
    sums = sparse.csc_array((factors, (places, picks)), (len(keys), starts[-1]))
    nonzeros = _dm(sums) @ casadi.vertcat(*(each.source for each in entries))
    return casadi.sparsity_cast(casadi.densify(nonzeros), pattern)


def _dm(matrix: sparse.sparray) -> casadi.DM:
    matrix = sparse.csc_array(matrix)
    matrix.sum_duplicates()
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.DM(pattern, casadi.DM(matrix.data.tolist()))


def _split(vector: casadi.SX) -> list[casadi.SX]:
    return casadi.vertsplit(vector) if vector.numel() else []
