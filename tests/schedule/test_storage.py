"""Storage does one thing at a time, and wastes nothing that it could keep."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import ccopf
from tests.grids import make_grid
from tests.schedule.test_schedule import battery, by_time, two_buses

LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}


def cheapest_of_all_directions(prices, loads, quadratic, cyclic):
    """One generator, and a battery of 40 MWh and 30 MW that starts full, if it is not cyclic."""
    count = len(prices)
    charge, discharge, content = (
        cp.Variable(size, nonneg=True) for size in (count, count, count + 1)
    )
    charges, output = cp.Parameter(count), loads + charge - discharge
    rules = [
        cp.diff(content) == 0.9 * charge - discharge / 0.8,
        content[0] == (content[-1] if cyclic else 40),
        content <= 40,
        charge <= 30 * charges,
        discharge <= 30 * (1 - charges),
        output >= 0,
        output <= 60,
    ]
    problem = cp.Problem(cp.Minimize(prices @ output + quadratic * cp.sum_squares(output)), rules)
    costs = []
    for choice in product([0, 1], repeat=count):
        charges.value = np.array(choice)
        costs.append(problem.solve(cp.CLARABEL))
    return min(costs)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "quadratic"), list(product(range(4), [0.0, 0.1])))
def test_the_cost_is_the_least_of_all_choices_of_direction(seed, quadratic):
    rng, cyclic = np.random.default_rng(seed), seed % 2 == 1
    prices, loads = rng.uniform(-40, -10, 6) + np.eye(6)[seed] * 50, rng.uniform(10, 50, 6)
    sizes = {"capacity_mwh": 40, "initial_mwh": 40, "charge_mw": 30, "discharge_mw": 30}
    grid = make_grid(
        {1: 0, 2: 0},
        [(1, 2, 0.1, 60)],
        [(1, 200, 0, {"cost_per_mw2h": quadratic})],
        storage=battery(cyclic=cyclic, **sizes, **LOSSY),
    )
    tables = {"load_mw": by_time({2: loads}), "cost_per_mwh": by_time({1: prices})}
    result = ccopf.schedule(grid, **tables)
    least = cheapest_of_all_directions(prices, loads, quadratic, cyclic)
    assert result.cost == pytest.approx(least, rel=1e-5)
    assert np.minimum(result.charge, result.discharge).max().max() < 1e-6
    assert result.simultaneous.empty
    if not quadratic:
        model = ccopf.build_schedule(grid, **tables)
        cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve(cp.HIGHS)
        assert cost == pytest.approx(least, rel=1e-4)


def test_a_surplus_is_not_burnt_in_a_full_battery():
    grid = two_buses({"min_mw": 110}, rating=500, storage=battery(initial_mwh=100, **LOSSY))
    with pytest.raises(ccopf.InfeasibleError, match="battery has no room"):
        ccopf.schedule(grid, load_mw=by_time({2: [100, 100]}))


def test_the_cvxpy_model_stays_convex_where_waste_does_not_pay():
    model = ccopf.build_schedule(
        two_buses(storage=battery(**LOSSY)), load_mw=by_time({2: [9, 150]})
    )
    assert not cp.Problem(cp.Minimize(model.cost), model.constraints).is_mixed_integer()
    rewarded = cp.Problem(cp.Maximize(cp.sum(model.charge_mw)), model.constraints + model.one_way)
    rewarded.solve(cp.HIGHS)
    assert np.minimum(model.charge_mw.value, model.discharge_mw.value).max() < 1e-6


@pytest.mark.parametrize("quadratic", [0.0, 0.1])
@pytest.mark.parametrize("lookahead", [0, 2])
def test_a_window_keeps_the_water_that_it_has_room_for(lookahead, quadratic):
    dam = battery(capacity_mwh=250, charge_mw=0, discharge_mw=200, inflow_mw=100)
    grid = two_buses({"cost_per_mw2h": quadratic}, storage=dam)
    load = by_time({2: [20, 20, 20, 20, 180, 180, 180]})
    result = ccopf.schedule(grid, load_mw=load, window=2, lookahead=lookahead)
    np.testing.assert_allclose(result.spill["battery"], [0, 0, 0, 70, 0, 0, 0], atol=1e-4)
    assert result.cost == pytest.approx(0, abs=1e-3)
