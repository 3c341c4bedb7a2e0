"""Load shedding over random, correlated outages."""

from collections.abc import Iterable, Iterator, Sequence
from math import isfinite
from os import PathLike

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list, check_samples, check_seed
from ccopf.core.calls import public_call
from ccopf.core.deadline import check_time
from ccopf.core.notes import listing, warn
from ccopf.core.result import Progress
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.network import lines_only
from ccopf.grid.power_flow import ByLabel
from ccopf.parallel.resumable import ResumableMap
from ccopf.parallel.store import ChunkStore
from ccopf.parallel.tasks import check_workers
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.shedding.outages.law import Law
from ccopf.shedding.outages.models import OutageModel, ShockOutages
from ccopf.shedding.outages.power_errors import Deviation
from ccopf.shedding.problem import pose
from ccopf.shedding.study.checkpoints import study_inputs
from ccopf.shedding.study.conditions import Conditions, LoadLevels, pose_conditions
from ccopf.shedding.study.draws import Draws, SheddingJob
from ccopf.shedding.study.result import OutageStudy
from ccopf.shedding.study.statistics import Measures
from ccopf.shedding.study.tables import (
    bus_table,
    case_index,
    sample_cautions,
    sample_table,
    truncation_notes,
)

_SAMPLES = 1000


@public_call
def sample_shedding(
    grid: Grid,
    region: Region | None = None,
    *,
    outages: OutageModel | Iterable[OutageModel] | None = None,
    samples: int | None = None,
    seed: int = 0,
    voll_per_mwh: float | ByLabel | None = None,
    max_angle_deg: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | PathLike[str] | None = None,
    progress: Progress | None = None,
    load_levels: LoadLevels | None = None,
    demand_deviation: Deviation | None = None,
    generation_deviation: Deviation | None = None,
    demand_correlation: float = 0.0,
    generation_correlation: float = 0.0,
    cross_correlation: float = 0.0,
    installed_mw: ByLabel | None = None,
    horizon_h: float | None = None,
) -> OutageStudy:
    """The least load shed over random outages and, if asked, random demand and generation.

    Each sample draws a state of the grid, and solves `solve_shedding` for it. The seed alone
    decides the samples, and all outage models and load levels share their random numbers. A drawn
    load is cut at 0, and drawn available power at 0 and at capacity; a warning says how often.

    Args:
        grid: The grid.
        region: Margins on the lines, in place of their ratings. Its noise is never drawn.
        outages: An outage model, or several with different covariances. By default
            `ShockOutages()`: each branch fails by itself with probability 0.02.
        samples: How many to draw for each model and load level; by default 1,000.
        seed: The same seed gives the same samples.
        voll_per_mwh: The value of lost load per MWh: one number, or one for every bus with load.
            Without it, the MW are minimised.
        max_angle_deg: The largest angle across any branch, in degrees.
        workers: The number of processes. By default one, and all cores if the work proves large.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        checkpoints: A folder for finished chunks, from which the same call resumes.
        progress: Called with the samples that are done and the samples in all.
        load_levels: Factors on every load, as a list or by name: `{"average": 0.7, "peak": 1}`.
        demand_deviation: Makes demand random. A number is the standard deviation of each load,
            as a share of it. A `Gaussian`, `OrnsteinUhlenbeck`, `Sites` or `History` gives errors
            in MW by bus, and a positive one is more demand.
        generation_deviation: Makes available power random. A number is the standard deviation of
            each generator's `max_mw`, as a share of it. A law gives errors in MW at its sites,
            which go to the wind and solar generators there or, without such, to all.
        demand_correlation: That of any two loads, from 0 to 1, if their deviation is a share.
        generation_correlation: That of any two generators, likewise.
        cross_correlation: That of any load with any generator, if both deviations are shares.
            Its size is at most the geometric mean of the other two.
        installed_mw: By generator, the capacity in MW at which drawn power is cut; by default
            its `max_mw`. Give it where `max_mw` is a forecast.
        horizon_h: The hours over which the errors of a process or a history build up. By default
            the region's horizon, or 1.

    Returns:
        The samples and their statistics. Under a time limit, those finished so far, with a note.

    Raises:
        InputError: An argument is unusable, a covariance is out of the model's reach, or
            `checkpoints` holds a run with other inputs.
        UnsupportedError: The region has `optimal` balancing, or a deviation is a `Diffusion`.
        SolverError: A sample has no answer that passes the checks, or the workers are lost.
        TimeLimitError: A time limit passed before each case had one chunk of samples.
    """
    grid = lines_only(as_region(region).noise.at_its_moment(grid), "load shedding")
    problem, models = pose(grid, region, voll_per_mwh, max_angle_deg), _as_models(outages)
    samples = check_samples(_SAMPLES if samples is None else samples, 1)
    check_seed(seed)
    check_workers(workers, scheduler)
    conditions = pose_conditions(
        grid,
        problem,
        load_levels=load_levels,
        deviations=(demand_deviation, generation_deviation),
        correlations=(demand_correlation, generation_correlation, cross_correlation),
        installed_mw=installed_mw,
        horizon_h=horizon_h,
    )
    laws = [model.law(problem.network) for model in models]
    asked = _covariances_asked(models, laws)
    draws, cases = Draws(laws, conditions, samples, seed), case_index(conditions, asked)
    of_laws = (note for law in laws for note in law.notes)
    notes = [*map(warn, (*problem.notes, *of_laws, *_condition_notes(conditions)))]

    store = None
    if checkpoints is not None:
        store = ChunkStore(checkpoints, study_inputs(grid, conditions, models, samples, seed))
    run = ResumableMap([draws.part(key) for key in draws], store, progress)
    chunks = run.independently(SheddingJob(conditions), workers, scheduler)
    rounds = len(chunks) // len(cases)
    if not rounds:
        check_time()
    by_key = dict(zip(draws, chunks[: rounds * len(cases)], strict=False))
    done = {key: by_key[key] for key in sorted(by_key)}
    table = sample_table(draws, cases, done)
    if len(done) < len(draws):
        first = f"the first {len(table) // len(cases):,} of {samples:,} samples"
        notes.append(warn(run.stopped_note(f"the study has {first}")))
    cautions = sample_cautions(table, cases, isfinite(conditions.most_shed_mw(0)))
    return OutageStudy(
        grid=grid,
        region=problem.region,
        models=models,
        seed=seed,
        demand_mw=float(problem.load_mw.sum()),
        samples=table,
        covariances=pd.DataFrame([_achievement(law) for law in laws], asked),
        buses=bus_table(draws, cases, done),
        measures=Measures(),
        notes=(*notes, *map(warn, (*truncation_notes(draws, done), *cautions))),
        _draws=draws,
    )


def _as_models(outages: OutageModel | Iterable[OutageModel] | None) -> tuple[OutageModel, ...]:
    models = tuple(as_list(ShockOutages() if outages is None else outages))
    if not models or not all(isinstance(model, OutageModel) for model in models):
        raise InputError(
            "outages takes ccopf.ShockOutages(...), ccopf.GaussianOutages(...) or a list of "
            "them; for one set of failed branches, use solve_shedding."
        )
    return models


def _covariances_asked(models: Sequence[OutageModel], laws: Sequence[Law]) -> pd.Index:
    """A matrix goes by the mean of its covariances that are not 0."""
    values = [
        float(f"{law.target.covariance.sum() / max(len(law.achieved), 1):.12g}")
        if isinstance(model.covariance, pd.DataFrame)
        else float(model.covariance)
        for model, law in zip(models, laws, strict=True)
    ]
    asked = pd.Index(values, name="covariance")
    if asked.has_duplicates:
        raise InputError(
            f"The covariance {listing(asked[asked.duplicated()])} is asked for twice; a study "
            "takes each once, so run models that share one in separate studies."
        )
    return asked


def _achievement(law: Law) -> dict[str, float]:
    achieved = law.achieved if len(law.achieved) else np.zeros(1)
    return {
        "pairs": len(law.achieved),
        "achieved_covariance": float(achieved.mean()),
        "least": float(achieved.min()),
        "most": float(achieved.max()),
        "most_elsewhere": law.stray,
    }


def _condition_notes(conditions: Conditions) -> Iterator[str]:
    region = conditions.problem.region
    if conditions.is_random and region is not None and region.has_target:
        yield (
            "Each sample meets its drawn demand and generation in full, and the region keeps its "
            "margins on top of that, for errors that are still to come. If the two describe the "
            "same errors, these count twice; drop one."
        )
    if not isfinite(conditions.most_shed_mw(0)):
        yield (
            "Normal demand has no upper limit, so the bounds on the sampling error do not apply, "
            "and are left empty; go by the standard errors."
        )
