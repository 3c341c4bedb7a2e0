import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from scipy.special import ndtr, ndtri

import ccopf
from ccopf import Diffusion, Gaussian, InputError, OrnsteinUhlenbeck, slice_regions
from ccopf.regions import Current
from ccopf.studies.slices import plane as polygons
from tests.diffusions import as_diffusion
from tests.grids import make_grid, random_grid

IEEE14, TRIANGLE = ccopf.load_grid("ieee14"), ccopf.load_grid("triangle")
# The areas in MW² on ieee14 and the triangle, here and in the next four tests, are from a prototype
# on numpy and scipy, written apart from ccopf. These are by the branches that are the weakest.
ZONES = {(19,): 1044.43, (16,): 301.61, (18,): 177.46, (6,): 48.01, (10,): 40.26, (8, 9, 15): 13.74}
NOISE = OrnsteinUhlenbeck({2: 1.0, 3: 1.0})


def star(ratings=(10, 20), loads=(0, 0)):
    """Buses 2, 3, ... each on a line of their own from the reference bus 1."""
    lines = [(1, bus, 0.1, rating) for bus, rating in enumerate(ratings, start=2)]
    return make_grid({1: 0} | dict(enumerate(loads, start=2)), lines, [(1, 500, 10)])


def zone_areas(result):
    return {tuple(zone["branches"]): zone["area_mw2"] for zone in result.summary()["weakest"]}


@pytest.mark.parametrize(
    ("p", "areas"), [(1e-4, [746.805, 989.158, 1238.257]), (1e-7, [110.037, 395.425, 879.333])]
)
def test_ieee14_has_the_reference_areas(p, areas):
    result = slice_regions(IEEE14, [6, 9], p=p)
    names = ["deterministic", "current", "temperature-lb", "temperature-taylor"]
    assert result.areas_mw2[names].tolist() == pytest.approx([1625.507, *areas], abs=1e-3)
    assert zone_areas(result) == pytest.approx(ZONES, abs=5e-3)


def test_a_linear_diffusion_has_the_same_areas_and_zones():
    noise = as_diffusion(ccopf.Sites(IEEE14.sites).noise(1.0))
    with pytest.warns(ccopf.CcopfWarning, match="temperature region is left out"):
        result = slice_regions(IEEE14, [6, 9], noise)
    expected = [1625.507, 1238.257, 989.158, 746.805]
    assert result.areas_mw2.tolist() == pytest.approx(expected, rel=1e-4)
    assert zone_areas(result) == pytest.approx(ZONES, abs=0.02)


@pytest.mark.slow
def test_the_triangle_has_the_reference_areas():
    regions = ["concentration-up", "concentration-star", "joint", "individual", "true"]
    areas = slice_regions(TRIANGLE, [1, 2], regions=regions, p=1e-3).areas_mw2
    # 225 is also a closed form: the flows fill a hexagon of 3 · 5² MW², and injections 3 times
    # that.
    expected = {"deterministic": 225, "concentration-up": 37.58, "concentration-star": 41.65}
    assert areas[list(expected)].to_dict() == pytest.approx(expected, abs=5e-3)
    assert areas["true"] == pytest.approx(112.9, rel=1e-3)
    assert areas["joint"] < areas["true"] < areas["individual"]


@pytest.mark.slow
def test_the_triangle_has_the_reference_area_for_the_sampled_risk_level():
    areas = slice_regions(TRIANGLE, [1, 2], regions="concentration-ci", p=1e-3).areas_mw2
    # The region keeps three standard errors of its own estimate as a margin.
    assert 81.2 * 0.995 < areas["concentration-ci"] < 81.2


def exact_true_area(p):
    """For `star()` with deviations of 3 and 5 MW, whose two lines overload independently."""
    x, y = np.linspace(-10, 10, 2001)[:, None], np.linspace(-20, 20, 2001)
    safe = (ndtr((10 - x) / 3) - ndtr((-10 - x) / 3)) * (ndtr((20 - y) / 5) - ndtr((-20 - y) / 5))
    return (safe >= 1 - p).sum() * 0.01 * 0.02


@pytest.mark.slow
@pytest.mark.parametrize("p", [0.3, 0.001])
def test_the_true_region_matches_a_product_of_normal_laws(p):
    result = slice_regions(star(), [2, 3], Gaussian({2: 3, 3: 5}), regions="true", p=p)
    area, error = result.regions.loc["true", ["area_mw2", "standard_error_mw2"]]
    assert abs(area - exact_true_area(p)) < 4 * error + 2e-3 * area


@pytest.mark.slow
def test_the_true_areas_standard_error_is_its_spread_over_seeds():
    options = {"regions": "true", "p": 0.3, "samples": 500}
    rows = pd.DataFrame(
        slice_regions(star(), [2, 3], Gaussian({2: 3, 3: 5}), seed=s, **options).regions.loc["true"]
        for s in range(20)
    )
    # A deviation from 20 seeds has a relative error of 16%.
    assert rows["standard_error_mw2"].mean() == pytest.approx(rows["area_mw2"].std(), rel=0.35)


@pytest.mark.parametrize("stretch", [1, 1e4])
@pytest.mark.parametrize(("centre", "radius"), [((0, 0), 1), ((1.7, -1.2), 0.01)])
def test_an_inner_polygon_misses_under_a_thousandth_of_an_ellipse(stretch, centre, radius):
    turn = np.array([[1, 1], [-1, 1]]) * [[stretch], [1]]
    outer = np.array([[-2.0, -2], [2, -2], [2, 2], [-2, 2]]) @ turn

    def excess(point):
        return np.linalg.norm(np.linalg.solve(turn.T, point) - centre) - radius

    polygon = polygons.inner_polygon(outer, excess)
    assert max(map(excess, polygon)) <= 0
    assert polygons.area(polygon) == pytest.approx(2 * stretch * np.pi * radius**2, rel=1e-3)
    assert not len(polygons.inner_polygon(outer, lambda point: excess(point) + 1.1 * radius))


@pytest.mark.parametrize("seed", range(3))
def test_polygons_and_zones_agree_with_power_flows_at_random_points(seed):
    grid, noise = random_grid(seed), OrnsteinUhlenbeck({3: 2.0, 5: 3.0, 8: 1.0})
    result = slice_regions(grid, [4, 7], noise, regions=Current, balancing="uniform")
    limits = Current(noise, balancing="uniform").limits(grid)["upper_mw"]
    supply = grid.generators.groupby("bus")["p_mw"].sum()
    injections = supply.sub(grid.buses["load_mw"], fill_value=0)
    outlines = {n: v[["x_mw", "y_mw"]].to_numpy() for n, v in result.vertices.groupby("region")}
    corners = outlines["deterministic"]
    for point in np.random.default_rng(0).dirichlet([0.3] * len(corners), 25) @ corners:
        injections[[4, 7]] = point
        flows = ccopf.power_flow(grid, injections)["flow_mw"]
        assert Path(outlines["current"]).contains_point(point) == (flows.abs() <= limits).all()
        (zone,) = [
            zone
            for (zone, _), piece in result.zone_vertices.groupby(["zone", "piece"])
            if Path(piece[["x_mw", "y_mw"]]).contains_point(point)
        ]
        weakest = ccopf.rank_lines(grid, noise, injections, balancing="uniform").index[0]
        assert weakest in result.weakest.query(f"zone == {zone}")["branch"].tolist()
    assert sum(zone_areas(result).values()) == pytest.approx(result.areas_mw2["deterministic"])


def test_bounded_noise_leaves_a_middle_where_no_line_can_overload():
    bounded = dict.fromkeys([2, 3], lambda x: np.sqrt((2 + x) * (4 - x)))
    result = slice_regions(star(), [2, 3], Diffusion({2: 0, 3: 0}, bounded), regions="current")
    # Each error stays between −2 and 4 MW, which takes 6 MW off each side of the 20 by 40 MW box.
    assert result.areas_mw2["current"] == pytest.approx(14 * 34, rel=1e-4)
    assert sum(zone_areas(result).values()) == pytest.approx(800 - 14 * 34, rel=1e-3)


def test_an_operating_point_outside_the_regions_changes_no_area():
    inside = slice_regions(star(), [2, 3], NOISE, regions=["current", "joint"])
    far = {1: -70, 2: 50, 3: 20}
    outside = slice_regions(star(), [2, 3], NOISE, regions=["current", "joint"], injections_mw=far)
    assert inside.regions["holds_point"].all()
    assert not outside.regions["holds_point"].any()
    assert outside.areas_mw2.tolist() == pytest.approx(inside.areas_mw2.tolist(), rel=1e-4)
    assert outside.vertices[["x_mw", "y_mw"]].max().tolist() == pytest.approx([10, 20])


@pytest.mark.parametrize(
    ("grid", "whole_mw2", "note"),
    [
        (star((1, 20)), 80, "noise alone is too much for branch 1"),
        (star((10, 20, 5), (0, 0, 6)), 0, "branch 3 is beyond its limit and neither bus moves"),
    ],
)
def test_empty_regions_have_no_area_and_say_why(grid, whole_mw2, note):
    with pytest.warns(ccopf.CcopfWarning, match=note):
        result = slice_regions(grid, [2, 3], NOISE, regions=["current", "joint", "true"])
    assert result.areas_mw2.tolist() == pytest.approx([whole_mw2, 0, 0, 0])
    assert "current-limit: empty" in result.plot().axes[0].get_legend_handles_labels()[1]


def test_a_region_may_hold_the_operating_point_and_have_no_area():
    # The margin takes up the whole rating of the first line.
    grid, noise = star(), Gaussian({2: 10 / -ndtri(0.01) * (1 - 1e-13)})
    with pytest.warns(ccopf.CcopfWarning, match="pin the operating point"):
        result = slice_regions(grid, [2, 3], noise, regions="individual", p=0.01)
    assert result.regions.loc["individual", ["area_mw2", "holds_point"]].tolist() == [0, True]


def test_buses_in_different_islands_are_balanced_apart():
    lines, units = [(1, 2, 0.1, 10), (4, 3, 0.1, 20)], [(1, 50, 10), (4, 50, 10)]
    grid = make_grid({1: 0, 2: 0, 3: 0, 4: 0}, lines, units)
    with pytest.warns(ccopf.CcopfWarning, match="different islands; reference buses 1 and 4"):
        result = slice_regions(grid, [2, 3], regions="deterministic")
    assert result.areas_mw2.to_dict() == pytest.approx({"deterministic": 800})
    assert result.weakest.empty


def test_only_a_default_region_may_be_left_out():
    noise = OrnsteinUhlenbeck({2: 1.0, 3: 1.0}, 1.0, {2: 1.0, 3: 2.0})
    result = slice_regions(star(), [2, 3], noise)
    assert "temperature-taylor" not in result.areas_mw2
    assert "temperature-taylor region is left out" in result.notes[0]
    with pytest.raises(InputError, match="one reversion rate"):
        slice_regions(star(), [2, 3], noise, regions="temperature-taylor")


def test_taylor_warns_where_it_is_the_less_safe():
    with pytest.warns(ccopf.CcopfWarning, match="Taylor limit"):
        areas = slice_regions(
            star(), [2, 3], OrnsteinUhlenbeck({2: 1, 3: 2}, 1, 4), p=1e-7
        ).areas_mw2
    assert areas["temperature-taylor"] > areas["temperature"]


@pytest.mark.parametrize(
    ("grid", "buses", "options", "message"),
    [
        (star(), [1, 2], {}, "Bus 1 is a reference bus"),
        (star(), [2, "2"], {}, "Bus 2 is named twice"),
        (star(), [2], {}, "two buses, not 1"),
        (star(), "23", {}, "two buses, not 1"),
        (star(), [2, 9], {}, "no bus 9"),
        (star(), [2, 3], {"regions": ["truth"]}, "no region named 'truth'.*true"),
        (star(), [2, 3], {"p": 2}, "outside"),
        (star(), [2, 3], {"samples": 1}, "samples"),
        (star((0, 0)), [2, 3], {}, "No branch has a rating"),
        (star((10, 0)), [2, 3], {}, "limits the injection at bus 3"),
        (IEEE14, [7, 8], {}, "an exchange of power between buses 7 and 8"),
    ],
)
def test_bad_requests_are_refused(grid, buses, options, message):
    with pytest.raises(InputError, match=message):
        slice_regions(grid, buses, NOISE, **options)
