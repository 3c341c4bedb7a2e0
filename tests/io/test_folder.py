import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ccopf import InputError, power_flow, save_grid
from ccopf.grid.schema import TABLES
from ccopf.io.folder import is_grid_folder, read_folder
from ccopf.io.writing import write_files
from tests.grids import random_grid

NASTY = ["6", "6.0", "007", "NA", "nan", "", " a ", "=1+1", "'=1", "-5", "#1", 'a,"b";c', "a\r\nb"]
NAMES = st.sampled_from([*NASTY, "True", "1e3", "Köln", "bus", "\x00", "\ufeffa"]) | st.text(
    max_size=4
)
LABELS = [NAMES, st.integers(-9, 2**62), NAMES | st.integers(0, 9)]
CELLS = [*LABELS, st.floats(), st.booleans(), NAMES | st.just(np.nan)]
TYPED = {
    "buses.csv": b"Bus;Load (MW)\nA;0\nB;80,5\n",
    "branches.csv": b"from_bus,to_bus,reactance_pu\nA,B,0.1\n",
    "generators.csv": b"bus,max_mw,Carrier\nA,100,wind\n",
}


def assert_same_grid(one, other):
    assert (one.name, one.base_mva, one.notes) == (other.name, other.base_mva, other.notes)
    for table in TABLES:
        frames = [getattr(grid, table.name).reset_index() for grid in (one, other)]
        assert repr(frames[0].to_dict("list")) == repr(frames[1].to_dict("list"))


# Shrinking a failure would write thousands of folders.
@pytest.mark.slow
@settings(max_examples=60, phases=[Phase.generate])
@given(st.integers(0, 99), st.data())
def test_writing_and_loading_gives_the_same_grid(tmp_path_factory, seed, data):
    def column(kinds, size, **options):
        kind = data.draw(st.sampled_from(kinds))
        return data.draw(st.lists(kind, min_size=size, max_size=size, **options))

    grid = random_grid(seed, buses=4, quadratic=True)
    names = dict(zip(grid.buses.index, column(LABELS, 4, unique=True), strict=True))
    branches, generators = grid.branches, grid.generators
    for table, end in ((branches, "from_bus"), (branches, "to_bus"), (generators, "bus")):
        table[end] = [names[bus] for bus in table[end]]
    header = data.draw(st.sampled_from(["rating", "Rating_MW", "=x", " note", "a,b", "7"]))
    branches[header] = column(CELLS, len(branches))
    grid = grid.replace(
        buses=grid.buses.set_axis(list(names.values())),
        branches=branches.set_axis(column(LABELS, len(branches), unique=True)),
        generators=generators,
        sites=pd.DataFrame({"std_mw": [1 / 3]}, index=[names[2]]),
        name=data.draw(NAMES),
        notes=column([NAMES], 2),
        base_mva=1 / 7,
    )
    folder = tmp_path_factory.mktemp("grid")
    save_grid(grid, folder)
    assert_same_grid(read_folder(folder), grid)


def test_version_1_opens():
    grid = read_folder(Path(__file__).parent / "grid-v1")
    # The values are those in the stored folder's own files.
    assert (grid.name, grid.base_mva, grid.notes) == ("Three towns", 50, ("Storage was left out.",))
    assert grid.buses["load_mw"].to_dict() == {"007": 0, "NA": 40.5, "=East": 60}
    assert grid.branches["rating_mw"].to_dict() == {1: 120, "2": np.inf}
    assert grid.generators["carrier"].to_dict() == {"6": "gas", "9": ""}
    assert grid.cost_points["cost_per_h"].tolist() == [0, 900]
    assert grid.links["to_bus"].tolist() == ["=East"]
    assert grid.sites["std_mw"].to_dict() == {"NA": 4.5}


def test_a_typed_folder_needs_only_the_required_columns(tmp_path):
    write_files(tmp_path, TYPED)
    grid = read_folder(tmp_path)
    assert power_flow(grid)["flow_mw"].to_dict() == {1: pytest.approx(80.5)}
    assert grid.generators["carrier"].tolist() == ["wind"]
    for assumed in ("100 MVA", "numbered from 1", "no branch has a limit"):
        assert assumed in " ".join(grid.notes)


@pytest.mark.parametrize("header", ["rating", "Rating (MVA)", "ratng_mw", "rating_kw", "ratings"])
def test_a_misspelt_column_is_refused(tmp_path, header):
    branches = f"from_bus,to_bus,reactance_pu,{header}\nA,B,0.1,50\n"
    write_files(tmp_path, TYPED | {"branches.csv": branches.encode()})
    with pytest.raises(InputError, match="none called 'rating_mw'"):
        read_folder(tmp_path)


def test_what_is_not_understood_is_noted(tmp_path):
    branches = b"from_bus,to_bus,reactance_pu,limit\nA,B,0.1,50\n"
    write_files(tmp_path, TYPED | {"branches.csv": branches, "site.csv": b""})
    notes = " ".join(read_folder(tmp_path).notes)
    assert "column limit is kept, but plays no part" in notes
    assert "site.csv was not read" in notes


def test_a_saved_folder_may_be_edited(tmp_path):
    save_grid(random_grid(0), tmp_path)
    with (tmp_path / "buses.csv").open("a") as file:
        file.write("New,5,,,,,,\n")
    grid = read_folder(tmp_path)
    assert grid.buses.loc["New", "load_mw"] == 5
    assert grid.generators["bus"].iloc[0] == "1"


def test_saving_over_a_grid_leaves_none_of_it(tmp_path):
    save_grid(read_folder(Path(__file__).parent / "grid-v1"), tmp_path)
    save_grid(grid := random_grid(0), tmp_path)
    assert_same_grid(read_folder(tmp_path), grid)


def test_tables_that_are_no_saved_grid_are_never_replaced(tmp_path):
    (tmp_path / "sites.csv").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"holds sites\.csv"):
        save_grid(random_grid(0), tmp_path)
    assert (tmp_path / "sites.csv").read_bytes() == b"mine"


def test_a_table_in_two_files_is_refused(tmp_path):
    write_files(tmp_path, TYPED | {"buses.xlsx": b""})
    with pytest.raises(InputError, match="keep one"):
        read_folder(tmp_path)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (json.dumps({"format_version": 4, "new": 1}), "format_version 4.*upgrade"),
        (json.dumps({"baseMVA": 10}), "'baseMVA' is unknown"),
        (json.dumps({"base_mva": "ten"}), "wrong type"),
        (json.dumps({"base_mva": 0}), "positive"),
        ("[]", "must hold an object"),
        ("{", "not valid JSON"),
        pytest.param("[" * 100_000, "not valid JSON", id="nested"),
    ],
)
def test_a_bad_manifest_is_refused(tmp_path, manifest, message):
    write_files(tmp_path, TYPED | {"grid.json": manifest.encode()})
    with pytest.raises(InputError, match=message):
        read_folder(tmp_path)


@pytest.mark.parametrize(
    ("names", "ours"),
    [
        ("buses.csv branches.csv", True),
        ("Buses.xlsx Branches.xlsx loads.csv", True),
        ("buses.csv lines.csv generators.csv", False),
        ("network.csv buses.csv links.csv", False),
        ("notes.txt", False),
    ],
)
def test_our_folders_are_told_from_others(tmp_path, names, ours):
    write_files(tmp_path, dict.fromkeys(names.split(), b""))
    assert is_grid_folder(tmp_path) == ours
