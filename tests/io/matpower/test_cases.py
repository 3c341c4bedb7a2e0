"""What a MATPOWER case's tables mean, and the public collections of cases."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from ccopf import InputError, load_grid, power_flow, schedule, solve_opf
from ccopf.io.matpower.binary import variables_of
from ccopf.io.matpower.program import results_of
from tests.io.cases import REFERENCE, SMALL, assert_same_tables, matpower_file, pglib_folder

TOTALS = pd.read_csv(REFERENCE / "matpower_totals.csv", index_col="case")
FLOWS = pd.read_csv(REFERENCE / "power_flows.csv")


@pytest.fixture
def load(tmp_path):
    def load(code="", text=SMALL):
        (tmp_path / "small.m").write_text(text + code)
        return load_grid(tmp_path / "small.m")

    return load


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=pytest.mark.slow) if buses > 1000 else case
        for case, buses in TOTALS["buses"].items()
    ],
)
def test_every_matpower_case_has_its_totals(case):
    grid = load_grid(matpower_file(f"data/{case}.m"))
    sizes = [len(grid.buses), len(grid.branches), len(grid.generators), grid.base_mva]
    columns = [grid.buses["load_mw"], grid.branches["reactance_pu"], grid.generators["max_mw"]]
    np.testing.assert_allclose([*sizes, *map(np.sum, columns)], TOTALS.loc[case], rtol=1e-9)


@pytest.mark.parametrize("case", FLOWS["case"].unique())
def test_power_flows_are_matpowers(case):
    folder = pglib_folder() if case.startswith("pglib") else matpower_file("data")
    expected = FLOWS[FLOWS["case"] == case].set_index("branch").drop(columns="case")
    found = power_flow(load_grid(folder / f"{case}.m")).loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)


@pytest.mark.slow
def test_every_pglib_case_has_the_buses_in_its_name():
    paths = sorted(pglib_folder().rglob("pglib_opf_case*.m"))
    named = {path.stem: int(re.search(r"case(\d+)", path.stem)[1]) for path in paths}
    # The Polish case with 3,375 buses has one of them commented out.
    expected = {name: count - (count == 3375) for name, count in named.items()}
    # PGLib-OPF has 198 cases; this only shows that they were found.
    assert len(paths) > 150
    assert {path.stem: len(load_grid(path).buses) for path in paths} == expected


def test_identifiers_and_columns(load):
    grid = load("mpc.bus_name = {'A'; 'B''s'; 'C '}; mpc.genfuel = {'coal', 'wind'};")
    assert grid.buses[["shunt_mw", "reference", "voltage_kv", "name"]].T.to_dict("list") == {
        400: [0, True, 230, "A"],
        7: [5, False, 230, "B's"],
        20: [0, False, 110, "C"],
    }
    assert grid.branches["rating_mw"].to_dict() == {1: 90, 2: 80, 3: np.inf}
    assert grid.branches["emergency_rating_mw"].dropna().to_dict() == {1: 120}
    assert grid.generators["carrier"].to_dict() == {1: "coal", 2: "wind"}
    assert not grid.notes


@pytest.mark.parametrize(
    ("filed", "limits"),
    [
        ("0 0", [-np.inf, np.inf]),
        ("-360 360", [-np.inf, np.inf]),
        ("0 30", [0, 30]),
        ("-400 0", [-np.inf, 0]),
        ("-20 360", [-20, np.inf]),
    ],
)
def test_angle_limits(load, filed, limits):
    branches = load(f"mpc.branch(1, 12:13) = [{filed}];").branches
    assert list(branches.loc[1, ["angle_min_deg", "angle_max_deg"]]) == limits


def test_an_isolated_bus_takes_all_that_touches_it_out(load):
    grid = load("mpc.bus(3, 2) = 4;")
    assert list(power_flow(grid)["flow_mw"]) == pytest.approx([65, 0, 0])
    assert "40 MW of load is out of service" in grid.notes[0]


def test_costs_stay_with_their_generators(load):
    grid = load("mpc.gen(1, 8) = 0; mpc.gencost = [2 0 0 4 0 0.1 20 0; 1 0 0 2 0 5 50 900];")
    terms = grid.generators[["cost_per_mw2h", "cost_per_mwh", "cost_per_h", "in_service"]]
    assert terms.T.to_dict("list") == {1: [0.1, 20, 0, False], 2: [0, 0, 0, True]}
    assert grid.cost_points.loc[2].to_numpy().tolist() == [[0, 5], [50, 900]]


def test_a_case_without_costs_loads(load):
    assert load("mpc.gencost = [];").generators["cost_per_mwh"].isna().all()


def test_dc_lines_are_links(load):
    grid = load(
        "mpc.dcline = [400 7 1 10 0 0 0 1 1 -5 30 0 0 0 0 1 0.02];"
        "mpc.dclinecost = [1 0 0 2 0 0 10 73];"
    )
    # LOSS0 = 1 and LOSS1 = 0.02. PMIN = −5 holds at the "to" end, which is (−5 + 1) / 0.98 at the
    # other.
    assert list(grid.links.loc[1]) == pytest.approx([400, 7, -4 / 0.98, 30, 10, 0.98, 1, 7.3, True])


@pytest.mark.parametrize(
    ("code", "note"),
    [
        ("mpc.gencost = [mpc.gencost; mpc.gencost];", "reactive power"),
        ("mpc.A = sparse(1, 4, 1); mpc.softlims.a = 1;", "user constraints (mpc.A), soft"),
        ("mpc.load_scale = 1.2; mpc.title = 'x'; mpc.et = 3;", "values in mpc.load_scale are"),
        ("mpc.bus(1, 18) = 40;", "columns of mpc.bus after the first 17"),
        ("mpc.reserves.zones = [1 1];", "reserves"),
        ("mpc.gen(2, 9:10) = [0 -30];", "Generator 2 is a dispatchable load"),
        ("mpc.branch(2, 8) = 10;", "RATE_C is below RATE_A on branch 2"),
        ("mpc.bus_name = {'only one'};", "mpc.bus_name is left out"),
        ("mpc.version = '1'; mpc.branch(1, 12:13) = [71 -3];", "version 1"),
    ],
)
def test_what_is_left_out_or_assumed_is_noted(load, code, note):
    (found,) = load(code).notes
    assert note in found


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("mpc.gencost = [2 0 0 4 1 0 0 0; 2 0 0 1 0 0 0 0];", "row 1 of mpc.gencost: .* cubic"),
        ("mpc.gencost(2, :) = [];", "1 rows for 2 generators"),
        ("mpc.gencost(2, 4) = 9;", "row 2 of mpc.gencost: NCOST"),
        ("mpc.gencost(2, 1) = 3;", "MODEL must be"),
        ("mpc.gencost(2, 1:10) = [1 0 0 3 0 0 1 10 2 15];", "Generator 2: .* not convex"),
        ("mpc.dcline = [400 7 1 0 0 0 0 1 1 0 9 0 0 0 0 0 2.5];", "row 1 of mpc.dcline: LOSS1"),
        ("k = mpc.bus(:, 3) > 0; k(1) = 2; mpc.bus(k, 3) = 0;", "other than 0 or 1"),
        ("mpc.bus(2, 3) = NaN;", "row 2 of mpc.bus: PD is NaN"),
        ("mpc.bus(2, 1) = 7.5;", "BUS_I must be a whole number"),
        ("mpc.bus(2, 1) = 20;", "bus 20 more than once"),
        ("mpc.branch(1, 2) = 99;", "no bus 99"),
        ("mpc.gen = mpc.gen(:, 1:8);", "mpc.gen has 8 columns"),
        ("mpc.baseMVA = [1 2];", "one number"),
        ("clear mpc", "does not set mpc.baseMVA"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(load, code, cause):
    with pytest.raises(InputError, match=cause):
        load(code)


def test_other_ways_to_return_a_case(load):
    body = SMALL.partition("mpc.version = '2';")[2]
    header = "function [baseMVA, bus, gen, branch, areas, gencost] = old\n"
    for text in (header + body.replace("mpc.", ""), SMALL.replace("mpc", "s"), body):
        assert_same_tables(load(text=text), load())


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("struct_name", ["mpc", "results", None])
def test_mat_files_equal_the_m_file(load, tmp_path, struct_name, compressed):
    fields = results_of(SMALL)["mpc"] | {
        "bus_name": np.array(["A", "", "C"], dtype=object),
        "baseMVA": np.uint8(100),
        "A": sparse.eye(2).tocsc(),
        "order": {"state": "e"},
    }
    path = tmp_path / "small.mat"
    savemat(path, {struct_name: fields} if struct_name else fields, do_compression=compressed)
    expected = load("mpc.bus_name = {'A'; ''; 'C'}; mpc.A = 1;")
    assert_same_tables(load_grid(path), expected)
    assert load_grid(path).notes == expected.notes


def test_a_file_that_matlab_wrote_holds_the_solution_of_case_9():
    found = variables_of((matpower_file("lib/t") / "soln9_dcpf.mat").read_bytes())
    # The case's three loads, of 90, 100 and 125 MW, which a DC flow serves without losses.
    assert sorted(found["bus_soln"][:, 2])[-3:] == [90, 100, 125]
    assert found["gen_soln"][:, 1].sum() == pytest.approx(315)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_that_is_cut_short_is_refused(tmp_path, compressed):
    path = tmp_path / "small.mat"
    savemat(path, {"mpc": results_of(SMALL)["mpc"]}, do_compression=compressed)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 16, 13):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"small\.mat"):
            load_grid(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(388), "version 7.3 .* '-v7'"),
        (b"# Created by Octave\n# name: mpc\n" * 9, "no MATLAB file"),
        (b"", "no MATLAB file"),
    ],
    ids=["hdf5", "text", "empty"],
)
def test_unusable_mat_files(tmp_path, content, cause):
    (tmp_path / "case.mat").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_grid(tmp_path / "case.mat")


def test_ac_data_is_kept(tmp_path):
    changes = """
mpc.bus(2, [4 6 8 9 12 13]) = [12 19 0.98 -3 1.06 0.94];
mpc.gen(:, 3:6) = [7 Inf -30 1.04; 2 9 -8 1.02];
mpc.branch(1, [3 5]) = [0.01 0.2];
"""
    (tmp_path / "ac.m").write_text(SMALL + changes)
    grid = load_grid(tmp_path / "ac.m")
    bus = ["load_mvar", "shunt_mvar", "voltage_pu", "angle_deg", "max_voltage_pu", "min_voltage_pu"]
    assert list(grid.buses.loc[7, bus]) == [12, 19, 0.98, -3, 1.06, 0.94]
    assert list(grid.branches.loc[1, ["resistance_pu", "charging_pu"]]) == [0.01, 0.2]
    # The second generator is at a PQ bus, so it holds no voltage.
    np.testing.assert_array_equal(
        grid.generators[["q_mvar", "max_mvar", "min_mvar", "voltage_pu"]],
        [[7, np.inf, -30, 1.04], [2, 9, -8, np.nan]],
    )


@pytest.mark.parametrize("stopped", ["mpc.gen(1, 8) = 0;", "mpc.gen(1, 1) = 7;"])
def test_a_reference_without_a_running_unit_moves_to_the_first_pv_bus(load, stopped):
    grid = load(f"{stopped} mpc.bus(3, 2) = 2; mpc.gen(:, 2) = [0; 100];")
    assert list(grid.buses.index[grid.buses["reference"]]) == [20]
    assert "moves to bus 20" in grid.notes[0]
    # Bus 20 sends all 65 MW to bus 7, over reactances of 0.2 and 0.4.
    assert list(power_flow(grid)["flow_mw"]) == pytest.approx([65 / 3, -130 / 3, -65 / 3])


@pytest.mark.parametrize(("limits", "arriving"), [("-20 50", -20), ("-30 -25", -25)])
def test_a_negative_limit_of_a_dc_line_holds_at_its_to_end(load, limits, arriving):
    prices = "50 0 0; 2 0 0 2 10 0 0" if arriving == -20 else "10 0 0; 2 0 0 2 50 0 0"
    grid = load(
        f"mpc.dcline = [400 20 1 0 0 0 0 1 1 {limits} 0 0 0 0 2 0.1];"
        f"mpc.gencost = [2 0 0 2 {prices}]; mpc.gen(:, 9) = 500; mpc.gen(1, 10) = -500;"
        "mpc.branch(2:3, 11) = 0;"
    )
    at_400, at_20 = 65 + (arriving + 2) / 0.9, 40 - arriving
    cost = 50 * at_400 + 10 * at_20 if arriving == -20 else 10 * at_400 + 50 * at_20
    assert solve_opf(grid).cost == pytest.approx(cost)


@pytest.mark.parametrize("mask", ["k(1) = 1; k(3) = 1;", "k = max(k, ~k);"])
def test_a_mask_stays_a_mask(load, mask):
    grid = load(f"k = mpc.bus(:, 3) > 50; {mask} mpc.bus(k, 3) = mpc.bus(k, 3) + 1;")
    assert list(grid.buses["load_mw"]) == [1, 61, 41]


@pytest.mark.parametrize(
    ("rates", "per_h"),
    [("0.1 1 15", 30), ("0.1 5 0", 30), ("0.5 0 NaN", 30), ("0.5 0.5 0.5", 30), ("0 0 0", 60)],
)
def test_a_schedule_keeps_the_ramp_rates(load, rates, per_h):
    grid = load(f"mpc.gen(1, 17:19) = [{rates}]; mpc.gen(2, 9) = 200; mpc.gencost(1, 5) = 0;")
    loads = pd.DataFrame({7: [0, 60], 20: 0}, pd.date_range("2030", periods=2, freq="h"))
    assert schedule(grid, load_mw=loads).dispatch[1].diff().iloc[1] == pytest.approx(per_h)


def test_the_ramps_of_rts_gmlc_are_those_of_its_tables(outside_data):
    units = load_grid(outside_data / "rts-gmlc" / "RTS_GMLC.m").generators
    steam = pd.read_csv(outside_data / "rts-gmlc" / "gen.csv").query("`Unit Type` == 'STEAM'")
    found = units.loc[units["max_mw"] == 350, "ramp_up_mw_per_h"]
    assert set(found) == set(60 * steam.loc[steam["PMax MW"] == 350, "Ramp Rate MW/Min"])
