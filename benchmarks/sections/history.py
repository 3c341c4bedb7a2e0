"""`joint` on a history, against the calibrated normal `joint`; and with farms against without."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ccopf
from benchmarks.document import listed
from benchmarks.timing import Call, time_call, time_on_grid
from benchmarks.workload import SITES, case_file, cold_solve, load_case, load_noise
from ccopf.regions import Joint, Temperature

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
    plain = time_on_grid(_as_injections, grid)
    capped = time_on_grid(_as_farms, grid, is_alone=True)
    rows = [
        ("Plain injections with `slack`, s", plain.seconds),
        (f"{SITES} farms with `auto`, s", capped.seconds),
        ("Their ratio", capped.seconds / plain.seconds),
        ("Farms that get a cap", capped.value),
        ("Peak memory with farms, MB", capped.peak_memory_mb),
    ]
    return listed(case, rows)


def long_histories() -> str:
    """N-1 on the bundled year, and `temperature` at 4 h on one year of output and on ten."""
    cold, secure = time_call(cold_solve), time_call(_secure_year)
    one, ten = (time_call(partial(_heating, years)) for years in (1, 10))
    rows = [
        ("`joint` with N-1 on `rts-gmlc`, verified, in cold solves", secure.seconds / cold.seconds),
        ("`temperature` on one year, verified, s", one.seconds),
        ("Ten years, over that", ten.seconds / one.seconds),
    ]
    return listed("", rows)


def _secure_year() -> Call:
    grid, output_mw = ccopf.load_grid("rts-gmlc"), ccopf.read_series("rts-gmlc")
    ccopf.verify(ccopf.solve_opf(grid, Joint(ccopf.History.from_output(output_mw[:9000]), 0.1)))
    region = Joint(ccopf.History.from_output(output_mw), 1e-3, _HORIZON_H)
    security = ccopf.Security(emergency=1.2)
    return lambda: ccopf.verify(ccopf.solve_opf(grid, region, n_1=security)).cost


def _heating(years: int) -> Call:
    count, grid = years * 365 * 288, ccopf.load_grid("ieee118-wind").scale_ratings(1.5)
    shocks = np.random.default_rng(0).standard_t(4, (count, 4))
    times = pd.date_range("2010-01-01", periods=count, freq="5min")
    output_mw = pd.DataFrame(2 * lfilter([1], [1, -0.98], shocks, axis=0), times, [18, 6, 9, 41])
    grid = grid.replace(sites=None, generators=grid.generators.assign(carrier=""))
    region = Temperature(ccopf.History.from_output(100 + output_mw), _P, 4.0)
    return lambda: ccopf.verify(ccopf.solve_opf(grid, region)).cost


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
