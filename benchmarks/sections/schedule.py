"""A day of SciGRID against PyPSA's `optimize`, and a year of `rts-gmlc`."""

import logging
import os
from collections.abc import Callable
from functools import partial
from math import isclose
from pathlib import Path
from typing import Any

import pandas as pd

import ccopf
from benchmarks.document import listed
from benchmarks.timing import BenchmarkError, Call, time_call
from benchmarks.workload import cold_solve

_YEAR, _QUARTER = "2020-12-31", "2020-03-31"
_BATTERY = {"bus": 313, "capacity_mwh": 150, "charge_mw": 50, "discharge_mw": 50, "cyclic": True}

Row = tuple[str, float]


def schedule() -> str:
    return listed("", [*_scigrid(), *_year(has_battery=False), *_year(has_battery=True)])


def _scigrid() -> list[Row]:
    folder = Path(os.environ.get("CCOPF_TEST_DATA", ""), "scigrid-de")
    if not folder.is_dir():
        raise BenchmarkError("CCOPF_TEST_DATA must name a folder that holds scigrid-de.")
    ours, theirs = (time_call(partial(_on_network, work, folder)) for work in (_ours, _optimize))
    if not isclose(ours.value, theirs.value, rel_tol=1e-6):
        raise BenchmarkError(f"SciGRID's day costs {ours.value} here and {theirs.value} in PyPSA.")
    ratio = theirs.seconds / ours.seconds
    return [
        ("SciGRID's day: `optimize`, s", theirs.seconds),
        ("SciGRID's day: `schedule`, s", ours.seconds),
        ("Their ratio", ratio),
    ]


def _on_network(work: Callable[[Any], float], folder: Path) -> Call:
    """The work is rehearsed on one bus, so that imports are not timed."""
    import pypsa

    logging.disable(logging.WARNING)
    tiny = pypsa.Network()
    tiny.add("Bus", "a")
    tiny.add("Generator", "a", bus="a", p_nom=1, marginal_cost=1)
    work(tiny)
    with pypsa.option_context("general.allow_network_requests", False):
        return partial(work, pypsa.Network(folder))


def _ours(network: Any) -> float:
    return ccopf.schedule(network).cost


def _optimize(network: Any) -> float:
    network.optimize(log_to_console=False, include_objective_constant=False, progress=False)
    return float(network.objective)


def _year(*, has_battery: bool) -> list[Row]:
    quarter, year = (time_call(partial(_rts, has_battery, end)) for end in (_QUARTER, _YEAR))
    growth, memory_mb = year.seconds / quarter.seconds, year.peak_memory_mb
    hour_s = year.seconds / (366 * 24)
    return [
        (f"A year of `rts-gmlc`{' with a battery' * has_battery}, s", year.seconds),
        ("One hour of it, in cold solves", hour_s / time_call(cold_solve).seconds),
        ("Time over that for its first quarter", growth),
        ("Peak memory, MB", memory_mb),
    ]


def _rts(has_battery: bool, end: str) -> Call:
    grid = ccopf.load_grid("rts-gmlc")
    if has_battery:
        grid = grid.replace(storage=pd.DataFrame([_BATTERY | {"charge_efficiency": 0.85}]))
    ccopf.schedule(grid, start="2020-01-01 00:00", end="2020-01-01 01:00")
    return lambda: ccopf.schedule(grid, start="2020-01-01", end=end, verify=False, workers=1).cost
