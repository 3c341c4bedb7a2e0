"""Every kind of result shows itself: as text, in Jupyter, and in figures with labelled axes."""

from pkgutil import iter_modules

import pytest

import ccopf
from ccopf.io.bundled import bundled_folder
from ccopf.report import pages
from ccopf.report.html import document
from ccopf.report.page import page_of
from ccopf.report.style import region_look
from ccopf.report.wording import branch_names
from tests.history.series import output

RESULTS = {
    "backtest": lambda grid, noise: ccopf.backtest(
        grid, ccopf.History.from_output(output(0, [6, 9], 9000)), regions="joint", p=0.05
    ),
    "bench": lambda grid, noise: ccopf.benchmark_solvers(grid, solvers=["engine"]),
    "cascade": lambda grid, noise: ccopf.predict_cascades(grid, noise, weakest=1, samples=0),
    "concentration": lambda grid, noise: ccopf.concentration_bounds(grid, noise),
    "fit": lambda grid, noise: ccopf.fit_sites(
        ccopf.read_series(bundled_folder("examples") / "example-errors.csv")
    ),
    "info": lambda grid, noise: ccopf.describe_grid(grid),
    "opf": lambda grid, noise: ccopf.solve_opf(grid, ccopf.regions.Current(noise, p=1e-4)),
    "outages": lambda grid, noise: ccopf.sample_shedding(
        grid, outages=[ccopf.ShockOutages(0.1, covariance) for covariance in (0, 0.01)], samples=30
    ),
    "path": lambda grid, noise: ccopf.most_likely_path(grid, noise),
    "replay": lambda grid, noise: ccopf.replay(
        "rts-gmlc", start="2020-11-26 06:00", end="2020-11-26 06:45", margins=0.1
    ),
    "risk": lambda grid, noise: ccopf.measure_risk(grid, noise),
    "schedule": lambda grid, noise: ccopf.schedule(
        ccopf.load_grid("rts-gmlc"),
        ccopf.regions.Individual(ccopf.Renewables(0.05), p=0.01),
        start="2020-07-01 02:00",
        end="2020-07-01 04:00",
    ),
    "shedding": lambda grid, noise: ccopf.solve_shedding(grid, outages=[17, 20]),
    "slice": lambda grid, noise: ccopf.slice_regions(grid, [6, 9], regions="current"),
    "sweep": lambda grid, noise: ccopf.sweep(grid, p=1e-2, horizon_h=1.0),
    "worth": lambda grid, noise: ccopf.worth(grid, ccopf.regions.Joint(noise, p=1e-4)),
}
KINDS = sorted({module.name for module in iter_modules(pages.__path__)} - {"infeasible"})


@pytest.fixture(scope="module")
def grid():
    return ccopf.load_grid("ieee14")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_a_view_and_labelled_figures(kind, grid):
    result = RESULTS[kind](grid, ccopf.Sites(grid.sites).noise(1.0))
    page = page_of(result)
    assert result.kind == kind
    assert result._repr_html_().count("<p>") == len(page.answer)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    for name in page.figures:
        for panel in result.plot(name).axes:
            if panel.get_visible() and panel.axison and len(panel.get_xticks()):
                assert panel.get_xlabel(), name


def test_a_result_without_a_figure_says_why(grid):
    with pytest.raises(ccopf.InputError, match=r"nothing to draw.*can be served"):
        ccopf.solve_shedding(grid).plot()
    with pytest.raises(ccopf.InputError, match="no figure 'map'; it has loading, prices"):
        ccopf.solve_opf(grid).plot("map")


def test_the_sweep_keeps_the_order_and_colours_of_regions_and_marks_infeasible_points(grid):
    names = ["temperature", "current"]
    figure = ccopf.sweep(grid, regions=names, p=[1e-2, 1e-200], horizon_h=1.0).plot()
    legend = figure.legends[0]
    assert [text.get_text() for text in legend.texts] == [
        "exact temperature",
        "current-limit",
        "infeasible",
    ]
    colours = [line.get_color() for line in legend.get_lines()]
    assert colours[:2] == [region_look(name)[0] for name in names]


def test_the_report_gives_units_in_headings_and_keeps_numbers_whole(grid):
    page = page_of(ccopf.solve_opf(grid))
    report = document(page, ["<b> 1.5e-07"], dict.fromkeys(page.figures, b""), None)
    assert "p (MW)</th>" in report
    assert '&lt;b&gt; <span class="whole">1.5e-07</span>' in report


def test_lists_of_branches_read_as_a_phrase():
    assert branch_names([7]) == "branch 7"
    assert branch_names([7, 8, 9]) == "branches 7, 8 and 9"
    assert branch_names(range(12)).endswith("8, 9 and 2 more")
