"""PowerModels files, against values worked out from the constraints in its source."""

import json
import re

import pytest

from ccopf import InputError, load_grid, solve_opf
from tests.io.cases import written

DC_LINE = {"f_bus": 4, "t_bus": 9, "loss0": 0.01, "loss1": 0.1, "pminf": 0, "pmaxf": 0.5}
SWITCH = {"f_bus": 4, "t_bus": 9, "thermal_rating": 0.8}


@pytest.fixture
def load(tmp_path):
    """Bus 9 needs 100 MW at 40 per MWh, or at 10 over a line of 30 MW."""

    def load(**changes):
        unit = {"pmin": 0, "pmax": 2, "model": 2}
        content = {
            "baseMVA": 100,
            "per_unit": True,
            "bus": {"9": {"bus_type": 2}, "4": {"bus_type": 3}},
            "load": {"1": {"load_bus": 9, "pd": 1}, "2": {"load_bus": 9, "pd": 9, "status": 0}},
            "gen": {
                "10": unit | {"gen_bus": 9, "cost": [4000, 0]},
                "5": unit | {"gen_bus": 4, "cost": [1000, 0]},
            },
            "branch": {"7": {"f_bus": 4, "t_bus": 9, "br_x": 0.1, "rate_a": 0.3}},
        }
        for kind, rows in changes.items():
            if isinstance(rows, dict):
                old = content.get(kind, {})
                rows = old | {key: old.get(key, {}) | row for key, row in rows.items()}
            content[kind] = rows
        return load_grid(written(tmp_path, "two.json", json.dumps(content)))

    return load


def test_indices_are_kept(load):
    grid = load()
    assert grid.generators["bus"].to_dict() == {5: 4, 10: 9}
    assert list(grid.branches.index) == [7]
    assert not grid.notes


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        # Each sum is the cost at bus 4 and then that at bus 9. The file's powers are per unit of
        # 100 MW.
        ({}, 300 + 2800),
        ({"gen": {"5": {"cost": [100, 1000, 7]}}}, 9 + 300 + 7 + 2800),
        ({"gen": {"10": {"model": 1, "cost": [0, 0, 0.5, 1000, 2, 7000]}}}, 300 + 1800),
        ({"branch": {"7": {"angmin": -0.02, "angmax": 0.02}}}, 200 + 3200),
        ({"shunt": {"1": {"shunt_bus": 9, "gs": 0.05}}}, 300 + 3000),
        ({"switch": {"1": SWITCH | {"state": 1, "status": 1}}}, 800 + 800),
        ({"switch": {"1": SWITCH | {"state": 1, "status": 0}}}, 3100),
        ({"switch": {"1": SWITCH | {"state": 0, "status": 1}}}, 3100),
        # The line sends 50 MW, of which 50 − 1 − 5 arrive.
        ({"dcline": {"3": DC_LINE | {"pmint": -1, "pmaxt": 1}}}, 800 + 40 * 26),
        # At most 17 MW may arrive, so 20 MW are sent, at 1 per MWh.
        ({"dcline": {"3": DC_LINE | {"pmint": -0.17, "cost": [100, 0]}}}, 500 + 20 + 40 * 53),
    ],
)
def test_costs(load, changes, cost):
    assert solve_opf(load(**changes)).cost == pytest.approx(cost)


def test_a_file_in_mw_and_degrees(load):
    grid = load(per_unit=False, branch={"7": {"shift": 3}})
    assert (grid.buses["load_mw"][9], grid.branches["shift_deg"][7]) == (1, 3)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"storage": {"1": {"ps": 1}}}, r"storage \(1\)"),
        ({"branch": {"7": {"c_rating_a": 0.2}}}, r"c_rating_a \(branch\)"),
        ({"gen": {"5": {"pmax": None}}}, "no limit: generator 5"),
    ],
)
def test_what_is_left_out_is_noted(load, changes, note):
    (found,) = load(**changes).notes
    assert re.search(note, found)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"multinetwork": True}, "several PowerModels networks"),
        ({"per_unit": None}, "per_unit is missing"),
        ({"load": {"1": {"pd": [1, 1, 1]}}}, "two.json: load 1: pd is no number"),
        ({"gen": {"10": {"cost": [1, 0, 0, 0]}}}, "row 10 of the gen costs: .* cubic"),
    ],
)
def test_bad_files_are_refused(load, changes, cause):
    with pytest.raises(InputError, match=cause):
        load(**changes)


def test_ramp_rates_are_per_unit(load):
    rates = load(gen={"5": {"ramp_30": 0.15, "ramp_agc": 0.001}}).generators["ramp_up_mw_per_h"]
    assert rates.to_dict() == pytest.approx({5: 30, 10: float("inf")})
