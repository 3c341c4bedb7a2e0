"""A grid from a map, against figures worked by hand."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import InputError, estimate_grid
from tests.commands import run

# A degree of latitude, from the Earth's mean radius in km.
DEGREE_KM = 6371 * np.pi / 180


def tables(**changes):
    frames = {
        "buses": {
            "bus": ["Aby", "Bro", "Dal", "Ed"],
            "longitude": 15.0,
            "latitude": [60.0, 61.0, 63.0, 64.0],
            "region": ["south", "south", "north", "north"],
            "has_load": [True, True, True, False],
        },
        "lines": {
            "line": [1, 2, 3],
            "from_bus": ["Aby", "Bro", "Dal"],
            "to_bus": ["Bro", "Dal", "Ed"],
            "voltage_kv": [132, 220, 400],
        },
        "plants": {
            "plant": ["dam", "mill"],
            "bus": ["Ed", None],
            "longitude": [None, 15.1],
            "latitude": [None, 60.9],
            "capacity_mw": [900, 50],
        },
        "regions": {"region": ["south", "north"], "population": [3e6, 1e6]},
    }
    return {name: pd.DataFrame(frame | changes.get(name, {})) for name, frame in frames.items()}


def test_lines_loads_and_plants():
    grid = estimate_grid(**tables(), demand_mw=800, unlisted_thermal_mw=80, unlisted_wind_mw=40)
    # 0.2 Ω/km and the ratings by voltage are those of Andreasson et al.; see docs/map.md.
    ohms = 0.2 * DEGREE_KM * np.array([1, 2, 1])
    base_ohms = np.array([132, 220, 400]) ** 2 / grid.base_mva
    assert grid.branches["reactance_pu"].to_numpy() == pytest.approx(ohms / base_ohms)
    assert grid.branches["rating_mw"].tolist() == [143, 415, 1030]
    assert grid.buses["load_mw"].tolist() == [300, 300, 200, 0]
    assert grid.generators.loc["mill", "bus"] == "Bro"
    # By bus: thermal in proportion to load (30, 30, 20, 0), 10 MW of wind each, and the plants.
    assert grid.generators.groupby("bus")["max_mw"].sum().tolist() == [40, 90, 30, 910]
    # The south has 600 MW of load, 130 MW of its own and one line of 415 MW; Aby gets 143 + 40.
    assert ccopf.solve_shedding(grid).shed_mw == pytest.approx(117)


def test_what_the_map_knows_comes_first():
    lines = {"circuits": [2, 1, 1], "length_km": [10, None, None], "rating_mw": [None, 7, None]}
    changes = {
        "lines": lines | {"voltage_kv": [132, 50, 380]},
        "regions": {"demand_mw": [90, None]},
    }
    # Interpolated between 650 MW at 300 kV and 1,030 MW at 400 kV.
    with pytest.warns(ccopf.CcopfWarning, match="380 kV are rated 954 MW"):
        grid = estimate_grid(**tables(**changes), demand_mw=100)
    assert grid.branches["rating_mw"].to_dict() == {"1/1": 143, "1/2": 143, "2": 7, "3": 954}
    assert grid.branches.loc["1/2", "reactance_pu"] == pytest.approx(2 * 100 / 132**2)
    assert grid.buses["load_mw"].tolist() == [45, 45, 10, 0]


def test_buses_and_lines_are_enough():
    given = tables()
    grid = estimate_grid(given["buses"], given["lines"], demand_mw=30)
    assert grid.buses["load_mw"].tolist() == [10, 10, 10, 0]
    assert any("no table of regions" in note for note in grid.notes)
    assert any("shed even without outages" in note for note in grid.notes)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"buses": {"latitude": 6_650_000}}, "in degrees"),
        ({"buses": {"region": ["south", "east", "north", None]}}, "Bus Bro: its region"),
        ({"buses": {"region": "south"}}, "Region north: it has demand but no load bus"),
        ({"lines": {"voltage_kv": [132, 220, 400_000]}}, "Line 3: its voltage is outside"),
        ({"lines": {"to_bus": ["Bro", "Dal", "Oz"]}}, "no bus Oz"),
        ({"lines": {"to_bus": ["Aby", "Dal", "Ed"]}}, "both ends"),
        ({"lines": {"circuits": 1.5}}, "whole number"),
        ({"plants": {"latitude": None}}, "Plant mill: it has no longitude"),
        ({"regions": {"population": [1, None]}}, "Region north: give its demand_mw"),
        ({"regions": {"demand_mw": [1, 2]}}, "leave out the total"),
        ({"regions": {"demand_mw": [900, None]}}, "cannot be shared"),
    ],
)
def test_bad_maps(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        estimate_grid(**tables(**changes), demand_mw=800)


@pytest.mark.slow
def test_the_command_writes_the_same_grid(tmp_path):
    for name, table in tables().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False, sep=";", decimal=",")
    assert "--demand" in run("estimate", tmp_path).err
    assert run("estimate --demand 800", tmp_path, "--out", tmp_path).code == 2
    done = run("estimate --demand 800 --unlisted-wind 40 --json", tmp_path, "--out", tmp_path / "g")
    assert (done.code, done.json["load_mw"]) == (0, 800)
    saved = ccopf.load_grid(tmp_path / "g")
    direct = estimate_grid(**tables(), demand_mw=800, unlisted_wind_mw=40)
    for name in ("buses", "branches", "generators"):
        pd.testing.assert_frame_equal(
            getattr(saved, name), getattr(direct, name), check_dtype=False
        )


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({}, "no buses.csv"),
        ({"buses.csv": "bus,longitude,latitude\n"}, "no rows"),
        ({"buses.csv": "bus,longitude,latitude\nA,1,2\n"}, "no lines.csv"),
        ({"buses.csv": "", "buses.tsv": ""}, "more than one file"),
    ],
)
def test_bad_folders(tmp_path, files, complaint):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = run("estimate --demand 1", tmp_path)
    assert (done.code, complaint in done.err) == (2, True)
