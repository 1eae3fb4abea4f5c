"""The drawing of a network: its layout, its coordinates, and what a large grid shows."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

import pyomo_orpd as orpd
from pyomo_orpd.formats.egret.coordinates import bus_coordinates
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.reports.layout import graph_of, lay_out
from pyomo_orpd.reports.network_map import map_of
from tests.reports.test_page import axes, drawn
from tests.studies.grids import tiny

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def graph(size, pairs):
    return graph_of(size, np.array(pairs, dtype=int).reshape(-1, 2), np.ones(len(pairs)))


def mesh(side):
    along = [(node, node + 1) for node in range(side**2) if (node + 1) % side]
    return graph(side**2, along + [(node, node + side) for node in range(side**2 - side)])


def with_buses(*attributes):
    data = tiny()
    for bus, more in zip(data.data["elements"]["bus"].values(), attributes, strict=False):
        bus.update(more)
    return data


def places(data):
    (dots,) = orpd.plots.network(orpd.power_flow(data), axes()).collections
    return dots.get_offsets().tolist()


@pytest.mark.parametrize("side", [6, 30], ids=["all pairs", "pivots"])
def test_a_layout_keeps_the_distances_of_the_graph_and_is_the_same_each_time(side):
    at = lay_out(mesh(side))
    assert np.corrcoef(abs(at - at[:, None]).ravel(), dijkstra(mesh(side)).ravel())[0, 1] > 0.95
    assert (at == lay_out(mesh(side))).all()


@pytest.mark.parametrize(
    "size, pairs",
    [
        (1, []),
        (4, []),
        (3, [(0, 1), (1, 0), (1, 2)]),
        (9, [(0, leaf) for leaf in range(1, 9)]),
        (7, [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5)]),
    ],
    ids=["one bus", "no branch", "parallel", "star", "islands"],
)
def test_no_two_buses_are_laid_on_one_another(size, pairs):
    at = lay_out(graph(size, pairs))
    assert (abs(at - at[:, None]) + np.eye(size)).min() > 0.4


def test_buses_are_coloured_by_voltage_and_moved_devices_are_marked():
    data = with_buses({"x": 0, "y": 0}, {"x": 4, "y": 0}, {"x": 4, "y": 2})
    data.data["elements"]["shunt"]["c"]["bs"] = -6.0  # a reactor, which is better off
    result = orpd.solve(data)
    ax = orpd.plots.network(result, axes())
    assert list(ax.collections[0].get_array()) == pytest.approx(list((result.buses.vm - 1) / 0.05))
    assert drawn(ax, "Tap moves").get_xydata().tolist() == [[4, 1]]
    assert drawn(ax, "Shunt moves").get_xydata().tolist() == [[4, 2]]
    assert sorted(text.get_text() for text in ax.texts) == ["1", "2", "3"]


def test_without_a_dispatch_the_voltages_are_those_before():
    data = tiny()
    data.data["elements"]["bus"]["3"]["v_min"] = 0.99
    data.data["elements"]["branch"]["t"]["rating_long_term"] = 15.0  # too little for its load
    ax = orpd.plots.network(orpd.solve(data), axes())
    *within, below = ax.collections[0].get_array()
    assert within == pytest.approx(list((orpd.power_flow(data).buses.vm[:2] - 1) / 0.05))
    assert below < -1
    assert len(drawn(ax, "Outside its limits").get_xdata()) == 1
    assert ax.child_axes[0].get_xlabel() == "Voltage before, between each bus's limits"


def colour_of_the_source(vg, **limits):
    data = with_buses(*[{"v_min": 0.9, "v_max": 1.1} | limits] * 3)
    data.data["elements"]["generator"]["g"]["vg"] = vg
    (dots,) = orpd.plots.network(orpd.power_flow(data), axes()).collections
    return np.array(dots.to_rgba(dots.get_array())[0][:3])


def test_colours_are_fixed_to_the_limits():
    low, middle, high, beyond = map(colour_of_the_source, (0.915, 1.0, 1.085, 1.11))
    assert middle.min() > 0.9 and high[0] > high[1] + 0.25 and low[2] > low[0] + 0.25
    assert beyond.sum() < high.sum() / 2
    same_share = colour_of_the_source(1.0425, v_min=0.95, v_max=1.05)
    assert same_share == pytest.approx(high, abs=0.01)
    assert colour_of_the_source(1.02, v_min=1.02, v_max=1.02) == pytest.approx(middle)


def test_a_grid_of_one_bus_is_drawn():
    data = tiny()
    for bus in "2", "3":
        data.data["elements"]["bus"][bus]["in_service"] = False
    assert places(data) == [[0, 0]]


def test_degrees_are_drawn_to_scale_even_across_the_date_line():
    corners = (179.5, 59.5), (-179.5, 59.5), (-179.5, 61)
    at = bus_coordinates(with_buses(*({"Longitude": x, "Latitude": y} for x, y in corners)))
    assert (at["2"] - at["1"], at["3"] - at["2"]) == pytest.approx((0.5, 1.5j))


@pytest.mark.parametrize(
    "rows",
    [[[0, 5], [1, 6], [2, 8]], [[3.0, 2, 8], [1.0, 0, 5], [2.0, 1, 6]]],
    ids=["by row", "by number"],
)
@pytest.mark.filterwarnings("ignore:.*bus_coords")
def test_coordinates_come_from_a_matpower_file(rows, tmp_path):
    orpd.write_case(tiny(), path := tmp_path / "placed.m")
    matrix = "; ".join(" ".join(map(str, row)) for row in rows)
    path.write_text(f"{path.read_text()}\nmpc.bus_coords = [{matrix}];\n")
    assert places(path) == [[0, 5], [1, 6], [2, 8]]


@pytest.mark.parametrize("unknown", [None, "north", math.nan, math.inf, 1e300, [1]])
def test_a_bus_without_coordinates_goes_to_its_neighbour(unknown):
    data = with_buses({"x": 0, "y": 0}, {"x": 4, "y": 1}, {"x": 9, "y": unknown})
    assert places(data) == [[0, 0], [4, 1], [4, 1]]


@pytest.mark.parametrize(
    "buses",
    [
        [{"x": 1, "y": 2}],
        [{"x": 0, "y": 0}] * 3,
        [{"lon": 0, "lat": 0}] * 2 + [{"lon": 1, "lat": 2}],
    ],
    ids=["too few", "all alike", "placeholders"],
)
def test_coordinates_that_make_no_map_are_passed_over(buses):
    assert places(with_buses(*buses)) == places(tiny())


@pytest.fixture(scope="module")
def large():
    return orpd.Result(_case=load_case("case2383wp"))


def test_a_large_grid_shows_its_highest_levels_and_says_so(large):
    shown = map_of(large).buses
    assert set(shown.index[~shown.is_lower]) == set(large.buses.query("base_kv >= 220").index)
    caption = orpd.plots.network(large, axes()).child_axes[0].get_xlabel()
    assert "186 of 2,383 buses: those of 220 kV and above" in caption


def test_a_device_lower_down_is_drawn_with_its_way_up(large):
    bus = "1000"
    assert bus not in map_of(large).buses.index
    moved = replace(large, moves=[{"kind": "shunt", "bus": bus}])
    network, reached = map_of(moved), {bus}
    for _ in range(network.buses.is_lower.sum()):
        reached |= {end for ends in network.branches if reached & set(ends) for end in ends}
    assert not network.buses.is_lower[list(reached)].all()
    ax = orpd.plots.network(moved, axes())
    assert len(drawn(ax, "Shunt moves").get_xdata()) == 1
    assert bus in [text.get_text() for text in ax.texts]
