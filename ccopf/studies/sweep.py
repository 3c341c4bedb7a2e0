"""The cost of uncertainty over regions, horizons and values of p."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from math import nan
from typing import Any, TypeVar

import pandas as pd

from ccopf.errors import InfeasibleError, InputError, UnsupportedError, warn
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of
from ccopf.opf.diagnosis import solve_or_explain
from ccopf.opf.labelling import cautions
from ccopf.opf.reserves import chooses_shares
from ccopf.opf.result import cost_of_uncertainty
from ccopf.opf.security import Security
from ccopf.opf.shares import ShareCones
from ccopf.opf.solution import Optimiser, Solution
from ccopf.opf.solve import check_combination, optimiser_for
from ccopf.regions.base import Region
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.names import COMPARED, region_class
from ccopf.result import Progress, Result
from ccopf.studies.calibration import check_calibration, tune
from ccopf.studies.verification import Sampling, meets
from ccopf.uncertainty.balancing import Balancing, as_balancing
from ccopf.uncertainty.exposure import BranchLines
from ccopf.uncertainty.noise import Noise
from ccopf.uncertainty.sites import Sites, noise_for

T = TypeVar("T")

DEFAULT_P = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
DEFAULT_HORIZONS_H = (0.25, 1.0)
_COLUMNS = ["region", "horizon_h", "p", "status", "cost", "cost_of_uncertainty"]
_RISK_COLUMNS = ["event", "measured_risk", "standard_error", "target_met"]


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Result):
    """`points` has one row for each region, horizon and p. An infeasible point has no cost.

    `regions` holds the region object behind each row.
    """

    grid: Grid
    points: pd.DataFrame
    regions: tuple[Region, ...]
    deterministic_cost: float
    n_1: bool
    notes: tuple[str, ...]

    kind = "sweep"

    def summary(self) -> dict[str, Any]:
        points = self.points.to_dict("records")
        return {"deterministic_cost": self.deterministic_cost, "points": points}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"sweep": self.points}

    def __repr__(self) -> str:
        return f"<Sweep of {self.grid.name}: {len(self.points)} points>"


def sweep(
    grid: Grid,
    noise: Noise | Sites | None = None,
    *,
    regions: str | Iterable[str | type[Region]] | None = None,
    p: float | Iterable[float] = DEFAULT_P,
    horizon_h: float | Iterable[float] = DEFAULT_HORIZONS_H,
    thermal_h: float = 0.5,
    balancing: str | Balancing = "slack",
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

    `noise` defaults to the grid's own sites, and `regions` to the current and temperature regions.
    `verify` adds each point's measured risk; `calibrate` first tunes each point to meet its p.
    """
    optimiser = optimiser_for(grid, n_1, solver)
    points, notes = plan_points(
        grid, noise, regions, p, horizon_h, thermal_h=thermal_h, balancing=balancing
    )
    for region in points:
        check_combination(optimiser, region)
        if calibrate and region.has_target:
            check_calibration(region, n_1)
    sampling = Sampling(event, samples, seed) if verify or calibrate else None
    sweeper = _Sweeper(grid, optimiser, sampling, calibrate)
    rows = []
    for region in points:
        rows.append(sweeper.row(region))
        if progress is not None:
            progress(len(rows), len(points))
    columns = _COLUMNS + _RISK_COLUMNS * bool(sampling) + ["nominal_p"] * calibrate + ["reason"]
    table = pd.DataFrame(rows, columns=columns)
    notes = list(dict.fromkeys(notes + sweeper.notes()))
    return SweepResult(
        grid, table, tuple(points), sweeper.baseline, bool(n_1), tuple(map(warn, notes))
    )


def plan_points(
    grid: Grid,
    noise: Noise | Sites | None,
    regions: str | Iterable[str | type[Region]] | None,
    p: float | Iterable[float],
    horizon_h: float | Iterable[float],
    *,
    thermal_h: float,
    balancing: str | Balancing,
) -> tuple[list[Region], list[str]]:
    """One region object a point, and notes. A default region that does not apply is left out."""
    network, balancing = network_of(grid), as_balancing(balancing)
    noise = Sites(grid.sites) if noise is None else noise
    noises = {hours: noise_for(noise, grid, hours) for hours in _distinct(horizon_h, "horizon")}
    targets = _distinct(p, "p")
    points: list[Region] = []
    notes, refusals = [], []
    for kind in _distinct(
        map(region_class, _distinct(COMPARED if regions is None else regions, "region")), "region"
    ):
        try:
            family = [
                kind(noises[hours], target, hours, thermal_h=thermal_h, balancing=balancing)
                for hours, target in product(noises, targets)
            ]
            _try_formula(network, family[0])
        except UnsupportedError as error:
            refusals.append(error)
            notes.append(f"{kind.name} is left out. {error}")
        else:
            points += family
            notes += family[0].notes(network)
    if refusals and (regions is not None or not points):
        raise refusals[0]
    return points, notes


def _try_formula(network: Network, region: Region) -> None:
    """Apply the region to one line, so that it refuses now what it cannot do."""
    if chooses_shares(region):
        ShareCones(network, region)
    elif region.has_target:
        lines = BranchLines(region.exposure(network), network.rated[:1], region.thermal_h)
        region.line_limits(lines)


def _distinct(values: T | Iterable[T], name: str) -> list[T]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    listed: list[T] = list(dict.fromkeys(values if several else [values]))  # type: ignore[arg-type]
    if not listed:
        raise InputError(f"The sweep has no {name}; give at least one.")
    return listed


class _Sweeper:
    """Turns one region after another into a row, and gathers what the user should be told."""

    def __init__(
        self, grid: Grid, optimiser: Optimiser, sampling: Sampling | None, calibrate: bool
    ) -> None:
        self._grid, self._optimiser = grid, optimiser
        self._sampling, self._calibrate = sampling, calibrate
        self._notes = list(optimiser.contingencies.notes if optimiser.contingencies else [])
        self._cautions: dict[str, list[tuple[Region, str]]] = {}
        self._missed = 0
        self._hopeless: str | None = None
        try:
            self.baseline = solve_or_explain(optimiser, Deterministic()).cost
        except InfeasibleError as error:
            self.baseline, self._hopeless = nan, error.cause
            self._notes.append(f"Even without uncertainty there is no feasible dispatch. {error}")

    def row(self, region: Region) -> dict[str, Any]:
        row = {"region": region.name, "horizon_h": float(region.horizon_h), "p": float(region.p)}
        try:
            return row | {"status": "optimal"} | self._solve(region)
        except InfeasibleError as error:
            return row | {"status": "infeasible", "cost": nan, "reason": error.cause}

    def notes(self) -> list[str]:
        notes = list(self._notes)
        for found in self._cautions.values():
            region, caution = found[-1]
            others = f" and at {len(found) - 1} more of its points" if len(found) > 1 else ""
            notes.append(f"For the {region}{others}: {caution}")
        if self._missed:
            remedy = "draw more samples" if self._calibrate else "--calibrate tunes them to meet it"
            notes.append(f"{self._missed} points have a measured risk above their p; {remedy}.")
        if self._sampling and self._optimiser.contingencies:
            notes.append("The measured risk is that of the intact grid, not of any outage.")
        return notes

    def _solve(self, region: Region) -> dict[str, Any]:
        if self._hopeless is not None:
            raise InfeasibleError(self._hopeless)
        risk = None
        solution: Solution | None
        if self._sampling is not None and self._calibrate and region.has_target:
            found = tune(self._grid, self._optimiser, region, self._sampling)
            solution, risk = found.solution, found.risk
            self._notes += found.notes
        else:
            solution = self._optimiser.solve(region)
        if solution is None:
            raise InfeasibleError(f"No dispatch meets the {region}")
        for caution in cautions(solution, self._optimiser.contingencies)[:1]:
            self._cautions.setdefault(region.name, []).append((region, caution))
        cost = solution.cost
        row: dict[str, Any] = {"cost": cost, "nominal_p": solution.region.p}
        row["cost_of_uncertainty"] = cost_of_uncertainty(cost, self.baseline)
        if self._sampling is not None:
            risk = risk or self._sampling.measure(self._grid, solution.region, solution.injections)
            met = meets(risk, region.p)
            self._missed += region.has_target and not met
            self._notes += risk.notes
            values = (risk.event, risk.probability, risk.standard_error, met)
            row |= dict(zip(_RISK_COLUMNS, values, strict=True))
        return row
