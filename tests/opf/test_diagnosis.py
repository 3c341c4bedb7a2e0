"""Infeasibility comes with its cause, its size and its remedy."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from benchmarks import pglib
from ccopf import regions
from tests.grids import make_grid

LINE = [(1, 2, 0.1, 50)]


def reason(grid, region=None, **options):
    with pytest.raises(ccopf.InfeasibleError) as caught:
        ccopf.solve_opf(grid, region, **options)
    return str(caught.value)


@pytest.mark.parametrize("solver", [None, "HIGHS"])
@pytest.mark.parametrize("curvature", [0, 0.1])
def test_a_load_behind_a_weak_line(solver, curvature):
    grid = make_grid({1: 0, 2: 100}, LINE, [(1, 200, 20, {"cost_per_mw2h": curvature})])
    assert "exceeds branch 1 by 50 MW" in reason(grid, solver=solver)


def test_a_load_on_an_island_without_a_generator():
    text = reason(make_grid({1: 0, 2: 10, 3: 7}, LINE, [(1, 200, 20)]))
    assert "island of bus 3 has 7 MW of demand but no generator" in text


def test_too_little_or_too_much_generation():
    assert "at most 30 MW: a shortfall of 10 MW" in reason(
        make_grid({1: 0, 2: 40}, LINE, [(1, 30, 1)])
    )
    must_run = make_grid({1: 0, 2: 40}, LINE, [(1, 90, 1, {"min_mw": 45})])
    assert "generator 1 must give 45 MW or more: a surplus of 5 MW" in reason(must_run)


def test_an_angle_limit_is_named_as_such():
    # 0.03 rad across x = 0.1 carry 30 of the 40 MW.
    line = (1, 2, 0.1, 90, {"angle_max_deg": np.degrees(0.03)})
    assert "angle limit of branch 1 by 10 MW" in reason(
        make_grid({1: 0, 2: 40}, [line], [(1, 90, 1)])
    )


# The line has 10 MW to spare, which is z = 2 deviations: Φ(−z), or exp(−z² / 2) for `current`.
@pytest.mark.parametrize(
    ("kind", "exact"),
    [(regions.Individual, norm.sf(2)), (regions.Joint, norm.sf(2)), (regions.Current, np.exp(-2))],
)
@pytest.mark.parametrize("p", [1e-4, 1e-40], ids=["too tight", "empty"])
def test_the_smallest_feasible_p_is_given_and_works(kind, exact, p):
    grid, noise = make_grid({1: 0, 2: 40}, LINE, [(1, 90, 1)]), ccopf.OrnsteinUhlenbeck({2: 5})
    text = reason(grid, kind(noise, p))
    smallest = float(re.search(r"smallest feasible p is ([\d.e-]+);", text)[1])
    assert "branch 1" in text
    # The message rounds up to three digits.
    assert exact <= smallest < 1.02 * exact
    assert ccopf.solve_opf(grid, kind(noise, smallest)).cost == pytest.approx(40)


@pytest.mark.parametrize("balancing", ["auto", "capacity", "optimal"])
def test_reserve_that_cannot_be_held(balancing):
    grid = make_grid({1: 0, 2: 40}, [(1, 2, 0.1, 500)], [(1, 45, 1)], external=False)
    region = regions.Individual(ccopf.Gaussian({2: 5}), 2 * norm.sf(2), balancing=balancing)
    text = reason(grid, region)
    assert "holding 10 MW of reserve: a shortfall of 5 MW" in text


def test_an_outage_that_cannot_be_survived():
    grid = make_grid({1: 0, 2: 60}, [(1, 2, 0.1, 50), (1, 2, 0.1, 70)], [(1, 90, 1)])
    assert "branch 1 after the loss of 2 by 10 MW" in reason(grid, n_1=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("least", "most"), [(0, 120), pytest.param(121, 2400, marks=pytest.mark.slow)]
)
def test_pglib_cases_end_as_an_optimum_or_with_a_reason(least, most):
    outcomes = [pglib.outcome(case) for case in pglib.cases(least, most)]
    assert {status for status, _ in outcomes} == {"optimal", "infeasible"}
    assert all(" MW" in detail for status, detail in outcomes if status == "infeasible")


@pytest.mark.parametrize(
    ("other_mw", "words"),
    [
        (60, r"at most 20 MW: a shortfall of 480 MW \(2 islands cannot balance, by 520 MW in all"),
        (400, "at most 20 MW, and link 0 brings 200 MW: a shortfall of 280 MW;"),
    ],
)
def test_the_figures_of_a_shortfall_add_up(other_mw, words):
    link = pd.DataFrame({"from_bus": [2], "to_bus": 3, "min_mw": -200, "max_mw": 200})
    lines, units = [(1, 2, 0.1, 0), (3, 4, 0.1, 0)], [(1, other_mw, 10), (3, 20, 10)]
    grid = make_grid({1: 0, 2: 100, 3: 0, 4: 500}, lines, units, links=link)
    with pytest.raises(ccopf.InfeasibleError, match=f"500 MW of demand .* {words}"):
        ccopf.solve_opf(grid)


def test_an_edge_that_no_solver_settles_is_given_as_a_range(monkeypatch):
    """The line can be kept 2.5 deviations from its rating, so the edge is at p = 0.0062."""
    from ccopf.opf.engine import Engine

    grid = make_grid({1: 0, 2: 150}, [(1, 2, 0.1, 100)], [(1, 300, 10), (2, 60, 40)])
    solve = Engine.solve

    def unsure(engine, region):
        if 0.004 < region.p < 0.009:
            raise ccopf.SolverError("Unsure.")
        return solve(engine, region)

    monkeypatch.setattr(Engine, "solve", unsure)
    with pytest.raises(ccopf.InfeasibleError, match=r"between 0\.00[0-3]\d* and 0\.009"):
        ccopf.solve_opf(grid, ccopf.regions.Individual(ccopf.Gaussian({2: 4}), 1e-5))
