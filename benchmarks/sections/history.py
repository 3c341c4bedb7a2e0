"""`joint` on a history, against the calibrated normal `joint`."""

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


def _normal(grid: ccopf.Grid) -> float:
    return ccopf.calibrate(grid, Joint(load_noise(grid, SITES), _P, _HORIZON_H)).cost


def _observed(count: int, grid: ccopf.Grid) -> float:
    """Errors of the same variance, whose size wanders slowly so that they come in storms."""
    noise, rng = load_noise(grid, SITES), np.random.default_rng(0)
    log_size = 0.5 * lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.standard_normal(count))
    errors = rng.standard_normal((count, SITES)) * np.exp(log_size - 0.25)[:, None]
    errors *= np.sqrt(noise.covariance(_HORIZON_H).diagonal())
    region = Joint(ccopf.History(pd.DataFrame(errors, columns=noise.buses)), _P, _HORIZON_H)
    return ccopf.verify(ccopf.solve_opf(grid, region)).cost
