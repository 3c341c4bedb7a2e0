"""pandapower networks, against its own rundcpp and rundcopp. It needs pandas 2."""

import copy
import json
import sys

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import InputError, load_grid, power_flow
from ccopf.grid.roles import roles_of
from tests.io.cases import ac_injections_mva

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

LINE = "149-AL1/24-ST1A 110.0"


@pytest.fixture
def net():
    """Every kind of branch, in loops, on indices that are neither sorted nor consecutive."""
    net = pp.create_empty_network(sn_mva=7)
    for index, voltage in {40: 110, 7: 110, 20: 110, 21: 110, 3: 20, 4: 20, 9: 10}.items():
        pp.create_bus(net, voltage, index=index, geodata=(index, 50))
    pp.create_line(net, 40, 7, 30, LINE, index=5, max_loading_percent=40)
    pp.create_line(net, 7, 20, 20, LINE, index=2, parallel=2, df=0.8, max_loading_percent=100)
    pp.create_line(net, 40, 21, 50, LINE, index=8, max_loading_percent=100)
    pp.create_line(net, 40, 20, 1, LINE, index=9, max_loading_percent=100)
    pp.create_switch(net, 20, 9, "l", closed=False)
    pp.create_switch(net, 20, 21, "b")
    pp.create_switch(net, 40, 7, "b", closed=False)
    pp.create_impedance(net, 3, 4, rft_pu=0.01, xft_pu=0.2, sn_mva=30)
    pp.create_transformer(net, 7, 3, "63 MVA 110/20 kV", tap_pos=3, max_loading_percent=100)
    net.trafo["shift_degree"] = 2.0
    pp.create_transformer3w(
        net, 21, 4, 9, "63/25/38 MVA 110/20/10 kV", tap_pos=-2, max_loading_percent=100
    )
    pp.create_ext_grid(net, 40, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, 20, 20, min_p_mw=0, max_p_mw=80, index=4, controllable=True)
    pp.create_sgen(net, 9, 8, scaling=0.5, type="PV", controllable=False)
    pp.create_sgen(net, 3, 2, min_p_mw=0, max_p_mw=10, controllable=True)
    pp.create_storage(net, 4, 3, max_e_mwh=10, controllable=False)
    pp.create_loads(net, [7, 3, 9], [50, 30, 20], scaling=0.9, controllable=False)
    pp.create_load(net, 7, 999, in_service=False, controllable=False)
    pp.create_load(net, 21, 5, min_p_mw=1, max_p_mw=12, controllable=True)
    pp.create_shunt(net, 3, q_mvar=0, p_mw=0.5, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 4, ps_mw=1, qs_mvar=0, pz_mw=0.5, qz_mvar=0)
    pp.create_motor(net, 9, 1.0, 0.9, efficiency_percent=90, loading_percent=80)
    return net


def _assert_flows_of_rundcpp(net):
    flows = power_flow(load_grid(net))["flow_mw"]
    pp.rundcpp(net, numba=False)
    parts = {
        "line {}": net.res_line["p_from_mw"],
        "trafo {}": net.res_trafo["p_hv_mw"],
        "impedance {}": net.res_impedance["p_from_mw"],
        "trafo3w {} hv": net.res_trafo3w["p_hv_mw"],
        "trafo3w {} mv": -net.res_trafo3w["p_mv_mw"],
        "trafo3w {} lv": -net.res_trafo3w["p_lv_mw"],
    }
    expected = pd.concat([part.rename(label.format) for label, part in parts.items()]).fillna(0)
    np.testing.assert_allclose(flows[expected.index], expected, atol=1e-6)


def _assert_cost_of_rundcopp(net):
    cost = ccopf.solve_opf(load_grid(net)).cost
    pp.rundcopp(net)
    assert cost == pytest.approx(net.res_cost, rel=1e-6)


@pytest.mark.parametrize("transfer_mw", [10, -10])
def test_flows_with_every_kind_of_element(net, transfer_mw):
    pp.create_dcline(net, 40, 20, transfer_mw, 2, 0.5, 1, 1, max_p_mw=30)
    pp.create_switch(net, 7, 21, "b", z_ohm=9)
    _assert_flows_of_rundcpp(net)


@pytest.mark.parametrize(("bus", "kind"), [(4, "t3"), (3, "t")])
def test_an_open_transformer_switch(net, bus, kind):
    pp.create_switch(net, bus, 0, kind, closed=False)
    _assert_flows_of_rundcpp(net)


def test_a_bus_out_of_service(net):
    net.bus.loc[9, "in_service"] = False
    _assert_flows_of_rundcpp(net)


@pytest.mark.parametrize("name", ["example_multivoltage", "mv_oberrhein", "case89pegase"])
def test_flows_of_pandapowers_networks(name):
    _assert_flows_of_rundcpp(getattr(networks, name)())


@pytest.mark.parametrize("name", ["case5", "case30", "case118"])
def test_costs_of_pandapowers_networks(name):
    _assert_cost_of_rundcopp(getattr(networks, name)())


def test_polynomial_costs(net):
    pp.create_poly_cost(net, 0, "ext_grid", 10, cp0_eur=7)
    pp.create_poly_cost(net, 4, "gen", 30, cp2_eur_per_mw2=0.1)
    pp.create_poly_cost(net, 4, "load", -60)
    _assert_cost_of_rundcopp(net)


@pytest.mark.parametrize(("ends", "transfer_mw"), [((4, 3), 1), ((3, 4), -1)])
def test_the_cost_of_a_dc_line(ends, transfer_mw):
    net = networks.case5()
    # Lossless, because rundcopp takes loss_mw as per unit.
    pp.create_dcline(net, *ends, transfer_mw, 0, 0, 1, 1, max_p_mw=30)
    pp.create_poly_cost(net, 0, "dcline", 2)
    _assert_cost_of_rundcopp(net)


def test_piecewise_costs(net):
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 30, 10], [30, 200, 25]])
    pp.create_pwl_cost(net, 4, "gen", [[0, 10, 20], [10, 80, 40]])
    _assert_cost_of_rundcopp(net)


def test_ratings_come_from_the_equipment_and_the_network_is_unchanged(net):
    net.line = net.line.drop(columns="max_loading_percent")
    before = copy.deepcopy(net)
    grid = load_grid(net)
    # √3 · kV · kA, for two circuits derated to 0.8. 0.47 kA is the max_i_ka of the standard type.
    assert grid.branches["rating_mw"]["line 2"] == pytest.approx(3**0.5 * 110 * 0.47 * 2 * 0.8)
    assert "line 5, line 2, line 8 is rated at 100%" in " ".join(grid.notes)
    assert grid.generators["cost_per_mwh"].isna().all()
    assert grid.generators["carrier"]["sgen 0"] == "PV"
    assert list(grid.buses.loc[7, ["longitude", "latitude"]]) == [7, 50]
    assert pp.toolbox.nets_equal(net, before)


def test_ac_data_balance_at_the_voltages_of_runpp(net):
    net.switch.loc[1, "z_ohm"] = 0.5
    net.line.loc[9, "in_service"] = False
    net.line["g_us_per_km"] = 0.3
    net.impedance[["bf_pu", "bt_pu"]] = [0.01, 0.04]
    net.load["q_mvar"], net.sgen["q_mvar"], net.shunt["q_mvar"] = 4.0, 1.0, -2.0
    net.storage["q_mvar"], net.ward["qz_mvar"], net.gen["vm_pu"] = 0.5, 0.7, 1.01
    pp.runpp(net, numba=False)
    grid = load_grid(net)
    buses, units = grid.buses, grid.generators
    star = net.res_trafo3w.iloc[0][["vm_internal_pu", "va_internal_degree"]]
    buses.loc[41, ["voltage_pu", "angle_deg"]] = list(star)
    voltage = buses["voltage_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))
    given = (units["p_mw"] + 1j * units["q_mvar"]).groupby(units["bus"]).sum()
    demand = (buses["load_mw"] + 1j * buses["load_mvar"]).sub(given, fill_value=0)
    np.testing.assert_allclose(
        (ac_injections_mva(grid, voltage) + demand).drop([40, 20]), 0, atol=1e-5
    )
    assert units["voltage_pu"].dropna().to_dict() == {"ext_grid 0": 1, "gen 4": 1.01}


def test_unknown_tables_columns_and_options_are_noted(net):
    assert "left out" not in " ".join(load_grid(net).notes).lower()
    net["heat_pump"] = pd.DataFrame({"p_mw": [3.0]})
    net.line["winter_i_ka"], net.switch["in_ka"], net.impedance["xtf_pu"] = 0.6, 1.0, 0.3
    pp.set_user_pf_options(net, trafo_model="pi")
    notes = " ".join(load_grid(net).notes)
    for words in ("heat_pump (1)", "winter_i_ka (line)", "in_ka (switch)", "xtf_pu", "trafo_model"):
        assert words in notes


def test_json_equals_the_object_and_runs_nothing(net, tmp_path, monkeypatch):
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 200, 10]])
    (tmp_path / "named_in_file.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    content["_object"]["extra"] = {"_module": "named_in_file", "_class": "X", "_object": "{}"}
    content["_object"]["bus"]["_module"] = "named_in_file"
    (tmp_path / "net.json").write_text(json.dumps(content))
    found, expected = load_grid(tmp_path / "net.json"), load_grid(net)
    assert "named_in_file" not in sys.modules
    for table in ("buses", "branches", "generators", "cost_points"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table))


def test_a_saved_grid_loads_again(net, tmp_path):
    ccopf.save_grid(load_grid(net), tmp_path)
    pd.testing.assert_frame_equal(power_flow(load_grid(tmp_path)), power_flow(load_grid(net)))


def test_bad_networks_are_refused(net, tmp_path):
    net.line.loc[5, "to_bus"] = 99
    with pytest.raises(InputError, match="no bus 99"):
        load_grid(net)
    (tmp_path / "net.json").write_text('{"_class": "pandapowerNet", "_object": {}}')
    with pytest.raises(InputError, match="no table of buses"):
        load_grid(tmp_path / "net.json")


def test_external_grids_wind_and_circuits(net):
    pp.create_sgens(net, [3, 3, 3], 1.0, type=["WP", "wt_2", "WTE"])
    grid = load_grid(net)
    roles = roles_of(grid)
    assert list(grid.generators.index[roles.is_renewable]) == ["sgen 0", "sgen 2", "sgen 3"]
    assert grid.branches["circuits"][lambda count: count != 1].to_dict() == {"line 2": 2}
    assert not roles.is_external.any()
    net.ext_grid["max_p_mw"] = np.nan
    assert not load_grid(net).buses["external"].any()
    net.ext_grid["min_p_mw"] = -np.inf
    assert list(load_grid(net).buses.query("external").index) == [40]


def test_ac_loadings_are_those_of_runpp(net):
    pytest.importorskip("lightsim2grid")
    net.gen["in_service"], net.load["controllable"], net.load["q_mvar"] = False, False, 6.0
    net.line.loc[9, "in_service"], net.switch.loc[1, "z_ohm"] = False, 0.5
    net.line["max_loading_percent"], net.trafo["vn_lv_kv"] = 100.0, 21.0
    # Without a limit, the external grid covers all losses, as in runpp.
    net.sgen["controllable"], net.ext_grid["max_p_mw"] = False, np.inf
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.runpp(net, numba=False)
    loading = 100 * ccopf.check_ac(ccopf.solve_opf(load_grid(net))).ac.flows["ac_loading"]
    assert net.res_bus["vm_pu"].min() < 0.96
    for label, expected in (("line {}", net.res_line.drop(9)), ("trafo {}", net.res_trafo)):
        percent = expected["loading_percent"].rename(label.format)
        np.testing.assert_allclose(loading[percent.index], percent, rtol=1e-5)
    windings = loading.filter(like="trafo3w").max()
    assert windings == pytest.approx(net.res_trafo3w["loading_percent"][0], rel=1e-5)


def test_the_ac_correction_keeps_a_line_within_its_current():
    pytest.importorskip("lightsim2grid")
    net = pp.create_empty_network()
    a, b, c = pp.create_buses(net, 3, 110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, a), "ext_grid", 10)
    local = pp.create_sgen(net, c, 0, min_p_mw=0, max_p_mw=50, controllable=True)
    pp.create_poly_cost(net, local, "sgen", 50)
    for start, end, km, ka in ((a, b, 50, 2.0), (b, c, 2, 0.5)):
        pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 9, ka)
    pp.create_load(net, c, p_mw=91, q_mvar=15)
    net.sgen["p_mw"] = ccopf.solve_opf(load_grid(net), ac=True).dispatch["p_mw"]["sgen 0"]
    pp.runpp(net, numba=False)
    assert 99.5 < net.res_line["loading_percent"][1] <= 100
