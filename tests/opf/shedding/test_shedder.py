"""The fast path for many outage sets: certificates, warm starts and the checks behind them."""

import cvxpy as cp
import numpy as np
import pytest

import ccopf
from ccopf.optimize.program import Program
from ccopf.shedding.certificate import Certifier
from ccopf.shedding.lp import NO_OUTAGES, SheddingLP
from ccopf.shedding.problem import pose
from ccopf.shedding.shedder import Shedder, Unmet
from tests.grids import case_path
from tests.shedding_grids import five_line_grid, quirky_grid


def outage_sets(problem, count, probability, seed=0):
    draws = np.random.default_rng(seed).random((count, len(problem.live)))
    return [np.flatnonzero(row < probability) for row in draws]


def cold_cvxpy(grid, outages):
    model = ccopf.build_shedding(grid.without(grid.branches.index[outages]))
    return cp.Problem(cp.Minimize(model.cost), model.constraints).solve(solver="HIGHS")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "count"),
    [
        ("pglib_opf_case118_ieee", 40),
        pytest.param("pglib_opf_case118_ieee", 1000, marks=pytest.mark.slow),
        pytest.param("pglib_opf_case300_ieee", 50, marks=pytest.mark.slow),
        pytest.param("pglib_opf_case500_goc", 50, marks=pytest.mark.slow),
        pytest.param("pglib_opf_case1803_snem", 3, marks=pytest.mark.slow),
    ],
)
def test_equal_to_cold_cvxpy_in_any_order(case, count):
    grid = ccopf.load_grid(case_path(case))
    problem = pose(grid, None, None, None)
    sets, shedder = outage_sets(problem, count, 0.04), Shedder(problem, repeated=True)
    assert sum(problem.network.without(lost).island.max() > 0 for lost in sets) > count / 4
    forwards = np.array([shedder.shed(lost) for lost in sets])
    expected = [cold_cvxpy(grid, lost) for lost in sets]
    assert forwards.sum(axis=1) == pytest.approx(expected, abs=1e-4)
    for at in np.random.default_rng(1).permutation(count):
        assert shedder.shed(sets[at][::-1]) == pytest.approx(forwards[at], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_warm_and_cold_agree_bus_by_bus(seed):
    grid = quirky_grid(seed)
    values = {bus: 1 + bus % 3 for bus in grid.buses.index} if seed % 2 else None
    region = ccopf.regions.Individual(ccopf.Gaussian({2: 2, 7: 3})) if seed > 5 else None
    problem = pose(grid, region, values, None)
    warm, cold = Shedder(problem, repeated=True), Shedder(problem, repeated=False)
    for lost in outage_sets(problem, 30, 0.2, seed):
        expected = cold.shed(lost)
        if not isinstance(expected, Unmet):
            expected = pytest.approx(expected, abs=1e-6)
        assert warm.shed(lost) == expected


def test_most_outage_sets_need_no_lp():
    problem = pose(ccopf.load_grid(case_path("pglib_opf_case500_goc")), None, None, None)
    certifier = Certifier(problem)
    sets = [lost[problem.live[lost]] for lost in outage_sets(problem, 100, 0.02)]
    proofs = [certifier.shed(lost, problem.unshifted_flow_mw) for lost in sets]
    # ccopf's own result is 94. The floor guards the fast path against change.
    assert sum(proof is not None for proof in proofs) >= 80


def test_the_check_sees_a_wrong_balance_bound_or_flow():
    lp = SheddingLP(pose(five_line_grid(), None, None, None))
    values = lp.solve(NO_OUTAGES, None).values
    assert lp.program.is_feasible(values)
    for columns in (lp.parts.units.generation, lp.parts.flows.states):
        wrong = values.copy()
        wrong[columns[-1]] -= 0.01
        assert not lp.program.is_feasible(wrong)
    lp.parts.use(np.array([0]), None)
    assert not lp.program.is_feasible(values)


def test_a_rejected_answer_is_solved_again_and_never_reported(monkeypatch):
    shedder = Shedder(pose(five_line_grid(), None, None, None), repeated=False)
    lost, honest, lies = np.array([0]), Program.is_feasible, iter([False])
    monkeypatch.setattr(Program, "is_feasible", lambda *given: next(lies, True) and honest(*given))
    assert shedder.shed(lost).sum() == pytest.approx(cold_cvxpy(five_line_grid(), lost))
    monkeypatch.setattr(Program, "is_feasible", lambda *_: False)
    with pytest.raises(
        ccopf.SolverError, match=r"loss of branch 1 was not found.*passed the checks"
    ):
        shedder.shed(lost)
