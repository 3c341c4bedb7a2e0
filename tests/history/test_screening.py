"""A history against the grid: what its columns name, and whether their values can be true."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import CcopfWarning, History, InputError
from ccopf.regions import Individual
from tests.commands import run
from tests.history.series import ONE_LINE, timed

OUTPUT = timed(np.random.default_rng(0).uniform(60, 160, (2000, 1)), ["farm"], "h")
UNITS = pd.DataFrame(
    {"bus": [2, 1, 2], "max_mw": [150, 400, 400], "cost_per_mwh": [0, 10, 30]},
    ["farm", "cheap", "dear"],
)
# A farm of which only the available power is known, and one with its capacity.
BARE = ONE_LINE.replace(generators=UNITS)
SIZED = ONE_LINE.replace(generators=UNITS.assign(capacity_mw=[200, np.nan, np.nan]))
GRIDS = pytest.mark.parametrize("grid", [BARE, SIZED], ids=["bare", "sized"])
# Each call gives a figure that depends on the largest errors.
CALLS = {
    "limits": lambda grid, law: Individual(law, 0.005).limits(grid)["upper_mw"].iloc[0],
    "solve": lambda grid, law: ccopf.solve_opf(grid, Individual(law, 0.005)).cost,
    "schedule": lambda grid, law: ccopf.schedule(grid, Individual(law, 0.005)).cost,
    "risk": lambda grid, law: ccopf.measure_risk(grid, law, {1: 0, 2: 0}).probability,
    "backtest": lambda grid, law: ccopf.backtest(grid, law, regions="joint", p=0.02).counted,
}


def with_cells(value, table=OUTPUT):
    changed = table.copy()
    changed.iloc[100::200] = value
    return changed


@pytest.mark.parametrize("call", CALLS)
def test_every_call_holds_a_history_against_its_farm(call):
    grid = SIZED.replace(buses=SIZED.buses.assign(load_mw=[0, 300]))
    expected = CALLS[call](grid, History.from_output(with_cells(np.nan)))
    with pytest.warns(CcopfWarning, match="290 for farm at 2021-03-05 04:00"):
        assert CALLS[call](grid, History.from_output(with_cells(290))) == pytest.approx(expected)
    with pytest.raises(InputError, match="per unit"):
        CALLS[call](grid, History.from_output(OUTPUT / 200))


@GRIDS
@pytest.mark.parametrize("value", [-999, -9999.9, 99999, 1e20, 5016, -400])
def test_a_value_that_cannot_be_true_is_a_gap(grid, value):
    expected = CALLS["limits"](grid, History.from_output(with_cells(np.nan)))
    with pytest.warns(CcopfWarning, match="taken as gaps"):
        assert CALLS["limits"](grid, History.from_output(with_cells(value))) == expected


@GRIDS
def test_what_a_farm_can_do_stays(grid):
    for output in (with_cells(0), with_cells(150, OUTPUT / 8)):
        history = History.from_output(output)
        assert ccopf.measure_risk(grid, history, {1: 0, 2: 0}).samples == len(output) - 1


@GRIDS
@pytest.mark.parametrize("scale", [1 / 200, 1e-3, 1e3])
def test_another_unit_is_refused_in_output_forecast_and_errors(grid, scale):
    for history in (
        History.from_output(scale * OUTPUT),
        History.from_output(OUTPUT, scale * OUTPUT),
        History(scale * OUTPUT.diff()),
    ):
        with pytest.raises(InputError, match=r"Column farm .* cannot be in MW"):
            CALLS["limits"](grid, history)


def test_a_code_is_found_before_its_unit_is_converted(tmp_path):
    with_cells(-999, 1000 * OUTPUT).add_suffix(" [kW]").to_csv(tmp_path / "wind.csv")
    np.testing.assert_allclose(ccopf.read_series(tmp_path / "wind.csv"), with_cells(np.nan))


@pytest.mark.parametrize("value", [-999, 5016])
def test_a_fit_leaves_out_strays(value):
    expected = ccopf.fit_sites(with_cells(np.nan)).estimates
    fit = ccopf.fit_sites(with_cells(value))
    pd.testing.assert_frame_equal(fit.estimates, expected)
    assert f"{value} for farm" in " ".join(fit.notes)


def test_numbers_that_fit_farms_are_not_taken_for_buses():
    grid = ccopf.load_grid("ieee118-wind")
    output = pd.concat([OUTPUT, OUTPUT[::-1].set_axis(OUTPUT.index)], axis=1)

    def limits(names):
        history = History.from_output(output.set_axis(names, axis=1))
        return Individual(history, 0.3).limits(grid.scale_ratings(5))

    with pytest.raises(InputError, match="'generator 39'"):
        limits([39, 40])
    # Generators 39 and 40 stand at buses 6 and 9.
    for names in (["generator 39", "Generator_40"], pd.Index([39, 40], name="generator")):
        pd.testing.assert_frame_equal(limits(names), limits([6, 9]))
    assert not limits(["bus 39", "bus 40"]).equals(limits([6, 9]))


def test_names_match_in_any_case_unless_two_do():
    history = History.from_output(OUTPUT.set_axis(["FARM"], axis=1))
    assert CALLS["limits"](BARE, history) == CALLS["limits"](BARE, History.from_output(OUTPUT))
    twins = ONE_LINE.replace(generators=UNITS.set_axis(["farm", "Farm", "dear"]))
    with pytest.raises(InputError, match="FARM"):
        CALLS["limits"](twins, history)


def test_a_history_without_errors_or_values_is_refused():
    with pytest.raises(InputError, match="all 0"):
        History.from_output(OUTPUT, OUTPUT)
    with pytest.raises(InputError, match="Column gas"):
        History.from_output(OUTPUT.assign(gas=np.nan))


def test_files_and_columns_of_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = SIZED.replace(buses=SIZED.buses.assign(load_mw=[0, 300]))
    ccopf.save_grid(grid, "grid")
    forecast = (OUTPUT + 110) / 2
    both = pd.DataFrame({"Measured": OUTPUT["farm"], "Day-ahead": forecast["farm"]})
    both[:900].to_csv("a.csv")
    both[900:].to_csv("b.csv")
    solve = "solve grid --region individual --p 0.05 --json"
    columns = "--columns Measured=farm --forecast-columns Day-ahead=farm"
    expected = ccopf.solve_opf(grid, Individual(History.from_output(OUTPUT, forecast), 0.05)).cost
    for more in ("", "--forecast a.csv --forecast b.csv"):
        outcome = run(f"{solve} --history a.csv --history b.csv {more} {columns}")
        assert outcome.json["cost"] == pytest.approx(expected)

    OUTPUT.to_csv("wind.csv")
    assert run("fit wind.csv --out fitted").code == 0
    sites = ccopf.read_sites("fitted/sites.csv")
    tied = pd.DataFrame(sites.to_dict("list"), [2]).assign(generator="farm")
    expected = ccopf.solve_opf(grid, Individual(ccopf.Sites(tied), 0.05)).cost
    assert run(f"{solve} --sites fitted/sites.csv").json["cost"] == pytest.approx(expected)
