"""Fit on some weeks and count on the others, for the normal law and the history side by side."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Flags
from ccopf.core.calls import public_call
from ccopf.core.notes import warn_each
from ccopf.core.result import Progress, Result
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.laws.balancing import Balancing
from ccopf.laws.history.law import History
from ccopf.laws.history.other_sites import with_other_sites
from ccopf.laws.history.record import NEVER_CHANGES
from ccopf.laws.history.screening import screened
from ccopf.laws.noise import DEFAULT_CONFIDENCE
from ccopf.opf.assess import Sampling
from ccopf.opf.calibration import tuned_solution
from ccopf.opf.labelling import balancing_with_caps
from ccopf.opf.problem import Problem
from ccopf.opf.result import cost_of_uncertainty
from ccopf.opf.solve import solve, solve_point
from ccopf.regions.base import Region
from ccopf.regions.support import check_support
from ccopf.studies.points import outcomes, plan_points

COLUMNS = ["law", "region", "p", "status", "cost_of_uncertainty", "observed", "lower", "upper"]
_DETAILS = ["event", "cost", "episodes", "reason"]
_WEEK_H = 168.0
# A history that is shorter than four weeks, or has no times, is cut into this many stretches.
_STRETCHES = 8
_HORIZON_H = 0.25
# These regions promise p line by line, and are taken as the field uses them.
_BASELINES = ("cantelli", "cvar")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(Result):
    """How often each dispatch overloads a line on observations that it has not seen.

    Attributes:
        grid: The grid.
        points: A row for each `law`, `region` and `p`. `observed` is the share of held-out
            observations in which some line overloads, and `lower` and `upper` are its 95% interval.
            `event` is the kind of overload, and `episodes` counts the separate spells of it.
            `status`, `reason`, `cost` and `cost_of_uncertainty` are as in a `SweepResult`.
        horizon_h: The horizon, in hours.
        confidence: How sure the history had to be of meeting p.
        balancing: The rule that shares the errors, in words.
        caps: Whether a farm could be capped above its set point.
        deterministic_cost: The least cost per hour without uncertainty.
        fitted: The number of observations that set the dispatches.
        counted: The number of observations that were held out.
        split: How the two sets were told apart, in words.
        notes: The call's warnings and assumptions, as sentences.
    """

    grid: Grid
    points: pd.DataFrame
    horizon_h: float
    confidence: float
    balancing: str
    caps: bool
    deterministic_cost: float
    fitted: int
    counted: int
    split: str
    notes: tuple[str, ...]

    kind = "backtest"

    def summary(self) -> dict[str, Any]:
        names = ("horizon_h", "confidence", "deterministic_cost", "fitted", "counted", "split")
        return {name: getattr(self, name) for name in names} | {
            "points": self.points.to_dict("records")
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"backtest": self.points[COLUMNS]}

    def __repr__(self) -> str:
        return f"<Backtest on {self.grid.name}: {len(self.points)} points>"


@public_call
def backtest(
    grid: Grid,
    history: History,
    *,
    regions: str | Iterable[str | type[Region]] | None = None,
    p: float | Iterable[float] = (1e-2, 1e-3),
    horizon_h: float | None = None,
    thermal_h: float = 0.5,
    balancing: str | Balancing = "auto",
    confidence: float = DEFAULT_CONFIDENCE,
    radius_mw: float = 0,
    caps: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
) -> BacktestResult:
    """Dispatch from the first, third ... week of a history, and count overloads in the others.

    Each region is calibrated to p twice: on the history, and on the normal law with the same
    covariance. `cantelli` and `cvar` are not calibrated. A history of under four weeks, or without
    times, is cut into eight stretches in place of weeks.

    Args:
        grid: The grid, with its generators' costs.
        history: The past errors or output.
        regions: Names or classes; by default `joint` and, for past output, `temperature`.
        p: The target chances of an overload.
        horizon_h: The horizon, in hours. By default 15 minutes, or the history's step if that does
            not divide them.
        thermal_h: The thermal time constant, in hours, of lines that have none in the grid.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule.
        confidence: How sure a history must be that the true rate of overloads is at most p, from
            0.5 to below 1.
        radius_mw: The Wasserstein radius of the `cvar` region, in MW.
        caps: On a history, whether a farm may be capped above its set point.
        seed: The seed of the draws that calibrate on the normal law.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The cost and the observed rate of overloads, for each law, region and p. A point that has no
        dispatch is marked.

    Raises:
        InfeasibleError: No dispatch fits even without uncertainty.
        InputError: `history` is no `History`, is too short to split, or names an unknown site.
        UnsupportedError: A region that you named does not combine with the history or the
            balancing.
    """
    if not isinstance(history, History):
        raise InputError(
            f"A backtest needs a History, not {type(history).__name__}; pass "
            "ccopf.History.from_output(table) or ccopf.History(table)."
        )
    if history.record.never_changes:
        raise InputError(NEVER_CHANGES)
    history = screened(history, network_of(grid))
    horizon_h = default_horizon_h(history) if horizon_h is None else horizon_h
    history = with_other_sites(history, grid, check_number(horizon_h, "The horizon"), horizon_h)
    is_fitted, split = _split(history)
    fitted, counted = history.part(is_fitted), history.part(~is_fitted)
    if regions is None:
        regions = ["joint", "temperature"] if history.is_process else "joint"
    settings = {"confidence": confidence, "radius_mw": radius_mw, "caps": caps}
    points, notes = plan_points(
        grid, fitted, regions, p, horizon_h, thermal_h=thermal_h, balancing=balancing, **settings
    )
    twin = fitted.normal_twin(horizon_h)
    points = [*(replace(region, noise=twin) for region in points), *points]
    problem = Problem.pose(grid)
    for region in points:
        check_support(problem.network, region)
    baseline = solve(problem).cost
    rows = outcomes(problem, points, partial(_outcome, counted, baseline, seed), progress)
    for region, row in zip(points, rows, strict=True):
        row |= {"law": region.noise.kind, "event": region.event}
    notes += [row["reason"] for row in rows if row["status"] in ("unsupported", "failed")]
    return BacktestResult(
        grid=grid,
        points=pd.DataFrame(rows, columns=COLUMNS + _DETAILS),
        horizon_h=horizon_h,
        confidence=confidence,
        balancing=str(balancing),
        caps=caps,
        deterministic_cost=baseline,
        fitted=len(fitted.sample(horizon_h)),
        counted=len(counted.sample(horizon_h)),
        split=split,
        notes=warn_each(notes),
    )


def default_horizon_h(history: History) -> float:
    step_h = history.record.step_h
    return (
        _HORIZON_H
        if np.isnan(step_h) or np.isclose(_HORIZON_H / step_h, max(round(_HORIZON_H / step_h), 1))
        else step_h
    )


def _split(history: History) -> tuple[Flags, str]:
    """The rows to fit on. Weeks without any row do not count, so that both halves get some."""
    record = history.record
    if record.hours is not None:
        weeks, week = np.unique((record.hours + 1e-6) // _WEEK_H, return_inverse=True)
        if len(weeks) >= 4:
            return week % 2 == 0, f"alternate weeks, of {len(weeks)}"
    if len(record) < 2 * _STRETCHES:
        raise InputError(
            f"A history of {len(record)} rows is too short to test; give a longer one."
        )
    stretch = np.arange(len(record)) * _STRETCHES // len(record)
    return stretch % 2 == 0, f"alternate stretches, of {_STRETCHES}"


def _outcome(counted: History, baseline: float, seed: int, problem: Problem) -> dict[str, Any]:
    if problem.region.has_target and problem.region.name not in _BASELINES:
        solution = tuned_solution(problem, Sampling(seed=seed))
    else:
        solution = solve_point(problem)
    judged = replace(problem.region, noise=counted, balancing=balancing_with_caps(solution))
    risk = Sampling().worst(problem, replace(solution, region=judged))
    return {
        "cost": solution.cost,
        "cost_of_uncertainty": cost_of_uncertainty(solution.cost, baseline),
        "observed": risk.probability,
        "lower": risk.interval[0],
        "upper": risk.interval[1],
        "episodes": risk.episodes,
    }
