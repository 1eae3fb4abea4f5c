import itertools
import math

import networkx as nx
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networkx.algorithms.approximation import treewidth_min_fill_in

import pyomo_orpd as orpd
from pyomo_orpd.blocks.chordal import cliques_holding, maximal_cliques, merged, work
from tests.helpers import conic_bound


@pytest.mark.slow
@given(st.integers(1, 25), st.floats(0, 0.5), st.integers(0, 1000))
def test_the_cliques_are_the_maximal_ones_of_a_chordal_extension(count, density, seed):
    graph = nx.gnp_random_graph(count, density, seed)
    cliques = maximal_cliques(count, graph.edges)
    extension = nx.empty_graph(count)
    extension.add_edges_from(
        pair for clique in cliques for pair in itertools.combinations(clique, 2)
    )
    assert nx.is_chordal(extension)
    assert all(extension.has_edge(*edge) for edge in graph.edges)
    assert sorted(cliques) == sorted(map(sorted, nx.find_cliques(extension)))


@pytest.mark.slow
@given(st.lists(st.lists(st.integers(0, 14), min_size=2, max_size=7), min_size=1, max_size=12))
def test_merged_cliques_hold_every_group_are_chordal_and_are_no_more_work(groups):
    before = cliques_holding(range(15), groups)
    after = merged(before)
    assert all(any(set(group) <= set(clique) for clique in after) for group in groups)
    extension = nx.empty_graph(15)
    extension.add_edges_from(pair for each in after for pair in itertools.combinations(each, 2))
    assert nx.is_chordal(extension) and work(after) <= work(before)
    assert sorted(map(sorted, after)) == sorted(map(sorted, nx.find_cliques(extension)))


def test_two_cliques_that_differ_in_one_node_each_become_one():
    assert merged([tuple(range(8)), tuple(range(1, 9))]) == [tuple(range(9))]


def test_the_cliques_are_about_as_small_as_networkx_makes_them():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9))
    width, _ = treewidth_min_fill_in(graph)
    assert max(map(len, maximal_cliques(81, graph.edges))) <= width + 2


def test_the_clique_block_alone_gives_the_semidefinite_bound_on_a_cut():
    m = pyo.ConcreteModel()
    ring = [(k, (k + 1) % 5) for k in range(5)]
    m.cone = orpd.CliquePSDBlock(edges=ring)
    m.cone.square.fix(1)
    cut = sum((1 - m.cone.product(*edge).real) / 2 for edge in ring)
    m.objective = pyo.Objective(expr=cut, sense=pyo.maximize)
    assert conic_bound(m) == pytest.approx(2.5 * (1 + math.cos(math.pi / 5)), abs=1e-5)
