"""The same problem on the fast engine and on every installed cvxpy solver."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ccopf.core.arguments import as_list, check_number
from ccopf.core.calls import public_call
from ccopf.core.notes import warn
from ccopf.core.result import Progress, Result
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security, as_security
from ccopf.studies.bench.answers import ENGINE
from ccopf.studies.bench.isolation import run_isolated
from ccopf.studies.bench.workload import Workload, plan_dispatch, plan_shedding, plan_sweep

_PLANS: dict[str, Callable[..., Workload]] = {
    "opf": plan_dispatch,
    "sweep": plan_sweep,
    "shed": plan_shedding,
}


@dataclass(frozen=True, eq=False, repr=False)
class BenchmarkResult(Result):
    """Each solver's time on one problem, and whether its answer was right.

    Attributes:
        grid: The grid.
        problem: "opf", "sweep" or "shed".
        regions: The region of each problem that was solved.
        n_1: Whether the limits also hold after outages.
        time_limit_s: The seconds that each solver was allowed.
        runs: A row for each `solver`, the fastest right answer first; only right ones have a
            `rank`. It has `status` and `reason`; `build_s`, `solve_s` and `total_s` in seconds;
            `peak_memory_mb`; `cost`; `gap`, the relative distance from the best checked cost; and
            `violation_mw`, the worst breach of a limit. In a sweep, `cost` is the mean over the
            feasible points, and `gap` and `violation_mw` are their worst.
        points: A row for each answer: a solver and one of the `regions`.
        notes: The call's warnings and assumptions, as sentences.
    """

    grid: Grid
    problem: str
    regions: tuple[Region, ...]
    n_1: bool
    time_limit_s: float
    runs: pd.DataFrame
    points: pd.DataFrame
    notes: tuple[str, ...]

    kind = "bench"

    def summary(self) -> dict[str, Any]:
        return {
            "problem": self.problem,
            "time_limit_s": self.time_limit_s,
            "fastest": next(iter(self.runs["solver"][self.runs["rank"].notna()]), None),
            "runs": self.runs.to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"bench": self.runs} | ({"points": self.points} if self.problem == "sweep" else {})

    def __repr__(self) -> str:
        return f"<Benchmark of {len(self.runs)} solvers on the {self.problem} of {self.grid.name}>"


@public_call
def benchmark_solvers(
    grid: Grid,
    region: Region | Iterable[Region] | None = None,
    *,
    problem: str = "opf",
    solvers: str | Iterable[str] | None = None,
    time_limit_s: float = 60.0,
    n_1: bool | Security = False,
    outages: Iterable[Label] = (),
    progress: Progress | None = None,
) -> BenchmarkResult:
    """Time and check each solver on one problem, each in its own process.

    Args:
        grid: The grid.
        region: The capacity region; by default the ratings alone. For a sweep, a list of regions,
            by default the points of `ccopf.sweep(grid)`.
        problem: "opf" is the dispatch inside `region`, and "shed" the least load shed after
            `outages`. "sweep" is the deterministic OPF and then one for each region.
        solvers: "engine" and cvxpy's names; by default all that are installed. The engine referees
            even if it is not among them.
        time_limit_s: The seconds after which a solver's process is stopped.
        n_1: True for the usual N-1 criterion, or a `Security`. Not for "shed".
        outages: The branches that have failed. Only for "shed".
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The ranked `runs`. A solver that fails or is wrong is marked, and raises nothing.

    Raises:
        InfeasibleError: The region is empty, which leaves nothing to solve.
        InputError: The problem is unknown or does not take these arguments, or a solver is not
            installed.
        UnsupportedError: The region does not combine with its noise, its balancing or N-1, or its
            optimal shares take a search of several problems.
    """
    from ccopf.studies.bench.judging import RIGHT, judge, ranked

    if problem not in list(_PLANS):
        raise InputError(f"There is no problem '{problem}'; choose {', '.join(_PLANS)}.")
    time_limit_s = check_number(time_limit_s, "The time limit in seconds")
    chosen = _solver_names(solvers)
    workload = _PLANS[problem](grid, region, as_security(n_1), as_list(outages))

    entrants = list(dict.fromkeys([ENGINE, *chosen]))
    outcomes = {}
    for solver in entrants:
        outcomes[solver] = run_isolated(partial(workload.prepare, solver), time_limit_s)
        if progress is not None:
            progress(len(outcomes), len(entrants))
    runs, points = judge(workload, outcomes)

    notes = list(workload.notes)
    referee = runs.iloc[0]
    if referee["status"] not in RIGHT and runs["status"].isin(RIGHT).any():
        notes.append(
            f"The engine's own run ended as '{referee['status']}', so the other answers are "
            "checked against the limits and each other, but not against a proven optimum."
        )
    runs, points = (t[t["solver"].isin(chosen)].reset_index(drop=True) for t in (runs, points))
    return BenchmarkResult(
        grid=grid,
        problem=problem,
        regions=workload.regions,
        n_1=bool(n_1),
        time_limit_s=time_limit_s,
        runs=ranked(runs),
        points=points,
        notes=tuple(map(warn, notes)),
    )


def _solver_names(solvers: str | Iterable[str] | None) -> list[str]:
    import cvxpy as cp

    from ccopf.optimize.cvxpy_solvers import installed_solver

    if solvers is None:
        return [ENGINE, *cp.installed_solvers()]
    names = [str(name).strip() for name in as_list(solvers)]
    if not names:
        raise InputError("The list of solvers is empty; name some, or give None for all.")
    return list(
        dict.fromkeys(ENGINE if n.lower() == ENGINE else installed_solver(n) for n in names)
    )
