"""What a drawing of a network shows, and where."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_orpd.reports.layout import graph_of, lay_out
from pyomo_orpd.reports.voltages import bus_voltages, present_flow
from pyomo_orpd.results.naming import Naming
from pyomo_orpd.results.overview import dearest_buses
from pyomo_orpd.results.tables import Tables

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_BUSES = 500  # beyond this many, the dots of a drawing run together
# Levels with less than this share of the buses may cover only a corner of the grid, so the next is
# added whatever its size, unless they have this many buses already.
_LEAST_SHARE, _ENOUGH_BUSES = 0.05, 300
_MOST_OUTSIDE = 25  # buses lower down that are added for their voltages: more hide the rest
_LOCATED_SHARE = 0.5  # of the buses: with coordinates for fewer, a map is mostly guessed

Ends = tuple[str, str]


@dataclass(frozen=True)
class NetworkMap:
    buses: DataFrame  # those shown, with `place` as x + jy, `label`, `vm`, `excess` and `is_lower`
    branches: list[Ends]
    dc_lines: list[Ends]
    detours: list[Ends]  # through hidden buses, between parts that would look like islands
    moved_taps: list[Ends]
    moved_shunts: list[str]  # their buses
    new_set_points: list[str]  # the buses of the plants that get an action
    dearest: list[str]  # the buses where a MVAr is worth most
    voltage_source: str
    extent: str  # which buses are shown, unless all are
    has_coordinates: bool


def map_of(result: Tables) -> NetworkMap:
    case, buses = result._known_case(), bus_voltages(result)
    source = "after"
    if result._solution is None:
        buses = buses.assign(vm=buses.vm_before, excess=buses.excess_before)
        source = "in the case" if present_flow(result) is None else "before"
    elif not hasattr(result, "moves"):
        source = "in the power flow"
    moves = getattr(result, "moves", [])
    taps = [(move["from_bus"], move["to_bus"]) for move in moves if move["kind"] != "shunt"]
    shunts = [move["bus"] for move in moves if move["kind"] == "shunt"]
    named, labels = case.network.as_named, Naming(case)
    plants = [
        named.generators[action["name"]].bus if action["generators"] else action["bus"]
        for action in getattr(result, "actions", None) or []
        if "generators" in action
    ]
    dearest = list(dearest_buses(result))
    branches = [(each.from_bus, each.to_bus) for each in named.branches.values()]
    branches += [(each.from_bus, each.to_bus) for each in named.switches.values()]
    dc_lines = [(each.from_bus, each.to_bus) for each in named.dc_lines.values()]

    ends = buses.index.get_indexer([bus for pair in branches + dc_lines for bus in pair])
    graph = graph_of(len(buses), ends.reshape(-1, 2), np.ones(len(ends) // 2))
    levels = buses.base_kv.fillna(0).to_numpy()
    is_high = levels >= (lowest := _lowest_level(levels))
    outside = buses.excess[(buses.excess > 0) & ~is_high].nlargest(_MOST_OUTSIDE).index
    marked = [*(bus for pair in taps for bus in pair), *shunts, *plants, *dearest, *outside]
    is_shown = _with_ways_up(graph, is_high, buses.index.get_indexer(marked))

    located = _on_the_map(graph, list(buses.index), case.labels.coordinates)
    contracted = _contracted(graph, is_shown)
    places = lay_out(contracted) if located is None else located[is_shown]
    shown = buses[is_shown].assign(place=places, is_lower=~is_high[is_shown])
    shown["label"] = [labels.title("bus", bus) or bus for bus in shown.index]
    names = set(shown.index)
    return NetworkMap(
        buses=shown,
        branches=[pair for pair in branches if names.issuperset(pair)],
        dc_lines=[pair for pair in dc_lines if names.issuperset(pair)],
        detours=_detours(contracted, list(shown.index)),
        moved_taps=taps,
        moved_shunts=shunts,
        new_set_points=plants,
        dearest=dearest,
        voltage_source=source,
        extent=_extent(is_high, is_shown, lowest),
        has_coordinates=located is not None,
    )


def _lowest_level(levels: np.ndarray) -> float:
    """The lowest base voltage that there is room for. Levels are shown whole or not at all."""
    rising, counts = np.unique(levels, return_counts=True)
    from_there_up = np.cumsum(counts[::-1])[::-1]
    is_needed = from_there_up - counts < min(_LEAST_SHARE * len(levels), _ENOUGH_BUSES)
    return float(rising[(from_there_up <= _MOST_BUSES) | is_needed][0])


def _extent(is_high: np.ndarray, is_shown: np.ndarray, lowest: float) -> str:
    if is_high.all():
        return ""
    extent = f"{is_high.sum():,} of {len(is_high):,} buses: those of {lowest:g} kV and above."
    if lower := is_shown.sum() - is_high.sum():
        extent += f" Smaller dots: {lower:,} lower down, which lead to what is marked."
    return extent


def _nearest(graph: sparse.csr_matrix, is_target: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each bus: how far the nearest target is, the next bus on the way, and that target.

    The last two are negative where there is none.
    """
    targets = np.flatnonzero(is_target)
    return csgraph.dijkstra(graph, indices=targets, min_only=True, return_predecessors=True)


def _with_ways_up(graph: sparse.csr_matrix, is_high: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The high buses, the marked ones, and the shortest way from each of these to a high one."""
    _, towards, _ = _nearest(graph, is_high)
    is_shown = is_high.copy()
    for bus in marked:
        while bus >= 0 and not is_shown[bus]:
            is_shown[bus], bus = True, towards[bus]
    return is_shown


def _contracted(graph: sparse.csr_matrix, is_shown: np.ndarray) -> sparse.csr_matrix:
    """The graph of the shown buses, in which a way through hidden ones is one long edge."""
    distance, _, nearest = _nearest(graph, is_shown)
    edges = graph.tocoo()
    ends = np.column_stack([edges.row, edges.col])
    ends = ends[nearest[edges.row] != nearest[edges.col]]
    number = np.cumsum(is_shown) - 1
    return graph_of(int(is_shown.sum()), number[nearest[ends]], 1 + distance[ends].sum(axis=1))


def _detours(contracted: sparse.csr_matrix, names: Sequence[str]) -> list[Ends]:
    """The long edges that the graph cannot do without."""
    tree = csgraph.minimum_spanning_tree(contracted).tocoo()
    edges = zip(tree.row, tree.col, tree.data, strict=True)
    return [(names[start], names[end]) for start, end, length in edges if length > 1]


def _on_the_map(
    graph: sparse.csr_matrix, names: Sequence[str], coordinates: Mapping[str, complex]
) -> np.ndarray | None:
    """Each bus at its coordinates, or at those of the nearest that has some. None if too few do."""
    places = np.array([coordinates.get(name, np.nan) for name in names], dtype=complex)
    is_known = ~np.isnan(places)
    if is_known.mean() < _LOCATED_SHARE or len(set(places[is_known])) < 2:
        return None
    _, _, nearest = _nearest(graph, is_known)
    return np.where(nearest >= 0, places[np.maximum(nearest, 0)], places[is_known].mean())
