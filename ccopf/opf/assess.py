"""A dispatch beside the risk that it really runs."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccopf.ac.check import ACCheck
from ccopf.core.arguments import check_seed
from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.errors import InputError, collected_notes, warn
from ccopf.core.result import Progress
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.laws.balancing import Balancing
from ccopf.opf.held_out import held_out
from ccopf.opf.result import OPFResult
from ccopf.opf.solution import Solution
from ccopf.opf.solve import optimiser_for
from ccopf.opf.tuning import Tuner
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.risk.after_outages import SecureDispatch, worst_case
from ccopf.risk.measure import measure_risk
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
        self,
        grid: Grid,
        dispatch: "Solution | Settled",
        contingencies: Contingencies | None,
        progress: Progress | None = None,
    ) -> RiskResult:
        """`measure` for the intact grid and, under N-1, for the outages."""
        region = dispatch.region
        intact = self.measure(grid, region, dispatch.injections, progress)
        if contingencies is None:
            return intact

        def measure(left: Grid, injections_mw: pd.Series, balancing: Balancing) -> RiskResult:
            return self.measure(left, replace(region, balancing=balancing), injections_mw, progress)

        state_mw = contingencies.state(dispatch.flow_mw, dispatch.generation_mw, dispatch.link_mw)
        secure = SecureDispatch(
            grid, region, contingencies, dispatch.injections.to_numpy(), state_mw
        )
        return worst_case(secure, intact, measure)

    def judge(
        self,
        grid: Grid,
        tuner: Tuner,
        region: Region,
        dispatch: "Solution | Settled",
        *,
        calibrated: bool = False,
        progress: Progress | None = None,
    ) -> RiskResult:
        """The risk of a dispatch that `tuner` found for `region`; on a history, held out."""
        risk = self.worst(grid, dispatch, tuner.contingencies, progress)
        history = region.noise.observed
        if history is None or not region.has_target:
            return risk
        solve = partial(tuner.calibrate, event=risk.event) if calibrated else tuner.solve
        return held_out(risk, region, history, solve, tuner.contingencies)


class Settled(NamedTuple):
    """What a risk needs of a result, under the names that a `Solution` has for it."""

    region: Region
    injections: pd.Series
    flow_mw: Floats
    generation_mw: Floats
    link_mw: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VerifiedResult(OPFResult):
    """An `OPFResult` with the risk that its dispatch really runs.

    Attributes:
        risk: The measured chance that any line overloads.
        target_p: The chance that was asked for, or None if the region has no target. After
            calibration, `region.p` is the tuned value, and differs from this.
    """

    risk: RiskResult
    target_p: float | None

    @property
    def target_met(self) -> bool | None:
        """False only if the risk's whole 95% interval is above the target, or `ac` misses it.

        None if there is no target.
        """
        if self.target_p is not None and self.ac is not None and self.ac.misses(self.target_p):
            return False
        return None if self.target_p is None else meets(self.risk, self.target_p)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "p": self.target_p,
            "nominal_p": self.region.p if self.region.has_target else None,
            "measured_risk": self.risk.probability,
            "standard_error": self.risk.standard_error,
            "target_met": self.target_met,
            "risk": self.risk.summary(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | self.risk.tables()


def meets(risk: RiskResult, target_p: float) -> bool:
    return bool(risk.interval[0] <= target_p)


@public_call
def verify(
    result: OPFResult,
    *,
    event: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> VerifiedResult:
    """Measure the chance that any line overloads at a dispatch, and warn if it misses p.

    On a history, the risk comes from observations that were held out from tuning. Under N-1 it is
    that of the worst case.

    Args:
        result: A result of `solve_opf` or `calibrate`. Its region gives the noise and the horizon.
        event: The overload to measure: "static" (a flow is over its rating at the horizon),
            "current" (at any time up to it) or "temperature" (a line overheats by then). By default
            the region's own.
        samples: The number of draws. By default sampling goes on to a relative error of 5%, or
            until its budget ends.
        seed: The seed of the random draws.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The same dispatch, with its `risk` and `target_met`.

    Raises:
        InputError: The region has no noise. To measure a dispatch without margins, solve with
            `regions.Deterministic(noise)`.
        UnsupportedError: The event is about paths in time, and the noise has none.
    """
    if not len(result.region.noise.buses):
        raise InputError(
            "This result has no noise to measure its risk under; solve with "
            "regions.Deterministic(noise), or call measure_risk."
        )
    region, history = result.region, result.region.noise.observed
    target_p = region.p if region.has_target else None
    if isinstance(result, VerifiedResult):
        target_p = result.target_p
    amounts = result.flows["flow_mw"], result.dispatch["p_mw"], result.links["p_mw"]
    amounts_mw = (column.to_numpy(dtype=float) for column in amounts)
    risk = Sampling(event, samples, seed).judge(
        result.grid,
        optimiser_for(result.grid, result.security or False, None),
        replace(region, p=target_p or region.p),
        Settled(replace(region, balancing=result.balancing), result.injections, *amounts_mw),
        calibrated=history is not None and history.is_tuned,
        progress=progress,
    )
    notes = []
    if target_p is not None and not meets(risk, target_p):
        notes.append(
            f"The target is missed: the measured risk is {risk.probability:.3g}, or "
            f"{risk.probability / target_p:.3g} times p; --calibrate (ccopf.calibrate in Python) "
            "tunes the region until it is met."
        )
    if risk.held_out and result.ac is not None:
        notes.append(
            "The held-out risk is that of the DC dispatch before any AC correction, and "
            "the AC risk is counted on the observations that tuned it."
        )
    return with_ac_risk(with_risk(result, risk, target_p, notes), Sampling(event, samples, seed))


def with_risk(
    result: OPFResult, risk: RiskResult, target_p: float | None, notes: list[str]
) -> VerifiedResult:
    parts = {field.name: getattr(result, field.name) for field in fields(OPFResult)}
    parts["notes"] = tuple(dict.fromkeys([*result.notes, *risk.notes, *map(warn, notes)]))
    return VerifiedResult(**parts, risk=risk, target_p=target_p)


def measured(
    check: ACCheck, grid: Grid, measure: Callable[[Grid, pd.Series], RiskResult]
) -> tuple[ACCheck, list[str]]:
    """The check with the risk that `measure` finds for a grid and injections, and its notes."""
    if not check.converged:
        return check, []
    with collected_notes(held_back=True):
        # They would repeat those of the DC risk, or seem to be about it.
        risk = replace(measure(*_with_ac_flows(grid, check)), grid=grid)
    note = "The AC risk is less precise than was asked for; go by its interval."
    return replace(check, risk=risk), [] if risk.converged or risk.episodes is not None else [
        warn(note)
    ]


def with_ac_risk(result: "VerifiedResult", sampling: "Sampling") -> "VerifiedResult":
    """The result with the risk of its AC check, if it has one. Warns if that misses the target."""
    if result.ac is None:
        return result
    settled = replace(result.region, balancing=result.balancing)
    check, notes = measured(
        result.ac, result.grid, lambda grid, at_mw: sampling.measure(grid, settled, at_mw)
    )
    risk, target_p = check.risk, result.target_p
    if risk is not None and target_p is not None and risk.interval[0] > target_p:
        notes.append(
            warn(
                f"The target is missed in AC flow: around the AC loadings the risk is "
                f"{risk.probability:.3g}, or {risk.probability / target_p:.3g} times p."
            )
        )
    return replace(result, ac=check, notes=tuple(dict.fromkeys([*result.notes, *notes])))


def _with_ac_flows(grid: Grid, check: ACCheck) -> tuple[Grid, pd.Series]:
    """A grid and injections whose DC flows are the AC loadings, so that every estimator serves.

    With all angles at 0, a shift of −x · flow drives that flow through a branch. Shifts do not
    change how flows respond to errors.
    """
    network = network_of(grid)
    flow_mw = np.copysign(check.flows["ac_mva"].to_numpy(), check.flows["ac_mw"].to_numpy())
    shift_deg = np.degrees(-network.reactance_rad_per_mw * flow_mw)
    branches = grid.branches.assign(shift_deg=shift_deg, angle_min_deg=0.0, angle_max_deg=0.0)
    return grid.replace(branches=branches), pd.Series(network.outflow @ flow_mw, network.buses)
