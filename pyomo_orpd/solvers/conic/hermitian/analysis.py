"""Plan the multifrontal factorisation of a matrix that is a sum of small dense elements."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from pyomo_orpd.deadline import in_time, look_at_clock
from pyomo_orpd.solvers.conic.problem import Indices, entry_rows

# Estimates that decide when two fronts are merged. Higher ones give fewer fronts, with more zeros.
FRONT_COST = 200  # of setting up a front, in multiplications
PASS_COST = 20  # of passing one entry up to the parent front, likewise
DOMINANT = 1e9  # a diagonal above any degree, so that a graph's matrix factors without pivoting


class Fronts(NamedTuple):
    """The elimination tree, children before parents. Unknowns are numbered as they are eliminated.

    A front is a dense matrix on some unknowns. It sums its elements and what its children left,
    eliminates its first `pivots` unknowns, and leaves the rest to its parent.
    """

    pivots: Indices
    parents: Indices  # −1 at a root
    pointers: Indices  # of each front, into the next two
    unknowns: Indices
    places: Indices  # where each unknown that is left stands in the parent


def elimination_order(elements: sparse.csr_array, negative: int) -> tuple[Indices, Fronts]:
    """The unknowns in a fill-reducing order, and the fronts for it.

    Each row of `elements` marks the unknowns of one element. The last `negative` unknowns have no
    diagonal of their own, so they wait for all their neighbours and no pivoting is needed.
    """
    look_at_clock()
    group = _groups(elements, negative)
    count = len(group)
    members = sparse.csr_array((np.ones(count), (np.arange(count), group)))
    touched = elements @ members
    graph = sparse.csr_array(touched.T @ touched)

    look_at_clock()
    rank = _minimum_degree(graph).astype(float)
    waits = np.zeros(len(rank), bool)
    waits[group[count - negative :]] = True
    look_at_clock()
    latest = rank.copy()  # becomes the place just after the last neighbour
    np.maximum.at(latest, entry_rows(graph), rank[graph.indices] + 0.5)
    sequence = np.lexsort((rank, np.where(waits, latest, rank)))

    members = sparse.csr_array(members.T)[sequence]
    later = sparse.triu(graph[sequence][:, sequence], 1, format="csr")
    own, rest, parents = _tree(later, np.diff(members.indptr).tolist())
    order = members[np.concatenate(own)].indices.astype(np.int64)
    look_at_clock()
    own_groups, other_groups = _rows(own, len(rank)), _rows(rest, len(rank))
    held = (own_groups + other_groups) @ members[:, order]
    held.sort_indices()
    pivots = (own_groups @ np.diff(members.indptr)).astype(np.int64)
    pointers, unknowns = held.indptr.astype(np.int64), held.indices.astype(np.int64)
    fronts = Fronts(pivots, parents, pointers, unknowns, unknowns)
    return order, fronts._replace(places=places_in(fronts, parents[entry_rows(held)], unknowns))


def holds(plan: tuple[Indices, Fronts], elements: sparse.csr_array) -> bool:
    """Whether a plan serves other elements: each must lie in the front of its first unknown."""
    order, fronts = plan
    unknowns, element = np.argsort(order)[elements.indices], entry_rows(elements)
    first = np.full(elements.shape[0], len(order))
    np.minimum.at(first, element, unknowns)
    home = np.repeat(np.arange(len(fronts.pivots)), fronts.pivots)[first[element]]
    at = fronts.pointers[home] + places_in(fronts, home, unknowns)
    return bool((at < fronts.pointers[home + 1]).all() and (fronts.unknowns[at] == unknowns).all())


def places_in(fronts: Fronts, front: Indices, unknown: Indices) -> Indices:
    """Where each unknown stands in the front given for it."""
    count = fronts.pivots.sum()
    keys = np.repeat(np.arange(len(fronts.pivots)), np.diff(fronts.pointers)) * count
    return np.searchsorted(keys + fronts.unknowns, front * count + unknown) - fronts.pointers[front]


def _groups(elements: sparse.csr_array, negative: int) -> Indices:
    """Label alike the unknowns that lie in the same elements, so the graph to order is small."""
    count = elements.shape[1]
    random = np.random.default_rng(0)
    matters = (np.diff(elements.indptr) > 1) & (elements[:, count - negative :].sum(axis=1) == 0)
    signature = (random.random(len(matters)) * matters) @ elements
    signature = np.where(signature > 0, signature, -np.arange(count))
    _, first, label = np.unique(signature, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[label]


def _minimum_degree(graph: sparse.csr_array) -> Indices:
    """Each node's place in SuperLU's ordering, which SciPy gives only beside a factorisation."""
    dominant = sparse.csc_matrix(graph.sign() + sparse.eye_array(graph.shape[0]) * DOMINANT)
    dominant.indices, dominant.indptr = np.intc(dominant.indices), np.intc(dominant.indptr)
    options = {"SymmetricMode": True}
    return spilu(dominant, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", options=options).perm_c


def _tree(
    later: sparse.csr_array, weights: list[int]
) -> tuple[list[list[int]], list[set[int]], Indices]:
    """Eliminate a graph's nodes in order. Returns each front's pivots, other nodes and parent."""
    pointers, neighbours = later.indptr.tolist(), later.indices.tolist()
    count = len(weights)
    own: list[list[int]] = [[] for _ in range(count)]
    children: list[list[int]] = [[] for _ in range(count)]
    rest: list[set[int]] = []
    roots: list[int] = []
    pivots, left = weights.copy(), [0] * count
    for node in in_time(range(count)):
        reach = set(neighbours[pointers[node] : pointers[node + 1]])
        reach.update(*(rest[child] for child in children[node]))
        reach.discard(node)
        rest.append(reach)
        left[node] = sum(map(weights.__getitem__, reach))
        candidates, children[node] = children[node], []
        for child in sorted(candidates, key=left.__getitem__, reverse=True):
            # A child joins its parent if the zeros that adds cost less than a front of its own.
            apart, joined = pivots[child] + left[child], pivots[child] + pivots[node] + left[node]
            if pivots[child] * (joined**2 - apart**2) <= FRONT_COST + PASS_COST * left[child] ** 2:
                own[node] += own[child]
                pivots[node] += pivots[child]
                children[node] += children[child]
            else:
                children[node].append(child)
        own[node].append(node)
        (children[min(reach)] if reach else roots).append(node)

    visits, parents = _postorder(roots, children)
    return [own[node] for node in visits], [rest[node] for node in visits], parents


def _postorder(roots: list[int], children: list[list[int]]) -> tuple[list[int], Indices]:
    """A forest's nodes, each straight after its subtree, and the place of each one's parent."""
    visits, stack = [], list(roots)
    while stack:
        visits.append(stack.pop())
        stack += children[visits[-1]]
    visits.reverse()
    parent = {child: place for place, node in enumerate(visits) for child in children[node]}
    return visits, np.array([parent.get(node, -1) for node in visits], np.int64)


def _rows(sets: list[list[int]] | list[set[int]], width: int) -> sparse.csr_array:
    columns = [column for row in sets for column in row]
    pointers = np.cumsum([0, *map(len, sets)])
    return sparse.csr_array(
        (np.ones(len(columns)), np.array(columns, np.int64), pointers), (len(sets), width)
    )
