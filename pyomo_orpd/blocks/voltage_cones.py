"""Lifted products `V[k, m] = v_k v_m*`, and the two ways to keep them semidefinite."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_orpd.blocks.chordal import maximal_cliques
from pyomo_orpd.blocks.kinds import block_kind
from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.solvers.conic.cones import Complex, Difference, psd

Node: TypeAlias = Hashable
Edge: TypeAlias = tuple[Node, Node]
Edges: TypeAlias = Mapping[Edge, float] | Iterable[Edge]  # a mapping gives |admittance|
Matrix: TypeAlias = list[list[Expr]]

TAP_SCALE = 3.0  # of w − v_k, which is a tenth at most


def stiffness(admittance: float) -> float:
    """The scale of `v_k − v_m` across a branch: the stronger the branch, the smaller that is."""
    return math.sqrt(max(1.0, admittance))


class ProductsData(BlockData):
    """`square[k]` is V[k, k]; `real[k, m]` and `imag[k, m]` are V[k, m], for k before m."""

    def _add_graph(self, nodes: Iterable[Node], edges: Edges) -> None:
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

    def pair(self, k: Node, m: Node) -> Edge:
        return (k, m) if self.rank[k] <= self.rank[m] else (m, k)

    def product(self, k: Node, m: Node) -> Complex:
        """V[k, m], for neighbours or two nodes of one clique."""
        if k == m:
            return Complex(self.square[k], 0.0)
        pair = self.pair(k, m)
        product = Complex(self.real[pair], self.imag[pair])
        return product if pair[0] == k else product.conjugate()

    def _matrix(self, nodes: Sequence[Node]) -> Matrix:
        """The upper triangle of V on some nodes."""
        return [[0] * i + [self.product(k, m) for m in nodes[i:]] for i, k in enumerate(nodes)]

    def _tap_matrix(
        self, k: Node, m: Node, w_kl: Expr, w_ll: Expr, w_lm: Complex
    ) -> tuple[Matrix, list[Difference]]:
        """The products of (v_k, w, v_m), with w the voltage behind a tap changer."""
        matrix = [
            [self.square[k], w_kl, self.product(k, m)],
            [0, w_ll, w_lm],
            [0, 0, self.square[m]],
        ]
        scale = stiffness(self.admittance.get(self.pair(k, m), 1.0))
        return matrix, [Difference(1, 0, TAP_SCALE), Difference(2, 1, scale)]


class CliquePSDBlockData(ProductsData):
    """`V ⪰ 0`, imposed on each maximal clique of a chordal extension of a graph."""

    def build(self, *index: Any, nodes: Iterable[Node] = (), edges: Edges = ()) -> None:
        self._add_graph(nodes, edges)
        names, rank = list(self.rank), self.rank
        numbered = maximal_cliques(len(names), [(rank[k], rank[m]) for k, m in self.admittance])
        self.cliques = [tuple(names[node] for node in clique) for clique in numbered]
        self._add_pairs(pair for clique in self.cliques for pair in combinations(clique, 2))
        self.cone = pyo.ConstraintList()
        for clique in self.cliques:
            self.cone.add(psd(self._matrix(clique), self._spanning_differences(clique)))

    def add_tap(self, k: Node, m: Node, w_kl: Expr, w_ll: Expr, w_lm: Complex) -> pyo.Constraint:
        return self.cone.add(psd(*self._tap_matrix(k, m, w_kl, w_ll, w_lm)))

    def _spanning_differences(self, clique: Sequence[Node]) -> list[Difference]:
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
        nodes: Iterable[Node] = (),
        edges: Edges = (),
        references: Mapping[Node, Range] | None = None,
        tapped: Iterable[Edge] = (),
    ) -> None:
        """`references` have angle 0 and these limits on |v|. `tapped` edges await `add_tap`."""
        self._add_graph(nodes, edges)
        self._add_pairs(self.admittance)
        self.v_real, self.v_imag = pyo.Var(list(self.rank)), pyo.Var(list(self.rank))
        self.w_real, self.w_imag = pyo.VarList(), pyo.VarList()
        self.cone, self.reference = pyo.ConstraintList(), pyo.ConstraintList()
        self.known: set[Node] = set()  # references whose voltage is given
        for node, limits in (references or {}).items():
            self._add_reference(node, *limits)
        skipped = {self.pair(*edge) for edge in tapped}
        for (k, m), admittance in self.admittance.items():
            if (k, m) not in skipped:
                differences = [Difference(1, 0, stiffness(admittance))]
                self._add_cone((k, m), [self._v(k), self._v(m)], self._matrix((k, m)), differences)

    def add_tap(self, k: Node, m: Node, w_kl: Expr, w_ll: Expr, w_lm: Complex) -> pyo.Constraint:
        voltages = [self._v(k), Complex(self.w_real.add(), self.w_imag.add()), self._v(m)]
        return self._add_cone((k, m), voltages, *self._tap_matrix(k, m, w_kl, w_ll, w_lm))

    def _v(self, node: Node) -> Complex:
        return Complex(self.v_real[node], self.v_imag[node])

    def _add_reference(self, node: Node, low: float, high: float) -> None:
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


CliquePSDBlock = block_kind(CliquePSDBlockData)
EdgePSDBlock = block_kind(EdgePSDBlockData)
