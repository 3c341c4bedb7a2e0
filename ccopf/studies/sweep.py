"""The cost of uncertainty over regions, horizons and values of p."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import nan
from typing import Any

import pandas as pd

from ccopf.core.calls import public_call
from ccopf.core.notes import warn, warn_each
from ccopf.core.result import Progress, Result
from ccopf.errors import InfeasibleError
from ccopf.grid.grid import Grid
from ccopf.laws.balancing import Balancing
from ccopf.laws.history.law import History
from ccopf.laws.history.own import NEEDS_DRAWS, own_history, say_unused
from ccopf.laws.noise import DEFAULT_CONFIDENCE, Noise
from ccopf.laws.on_grid import at_the_moment_of
from ccopf.laws.sites import Sites
from ccopf.opf.assess import Assessment, Sampling, assess
from ccopf.opf.calibration import calibrated
from ccopf.opf.farm_search import as_in
from ccopf.opf.labelling import cautions
from ccopf.opf.problem import Problem
from ccopf.opf.result import cost_of_uncertainty
from ccopf.opf.solve import least_plain_cost, solve, solve_point
from ccopf.regions.base import Region
from ccopf.regions.names import compared
from ccopf.regions.own_history import on_own_history
from ccopf.regions.security.failures import Security, as_security
from ccopf.regions.support import check_support
from ccopf.studies.points import DEFAULT_HORIZONS_H, DEFAULT_P, outcomes, plan_points

_COLUMNS = ["region", "horizon_h", "p", "status", "cost", "cost_of_uncertainty"]
_RISK_COLUMNS = ["event", "measured_risk", "standard_error", "target_met"]


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Result):
    """The cost of uncertainty at each region, horizon and p.

    Attributes:
        grid: The grid.
        points: A row for each `region`, `horizon_h` and `p`, with its `status`, `cost` per hour and
            `cost_of_uncertainty` (0.05 is 5%). Only an "optimal" row has a cost. The others give a
            `reason`, and are "infeasible", "unsupported" (a history is too short for p), "failed"
            (no solver's answer passed the checks) or "unfinished" (after a `time_limit`). Verifying
            adds `event`, `measured_risk`, `standard_error`, `target_met` and, under N-1, the worst
            `outage`. Calibrating adds `nominal_p` too. Where a grid's own history serves only some
            points, `law` says of each whether it is "history" or "normal".
        regions: The region object behind each row.
        deterministic_cost: The least cost per hour without uncertainty; NaN if no dispatch fits.
        security: The N-1 criterion, or None.
        notes: The call's warnings and assumptions, as sentences.
    """

    grid: Grid
    points: pd.DataFrame
    regions: tuple[Region, ...]
    deterministic_cost: float
    security: Security | None
    notes: tuple[str, ...]

    kind = "sweep"

    @property
    def n_1(self) -> bool:
        """Whether the limits also hold after outages."""
        return self.security is not None

    def summary(self) -> dict[str, Any]:
        points = self.points.to_dict("records")
        law = "mixed" if "law" in self.points else self.regions[0].noise.kind
        return {"deterministic_cost": self.deterministic_cost, "law": law, "points": points}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"sweep": self.points}

    def __repr__(self) -> str:
        return f"<Sweep of {self.grid.name}: {len(self.points)} points>"


@public_call
def sweep(
    grid: Grid,
    noise: Noise | Sites | None = None,
    *,
    regions: str | Iterable[str | type[Region]] | None = None,
    p: float | Iterable[float] = DEFAULT_P,
    horizon_h: float | Iterable[float] = DEFAULT_HORIZONS_H,
    thermal_h: float = 0.5,
    balancing: str | Balancing = "auto",
    confidence: float = DEFAULT_CONFIDENCE,
    radius_mw: float = 0,
    caps: bool = True,
    n_1: bool | Security = False,
    solver: str | None = None,
    verify: bool = False,
    calibrate: bool = False,
    event: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> SweepResult:
    """Solve the OPF for every region, horizon and p, and compare each cost to the deterministic.

    A point that has no dispatch is marked, and the sweep goes on.

    Args:
        grid: The grid, with its generators' costs.
        noise: The errors; by default the history that comes with the grid, at the points that
            it can serve, or else the grid's sites.
        regions: Names, such as "joint", or classes. By default `current` and the three temperature
            regions or, on a history, `individual`, `joint`, `current` and `temperature`. A default
            that does not apply is left out, with a warning.
        p: The target chances of an overload; by default the powers of ten from 0.1 to 1e-7.
        horizon_h: The horizons, in hours; by default 0.25 and 1.
        thermal_h: The thermal time constant, in hours, of lines that have none in the grid.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule.
        confidence: How sure a history must be that the true rate of overloads is at most p, from
            0.5 to below 1.
        radius_mw: The Wasserstein radius of the `cvar` region, in MW.
        caps: On a history, whether a farm may be capped above its set point.
        n_1: True for the usual N-1 criterion, or a `Security`. The limits then also hold after each
            outage.
        solver: The name of a cvxpy solver, such as "HIGHS", to use in place of ccopf's own engine.
        verify: Whether to measure each point's risk.
        calibrate: Whether first to tune each point until it meets its p. This measures the risk
            too.
        event: The overload to measure: "static" (a flow is over its rating at the horizon),
            "current" (at any time up to it) or "temperature" (a line overheats by then). By default
            the region's own.
        samples: The number of draws for each measurement, and for `concentration-ci`. By default as
            in `verify`, `calibrate` or that region.
        seed: The seed of the random draws.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The table of `points`.

    Raises:
        InputError: There are no sites, a site or a region is unknown, or a list is empty.
        UnsupportedError: A region that you named does not combine with the noise, the balancing or
            N-1.
    """
    grid = at_the_moment_of(noise, grid)
    problem = Problem.pose(grid, None, n_1, solver)
    history = own_history(grid) if noise is None else None
    if history is not None:
        noise = Sites(grid.sites)
        if samples is not None and (verify or calibrate):
            history = None
            say_unused(grid, NEEDS_DRAWS)
        elif regions is None:
            regions = compared(history)
    points, notes = plan_points(
        grid,
        noise,
        regions,
        p,
        horizon_h,
        thermal_h=thermal_h,
        balancing=balancing,
        confidence=confidence,
        radius_mw=radius_mw,
        caps=caps,
        samples=samples,
        seed=seed,
    )
    if history is not None:
        points = on_own_history(grid, points)
    for region in points:
        check_support(problem.network, region, problem.contingencies)
    warn_each([*notes, *problem.notes])
    sampling = Sampling(event, samples, seed) if verify or calibrate else None
    sweeper = _Sweeper(replace(problem, region=points[0]).at_ratings(), sampling, calibrate)
    if problem.optimiser.is_large:
        problem.optimiser.shares_p = _for_shares(points)
    rows = outcomes(problem, points, sweeper.outcome, progress)
    sweeper.sum_up(points, rows)

    columns = [
        *_COLUMNS,
        *(_RISK_COLUMNS if sampling else ()),
        *(["nominal_p"] if calibrate else ()),
        "reason",
    ]
    table = pd.DataFrame(rows, columns=columns)
    table["cost_of_uncertainty"] = [
        cost_of_uncertainty(cost, sweeper.baseline) for cost in table["cost"]
    ]
    table["horizon_h"] = [float(region.horizon_h) for region in points]
    laws = [region.noise.kind for region in points]
    if len(set(laws)) > 1:
        table["law"] = laws
    if sampling and n_1:
        table["outage"] = pd.Series([row.get("outage") for row in rows], dtype=object)
    return SweepResult(grid, table, tuple(points), sweeper.baseline, as_security(n_1), ())


def _for_shares(points: list[Region]) -> tuple[float, ...]:
    """Shares that hold the largest reserves hold all others. A history may not support that p."""
    targets = sorted({region.p for region in points})
    strictest = () if any(isinstance(each.noise, History) for each in points) else targets[:1]
    return tuple(dict.fromkeys([*strictest, targets[len(targets) // 2]]))


class _Sweeper:
    """Turns one problem after another into a row, and gathers what the user should be told."""

    def __init__(self, at_ratings: Problem, sampling: Sampling | None, calibrate: bool) -> None:
        self._sampling, self._calibrate = sampling, calibrate
        self._cautions: dict[str, list[tuple[Region, str]]] = {}
        self._missed = 0
        self._hopeless: str | None = None
        try:
            self.baseline = solve(at_ratings).cost
        except InfeasibleError as error:
            self.baseline, self._hopeless = nan, error.cause
            warn(f"Even without uncertainty there is no feasible dispatch. {error}")

    def outcome(self, problem: Problem) -> dict[str, Any]:
        if self._hopeless is not None:
            raise InfeasibleError(self._hopeless)
        region, sampling = problem.region, self._sampling
        found: Assessment | None
        if sampling and self._calibrate and region.has_target:
            solution, found = calibrated(problem, sampling)
        else:
            solution = solve_point(problem)
            if not region.has_target:
                solution = replace(solution, region=as_in(solution, region))
            found = assess(problem, solution, sampling) if sampling else None
        for caution in cautions(solution, problem.contingencies)[:1]:
            self._cautions.setdefault(region.name, []).append((region, caution))
        self.baseline = least_plain_cost(problem, solution, self.baseline)
        row: dict[str, Any] = {"cost": solution.cost, "nominal_p": solution.region.p}
        if found is None:
            return row
        self._missed += found.is_met is False
        # What a history says of its storms differs from point to point, and is in the errors.
        if (risk := found.risk).episodes is None:
            warn_each(risk.notes)
        # A point without a target of its own is still held against the p of its row.
        is_met = replace(found, target_p=region.p).is_met
        values = (risk.event, risk.probability, risk.standard_error, is_met)
        return row | dict(zip(_RISK_COLUMNS, values, strict=True), outage=risk.outage)

    def sum_up(self, regions: list[Region], rows: list[dict[str, Any]]) -> None:
        for region, row in zip(regions, rows, strict=True):
            if row["status"] == "failed":
                warn(f"The {region} is marked as failed. {row['reason']}")
        for reason in [row["reason"] for row in rows if row["status"] == "unsupported"][:1]:
            warn(reason)
        for found in self._cautions.values():
            region, caution = found[-1]
            others = f" and at {len(found) - 1} more of its points" if len(found) > 1 else ""
            warn(f"For the {region}{others}: {caution}")
        if self._missed:
            remedy = "draw more samples" if self._calibrate else "--calibrate tunes them to meet it"
            warn(f"{self._missed} points have a measured risk above their p; {remedy}.")
