"""A step of the replay against a cold cvxpy solve, its growth, and a week on 2,000 buses."""

from functools import partial

import numpy as np
import pandas as pd

import ccopf
from benchmarks.document import listed
from benchmarks.timing import Call, time_call
from benchmarks.workload import case_file, cold_solve
from ccopf.laws.normal import NoNoise
from ccopf.scheduling.inputs import load_periods
from ccopf.studies.replay.policies import Policy
from ccopf.studies.replay.run import Replay, Task
from ccopf.studies.replay.timeline import timeline_of

_STEPS, _FARMS, _LARGE = 192, 50, "case2000_goc"


def replay() -> str:
    cold = time_call(cold_solve).seconds
    few, many = (time_call(partial(_steps, _rts, count)) for count in (_STEPS, 10 * _STEPS))
    week = time_call(partial(_steps, _large, 7 * 96))
    return listed(
        "",
        [
            (
                "A step of `joint` on `rts-gmlc`, in cold cvxpy solves",
                many.seconds / 10 / _STEPS / cold,
            ),
            ("Ten times the steps: time, over that of the few", many.seconds / few.seconds),
            (
                "Ten times the steps: peak memory, over that of the few",
                many.peak_memory_mb / few.peak_memory_mb,
            ),
            ("A week of `joint` on 2,000 buses with 50 farms, s", week.seconds),
        ],
    )


def _steps(inputs: Call, count: int) -> Call:
    """The one policy through so many steps, with its daily fit and all that happens in a step."""
    grid, output_mw, start = inputs()
    periods = load_periods(grid, {}, None, None, whole=True)
    timeline = timeline_of(periods, ccopf.History.from_output(output_mw), 0.25, start, None)
    template = ccopf.regions.Individual(NoNoise(), 1e-3, 0.25)
    job = Replay(timeline, [Policy("joint", "history", 1e-3)], template, None, -1, False)
    run = job.prepare()
    run(Task(0, range(1), job.first_state()))
    return lambda: len(run(Task(0, range(1, count + 1), job.first_state()))["figures"])


def _rts() -> tuple[ccopf.Grid, pd.DataFrame, str]:
    return ccopf.load_grid("rts-gmlc"), ccopf.read_series("rts-gmlc"), "2020-10-01"


def _large() -> tuple[ccopf.Grid, pd.DataFrame, str]:
    """Farms at the largest loads, for a fifth of all load, with the bundled wind at other times."""
    grid, wind = ccopf.load_grid(case_file(_LARGE)), ccopf.read_series("rts-gmlc")
    size_mw, names = (
        grid.buses["load_mw"].sum() / 5 / _FARMS,
        [f"farm {at}" for at in range(_FARMS)],
    )
    columns = {"bus": grid.buses["load_mw"].nlargest(_FARMS).index, "cost_per_mwh": 0.0}
    farms = pd.DataFrame(columns | {"max_mw": size_mw, "capacity_mw": size_mw}, names)
    shares = (wind / wind.max()).to_numpy()
    output = [size_mw * np.roll(shares[:, at % 4], 1009 * at) for at in range(_FARMS)]
    grid = grid.replace(generators=pd.concat([grid.generators, farms]))
    return grid, pd.DataFrame(np.transpose(output), wind.index, names), "2020-10-01"
