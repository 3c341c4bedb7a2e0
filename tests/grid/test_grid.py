"""What a Grid accepts, refuses and keeps."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf.grid.labels import find
from tests.grids import make_grid, random_grid


def test_a_grid_neither_changes_its_inputs_nor_follows_them():
    source = random_grid(0)
    buses, branches = source.buses, source.branches.assign(rating_mw=0.0)
    grid = ccopf.Grid(buses, branches, source.generators)
    assert (branches["rating_mw"] == 0).all()
    buses.loc[1, "load_mw"] = -1.0
    copy = grid.buses
    copy.loc[2, "load_mw"] = -1.0
    pd.testing.assert_frame_equal(grid.buses, source.buses)
    assert np.isinf(grid.branches["rating_mw"]).all()


def test_scaling_and_outages_give_new_grids():
    grid = random_grid(0)
    assert grid.scale_ratings(2).branches["rating_mw"].equals(2 * grid.branches["rating_mw"])
    assert list(grid.without([2, "3"]).branches.query("not in_service").index) == [2, 3]
    assert list(grid.without("12").branches.query("not in_service").index) == [12]
    assert grid.branches["in_service"].all()


def test_labels_match_as_a_spreadsheet_would_spell_them():
    assert list(find(pd.Index([400, 7, 20]), ["7", 20.0, "400.0", 8])) == [1, 2, 0, -1]
    assert list(find(pd.Index(["6", "06", "Malmö"]), [6, "06", "Malmo\u0308"])) == [0, 1, 2]


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("branches", {"to_bus": 99}, "no bus 99, named in column to_bus"),
        ("branches", {"reactance_pu": np.nan}, "Branch 1.*reactance_pu is empty"),
        ("branches", {"rating_mw": -1.0}, "rating_mw is negative"),
        ("branches", {"in_service": "maybe"}, "true or false"),
        ("buses", {"load_mw": "much"}, "load_mw must be a finite number"),
        ("buses", {"load_mw": np.inf}, "load_mw must be a finite number"),
        ("generators", {"min_mw": 1e9}, "min_mw is above max_mw"),
        ("generators", {"cost_per_mw2h": -1.0}, "not convex"),
    ],
)
def test_bad_cells_are_refused_by_row_and_column(table, change, words):
    grid = random_grid(0)
    with pytest.raises(ccopf.InputError, match=words):
        grid.replace(**{table: getattr(grid, table).assign(**change)})


def test_repeated_identifiers_and_missing_columns_are_refused():
    grid = random_grid(0)
    with pytest.raises(ccopf.InputError, match="bus 1 more than once"):
        grid.replace(buses=pd.concat([grid.buses, grid.buses.head(1)]))
    with pytest.raises(ccopf.InputError, match="no column 'max_mw'"):
        grid.replace(generators=grid.generators.drop(columns="max_mw"))


def piecewise(second_slope):
    points = {"generator": 1, "p_mw": [0, 50, 100], "cost_per_h": [0, 500, 500 + 50 * second_slope]}
    return make_grid({1: 80}, [], [(1, 100, np.nan)], cost_points=pd.DataFrame(points))


def test_a_curve_dented_by_rounding_is_accepted_and_a_concave_one_is_not():
    assert ccopf.solve_opf(piecewise(10 - 1e-9)).cost == pytest.approx(800)
    with pytest.raises(ccopf.InputError, match=r"Generator 1: .* not convex"):
        piecewise(5)
