"""Shares and reserves inside PyPSA's own model, judged on the solved network alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.schedule.networks import optimised, triangle

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]
STD_MW, P = 5.0, 0.01
# A reserve may run out on either side, so each side has half of p.
RESERVE_MW, MARGIN_MW = STD_MW * norm.isf(P / 2), STD_MW * norm.isf(P)
UNBUILT = {"p_nom": 0.0, "p_nom_extendable": True, "capital_cost": 20.0}
COMMITTED = {"committable": True, "p_min_pu": 0.25, "start_up_cost": 50.0}
RAMPED = {"ramp_limit_up": 0.15, "ramp_limit_down": 0.15}


def at_b(**options):
    return ccopf.for_pypsa(regions.Individual(ccopf.Gaussian({"b": STD_MW}), P, **options))


def with_units(**changes):
    network = triangle()
    for name, attributes in changes.items():
        network.c.generators.static.loc[name, list(attributes)] = list(attributes.values())
    return network


def assert_it_can_be_run(network):
    """Each unit can follow its share of the error at b, and each line has its margin."""
    units, series = network.c.generators.static, network.c.generators.dynamic
    shares = series["ccopf_share"][["coal", "gas"]]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    for name, share in shares.items():
        unit, output = units.loc[name], series["p"][name]
        size = unit["p_nom_opt"] * (series["status"][name] if unit["committable"] else 1)
        if unit["maintainable"]:
            size *= 1 - unit["maintenance_pu"] * series["maintenance"][name]
        highest, lowest = output + share * RESERVE_MW, output - share * RESERVE_MW
        assert (highest <= size + 1e-5).all()
        assert (lowest >= unit["p_min_pu"] * size - 1e-5).all()
        stays_on = (output > 0) & (output.shift() > 0)
        steps = np.maximum(highest - lowest.shift(), highest.shift() - lowest)[stays_on]
        assert not (steps > unit["ramp_limit_up"] * unit["p_nom_opt"] + 1e-5).any()
    # Of power from b, 2/3 takes the direct line to a unit, and 1/3 the other two.
    per_mw = np.outer(shares["coal"], [-2, 1, -1]) + np.outer(shares["gas"], [-1, 2, 1])
    flows = network.c.lines.dynamic["p0"][["ab", "bc", "ac"]].abs()
    assert (flows + np.abs(per_mw) / 3 * MARGIN_MW <= [100.00001, 100.00001, 80.00001]).all(
        axis=None
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"coal": RAMPED, "gas": RAMPED | {"p_nom": 900.0}},
        {"coal": UNBUILT, "gas": UNBUILT},
        {"coal": UNBUILT | RAMPED, "wind": UNBUILT},
        # At night the load is below coal's minimum, so gas must be on.
        {"coal": COMMITTED, "gas": COMMITTED | {"p_min_pu": 0.05}},
        {"coal": COMMITTED | RAMPED, "gas": COMMITTED | {"p_min_pu": 0.05, "min_up_time": 3}},
        {"coal": COMMITTED | UNBUILT | {"p_nom_max": 400.0}},
        {"coal": {"maintainable": True, "maintenance_duration": 2}},
        {"coal": {"e_sum_max": 10.0}},
    ],
)
def test_auto_holds_real_shares(changes):
    network = with_units(**changes)
    optimised(network, extra_functionality=at_b())
    assert_it_can_be_run(network)


@pytest.mark.parametrize("changes", [{}, {"coal": RAMPED}])
def test_auto_costs_what_the_schedule_does(changes):
    network = with_units(**changes)
    result = ccopf.schedule(network, regions.Individual(ccopf.Gaussian({"b": STD_MW}), P))
    assert optimised(network, extra_functionality=at_b()) == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.parametrize(
    "gas",
    [
        {"maintainable": True, "maintenance_duration": 6, "maintenance_pu": 0.5},
        UNBUILT,
        COMMITTED | {"p_min_pu": 0.05},
    ],
)
def test_a_fixed_share_has_its_reserve_in_every_hour(gas):
    network = with_units(gas=gas)
    optimised(network, extra_functionality=at_b(balancing=ccopf.Balancing(shares={"gas": 1})))
    assert_it_can_be_run(network)


def test_a_cap_on_emissions_moves_the_shares_to_clean_units():
    network = triangle()
    network.add("GlobalConstraint", "no coal", sense="<=", constant=0)
    optimised(network, extra_functionality=at_b())
    assert_it_can_be_run(network)


def test_maintenance_that_leaves_no_room_is_infeasible():
    gas = {"maintainable": True, "maintenance_duration": 6, "maintenance_pu": 0.55}
    add_region = at_b(balancing=ccopf.Balancing(shares={"gas": 1}))
    assert with_units(gas=gas).optimize(extra_functionality=add_region)[1] == "infeasible"


@pytest.mark.parametrize("balancing", ["auto", ccopf.Balancing(shares={"coal": 1})])
def test_reserves_count_against_the_ramp_between_windows(balancing, tmp_path):
    network = with_units(coal=RAMPED)
    for first in (0, 2, 4):
        window = network.snapshots[first : first + 2]
        optimised(network, snapshots=window, extra_functionality=at_b(balancing=balancing))
    assert_it_can_be_run(network)
    network.export_to_netcdf(tmp_path / "solved.nc")
    assert ccopf.schedule(tmp_path / "solved.nc").cost > 0


def test_a_window_in_the_night_has_no_margins():
    network = with_units(wind={"carrier": "solar"})
    network.c.generators.dynamic["p_max_pu"]["wind"] = [0.5, 0.5, 0, 0, 0.9, 0]
    add_region = ccopf.for_pypsa(regions.Individual(ccopf.Renewables(0.1), P))
    night = network.snapshots[2:4]
    cost = optimised(network, snapshots=night, extra_functionality=add_region)
    assert cost == pytest.approx(optimised(network, snapshots=night))


def offshore(**link):
    network = triangle()
    network.add("Bus", "sea")
    network.add("Generator", "farm", bus="sea", p_nom=100, carrier="wind")
    network.add("Link", "cable", bus0="sea", bus1="c", p_nom=60, **link)
    return network, regions.Individual(ccopf.Gaussian({"sea": STD_MW}), P)


def test_a_link_that_passes_on_an_error_keeps_the_room_for_it():
    network, region = offshore(ramp_limit_up=0.5)
    network.c.loads.dynamic["p_set"].iloc[1] = 45.0
    network.c.generators.static.loc["wind", "active"] = False
    result = ccopf.schedule(network, region, verify=False)
    optimised(network, extra_functionality=ccopf.for_pypsa(region))
    # The link and the generators behind it each have two sides on which to run out.
    reserve_mw = STD_MW * norm.isf(P / 4)
    for carried in (network.c.links.dynamic["p0"]["cable"], result.links["cable"]):
        assert carried.max() <= 60 - reserve_mw + 1e-6
        assert carried.min() >= reserve_mw - 1e-6
        assert carried.diff().max() == pytest.approx(30 - 2 * reserve_mw)


def test_an_error_is_not_passed_over_a_link_with_three_ports():
    network, region = offshore(bus2="a", efficiency2=0.1)
    with pytest.raises(ccopf.UnsupportedError, match="cable would pass on"):
        optimised(network, extra_functionality=ccopf.for_pypsa(region))


def test_a_history_follows_a_capacity_that_is_known_and_refuses_any_other():
    rng, times = np.random.default_rng(0), pd.date_range("2023", periods=30_000, freq="h")
    forecast = pd.DataFrame({"b": rng.uniform(0, 100, len(times))}, times)
    history = ccopf.History.from_output(forecast * rng.normal(1, 0.1, forecast.shape), forecast)
    add_region = ccopf.for_pypsa(regions.Individual(history, P, balancing="slack"))
    margins = []
    for wind in ({}, UNBUILT | {"p_nom_min": 100.0, "p_nom_max": 100.0}):
        network = with_units(wind=wind)
        optimised(network, extra_functionality=add_region)
        margins.append(80 - network.c.lines.dynamic["p0"]["ac"].iloc[2])
    # A third of the error at 50 MW, whose deviation is 5 MW, runs over this line.
    assert margins == pytest.approx([MARGIN_MW / 3] * 2, rel=0.1)
    with pytest.raises(ccopf.UnsupportedError, match="wind is extendable"):
        optimised(with_units(wind=UNBUILT), extra_functionality=add_region)


def test_unbuilt_wind_is_refused_beside_a_little_sun():
    network = with_units(wind=UNBUILT)
    network.add("Generator", "roofs", bus="a", p_nom=1, carrier="solar")
    add_region = ccopf.for_pypsa(regions.Individual(ccopf.Renewables(0.2), P, balancing="capacity"))
    with pytest.raises(ccopf.UnsupportedError, match="wind is extendable"):
        optimised(network, extra_functionality=add_region)


@pytest.mark.parametrize("balancing", ["auto", "capacity"])
def test_shed_load_takes_no_share(balancing):
    network = triangle()
    cost = optimised(network, extra_functionality=at_b(balancing=balancing))
    network.optimize.add_load_shedding()
    assert optimised(network, extra_functionality=at_b(balancing=balancing)) == pytest.approx(cost)
    assert_it_can_be_run(network)
