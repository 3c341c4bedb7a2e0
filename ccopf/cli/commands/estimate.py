"""ccopf estimate"""

from pathlib import Path
from typing import Annotated

import typer

import ccopf
from ccopf.cli import parsing
from ccopf.cli.options import option
from ccopf.core.result import Result
from ccopf.errors import InputError


def run(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER",
            help="Holds buses.csv (bus, longitude, latitude, region), lines.csv (from_bus, to_bus, "
            "voltage_kv), plants.csv (bus, capacity_mw) and regions.csv (region, population).",
        ),
    ],
    demand: Annotated[
        float | None, option("Map", "The total demand, to share out by population.", "MW")
    ] = None,
    unlisted_thermal: Annotated[
        float, option("Map", "Further capacity, spread in proportion to demand.", "MW")
    ] = 0.0,
    unlisted_wind: Annotated[float, option("Map", "Further capacity, spread evenly.", "MW")] = 0.0,
    ratings: Annotated[
        str, option("Map", "A line's rating in MW, by voltage in kV.", "LIST")
    ] = "132=143,220=415,300=650,400=1030",
    reactance: Annotated[float, option("Map", "A line's reactance per km.", "OHM")] = 0.2,
) -> Result:
    """Estimate a grid from the tables of a map. With --out, save it as a grid folder.

    To try it, the name example-map gives a made-up map that comes with ccopf.

    Example: ccopf estimate example-map --demand 1000 --out estimated
    """
    from ccopf.io.inputs import read_map

    folder = parsing.own_or_example(folder)
    grid = ccopf.estimate_grid(
        **read_map(folder),
        demand_mw=demand,
        unlisted_thermal_mw=unlisted_thermal,
        unlisted_wind_mw=unlisted_wind,
        ratings_mw=_ratings(ratings),
        reactance_ohm_per_km=reactance,
    ).replace(name=folder.resolve().name)
    return ccopf.describe_grid(grid)


def _ratings(text: str) -> dict[float, float]:
    pairs = [entry.partition("=") for entry in parsing.items(text, "--ratings")]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"--ratings '{text}' is not understood; write it as 220=415,400=1030.")
    ratings = {
        parsing.number(kv, "--ratings"): parsing.number(mw, "--ratings") for kv, _, mw in pairs
    }
    if len(ratings) < len(pairs):
        raise InputError(f"--ratings '{text}' names a voltage twice; give each one rating.")
    return ratings
