"""ccopf shed"""

from dataclasses import replace
from typing import TYPE_CHECKING

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import RegionOptions
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, LawOptions
from ccopf.cli.options import GridOptions, OutputOptions
from ccopf.cli.own_history import default_law
from ccopf.cli.shed_options import PowerOptions, SamplingOptions, SheddingOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result
from ccopf.errors import InputError
from ccopf.regions.names import region_class

if TYPE_CHECKING:
    from ccopf.shedding.solve import SheddingResult
    from ccopf.shedding.study.result import OutageStudy


def run(
    typed: Typed,
    source: GridOptions,
    shedding: SheddingOptions,
    sampling: SamplingOptions,
    power: PowerOptions,
    target: RegionOptions,
    noise: LawOptions,
    output: OutputOptions,
) -> Result:
    """Find the least load to shed, after given outages or over random, correlated ones.

    Any option for random outages, demand or generation starts a study, by default of 1000 samples.

    With --out, the same command resumes a run that was interrupted.

    Example: ccopf shed ieee118-wind --samples 1000 --covariance 0,0.004,0.008
    """
    # With a history, --confidence is also the region's, and starts no study by itself.
    grid = source.load(noise.at)
    may_use_own = region_class(target.region).has_target and noise.errors(grid).has_history
    is_for_region = "--confidence" in typed and (noise.has_history or may_use_own)
    unasked = (
        SamplingOptions(confidence=sampling.confidence) if is_for_region else SamplingOptions()
    )
    is_study = sampling != unasked or power != PowerOptions()
    if is_study and shedding.failed_branches is not None:
        raise InputError(
            "--failed-branches names the failures, so none are drawn; drop it, or the options for "
            "sampling, demand and generation."
        )
    region = target.build(grid, noise, sampling.confidence if is_for_region else CONFIDENCE)
    if power.generation_deviation != "sites" and (region.has_target or power.draws_law):
        region = default_law(noise, grid, region)
    voll, angle = shedding.voll_per_mwh(), shedding.max_angle
    drawn = "static" if power.draws_law else None
    typed.warn_of_idle(
        Work(noise.errors(grid, region.noise), region, event=drawn, draws_outages=is_study)
    )
    if not is_study:
        named = shedding.failed_branches
        lost = [] if named is None else parsing.items(named, "--failed-branches")
        single: SheddingResult = ccopf.solve_shedding(
            grid, region, outages=lost, voll_per_mwh=voll, max_angle_deg=angle
        )
        return single
    measures = sampling.measures()
    with progress_bar("Sampling outages") as progress:
        study: OutageStudy = ccopf.sample_shedding(
            grid,
            region,
            outages=sampling.models(),
            samples=1000 if sampling.samples is None else sampling.samples,
            seed=sampling.seed,
            voll_per_mwh=voll,
            max_angle_deg=angle,
            workers=sampling.workers,
            scheduler=sampling.scheduler,
            checkpoints=output.checkpoints,
            progress=progress,
            **power.arguments(grid, noise, region),
        )
    return replace(study, measures=measures)
