"""The points of a study, one for each region, horizon and p, and the loop over them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import product
from math import nan
from typing import Any

import numpy as np

from ccopf.core.arguments import as_list, check_number
from ccopf.core.arrays import Floats, Ints
from ccopf.core.deadline import check_time, time_is_up
from ccopf.core.notes import warn
from ccopf.core.result import Progress
from ccopf.errors import (
    CcopfError,
    InfeasibleError,
    InputError,
    SolverError,
    TimeLimitError,
    TooFewObservationsError,
    UnsupportedError,
)
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.noise import Noise
from ccopf.laws.normal import NormalLaw
from ccopf.laws.on_grid import noise_for
from ccopf.laws.sites import Sites
from ccopf.opf.problem import Problem
from ccopf.opf.reserves import unbalanced
from ccopf.regions.base import Region
from ccopf.regions.names import compared, region_class
from ccopf.regions.support import check_support

DEFAULT_P = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
DEFAULT_HORIZONS_H = (0.25, 1.0)
# What ends one point of a study, and not the others.
_COMPARED_LINES = 20
_MARKED = (InfeasibleError, TooFewObservationsError, SolverError, TimeLimitError)


def plan_points(
    grid: Grid,
    noise: Noise | Sites | None,
    regions: str | Iterable[str | type[Region]] | None,
    p: float | Iterable[float],
    horizon_h: float | Iterable[float],
    *,
    thermal_h: float,
    balancing: str | Balancing,
    **settings: float | None,
) -> tuple[list[Region], list[str]]:
    """One region object a point, and notes. A default region that does not apply is left out."""
    network, balancing = network_of(grid), as_balancing(balancing)
    horizons_h = distinct(horizon_h, "horizon")
    longest_h = max(check_number(hours, "The horizon") for hours in horizons_h)
    noises = {hours: noise_for(noise, grid, hours, longest_h) for hours in horizons_h}
    balancing = balancing.on(next(iter(noises.values())).farms(network))
    targets = distinct(p, "p")
    points: list[Region] = []
    notes, refusals = [], []
    names = distinct(
        compared(next(iter(noises.values()))) if regions is None else regions, "region"
    )
    for kind in dict.fromkeys(map(region_class, names)):
        try:
            family = [
                kind(
                    noises[hours], target, hours, thermal_h=thermal_h, balancing=balancing
                ).with_settings(**settings)
                for hours, target in product(noises, targets)
            ]
            _try_formula(network, family[0])
        except UnsupportedError as error:
            refusals.append(error)
            notes.append(f"{kind.name} is left out. {error}")
        else:
            points += family
            notes += family[0].notes(network)
    if refusals and (regions is not None or not points):
        raise refusals[0]
    return points, notes


def outcomes(
    problem: Problem,
    regions: Sequence[Region],
    outcome: Callable[[Problem], dict[str, Any]],
    progress: Progress | None,
) -> list[dict[str, Any]]:
    """A row for each region in the problem's place. One without a dispatch gives its `reason`."""
    done: dict[int, dict[str, Any]] = {}
    for at in _order(problem, regions):
        region = regions[at]
        row = {"region": region.name, "p": float(region.p)}
        try:
            check_time()
            region.check_data()
            done[at] = row | {"status": "optimal"} | outcome(replace(problem, region=region))
        except _MARKED as error:
            done[at] = row | _marked(error)
        if progress is not None:
            progress(len(done), len(regions))
    rows = [done[at] for at in range(len(regions))]
    if left := sum(row["status"] == "unfinished" for row in rows):
        warn(f"{time_is_up()}; {left} of {len(rows)} points are marked as unfinished.")
    return rows


def _order(problem: Problem, regions: Sequence[Region]) -> list[int]:
    """On a large grid, by growing margins: each solve then starts near its optimum."""
    network, places = problem.network, list(range(len(regions)))
    is_plain = all(r.line_by_line and isinstance(r.noise, NormalLaw) for r in regions)
    if not (is_plain and problem.optimiser.is_large):
        return places
    some = network.rated[:: len(network.rated) // _COMPARED_LINES + 1]
    return sorted(places, key=lambda at: -_limits(network, regions[at], some).sum())


def _marked(error: CcopfError) -> dict[str, Any]:
    if isinstance(error, InfeasibleError):
        return {"status": "infeasible", "cost": nan, "reason": error.cause}
    if isinstance(error, TimeLimitError):
        return {"status": "unfinished", "cost": nan, "reason": time_is_up()}
    status = "failed" if isinstance(error, SolverError) else "unsupported"
    return {"status": status, "cost": nan, "reason": str(error)}


def _try_formula(network: Network, region: Region) -> None:
    """Apply the region to one line, so that it refuses now what it cannot do."""
    check_support(network, region)
    _limits(network, region, network.rated[:1])


def _limits(network: Network, region: Region, branches: Ints) -> Floats:
    if not region.has_target:
        return np.ones((2, len(branches)))
    lines = unbalanced(network, region).branches(branches, region.thermal_h)
    return np.array(region.line_limits(lines))


def distinct(values: object, name: str) -> list[Any]:
    listed = list(dict.fromkeys(as_list(values)))
    if not listed:
        raise InputError(f"There is no {name}; give at least one.")
    return listed
