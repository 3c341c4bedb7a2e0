"""A schedule's tables: their clocks, their quantities and their columns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import InputError
from tests.commands import run

HOURS = pd.date_range("2024-01-01", periods=3, freq="h", name="time")
QUARTERS = pd.date_range("2024-01-01", periods=3, freq="15min", name="time")


@pytest.fixture(autouse=True)
def grid(tmp_path, monkeypatch):
    """Wind is free, coal costs 10, and both reach the load over a line of 150 MW. Gas costs 50."""
    monkeypatch.chdir(tmp_path)
    Path("grid").mkdir()
    tables = {
        "buses": "bus,load_mw,reference,area/1,0,false,N/2,75,true,S/3,25,false,S",
        "branches": "branch,from_bus,to_bus,reactance_pu,rating_mw/tie,1,2,0.1,150/spur,2,3,0.1,0",
        "generators": "generator,bus,max_mw,cost_per_mwh,capacity_mw/wind,1,0,0,200/"
        "sun,1,0,0,100/coal,1,900,10,/gas,2,900,50,",
    }
    for name, text in tables.items():
        Path(f"grid/{name}.csv").write_text(text.replace("/", "\n"))
    return ccopf.load_grid("grid")


def table(name, columns, times=HOURS):
    pd.DataFrame(columns, times).to_csv(name, index_label=times.name or "time")


def cost(options):
    outcome = run(f"schedule grid --json {options}")
    assert outcome.code == 0, outcome.err
    assert "no effect" not in outcome.err
    return pytest.approx(outcome.json["cost"])


def refusal(options):
    outcome = run(f"schedule grid {options}")
    assert outcome.code == 2
    return outcome.err


def test_typed_times_and_the_answer_are_on_the_clock_of_the_data():
    times = pd.date_range("2024-07-01", periods=72, freq="h")
    table("local.csv", {2: np.arange(72)}, times)
    table("offsets.csv", {2: np.arange(72)}, times.tz_localize("Europe/Berlin"))
    for load in ("local.csv --timezone Europe/Berlin", "offsets.csv"):
        assert cost(f"--load {load} --from 2024-07-02 --to 2024-07-02") == 10 * 24 * (35.5 + 25)
        cost(f"--load {load} --from '2024-07-01 06:00' --to '2024-07-01 05:00Z' --out {load[0]}")
        periods = pd.read_csv(f"{load[0]}/periods.csv")
        assert periods["demand_mw"].tolist() == [31, 32]
        assert periods["time"][0].replace("T", " ") == "2024-07-01 06:00:00+02:00"


@pytest.mark.slow
@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("zone", ["", "--timezone Europe/Berlin"])
def test_a_day_with_a_clock_change(day, hours, step, zone):
    times = pd.date_range(day, f"{day} 23:59", freq=step, tz="Europe/Berlin").tz_localize(None)
    load_mw = np.linspace(0, 100, len(times))
    table("load.csv", {2: load_mw, 3: 0}, times)
    assert cost(f"--load load.csv {zone} --out out") == hours * 50 * 10
    np.testing.assert_allclose(pd.read_csv("out/periods.csv")["demand_mw"], load_mw)


def test_a_gap_is_no_period(grid):
    load = pd.DataFrame({2: 75.0}, HOURS.append(HOURS + pd.Timedelta(days=30)))
    with pytest.raises(InputError, match="gap between 2024-01-01 02:00"):
        ccopf.schedule(grid, load_mw=load)
    assert ccopf.schedule(grid, load_mw=load, end="2024-01-01").cost == pytest.approx(3000)


def test_the_step_may_change(grid):
    quarters = pd.date_range("2024-01-01 03:00", periods=4, freq="15min")
    load = pd.DataFrame({2: 75.0}, HOURS.append(quarters))
    assert ccopf.schedule(grid, load_mw=load).cost == pytest.approx(4000)


def test_tables_meet_by_the_moment_whatever_their_zones_and_steps():
    table("load.csv", {2: [75, 125]}, HOURS[:2].rename("time (UTC)"))
    halves = pd.date_range("2024-01-01 01:00", periods=4, freq="30min", name="time (CET/CEST)")
    table("prices.csv", {"coal": [1, 2, 3, 4]}, halves)
    assert cost("--load load.csv --costs prices.csv") == (100 * (1 + 2) + 150 * (3 + 4)) / 2
    table("prices.csv", {"coal": [1, 2, 3, 4]}, halves.rename("time"))
    assert "--timezone" in refusal("--load load.csv --costs prices.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "scale"),
    [
        (["coal [EUR/MWh]"], 1),
        (["coal ($/MWh)"], 1),
        (["coal_eur_per_mwh"], 1),
        (["Coal in €/MWh"], 1),
        (["coal [ct/kWh]"], 0.1),
        (["coal [GBP/kWh]"], 0.001),
        (["generator", "cost_per_mwh"], 1),
        (["generator", "Price"], 1),
    ],
)
def test_a_price_is_no_energy(columns, scale):
    prices = {columns[0]: "coal"} | {columns[-1]: scale * np.array([30, -10, 40])}
    table("prices.csv", prices, QUARTERS)
    # The load of 100 MW takes 25 MWh in each.
    assert cost("--costs prices.csv") == 25 * 60


def test_a_price_may_have_its_currency_in_each_cell():
    table("prices.csv", {"coal": ["$30.00", "($10.50)", "$40.50"]}, QUARTERS)
    assert cost("--costs prices.csv") == 25 * 60


def test_a_rating_may_be_in_mva():
    table("ratings.csv", {"tie [MVA]": [100, 50, 100]}, QUARTERS)
    assert cost("--ratings ratings.csv") == (1000 + 3000 + 1000) / 4


@pytest.mark.parametrize(
    ("option", "columns"),
    [
        ("--costs", ["coal [MWh]"]),
        ("--costs", ["coal [MW]", "gas"]),
        ("--costs", ["coal [EUR/MWh]", "gas [$/MWh]"]),
        ("--ratings", ["tie [MWh]"]),
        ("--ratings", ["tie [A]", "spur [MW]"]),
        ("--load", ["2 [EUR/MWh]"]),
        ("--available", ["wind [%]", "sun [MW]"]),
    ],
)
def test_a_table_takes_only_the_units_of_its_quantity(option, columns):
    table("table.csv", dict.fromkeys(columns, (20, 30, 40)))
    assert "table.csv" in refusal(f"{option} table.csv")


@pytest.mark.parametrize(
    ("values", "words"),
    [([0.2, 0.9, 0.5], "per unit"), ([2e4, 9e4, 5e4], "kW"), ([20, 500, 50], "capacity_mw")],
)
def test_available_power_is_held_against_its_farm(grid, values, words):
    with pytest.raises(InputError, match=words):
        ccopf.schedule(grid, available_mw=pd.DataFrame({"wind": values}, HOURS))


def test_a_code_for_no_value_is_no_load(grid):
    with pytest.raises(InputError, match="2024-01-01 01:00"):
        ccopf.schedule(grid, load_mw=pd.DataFrame({2: [70, -999, 80]}, HOURS))


def test_columns_reach_every_table():
    table("load.csv", {"Town [MW]": 55, "Mill [MW]": 45, "Other": 7})
    table("wind.csv", {"Onshore": [10, 20, 30]})
    table("prices.csv", {"COAL": [1, 2, 3]})
    tables = "--load load.csv --available wind.csv --costs prices.csv --columns Town=2,Mill=3"
    assert cost(f"{tables} --columns Onshore=wind") == 90 + 2 * 80 + 3 * 70
    assert "'Offshore'" in refusal(f"{tables},Offshore=wind")
    assert "'breeze'" in refusal(f"{tables},Onshore=breeze")


def test_a_repeated_option_reads_every_file():
    table("early.csv", {"wind": [10, 20]}, HOURS[:2])
    table("late.csv", {"wind": [30]}, HOURS[2:])
    table("sun.csv", {"sun": [5, 5, 5]})
    files = "--available late.csv --available sun.csv --available early.csv"
    assert cost(files) == 10 * (300 - 60 - 15)
    assert "overlap" in refusal("--available sun.csv --available sun.csv")
    assert "given twice" in refusal("--sites a.csv --sites=b.csv")


@pytest.mark.parametrize("name", ["S", "Area s"])
def test_load_by_area_is_shared_as_the_grids_own(grid, name):
    result = ccopf.schedule(grid, load_mw=pd.DataFrame({name: [40, 80, 120]}, HOURS))
    np.testing.assert_allclose(result.flows["spur"], [10, 20, 30])


def test_numbers_that_are_both_the_areas_and_buses_are_refused(grid):
    grid = grid.replace(buses=grid.buses.assign(area=[1, 2, 2]))
    with pytest.raises(InputError, match="buses or areas"):
        ccopf.schedule(grid, load_mw=pd.DataFrame({1: 5, 2: 60}, HOURS))


def test_a_table_replaces_only_its_own_columns_of_a_bundled_year():
    times = pd.date_range("2020-01-10", periods=2, freq="h")
    own = ccopf.schedule("rts-gmlc", start=times[0], end=times[-1])
    wind = pd.DataFrame({"309_wind_1": [3.0, 4.0]}, times)
    result = ccopf.schedule("rts-gmlc", available_mw=wind)
    np.testing.assert_allclose(result.periods["demand_mw"], own.periods["demand_mw"])
    np.testing.assert_allclose(result.dispatch["309_WIND_1"], [3, 4])
    assert result.dispatch.filter(like="PV").to_numpy().max() < 1e-6
    by_area = ccopf.schedule("rts-gmlc", load_mw=pd.DataFrame({1: 900, 2: 1000, 3: 1100}, times))
    np.testing.assert_allclose(by_area.periods["demand_mw"], 3000)
