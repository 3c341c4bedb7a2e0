"""The savings of `worth`, against cold solves of grids and errors that were changed by hand."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import regions
from tests.commands import run
from tests.grids import make_grid, random_grid

STD_MW = pd.Series({2: 3.0, 4: 2.0, 6: 4.0})


def changed(grid, row):
    """The grid, and the factors on the errors, with one measure taken."""
    if row.kind == "site":
        return grid, 1 + row.change * (STD_MW.index == row.name)
    branches, lines = grid.branches, list(map(int, str(row.name).split(" + ")))
    branches.loc[lines, "rating_mw"] *= 1 + row.change
    return grid.replace(branches=branches), 1


def region(factors=1):
    return regions.Individual(ccopf.Gaussian(STD_MW * factors), 0.01, balancing="capacity")


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "n_1"), [(1, False), (1.8, ccopf.Security(emergency=1.1))])
def test_each_saving_is_that_of_a_cold_solve(scale, n_1):
    grid = random_grid(2).scale_ratings(scale)
    result = ccopf.worth(grid, region(), n_1=n_1)
    for row in result.measures.itertuples():
        other, factors = changed(grid, row)
        cost = ccopf.solve_opf(other, region(factors), n_1=n_1).cost
        assert row.saving == pytest.approx(result.cost - cost, abs=1e-5)
    changes = result.measures.groupby("kind")["change"].unique().map(list).to_dict()
    assert changes == {"site": [-0.2, -0.5, -1], "branch": [0.05, 0.1, 0.25]}


@pytest.mark.slow
@pytest.mark.parametrize("storage", [False, True])
def test_over_a_span_it_is_that_of_a_whole_schedule(storage):
    grid = random_grid(2)
    if storage:
        table = {"bus": [3], "capacity_mwh": 10.0, "discharge_mw": 10.0, "charge_mw": 10.0}
        grid = grid.replace(storage=pd.DataFrame(table))
    times = pd.date_range("2024", periods=3, freq="2h")
    load_mw = pd.DataFrame(np.outer([0.5, 1, 0.9], grid.buses["load_mw"]), times, grid.buses.index)
    result = ccopf.worth(grid, region(), load_mw=load_mw, sites=1, branches=1)
    assert result.measures["saving"].gt(0).all()
    for row in result.measures.itertuples():
        other, factors = changed(grid, row)
        cost = ccopf.schedule(other, region(factors), load_mw=load_mw, verify=False).cost
        assert row.saving == pytest.approx(result.cost - cost, abs=1e-5)


def corridor(lines):
    return make_grid({1: 0, 2: 0, 3: 200}, lines, [(1, 112, 10), (3, 300, 30)])


def test_lines_in_series_save_only_together_and_the_slope_ends_with_the_cheap_unit():
    result = ccopf.worth(corridor([(1, 2, 0.1, 100), (2, 3, 0.1, 100)]))
    savings = result.measures.groupby("name", sort=False)["saving"].agg(list).to_dict()
    assert savings.pop("1 + 2") == pytest.approx([5 * 20, 10 * 20, 12 * 20])
    assert all(each == [0, 0, 0] for each in savings.values())
    assert "slope holds up to a change of 10%" in result._repr_html_()


def test_an_interface_is_raised_by_a_share_of_its_limit():
    table = pd.DataFrame({"interface": ["tie"], "branch": 1, "min_mw": -10.0, "max_mw": 80.0})
    grid = corridor([(1, 2, 0.1, 500), (2, 3, 0.1, 500)]).replace(interfaces=table)
    measures = ccopf.worth(grid).measures
    assert set(measures["name"]) == {"interface tie"}
    assert measures["saving"].tolist() == pytest.approx([4 * 20, 8 * 20, 20 * 20])
    assert measures["by_slope"].tolist() == pytest.approx(measures["saving"].tolist())


def test_a_farms_past_errors_shrink_before_its_cap_cuts_them():
    grid = corridor([(1, 2, 0.1, 115), (2, 3, 0.1, 500)])
    grid = grid.replace(generators=grid.generators.set_axis(["farm", "gas"]))
    grid = grid.replace(buses=grid.buses.assign(external=False))
    errors = pd.DataFrame({"farm": np.random.default_rng(0).normal(0, 8, 5000)})
    result = ccopf.worth(grid, regions.Joint(ccopf.History(errors), 0.02), branches=0)
    for row in result.measures.iloc[:2].itertuples():
        smaller = regions.Joint(ccopf.History(errors * (1 + row.change)), 0.02)
        assert row.saving == pytest.approx(result.cost - ccopf.solve_opf(grid, smaller).cost)
    assert result.measures["saving"].iloc[2] == pytest.approx(
        result.cost - result.deterministic_cost
    )


def test_an_error_that_offsets_another_may_be_needed():
    noise = ccopf.Gaussian({2: 50.0, 3: 45.0}, correlation=np.array([[1, -1], [-1, 1.0]]))
    grid = corridor([(1, 2, 0.1, 100), (2, 3, 0.1, 900)])
    result = ccopf.worth(grid, regions.Individual(noise, 0.01), branches=0)
    savings = result.measures.set_index(["name", "change"])["saving"]
    assert savings[3, -0.2] < 0
    assert np.isnan(savings[3, -1])
    assert "no saving" in result.notes[-1]


def test_with_nothing_to_gain_the_page_says_so():
    result = ccopf.worth(corridor([(1, 2, 0.1, 500), (2, 3, 0.1, 500)]))
    assert result.measures.empty
    assert "would save nothing" in result._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "periods"),
    [
        ("ieee14 --horizon 15min", 1),
        ("rts-gmlc --from 2020-11-26 --to '2020-11-26 01:00' --horizon 15min", 2),
    ],
)
def test_the_command(tmp_path, options, periods):
    outcome = run(f"worth {options} --top 1 --out", tmp_path)
    assert outcome.code == 0, outcome.err
    assert list(pd.read_csv(tmp_path / "worth.csv")) == ["kind", "name", "change", "saving"]
    assert ("per hour" in outcome.out) == (periods == 1)
    assert (tmp_path / "worth.png").exists()
