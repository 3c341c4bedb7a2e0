"""The public call of the replay."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from os import PathLike

import pandas as pd

from ccopf.core.arguments import as_list, check_number, check_probability, format_hours
from ccopf.core.calls import public_call
from ccopf.core.notes import warn, warn_each
from ccopf.core.result import Progress
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.io.bundled import WITH_WIND
from ccopf.io.time_series.series import read_series
from ccopf.laws.balancing import Balancing
from ccopf.laws.history.law import History
from ccopf.laws.noise import DEFAULT_CONFIDENCE
from ccopf.laws.normal import NoNoise
from ccopf.opf.problem import Problem
from ccopf.opf.solution import require_costs
from ccopf.opf.tuning import Tuner
from ccopf.parallel.tasks import check_workers
from ccopf.regions.base import Region, recast
from ccopf.regions.chance import Individual
from ccopf.regions.names import region_class
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security, as_security
from ccopf.scheduling.inputs import load_periods
from ccopf.studies.backtest import default_horizon_h
from ccopf.studies.points import distinct
from ccopf.studies.replay.policies import FLAT, Policy
from ccopf.studies.replay.result import ReplayResult, gather
from ccopf.studies.replay.run import Replay
from ccopf.studies.replay.timeline import Timeline, timeline_of
from ccopf.studies.replay.weeks import run_replay

DEFAULT_MARGINS = (0.05, 0.15, 0.3)
# The windiest month of the bundled year that has half a year before it.
_WINDY_MONTH = ("2020-11-01", "2020-11-30")


@public_call
def replay(
    grid_or_network: object,
    history: History | None = None,
    *,
    regions: str | Iterable[str] = "joint",
    p: float | Iterable[float] = 1e-3,
    margins: float | Iterable[float] = DEFAULT_MARGINS,
    horizon_h: float | None = None,
    load_mw: pd.DataFrame | None = None,
    available_mw: pd.DataFrame | None = None,
    cost_per_mwh: pd.DataFrame | None = None,
    rating_mw: pd.DataFrame | None = None,
    start: object = None,
    end: object = None,
    n_1: bool | Security = False,
    balancing: str | Balancing = "auto",
    thermal_h: float = 0.5,
    confidence: float = DEFAULT_CONFIDENCE,
    caps: bool = True,
    details: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> ReplayResult:
    """What would a season have cost under each policy, and how safe would it have been?

    Each step is dispatched from the past alone. Then the history's wind happens, and the lines'
    heat, the storage and the units' outputs carry on. The policies are no margin, hindsight, each
    flat margin with free and with capped farms, and each region and p, on the history and under the
    normal law.

    Args:
        grid_or_network: As for `schedule`: a PyPSA network, or a grid with the tables below.
        history: The past output, and with it any forecast to plan on. By default the wind that
            comes with the grid, or the available power of its wind and solar generators.
        regions: The names of the regions.
        p: The target chances of an overload. The flat margins hold reserves for the first.
        margins: The flat margins, as shares of the ratings.
        horizon_h: The length of a step in hours. By default 15 minutes, or the history's step if
            that does not divide them.
        load_mw: The load in MW, with a column for each bus.
        available_mw: The most that can be generated, in MW, with a column for each generator.
        cost_per_mwh: The linear cost per MWh, with a column for each generator.
        rating_mw: The rating in MW, with a column for each branch.
        start: The first decision. All before it is the first step's past. By default half way
            through the history or, for the wind of `rts-gmlc` without an `end`, November 2020.
        end: The last decision; a date includes its whole day. By default the last there is.
        n_1: True for the usual N-1 criterion, or a `Security`. It holds for every policy.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule.
        thermal_h: The thermal time constant, in hours, of lines that have none in the grid.
        confidence: How sure the history must be that the true rate of overloads is at most p.
        caps: Whether the regions may cap a farm above its set point.
        details: Whether to keep every decision of the first region and p on the history.
        workers: The number of processes. By default all cores, if the job is large.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        checkpoints: A folder that keeps finished weeks. The same call resumes from it.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        A row for each policy, and one for each policy and step. After a `time_limit`, only the
        first weeks.

    Raises:
        InfeasibleError: In some step, the generators cannot meet the load at all.
        InputError: There is no past output, too little of it before `start`, or a table cannot be
            used.
        UnsupportedError: A region does not combine with a history, the balancing or N-1.
    """
    check_workers(workers, scheduler)
    tables = {
        "load_mw": load_mw,
        "available_mw": available_mw,
        "cost_per_mwh": cost_per_mwh,
        "rating_mw": rating_mw,
    }
    periods = load_periods(grid_or_network, tables, None, None, whole=True)
    if history is None and periods.grid.name in WITH_WIND and start is None and end is None:
        start, end = _WINDY_MONTH
    history = _past_output(periods, history)
    horizon_h = default_horizon_h(history) if horizon_h is None else horizon_h
    policies = _policies(regions, p, margins)
    shown = next(at for at, policy in enumerate(policies) if policy.law == "history")
    settings = {"thermal_h": thermal_h, "confidence": confidence, "caps": caps}
    template: Region = Individual(history, policies[shown].p, horizon_h, balancing=balancing)
    template = template.with_settings(**settings).for_grid(periods.grid)
    timeline = timeline_of(periods, template.noise.require(History), horizon_h, start, end)
    template = _checked(timeline, template, policies, n_1)
    job = Replay(timeline, policies, template, as_security(n_1), shown, details)
    weeks, run = run_replay(job, workers, scheduler, checkpoints, progress)
    if (done := sum(len(week[0]["figures"]) for week in weeks)) < len(timeline):
        warn(
            run.stopped_note(
                f"the replay covers only the first {done:,} of {len(timeline):,} steps"
            )
        )
    return gather(job, weeks, _assumptions(job))


def _past_output(periods: Periods, history: History | None) -> History:
    if history is not None:
        if not isinstance(history, History) or history.record.output_mw is None:
            raise InputError(
                "A replay needs past output by time, which a table of errors lacks; give --history "
                "FILE, or ccopf.History.from_output(table)."
            )
        return history
    if periods.grid.name in WITH_WIND:
        return History.from_output(read_series(periods.grid.name))
    network, varying = network_of(periods.grid), periods.series.get("generators.max_mw")
    if varying is None or not (is_farm := network.roles.is_renewable[varying.rows]).any():
        raise InputError("A replay needs the farms' past output; add --history FILE.")
    warn("The available power of the wind and solar generators is taken as their past output.")
    labels = network.generators.labels[varying.rows[is_farm]]
    return History.from_output(pd.DataFrame(varying.values[:, is_farm], periods.times, labels))


def _policies(
    regions: str | Iterable[str], p: float | Iterable[float], margins: float | Iterable[float]
) -> list[Policy]:
    names = [region_class(name).name for name in distinct(regions, "region")]
    targets = [check_probability(each) for each in distinct(p, "p")]
    shares = [
        check_number(each, "A margin", positive=False) for each in dict.fromkeys(as_list(margins))
    ]
    if any(share >= 1 for share in shares):
        raise InputError("A margin is a share of the rating, below 1; for 10 per cent, write 0.1.")
    if "deterministic" in names:
        raise InputError("The deterministic region is always replayed, as none; name another.")
    return [
        Policy("none"),
        Policy("hindsight"),
        *(Policy(kind, margin=share) for kind in FLAT for share in sorted(shares)),
        *(Policy(*each) for each in product(names, ("history", "normal"), targets)),
    ]


def _checked(
    timeline: Timeline, template: Region, policies: list[Policy], n_1: bool | Security
) -> Region:
    """Each region must pass a problem's checks on the first day's past. The law is each step's."""
    grid, past = timeline.periods.grid, timeline.history.part(timeline.past(0))
    network, security = timeline.periods.network(timeline.period[0]), as_security(n_1)
    require_costs(network)
    tuner = Tuner(network, Contingencies(network, security) if security else None)
    try:
        for policy in (each for each in policies if each.law == "history"):
            region = recast(replace(template, noise=past, p=policy.p), region_class(policy.policy))
            problem = Problem(grid, region, tuner).checked()
    except InputError as error:
        if isinstance(error, UnsupportedError):
            raise
        raise type(error)(
            f"Before {timeline.times[0]}, where the replay starts: {error} A later --from leaves "
            "it a longer past."
        ) from None
    warn_each([*network_of(grid).notes, *problem.notes])
    return replace(template, noise=NoNoise(), balancing=problem.region.balancing)


def _assumptions(job: Replay) -> dict[str, str]:
    template, record = job.template, job.timeline.history.record
    return {
        "Steps": f"{len(job.timeline):,} of {format_hours(template.horizon_h)}",
        "Plan": "the wind as it is at each decision" if record.are_levels else "the forecast",
        "Past": f"{int(job.timeline.past(0).sum()):,} rows at first, and a day more each day",
        "Balancing": f"{template.balancer}, for every policy",
        "Flat reserves": f"the plain quantiles of the past total error, for p = {template.p:g}",
        "Caps": "chosen by the regions" if template.caps else "only curtailed farms are held",
        "Confidence": f"{template.confidence:g} that the history's true rate is at most p",
        "Thermal constant": format_hours(template.thermal_h),
        "N-1": "no" if job.security is None else f"the plans also hold {job.security}",
    }
