import os
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.grid.tolerances import Violation
from ccopf.opf.engine import Engine
from ccopf.opf.model import route
from ccopf.studies.bench import compare
from ccopf.studies.bench.answers import Answer
from ccopf.studies.bench.isolation import Outcome, run_isolated
from ccopf.studies.bench.judging import judge, ranked
from ccopf.studies.bench.workload import plan_dispatch
from tests.commands import run
from tests.grids import make_grid, random_grid

# 60 MW at 10 come over the line, and 40 MW at 30 are made at the load.
TWO_BUSES = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 60)], [(1, 200, 10), (2, 200, 30)])
COST = 1800


@pytest.fixture
def in_process(monkeypatch):
    """Runs stay in this process, where they are quick and a solver can be made to misbehave."""
    monkeypatch.setattr(compare, "run_isolated", lambda work, _: Outcome(list(work()), "finished"))


def by_solver(result):
    return result.runs.set_index("solver")


def claim_instead(monkeypatch, grid, region):
    """Every cvxpy solver at once returns the optimum of another region, or None."""
    solution = region and Engine(network_of(grid)).solve(region)

    def claim(_, asked):
        return route.Claim(solution and replace(solution, region=asked), 0.0, 0.0)

    monkeypatch.setattr(route.CvxpyRoute, "claim", claim)


@pytest.mark.slow
def test_the_command_times_checks_and_ranks(tmp_path):
    ccopf.save_grid(TWO_BUSES, tmp_path / "grid")
    outcome = run("bench --solver engine,highs --json", tmp_path / "grid", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "bench.csv")
    assert outcome.code == 0
    assert outcome.json["fastest"] == table["solver"][0]
    assert set(table["solver"]) == {"engine", "HIGHS"}
    assert list(table["rank"]) == [1, 2]
    assert table["total_s"].is_monotonic_increasing
    assert list(table["cost"]) == pytest.approx([COST, COST])
    assert (table[["build_s", "solve_s", "peak_memory_mb"]] > 0).all(axis=None)
    assert (tmp_path / "bench.png").exists()


@pytest.mark.slow
def test_a_hang_and_a_crash_are_shown_and_not_ranked():
    class Treacherous(regions.Deterministic):
        """In a run, hangs for cvxpy's solvers and crashes for the engine."""

        def shape(self, *arguments):
            if os.getpid() == parent:
                return super().shape(*arguments)
            return time.sleep(1000) if "cvxpy" in sys.modules else os._exit(7)

    parent = os.getpid()
    result = ccopf.benchmark_solvers(
        TWO_BUSES, Treacherous(), solvers=["engine", "HIGHS"], time_limit_s=2
    )
    assert by_solver(result)["status"].to_dict() == {"engine": "crashed", "HIGHS": "timeout"}
    assert result.runs[["rank", "total_s", "cost"]].isna().all(axis=None)
    assert result.summary()["fastest"] is None
    assert "No solver gave an answer" in result._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["engine", "HIGHS", "CLARABEL"])
def test_nothing_is_imported_on_the_clock(solver):
    grid = random_grid(1, quadratic=True)
    region = regions.Temperature(ccopf.OrnsteinUhlenbeck({2: 1.0}))
    workload = plan_dispatch(grid, region, None, [])

    def imported_by_the_work():
        work = workload.prepare(solver)
        before = set(sys.modules)
        return [[answer.claim for answer in work], set(sys.modules) - before]

    assert run_isolated(imported_by_the_work, 60).items == [["optimal"], set()]


@pytest.mark.usefixtures("in_process")
class TestAnswers:
    noise = ccopf.OrnsteinUhlenbeck({2: 5.0})

    @pytest.mark.parametrize(
        ("returned", "status"),
        [
            (regions.Deterministic(), "breaks-limits"),
            (regions.Individual(noise, 1e-6), "wrong-cost"),
            (None, "wrong-infeasible"),
        ],
    )
    def test_a_wrong_answer_is_caught_even_alone(self, monkeypatch, returned, status):
        claim_instead(monkeypatch, TWO_BUSES, returned)
        asked = regions.Individual(self.noise, 0.01)
        (row,) = ccopf.benchmark_solvers(TWO_BUSES, asked, solvers="scs").runs.to_dict("records")
        assert (row["solver"], row["status"], row["rank"]) == ("SCS", status, None)
        if status == "breaks-limits":
            # The margin that was ignored: 5 MW times Φ⁻¹(0.99).
            assert row["violation_mw"] == pytest.approx(5 * 2.326348)

    def test_an_answer_within_each_line_limit_can_break_a_coupled_region(self, monkeypatch):
        lines = [(1, 2, 0.1, 60), (1, 3, 0.1, 60)]
        grid = make_grid({1: 0, 2: 99, 3: 99}, lines, [(1, 200, 10), (2, 99, 30), (3, 99, 30)])
        noise = ccopf.Gaussian({2: 5.0, 3: 5.0})
        claim_instead(monkeypatch, grid, regions.Individual(noise, 0.01))
        row = ccopf.benchmark_solvers(grid, regions.Joint(noise, 0.01), solvers="scs").runs.iloc[0]
        assert row["status"] == "breaks-limits"
        assert row["violation_mw"] < 1e-6
        # Two lines that each risk p pass a joint target by once p.
        assert "condition on all lines by 1" in row["reason"]

    def test_a_solver_that_cannot_take_the_problem_is_refused(self):
        result = ccopf.benchmark_solvers(random_grid(0, quadratic=True), solvers=["SCIPY", "HIGHS"])
        assert by_solver(result)["status"].to_dict() == {"HIGHS": "optimal", "SCIPY": "refused"}

    def test_true_infeasibility_is_a_right_answer(self):
        short = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 60)], [(1, 200, 10)])
        runs = ccopf.benchmark_solvers(short, solvers=["engine", "CLARABEL"]).runs
        assert (list(runs["status"]), list(runs["rank"])) == (["infeasible"] * 2, [1, 2])

    def test_a_sweep_leaves_out_empty_points(self):
        noise = ccopf.OrnsteinUhlenbeck({2: 20.0})
        points = [regions.Individual(noise, p) for p in (0.1, 1e-9)]
        result = ccopf.benchmark_solvers(TWO_BUSES, points, problem="sweep", solvers="HIGHS")
        # The margin is 20 MW times Φ⁻¹(0.9), and each MW of it costs 30 − 10.
        costs = [COST, COST + 20 * 20 * 1.2815516]
        assert list(result.points["cost"]) == pytest.approx(costs)
        assert result.runs["cost"][0] == pytest.approx(np.mean(costs))
        assert "1 of the 2 points" in result.notes[0]

    @pytest.mark.parametrize("kind", [regions.Individual, regions.Joint])
    def test_shedding_after_an_outage(self, kind):
        lines = [(1, 2, 0.1, 60), (1, 2, 0.1, 60, {"shift_deg": 2}), (2, 3, 0, 500)]
        grid = make_grid({1: -5, 2: 0, 3: 100}, lines, [(1, 200, 10)])
        runs = ccopf.benchmark_solvers(
            grid, kind(self.noise, 0.01), problem="shed", outages=1, solvers=["engine", "CLARABEL"]
        ).runs
        assert list(runs["status"]) == ["optimal"] * 2
        # 100 MW behind one line of 60 MW, which keeps a margin of 5 MW times Φ⁻¹(0.99).
        assert list(runs["cost"]) == pytest.approx([40 + 5 * 2.326348] * 2, rel=1e-4)

    @pytest.mark.slow
    @pytest.mark.parametrize("balancing", ["auto", "optimal"])
    def test_shares_that_take_a_search_are_settled_first(self, balancing):
        grid = random_grid(2).scale_ratings(2)
        grid = grid.replace(buses=grid.buses.assign(external=False))
        region = regions.Individual(self.noise, 0.01, balancing=balancing)
        runs = ccopf.benchmark_solvers(grid, region, n_1=True, solvers=["engine", "CLARABEL"]).runs
        assert list(runs["status"]) == ["optimal"] * 2
        assert runs["cost"][0] == pytest.approx(ccopf.solve_opf(grid, region, n_1=True).cost)


def test_an_answer_that_is_cheap_by_using_up_the_tolerance_does_not_set_the_best_cost():
    answers = {
        "engine": Answer("optimal", 1, 1, 1000, Violation(0, 0)),
        "SCS": Answer("optimal", 0, 0, 999, Violation(40, 1e-3)),
    }
    outcomes = {name: Outcome([answer], "finished") for name, answer in answers.items()}
    runs = ranked(judge(plan_dispatch(TWO_BUSES, None, None, []), outcomes)[0])
    assert list(runs["status"]) == ["optimal", "wrong-cost"]
    assert list(runs["gap"]) == pytest.approx([0, -1e-3])


@pytest.mark.parametrize(
    ("options", "code", "named"),
    [
        ("--solver engine,nonesuch", 2, "nonesuch"),
        ("--problem flow", 2, "flow"),
        ("--time-limit 0", 2, "time limit"),
        ("--time-limit soon", 2, "--time-limit"),
        ("--p 0.1,0.2", 2, "--problem sweep"),
        ("--problem sweep --p 0.1,2", 2, "outside (0, 1)"),
        ("--problem shed --failed-branches 999", 2, "999"),
        ("--problem shed --n-1", 2, "N-1"),
        ("--region concentration-star --n-1", 2, "N-1"),
        ("--region current --p 1e-300", 3, "empty"),
    ],
)
def test_bad_input_is_refused_before_any_run(monkeypatch, options, code, named):
    monkeypatch.setattr(compare, "run_isolated", lambda *_: pytest.fail("a run was started"))
    outcome = run(f"bench ieee14 {options}")
    assert (outcome.code, named in outcome.err) == (code, True)
