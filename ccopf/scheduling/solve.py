"""The cheapest dispatch of several periods, inside a capacity region in each."""

from os import PathLike

import pandas as pd

from ccopf.core.calls import public_call
from ccopf.core.result import Progress
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.network import lines_only
from ccopf.opf.ac_check import require_ac
from ccopf.opf.assess import Sampling
from ccopf.opf.calibration import check_calibration
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.regions.security.failures import Security, as_security
from ccopf.scheduling.inputs import load_periods
from ccopf.scheduling.result import ScheduleResult
from ccopf.scheduling.run import LOOKAHEAD, WINDOW, Plan, run_schedule


@public_call
def schedule(
    grid_or_network: object,
    region: Region | None = None,
    *,
    load_mw: pd.DataFrame | None = None,
    available_mw: pd.DataFrame | None = None,
    cost_per_mwh: pd.DataFrame | None = None,
    rating_mw: pd.DataFrame | None = None,
    start: object = None,
    end: object = None,
    n_1: bool | Security = False,
    verify: bool = True,
    calibrate: bool = False,
    ac: str | None = None,
    event: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    window: int = WINDOW,
    lookahead: int = LOOKAHEAD,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> ScheduleResult:
    """Minimise the cost of all periods, with storage and ramps, but without unit commitment.

    `region` and `n_1` hold in each period, and p is a target for each period by itself. The errors
    of `Renewables` and of a `History` follow the available power. Farms are planned on a history's
    forecast, unless their power is given. Lines keep their heat from one period to the next.

    A period that cannot meet p gets the safest dispatch that there is, with a warning. The result's
    `relaxed` lists such periods.

    Args:
        grid_or_network: A PyPSA network, which brings its snapshots, or anything else that
            `load_grid` reads, with the tables below. Those have a row for each time; what has no
            column keeps the grid's own value.
        region: The capacity region of each period; by default the ratings alone.
        load_mw: The load in MW, with a column for each bus.
        available_mw: The most that can be generated, in MW, with a column for each generator.
        cost_per_mwh: The linear cost per MWh, with a column for each generator.
        rating_mw: The rating in MW, with a column for each branch.
        start: The first time to take, such as "2020-07-01 06:00"; by default the first there is.
            `rts-gmlc` brings a year, in which the default is 2020-08-25.
        end: The last time to take; a date includes its whole day. By default the last there is or,
            in the year of `rts-gmlc`, the end of 24 hours.
        n_1: True for the usual N-1 criterion, or a `Security`. The limits then also hold after each
            outage.
        verify: Whether to measure each period's risk, as `verify` does.
        calibrate: Whether to tune each period's region until its measured risk meets p.
        ac: "check" to run an AC power flow in each period. It needs the `ac` extra.
        event: The overload to measure: "static" (a flow is over its rating at the horizon),
            "current" (at any time up to it) or "temperature" (a line overheats by then). By default
            the region's own.
        samples: The number of draws in each period. By default sampling goes on to a relative error
            of 5%, or until its budget ends.
        seed: The seed of the random draws.
        window: How many periods are settled at a time, where storage or ramps link them.
        lookahead: How many further periods each window has in view.
        workers: The number of processes for periods that nothing links. By default they run in this
            process, or on all cores if the job is large.
        scheduler: The address of a Dask scheduler, in place of `workers`. It needs the `cluster`
            extra.
        checkpoints: A folder that keeps finished periods. The same call resumes from it.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        Dispatch, flows, prices and storage by period. After a `time_limit`, only the first periods.

    Raises:
        InfeasibleError: No schedule fits even the ratings. The message says where and why.
        InputError: A table or the span cannot be used, or the checkpoints are of other inputs.
        UnsupportedError: The region, its noise, its balancing and N-1 do not combine.
        SolverError: No solver's answer passed the checks.
    """
    region, security = as_region(region), as_security(n_1)
    plan = Plan(window, lookahead, workers, scheduler, checkpoints, progress)
    if ac not in (None, "check"):
        raise UnsupportedError(f"A schedule takes the AC mode check, not {ac}; solve can correct.")
    if calibrate:
        check_calibration(region)
        if not verify:
            raise InputError("--calibrate works by measuring the risk; leave out --no-verify.")
    tables = {
        "load_mw": load_mw,
        "available_mw": available_mw,
        "cost_per_mwh": cost_per_mwh,
        "rating_mw": rating_mw,
    }
    periods = load_periods(grid_or_network, tables, start, end, lambda _: region.noise)
    if ac:
        require_ac(lines_only(periods.grid, "the AC check"))
    # A calibrated risk lies close to p, so it must be known more exactly.
    sampling = Sampling(event, samples, seed, 0.02 if calibrate else 0.05) if verify else None
    return run_schedule(
        periods, region, security, sampling, plan, calibrates=calibrate, checks_ac=bool(ac)
    )
