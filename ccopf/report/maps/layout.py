"""Where a map draws each bus and branch: by longitude and latitude, else by a drawing of the graph.

Each island starts from pivot MDS (Brandes and Pich, 2006) and is refined by sparse stress
majorisation (Ortmann, Klimenta and Brandes, 2016). Points are complex numbers, and an edge is
about one unit long.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, scatter
from ccopf.grid.grid import Grid

Points: TypeAlias = NDArray[np.complexfloating[Any, Any]]
# Up to 400 nodes, every node is a pivot and the stress is the full one.
_PAIRS = 160_000
_FEWEST_PIVOTS = 24
_PAIR_UPDATES = 40_000_000
_STEPS = (15, 300)
# Undamped, two neighbours would each make up the whole error in their distance, and oscillate.
_DAMPING = 0.9
_SETTLED = 1e-3
_ISLAND_GAP = 1.5
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# With fewer buses located than this share, a geographic map would be mostly invention.
_LEAST_LOCATED = 0.5
# How far a parallel branch bows out, as a share of its length.
_BOW = 0.09
# A branch shorter than this share of the map is drawn as a dot.
_DOT = 4e-3
# A detail shows at least this many buses, so that the reader can tell where it is.
_BUSES_IN_DETAIL = 40


def graph_layout(adjacency: Sparse) -> Points:
    """A point for each node of a symmetric graph. Islands lie side by side, the largest first."""
    island = csgraph.connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(island)
    order = np.lexsort((island, -sizes[island]))
    grouped = adjacency[order][:, order]
    ends = np.cumsum(np.sort(sizes)[::-1])
    drawings = [
        _draw_island(grouped[start:end, start:end]) if end - start > 2 else _in_a_row(end - start)
        for start, end in zip([0, *ends[:-1]], ends, strict=True)
    ]
    points = np.empty(len(island), dtype=complex)
    points[order] = np.concatenate(_shelve(drawings))
    return points


def scattered_directions(count: int) -> Points:
    """Unit steps that all point different ways, to part nodes that would coincide."""
    return np.asarray(np.exp(1j * _GOLDEN_ANGLE * np.arange(count)))


def _in_a_row(count: int) -> Points:
    return np.arange(count, dtype=complex)


def _draw_island(adjacency: Sparse) -> Points:
    pivots, hops = _spread_pivots(adjacency)
    points = _pivot_mds(hops)
    points *= hops[0].sum() / np.abs(points - points[pivots[0]]).sum()
    points += 0.1 * scattered_directions(len(points))
    points = _reduce_stress(points, adjacency, pivots, hops)
    points -= points.mean()
    # The mean of the squares points along the long axis, at twice its angle.
    return np.asarray(points * np.exp(-0.5j * np.angle((points**2).mean())))


def _spread_pivots(adjacency: Sparse) -> tuple[Ints, Floats]:
    """Nodes far from each other, and the hops from each to every node (pivots × nodes)."""
    size = adjacency.shape[0]
    count = max(_FEWEST_PIVOTS, _PAIRS // size)
    if count >= size:
        return np.arange(size), csgraph.shortest_path(adjacency, unweighted=True)
    pivots, hops = np.zeros(count, dtype=int), np.empty((count, size))
    nearest = np.full(size, np.inf)
    for row in range(count):
        pivots[row] = nearest.argmax()
        hops[row] = csgraph.dijkstra(adjacency, indices=pivots[[row]], unweighted=True)[0]
        nearest = np.minimum(nearest, hops[row])
    return pivots, hops


def _pivot_mds(hops: Floats) -> Points:
    centred = hops**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1]
    x, y = axes.T @ centred
    # An eigenvector's sign is arbitrary; the first node fixes it.
    return np.asarray(np.copysign(1, -x[0]) * x + 1j * np.copysign(1, y[0]) * y)


def _pivot_weights(hops: Floats) -> Floats:
    """1 / hops², times the number of nearby nodes that the pivot stands in for."""
    home = hops.argmin(axis=0)
    weights = np.zeros(hops.shape)
    for pivot, row in enumerate(hops.astype(int)):
        within = np.cumsum(np.bincount(row[home == pivot], minlength=row.max() + 1))
        np.divide(within[row // 2], row**2, out=weights[pivot], where=row > 0)
    return weights


def _reduce_stress(points: Points, adjacency: Sparse, pivots: Ints, hops: Floats) -> Points:
    """Move each node to the weighted mean of where its neighbours and the pivots want it."""
    weights = _pivot_weights(hops)
    nodes, neighbours = adjacency.nonzero()
    total = weights.sum(axis=0) + np.diff(adjacency.indptr)
    reach = weights * hops
    for _ in range(np.clip(_PAIR_UPDATES // hops.size, *_STEPS)):
        anchors = points[pivots]
        push = reach / np.maximum(np.abs(points - anchors[:, None]), 1e-9)
        pull = weights - push
        wanted = anchors.real @ pull + 1j * (anchors.imag @ pull) + points * push.sum(axis=0)
        np.add.at(wanted, nodes, points[neighbours] + np.sign(points[nodes] - points[neighbours]))
        move = wanted / total - points
        points = points + _DAMPING * move
        if np.abs(move).max() < _SETTLED:
            break
    return points


def _shelve(drawings: list[Points]) -> list[Points]:
    """The drawings in rows, left to right and downwards, filling a roughly square area."""
    boxes = np.array([(np.ptp(each.real), np.ptp(each.imag)) for each in drawings]) + _ISLAND_GAP
    row_width = max(boxes[:, 0].max(), 1.3 * np.sqrt(boxes.prod(axis=1).sum()))
    placed, left, top, row_height = [], 0.0, 0.0, 0.0
    for drawing, (width, height) in zip(drawings, boxes, strict=True):
        if left + width > row_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        placed.append(drawing + complex(left - drawing.real.min(), top - drawing.imag.max()))
        left, row_height = left + width, max(row_height, height)
    return placed


@dataclass(frozen=True, eq=False)
class Layout:
    """Buses as points x + iy, in the order of the grid's table.

    On a `geographic` map y is the latitude, and x the longitude divided by `stretch`, so that a
    unit is the same distance both ways. `note` says which places are not real ones.
    """

    buses: pd.Index
    branches: pd.Index
    points: Points
    from_bus: Ints
    to_bus: Ints
    geographic: bool
    stretch: float
    note: str

    def coordinates(self, points: Points) -> Floats:
        """The points as a map's axes show them, with a last axis of (x, y)."""
        return np.stack([points.real * self.stretch, points.imag], axis=-1)

    @cached_property
    def paths(self) -> Floats:
        """Branches × 4 corners × (x, y). Parallel branches bow out to alternate sides."""
        first, last = np.sort([self.from_bus, self.to_bus], axis=0)
        start, end = self.points[first], self.points[last]
        rank = pd.Series(first).groupby([first, last]).cumcount().to_numpy()
        bow = 1j * _BOW * np.ceil(rank / 2) * (-1.0) ** rank
        along = np.array([0, 0.25, 0.75, 1]) + np.outer(bow, [0, 1, 1, 0])
        return self.coordinates(start[:, None] + along * (end - start)[:, None])

    @cached_property
    def short(self) -> Flags:
        """The branches too short to see as lines, such as a substation's transformers."""
        length = np.abs(self.points[self.from_bus] - self.points[self.to_bus])
        return np.asarray(length <= _DOT * extent(self.points))

    def detail(self, branches: Ints) -> Points | None:
        """The corners of a square around the branches, or None if the whole map serves as well."""
        if not len(branches) or len(self.points) < 4 * _BUSES_IN_DETAIL:
            return None
        ends = self.points[np.concatenate([self.from_bus[branches], self.to_bus[branches]])]
        centre = bounding_corners(ends).mean()
        context = np.sort(np.abs(self.points - centre))[_BUSES_IN_DETAIL]
        half = max(0.55 * extent(ends), context, 0.05 * extent(self.points))
        if half > 0.3 * extent(self.points):
            return None
        return np.asarray(centre + half * np.array([-1 - 1j, 1 + 1j]))


_layouts: WeakKeyDictionary[Grid, Layout] = WeakKeyDictionary()


def layout_of(grid: Grid) -> Layout:
    """The grid's layout, computed once. Branches out of service shape it too."""
    if grid not in _layouts:
        _layouts[grid] = _build_layout(grid.buses, grid.branches)
    return _layouts[grid]


def _build_layout(buses: pd.DataFrame, branches: pd.DataFrame) -> Layout:
    start, end = (buses.index.get_indexer(pd.Index(branches[c])) for c in ("from_bus", "to_bus"))
    adjacency = _adjacency(start, end, len(buses))
    degrees = buses[["longitude", "latitude"]].to_numpy(dtype=float)
    located = (np.abs(degrees) <= [360, 90]).all(axis=1)
    geographic = bool(located.mean() >= _LEAST_LOCATED and np.ptp(degrees[located], axis=0).any())
    if geographic:
        known, stretch = _project(degrees[located])
        points = _place_the_rest(known, located, adjacency)
        note = _placement_note(int((~located).sum()))
    else:
        points, stretch = graph_layout(adjacency), 1.0
        amount = "too few usable" if np.isfinite(degrees).any() else "no"
        note = f"Schematic layout: the grid has {amount} coordinates."
    return Layout(buses.index, branches.index, points, start, end, geographic, stretch, note)


def _placement_note(unlocated: int) -> str:
    if not unlocated:
        return ""
    return (
        f"Buses without coordinates ({unlocated}) are drawn among their neighbours, "
        "or beside the map if their island has none."
    )


def _adjacency(start: Ints, end: Ints, count: int) -> Sparse:
    apart = start != end
    one_way = scatter(1.0, start[apart], end[apart], (count, count))
    adjacency: Sparse = (one_way + one_way.T).sign().tocsr()
    return adjacency


def _project(degrees: Floats) -> tuple[Points, float]:
    """An equirectangular projection, true at the middle latitude and whole across 180°."""
    longitude, latitude = degrees.T
    longitude = min(longitude, longitude % 360, (longitude + 180) % 360 - 180, key=_span)
    middle = (latitude.min() + latitude.max()) / 2
    stretch = 1 / max(float(np.cos(np.radians(middle))), 0.1)
    return longitude / stretch + 1j * latitude, stretch


def _span(longitude: Floats) -> float:
    return round(float(np.ptp(longitude)), 6)


def _place_the_rest(known: Points, located: Flags, adjacency: Sparse) -> Points:
    """Each bus without coordinates goes to the mean of its neighbours, then a small step aside."""
    points = np.zeros(len(located), dtype=complex)
    points[located] = known
    island = csgraph.connected_components(adjacency, directed=False)[1]
    anchored = np.isin(island, island[located])
    between, adrift = np.flatnonzero(anchored & ~located), np.flatnonzero(~anchored)
    if len(between):
        laplacian = (sparse.diags_array(adjacency.sum(axis=1)) - adjacency).tocsr()[between]
        points[between] = spsolve(laplacian[:, between].astype(complex), -(laplacian @ points))
        step = 0.2 * extent(known) / np.sqrt(len(points))
        points[between] += step * scattered_directions(len(between))
    if len(adrift):
        drawing = graph_layout(adjacency[adrift][:, adrift])
        size = extent(known) * np.sqrt(len(adrift) / len(points))
        corner = complex(known.real.max() + 0.08 * extent(known), known.imag.max())
        points[adrift] = corner + drawing * size / max(extent(drawing), 1.0)
    return points


def bounding_corners(points: Points) -> Points:
    """The lower left and the upper right corner of the box around the points."""
    x, y = points.real, points.imag
    return np.array([complex(x.min(), y.min()), complex(x.max(), y.max())])


def extent(points: Points) -> float:
    """The longer side of the box around the points."""
    return float(max(np.ptp(points.real), np.ptp(points.imag)))
