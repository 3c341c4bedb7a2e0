"""The checks on a program's answers, and the methods behind them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import ccopf
from ccopf.optimize import solver
from ccopf.optimize.barrier import run_barrier
from ccopf.optimize.conic import run_clarabel
from ccopf.optimize.highs import Highs
from ccopf.optimize.pivots import Pivots
from ccopf.optimize.program import Point, Program
from ccopf.optimize.proximal import run_piqp
from ccopf.optimize.solver import solve_in_turn


def two_units(demand):
    program = Program()
    program.add_columns(np.zeros(2), 60.0, np.array([10.0, 30.0]))
    program.add_rows(sparse.csr_array(np.ones((1, 2))), demand, demand)
    return program


@pytest.mark.parametrize(
    ("values", "dual", "passes"),
    [
        ([60, 40], 30, True),
        ([60, 39.999], 30, False),
        ([59.99, 40.01], 30, False),
        ([60.01, 39.99], 30, False),
        ([60, 40], 20, False),
        ([np.nan, 40], 30, False),
    ],
)
def test_only_a_feasible_point_with_proving_duals_is_optimal(values, dual, passes):
    point = Point(np.array(values, dtype=float), np.array([float(dual)]))
    assert two_units(100).is_optimal(point) is passes


def test_only_a_true_ray_refutes():
    assert two_units(121).is_refuted_by(np.ones(1))
    assert not two_units(121).is_refuted_by(-np.ones(1))
    assert not two_units(120).is_refuted_by(np.ones(1))


@pytest.mark.parametrize("seed", range(8))
def test_all_quadratic_methods_equal_an_independent_solver(seed):
    rng = np.random.default_rng(seed)
    program = Program()
    lower = np.append(rng.uniform(-20, 0, 11), 5.0)
    upper = np.append(rng.uniform(10, 90, 11), 5.0)
    program.add_columns(
        lower, upper, rng.uniform(0, 40, 12), rng.random(12) * (rng.random(12) < 0.5)
    )
    matrix = rng.normal(size=(5, 12))
    middle, room = matrix @ (lower + upper) / 2, np.array([0, 0, 5, 9, 2.0])
    program.add_rows(sparse.csr_array(matrix), middle - room, middle + room)

    x = cp.Variable(12)
    limits = [x >= lower, x <= upper, matrix @ x - middle <= room, middle - matrix @ x <= room]
    best = cp.Problem(cp.Minimize(program.cost @ x + program.quadratic @ x**2), limits).solve(
        "HIGHS"
    )
    cold = run_barrier(program)
    for point in (
        cold,
        run_barrier(program, cold),
        run_piqp(program),
        run_piqp(program, 1),
        run_piqp(program, 2),
        run_clarabel(program),
        run_clarabel(program, in_mw=True),
    ):
        assert program.is_optimal(point)
        found = program.cost @ point.values + program.quadratic @ point.values**2
        assert found == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_pivots_follow_moving_bounds_as_a_cold_solve_does(seed):
    rng = np.random.default_rng(seed)
    program = Program()
    program.add_columns(np.zeros(30), rng.uniform(10, 90, 30), rng.uniform(-5, 40, 30))
    matrix = rng.normal(size=(8, 30))
    program.add_rows(sparse.csr_array(matrix), -np.inf, 50.0)
    simplex = Highs(program)
    optimum = simplex.run()
    pivots, outcomes = Pivots(program, simplex.basis(), optimum), set()
    for scale in (30, 100, 2000, 10, 60):
        program.row_upper = scale * rng.normal(size=8)
        answer = pivots.run()
        cold = linprog(
            program.cost, matrix, program.row_upper, bounds=np.c_[program.lower, program.upper]
        )
        outcomes.add(cold.success)
        if cold.success:
            assert program.is_optimal(answer)
            assert program.cost @ answer.values == pytest.approx(cold.fun)
        else:
            assert program.is_refuted_by(answer)
    assert outcomes == {True, False}


@pytest.mark.parametrize("claim", [None, np.ones(1), Point(np.array([40.0, 60.0]), np.ones(1))])
def test_a_failed_or_false_claim_goes_to_the_next_method(claim, monkeypatch):
    monkeypatch.setattr(Highs, "run", lambda *_: claim)
    monkeypatch.setattr(Program, "relaxed", lambda program: program)
    np.testing.assert_allclose(solver.Solver(two_units(100)).solve().values, [60, 40], atol=1e-6)
    monkeypatch.setattr(solver, "run_clarabel", lambda *_: claim)
    with pytest.raises(ccopf.SolverError, match="passed the checks"):
        solver.Solver(two_units(100)).solve()


def test_a_dense_quadratic_program_gets_every_setting_of_clarabel(monkeypatch):
    program = Program()
    program.add_columns(np.zeros(2), 10.0, 0.0, 1.0)
    program.add_rows(sparse.csr_array(np.ones((1, 2))), 4.0, 4.0)

    def only_the_last(program, in_mw, regularisation):
        return run_clarabel(program) if in_mw and regularisation > 1e-8 else None

    monkeypatch.setattr(solver, "run_barrier", lambda *_: None)
    monkeypatch.setattr(solver, "run_clarabel", only_the_last)
    assert solver.Solver(program).solve().values == pytest.approx([2, 2])


def test_a_later_objective_decides_only_among_the_optima_of_an_earlier_one():
    program = Program()
    program.add_columns(np.zeros(3), 3.0)
    program.add_rows(sparse.csr_array(np.ones((1, 3))), 4.0, np.inf)
    objectives = [np.array([1.0, 1, 2]), np.array([5.0, 1, -9])]
    point = solve_in_turn(solver.Solver(program, whole=True), objectives, lambda _: False)
    assert point.values == pytest.approx([1, 3, 0])
    assert (program.upper.tolist(), program.row_upper.tolist()) == ([3, 3, 3], [np.inf])


def chain(length, demand):
    """Sources along a line of limited links, with a demand at each."""
    rng, program = np.random.default_rng(0), Program()
    program.add_columns(np.zeros(length), 30.0, rng.uniform(1, 50, length))
    program.add_columns(np.full(length - 1, -12.0), 12.0)
    links = sparse.eye_array(length, length - 1, k=-1) - sparse.eye_array(length, length - 1)
    program.add_rows(sparse.hstack([sparse.eye_array(length), links], format="csr"), demand, demand)
    return program


def test_the_simplex_method_carries_on_from_an_interior_answer():
    program = chain(1500, 17.0)
    simplex = Highs(program)
    assert simplex.run(most_steps=30) is None
    simplex.restart_near(run_piqp(program))
    point = simplex.run(most_steps=30)
    bounds = np.c_[program.lower, program.upper]
    cold = linprog(program.cost, A_eq=program.matrix, b_eq=program.row_lower, bounds=bounds)
    assert program.cost @ point.values == pytest.approx(cold.fun, rel=1e-10)


@pytest.mark.parametrize(("demand", "is_feasible"), [(29.99, True), (30.01, False)])
def test_without_costs_piqp_proves_either_side(demand, is_feasible):
    program = chain(1500, demand).costless()
    answer = run_piqp(program)
    assert program.is_optimal(answer) if is_feasible else program.is_refuted_by(answer)
    assert (solver.Solver(chain(1500, demand), interior=True).solve() is not None) == is_feasible
