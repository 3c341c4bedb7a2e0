"""PyPSA networks, against PyPSA's own optimize and lpf."""

import logging

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import InputError, load_grid, power_flow
from ccopf.grid.roles import roles_of
from tests.io.cases import ac_injections_mva, assert_same_tables

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

TIMES = pd.date_range("2030-01-01 10:00", periods=2, freq="h")


@pytest.fixture
def network():
    """A meshed AC grid on two voltages, linked to a DC ring."""
    n = pypsa.Network(name="mixed")
    n.set_snapshots(TIMES)
    n.add("Bus", ["a", "b", "c"], v_nom=380, x=[7, 8, 0], y=[50, 51, 0])
    n.add("Bus", ["d", "e"], v_nom=220)
    n.add("Bus", ["p", "q"], v_nom=400, carrier="DC")
    n.add("Line", "1", bus0="a", bus1="b", x=20, s_nom=200, s_max_pu=pd.Series([1, 0.6], TIMES))
    n.add("Line", "2", bus0="b", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=90, s_nom=300)
    n.add("Line", "3", bus0="a", bus1="c", x=30, s_nom=300, s_max_pu=0.7)
    n.add("Line", "off", bus0="a", bus1="c", x=1, s_nom=900, active=False)
    n.add("Line", "4", bus0="d", bus1="e", x=15, s_nom=300)
    n.add("Line", ["dc1", "dc2"], bus0="p", bus1="q", r=[1, 3], x=5, s_nom=30)
    n.add("Transformer", "1", bus0="b", bus1="d", x=0.1, s_nom=400, tap_ratio=1.05, phase_shift=2)
    n.add("Transformer", "2", bus0="c", bus1="e", x=0.12, s_nom=300)
    n.add("Link", "in", bus0="a", bus1="p", p_nom=80, efficiency=0.95, marginal_cost=1)
    n.add("Link", "out", bus0="q", bus1="e", p_nom=80, p_min_pu=-1)
    available = pd.Series([0.2, 0.9], TIMES)
    n.add("Generator", "wind", bus="a", p_nom=500, p_max_pu=available, carrier="wind")
    n.add("Generator", "gas", bus="e", p_nom=400, p_min_pu=0.1, marginal_cost=50, control="Slack")
    n.add("Generator", "old", bus="d", p_nom=400, marginal_cost=1, active=False)
    n.add("Generator", "sink", bus="a", p_nom=20, sign=-1, marginal_cost=-30)
    n.add("Load", "town", bus="d", p_set=pd.Series([150, 260], TIMES))
    n.add("Load", ["works", "roofs"], bus="b", p_set=[120, 10], sign=[-1, 1])
    n.add("Load", "closed", bus="b", p_set=999, active=False)
    return n


def _optimum(network, snapshot):
    status, _ = network.optimize([snapshot], log_to_console=False)
    assert status == "ok"
    return network.objective


def _flows(network, snapshot):
    lines, transformers = (network.c[name].dynamic.p0 for name in ("lines", "transformers"))
    parts = [lines.add_prefix("Line "), transformers.add_prefix("Transformer ")]
    return pd.concat(parts, axis=1).loc[snapshot].fillna(0.0)


@pytest.mark.slow
@pytest.mark.parametrize("snapshot", TIMES)
def test_cost_and_flows_are_those_of_optimize(network, snapshot):
    cost = ccopf.solve_opf(load_grid(network, snapshot=snapshot)).cost
    assert cost == pytest.approx(_optimum(network, snapshot), rel=1e-7)
    expected = _flows(network, snapshot)
    solved = power_flow(load_grid(network, snapshot=snapshot))["flow_mw"]
    np.testing.assert_allclose(solved[expected.index], expected, atol=1e-6)


@pytest.mark.slow
def test_flows_at_the_set_points_are_those_of_lpf(network):
    network.generators.loc[["wind", "sink"], "p_set"] = [90.0, 5.0]
    network.links["p_set"] = [40.0, 38.0]
    network.add("ShuntImpedance", "loss", bus="c", g=1e-4)
    grid = load_grid(network, snapshot=TIMES[1])
    network.lpf()
    expected = _flows(network, TIMES[1])
    np.testing.assert_allclose(power_flow(grid)["flow_mw"][expected.index], expected, atol=1e-6)
    assert list(grid.generators.loc["wind", ["min_mw", "max_mw"]]) == [90, 90]


@pytest.mark.slow
def test_a_rating_of_zero_carries_nothing(network):
    network.add("Bus", "far", v_nom=380)
    network.add("Line", "planned", bus0="far", bus1="b", x=10, s_nom=0)
    network.add("Generator", "hydro", bus="far", p_nom=500, marginal_cost=2)
    grid = load_grid(network, snapshot=TIMES[0])
    assert ccopf.solve_opf(grid).cost == pytest.approx(_optimum(network, TIMES[0]), rel=1e-7)
    assert "Line planned has a rating of 0" in grid.notes[0]


@pytest.mark.slow
def test_piecewise_costs_and_angle_limits(network):
    network.add("Generator", "coal", bus="d", p_nom=200, marginal_cost={0: 0, 0.3: 10, 1: 45})
    network.lines.loc["3", "v_ang_max"] = 0.3
    cost = ccopf.solve_opf(load_grid(network, snapshot=TIMES[1])).cost
    assert cost == pytest.approx(_optimum(network, TIMES[1]), rel=1e-7)


def test_names_carriers_and_coordinates_are_kept_and_nothing_changes(network):
    before = network.copy()
    grid = load_grid(network, snapshot="2030-01-01T11:00")
    assert list(grid.generators.loc["wind", ["carrier", "max_mw"]]) == ["wind", 450]
    assert grid.buses["latitude"].dropna().to_dict() == {"a": 50, "b": 51}
    assert list(grid.buses.index[grid.buses["reference"]]) == ["e", "p"]
    assert network.equals(before)


@pytest.mark.parametrize("name", ["folder", "network.nc"])
@pytest.mark.slow
def test_files_equal_the_object_and_pypsa_stays_quiet(network, tmp_path, caplog, name):
    export = network.export_to_netcdf if name.endswith(".nc") else network.export_to_csv_folder
    export(tmp_path / name)
    caplog.clear()
    with caplog.at_level(logging.INFO):
        grid = load_grid(tmp_path / name, snapshot="2030-01-01 11:00")
    assert not caplog.records
    assert_same_tables(grid, load_grid(network, snapshot=TIMES[1]))


def test_what_is_left_out_is_noted(network):
    network.add("StorageUnit", "pump", bus="a", p_nom=10)
    network.add("Link", "chp", bus0="a", bus1="b", bus2="c", p_nom=1)
    network.generators.loc["gas", ["committable", "ramp_limit_up"]] = [True, 0.1]
    network.lines.loc["3", "s_nom_extendable"] = True
    network.snapshot_weightings.loc[:, "objective"] = 3.0
    notes = " ".join(load_grid(network, snapshot=TIMES[0]).notes)
    for words in ("storage units (1)", "link chp", "Commitment", "ramp", "Line 3", "weighting"):
        assert words in notes


def test_series_are_read_by_label(network):
    hours = pd.date_range(TIMES[0] - pd.Timedelta("2h"), periods=4, freq="h")[::-1]
    network.loads_t.p_set = pd.DataFrame({"town": [4.0, 3, 2, 1], "twon": 9.0}, hours)
    grid = load_grid(network, snapshot=TIMES[0])
    assert grid.buses["load_mw"]["d"] == 3
    assert "p_set series of twon is left out" in grid.notes[0]
    network.loads_t.p_set = network.loads_t.p_set.drop(TIMES[0])
    with pytest.raises(InputError, match="Load town: p_set is empty"):
        load_grid(network, snapshot=TIMES[0])


def test_limits_that_optimize_treats_otherwise_are_noted(network):
    network.generators.loc["gas", "p_set"] = 401.0
    network.generators.loc["wind", "maintainable"] = True
    network.generators.loc["sink", ["committable", "p_min_pu", "p_max_pu"]] = [True, -1, -0.5]
    network.lines.loc["2", "num_parallel"] = 0
    network.buses.loc[["p", "q"], "carrier"] = "cable"
    grid = load_grid(network, snapshot=TIMES[0])
    for words in ("gas is held at a p_set outside", "Maintenance", "2 has no circuits", "by r and"):
        assert words in " ".join(grid.notes)
    assert list(grid.generators.loc["sink", ["min_mw", "max_mw"]]) == [0, 20]
    assert not grid.branches["in_service"]["Line 2"]


def test_an_attribute_of_a_later_pypsa_is_noted(network):
    lines = network.c.lines
    lines.defaults.loc["derating"] = lines.defaults.loc["terrain_factor"]
    try:
        lines.static["derating"] = np.where(lines.static.index == "3", 0.5, 1.0)
        assert "derating of 3 is left out" in load_grid(network, snapshot=TIMES[0]).notes[0]
    finally:
        lines.defaults.drop("derating", inplace=True)


@pytest.mark.slow
def test_a_capacity_optimised_to_zero_is_zero(network):
    network.links.loc["in", ["p_nom_extendable", "capital_cost"]] = [True, 1e6]
    _optimum(network, TIMES[0])
    assert load_grid(network, snapshot=TIMES[0]).links["max_mw"]["in"] == 0


@pytest.mark.slow
def test_ac_data_balance_at_the_voltages_of_pf(network):
    network.remove("Link", ["in", "out"])
    network.remove("Line", ["dc1", "dc2", "off"])
    network.remove("Bus", ["p", "q"])
    network.lines.loc["1", ["r", "b", "g"]] = [3, 1e-4, 1e-6]
    columns = ["r", "b", "g", "tap_ratio", "tap_side", "model"]
    network.transformers.loc["2", columns] = [0.01, -0.02, 0.003, 0.96, 1, "pi"]
    network.add("ShuntImpedance", "bank", bus="c", b=2e-4)
    network.loads.loc["works", "q_set"] = 30.0
    network.generators["p_set"] = 0.0
    network.buses.loc["e", "v_mag_pu_set"] = 1.03
    network.pf(x_tol=1e-9)
    grid = load_grid(network, snapshot=TIMES[0])
    buses = grid.buses
    voltage = buses["voltage_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))
    mismatch = ac_injections_mva(grid, voltage) + buses["load_mw"] + 1j * buses["load_mvar"]
    np.testing.assert_allclose(mismatch.drop("e"), 0, atol=1e-5)
    assert grid.generators["voltage_pu"].dropna().to_dict() == {"gas": 1.03}


@pytest.mark.slow
def test_investment_periods(network):
    network.set_investment_periods([2030, 2040])
    network.generators.loc["wind", "build_year"] = 2035
    early = load_grid(network, snapshot="2030, 2030-01-01 11:00")
    late = load_grid(network, snapshot=(2040, TIMES[1]))
    assert [grid.generators["in_service"]["wind"] for grid in (early, late)] == [False, True]
    with pytest.raises(InputError, match="Several snapshots match"):
        load_grid(network, snapshot="2030-01-01 11:00")


def test_a_network_without_costs_or_branches_loads():
    network = pypsa.Network()
    network.add("Bus", "only")
    network.add("Generator", "unit", bus="only", p_nom=5)
    assert load_grid(network).generators["cost_per_mwh"].isna().all()


@pytest.mark.parametrize(
    ("snapshot", "cause"), [(None, "has 2 snapshots"), ("noon", "No snapshot matches noon")]
)
def test_the_snapshot_must_be_one_of_the_networks(network, snapshot, cause):
    with pytest.raises(InputError, match=f"{cause}.*2030-01-01 10:00"):
        load_grid(network, snapshot=snapshot)


def test_bad_networks_are_refused(network, tmp_path):
    network.transformers.loc["2", "s_nom"] = 0
    with pytest.raises(InputError, match=r"Transformer 2: .* s_nom"):
        load_grid(network, snapshot=TIMES[0])
    (tmp_path / "broken.nc").write_text("not netCDF")
    with pytest.raises(InputError, match="pypsa cannot read"):
        load_grid(tmp_path / "broken.nc")


# The costs that PyPSA finds at these snapshots, without storage.
@pytest.mark.parametrize(("time", "cost"), [("11:00", 158966.0986), ("16:00", 497637.7020)])
@pytest.mark.slow
def test_scigrid_costs(outside_data, time, cost):
    grid = load_grid(outside_data / "scigrid-de", snapshot=f"2011-01-01 {time}")
    assert ccopf.solve_opf(grid).cost == pytest.approx(cost, rel=1e-6)


def test_capacities_circuits_and_who_may_balance(network):
    network.c.lines.static.loc["2", "num_parallel"] = 2.0
    network.add("Generator", "river", bus="a", p_nom=40, p_max_pu=pd.Series([0.5, 1.1], TIMES))
    network.add("Generator", "roofs", bus="a", p_nom=30, p_max_pu=0.2, carrier="solar")
    network.add("Generator", "planned", bus="a", p_nom=5, p_nom_extendable=True, carrier="solar")
    network.optimize.add_load_shedding()
    # As PyPSA-Eur and PyPSA-Earth write it.
    network.add("Generator", "a load", bus="a", carrier="load", p_nom=np.inf, marginal_cost=1e5)
    grid = load_grid(network, snapshot=TIMES[0])
    capacities = grid.generators["capacity_mw"].dropna().to_dict()
    assert capacities == pytest.approx({"wind": 500, "river": 44, "roofs": 30})
    assert grid.branches["circuits"][lambda count: count != 1].to_dict() == {"Line 2": 2}
    assert list(grid.generators.index[roles_of(grid).is_dispatchable]) == ["gas", "old", "river"]


@pytest.mark.parametrize(
    ("kind", "setting", "flow_mw"),
    [
        ("StorageUnit", {"p_set": -60}, 140),
        ("StorageUnit", {"p_store_set": 60}, 140),
        ("StorageUnit", {"p_dispatch_set": 30, "marginal_cost": 2}, 50),
        ("StorageUnit", {"p": pd.Series([25.0], ["now"])}, 55),
        ("Store", {"p_set": -10, "sign": 2}, 100),
        ("Store", {"p_set": -10, "active": False}, 80),
    ],
)
def test_storage_is_held_at_its_set_or_solved_power(kind, setting, flow_mw):
    network = pypsa.Network()
    network.add("Bus", ["a", "b"], v_nom=380)
    network.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=200)
    network.add("Generator", "coal", bus="a", p_nom=500, marginal_cost=10)
    network.add("Load", "town", bus="b", p_set=80)
    network.add(kind, "pump", bus="b", **setting)
    grid = load_grid(network)
    assert power_flow(grid)["flow_mw"]["Line ab"] == pytest.approx(flow_mw)
    own_cost = setting.get("marginal_cost", 0) * (80 - flow_mw)
    assert ccopf.solve_opf(grid).cost == pytest.approx(10 * flow_mw + own_cost)
