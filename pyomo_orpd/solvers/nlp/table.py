"""Parsed expressions as the rows of one sparse matrix of weights."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.translation import Parsed, Term


class Formula(NamedTuple):
    """A variable that is computed from others."""

    expression: Parsed
    depth: int  # 1 more than that of the deepest definition that it uses


class Shaped(NamedTuple):
    """Terms of one shape. The arrays have a row for each leaf, and a column for each term."""

    shape: Any
    columns: Indices
    constants: Vector


class Sums(NamedTuple):
    """`constants + linear·variables + weights·terms`, with a row for each expression."""

    constants: Vector
    linear: sparse.csr_array
    weights: sparse.csr_array

    def take(self, rows: Any) -> "Sums":
        return Sums(*(part[rows] for part in self))


class Table:
    """Expressions and definitions, and the terms that they share.

    Attributes
    ----------
    expressions
        As they were given.
    variables
        A row for each: its definition, or else itself.
    depths
        Of each variable's definition, or 0.
    families
        The terms, in the order in which they are numbered.
    """

    def __init__(
        self, expressions: Sequence[Parsed], definitions: Mapping[int, Formula], width: int
    ) -> None:
        everything = [*expressions, *(each.expression for each in definitions.values())]
        by_shape: dict[Any, list[Term]] = {}
        for term in {id(term): term for each in everything for term in each.terms}.values():
            by_shape.setdefault(term.shape, []).append(term)
        look_at_clock()
        self.families = [
            Shaped(
                shape,
                np.array([term.columns for term in terms], int).T,
                np.array([term.constants for term in terms], float).T,
            )
            for shape, terms in by_shape.items()
        ]
        self.depths = np.zeros(width, int)
        self.depths[list(definitions)] = [each.depth for each in definitions.values()]

        look_at_clock()
        sums = _sums(everything, list(chain.from_iterable(by_shape.values())), width)
        self.expressions = sums.take(slice(len(expressions)))
        rows = np.arange(len(expressions), len(everything))
        shape = width, len(everything)
        placed = sparse.csr_array((np.ones(len(rows)), (list(definitions), rows)), shape)
        constants, linear, weights = (placed @ part for part in sums)
        itself = sparse.diags_array((self.depths == 0).astype(float))
        self.variables = Sums(constants, sparse.csr_array(linear + itself), weights)

    def undefined(self) -> "Table":
        """The same expressions, with every variable taken as free."""
        table = copy.copy(self)
        table.depths = np.zeros_like(self.depths)
        return table

    def written_out(self, sums: Sums) -> Sums:
        """With each defined variable that enters linearly replaced by its definition."""
        while self.depths[sums.linear.indices].any():
            constants, linear, weights = (sums.linear @ part for part in self.variables)
            sums = Sums(sums.constants + constants, linear, sums.weights + weights)
        return sums

    def in_terms(self, sums: Sums) -> Indices:
        """The variables that the terms of some expressions hold."""
        found = [family.columns.ravel() for family, _ in self.terms_of(sums)]
        return np.unique(np.concatenate([np.zeros(0, int), *found]))

    def terms_of(self, sums: Sums) -> list[tuple[Shaped, sparse.csc_array]]:
        """Those that have a weight in some expressions, and those weights.

        Any other term may be undefined, which must not spoil the sums.
        """
        weights, first, found = sparse.csc_array(sums.weights), 0, []
        is_used = np.diff(weights.indptr) > 0
        for shape, columns, constants in self.families:
            if len(used := np.flatnonzero(is_used[first : first + columns.shape[1]])):
                family = Shaped(shape, columns[:, used], constants[:, used])
                found.append((family, weights[:, first + used]))
            first += columns.shape[1]
        return found


def _sums(expressions: Sequence[Parsed], terms: Sequence[Term], width: int) -> Sums:
    number = {id(term): index for index, term in enumerate(terms)}
    numbers = [[number[id(term)] for term in each.terms] for each in expressions]
    return Sums(
        np.array([each.constant for each in expressions], float),
        _matrix([e.linear for e in expressions], (e.linear_weights for e in expressions), width),
        _matrix(numbers, (each.term_weights for each in expressions), len(terms)),
    )


def _matrix(
    columns: list[list[int]], weights: Iterable[list[float]], width: int
) -> sparse.csr_array:
    pointers = np.cumsum([0, *map(len, columns)])
    entries = (
        np.fromiter(chain.from_iterable(weights), float, pointers[-1]),
        np.fromiter(chain.from_iterable(columns), int, pointers[-1]),
    )
    matrix = sparse.csr_array((*entries, pointers), (len(columns), width))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
