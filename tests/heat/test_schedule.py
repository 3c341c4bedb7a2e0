"""Heat from period to period: what a schedule plans from."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf.regions import Temperature, TemperatureLowerBound, TemperatureTaylor
from tests.grids import make_grid
from tests.heat.references import starting_at
from tests.history.series import ONE_LINE, output

NOISE = ccopf.OrnsteinUhlenbeck({2: 5.0}, 0.25)
TWO_LINES = make_grid({1: 0, 2: 200}, [(1, 2, 0.1, 100)] * 2, [(1, 400, 10), (2, 400, 30)])


def load(count=3, step="15min"):
    return pd.DataFrame({2: 200.0}, pd.date_range("2024-01-01", periods=count, freq=step))


def flows_mw(grid, region, step="15min", **options):
    result = ccopf.schedule(grid, region, load_mw=load(3, step), verify=False, **options)
    return result.flows.iloc[:, 0].tolist()


def alone_mw(grid, region, start, **options):
    return ccopf.solve_opf(starting_at(grid, start), region, **options).flows["flow_mw"].iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("start", [np.nan, 0.97])
@pytest.mark.parametrize(
    "region",
    [
        Temperature(NOISE, 1e-3, 0.25),
        Temperature(NOISE, 1e-3, 0.25, balancing=ccopf.Balancing("optimal", generators=[1])),
        TemperatureLowerBound(NOISE, 1e-3, 0.25),
        TemperatureTaylor(NOISE, 1e-3, 0.25),
        Temperature(ccopf.History.from_output(output(0, [2], size_mw=2.0)), 0.05, 0.25),
    ],
    ids=["exact", "optimal", "bound", "taylor", "history"],
)
def test_the_first_period_starts_as_the_grid_says_and_the_others_at_the_limit(region, start):
    first, later = (alone_mw(ONE_LINE, region, each) for each in (start, 1.0))
    assert flows_mw(starting_at(ONE_LINE, start), region) == pytest.approx([first, later, later])
    assert abs(first - later) > 0.1


def test_windows_and_the_cvxpy_model_carry_heat_too():
    import cvxpy as cp

    region = Temperature(NOISE, 1e-3, 0.25)
    battery = pd.DataFrame({"bus": [1], "discharge_mw": 1, "charge_mw": 1, "capacity_mwh": 1})
    grid, expected = ONE_LINE.replace(storage=battery), flows_mw(ONE_LINE, region)
    assert flows_mw(grid, region, window=1, lookahead=0) == pytest.approx(expected)
    model = ccopf.build_schedule(grid, region, load_mw=load())
    cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS")
    assert model.flow_mw.value[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize(("emergency", "hottest"), [(1.2, 1.0), (0.9, 0.81 - 1e-9)])
def test_under_n_1_no_line_is_hotter_than_either_rating_allows(emergency, hottest):
    region, n_1 = Temperature(NOISE, 1e-3, 0.25), ccopf.Security(emergency=emergency)
    first, later = (alone_mw(TWO_LINES, region, each, n_1=n_1) for each in (np.nan, hottest))
    assert flows_mw(TWO_LINES, region, n_1=n_1) == pytest.approx([first, later, later])


@pytest.mark.parametrize(("start", "by_then"), [(np.nan, 1.0), (0.9, 1 - 0.1 * np.exp(-1.5))])
def test_a_long_first_period_is_planned_for_its_last_horizon(start, by_then):
    region = Temperature(NOISE, 1e-3, 0.25)
    first_mw = flows_mw(starting_at(ONE_LINE, start), region, "1h")[0]
    assert first_mw == pytest.approx(alone_mw(ONE_LINE, region, by_then))


@pytest.mark.slow
def test_pypsa_carries_heat_also_into_a_later_stretch():
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(load().index)
    network.snapshot_weightings = network.snapshot_weightings * 0.25
    network.add("Bus", ["1", "2"])
    network.add("Line", "line", bus0="1", bus1="2", x=0.1, s_nom=100)
    network.add("Generator", ["a", "b"], bus=["1", "2"], p_nom=400, marginal_cost=[10, 30])
    network.add("Load", "town", bus="2", p_set=200)
    region = Temperature(NOISE, 1e-3, 0.25, balancing="slack")
    for snapshots in (network.snapshots[:2], network.snapshots[2:]):
        network.optimize(snapshots, extra_functionality=ccopf.for_pypsa(region))
    found_mw = network.c.lines.dynamic["p0"]["line"].tolist()
    assert found_mw == pytest.approx(flows_mw(ONE_LINE, region))
