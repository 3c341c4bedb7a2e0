"""ccopf risk"""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated

from ccopf.cli.dispatch_options import AC, PointOptions, ac_mode
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions, NoiseOptions
from ccopf.cli.options import Event, GridOptions, Samples, Seed, option
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result
from ccopf.errors import UnsupportedError

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.laws.noise import Noise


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
    grid = source.load()
    margins, tested_on = noise.margins_and_test(grid, point)
    study = RiskStudy(
        point.subject(grid, margins, confidence),
        Sampling(method.event, method.samples, method.seed, method.relative_error),
        tested_on,
        simulate=method.simulate,
        concentration=method.concentration,
        ac=ac is not None,
    )
    errors = (margins if point.is_solved_for_target else noise).errors(grid)
    errors = replace(errors, has_history=noise.has_history)
    typed.warn_of_idle(Work.about(study.subject, errors, study.event, method.samples))
    with progress_bar("Sampling") as progress:
        return study.run(progress)
