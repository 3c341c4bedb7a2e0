"""What is asked of an estimator, and the measured risk that answers it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ccopf.ac.check import ACCheck
from ccopf.core.deadline import time_is_up
from ccopf.core.notes import warn
from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label
from ccopf.laws.balancing import Balancing
from ccopf.regions.security.failures import Security
from ccopf.risk.concentration import ConcentrationBounds
from ccopf.risk.estimators.sampling import SMALLEST, Estimate, Plan


@dataclass(frozen=True, eq=False)
class RiskResult(Result):
    """The chance that some line overloads. Under N-1, everything is about the worst case.

    Attributes:
        probability: The estimate.
        standard_error: Its sampling error.
        interval: The 95% interval. Its upper end includes `left_out`.
        samples: How many samples or observations were used.
        method: "importance sampling", "plain simulation", "history" or "exact".
        stopped: Why sampling ended: "relative error", "budget", "samples" (as many as were given),
            "time limit" or "exact".
        converged: Whether the relative error asked for is met, and no warning puts it in doubt.
        left_out: A bound on the chance that any line overloads that was screened out.
        event: "static", "current" or "temperature".
        horizon_h: The horizon in hours.
        lines: The table of `rank_lines`. It is about the horizon, whatever the event.
        grid: The grid.
        notes: The call's warnings and assumptions, as sentences.
        concentration: The concentration bounds if the command asked for them, else None.
        law: What the figure rests on: "normal", "diffusion" or "history".
        episodes: For a history, the count of separate spells of overload; else None.
        held_out: Whether each observation was counted against a dispatch that was tuned without it.
        outage: Under N-1, the outage of the worst case. None is the intact grid.
        outages: Under N-1, the intact grid and each `outage` that may matter: `probability` and
            `standard_error` where it was sampled, and a `bound` where there is one. Otherwise None.
        ac: The AC power flow at these injections if the command asked for it, else None.
        balancing: Who absorbed the errors, as `measure_risk` or `simulate_risk` was told.
        security: The N-1 criterion that it was given, or None.
    """

    kind = "risk"

    probability: float
    standard_error: float
    interval: tuple[float, float]
    samples: int
    method: str
    stopped: str
    converged: bool
    left_out: float
    event: str
    horizon_h: float
    lines: pd.DataFrame
    grid: Grid
    notes: tuple[str, ...] = ()
    concentration: ConcentrationBounds | None = None
    law: str = "normal"
    episodes: int | None = None
    held_out: bool = False
    outage: Label | None = None
    outages: pd.DataFrame | None = None
    ac: ACCheck | None = None
    balancing: Balancing | None = None
    security: Security | None = None

    @property
    def first_failure_estimate(self) -> float:
        """exp(−least decay rate): the large-deviation estimate that some line fails."""
        return float(self.lines["large_deviation"].to_numpy().max(initial=0.0))

    def summary(self) -> dict[str, Any]:
        names = "probability standard_error interval event horizon_h method samples stopped"
        names += " converged left_out first_failure_estimate law episodes held_out"
        summary = {name: getattr(self, name) for name in names.split()}
        summary["weakest_line"] = next(iter(self.lines.index), None)
        if self.outages is not None:
            summary["outage"] = self.outage
        if self.concentration is not None:
            summary["concentration"] = self.concentration.summary()
        return summary | (self.ac.summary() if self.ac else {})

    def tables(self) -> dict[str, pd.DataFrame]:
        bounds = {} if self.concentration is None else self.concentration.tables()
        outages = {} if self.outages is None else {"outage_risks": self.outages}
        ac = {} if self.ac is None else self.ac.tables()
        return {"lines": self.lines.reset_index(), **bounds, **outages, **ac}

    def __repr__(self) -> str:
        return f"<{self.event} risk {self.probability:.3g} ± {self.standard_error:.2g}>"


@dataclass(frozen=True, eq=False)
class Question:
    """What was asked of an estimator."""

    grid: Grid
    event: str
    horizon_h: float
    thermal_h: float
    plan: Plan
    law: str = "normal"

    def answer(self, found: Estimate, lines: pd.DataFrame, left_out: float = 0.0) -> RiskResult:
        low, high = found.interval
        left_out = min(left_out, 1 - low)
        allowed = self.plan.relative_error * found.probability
        complete = left_out <= max(allowed, SMALLEST)
        notes = [*found.doubts, *found.notes]
        if found.stopped == "budget":
            notes.append(warn(self._budget_note(found)))
        if found.stopped == "time limit":
            notes.append(
                warn(f"{time_is_up()} after {found.samples:,} samples; go by the interval.")
            )
        if not complete and left_out > found.standard_error:
            notes.append(
                warn(
                    f"Too many lines are at risk to sample them all. Those left out may add up to "
                    f"{left_out:.2g}, which the interval includes and the estimate does not."
                )
            )
        if lines.empty:
            notes.append(warn("No branch has a rating, so none can overload; add ratings."))
        return RiskResult(
            probability=found.probability,
            standard_error=found.standard_error,
            interval=(low, min(high + left_out, 1.0)),
            samples=found.samples,
            method=found.method,
            stopped=found.stopped,
            converged=bool(complete and not found.doubts and found.standard_error <= allowed),
            left_out=left_out,
            event=self.event,
            horizon_h=self.horizon_h,
            lines=lines,
            grid=self.grid,
            notes=tuple(notes),
            law=self.law,
            episodes=found.episodes,
        )

    def _budget_note(self, found: Estimate) -> str:
        reached = "before any overload was seen"
        if found.probability > 0:
            error = found.standard_error / found.probability
            reached = f"at a relative error of {error:.2g}, not {self.plan.relative_error:g}"
        return (
            f"Sampling ended with its budget of {found.samples:,} samples, {reached}; "
            "go by the interval, or ask for more samples."
        )
