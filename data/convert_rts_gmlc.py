"""Write `rts-gmlc` and its year: `python data/convert_rts_gmlc.py SOURCE [FOLDER]`.

SOURCE is a folder with these files of the GridMod/RTS-GMLC repository: RTS_GMLC.m, bus.csv,
gen.csv, NOTICE, REAL_TIME_wind.csv and the DAY_AHEAD series.
"""

import re
import shutil
import sys
from pathlib import Path

import pandas as pd

import ccopf

NAME = "rts-gmlc"
# The hour is that of the highest load among those with this share of the wind capacity.
WINDY = 0.7


def series(path: Path) -> pd.DataFrame:
    """A table of Year, Month, Day and Period, by the start of each period."""
    table = pd.read_csv(path)
    step = pd.Timedelta(days=1) / table["Period"].max()
    times = pd.to_datetime(table[["Year", "Month", "Day"]]) + (table["Period"] - 1) * step
    return table.iloc[:, 4:].set_axis(pd.Index(times, name="time"))


def named_grid(source: Path) -> ccopf.Grid:
    """The MATPOWER case, with the generators' names and carriers and the buses' places."""
    grid = ccopf.load_grid(source / "RTS_GMLC.m")
    listed = (source / "RTS_GMLC.m").read_text("utf-8").partition("mpc.gen_name")[2]
    names = dict(zip(grid.generators.index, re.findall(r"'(\d+_\w+)'", listed), strict=True))
    # The bundled grid has no ramps, so that its periods stay independent.
    unused = ["name", "ramp_up_mw_per_h", "ramp_down_mw_per_h"]
    units = grid.generators.drop(columns=unused, errors="ignore").rename(names)
    units["carrier"] = pd.read_csv(source / "gen.csv", index_col="GEN UID")["Category"]
    places = pd.read_csv(source / "bus.csv", index_col="Bus ID")
    buses = grid.buses.assign(longitude=places["lng"].round(4), latitude=places["lat"].round(4))
    points = grid.cost_points.rename(names)
    return grid.replace(buses=buses, generators=units, cost_points=points, name=NAME, notes=())


def at_a_windy_hour(source: Path, wind: pd.DataFrame) -> tuple[ccopf.Grid, pd.Timestamp]:
    grid, load = named_grid(source), series(source / "DAY_AHEAD_regional_Load.csv")
    buses, units, hourly = grid.buses, grid.generators, wind.resample("1h").mean()
    is_windy = hourly.sum(axis=1) >= WINDY * units.loc[wind.columns, "max_mw"].sum()
    hour = load[is_windy].sum(axis=1).idxmax()

    area = (buses.index // 100).astype(str)
    scale = load.loc[hour, area].to_numpy() / buses.groupby(area)["load_mw"].transform("sum")
    buses[["load_mw", "load_mvar"]] = buses[["load_mw", "load_mvar"]].mul(scale, axis=0).round(3)
    available = available_power(source, wind).loc[hour]
    units["capacity_mw"] = units.loc[available.index, "max_mw"]
    units.loc[available.index, "max_mw"] = available
    units.loc[available.index, "in_service"] = True
    # There is no unit commitment, so any unit may stop.
    units["min_mw"] = 0.0

    columns = {"bus": units["bus"], "std_mw": wind.diff(3).std().round(2)}
    sites = pd.DataFrame(columns).dropna().rename_axis("generator").reset_index()
    sites = sites.assign(reversion_per_h=0.0, lead_h=0.25).sort_values("bus")
    points = grid.cost_points.groupby("generator", sort=False).apply(from_standstill)
    grid = grid.replace(buses=buses, generators=units, sites=sites, cost_points=points.droplevel(0))
    return grid, hour


def from_standstill(points: pd.DataFrame) -> pd.DataFrame:
    """The convex envelope of a unit that may also stand still at no cost.

    It runs straight from 0 to the point of least average cost.
    """
    running = points[points["p_mw"] > 0]
    if running.empty or not points["cost_per_h"].any():
        return points
    best = (running["cost_per_h"] / running["p_mw"]).argmin()
    return pd.concat([0 * running.iloc[:1], running.iloc[best:]])


def hourly_year(source: Path, wind: pd.DataFrame) -> pd.DataFrame:
    """The load of each area, and the available power, by the rules of the grid's own hour."""
    load = series(source / "DAY_AHEAD_regional_Load.csv").add_prefix("area ").round(3)
    return load.join(available_power(source, wind))


def available_power(source: Path, wind: pd.DataFrame) -> pd.DataFrame:
    others = [series(source / f"DAY_AHEAD_{kind}.csv") for kind in ("pv", "rtpv", "hydro")]
    return pd.concat([wind.resample("1h").mean(), *others], axis=1).round(1)


def with_dispatch(grid: ccopf.Grid) -> ccopf.Grid:
    """The filed dispatch is the cheapest within the ratings."""
    result = ccopf.solve_opf(grid)
    generators = grid.generators.assign(p_mw=result.dispatch["p_mw"].round(6))
    return grid.replace(
        generators=generators, links=grid.links.assign(p_mw=result.links["p_mw"].round(6))
    )


if __name__ == "__main__":
    source = Path(sys.argv[1])
    folder = Path(sys.argv[2]) if len(sys.argv) > 2 else Path(__file__).parent
    wind = series(source / "REAL_TIME_wind.csv")
    grid, hour = at_a_windy_hour(source, wind)
    ccopf.save_grid(with_dispatch(grid), folder / NAME)
    (folder / f"{NAME}-series").mkdir(exist_ok=True)
    for name, table in (("wind", wind), ("year", hourly_year(source, wind))):
        table.to_csv(
            folder / f"{NAME}-series" / f"{name}.csv.gz",
            date_format="%Y-%m-%d %H:%M",
            lineterminator="\n",
            compression={"method": "gzip", "mtime": 0},
        )
    for copy in (NAME, f"{NAME}-series"):
        shutil.copyfile(source / "NOTICE", folder / copy / "NOTICE")
    print(f"The hour is {hour}.")
