"""Layouts and maps."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

import ccopf
from ccopf.core.arrays import scatter
from ccopf.grid.geography import great_circle_km
from ccopf.report.figure import png
from ccopf.report.maps.layout import graph_layout, layout_of
from ccopf.report.maps.maps import branch_map, cascade_map, injection_map
from tests.grids import make_grid


def graph(edges, size):
    start, end = np.array(edges).T
    one_way = scatter(1.0, start, end, (size, size))
    return (one_way + one_way.T).tocsr()


def lattice(side):
    node = np.arange(side * side).reshape(side, side)
    pairs = ((node[:-1], node[1:]), (node[:, :-1], node[:, 1:]))
    return np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])


def closest_pair(points):
    places = np.column_stack([points.real, points.imag])
    return KDTree(places).query(places, 2)[0][:, 1].min()


def located(places, lines):
    grid = make_grid(dict.fromkeys(places, 0), [(a, b, 0.1, 10) for a, b in lines])
    longitude, latitude = np.array(list(places.values())).T
    return grid.replace(buses=grid.buses.assign(longitude=longitude, latitude=latitude))


def test_a_ring_is_drawn_as_a_circle():
    points = graph_layout(graph([(i, (i + 1) % 12) for i in range(12)], 12))
    radius = np.abs(points - points.mean())
    assert radius == pytest.approx(radius.mean(), rel=0.02)


@pytest.mark.parametrize("side", [6, 40])
def test_distances_in_a_lattice_follow_its_hops(side):
    adjacency = graph(lattice(side), side**2)
    points = graph_layout(adjacency)
    hops = shortest_path(adjacency, unweighted=True, indices=[side + 2])[0]
    # In this file, the bounds on distances and shapes are loose marks of a readable drawing, in
    # units of about one branch's length. They are not derived.
    assert np.corrcoef(hops, np.abs(points - points[side + 2]))[0, 1] > 0.95
    assert closest_pair(points) > 0.3
    assert (graph_layout(adjacency) == points).all()


def test_islands_twins_and_lone_buses_do_not_overlap():
    star = [(20, leaf) for leaf in range(21, 26)]
    points = graph_layout(graph([*lattice(4), (17, 19), *star, (26, 27), (27, 28)], 30))
    assert closest_pair(points) > 0.6


@pytest.mark.parametrize("east", [10, 179.5])
def test_a_geographic_map_keeps_the_ratio_of_distances(east):
    places = {1: (east, 60), 2: ((east + 181) % 360 - 180, 60), 3: (east, 61)}
    layout = layout_of(located(places, [(1, 2), (1, 3)]))
    km = great_circle_km(np.array(places[1]), np.array([places[2], places[3]]))
    drawn = np.abs(layout.points[1:] - layout.points[0])
    assert drawn[0] / drawn[1] == pytest.approx(km[0] / km[1], rel=0.02)
    assert layout.coordinates(layout.points)[0] == pytest.approx(places[1])
    assert not layout.note


def test_buses_without_coordinates_are_placed_and_the_map_says_so():
    nowhere = (np.nan, np.nan)
    places = {1: (8, 50), 2: (12, 50), 3: (10, 53), 4: nowhere, 5: nowhere, 6: nowhere}
    grid = located(places, [(1, 4), (4, 2), (2, 3), (5, 6)])
    layout = layout_of(grid)
    drawn = layout.coordinates(layout.points)
    assert drawn[3] == pytest.approx((10, 50), abs=0.5)
    assert (drawn[4:, 0] > 12).all()
    figure = branch_map(grid, pd.Series({1: 1.0}), title="", label="")
    assert any("without coordinates (3)" in text.get_text() for text in figure.axes[0].texts)


@pytest.mark.parametrize("place", [(0, 0), (np.nan, np.nan), (4e5, 5e6)])
def test_useless_coordinates_give_a_schematic_map(place):
    layout = layout_of(located(dict.fromkeys([1, 2, 3], place), [(1, 2), (2, 3)]))
    assert layout.note.startswith("Schematic")
    assert closest_pair(layout.points) > 0.9


def test_parallel_branches_are_drawn_apart():
    layout = layout_of(located({1: (0, 0), 2: (1, 0)}, [(1, 2), (2, 1), (1, 2)]))
    assert len(np.unique(layout.paths[:, 1, 1])) == 3


def test_the_highest_value_is_on_its_own_branch_darkest_and_on_top():
    grid = ccopf.load_grid("ieee14")
    figure = branch_map(grid, pd.Series({7: 1e-2, 3: 0.0, 12: 1e-5}), title="", label="P", log=True)
    lines = figure.axes[0].collections[0]
    assert np.array(lines.get_segments()) == pytest.approx(layout_of(grid).paths[[2, 11, 6]])
    assert (np.diff(lines.get_colors()[:, :3].sum(axis=1)) < 0).all()
    assert figure.axes[1].get_ylabel() == "P"


@pytest.mark.parametrize(
    ("values", "log"), [([], False), ([0.0], True), ([np.nan, np.inf], True), ([-1.0, -1.0], False)]
)
def test_odd_values_and_names_can_be_drawn(values, log):
    grid = make_grid({"$x_$": 0, "b": 0}, [("$x_$", "b", 0.1, 10), ("b", "b", 0.1, 10)])
    shown = pd.Series(values, index=[1, 2][: len(values)], dtype=float)
    assert png(branch_map(grid, shown, title="$x_$", label="$x_$", log=log)).startswith(b"\x89PNG")


def test_triangles_have_the_area_and_direction_of_the_injections():
    figure = injection_map(ccopf.load_grid("ieee14"), pd.Series({2: 30, 5: -10, 9: -20}), title="")
    up, down = figure.axes[0].collections
    assert down.get_sizes() / up.get_sizes() == pytest.approx([1 / 3, 2 / 3])
    legend = [text.get_text() for text in figure.legends[0].texts]
    # ccopf's own choice of round sizes, pinned against change.
    assert legend == ["+20 MW", "+2 MW", "-20 MW", "-2 MW"]


def test_a_local_cascade_on_a_large_grid_is_shown_in_detail():
    grid = make_grid(dict.fromkeys(range(900), 0), [(a, b, 0.1, 10) for a, b in lattice(30)])
    cascade = (pd.Series({1: 1, 2: 2, 3: 7}), pd.Index([0]))
    figure = cascade_map(grid, {"one": cascade}, title="Cascade")
    assert figure.get_suptitle() == "Cascade (detail)"
    legend = [text.get_text() for text in figure.legends[0].texts]
    assert legend == ["stage 1", "stage 2", "stage 5 and later", "bus cut off"]
    left, right = figure.axes[0].get_xlim()
    x = layout_of(grid).paths[:3, :, 0]
    assert left < x.min() < x.max() < right
