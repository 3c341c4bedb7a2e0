"""From a solution to the risk that it really runs, and the verdict on its target."""

from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from ccopf.core.arguments import check_seed
from ccopf.core.result import Progress
from ccopf.grid.grid import Grid
from ccopf.laws.balancing import Balancing
from ccopf.laws.history.law import History
from ccopf.opf.held_out import held_out
from ccopf.opf.problem import Problem
from ccopf.opf.solution import OperatingPoint
from ccopf.regions.base import Region
from ccopf.risk.after_outages import SecureDispatch, worst_case
from ccopf.risk.measure import measure_risk
from ccopf.risk.reserves import reserve_risk
from ccopf.risk.result import RiskResult


@dataclass(frozen=True)
class Sampling:
    """How to measure. Without an `event`, each region's own is measured."""

    event: str | None = None
    samples: int | None = None
    seed: int = 0
    relative_error: float = 0.05

    def __post_init__(self) -> None:
        check_seed(self.seed)

    def measure(
        self, grid: Grid, region: Region, injections_mw: pd.Series, progress: Progress | None = None
    ) -> RiskResult:
        """The risk of these injections under the noise, horizon and balancing of `region`."""
        return measure_risk(
            grid,
            region.noise,
            injections_mw,
            event=self.event or region.event,
            horizon_h=region.horizon_h,
            thermal_h=region.thermal_h,
            balancing=region.balancing,
            samples=self.samples,
            relative_error=self.relative_error,
            seed=self.seed,
            progress=progress,
        )

    def worst(
        self, problem: Problem, point: OperatingPoint, progress: Progress | None = None
    ) -> RiskResult:
        """`measure` for the intact grid and, under N-1, for the outages."""
        grid, region, outages = problem.grid, point.region, problem.contingencies
        intact = self.measure(grid, region, point.injections, progress)
        if outages is None:
            return intact

        def measure(left: Grid, injections_mw: pd.Series, balancing: Balancing) -> RiskResult:
            return self.measure(left, replace(region, balancing=balancing), injections_mw, progress)

        secure = SecureDispatch(grid, region, outages, point.injection_mw, point.state_mw(outages))
        return worst_case(secure, intact, measure)


@dataclass(frozen=True, eq=False)
class Assessment:
    """The risk of a dispatch, beside the chance that was asked for, if one was."""

    risk: RiskResult
    target_p: float | None

    @property
    def is_met(self) -> bool | None:
        """False only if the risk's whole 95% interval is above the target."""
        return None if self.target_p is None else bool(self.risk.interval[0] <= self.target_p)


def assess(
    problem: Problem, point: OperatingPoint, sampling: Sampling, progress: Progress | None = None
) -> Assessment:
    """The risk of a dispatch that was found for this problem; on a history, held out."""
    risk, region = sampling.worst(problem, point, progress), problem.region
    if isinstance(history := region.noise, History) and region.has_target:
        tuner = problem.optimiser
        # A tuned history marks a calibrated dispatch, so the folds are calibrated too.
        solve = partial(tuner.calibrate, event=risk.event) if history.is_tuned else tuner.solve
        risk = held_out(risk, region, history, solve, problem.contingencies)
    return Assessment(risk, problem.target_p)


def reserve_risk_of(point: OperatingPoint) -> float | None:
    """The chance that some balancing generator passes a limit; None if none balances."""
    network, region = point.network, point.region
    if not (region.balancer.uses_generators and len(region.noise.buses)):
        return None
    shares = region.flow_errors(network).ptdf.unit_shares
    return reserve_risk(network, region, point.generation_mw, shares)
