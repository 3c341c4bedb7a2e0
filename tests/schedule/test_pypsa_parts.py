"""Each part of a PyPSA network is followed or refused, and none is dropped."""

import cvxpy as cp
import numpy as np
import pytest

import ccopf
from tests.schedule.networks import optimised, triangle

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]
DAM = {"bus": "c", "p_nom": 40, "max_hours": 6, "inflow": 10, "cyclic_state_of_charge": True}
LINK = {"bus0": "a", "bus1": "c", "p_nom": 100}
PEAT = {"bus": "c", "p_nom": 100, "marginal_cost": 5}
FIXED_SIZE = {"p_nom": 0, "p_nom_extendable": True, "p_nom_min": 30, "p_nom_max": 30}


def with_one(kind, attributes):
    network = triangle()
    network.add(kind, "odd", **attributes)
    return network


def cvxpy_cost(network):
    model = ccopf.build_schedule(network)
    return cp.Problem(cp.Minimize(model.cost), model.constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("Store", {"bus": "c", "e_nom": 50, "e_cyclic": True}),
        ("StorageUnit", DAM | {"p_min_pu": 0, "efficiency_store": 0}),
        ("StorageUnit", {"bus": "c", "p_nom": 40, "max_hours": np.inf}),
        ("Link", LINK | {"marginal_cost_quadratic": [0, 0.3, 0.3, 0.3, 0.3, 0.3]}),
        ("Line", {"bus0": "a", "bus1": "b", "x": 10, "s_nom": 100, "active": False}),
        ("Line", {"bus0": "a", "bus1": "b", "x": 10, "s_nom": 90, "s_max_pu": [0, 1, 1, 0, 1, 1]}),
        ("ShuntImpedance", {"bus": "c", "g": 1e-3}),
        ("Generator", PEAT | FIXED_SIZE),
        ("Generator", PEAT | {"p_nom": np.inf, "ramp_limit_down": 0}),
        ("Generator", PEAT | {"e_sum_max": 1000}),
        ("GlobalConstraint", {"sense": "<=", "constant": 1000}),
    ],
)
def test_the_cost_is_that_of_optimize(kind, attributes):
    network = with_one(kind, attributes)
    costs = [ccopf.schedule(network).cost, cvxpy_cost(network)]
    assert costs == pytest.approx([optimised(network)] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("GlobalConstraint", {"sense": "<=", "constant": 200}),
        (
            "GlobalConstraint",
            {"type": "operational_limit", "carrier_attribute": "gas", "constant": 400},
        ),
        ("Generator", PEAT | {"e_sum_max": 100}),
        ("Generator", PEAT | {"sign": -1, "e_sum_min": 100}),
    ],
)
def test_a_broken_total_is_refused_but_held_in_cvxpy(kind, attributes):
    network = with_one(kind, attributes)
    with pytest.raises(ccopf.UnsupportedError, match=r"odd by .*for_pypsa"):
        ccopf.schedule(network)
    assert cvxpy_cost(network) == pytest.approx(optimised(network), rel=1e-6)


def test_a_minimum_output_is_checked_with_the_reserves():
    network = with_one("Generator", PEAT | {"committable": True, "p_min_pu": 0.4})
    network.c.generators.static.loc["wind", "p_nom"] = 10.0
    assert ccopf.schedule(network).cost == pytest.approx(optimised(network))
    shares = ccopf.Balancing(shares={"odd": 1})
    region = ccopf.regions.Individual(ccopf.Gaussian({"b": 20}), 0.05, balancing=shares)
    with pytest.raises(ccopf.UnsupportedError, match=r"minimum output .* odd.*for_pypsa"):
        ccopf.schedule(network, region)
    with pytest.raises(ccopf.UnsupportedError, match="odd has a minimum output"):
        ccopf.build_schedule(network)


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("Generator", PEAT | {"committable": True, "p_min_pu": 0.9}),
        ("Generator", PEAT | {"committable": True, "start_up_cost": 9}),
        ("Generator", PEAT | {"maintainable": True, "maintenance_duration": 2}),
        ("Link", LINK | {"bus2": "b"}),
        ("Process", LINK),
        ("Transformer", {"bus0": "a", "bus1": "c", "x": 0.1, "s_nom": 9, "phase_shift_max": 9}),
    ],
)
def test_what_a_schedule_cannot_follow_is_refused_with_the_way_out(kind, attributes):
    with pytest.raises(ccopf.UnsupportedError, match=r"odd .*for_pypsa"):
        ccopf.schedule(with_one(kind, attributes))


@pytest.mark.parametrize("is_solved", [False, True])
def test_the_ramp_into_a_span(is_solved):
    network = triangle()
    ramps = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1, "p_init": 25.0}
    network.c.generators.static.loc["coal", list(ramps)] = list(ramps.values())
    if is_solved:
        optimised(network)
    result = ccopf.schedule(network, start=network.snapshots[2])
    assert result.cost == pytest.approx(optimised(network, snapshots=network.snapshots[2:]))


def test_snapshots_of_weight_0(tmp_path):
    network = with_one("StorageUnit", DAM | {"efficiency_store": 0.9})
    network.snapshot_weightings.iloc[[0, 3]] = 0.0
    network.c.generators.static.loc["coal", "ramp_limit_up"] = 0.15
    result = ccopf.schedule(network)
    assert result.cost == pytest.approx(optimised(network))
    assert result.prices.isna().all(axis=1).tolist() == [True, False, False, True, False, False]
    region = ccopf.regions.Individual(ccopf.Gaussian({"b": 5}), 0.01)
    safe = ccopf.schedule(network, region)
    assert safe.cost > result.cost
    assert safe.summary()["risk"]["highest"] < 0.03
    ccopf.save_result(safe, tmp_path)


def test_a_set_point_that_only_charging_at_once_could_feed_has_a_cause():
    empty = {"bus": "c", "p_nom": 20, "max_hours": 0, "efficiency_store": 0.9, "p_dispatch_set": 4}
    with pytest.raises(ccopf.InfeasibleError, match="storage odd lacks"):
        ccopf.schedule(with_one("StorageUnit", empty))
