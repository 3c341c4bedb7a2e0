"""Capacity regions in the plane of two net injections."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list, check_samples
from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.deadline import check_time
from ccopf.core.notes import listing, warn
from ccopf.core.result import Progress
from ccopf.errors import InfeasibleError, InputError, UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label
from ccopf.grid.network import network_of
from ccopf.grid.power_flow import ByLabel, injection_vector
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.history.law import History
from ccopf.laws.history.own import NEEDS_NORMAL, chosen_history, own_history
from ccopf.laws.noise import DEFAULT_CONFIDENCE, Noise
from ccopf.laws.normal import NoNoise
from ccopf.laws.on_grid import at_the_moment_of
from ccopf.laws.sites import Sites
from ccopf.regions import Deterministic, Individual, Region
from ccopf.regions.names import COMPARED, NAMES, compared, region_class
from ccopf.regions.own_history import objection_of
from ccopf.risk.estimators.sampling import Plan
from ccopf.risk.margins import flow_errors_for
from ccopf.risk.result import Question
from ccopf.studies.slices.plane import EMPTY, Plane, area, inner_polygon, values
from ccopf.studies.slices.result import SliceResult
from ccopf.studies.slices.true_region import TrueRegion, Zones, weakest_zones

TRUE = "true"
_TRUE_SAMPLES = 5_000


@dataclass(frozen=True, eq=False)
class _Outline:
    """One region in the plane."""

    polygon: Floats
    holds_point: bool = False
    notes: tuple[str, ...] = ()
    error_mw2: float = np.nan


@public_call
def slice_regions(
    grid: Grid,
    buses: Iterable[Label],
    noise: Noise | Sites | None = None,
    *,
    regions: Iterable[str | type[Region]] | str | type[Region] | None = None,
    p: float = 1e-4,
    horizon_h: float = 1.0,
    thermal_h: float = 0.5,
    balancing: str | Balancing = "auto",
    confidence: float = DEFAULT_CONFIDENCE,
    radius_mw: float = 0,
    injections_mw: ByLabel | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> SliceResult:
    """The net injections at two buses that each region allows, and which line is weakest where.

    All other injections stay fixed, and the reference bus takes up the difference. Only line
    ratings count. An empty region has area 0, and a warning says why.

    Args:
        grid: The grid, with ratings.
        buses: The two buses whose net injections vary.
        noise: The forecast errors, or their sites; by default the history that comes with the
            grid, if it can serve all the regions, or else the grid's sites.
        regions: Names or classes; by default the current and temperature regions.
            `deterministic` is always added. `true` stands for P(some overload at the horizon) ≤ p.
        p: The target probability.
        horizon_h: How far ahead the errors reach, in hours.
        thermal_h: The thermal time constant of lines that have none of their own, in hours.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule. After an OPF,
            pass its result's `balancing`.
        confidence: For a history, the confidence that the true rate is at most p.
        radius_mw: For `cvar`, the radius of its Wasserstein ball, in MW.
        injections_mw: The operating point, as net injections in MW by bus; by default the
            dispatch in the grid's file.
        samples: How many draws `true` (5,000 by default) and `concentration-ci` use.
        seed: The same seed gives the same draws.
        progress: Called with the regions done and the regions in all.

    Returns:
        Each region as a polygon with its area, and the zones of the weakest lines.

    Raises:
        InputError: The buses are not two different ones in service, one is a reference bus, no
            rated line bounds the plane, or a region's name is unknown.
        UnsupportedError: A region that you named has no method for this noise.
    """
    if noise is None and own_history(grid) is not None:
        noise = _own_errors(grid, regions, p, horizon_h, confidence)
    default = COMPARED if not isinstance(noise, Noise) else compared(noise)
    kinds = _kinds(default if regions is None else regions)
    grid = at_the_moment_of(noise, grid)
    network = network_of(grid)
    plane = Plane(network, buses, injection_vector(network, injections_mw))
    if noise is None and grid.sites.empty and not any(kind.has_target for kind in kinds.values()):
        noise = NoNoise()
    # A slice varies the injections themselves, so no farm has a set point to be held at.
    uncapped = replace(as_balancing(balancing), caps_mw={})
    flow_errors = flow_errors_for(grid, noise, horizon_h, uncapped)
    plan = Plan(check_samples(_TRUE_SAMPLES if samples is None else samples, 2, 32), seed)
    outlines, notes = {}, _plane_notes(plane)
    for done, (name, kind) in enumerate(kinds.items(), start=1):
        try:
            region = kind(flow_errors.noise, p, horizon_h, thermal_h=thermal_h, balancing=balancing)
            region = region.with_settings(
                samples=samples, seed=seed, confidence=confidence, radius_mw=radius_mw
            )
            region.check_data()
            if name == TRUE:
                question = Question(grid, "static", horizon_h, thermal_h, plan)
                outlines[name] = _true_outline(plane, region, question)
            else:
                outlines[name] = _outline(plane, region)
            notes += outlines[name].notes
        except UnsupportedError as error:
            if regions is not None:
                raise
            notes.append(f"The {name} region is left out. {error}")
        check_time()
        if progress:
            progress(done, len(kinds))

    ratings = plane.room(Deterministic().shape(network))
    zones = weakest_zones(outlines[Deterministic.name].polygon, ratings, flow_errors)
    outlines = dict(sorted(outlines.items(), key=lambda item: -area(item[1].polygon)))
    zones = dict(sorted(zones.items(), key=lambda item: -sum(map(area, item[1]))))
    return SliceResult(
        grid=grid,
        law=flow_errors.noise.kind,
        point_mw=pd.Series(plane.origin_mw, network.buses[plane.buses], name="injection_mw"),
        p=p,
        horizon_h=horizon_h,
        balancing=as_balancing(balancing),
        regions=_region_table(outlines),
        vertices=_vertex_table(plane, {(n,): o.polygon for n, o in outlines.items()}, ["region"]),
        weakest=_weakest_table(plane, zones),
        zone_vertices=_vertex_table(plane, _numbered_pieces(zones), ["zone", "piece"]),
        notes=tuple(warn(note) for note in notes),
    )


def _own_errors(
    grid: Grid,
    regions: Iterable[str | type[Region]] | str | type[Region] | None,
    p: float,
    horizon_h: float,
    confidence: float,
) -> History | Sites:
    """The grid's history if it serves all the regions, since they share one picture."""

    def objection(history: History) -> str | None:
        kinds = _kinds(compared(history) if regions is None else regions)
        if TRUE in kinds:
            return NEEDS_NORMAL
        asked = (kind(history, p, horizon_h, confidence=confidence) for kind in kinds.values())
        return next(filter(None, (objection_of(region, history) for region in asked)), None)

    return chosen_history(grid, objection) or Sites(grid.sites)


def _kinds(regions: Iterable[str | type[Region]] | str | type[Region]) -> dict[str, type[Region]]:
    """The classes by name. That of the true region is the one that is known to contain it."""
    kinds: dict[str, type[Region]] = {Deterministic.name: Deterministic}
    for region in as_list(regions):
        name = region.strip().lower() if isinstance(region, str) else None
        if name == TRUE:
            kinds[TRUE] = Individual
        elif name in NAMES or (isinstance(region, type) and issubclass(region, Region)):
            kind = region_class(region)
            kinds[kind.name] = kind
        else:
            raise InputError(
                f"There is no region named '{region}'; choose from {', '.join([*NAMES, TRUE])}."
            )
    return kinds


def _plane_notes(plane: Plane) -> list[str]:
    network = plane.network
    islands = network.island[plane.buses]
    if islands[0] == islands[1]:
        return []
    first, second = network.buses[network.references[islands]]
    return [
        f"The two buses are in different islands; reference buses {first} and {second} each take "
        "up their own island's difference."
    ]


def _outline(plane: Plane, region: Region) -> _Outline:
    try:
        shape = region.shape(plane.network)
    except InfeasibleError as error:
        return _Outline(EMPTY, notes=(str(error),))
    polygon, room = plane.polygon(shape), plane.room(shape)
    if not len(polygon) and plane.holds_origin(shape):
        note = f"The {region} has no area in this plane: its limits pin the operating point."
        return _Outline(EMPTY, True, (note,))
    if not len(polygon):
        return _Outline(EMPTY, False, (_absence(plane, str(region), room),))
    network = plane.network
    binding = plane.branches_where(values(room, polygon).min(axis=1) < 1e-9)
    lines = region.flow_errors(network).branches(binding, region.thermal_h)
    cautions = region.cautions(lines, [str(label) for label in network.branches[binding]])
    return _Outline(polygon, plane.holds_origin(shape), tuple(cautions))


def _true_outline(plane: Plane, around: Region, question: Question) -> _Outline:
    true = TrueRegion(plane, around.flow_errors(plane.network), around.p, question)
    outer = _outline(plane, around)
    polygon = inner_polygon(outer.polygon, true.excess)
    notes = () if len(polygon) else ("The true region has no point in this plane; raise p.",)
    holds_point = outer.holds_point and true.excess(np.zeros(2)) <= 0
    return _Outline(polygon, holds_point, notes, true.area_error_mw2(polygon))


def _absence(plane: Plane, region: str, room: Floats) -> str:
    """Why a region that is not empty misses the plane."""
    stuck = plane.branches_where(~room[:, :2].any(axis=1) & (room[:, 2] < 0))
    cause = (
        f"branch {listing(plane.network.branches[stuck])} is beyond its limit and neither bus "
        "moves its flow"
        if len(stuck)
        else "no injections at the two buses meet all its limits"
    )
    return (
        f"The {region} has no area in this plane, because {cause}; start from a dispatch inside "
        "it (--injections)."
    )


def _region_table(outlines: dict[str, _Outline]) -> pd.DataFrame:
    areas = {name: area(outline.polygon) for name, outline in outlines.items()}
    columns = {
        "area_mw2": list(areas.values()),
        "share": np.array(list(areas.values())) / (areas[Deterministic.name] or np.nan),
        "standard_error_mw2": [outline.error_mw2 for outline in outlines.values()],
        "holds_point": [bool(outline.holds_point) for outline in outlines.values()],
    }
    return pd.DataFrame(columns, index=pd.Index(list(outlines), name="region"))


def _weakest_table(plane: Plane, zones: Zones) -> pd.DataFrame:
    network = plane.network
    sizes = [len(lines) for lines in zones]
    branches = network.rated[[line for lines in zones for line in lines]]
    columns = {
        "zone": np.repeat(np.arange(1, len(zones) + 1), sizes),
        "branch": network.branches[branches],
        "from_bus": network.buses[network.from_bus[branches]],
        "to_bus": network.buses[network.to_bus[branches]],
        "area_mw2": np.repeat([sum(map(area, pieces)) for pieces in zones.values()], sizes),
        "tied": np.repeat(np.array(sizes) > 1, sizes),
    }
    return pd.DataFrame(columns)


def _numbered_pieces(zones: Zones) -> dict[tuple[Label, ...], Floats]:
    return {
        (zone, piece): polygon
        for zone, pieces in enumerate(zones.values(), start=1)
        for piece, polygon in enumerate(pieces, start=1)
    }


def _vertex_table(
    plane: Plane, polygons: dict[tuple[Label, ...], Floats], keys: list[str]
) -> pd.DataFrame:
    rows = [
        (*key, *vertex) for key, polygon in polygons.items() for vertex in polygon + plane.origin_mw
    ]
    return pd.DataFrame(rows, columns=[*keys, "x_mw", "y_mw"])
