"""One set of outages: closed forms, quirks of the data, regions and bad input."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import Balancing, InputError, build_shedding, regions, solve_shedding
from tests.grids import REGIONS, make_grid
from tests.shedding_grids import five_line_grid, plain_shed, quirky_grid


def modelled(grid, region=None, solver="HIGHS", **options):
    model = build_shedding(grid, **options)
    own = [] if region is None else region.constraints(grid, model.flow_mw)
    return cp.Problem(cp.Minimize(model.cost), model.constraints + own).solve(solver=solver)


def two_buses(lines, generator=(1, 500, 1), loads=None, **options):
    return make_grid(loads or {1: 0, 2: 100}, lines, [generator], **options)


LINE = (1, 2, 0.1, 0)
LINK = {"from_bus": 1, "to_bus": 2, "min_mw": 10, "max_mw": 50, "efficiency": 0.9, "loss_mw": 2}
TIES = [(1, 2, 0, 40), (1, 3, 0, 0), (3, 2, 0, 0)]
CLOSED_FORMS = {
    "load behind a weak line": (two_buses([(1, 2, 0.1, 50)]), 50),
    "no branch": (two_buses([]), 100),
    "no generator": (make_grid({1: 5, 2: 7}, [LINE]), 12),
    "no load": (two_buses([LINE], loads={1: 0, 2: 0}), 0),
    "no upper limit": (two_buses([LINE], (1, np.inf, 1)), 0),
    "minimum above the load": (two_buses([LINE], (1, 500, 1, {"min_mw": 400})), 0),
    "negative maximum": (two_buses([LINE], (1, -5, 1, {"min_mw": -9})), 100),
    "negative load is cut": (two_buses([(1, 2, 0.1, 60)], (1, 0, 1), {1: -300, 2: 100}), 40),
    # The rated line carries twice the transfer, so 50 MW pass.
    "opposite reactances": (two_buses([(1, 2, 0.1, 100), (1, 2, -0.2, 0)]), 50),
    "shifter backs off": (two_buses([(1, 2, 0.1, 50), (1, 2, 0.1, 50, {"shift_deg": 30})]), 0),
    "shifter helps": (two_buses([(1, 2, 0.1, 90), (1, 2, 0.1, 10, {"shift_deg": 30})]), 0),
    # The shifter can only hold back its own line. At a shift of 0, each line carries 10 MW.
    "shifter cannot reverse": (two_buses([(1, 2, 0.1, 10), (1, 2, 0.1, 90, {"shift_deg": 9})]), 80),
    # 0.03 rad across x = 0.1 carry 30 MW.
    "angle limit": (two_buses([(*LINE, {"angle_max_deg": np.degrees(0.03)})]), 70),
    "angle limits without 0": (two_buses([(*LINE, {"angle_min_deg": 20})]), 0),
    "tie takes all": (two_buses([(1, 2, 0, 30), LINE]), 70),
    # The direct tie takes 2/3 of the transfer, so 60 MW pass.
    "loop of ties": (two_buses(TIES, loads={1: 0, 2: 100, 3: 0}), 40),
    "branch to its own bus": (two_buses([(1, 2, 0.1, 50), (2, 2, 0.1, 5, {"shift_deg": 9})]), 50),
    # 0.9 · 50 − 2 = 43 MW arrive.
    "link": (two_buses([], links=pd.DataFrame([LINK])), 57),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    grid, shed_mw = CLOSED_FORMS[name]
    assert solve_shedding(grid).shed_mw == pytest.approx(shed_mw, abs=1e-6)
    assert modelled(grid) == pytest.approx(shed_mw, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_quirks_against_a_plain_lp(seed):
    grid = quirky_grid(seed)
    for outages, angle in (([], None), ([1, 5, 9], None), ([2, 3], 4.0)):
        expected = pytest.approx(plain_shed(grid, outages, angle or np.inf), abs=1e-5)
        assert solve_shedding(grid, outages=outages, max_angle_deg=angle).shed_mw == expected
        assert modelled(grid.without(outages), max_angle_deg=angle) == expected


def test_the_model_also_solves_on_a_conic_solver():
    grid = quirky_grid(0)
    assert modelled(grid, solver="CLARABEL") == pytest.approx(plain_shed(grid), abs=1e-4)


def test_shed_is_reported_by_the_users_buses():
    grid = make_grid({400: 0, 7: 30, 20: 9}, [(400, 7, 0.1, 0), (7, 20, 0.1, 0)], [(400, 99, 1)])
    grid = grid.replace(buses=grid.buses.assign(shunt_mw=[0, 0, 5]))
    result = solve_shedding(grid, outages=["2", 2], voll_per_mwh=1000)
    assert result.buses["shed_mw"].to_dict() == {400: 0, 7: 0, 20: 14}
    assert result.buses["island"].tolist() == [400, 400, 20]
    assert (result.outages, result.cost_per_h) == ((2,), 14000)


def test_the_cheapest_load_goes_first_and_ties_spare_the_earlier_bus():
    grid = make_grid({1: 0, 2: 30, 3: 70}, [(1, 2, 0.1, 50), (2, 3, 0.1, 0)], [(1, 500, 1)])
    assert solve_shedding(grid).buses["shed_mw"].tolist() == pytest.approx([0, 0, 50])
    valued = solve_shedding(grid, voll_per_mwh={2: 1, 3: 10})
    assert valued.buses["shed_mw"].tolist() == pytest.approx([0, 30, 20])
    assert valued.cost_per_h == pytest.approx(modelled(grid, voll_per_mwh={2: 1, 3: 10}))


@pytest.mark.parametrize("loads", [{1: 0, 2: 90, 3: 90}, {3: 90, 2: 90, 1: 0}])
def test_of_equally_costly_answers_the_fewest_mw_is_reported(loads):
    """Line 1-2 is 30 MW over. Shedding 45 MW at bus 2 costs as much as 90 MW at bus 3."""
    grid = make_grid(loads, [(1, 2, 0.1, 60), (2, 3, 0.1, 0), (1, 3, 0.1, 0)], [(1, 500, 1)])
    result = solve_shedding(grid, voll_per_mwh={2: 2, 3: 1})
    assert (result.shed_mw, result.cost_per_h) == pytest.approx((45, 90))


def test_a_region_is_recomputed_for_the_lines_that_are_left():
    grid = two_buses([(1, 2, 0.1, 60), (1, 2, 0.1, 60)])
    region = regions.Individual(ccopf.Gaussian({2: 10}), p=0.01)
    margin = 10 * norm.isf(0.01)
    assert solve_shedding(grid, region).shed_mw == pytest.approx(margin - 20)
    assert solve_shedding(grid, region, outages=[1]).shed_mw == pytest.approx(40 + margin)


@pytest.mark.parametrize("name", REGIONS)
def test_every_region_agrees_with_its_constraints(name):
    grid = five_line_grid()
    region = REGIONS[name](ccopf.OrnsteinUhlenbeck({2: 2.0, 4: 1.5}), p=1e-3)
    fast, safe = solve_shedding(grid, region, outages=[5]), modelled(grid.without([5]), region)
    assert fast.shed_mw >= solve_shedding(grid, outages=[5]).shed_mw - 1e-6
    if region.line_by_line:
        assert fast.shed_mw == pytest.approx(safe)
    else:  # As constraints, a coupled region is a slightly smaller set.
        # Loose allowances in MW, not derived. The engine's cuts also stop a little inside the
        # region.
        assert safe - 0.5 <= fast.shed_mw <= safe + 0.02


@pytest.mark.slow
def test_a_region_that_plain_cuts_are_too_slow_for():
    """The sampled region lies between its own constraints and its limits for single lines."""
    grid = ccopf.load_grid("ieee118-wind").scale_ratings(0.6)
    noise = ccopf.Sites(grid.sites).noise(0.25)
    region = regions.ConcentrationCI(noise, 1e-3, 0.25, samples=2000)
    outer = grid.replace(branches=grid.branches.assign(rating_mw=region.limits(grid)["upper_mw"]))
    assert modelled(outer) + 1 < solve_shedding(grid, region).shed_mw < modelled(grid, region)


def test_an_empty_region_is_no_zero():
    grid = two_buses([(1, 2, 0.1, 60), (1, 2, 0.1, 60)])
    region = regions.Individual(ccopf.Gaussian({2: 30}), p=0.01)
    assert solve_shedding(grid, region).status == "optimal"
    with pytest.warns(ccopf.CcopfWarning, match="is empty"):
        result = solve_shedding(grid, region, outages=[1])
    assert (result.status, result.cause) == ("infeasible", "empty")
    assert np.isnan(result.shed_mw)
    assert result.buses["shed_mw"].isna().all()


def test_a_region_that_no_dispatch_reaches():
    class Backwards(regions.Region):
        name = "backwards"

        def line_limits(self, lines):
            return np.ones(len(lines)), np.full(len(lines), -0.5)

    result = solve_shedding(two_buses([(1, 2, 0.1, 60)]), Backwards(ccopf.Gaussian({2: 1})))
    assert (result.status, result.cause) == ("infeasible", "unreachable")


@pytest.mark.parametrize("balancing", ["capacity", Balancing(shares={1: 0.5, 2: 0.5})])
def test_balancing_follows_the_islands(balancing):
    lines = [(1, 2, 0.1, 60), (2, 3, 0.1, 60)]
    grid = make_grid({1: 0, 2: 100, 3: 0}, lines, [(1, 500, 1), (3, 500, 1)])
    region = regions.Individual(ccopf.Gaussian({2: 10}), p=0.01, balancing=balancing)
    one_side = solve_shedding(grid, region, outages=[2])
    assert one_side.shed_mw == pytest.approx(40 + 10 * norm.isf(0.01))
    assert any("no reserve" in note for note in one_side.notes)
    assert solve_shedding(grid, region, outages=[1, 2]).cause == "unbalanced"


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"outages": [9]}, "no branch 9"),
        ({"max_angle_deg": 0}, "largest angle"),
        ({"voll_per_mwh": -1}, "positive"),
        ({"voll_per_mwh": {2: 1, 3: 1}}, "Bus 4 has load"),
        ({"voll_per_mwh": {2: 1, "2": 2, 3: 1, 4: 1}}, "twice"),
        ({"region": [1]}, "Expected a region"),
        ({"region": regions.Individual(ccopf.Gaussian({2: 1}), balancing="optimal")}, "optimal"),
        ({"region": regions.Individual(ccopf.Gaussian({8: 1}))}, "no bus 8"),
    ],
)
def test_bad_input(options, complaint):
    with pytest.raises(InputError, match=complaint):
        solve_shedding(five_line_grid(), **options)
