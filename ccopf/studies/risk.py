"""The risk of one dispatch, with its AC risk and concentration bounds where they are wanted."""

from dataclasses import dataclass, replace
from functools import partial

from ccopf.core.notes import warn
from ccopf.core.result import Progress
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.laws.history.law import History
from ccopf.laws.noise import Noise
from ccopf.opf.ac_check import check_assessed, require_ac
from ccopf.opf.assess import Sampling
from ccopf.opf.calls import verify
from ccopf.opf.result import OPFResult
from ccopf.risk.concentration import concentration_bounds
from ccopf.risk.measure import measure_risk, simulate_risk
from ccopf.risk.result import RiskResult
from ccopf.studies.subject import Subject


@dataclass(frozen=True, eq=False)
class RiskStudy:
    """What to measure at a dispatch. The errors are those of its region, unless `tested_on`."""

    subject: Subject
    sampling: Sampling
    tested_on: Noise | None = None
    simulate: bool = False
    concentration: bool = False
    ac: bool = False

    def __post_init__(self) -> None:
        """Refuse what cannot be done, before any long work."""
        if self.ac:
            require_ac(self.subject.grid)
        if self.concentration and isinstance(self.law, History):
            raise InputError(
                "Concentration bounds need normal errors; leave out --past-errors or --history."
            )
        if self.ac and self.is_held_out:
            raise InputError("For the AC flow of a dispatch from a history, use solve --ac check.")

    @property
    def law(self) -> Noise:
        return self.subject.region.noise if self.tested_on is None else self.tested_on

    @property
    def is_held_out(self) -> bool:
        """Whether the dispatch was tuned on the very observations that would judge it."""
        is_tuned = self.subject.origin == "solved" and self.subject.region.has_target
        return is_tuned and self.tested_on is None and isinstance(self.law, History)

    @property
    def event(self) -> str:
        """By default the region's own, as far as the errors have paths in time."""
        own = self.subject.region.event if self.law.is_process else "static"
        return self.sampling.event or own

    def run(self, progress: Progress | None = None) -> RiskResult:
        solved = self.subject.solved
        if solved is not None and self.is_held_out:
            return verify(solved, event=self.event, samples=self.sampling.samples).risk
        risk = self._measured(progress)
        return self._with_concentration(risk) if self.concentration else risk

    def _measured(self, progress: Progress | None) -> RiskResult:
        subject, security = self.subject, self.subject.security
        measure = partial(
            simulate_risk if self.simulate else measure_risk,
            noise=self.law,
            event=self.event,
            horizon_h=subject.region.horizon_h,
            thermal_h=subject.region.thermal_h,
            balancing=subject.balancing,
            samples=self.sampling.samples,
            relative_error=self.sampling.relative_error,
            seed=self.sampling.seed,
            progress=progress,
        )
        if security and subject.solved is not None:
            # The loss of a unit depends on its own MW, which net injections do not show.
            risk = measure(_dispatched(subject.grid, subject.solved), n_1=security)
        else:
            risk = measure(subject.grid, injections_mw=subject.injections_mw, n_1=security)
        return check_assessed(risk, subject.injections_mw, measure) if self.ac else risk

    def _with_concentration(self, risk: RiskResult) -> RiskResult:
        subject = self.subject
        if subject.security:
            warn("The concentration bounds are those of the intact grid.")
        bounds = concentration_bounds(
            subject.grid,
            self.law,
            subject.injections_mw,
            horizon_h=subject.region.horizon_h,
            balancing=subject.balancing,
            seed=self.sampling.seed,
        )
        return replace(risk, concentration=bounds)


def _dispatched(grid: Grid, solved: OPFResult) -> Grid:
    return grid.replace(
        generators=grid.generators.assign(p_mw=solved.dispatch["p_mw"]),
        links=grid.links.assign(p_mw=solved.links["p_mw"]),
    )
