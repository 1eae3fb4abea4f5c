"""The maximal cliques of a fill-reducing chordal extension."""

import heapq
from collections.abc import Iterable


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
