"""Lifted products `V[k, m] = v_k v_m*`, and the two ways to keep them semidefinite.

cone         SDR: V ⪰ 0 on each clique.  TCR: [X, x; xᴴ, 1] ⪰ 0 on each edge
reference    TCR: (vl + vu)·Re v_r ≥ V_rr + vl·vu, with Im v_r = 0
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain, combinations
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_orpd.blocks.chordal import Clique, cliques_holding
from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.deadline import in_time
from pyomo_orpd.modeling import Expr, IndexSet, Range
from pyomo_orpd.solvers.conic.cones import Complex, Difference, psd

Vertex: TypeAlias = Hashable
Edge: TypeAlias = tuple[Vertex, Vertex]
Edges: TypeAlias = Mapping[Edge, float] | Iterable[Edge]  # a mapping gives |admittance|
Matrix: TypeAlias = list[list[Expr]]


def stiffness(admittance: float) -> float:
    """The scale of `v_k − v_m` across a branch: the stronger the branch, the smaller that is."""
    return math.sqrt(max(1.0, admittance))


class ProductsData(BlockData):
    """`square[k]` is V[k, k]; `real[k, m]` and `imag[k, m]` are V[k, m], for k before m."""

    def _add_graph(self, nodes: Iterable[Vertex], edges: Edges) -> None:
        given = dict(edges) if isinstance(edges, Mapping) else dict.fromkeys(edges, 1.0)
        listed = dict.fromkeys([*nodes, *(node for edge in given for node in edge)])
        self.rank = {node: rank for rank, node in enumerate(listed)}
        self.admittance: dict[Edge, float] = {}
        for edge, admittance in given.items():
            pair = self.pair(*edge)
            if pair[0] != pair[1]:
                self.admittance[pair] = self.admittance.get(pair, 0.0) + admittance
        self.square = pyo.Var(list(listed))

    def _add_pairs(self, pairs: Iterable[Edge]) -> None:
        self.pairs = pyo.Set(initialize=list(dict.fromkeys(pairs)), dimen=2)
        self.real, self.imag = pyo.Var(self.pairs), pyo.Var(self.pairs)

    def pair(self, k: Vertex, m: Vertex) -> Edge:
        return (k, m) if self.rank[k] <= self.rank[m] else (m, k)

    def product(self, k: Vertex, m: Vertex) -> Complex:
        """An entry of the matrix.

        Parameters
        ----------
        k, m
            Two nodes that an edge joins or, in a `CliquePSDBlock`, that are in one clique.

        Returns
        -------
        tuple
            `V[k, m]` as two linear expressions, `real` and `imag`.

        Examples
        --------
        >>> m = pyo.ConcreteModel()
        >>> m.v = orpd.CliquePSDBlock(edges=[(1, 2)])
        >>> print(*m.v.product(2, 1))
        v.real[1,2] - v.imag[1,2]
        """
        if k == m:
            return Complex(self.square[k], 0.0)
        pair = self.pair(k, m)
        product = Complex(self.real[pair], self.imag[pair])
        return product if pair[0] == k else product.conjugate()

    def _matrix(self, nodes: Sequence[Vertex]) -> Matrix:
        """The upper triangle of V on some nodes."""
        return [[0] * i + [self.product(k, m) for m in nodes[i:]] for i, k in enumerate(nodes)]

    def add_inner_node(
        self, k: Vertex, m: Vertex, w_kl: Expr, w_ll: Expr, w_lm: Complex, scale: float
    ) -> pyo.Constraint:
        """Add the cone of (v_k, w, v_m), for a voltage w inside an edge, `1/scale` from v_k."""
        matrix = [
            [self.square[k], w_kl, self.product(k, m)],
            [0, w_ll, w_lm],
            [0, 0, self.square[m]],
        ]
        across = stiffness(self.admittance.get(self.pair(k, m), 1.0))
        return self._add_inner_cone(
            k, m, matrix, [Difference(1, 0, scale), Difference(2, 1, across)]
        )

    def _add_inner_cone(
        self, k: Vertex, m: Vertex, matrix: Matrix, differences: list[Difference]
    ) -> pyo.Constraint:
        return self.cone.add(psd(matrix, differences))


class CliquePSDBlockData(ProductsData):
    """`V ⪰ 0`, imposed on each maximal clique of a chordal extension of a graph."""

    def build(
        self,
        *index: Any,
        nodes: Iterable[Vertex] = (),
        edges: Edges = (),
        cliques: Sequence[Clique] | None = None,
    ) -> None:
        """`cliques` are those of some chordal extension, which may have further nodes."""
        self._add_graph([*nodes, *chain(*cliques or ())], edges)
        if cliques is None:
            cliques = cliques_holding(self.rank, list(self.admittance))
        self.cliques = [tuple(sorted(clique, key=self.rank.__getitem__)) for clique in cliques]
        self._add_pairs(pair for clique in self.cliques for pair in combinations(clique, 2))
        self.cone = pyo.ConstraintList()
        for clique in in_time(self.cliques):
            self.cone.add(psd(self._matrix(clique), self._spanning_differences(clique)))

    def _spanning_differences(self, clique: Sequence[Vertex]) -> list[Difference]:
        """Differences along the branches inside a clique, strongest first, without cycles."""
        differences = []
        strongest = dict.fromkeys(range(len(clique)), (0.0, 0))  # each node's link to the tree
        while strongest:
            row = max(strongest, key=lambda i: strongest[i][0])
            admittance, other = strongest.pop(row)
            if admittance:
                differences.append(Difference(row, other, stiffness(admittance)))
            for i in strongest:
                link = self.admittance.get(self.pair(clique[i], clique[row]), 0.0)
                strongest[i] = max(strongest[i], (link, row))
        return differences


class EdgePSDBlockData(ProductsData):
    """The tight-and-cheap cone: `[1, xᴴ; x, X] ⪰ 0` on each edge, where x holds its voltages."""

    def build(
        self,
        *index: Any,
        nodes: Iterable[Vertex] = (),
        edges: Edges = (),
        references: Mapping[Vertex, Range] | None = None,
        split: Iterable[Edge] = (),
    ) -> None:
        """`split` edges get no cone here, but later, from `add_inner_node`."""
        self._add_graph(nodes, edges)
        self._add_pairs(self.admittance)
        self.v_real, self.v_imag = pyo.Var(list(self.rank)), pyo.Var(list(self.rank))
        self.w_real, self.w_imag = pyo.VarList(), pyo.VarList()
        self.cone, self.reference = pyo.ConstraintList(), pyo.ConstraintList()
        self.known: set[Vertex] = set()  # references whose voltage is given
        for node, limits in (references or {}).items():
            self._add_reference(node, *limits)
        skipped = {self.pair(*edge) for edge in split}
        for (k, m), admittance in in_time(self.admittance.items()):
            if (k, m) not in skipped:
                differences = [Difference(1, 0, stiffness(admittance))]
                self._add_cone((k, m), [self._v(k), self._v(m)], self._matrix((k, m)), differences)

    def _add_inner_cone(
        self, k: Vertex, m: Vertex, matrix: Matrix, differences: list[Difference]
    ) -> pyo.Constraint:
        voltages = [self._v(k), Complex(self.w_real.add(), self.w_imag.add()), self._v(m)]
        return self._add_cone((k, m), voltages, matrix, differences)

    def _v(self, node: Vertex) -> Complex:
        return Complex(self.v_real[node], self.v_imag[node])

    def _add_reference(self, node: Vertex, low: float, high: float) -> None:
        self.v_imag[node].fix(0.0)
        if low < high:
            self.reference.add((low + high) * self.v_real[node] >= self.square[node] + low * high)
            return
        # With v_r given, its cones have no interior. They amount to X ⪰ 0 and V[m, r] = v_m v_r.
        self.known.add(node)
        for other in [k if m == node else m for k, m in self.admittance if node in (k, m)]:
            for part, product in zip(self._v(other), self.product(other, node), strict=True):
                self.reference.add(low * part == product)

    def _add_cone(
        self, ends: Edge, voltages: list[Complex], products: Matrix, differences: list[Difference]
    ) -> pyo.Constraint:
        if self.known.isdisjoint(ends):  # the 1 comes last, so the upper triangle holds x itself
            products = [[*row, v] for row, v in zip(products, voltages, strict=True)]
            products.append([0] * len(voltages) + [1.0])
        return self.cone.add(psd(products, differences))


class CliquePSDBlock(Declaration, member=CliquePSDBlockData):
    """A large, sparse Hermitian matrix `V ⪰ 0`: the cone of the semidefinite relaxation (SDR).

    Only the entries on a chordal extension of a graph are variables. They can be completed to a
    positive semidefinite matrix if the part on each maximal clique is one, and that is imposed.

    Parameters
    ----------
    *index_sets
        As for any Pyomo block.
    edges
        The pairs of nodes whose entries you need. A mapping also gives the size of each pair's
        admittance, which only helps the solvers.
    nodes
        Further nodes, or all of them in the order that you want.
    **options
        Those of any Pyomo block, such as `doc`.

    Attributes
    ----------
    square : pyo.Var
        The diagonal, by node. The method `product` gives the other entries.
    cliques : list of tuple
        The nodes of each maximal clique.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.v = orpd.CliquePSDBlock(edges=[(1, 2), (2, 3), (3, 4), (4, 1)])
    >>> [len(clique) for clique in m.v.cliques]
    [3, 3]
    """

    def __new__(
        cls,
        *index_sets: IndexSet,
        edges: Edges = (),
        nodes: Iterable[Vertex] = (),
        **options: object,
    ) -> pyo.Block:
        return cls.container(*index_sets, edges=edges, nodes=nodes, **options)


class EdgePSDBlock(Declaration, member=EdgePSDBlockData):
    """Voltages and their products in the cone of the tight-and-cheap relaxation (TCR).

    On each edge, `[X, x; xᴴ, 1] ⪰ 0`, where x holds the two voltages and X their products.

    Parameters
    ----------
    *index_sets
        As for any Pyomo block.
    edges
        The pairs of nodes that get a cone. A mapping also gives the size of each admittance.
    nodes
        Further nodes, or all of them in the order that you want.
    references
        The nodes whose angle is 0, each with the lowest and highest size of its voltage.
    **options
        Those of any Pyomo block, such as `doc`.

    Attributes
    ----------
    square : pyo.Var
        `|v|²`, by node. The method `product` gives `v_k v_m*` of an edge.
    v_real, v_imag : pyo.Var
        The voltages, by node.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.v = orpd.EdgePSDBlock(edges=[(1, 2), (2, 3)], references={1: (0.95, 1.05)})
    >>> len(m.v.cone), m.v.v_imag[1].fixed
    (2, True)
    """

    def __new__(
        cls,
        *index_sets: IndexSet,
        edges: Edges = (),
        nodes: Iterable[Vertex] = (),
        references: Mapping[Vertex, Range] | None = None,
        **options: object,
    ) -> pyo.Block:
        return cls.container(
            *index_sets, edges=edges, nodes=nodes, references=references, **options
        )
