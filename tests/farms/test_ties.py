"""Which sites are farms. The line takes 60 MW, so a farm behind it is held there at no cost."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import ccopf
from ccopf.regions import Individual
from tests.farms.physics import WIND, export_grid
from tests.grids import make_grid
from tests.history.series import timed

P = 1e-2
MARGIN_MW = -5 * ndtri(P)


def solved(grid, balancing="auto", **columns):
    sites = ccopf.Sites(pd.DataFrame(columns, [2]), error={1.0: 5 / 150})
    return ccopf.solve_opf(grid, Individual(sites.noise(1.0), P, balancing=balancing))


def output(column):
    changes_mw = 3 * np.random.default_rng(0).standard_normal((3000, 1))
    return timed(100 + changes_mw, [column], "1h")


@pytest.mark.parametrize("columns", [{"std_mw": 5.0, "generator": 2}, {"capacity_mw": 150.0}])
def test_a_site_that_names_a_generator_or_has_a_capacity_is_a_farm(columns):
    result = solved(export_grid(), **columns)
    assert result.dispatch.loc[2, ["p_mw", "cap_mw"]].tolist() == pytest.approx([60, 60])
    assert result.cost_of_uncertainty == pytest.approx(0, abs=1e-9)
    assert result.farms["curtailed_mw"].to_dict() == pytest.approx({2: 40})
    assert any("cap_mw" in note for note in result.notes)


@pytest.mark.parametrize(
    ("carrier", "columns"),
    [
        ("wind", {"std_mw": 5.0}),
        ("wind", {"capacity_mw": 150.0, "generator": None}),
        ("gas", {"capacity_mw": 150.0}),
    ],
)
def test_any_other_site_is_a_plain_injection(carrier, columns):
    only_first = ccopf.Balancing("capacity", generators=[1])
    result = solved(export_grid(carrier=carrier), only_first, **columns)
    assert result.dispatch["p_mw"][2] == pytest.approx(60 - MARGIN_MW)
    assert result.dispatch["cap_mw"].isna().all()
    assert result.farms.empty


def test_output_at_a_wind_bus_is_a_farms_but_errors_there_are_not():
    grid, past = export_grid(), output(2)
    farm = ccopf.solve_opf(grid, Individual(ccopf.History.from_output(past), P))
    plain = ccopf.solve_opf(grid, Individual(ccopf.History(past - 100), P))
    assert farm.dispatch.loc[2, ["p_mw", "cap_mw"]].tolist() == pytest.approx([60, 60], abs=0.02)
    assert plain.dispatch["p_mw"][2] < 54
    assert plain.farms.empty


def test_an_empty_generator_column_of_the_grid_keeps_output_plain():
    grid = export_grid().replace(sites=pd.DataFrame({"std_mw": 5.0, "generator": None}, [2]))
    result = ccopf.solve_opf(grid, Individual(ccopf.History.from_output(output(2)), P))
    assert result.farms.empty
    assert result.dispatch["p_mw"][2] < 54


@pytest.mark.parametrize("on_history", [False, True])
def test_a_farm_out_of_service_causes_no_margin(on_history):
    units = [(1, 400, 30), (2, 100, 0, WIND | {"in_service": False}), (2, 100, 10)]
    grid = make_grid({1: 200, 2: 0}, [(2, 1, 0.1, 60)], units, external=False)
    grid = grid.replace(sites=pd.DataFrame({"std_mw": 5.0, "generator": 2}, [2]))
    law = ccopf.History.from_output(output(2)) if on_history else ccopf.Sites(grid.sites).noise(1)
    result = ccopf.verify(ccopf.solve_opf(grid, Individual(law, P)))
    assert result.dispatch["p_mw"].tolist() == pytest.approx([140, 0, 60], abs=0.02)
    assert result.dispatch["reserve_mw"].sum() == 0
    assert result.risk.probability == 0


def test_a_farm_that_must_give_all_takes_no_cap():
    result = solved(export_grid(115, min_mw=100.0), std_mw=5.0, generator=2)
    assert result.dispatch["cap_mw"].isna().all()
    with pytest.raises(ccopf.InfeasibleError):
        solved(export_grid(105, min_mw=100.0), std_mw=5.0, generator=2)


def test_the_generators_of_one_site_share_its_cap():
    units = [(1, 400, 30), (2, 75, 0, WIND), (2, 25, 0, WIND)]
    grid = make_grid({1: 200, 2: 0}, [(2, 1, 0.1, 60)], units, external=False)
    on_history = ccopf.solve_opf(grid, Individual(ccopf.History.from_output(output(2)), P))
    for result in (solved(grid, capacity_mw=150.0), on_history):
        assert result.farms["cap_mw"].sum() == pytest.approx(60, abs=0.02)
        assert result.farms["cap_mw"].tolist() == pytest.approx(result.farms["p_mw"].tolist())


def test_a_farm_that_is_named_to_balance_follows_its_share():
    both = ccopf.Balancing(shares={1: 0.5, 2: 0.5})
    result = solved(export_grid(), both, std_mw=5.0, generator=2)
    assert result.dispatch["cap_mw"].isna().all()
    assert result.dispatch["p_mw"][2] == pytest.approx(60 - MARGIN_MW / 2)


@pytest.mark.parametrize("on_history", [False, True])
def test_a_farm_behind_a_full_link_is_held_at_its_rating(on_history):
    link = pd.DataFrame({"from_bus": 2, "to_bus": 1, "min_mw": 0.0, "max_mw": 60.0}, [1])
    units = [(1, 400, 30), (2, 100, 0, WIND)]
    grid = make_grid({1: 100, 2: 0, 3: 100}, [(1, 3, 0.1, 500)], units, external=False, links=link)
    grid = grid.replace(sites=pd.DataFrame({"std_mw": 5.0, "generator": 2}, [2]))
    law = ccopf.History.from_output(output(2)) if on_history else ccopf.Sites(grid.sites).noise(1)
    result = ccopf.verify(ccopf.solve_opf(grid, Individual(law, P)))
    assert result.links["p_mw"][1] == pytest.approx(60, abs=0.1)
    assert result.dispatch["cap_mw"][2] <= 60 + 1e-6
    assert result.target_met


def test_a_generator_at_another_bus_is_refused():
    with pytest.raises(ccopf.InputError, match="does not stand at bus 2"):
        solved(export_grid(), std_mw=5.0, generator=1)


@pytest.mark.parametrize("caps_mw", [{1: 50.0}, {2: -1.0}])
def test_a_cap_must_be_a_farms_and_not_negative(caps_mw):
    with pytest.raises(ccopf.InputError, match="cap"):
        solved(export_grid(), ccopf.Balancing("auto", caps_mw=caps_mw), std_mw=5.0, generator=2)
