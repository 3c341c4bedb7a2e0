import pandas as pd
import pytest

from ccopf import CcopfWarning, InputError, load_grid, read_sites, renewable_sites
from tests.grids import make_grid


def grid_with(*units):
    generators = [
        (bus, size, 0, {"carrier": carrier, "in_service": on}) for bus, size, carrier, on in units
    ]
    return make_grid({1: 0, 2: 10}, [(1, 2, 0.1, 0)], generators)


GRID = grid_with(
    (1, 100, "Wind Offshore", True),
    (1, 60, "solar rooftop", True),
    (1, 500, "gas", True),
    (2, 40, "PV", True),
    (2, 70, "onwind", False),
    (2, 80, "urban solar thermal", True),
)


def test_wind_and_solar_in_service_add_up_by_bus():
    with pytest.warns(CcopfWarning, match="Wind Offshore, solar rooftop, PV, onwind"):
        sites = renewable_sites(GRID, share=0.25)
    assert sites["std_mw"].to_dict() == {1: 40, 2: 10}
    assert sites["carriers"].tolist() == ["Wind Offshore, solar rooftop", "PV"]


def test_carriers_can_be_chosen():
    assert renewable_sites(GRID, share=0.5, carriers=["pv"])["std_mw"].to_dict() == {2: 20}


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        (GRID, {"share": 5}, "write 0.05"),
        (GRID, {"share": 0.1, "carriers": ["PV", "wind"]}, "carrier 'wind'; choose among"),
        (GRID, {"share": 0.1, "carriers": ["onwind"]}, "in service"),
        (grid_with((1, 10, "gas", True)), {"share": 0.1}, "No carrier names wind"),
        (grid_with((1, 10, None, True)), {"share": 0.1}, "no carriers"),
        (grid_with((1, float("inf"), "wind", True)), {"share": 0.1}, "no upper limit"),
    ],
)
def test_bad_input_is_refused(grid, options, message):
    with pytest.raises(InputError, match=message):
        renewable_sites(grid, **options)


@pytest.mark.slow
def test_scigrid_gives_its_published_sites(outside_data):
    pytest.importorskip("pypsa")
    grid = load_grid(outside_data / "scigrid-de", snapshot="2011-01-01 11:00")
    expected = read_sites(outside_data / "scigrid-de-1100" / "sites.csv")["std_mw"]
    found = renewable_sites(grid, share=0.05)["std_mw"]
    found, expected = found.align(expected, fill_value=0)
    # The file has four decimals.
    pd.testing.assert_series_equal(found, expected, rtol=0, atol=5.1e-5)
