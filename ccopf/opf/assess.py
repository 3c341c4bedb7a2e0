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
from ccopf.risk.reserves import Chance, reserve_risk
from ccopf.risk.result import RiskResult

# A limit that binds leaves a risk of exactly p, but for the last digits.
_ROUNDING = 1e-6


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
    """The risks of a dispatch's lines and reserves, beside any chance that was asked for."""

    risk: RiskResult
    target_p: float | None
    reserves: Chance | None = None

    @property
    def is_met(self) -> bool | None:
        """One `verdict` for both: False if either is, and otherwise None if either is."""
        if self.target_p is None:
            return None
        verdicts = [verdict(self.risk.probability, self.risk.interval, self.target_p)]
        if self.reserves is not None:
            verdicts.append(verdict(*self.reserves, self.target_p))
        return False if False in verdicts else None if None in verdicts else True


def verdict(probability: float, interval: tuple[float, float], p: float) -> bool | None:
    """False if the risk is shown to be above p, and None if the data cannot tell.

    True needs an estimate of p at most, from data that rule out twice p.
    """
    most = p * (1 + _ROUNDING)
    if interval[0] > most:
        return False
    return True if probability <= most and interval[1] <= 2 * p else None


def assess(
    problem: Problem, point: OperatingPoint, sampling: Sampling, progress: Progress | None = None
) -> Assessment:
    """The risk of a dispatch that was found for this problem; on a history, held out."""
    risk, region = sampling.worst(problem, point, progress), problem.region
    found = Assessment(risk, problem.target_p, reserve_risk_of(point))
    if not (isinstance(history := region.noise, History) and region.has_target):
        return found
    tuner = problem.optimiser
    # A tuned history marks a calibrated dispatch, so the folds are calibrated too.
    solve = partial(tuner.calibrate, event=risk.event) if history.is_tuned else tuner.solve
    if region.balancer.is_auto:
        # Shares depend on the size of the errors, and hardly on the storms that are held out.
        shares = replace(point.region.balancer, caps_mw=region.balancer.caps_mw)
        region = replace(region, balancing=shares)
    with tuner.briefly():
        risk, reserves = held_out(risk, region, history, solve, problem.contingencies)
    return Assessment(risk, problem.target_p, reserves or found.reserves)


def reserve_risk_of(point: OperatingPoint) -> Chance | None:
    """The chance that some unit that follows the errors passes a limit; None if none does."""
    room_mw = point.reserve_room_mw
    return None if room_mw is None else reserve_risk(point.network, point.region, room_mw)
