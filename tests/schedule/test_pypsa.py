"""Schedules of PyPSA networks against `optimize`, and regions inside PyPSA's own model."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import regions
from tests.schedule.networks import optimised, random_network

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
SLOW = pytest.mark.slow
WIND = ccopf.Renewables(0.04)
# Plain injections, because a schedule would cap farms, and PyPSA's model cannot.
PLAIN = ccopf.OrnsteinUhlenbeck({"b": 3.0, "e": 3.0})
COAL = ccopf.Balancing("capacity", generators=["coal 1", "coal 2", "c"])


def past_errors():
    rng, times = np.random.default_rng(0), pd.date_range("2029", periods=4000, freq="h")
    return ccopf.History(pd.DataFrame(rng.laplace(0, 2, (4000, 2)), times, ["b", "e"]))


def history():
    rng, times = np.random.default_rng(0), pd.date_range("2029", periods=4000, freq="h")
    forecast = pd.DataFrame(rng.uniform(0, 160, (4000, 2)), times, ["wind 1", "wind 2"])
    return ccopf.History.from_output(forecast * rng.normal(1, 0.04, (4000, 2)), forecast)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=SLOW) for s in (0, 2, 3, 4, 5))])
def test_cost_and_prices_equal_those_of_optimize(seed):
    network = random_network(seed)
    result = ccopf.schedule(network)
    assert result.cost == pytest.approx(optimised(network), rel=1e-8)
    np.testing.assert_allclose(result.prices, network.c.buses.dynamic["marginal_price"], atol=1e-5)
    assert not [note for note in result.notes if "eft out" in note]


def test_units_for_shed_load_take_no_share_and_shed_nothing():
    network, region = random_network(1), regions.Individual(WIND, 0.01)
    without = [ccopf.schedule(network, rule, verify=False).cost for rule in by_rule(region)]
    network.optimize.add_load_shedding()
    results = [ccopf.schedule(network, rule, verify=False) for rule in by_rule(region)]
    assert [result.cost for result in results] == pytest.approx(without)
    for table in (results[1].shares, results[1].dispatch):
        assert table.filter(like="shedding").abs().to_numpy().max() < 1e-9


def by_rule(region):
    return [replace(region, balancing=rule) for rule in ("auto", "capacity")]


@SLOW
def test_quadratic_costs_equal_those_of_optimize():
    network = random_network(3, quadratic=True)
    assert ccopf.schedule(network).cost == pytest.approx(optimised(network), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "region"),
    [
        (1, regions.Individual(PLAIN, 0.01, balancing=COAL)),
        (2, regions.Current(PLAIN, 0.01, balancing="uniform")),
        (3, regions.Temperature(PLAIN, 1e-4)),
        (4, regions.Cantelli(ccopf.Gaussian({"b": 3, "e": 2}), 0.1)),
        (5, regions.Individual(past_errors(), 0.05, balancing=COAL)),
    ],
)
def test_a_region_costs_the_same_on_both_sides(seed, region):
    network = random_network(seed)
    result = ccopf.schedule(network, region, verify=False)
    assert result.cost_of_uncertainty > 1e-3
    inside = optimised(network, extra_functionality=ccopf.for_pypsa(region))
    assert result.cost == pytest.approx(inside, rel=1e-8)


@SLOW
def test_joint_inside_pypsa_is_safe_and_nearly_as_cheap():
    network, region = random_network(2), regions.Joint(PLAIN, 0.01, balancing="slack")
    result = ccopf.schedule(network, region)
    inside = optimised(network, extra_functionality=ccopf.for_pypsa(region))
    assert result.cost * (1 - 1e-6) <= inside <= result.cost * (1 + 1e-3)
    # A period in which `joint` binds risks about p = 0.01; the range allows for sampling.
    assert 0.008 < result.periods["measured_risk"].max() < 0.012


@SLOW
def test_commitment_and_expansion_stay_inside_the_region():
    network = random_network(0)
    region = regions.Individual(ccopf.Gaussian({"b": 8}), 0.01, balancing="slack")
    units = network.c.generators.static
    units.loc["coal 2", ["committable", "p_min_pu"]] = [True, 0.2]
    network.add("Generator", "new", bus="b", p_nom_extendable=True, capital_cost=5, marginal_cost=3)
    network.add("Line", "off", bus0="a", bus1="d", x=1, s_nom=5, active=False)
    optimised(network, extra_functionality=ccopf.for_pypsa(region))
    limits = region.limits(ccopf.load_grid(network, snapshot=network.snapshots[0]))["upper_mw"]
    flows = network.c.lines.dynamic["p0"].abs().max().rename("Line {}".format)
    assert network.c.generators.static.loc["new", "p_nom_opt"] > 1
    assert (flows - limits).max() == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "row", "column", "words"),
    [
        ("lines", "l2", "s_nom_extendable", "Line l2 is extendable.*rating and reactance"),
        ("generators", "wind 1", "p_nom_extendable", "wind 1 is extendable .*errors would grow"),
    ],
)
def test_what_a_region_cannot_follow_is_refused(table, row, column, words):
    network = random_network(0, periods=2)
    network.c[table].static.loc[row, column] = True
    add_region = ccopf.for_pypsa(regions.Individual(WIND, 0.01, balancing=COAL))
    with pytest.raises(ccopf.UnsupportedError, match=words):
        add_region(network, network.snapshots)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "n_1"),
    [
        (regions.Individual(WIND, 0.01, balancing="optimal"), False),
        pytest.param(None, True, marks=SLOW),
        pytest.param(regions.Current(WIND, 0.05, balancing=COAL), True, marks=SLOW),
        pytest.param(regions.Individual(WIND, 0.05, balancing="optimal"), True, marks=SLOW),
    ],
)
def test_the_cvxpy_model_has_the_same_optimum(region, n_1):
    network = random_network(1, periods=4)
    model = ccopf.build_schedule(network, region, n_1=n_1)
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve(cp.CLARABEL)
    result = ccopf.schedule(network, region, n_1=n_1, verify=False)
    assert result.cost == pytest.approx(cost, rel=1e-6)
    assert model.state_of_charge_mwh.shape == result.state_of_charge.shape == (4, 3)


@pytest.mark.slow
@pytest.mark.parametrize("balancing", ["slack", pytest.param("optimal", marks=SLOW)])
def test_joint_on_a_history_is_tuned_in_each_period(balancing):
    region = regions.Joint(history(), 0.05, balancing=balancing)
    result = ccopf.schedule(random_network(2, periods=3), region)
    assert result.periods["measured_risk"].max() <= 0.05
    assert result.held_out


@pytest.mark.slow
def test_a_span_and_an_empty_cell():
    network = random_network(0)
    network.c.loads.dynamic["p_set"].iloc[4, 1] = np.nan
    assert (
        len(ccopf.schedule(network, start="2030-01-01 02:00", end="2030-01-01 06:00").periods) == 3
    )
    with pytest.raises(ccopf.InputError, match="loads, b: p_set is empty at 2030-01-01 08:00"):
        ccopf.schedule(network)


@SLOW
def test_scigrid_s_day(outside_data):
    # The cost that PyPSA 1.4 finds for all 24 hours, with storage.
    assert ccopf.schedule(outside_data / "scigrid-de").cost == pytest.approx(6684817.324, abs=0.01)
