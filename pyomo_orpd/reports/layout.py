"""Places in the plane for the nodes of a graph, about as far apart as they are in the graph.

This is stress majorisation, started from classical scaling. A large graph keeps only its edges and
the distances to some pivots, so the work grows in step with its size. Nothing is random.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_MOST_DISTANCES = 150_000  # that are kept: all pairs of some 400 nodes, in a fraction of a second
_FEWEST_PIVOTS = 20  # enough for the outline of any grid
_SWEEPS = 150  # further ones change little that can be seen
_ISLAND_GAP = 2.0  # edges between parts that nothing joins: plainly more than one
_NUDGE = 0.2  # of an edge: parts the nodes that start at one place, such as the leaves of a node
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # sends no two nudges the same way
_TINY = 1e-6  # of an edge, in place of a distance of 0 that would be divided by


def graph_of(size: int, ends: np.ndarray, lengths: np.ndarray) -> sparse.csr_matrix:
    """From a row of two nodes for each edge. Of parallel edges, the shortest counts."""
    order = np.argsort(lengths, kind="stable")
    pairs, first = np.unique(np.sort(ends[order]), axis=0, return_index=True)
    one_way = sparse.csr_matrix((lengths[order][first], tuple(pairs.T)), (size, size))
    return one_way + one_way.T


def lay_out(graph: sparse.csr_matrix) -> np.ndarray:
    """The place `x + jy` of each node. The longer side of the whole lies along x."""
    size = graph.shape[0]
    if size < 3:
        return np.arange(size, dtype=complex)
    graph = _joined(graph)
    pivots, distances = _pivots(graph, min(size, max(_FEWEST_PIVOTS, _MOST_DISTANCES // size)))
    start = _scaled(pivots, distances) + _NUDGE * np.exp(1j * _GOLDEN_ANGLE * np.arange(size))
    places = _relaxed(start, graph, pivots, distances)
    places -= places.mean()
    return places * np.exp(-0.5j * np.angle(np.sum(places**2)))


def _joined(graph: sparse.csr_matrix) -> sparse.csr_matrix:
    """With an edge from an outermost node of each island to one of the largest island."""
    count, island = csgraph.connected_components(graph)
    if count == 1:
        return graph
    firsts = np.unique(island, return_index=True)[1]
    depth = csgraph.dijkstra(graph, indices=firsts, min_only=True)
    deepest_first = np.argsort(-depth, kind="stable")
    outermost = deepest_first[np.unique(island[deepest_first], return_index=True)[1]]
    hub = outermost[np.bincount(island).argmax()]
    ends = np.array([(hub, node) for node in outermost if node != hub])
    return graph + graph_of(len(island), ends, np.full(len(ends), _ISLAND_GAP))


def _pivots(graph: sparse.csr_matrix, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that are each the farthest from those before, and a row of distances for each."""
    if count == graph.shape[0]:
        return np.arange(count), csgraph.dijkstra(graph)
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(nearest.argmax())
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)


def _scaled(pivots: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Classical scaling: the two directions in which the distances to the pivots vary most."""
    centred = distances**2 - np.mean(distances**2, axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    directions = np.linalg.eigh(centred @ centred.T)[1][:, [-1, -2]]
    axes = directions.T @ centred
    # The sign of an eigenvector is the library's choice, and must not mirror the drawing.
    x, y = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in axes)
    places = x + 1j * y
    return places * distances.sum() / np.abs(places - places[pivots, None]).sum()


def _relaxed(
    places: np.ndarray, graph: sparse.csr_matrix, pivots: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """Move each node, again and again, to the mean of where its neighbours and the pivots want it.

    The nearer ones count for more, and a pivot counts for all the nodes that it is nearest to.
    """
    edges = graph.tocoo()
    stands_for = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[:, None]
    apart = np.where(distances > 0, distances, np.inf)
    # Close to a pivot, few of its nodes lie in the same direction: no more than fit in between.
    weights = (np.minimum(stands_for, apart) / apart**2).astype(np.float32)
    pushes = (weights * distances).astype(np.float32)
    edge_weights = sparse.csr_matrix((edges.data**-2.0, (edges.row, np.arange(edges.nnz))))
    total = weights.sum(axis=0) + edge_weights @ np.ones(edges.nnz)
    for _ in range(_SWEEPS):
        x, y = places.real.astype(np.float32), places.imag.astype(np.float32)  # twice as fast
        dx, dy = x - x[pivots, None], y - y[pivots, None]
        push = pushes / (np.sqrt(dx * dx + dy * dy) + _TINY)
        by_pivots = x[pivots] @ weights + (push * dx).sum(axis=0)
        by_pivots = by_pivots + 1j * (y[pivots] @ weights + (push * dy).sum(axis=0))
        along = places[edges.row] - places[edges.col]
        wanted = places[edges.col] + edges.data * along / (np.abs(along) + _TINY)
        places = (by_pivots + edge_weights @ wanted) / total
    return places
