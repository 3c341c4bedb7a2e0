"""`joint` on a history, against the calibrated normal `joint`; and with farms against without."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ccopf
from benchmarks.document import listed
from benchmarks.timing import time_on_grid
from benchmarks.workload import SITES, case_file, load_case, load_noise
from ccopf.regions import Joint

_OBSERVATIONS = 100_000
_P, _HORIZON_H = 1e-2, 0.25


def history(case: str) -> str:
    """Both sides solve and report their risk. The history's time includes drawing its errors."""
    grid = load_case(case_file(case))
    normal = time_on_grid(_normal, grid)
    fewer, full = (
        time_on_grid(partial(_observed, count), grid)
        for count in (_OBSERVATIONS // 10, _OBSERVATIONS)
    )
    ratio, growth = full.seconds / normal.seconds, full.seconds / fewer.seconds
    rows = [
        ("Normal `joint`, calibrated, s", normal.seconds),
        (f"`joint` on {_OBSERVATIONS:,} observations, s", full.seconds),
        ("Their ratio", ratio),
        (f"Time over that for {_OBSERVATIONS // 10:,} observations", growth),
        ("Peak memory, MB", full.peak_memory_mb),
    ]
    return listed(case, rows)


def farms(case: str) -> str:
    """One history, as that of farms whose caps are chosen, and as plain injections with `slack`."""
    grid = with_farms(ccopf.load_grid(case_file(case)))
    plain, capped = (time_on_grid(work, grid) for work in (_as_injections, _as_farms))
    rows = [
        ("Plain injections with `slack`, s", plain.seconds),
        (f"{SITES} farms with `auto`, s", capped.seconds),
        ("Their ratio", capped.seconds / plain.seconds),
        ("Farms that get a cap", capped.value),
        ("Peak memory with farms, MB", capped.peak_memory_mb),
    ]
    return listed(case, rows)


def with_farms(grid: ccopf.Grid) -> ccopf.Grid:
    """A farm at each site, as large as the load there, with half of that available."""
    buses = load_noise(grid, SITES).buses
    size_mw = grid.buses["load_mw"][buses].to_numpy()
    columns = {"bus": buses, "max_mw": size_mw / 2, "capacity_mw": size_mw, "cost_per_mwh": 0.0}
    added = pd.DataFrame(columns | {"carrier": "wind"}, _farm_names(buses))
    return grid.replace(generators=pd.concat([grid.generators.rename(index=str), added]))


def _farm_names(buses: pd.Index) -> list[str]:
    return [f"wind {bus}" for bus in buses]


def _as_injections(grid: ccopf.Grid) -> None:
    _solved(grid, _stormy_errors(_OBSERVATIONS, grid), "slack")


def _as_farms(grid: ccopf.Grid) -> int:
    errors = _stormy_errors(_OBSERVATIONS, grid)
    result = _solved(grid, errors.set_axis(_farm_names(errors.columns), axis=1), "auto")
    return int(result.farms["cap_mw"].count())


def _normal(grid: ccopf.Grid) -> float:
    return ccopf.calibrate(grid, Joint(load_noise(grid, SITES), _P, _HORIZON_H)).cost


def _observed(count: int, grid: ccopf.Grid) -> float:
    return _solved(grid, _stormy_errors(count, grid), "auto").cost


def _solved(grid: ccopf.Grid, errors: pd.DataFrame, balancing: str) -> ccopf.OPFResult:
    region = Joint(ccopf.History(errors), _P, _HORIZON_H, balancing=balancing)
    return ccopf.verify(ccopf.solve_opf(grid, region))


def _stormy_errors(count: int, grid: ccopf.Grid) -> pd.DataFrame:
    """Errors of the same variance, whose size wanders slowly so that they come in storms."""
    noise, rng = load_noise(grid, SITES), np.random.default_rng(0)
    log_size = 0.5 * lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.standard_normal(count))
    errors = rng.standard_normal((count, SITES)) * np.exp(log_size - 0.25)[:, None]
    errors *= np.sqrt(noise.covariance(_HORIZON_H).diagonal())
    return pd.DataFrame(errors, columns=noise.buses)
