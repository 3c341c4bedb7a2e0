"""The figures after the papers show the numbers of their results, each in its own place."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from scipy.spatial import ConvexHull, HalfspaceIntersection

import ccopf
from ccopf.report.figure import png
from ccopf.report.maps.layout import layout_of
from ccopf.report.maps.maps import injection_map
from tests.commands import run
from tests.grids import make_grid


def test_the_concentration_slice_with_every_bus_uncertain():
    outcome = run("slice ieee14-all-sites --buses 6,9 --region concentration-up --json")
    grid = ccopf.load_grid("ieee14")
    flows = ccopf.power_flow(grid).query("rating_mw < inf")
    ptdf = ccopf.ptdf(grid).loc[flows.index].div(flows["rating_mw"], axis=0)
    # Nesti, Zocca and Zwart's setting: a variance of 0.02 at each bus but the reference, p = 1e-4.
    widest = np.sqrt(0.02 * (ptdf.drop(columns=1) ** 2).sum(axis=1)).max()
    limit = 1 - widest * (np.sqrt(2 * np.log(1e4)) + np.sqrt(2 * np.log(2 * len(flows))))
    loading = np.column_stack([ptdf[[6, 9]], flows["flow_mw"] / flows["rating_mw"]])
    sides = np.vstack([loading, -loading]) - [0, 0, limit]
    area_mw2 = ConvexHull(HalfspaceIntersection(sides, np.zeros(2)).intersections).volume
    assert outcome.json["areas_mw2"]["concentration-up"] == pytest.approx(area_mw2)


def test_the_map_gives_each_weakest_line_the_colour_of_its_zone():
    grid = ccopf.load_grid("ieee14")
    result = ccopf.slice_regions(grid, [6, 9], regions="current")
    _, zones, on_map = result.plot("map").axes
    layout, drawn = layout_of(grid), on_map.collections[-2]
    patches = [patch for patch in zones.patches if patch.get_label()]
    for row, path, colour in zip(
        result.weakest.itertuples(), drawn.get_segments(), drawn.get_colors(), strict=True
    ):
        ends = layout.coordinates(layout.points[[row.from_bus - 1, row.to_bus - 1]])
        assert path[[0, -1]] == pytest.approx(ends)
        assert f"({row.from_bus}–{row.to_bus})" in patches[row.zone - 1].get_label()
        assert to_rgba(colour) == patches[row.zone - 1].get_facecolor()
    stars = on_map.lines[-1].get_xydata()
    assert stars == pytest.approx(layout.coordinates(layout.points[[5, 8]]))


def test_the_arrows_on_the_ring_point_the_way_of_the_flows():
    ring = ccopf.load_grid("example-ring")
    result = ccopf.predict_cascades(ring, branches=[1], balancing="uniform", samples=0)
    points, flows = layout_of(ring).points, result.flows.loc[1]
    before, after, _, classical = result.plot("flows").axes
    for panel, column, first in ((before, "flow_mw", 0), (after, "after_stage_1_mw", 1)):
        for branch, label in list(enumerate(panel.texts[-6:]))[first:]:
            # The lines are rated 100 MW, so a per cent is a MW.
            size = float(label.get_text().strip("←→% ")) * (-1 if "←" in label.get_text() else 1)
            arrow = size * np.exp(1j * np.radians(label.get_rotation()))
            along = np.sign(points[(branch + 1) % 6] - points[branch])
            assert arrow == pytest.approx(flows[column].iloc[branch] * along, abs=0.5)
    assert [label.get_text() for label in classical.texts[-6:]] == ["lost", *["0%"] * 5]


def test_a_map_without_room_leaves_the_loadings_unwritten():
    grid = make_grid({1: 0, 2: 5}, [(1, 2, 0.1, 10)] * 20, [(1, 20, 1)])
    figure = ccopf.predict_cascades(grid, ccopf.Gaussian({2: 50}), weakest=1).plot("flows")
    assert not [text for text in figure.axes[0].texts if "%" in text.get_text()]
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "at or over its rating",
        "lost",
    ]


def test_both_panels_of_injections_share_one_scale():
    grid = ccopf.load_grid("ieee14")
    changes_mw = pd.DataFrame({"one": {2: 30, 9: -30}, "other": {2: 10, 9: -10}})
    one, other = (panel.collections[0] for panel in injection_map(grid, changes_mw, title="").axes)
    assert other.get_sizes() / one.get_sizes() == pytest.approx([1 / 3])


def test_a_reference_bus_off_the_scale_is_written_out():
    change_mw = pd.Series({1: -50, 2: 10, 3: 10, 4: 10, 5: 10, 6: 10})
    (panel,) = injection_map(ccopf.load_grid("ieee14"), change_mw, title="").axes
    assert panel.texts[-1].get_text() == "reference bus, off the scale: -50 MW"


@pytest.mark.slow
def test_correlation_and_the_sampled_mean_are_drawn_with_names_as_text():
    lines = [("a", "$b_$", 0.1, 10), ("$b_$", "c", 0.1, 10), ("a", "c", 0.1, 10)]
    grid = make_grid({"a": 0, "$b_$": 5, "c": 0}, lines, [("a", 20, 1)])
    grid = grid.replace(branches=grid.branches.set_axis(["$x_$", "y", "z"]))
    noise = ccopf.Gaussian({"$b_$": 3.0, "c": 1.0}, correlation=np.array([[1, 0.8], [0.8, 1]]))
    result = ccopf.predict_cascades(grid, noise, branches=["$x_$"], samples=50)
    row, injections = result.cascades.iloc[0], result.injections.loc["$x_$"]

    correlation = result.plot("correlation")
    for panel, chance, column in zip(
        correlation.axes,
        row[["probability", "independent_probability"]],
        ("injection_mw", "independent_mw"),
        strict=True,
    ):
        assert panel.get_title().endswith(f"probability {chance:.3g}")
        _, at_b, at_c = injections[column] - injections["mean_mw"]
        sizes = panel.collections[-1].get_sizes()
        assert sizes[1] / sizes[0] == pytest.approx(at_c / at_b)

    mean = result.plot("conditional_mean")
    by_bus, by_scale = mean.axes
    changes_mw = injections.sub(injections["mean_mw"], axis=0)
    assert [bar.get_width() for bar in by_bus.patches] == list(changes_mw["injection_mw"])
    assert list(by_bus.lines[0].get_xdata()) == list(changes_mw["sampled_mw"])
    assert list(by_scale.lines[0].get_ydata()) == list(result.convergence["distance_mw"])
    assert all(png(figure).startswith(b"\x89PNG") for figure in (correlation, mean))
