"""ccopf risk"""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli.dispatch_options import AC, PointOptions, ac_mode
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions, NoiseOptions
from ccopf.cli.options import Event, GridOptions, Samples, Seed, option
from ccopf.cli.own_history import default_law, pass_over_history
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result
from ccopf.errors import UnsupportedError

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.laws.noise import Noise
    from ccopf.studies.subject import Subject


@dataclass(frozen=True)
class MethodOptions:
    event: Event = None
    samples: Samples = None
    seed: Seed = 0
    relative_error: Annotated[
        float,
        option("Sampling", "Without --samples: sample until the error is this share.", "SHARE"),
    ] = 0.05
    simulate: Annotated[
        bool, option("Sampling", "Count overloads by plain simulation.", flag="--simulate")
    ] = False
    concentration: Annotated[
        bool,
        option("Sampling", "Add the risk level and concentration bounds.", flag="--concentration"),
    ] = False


@dataclass(frozen=True)
class LawOrTest(LawOptions):
    """As in other commands, but a history may test a dispatch whose margins come from sites."""

    def margins_and_test(
        self, grid: "Grid", point: PointOptions
    ) -> "tuple[NoiseOptions, Noise | None]":
        """The options for the region, and the errors to test on; None for held-out observations.

        Beside a history, sites set the margins if they are named. Beside past errors, the grid's
        own do too.
        """
        from ccopf.laws.sites import as_noise

        if not self.has_history:
            return self, as_noise(self.load_law(grid), point.horizon_h)
        has_sites = self.sites or self.renewables or (self.past_errors and not grid.sites.empty)
        if point.is_solved_for_target and not has_sites:
            return self, None
        of_sites = {field.name: getattr(self, field.name) for field in fields(NoiseOptions)}
        return NoiseOptions(**of_sites), self.history_beside_sites(grid)


def _on_own_history(
    subject: "Subject", noise: LawOptions, method: MethodOptions, with_ac: bool
) -> "tuple[Subject, Noise | None]":
    """The subject and the errors to test it on, with the grid's own history if that can serve."""

    grid, region = subject.grid, subject.region
    is_tuned = subject.origin == "solved" and region.has_target
    if method.concentration or (with_ac and is_tuned):
        pass_over_history(noise, grid)
        return subject, None
    if is_tuned:
        region = default_law(noise, grid, region, samples=method.samples)
        return replace(subject, region=region), None
    ratings = ccopf.regions.Deterministic(region.noise, horizon_h=region.horizon_h)
    return subject, default_law(noise, grid, ratings, samples=method.samples).noise


def run(
    typed: Typed,
    source: GridOptions,
    point: PointOptions,
    noise: LawOrTest,
    method: MethodOptions,
    confidence: Confidence = CONFIDENCE,
    ac: AC = None,
) -> Result:
    """Measure the probability that a dispatch overloads some line, and rank the lines.

    Example: ccopf risk ieee118-wind --region current --p 1e-7 --horizon 15min
    """
    from ccopf.opf.assess import Sampling
    from ccopf.studies.risk import RiskStudy

    if ac_mode(ac) == "correct":
        raise UnsupportedError(
            "ccopf risk assesses a dispatch and does not change it; use --ac check, or ccopf solve "
            "--ac correct, which also measures the risk."
        )
    grid = source.load(noise.at)
    margins, tested_on = noise.margins_and_test(grid, point)
    if tested_on is not None:
        grid = tested_on.at_its_moment(grid)
    subject = point.subject(grid, margins, confidence)
    sampled = subject.region.with_settings(samples=method.samples, seed=method.seed)
    subject = replace(subject, region=sampled)
    if not noise.names_errors:
        subject, tested_on = _on_own_history(subject, noise, method, ac is not None)
    study = RiskStudy(
        subject,
        Sampling(method.event, method.samples, method.seed, method.relative_error),
        tested_on,
        simulate=method.simulate,
        concentration=method.concentration,
        ac=ac is not None,
    )
    errors = (margins if point.is_solved_for_target else noise).errors(grid, study.law)
    errors = replace(errors, has_history=study.law.kind == "history")
    typed.warn_of_idle(Work.about(study.subject, errors, study.event, method.samples))
    with progress_bar("Sampling") as progress:
        return study.run(progress)
