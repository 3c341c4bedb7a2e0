"""Regions and dispatch on a history, against counting by brute force."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import norm

import ccopf
from ccopf import History, UnsupportedError, regions
from tests.grids import REGIONS, random_grid
from tests.history.series import (
    ONE_LINE,
    output,
    overloaded,
    stormy,
    timed,
)

BUSES = [2, 5, 7]
ERRORS = pd.DataFrame(1.5 * stormy(np.random.default_rng(0), 6000, 3) - 0.3, columns=BUSES)
OUTPUT = output(1, BUSES, 6000, 0.7)


def shares_by_bus(result):
    return result.dispatch.groupby("bus")["share"].sum()


def test_limits_are_quantiles_with_unequal_sides():
    errors = np.random.default_rng(0).exponential(5.0, 20_000) - 5
    region = regions.Individual(History(pd.DataFrame({2: errors})), 0.01, confidence=0.5)
    low, high = np.quantile(errors, [0.01, 0.99])
    # The limit may be a few ranks from the quantile, and in the upper tail ranks lie 0.025 MW
    # apart.
    assert region.limits(ONE_LINE).loc[1].tolist() == pytest.approx(
        [-100 + high, 100 + low], abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["individual", "joint", "current", "temperature", "cantelli", "cvar"]
)
@pytest.mark.parametrize("balancing", ["slack", "capacity", "optimal"])
def test_the_engine_and_the_cvxpy_model_agree(name, balancing):
    grid = random_grid(2, quadratic=True)
    region = REGIONS[name](
        History.from_output(OUTPUT), 0.1 if name == "cantelli" else 0.02, 0.25, balancing=balancing
    )
    result, model = ccopf.solve_opf(grid, region), ccopf.build_opf(grid, region)
    assert result.cost > result.deterministic_cost + 0.1
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("CLARABEL")
    assert cost == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("balancing", ["slack", "capacity", "optimal"])
def test_joint_uses_up_its_target_and_holds_reserves_both_ways(seed, balancing):
    grid = random_grid(seed)
    region = regions.Joint(History(ERRORS), 0.02, balancing=balancing, confidence=0.5)
    result = ccopf.solve_opf(grid, region)
    rate = overloaded(grid, result.injections, ERRORS, shares_by_bus(result)).mean()
    assert 0.015 < rate <= 0.02
    if balancing != "slack":
        up, down = result.dispatch[["reserve_up_mw", "reserve_down_mw"]].sum()
        total = ERRORS.sum(axis=1)
        # Each side is short in 0.45 p to 0.5 p of the observations.
        assert [(total < -up).mean(), (total > down).mean()] == pytest.approx(
            [0.0095, 0.0095], abs=5.001e-4
        )


def test_optimal_shares_are_never_dearer_than_those_by_capacity():
    grid, history = random_grid(1, quadratic=True), History(ERRORS)
    optimal, capacity = (
        ccopf.solve_opf(grid, regions.Individual(history, 0.02, balancing=rule)).cost
        for rule in ("optimal", "capacity")
    )
    assert optimal < capacity


@pytest.mark.parametrize("has_costs", [True, False])
def test_every_point_of_the_joint_polyhedron_meets_p(has_costs):
    grid, rng = random_grid(0), np.random.default_rng(0)
    region = regions.Joint(History(ERRORS), 0.02, confidence=0.5)
    unpriced = grid.replace(generators=grid.generators.assign(cost_per_mwh=np.nan))
    model = ccopf.build_opf(grid)
    constraints = model.constraints + region.constraints(
        grid if has_costs else unpriced, model.flow_mw
    )
    for _ in range(5):
        aim = rng.standard_normal(model.flow_mw.size) @ model.flow_mw
        cp.Problem(cp.Minimize(aim), constraints).solve("HIGHS")
        supply = (
            pd.Series(model.generation_mw.value).groupby(grid.generators["bus"].to_numpy()).sum()
        )
        assert (
            overloaded(grid, supply.sub(grid.buses["load_mw"], fill_value=0), ERRORS).mean() <= 0.02
        )


@pytest.mark.slow
@pytest.mark.parametrize("how", ["individual", "joint", "calibrated"])
def test_n_1_holds_after_each_outage(how):
    grid = random_grid(2).scale_ratings(2.2)
    region = (regions.Joint if how == "joint" else regions.Individual)(
        History(ERRORS), 0.02, confidence=0.5
    )
    result = (ccopf.calibrate if how == "calibrated" else ccopf.solve_opf)(grid, region, n_1=True)
    outages = grid.branches.index.difference(result.splitting_outages)
    worst = max(
        overloaded(grid.without([lost]), result.injections, ERRORS).mean() for lost in outages
    )
    assert worst > 0.015
    if how == "individual":
        model = ccopf.build_opf(grid, region, n_1=True)
        full = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS")
        assert result.cost == pytest.approx(full, rel=1e-6)
    else:
        assert worst <= 0.02


@pytest.mark.slow
def test_on_normal_errors_the_regions_approach_the_normal_ones():
    grid, noise = random_grid(0), ccopf.OrnsteinUhlenbeck(dict.fromkeys(BUSES, 4.0), 0.25, 0.0)
    steps = np.random.default_rng(0).standard_normal((60_000, 3)) * 4 / np.sqrt(3)
    history = History.from_output(timed(steps.cumsum(axis=0), BUSES))
    for kind in (regions.Individual, regions.CVaR, regions.Cantelli):
        ours, normal = (
            kind(law, 0.05, 0.25, confidence=0.5).limits(grid) for law in (history, noise)
        )
        # The history's margins have a sampling error of under 1%.
        np.testing.assert_allclose(
            ours, normal, atol=0.02 * (grid.branches["rating_mw"] - normal["upper_mw"]).max()
        )
    for kind in (regions.Joint, regions.Temperature):
        result = ccopf.calibrate(grid, kind(history, 0.02, 0.25, confidence=0.5))
        true = ccopf.measure_risk(grid, noise, result.injections, event=kind.event, horizon_h=0.25)
        # A Brownian path strays between its samples, where the history's is straight.
        # Some 1,200 overloads tune the dispatch, so its true risk has a sampling error of 3% to 5%.
        assert true.probability == pytest.approx(0.02, rel=0.15 if kind is regions.Joint else 0.35)


def test_the_baselines_have_their_closed_forms():
    normal, p = ccopf.Gaussian({2: 5.0}), 0.05
    errors = np.arange(100.0) / 5 - 5

    def margins(region):
        lower, upper = region.limits(ONE_LINE).loc[1]
        return [100 + lower, 100 - upper]

    # 19 is (1 − p) / p.
    assert margins(regions.Cantelli(normal, p)) == pytest.approx([5 * np.sqrt(19)] * 2)
    assert margins(regions.CVaR(normal, p)) == pytest.approx([5 * norm.pdf(ndtri(p)) / p] * 2)
    history = History(pd.DataFrame({2: errors}))
    spread = errors.std() * np.sqrt(19)
    # 4.9 is the mean of the errors.
    assert margins(regions.Cantelli(history, p)) == pytest.approx([spread + 4.9, spread - 4.9])
    # The worst share 0.025 is 2.5 of the 100 errors, and the radius adds 0.1 / 0.025 = 4 MW.
    worst = [(errors[-2:].sum() + errors[-3] / 2) / 2.5, -(errors[:2].sum() + errors[2] / 2) / 2.5]
    assert margins(regions.CVaR(history, 0.025, radius_mw=0.1)) == pytest.approx(np.add(worst, 4))


@pytest.mark.parametrize(
    ("name", "instead"),
    [
        ("temperature-lb", "temperature"),
        ("temperature-taylor", "temperature"),
        ("concentration-up", "joint"),
        ("concentration-ci", "joint"),
    ],
)
def test_a_region_without_meaning_here_names_the_one_to_use(name, instead):
    with pytest.raises(UnsupportedError, match=f"use the {instead} "):
        ccopf.solve_opf(random_grid(0), REGIONS[name](History.from_output(OUTPUT), 0.05, 0.25))


@pytest.mark.parametrize(
    "call",
    [ccopf.rank_lines, ccopf.concentration_bounds, ccopf.predict_cascades, ccopf.most_likely_path],
)
def test_what_needs_a_formula_does_not_take_a_history_for_normal(call):
    with pytest.raises(UnsupportedError, match="History noise does not have"):
        call(random_grid(0), History.from_output(OUTPUT), horizon_h=0.25)


@pytest.mark.slow
def test_sweep_slice_and_shedding():
    grid, history = random_grid(0), History(ERRORS)
    points = ccopf.sweep(grid, history, p=[0.1, 0.02, 1e-6], horizon_h=1, verify=True).points
    assert points["status"].tolist() == ["optimal", "optimal", "unsupported"] * 2
    assert points["cost"][4] == pytest.approx(
        ccopf.solve_opf(grid, regions.Joint(history, 0.02)).cost
    )

    drawn = ccopf.slice_regions(grid, [2, 5], history, p=0.02, confidence=0.5)
    assert drawn.weakest.drop_duplicates("zone")["area_mw2"].sum() > 0
    for _, (x_mw, y_mw) in drawn.vertices.query("region == 'joint'")[["x_mw", "y_mw"]].iterrows():
        at = grid.generators.groupby("bus")["p_mw"].sum().sub(grid.buses["load_mw"], fill_value=0)
        at[[2, 5]] = x_mw, y_mw
        assert 0 < overloaded(grid, at, ERRORS).mean() <= 0.02

    alone = ONE_LINE.replace(generators=ONE_LINE.generators[:1])
    region = regions.Individual(History(ERRORS[[2]]), 0.02)
    expected = 200 - region.limits(alone).loc[1, "upper_mw"]
    assert ccopf.solve_shedding(alone, region).shed_mw == pytest.approx(expected)
    study = ccopf.sample_shedding(alone, region, outages=ccopf.ShockOutages(0.3), samples=20)
    assert sorted(set(study.samples["shed_mw"].round(5))) == pytest.approx([expected, 200])
