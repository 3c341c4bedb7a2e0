"""A grid estimated from a map and public statistics, after Andreasson and others' Nordic study."""

from collections.abc import Mapping
from math import nan
from types import MappingProxyType

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Floats, Ints, blocks
from ccopf.core.calls import public_call
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.geography import great_circle_km
from ccopf.grid.grid import Grid
from ccopf.grid.labels import find, positions
from ccopf.grid.schema import Column, Table, conform, refuse_rows

RATINGS_MW: Mapping[float, float] = MappingProxyType({132: 143, 220: 415, 300: 650, 400: 1030})
_BASE_MVA = 100.0
_PLACE = ["longitude", "latitude"]


def _optional(name: str, default: float = nan) -> Column:
    return Column(name, default=default, nonnegative=True)


BUSES = Table(
    "buses",
    "bus",
    (*map(Column, _PLACE), Column("region", "label", nan), Column("has_load", "flag", True)),
)
LINES = Table(
    "lines",
    "line",
    (
        Column("from_bus", "label"),
        Column("to_bus", "label"),
        Column("voltage_kv", nonnegative=True),
        _optional("circuits", 1),
        _optional("length_km"),
        _optional("rating_mw"),
    ),
)
PLANTS = Table(
    "plants",
    "plant",
    (
        Column("capacity_mw", nonnegative=True),
        Column("bus", "label", nan),
        *(Column(name, default=nan) for name in (*_PLACE, "cost_per_mwh")),
    ),
)
REGIONS = Table("regions", "region", (_optional("demand_mw"), _optional("population")))
MAP_TABLES = (BUSES, LINES, PLANTS, REGIONS)


@public_call
def estimate_grid(
    buses: pd.DataFrame,
    lines: pd.DataFrame,
    plants: pd.DataFrame | None = None,
    regions: pd.DataFrame | None = None,
    *,
    demand_mw: float | None = None,
    unlisted_thermal_mw: float = 0.0,
    unlisted_wind_mw: float = 0.0,
    ratings_mw: Mapping[float, float] = RATINGS_MW,
    reactance_ohm_per_km: float = 0.2,
) -> Grid:
    """A grid from buses with coordinates, lines with voltages, plants, and regional demand.

    Each table is indexed by its identifier, or holds it as a column (`bus`, `line`, `plant`,
    `region`).

    Args:
        buses: `longitude` and `latitude` in degrees, and optionally `region` and `has_load`.
        lines: `from_bus`, `to_bus` and `voltage_kv`, and optionally `circuits`, `length_km` (by
            default the straight distance) and `rating_mw` (of each circuit).
        plants: `capacity_mw`, optionally `cost_per_mwh`, and either `bus` or coordinates. A plant
            without a bus goes to the nearest one.
        regions: Each one's own `demand_mw`, or its `population`. A region's demand is spread evenly
            over its load buses. Without this table, all load buses have the same demand.
        demand_mw: The total demand in MW. What the regions' own demands leave of it is shared by
            population. Leave it out if every region has its own.
        unlisted_thermal_mw: Capacity in MW that `plants` lacks, to spread in proportion to demand.
        unlisted_wind_mw: Capacity in MW that `plants` lacks, to spread evenly over all buses.
        ratings_mw: A circuit's rating in MW by its voltage in kV, for lines without their own.
            Voltages in between are interpolated.
        reactance_ohm_per_km: The reactance of a circuit, in ohms per km.

    Returns:
        A grid with a branch for each circuit. Its `notes` say what was estimated.

    Raises:
        InputError: A table cannot be used, the demand is unknown or cannot be shared, or a line
            without a rating has a voltage outside `ratings_mw`.
    """
    notes: list[str] = []
    given = zip((buses, lines, plants, regions), MAP_TABLES, strict=True)
    buses, lines, plants, regions = (_used_columns(*pair, notes) for pair in given)
    if buses.empty:
        raise InputError("The map has no buses; give at least one.")
    _refuse_off_the_globe(buses)
    load = _load(buses, regions, demand_mw)
    if regions.empty and buses["region"].notna().any():
        notes.append("There is no table of regions, so all load buses have the same demand.")
    ohm_per_km = check_number(reactance_ohm_per_km, "The reactance per km")
    branches = _branches(lines, buses, ohm_per_km)
    branches["rating_mw"] = _ratings(branches, ratings_mw, notes)
    generators = _stack(
        _listed_plants(plants, buses, notes),
        _unlisted("thermal", unlisted_thermal_mw, load),
        _unlisted("wind", unlisted_wind_mw, pd.Series(1.0, buses.index)),
    )
    capacity = np.bincount(find(buses.index, generators["bus"]), generators["max_mw"], len(buses))
    if capacity.sum() < load.sum():
        notes.append(
            f"The plants have {capacity.sum():g} MW for {load.sum():g} MW of demand, so load is "
            "shed even without outages."
        )
    origin = f"Estimated from a map: {ohm_per_km:g} ohm per km, and demand spread evenly by region."
    return Grid(
        buses.assign(load_mw=load, reference=np.arange(len(buses)) == capacity.argmax()),
        _split_circuits(branches),
        generators,
        base_mva=_BASE_MVA,
        name="estimated grid",
        notes=[origin, *map(warn, notes)],
    )


def _load(buses: pd.DataFrame, regions: pd.DataFrame, total_mw: float | None) -> pd.Series:
    loaded = buses[buses["has_load"]]
    if regions.empty:
        regions = pd.DataFrame(
            {"demand_mw": nan, "population": 1.0}, pd.Index(["all"], name="region")
        )
        home: Ints = np.zeros(len(loaded), dtype=int)
    else:
        home = find(regions.index, loaded["region"])
        refuse_rows(loaded, home < 0, "its region is not among the regions; name one that is")
    demand = _regional_demand(regions, total_mw)
    counts = np.bincount(home, minlength=len(regions))
    refuse_rows(regions, (counts == 0) & (demand > 0), "it has demand but no load bus; give it one")
    return pd.Series(demand[home] / counts[home], loaded.index).reindex(buses.index, fill_value=0.0)


def _regional_demand(regions: pd.DataFrame, total_mw: float | None) -> Floats:
    own, people = regions["demand_mw"].to_numpy(), regions["population"].to_numpy()
    by_people = np.isnan(own)
    refuse_rows(regions, by_people & np.isnan(people), "give its demand_mw or its population")
    if not by_people.any():
        if total_mw is not None:
            raise InputError("Every region has its own demand_mw; leave out the total demand.")
        return np.asarray(own)
    if total_mw is None:
        raise InputError(
            "The demand is not known; give the total (demand_mw, or --demand), or a table of "
            "regions that each have a demand_mw."
        )
    rest = check_number(total_mw, "The total demand") - np.nansum(own)
    if rest < 0 or not people[by_people].any():
        raise InputError(
            f"The {rest:g} MW that are left of the total demand cannot be shared by population; "
            "raise the total, or correct the regions."
        )
    return np.where(by_people, rest * people / people[by_people].sum(), own)


def _branches(lines: pd.DataFrame, buses: pd.DataFrame, ohm_per_km: float) -> pd.DataFrame:
    """Per unit, x = ohms · base MVA / kV²."""
    start, end = (positions(buses.index, lines[x], "the lines") for x in ("from_bus", "to_bus"))
    refuse_rows(lines, start == end, "both ends are at one bus; correct or remove it")
    for name in ("voltage_kv", "rating_mw"):
        refuse_rows(lines, lines[name].to_numpy() == 0, f"{name} is 0; give a positive value")
    places = buses[_PLACE].to_numpy()
    straight = pd.Series(great_circle_km(places[start], places[end]), lines.index)
    length = lines["length_km"].fillna(straight)
    reactance = ohm_per_km * length * _BASE_MVA / lines["voltage_kv"] ** 2
    return lines.assign(length_km=length, reactance_pu=reactance)


def _ratings(lines: pd.DataFrame, by_voltage: Mapping[float, float], notes: list[str]) -> Floats:
    levels = sorted(check_number(kv, "A voltage of the ratings") for kv in by_voltage)
    ratings = [check_number(by_voltage[kv], f"The rating at {kv:g} kV") for kv in levels]
    voltage, own = lines["voltage_kv"].to_numpy(), lines["rating_mw"].to_numpy()
    usual = np.interp(voltage, levels, ratings, nan, nan) if levels else np.full(len(own), nan)
    known = listing((f"{kv:g}" for kv in levels), 10) or "no"
    complaint = f"its voltage is outside the ratings ({known} kV); give a rating for it"
    refuse_rows(lines, np.isnan(own) & np.isnan(usual), complaint)
    for kv in np.setdiff1d(voltage[np.isnan(own)], levels):
        rating = np.interp(kv, levels, ratings)
        notes.append(f"Lines of {kv:g} kV are rated {rating:.4g} MW, by interpolation.")
    return np.where(np.isnan(own), usual, own)


def _split_circuits(lines: pd.DataFrame) -> pd.DataFrame:
    """Circuits can fail one by one, so line 7 with two becomes branches 7/1 and 7/2."""
    circuits = lines["circuits"].to_numpy()
    odd = ~np.isin(circuits, np.arange(1, 101))
    refuse_rows(lines, odd, "circuits must be a whole number from 1 to 100")
    branches = lines.drop(columns="circuits")
    if (circuits == 1).all():
        return branches
    names = [
        f"{line}/{number + 1}" if count > 1 else str(line)
        for line, count in zip(lines.index, circuits.astype(int), strict=True)
        for number in range(count)
    ]
    return branches.loc[lines.index.repeat(circuits.astype(int))].set_axis(names)


def _listed_plants(plants: pd.DataFrame, buses: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    loose = plants["bus"].isna().to_numpy()
    at = np.empty(len(plants), dtype=int)
    at[~loose] = positions(buses.index, plants["bus"][~loose], "the plants")
    if loose.any():
        _refuse_off_the_globe(plants[loose])
        at[loose], km = _nearest(plants.loc[loose, _PLACE].to_numpy(), buses[_PLACE].to_numpy())
        notes.append(
            f"Plants without a bus went to the nearest; the farthest, "
            f"{plants.index[loose][int(km.argmax())]}, is {km.max():.0f} km from its bus."
        )
    placed = plants.assign(bus=buses.index[at], max_mw=plants["capacity_mw"])
    return placed.drop(columns=[*_PLACE, "capacity_mw"])


def _nearest(points: Floats, places: Floats) -> tuple[Ints, Floats]:
    nearest = np.empty(len(points), dtype=int)
    for block in blocks(len(points), len(places)):
        nearest[block] = great_circle_km(points[block, None], places[None]).argmin(axis=1)
    return nearest, great_circle_km(points, places[nearest])


def _unlisted(kind: str, total_mw: float, weights: pd.Series) -> pd.DataFrame:
    total_mw = check_number(total_mw, f"The unlisted {kind} capacity", positive=False)
    if total_mw and not weights.any():
        raise InputError(f"There is no demand to spread the unlisted {kind} capacity by; add some.")
    shares = weights[(weights > 0) & (total_mw > 0)] / weights.sum()
    columns = {"bus": shares.index, "max_mw": total_mw * shares.to_numpy(), "carrier": kind}
    return pd.DataFrame(columns, [f"{kind} at {bus}" for bus in shares.index])


def _stack(listed: pd.DataFrame, *unlisted: pd.DataFrame) -> pd.DataFrame:
    """Beside the names of unlisted capacity, numbered plants have their numbers as text."""
    if all(table.empty for table in unlisted):
        return listed
    return pd.concat([table.rename(index=str) for table in (listed, *unlisted) if len(table)])


def _refuse_off_the_globe(table: pd.DataFrame) -> None:
    placed = (np.abs(table[_PLACE].to_numpy()) <= [360, 90]).all(axis=1)
    refuse_rows(table, ~placed, "it has no longitude and latitude in degrees; give them")


def _used_columns(given: pd.DataFrame | None, table: Table, notes: list[str]) -> pd.DataFrame:
    """The checked table. Other columns go, lest they take on a meaning in the grid's tables."""
    frame = conform(given, table)
    kept = {"name", "carrier", *(column.name for column in table.columns)}
    if unused := [name for name in frame.columns if name not in kept]:
        notes.append(f"Column {listing(unused, 100)} of the {table.name} is not used.")
    return frame.drop(columns=unused)
