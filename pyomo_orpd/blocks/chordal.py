"""The maximal cliques of a fill-reducing chordal extension."""

import heapq
from collections.abc import Hashable, Iterable, Sequence, Sized
from functools import lru_cache
from itertools import chain, combinations
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from pyomo_orpd.deadline import look_at_clock

Clique: TypeAlias = tuple[Hashable, ...]


def cliques_holding(
    nodes: Iterable[Hashable], groups: Sequence[Sequence[Hashable]]
) -> list[Clique]:
    """Maximal cliques, of which one holds each group. They keep the order of the nodes."""
    names = list(dict.fromkeys(chain(nodes, *groups)))
    rank = {node: number for number, node in enumerate(names)}
    pairs = ((rank[k], rank[m]) for group in groups for k, m in combinations(group, 2) if k != m)
    edges = tuple(sorted({(min(pair), max(pair)) for pair in pairs}))
    return [tuple(names[node] for node in clique) for clique in _remembered(len(names), edges)]


@lru_cache(maxsize=1)  # SDR3 asks for a graph's work first, and then for its cliques
def _remembered(count: int, edges: tuple[tuple[int, int], ...]) -> list[list[int]]:
    return maximal_cliques(count, edges)


def work(cliques: Iterable[Sized]) -> int:
    """What an interior-point iteration's time goes with: the entries of the cones' Hessians."""
    return sum(len(clique) ** 4 for clique in cliques)


def merged(cliques: Sequence[Clique]) -> list[Clique]:
    """Join cliques that overlap so far that one cone is less work than two.

    They are neighbours in a *clique tree*, which is a spanning tree of the largest overlaps.
    Joining those leaves the graph chordal, and so the relaxation as it was.
    """
    rank = {node: number for number, node in enumerate(dict.fromkeys(chain(*cliques)))}
    columns = [rank[node] for clique in cliques for node in clique]
    pointers = np.cumsum([0, *map(len, cliques)])
    members = sparse.csr_matrix((np.ones(len(columns)), columns, pointers))
    tree = minimum_spanning_tree(-sparse.triu(members @ members.T, 1)).tocoo()

    kept = {index: dict.fromkeys(clique) for index, clique in enumerate(cliques)}
    joined_to: dict[int, int] = {}

    def holder(index: int) -> int:
        while index in joined_to:
            index = joined_to[index]
        return index

    for edge in np.lexsort((tree.col, tree.row, tree.data)):
        a, b = holder(int(tree.row[edge])), holder(int(tree.col[edge]))
        if work([both := kept[a] | kept[b]]) < work([kept[a], kept[b]]):
            kept[a], joined_to[b] = both, a
            del kept[b]
    return [tuple(clique) for clique in kept.values()]


def maximal_cliques(count: int, edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Sorted cliques that cover a graph on nodes 0 to `count − 1`, by minimum-fill elimination.

    Eliminating a node joins all its neighbours to one another, and with them it forms a clique.
    Its *fill* is the number of edges that this adds. The node of least fill goes next.

    networkx's minimum-fill heuristic scans every node at every step, so its time grows with the
    square of the grid. This one rescores only the nodes that a step can affect.
    """
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in edges:
        neighbours[a].add(b)
        neighbours[b].add(a)

    def missing(node: int) -> int:
        near = neighbours[node]
        return sum(len(near - neighbours[other]) - 1 for other in near) // 2

    fill = {node: missing(node) for node in range(count)}
    queue = [(fill[node], len(neighbours[node]), node) for node in range(count)]
    heapq.heapify(queue)
    cliques = []
    covered = set()  # what is left of earlier cliques: one that equals any of these is not maximal
    while queue:
        look_at_clock()
        score, degree, node = heapq.heappop(queue)
        near = neighbours[node]
        if fill.get(node) != score or len(near) != degree:
            continue  # an outdated entry
        del fill[node]
        if frozenset(near | {node}) not in covered:
            cliques.append(sorted(near | {node}))
        covered.add(frozenset(near))

        changed = set(near)
        for a in near:
            neighbours[a].remove(node)
        for a in near:
            for b in near - neighbours[a] - {a}:
                for common in (neighbours[a] & neighbours[b]) - near:
                    fill[common] -= 1  # the new edge a–b was missing among its neighbours
                    changed.add(common)
                neighbours[a].add(b)
                neighbours[b].add(a)
        fill.update({a: missing(a) for a in near})
        for a in changed:
            heapq.heappush(queue, (fill[a], len(neighbours[a]), a))
    return cliques
