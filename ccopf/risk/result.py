"""The measured risk of one operating point."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ccopf.errors import warn
from ccopf.grid.grid import Grid
from ccopf.result import Result
from ccopf.risk.concentration import ConcentrationBounds
from ccopf.risk.sampling import SMALLEST, Estimate, Plan


@dataclass(frozen=True, eq=False)
class RiskResult(Result):
    """The chance that some line overloads, with its standard error and 95% interval.

    `method` is `importance sampling`, `plain simulation`, `history` or `exact`. `stopped` says why
    sampling ended: `relative error`, `budget`, `samples` (as many as were given) or `exact`.
    `converged` is whether the relative error asked for is met. `left_out` bounds the chance of
    the lines that were screened out, and is part of the interval's upper end. `lines` is the
    table of `rank_lines`, which is about the horizon whatever the event.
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

    @property
    def first_failure_estimate(self) -> float:
        """exp(−least decay rate): the large-deviation estimate that some line fails."""
        return float(self.lines["large_deviation"].to_numpy().max(initial=0.0))

    def summary(self) -> dict[str, Any]:
        names = "probability standard_error interval event horizon_h method samples stopped"
        names += " converged left_out first_failure_estimate"
        summary = {name: getattr(self, name) for name in names.split()}
        summary["weakest_line"] = next(iter(self.lines.index), None)
        if self.concentration is not None:
            summary["concentration"] = self.concentration.summary()
        return summary

    def tables(self) -> dict[str, pd.DataFrame]:
        bounds = {} if self.concentration is None else self.concentration.tables()
        return {"lines": self.lines.reset_index(), **bounds}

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

    def answer(self, found: Estimate, lines: pd.DataFrame, left_out: float = 0.0) -> RiskResult:
        low, high = found.interval
        left_out = min(left_out, 1 - low)
        allowed = self.plan.relative_error * found.probability
        complete = left_out <= max(allowed, SMALLEST)
        notes = [*found.doubts, *found.notes]
        if found.stopped == "budget":
            notes.append(warn(self._budget_note(found)))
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
