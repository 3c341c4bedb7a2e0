"""Periods that cannot meet p, calibration, outages and the AC check in schedules."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.commands import run
from tests.grids import make_grid
from tests.schedule.test_schedule import battery, by_time, two_buses

ERROR = ccopf.Gaussian({2: 10})
# The unit at bus 2 gives 100 MW at most, so a load of 190 leaves the line one deviation.
LOAD = by_time({2: [80, 190, 80]})
LINKS = {
    "unlinked": {},
    "ramps": {"cheap": {"ramp_up_mw_per_h": 1000}},
    "storage": {"storage": battery(charge_mw=0)},
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("balancing", ["slack", "auto"])
def test_a_hard_period_gets_the_safest_dispatch(link, balancing):
    region = regions.Individual(ERROR, 0.01, balancing=balancing)
    result = ccopf.schedule(two_buses(**LINKS[link], external=False), region, load_mw=LOAD)
    assert list(result.relaxed) == [LOAD.index[1]]
    assert result.periods["target_met"].tolist() == [True, False, True]
    assert str(LOAD.index[1]) in " ".join(result.notes)
    hard = result.periods.iloc[1]
    assert norm.sf(1) * 0.99 <= hard["planned_p"] <= norm.sf(1) * 1.2
    # The line and the unit at bus 2 have 10 MW of room between them.
    risk = hard.filter(["measured_risk", "reserve_risk"]).max()
    assert risk == pytest.approx(norm.sf(1), rel=0.2)


def test_an_empty_region_leaves_the_ratings_alone():
    region = regions.Joint(ccopf.Gaussian({2: 1e4}), 0.01)
    for options in LINKS.values():
        result = ccopf.schedule(two_buses(**options, external=False), region, load_mw=LOAD)
        assert (result.periods["planned_p"] == 1).all()
        assert result.cost == pytest.approx(result.deterministic_cost)
        assert (result.periods["reserve_risk"] > 0.9).all()


def test_storage_that_can_save_a_period_does():
    region = regions.Individual(ERROR, 0.01, balancing="slack")
    # At the ratings the battery is idle, for it loses more than it gains.
    grid = two_buses(storage=battery(cost_per_mwh=100))
    result = ccopf.schedule(grid, region, load_mw=LOAD)
    assert result.target_met
    assert result.discharge["battery"].iloc[1] == pytest.approx(10 * norm.isf(0.01) - 10)


def test_ramps_that_cannot_deliver_the_reserves_relax_their_periods():
    grid = two_buses({"ramp_up_mw_per_h": 30}, rating=500)
    region = regions.Individual(ERROR, 0.01, balancing=ccopf.Balancing(shares={1: 1}))
    result = ccopf.schedule(grid, region, load_mw=by_time({2: [50, 150]}))
    assert len(result.relaxed)
    band = result.dispatch[1] + result.reserve_up[1], result.dispatch[1] - result.reserve_down[1]
    assert band[0].iloc[1] - band[1].iloc[0] == pytest.approx(30)
    assert result.reserve_up[1].sum() > 25


def test_the_command_names_hard_periods_first_and_writes_everything(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ccopf.save_grid(two_buses(sites=pd.DataFrame({"std_mw": [10.0]}, [2])), "grid")
    LOAD.to_csv("load.csv", index_label="time")
    outcome = run("schedule grid --load load.csv --region joint --p 0.01 --out out")
    assert outcome.code == 3
    assert str(LOAD.index[1]) in outcome.out.splitlines()[1]
    assert pd.read_csv("out/periods.csv")["relaxed"].tolist() == [False, True, False]
    assert len(pd.read_csv("out/dispatch.csv")) == 6


def test_a_shorter_horizon_is_advised_only_where_it_helps():
    rng = np.random.default_rng(0)
    output = by_time({2: rng.normal(1000, 200, 500)})
    for forecast in (None, 0 * output + 1000):
        history = ccopf.History.from_output(output, forecast)
        with pytest.raises(ccopf.InfeasibleError) as error:
            regions.Individual(history, 0.1, balancing="slack").limits(two_buses())
        assert ("horizon" in error.value.remedy) == (forecast is None)


@pytest.mark.parametrize("link", ["unlinked", "storage"])
def test_calibration_brings_each_period_s_risk_to_the_target(link):
    region = regions.Current(ccopf.OrnsteinUhlenbeck({2: 5.0}), 0.01, balancing="slack")
    options = {"load_mw": by_time({2: [20, 150]}), "event": "static", "calibrate": True}
    result = ccopf.schedule(two_buses(**LINKS[link]), region, **options)
    assert result.target_met
    assert 0.0075 < norm.sf((100 - result.flows[1].iloc[1]) / 5) < 0.01


def test_the_outage_that_binds_is_named():
    lines = [(1, 2, 0.1, 100), (1, 2, 0.1, 60)]
    grid = make_grid({1: 0, 2: 0}, lines, [(1, 200, 10), (2, 100, 50)])
    result = ccopf.schedule(grid, load_mw=by_time({2: [30, 90]}), n_1=True)
    named = result.tables()["flows"].dropna(subset="binding_outage")
    assert named[["branch", "binding_outage"]].to_numpy().tolist() == [[2, 1]]
    assert "outage" in result._repr_html_()


def test_the_ac_check_of_a_period_is_that_of_its_grid():
    pytest.importorskip("lightsim2grid")
    grid = ccopf.load_grid("ieee14")
    region = regions.Joint(ccopf.Sites(grid.sites), 0.01)
    load = by_time({bus: [mw, 0.8 * mw] for bus, mw in grid.buses["load_mw"].items()})
    result = ccopf.schedule(grid, region, load_mw=load, ac="check")
    buses = grid.buses
    buses[["load_mw", "load_mvar"]] *= 0.8
    single = ccopf.check_ac(ccopf.verify(ccopf.solve_opf(grid.replace(buses=buses), region)))
    np.testing.assert_allclose(result.ac_mva.iloc[1], single.flows["ac_mva"], atol=1e-4)
    last = result.periods.iloc[1]
    assert last["ac_max_loading"] == pytest.approx(single.ac.max_loading, rel=1e-5)
    assert last["ac_risk"] == pytest.approx(single.ac.risk.probability, rel=0.1)
    assert "AC flow" in result._repr_html_()
