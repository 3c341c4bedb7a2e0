"""The deterministic OPF: reference costs, optimality conditions and awkward inputs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ccopf
from ccopf.grid.network import network_of
from ccopf.opf.parts.flows import Flows
from tests.grids import case_path, make_grid, random_grid, reference

ROUTES = [None, "HIGHS", "CLARABEL"]
seeds = st.integers(0, 10_000)


def reference_cases():
    for case, status, cost in reference("dcopf_costs").itertuples(index=False):
        is_large = case_size(case) > 1000
        yield pytest.param(case, status, cost, id=case, marks=[pytest.mark.slow] * is_large)


def case_size(name):
    return int("".join(filter(str.isdigit, name)))


@pytest.mark.parametrize(("case", "status", "cost"), list(reference_cases()))
def test_the_reference_costs(case, status, cost):
    grid = ccopf.load_grid(case_path(case))
    if status == "optimal":
        assert ccopf.solve_opf(grid).cost == pytest.approx(cost, rel=1e-6)
    else:
        with pytest.raises(ccopf.InfeasibleError, match=r"\d MW"):
            ccopf.solve_opf(grid)


@pytest.mark.parametrize("solver", ROUTES)
def test_the_reference_prices(solver):
    for case, rows in reference("prices").groupby("case"):
        prices = ccopf.solve_opf(ccopf.load_grid(case_path(case)), solver=solver).prices
        np.testing.assert_allclose(prices[rows["bus"]], rows["price"], rtol=0, atol=1e-4)


@pytest.mark.parametrize("solver", ROUTES)
def test_rigid_ties_keep_the_balance(solver):
    result = ccopf.solve_opf(ccopf.load_grid(case_path("pglib_opf_case1803_snem")), solver=solver)
    # Confirmed by a plain cvxpy model of the file's tables, in which the two branches with x = 0
    # are ties. MATPOWER is no guide here: it reports success 1,207 MW short of balance.
    assert result.cost == pytest.approx(88005.29, abs=0.01)
    assert result.injections.sum() == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("solver", ROUTES)
class TestSmallCases:
    def test_one_generator_sets_the_price(self, solver):
        result = ccopf.solve_opf(make_grid({1: 50}, [], [(1, 100, 20)]), solver=solver)
        assert (result.cost, result.prices[1]) == pytest.approx((1000, 20))

    def test_islands_balance_alone_and_an_empty_one_has_no_price(self, solver):
        lines, units = [(1, 2, 0.1, 0), (3, 4, 0.1, 0)], [(1, 100, 10), (3, 100, 30)]
        result = ccopf.solve_opf(
            make_grid({1: 0, 2: 40, 3: 0, 4: 20, 5: 0}, lines, units), solver=solver
        )
        np.testing.assert_allclose(result.dispatch["p_mw"], [40, 20], atol=1e-6)
        np.testing.assert_allclose(result.prices, [10, 10, 30, 30, np.nan], atol=1e-6)

    def test_identifiers_stay_as_given_and_costs_with_their_generators(self, solver):
        units = [(7, 100, 1, {"in_service": False}), (400, 100, 30)]
        grid = make_grid({400: 0, 7: 10, 20: 20}, [(400, 7, 0.1, 0), (7, 20, 0.1, 0)], units)
        result = ccopf.solve_opf(grid, solver=solver)
        assert list(result.prices.index) == [400, 7, 20]
        np.testing.assert_allclose(result.flows, [[400, 7, 30, np.inf], [7, 20, 20, np.inf]])
        assert result.cost == pytest.approx(900)

    def test_linear_quadratic_and_piecewise_costs_together(self, solver):
        points = pd.DataFrame({"generator": 3, "p_mw": [0, 20, 90], "cost_per_h": [7, 107, 3607]})
        units = [(1, 100, 30), (1, 100, 20, {"cost_per_mw2h": 0.1}), (1, 90, np.nan)]
        result = ccopf.solve_opf(make_grid({1: 100}, [], units, cost_points=points), solver=solver)
        # The price is 30: the second unit's marginal cost reaches it at 50 MW, and the curve's
        # slope jumps from 5 to 50 at 20 MW.
        np.testing.assert_allclose(result.dispatch["p_mw"], [30, 50, 20], atol=1e-4)
        assert result.cost == pytest.approx(900 + 1250 + 107)

    def test_a_bus_out_of_service_takes_all_that_touches_it(self, solver):
        lines, units = [(1, 2, 0.1, 0), (2, 3, 0.1, 0)], [(1, 100, 30), (3, 100, 1)]
        grid = make_grid({1: 0, 2: 10, 3: 50}, lines, units)
        grid = grid.replace(buses=grid.buses.assign(in_service=[True, True, False]))
        assert ccopf.solve_opf(grid, solver=solver).cost == pytest.approx(300)

    @pytest.mark.parametrize(("reactance", "limits"), [(0.1, (-9, 2)), (-0.1, (-2, 9))])
    def test_an_angle_limit_binds(self, solver, reactance, limits):
        angles = dict(zip(("angle_min_deg", "angle_max_deg"), limits, strict=True))
        grid = make_grid({1: 0, 2: 90}, [(1, 2, reactance, 80, angles)], [(1, 99, 10), (2, 99, 25)])
        binding = ccopf.solve_opf(grid, solver=solver).binding.loc[1]
        assert binding["flow_mw"] == pytest.approx(1000 * np.radians(2))
        assert (binding["limit"], binding["shadow_price"]) == ("angle", pytest.approx(15))

    def test_a_lossy_link_feeds_another_island(self, solver):
        link = {"from_bus": 1, "to_bus": 2, "max_mw": 50, "efficiency": 0.9, "loss_mw": 1}
        units = [(1, 100, 10), (2, 100, 40)]
        grid = make_grid({1: 0, 2: 80}, [], units, links=pd.DataFrame([link]))
        result = ccopf.solve_opf(grid, solver=solver)
        np.testing.assert_allclose(result.dispatch["p_mw"], [50, 36], atol=1e-6)
        assert result.links["p_mw"].item() == pytest.approx(50)

    def test_units_without_limits_are_held_by_the_line(self, solver):
        units = [(1, np.inf, 10), (2, np.inf, 40, {"min_mw": -np.inf})]
        result = ccopf.solve_opf(make_grid({1: 0, 2: 0}, [(1, 2, 0.1, 60)], units), solver=solver)
        # The line's 60 MW, bought at 10 and sold at 40.
        assert result.cost == pytest.approx(-1800)


@pytest.mark.parametrize("curvature", [0, 0.1])
@pytest.mark.parametrize(("load_mw", "price"), [(0, 20), (60, 50), (100, 50)])
def test_where_every_unit_is_at_a_limit_the_price_is_that_of_the_next_or_last_mw(
    load_mw, price, curvature
):
    units = [(1, 60, 20, {"cost_per_mw2h": curvature}), (1, 40, 50)]
    assert ccopf.solve_opf(make_grid({1: load_mw}, [], units)).prices[1] == pytest.approx(price)


def test_at_a_corner_of_a_cost_curve_the_price_is_the_next_slope():
    points = pd.DataFrame({"generator": 1, "p_mw": [0, 20, 90], "cost_per_h": [0, 100, 3600]})
    grid = make_grid({1: 20}, [], [(1, 90, np.nan)], cost_points=points)
    assert ccopf.solve_opf(grid).prices[1] == pytest.approx(50)


@pytest.mark.parametrize("limit_mw", [np.inf, 1e9])
def test_trade_that_gains_nothing_is_no_endless_fall(limit_mw):
    units = [(1, limit_mw, 20, {"min_mw": -limit_mw})] * 2
    assert ccopf.solve_opf(make_grid({1: 100}, [], units)).cost == pytest.approx(2000)


@pytest.mark.parametrize("limits", [(0, 0), (-360, 360)])
def test_angle_limits_that_mean_no_limit(limits):
    angles = dict(zip(("angle_min_deg", "angle_max_deg"), limits, strict=True))
    grid = make_grid({1: 0, 2: 90}, [(1, 2, 10, 0, angles)], [(1, 99, 10), (2, 99, 25)])
    assert ccopf.solve_opf(grid).cost == pytest.approx(900)


def test_a_grid_in_which_nothing_can_move_is_solved_or_refused():
    def grid(load_mw):
        return make_grid({1: 0, 2: load_mw}, [(1, 2, 0.1, 60)], [(1, 50, 2, {"min_mw": 50})])

    assert ccopf.solve_opf(grid(50)).cost == 100
    with pytest.raises(ccopf.InfeasibleError, match="surplus of 10 MW"):
        ccopf.solve_opf(grid(40))


def test_endless_trade_and_missing_costs_are_bad_input():
    units = [(1, np.inf, 10), (1, np.inf, 40, {"min_mw": -np.inf})]
    with pytest.raises(ccopf.InputError, match="falls without end"):
        ccopf.solve_opf(make_grid({1: 0}, [], units))
    with pytest.raises(ccopf.InputError, match="Generator 1 has no cost"):
        ccopf.solve_opf(make_grid({1: 5}, [], [(1, 9, np.nan)]))


def test_a_region_on_an_unrated_grid_warns_that_it_cannot_bind():
    region = ccopf.regions.Current(ccopf.OrnsteinUhlenbeck({4: 5}), balancing="slack")
    with pytest.warns(ccopf.CcopfWarning, match="cannot bind"):
        result = ccopf.solve_opf(ccopf.load_grid(case_path("case14")), region)
    # case14 in tests/reference/dcopf_costs.csv, by MATPOWER 8.1.
    assert result.cost == pytest.approx(7642.59, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["dense", "angles"])
@given(seed=seeds, quadratic=st.booleans())
def test_optimality_conditions_hold_in_both_forms(form, seed, quadratic):
    grid = random_grid(seed, buses=12, quadratic=quadratic)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Flows, "_prefers_angles", lambda *_: form == "angles")
        result = ccopf.solve_opf(grid)
    units, flows, output = grid.generators, result.flows, result.dispatch["p_mw"]
    leaving = (
        flows.groupby("from_bus")["flow_mw"]
        .sum()
        .sub(flows.groupby("to_bus")["flow_mw"].sum(), fill_value=0)
    )
    np.testing.assert_allclose(leaving.sort_index(), result.injections, atol=1e-6)
    assert (flows["flow_mw"].abs() <= flows["rating_mw"] * (1 + 1e-6)).all()

    marginal = units["cost_per_mwh"] + 2 * units["cost_per_mw2h"] * output
    profit = result.prices[units["bus"]].to_numpy() - marginal
    assert (profit[output > 1e-3] > -1e-4).all()
    assert (profit[output < units["max_mw"] - 1e-3] < 1e-4).all()
    binding = result.binding
    rows = network_of(grid).sensitivities(flows.index.get_indexer(binding.index))
    congestion = (binding["shadow_price"] * np.sign(binding["flow_mw"])).to_numpy() @ rows
    np.testing.assert_allclose(result.prices, result.prices[1] - congestion, atol=1e-4)


@pytest.mark.slow
@given(seeds)
def test_renumbering_buses_or_changing_the_base_changes_nothing(seed):
    grid = random_grid(seed)
    names = {bus: f"n{97 * bus % 23}" for bus in grid.buses.index}
    branches = grid.branches
    other = ccopf.Grid(
        grid.buses.rename(names).sample(frac=1, random_state=seed),
        branches.assign(
            from_bus=branches["from_bus"].map(names),
            to_bus=branches["to_bus"].map(names),
            reactance_pu=branches["reactance_pu"] * 0.07,
        ),
        grid.generators.assign(bus=grid.generators["bus"].map(names)),
        base_mva=7,
    )
    first, second = ccopf.solve_opf(grid), ccopf.solve_opf(other)
    assert second.cost == pytest.approx(first.cost, rel=1e-9)
    np.testing.assert_allclose(second.flows["flow_mw"], first.flows["flow_mw"], atol=1e-6)
    np.testing.assert_allclose(second.prices[list(names.values())], first.prices, atol=1e-6)


def test_with_unequal_rates_only_lines_near_their_limits_get_a_spectrum(monkeypatch):
    import cvxpy as cp

    from ccopf.laws.process import law

    grid, spectrum, counts = ccopf.load_grid("ieee118-wind"), law.heating_spectrum, []
    std_mw = dict.fromkeys(grid.sites.index, 15.0)
    rates = dict(zip(std_mw, np.geomspace(0.3, 4, len(std_mw)), strict=True))

    def region():
        return ccopf.regions.Temperature(ccopf.OrnsteinUhlenbeck(std_mw, 1.0, rates), 1e-4)

    model = ccopf.build_opf(grid, region())
    whole = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("CLARABEL")
    monkeypatch.setattr(
        law, "heating_spectrum", lambda *a: (counts.append(len(a[1])), spectrum(*a))[1]
    )
    result = ccopf.solve_opf(grid, region())
    assert result.cost == pytest.approx(whole, rel=1e-6)
    assert result.cost_of_uncertainty > 1e-3
    assert sum(counts) < len(grid.branches) / 2
