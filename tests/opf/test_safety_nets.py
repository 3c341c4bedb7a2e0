"""The checks that stand between a wrong answer and the user. Each test plants such an answer."""

from dataclasses import replace

import numpy as np
import pytest

import ccopf
from ccopf import regions
from ccopf.opf.model.route import CvxpyRoute
from ccopf.opf.parts.flows import Flows
from ccopf.opf.parts.line_limits import LineLimits
from ccopf.opf.parts.units import Units
from ccopf.optimize.solver import solve_with_cuts
from tests.grids import make_grid, random_grid

# The cheap generator is behind two lines, which carry 100 MW together and 50 MW after an outage.
PAIR = make_grid({1: 0, 2: 150}, [(1, 2, 0.1, 50)] * 2, [(1, 200, 10), (2, 200, 30)])


@pytest.mark.parametrize("lies", [1, 2])
def test_an_answer_out_of_balance_is_solved_again_or_refused(lies, monkeypatch):
    honest, attempts = Units.generation_mw, []

    def generation_mw(units, point):
        attempts.append(units)
        return honest(units, point) * (1 - 1e-4 * (len(set(attempts)) <= lies))

    monkeypatch.setattr(Units, "generation_mw", generation_mw)
    if lies == 1:
        assert ccopf.solve_opf(PAIR).cost == pytest.approx(100 * 10 + 50 * 30, rel=1e-9)
    else:
        with pytest.raises(ccopf.SolverError, match="breaks the balance"):
            ccopf.solve_opf(PAIR)


def test_a_line_limit_that_no_cut_enforced_is_caught(monkeypatch):
    monkeypatch.setattr(LineLimits, "tighten", lambda *_: False)
    with pytest.raises(ccopf.SolverError, match="or a limit"):
        ccopf.solve_opf(PAIR)


def test_an_outage_limit_that_its_row_did_not_enforce_is_caught(monkeypatch):
    assert ccopf.solve_opf(PAIR, n_1=True).cost == pytest.approx(50 * 10 + 100 * 30)
    honest = LineLimits.add_rows

    def too_loose(limits, pairs, matrix, lower, upper):
        return honest(limits, pairs, matrix, lower - 1, upper + 1)

    monkeypatch.setattr(LineLimits, "add_rows", too_loose)
    with pytest.raises(ccopf.SolverError, match="or a limit"):
        ccopf.solve_opf(PAIR, n_1=True)


@pytest.mark.parametrize("fails_with_angles", [False, True])
def test_a_second_attempt_takes_the_other_form(fails_with_angles, monkeypatch):
    honest = Flows._definitions

    def definitions(flows, branches):
        if len(branches) and flows.has_angles == fails_with_angles:
            raise ccopf.SolverError("This form is ill-conditioned.")
        return honest(flows, branches)

    monkeypatch.setattr(Flows, "_prefers_angles", lambda *_: fails_with_angles)
    monkeypatch.setattr(Flows, "_definitions", definitions)
    assert ccopf.solve_opf(PAIR).cost == pytest.approx(100 * 10 + 50 * 30)


@pytest.mark.parametrize("n_1", [False, True])
def test_an_outside_answer_of_the_right_cost_may_still_break_a_limit(n_1, monkeypatch):
    grid = PAIR.replace(generators=PAIR.generators.assign(cost_per_mwh=10.0))
    honest, sent_mw = CvxpyRoute.claim, 60.0 if n_1 else 110.0

    def claim(route, region):
        claimed = honest(route, region)
        wrong = {
            "generation_mw": np.array([sent_mw, 150 - sent_mw]),
            "flow_mw": np.full(2, sent_mw / 2),
        }
        return replace(claimed, solution=replace(claimed.solution, **wrong))

    monkeypatch.setattr(CvxpyRoute, "claim", claim)
    with pytest.raises(ccopf.SolverError, match=f"breaks a limit by {10 if n_1 else 5} MW"):
        ccopf.solve_opf(grid, n_1=n_1, solver="HIGHS")


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize(
    ("kind", "balancing"), [(regions.Joint, "slack"), (regions.Individual, "optimal")]
)
def test_the_shadow_prices_of_cuts_are_the_savings_from_higher_ratings(kind, balancing, solver):
    grid = random_grid(2, quadratic=True)
    region = kind(ccopf.Gaussian({2: 3.0, 5: 4.0}), 1e-2, balancing=balancing)
    binding = ccopf.solve_opf(grid, region, solver=solver).binding

    def cost(branch, extra_mw):
        branches = grid.branches
        branches.loc[branch, "rating_mw"] += extra_mw
        return ccopf.solve_opf(grid.replace(branches=branches), region).cost

    assert binding["shadow_price"].max() > 1
    for branch, price in binding["shadow_price"].items():
        assert price == pytest.approx((cost(branch, -0.1) - cost(branch, 0.1)) / 0.2, rel=0.03)


def test_cuts_that_never_end_are_an_error_and_no_answer():
    with pytest.raises(ccopf.SolverError, match="goal was still not met after 7 rounds"):
        solve_with_cuts(lambda: "trial", lambda _: True, "goal", 7)
