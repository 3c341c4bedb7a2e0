"""The plane of two buses' net injections, in which flows are affine and regions convex polygons."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq

from ccopf.core.arguments import as_list
from ccopf.core.arrays import Flags, Floats, Ints, picker
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import TOLERANCE
from ccopf.regions.shape import Shape

# A function of a point that is at most 0 on a convex set, and grows away from it.
Excess: TypeAlias = Callable[[Floats], float]
EMPTY: Floats = np.zeros((0, 2))
# Half-planes are scaled so that this much is rounding.
_ROUNDING = 1e-11
# A curved edge gets vertices until each would add less than this share of the area.
_LEAST_GAIN = 3e-5
_RAY_TOLERANCE = 2e-5
# A flow that changes by less than this per MW does not change.
_UNSEEN = 1e-9


def area(polygon: Floats) -> float:
    return float(_fan(polygon).sum()) if len(polygon) else 0.0


def centroid(polygon: Floats) -> Floats:
    fan = _fan(polygon)
    if fan.sum() <= 0:
        return np.asarray(polygon.mean(axis=0))
    centres = (polygon[0] + polygon + np.roll(polygon, -1, axis=0)) / 3
    return np.asarray(fan @ centres / fan.sum())


def intersect(polygon: Floats, planes: Floats) -> Floats:
    """The part of the polygon where a x + b y + c ≥ 0 for every row (a, b, c) of `planes`."""
    while len(polygon):
        least = values(planes, polygon).min(axis=1)
        cutting = np.flatnonzero(least < -_ROUNDING)
        if not len(cutting):
            break
        deepest = least.argmin()
        polygon, planes = _clip(polygon, planes[deepest]), planes[cutting[cutting != deepest]]
    return polygon


def values(planes: Floats, points: Floats) -> Floats:
    """a x + b y + c, as planes × points."""
    return np.asarray(planes[:, :2] @ points.T + planes[:, 2:])


def inner_polygon(outer: Floats, excess: Excess) -> Floats:
    """A polygon within the part of `outer` where `excess` ≤ 0, short of under 0.1% of its area.

    Vertices are found on rays from a point inside, each new one through the middle of an edge.
    """
    inside = _inner_point(outer, excess)
    if inside is None:
        return EMPTY
    corners = np.stack([outer, (outer + np.roll(outer, -1, axis=0)) / 2], axis=1).reshape(-1, 2)
    first = np.array([_last_inside(excess, inside, corner) for corner in corners])
    centre, least_gain = centroid(first), _LEAST_GAIN * area(first)

    def refined(start: Floats, end: Floats) -> list[Floats]:
        middle = (start + end) / 2
        limit = _leaving(outer, centre, middle)
        if area(np.array([start, limit, end])) <= least_gain:
            return [start]
        known = np.linalg.norm(middle - centre) / np.linalg.norm(limit - centre)
        vertex = _last_inside(excess, centre, limit, float(known))
        gain = area(np.array([start, vertex, end]))
        if gain <= least_gain:
            return [start, vertex] if gain > 1e-6 * least_gain else [start]
        return refined(start, vertex) + refined(vertex, end)

    edges = zip(first, np.roll(first, -1, axis=0), strict=True)
    return np.array([vertex for start, end in edges for vertex in refined(start, end)])


def _fan(polygon: Floats) -> Floats:
    """The areas of the triangles between the first vertex and each edge."""
    start = polygon - polygon[0]
    end = np.roll(start, -1, axis=0)
    return np.asarray((start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]) / 2)


def _clip(polygon: Floats, plane: Floats) -> Floats:
    room = values(plane[None], polygon)[0]
    room[np.abs(room) <= _ROUNDING] = 0.0
    kept = []
    for here, after in zip(range(len(room)), np.roll(np.arange(len(room)), -1), strict=True):
        if room[here] >= 0:
            kept.append(polygon[here])
        if room[here] * room[after] < 0:
            share = room[here] / (room[here] - room[after])
            kept.append(polygon[here] + share * (polygon[after] - polygon[here]))
    return np.array(kept) if len(kept) > 2 else EMPTY


def _inner_point(polygon: Floats, excess: Excess) -> Floats | None:
    """A point inside, by cuts through the centroid; each takes 4/9 of the area or more."""
    smallest = 1e-10 * area(polygon)
    while area(polygon) > smallest:
        centre = centroid(polygon)
        level = excess(centre)
        if level < 0:
            return centre
        # Steps along the polygon's own axes suit a thin one as well as a round one.
        _, widths, axes = np.linalg.svd(polygon - centre, full_matrices=False)
        steps = 1e-3 * widths[:, None] * axes
        gradient = np.linalg.solve(steps, [excess(centre + step) - level for step in steps])
        if not gradient.any():
            break
        gradient /= np.ptp(polygon @ gradient)
        polygon = _clip(polygon, np.append(-gradient, gradient @ centre))
    return None


def _leaving(polygon: Floats, centre: Floats, through: Floats) -> Floats:
    """Where the ray from `centre` through a point leaves the polygon."""
    edges = np.roll(polygon, -1, axis=0) - polygon
    normals = np.column_stack([edges[:, 1], -edges[:, 0]])
    approach, room = normals @ (through - centre), (normals * (polygon - centre)).sum(axis=1)
    stretch = (room[approach > 0] / approach[approach > 0]).min(initial=1e12)
    return np.asarray(centre + stretch * (through - centre))


def _last_inside(excess: Excess, centre: Floats, end: Floats, start: float = 0.0) -> Floats:
    """The farthest point on the way from `centre` to `end` where the excess was seen to be ≤ 0.

    The search begins at the share `start` of the way, and stays there if that is not inside.
    """
    seen: dict[float, float] = {}

    def along(share: float) -> float:
        if share not in seen:
            seen[share] = excess(centre + share * (end - centre))
        return seen[share]

    if along(1.0) > 0 > along(start):
        brentq(along, start, 1.0, rtol=_RAY_TOLERANCE)
    farthest = max((share for share, level in seen.items() if level <= 0), default=start)
    return np.asarray(centre + farthest * (end - centre))


class Plane:
    """Points are the changes, in MW, from the operating point `injection_mw` at the two buses."""

    def __init__(self, network: Network, buses: Iterable[Label], injection_mw: Floats) -> None:
        self.network, self.buses = network, _two_buses(network, buses)
        self.origin_mw = injection_mw[self.buses]
        sent = picker(self.buses, len(network.buses)).T.toarray()
        slopes = network.equations.flow_changes(sent)
        slopes[np.abs(slopes) < _UNSEEN] = 0.0
        # Each branch's flow in MW, as the coefficients (a, b, c) of a x + b y + c.
        self._flows = np.column_stack([slopes, network.flows(injection_mw)])
        self._check_bounded()

    @cached_property
    def loadings(self) -> Floats:
        """ν of the rated branches, as rows (a, b, c)."""
        rated = self.network.rated
        return np.asarray(self._flows[rated] / self.network.rating_mw[rated, None])

    def flow_mw(self, point: Floats) -> Floats:
        return values(self._flows, point[None])[:, 0]

    def room(self, shape: Shape) -> Floats:
        """What is left of the lower and then the upper limits, over the rating, as rows."""
        rated = self.network.rated
        limits = np.concatenate([-shape.lower_mw[rated], shape.upper_mw[rated]])
        planes = np.concatenate([self.loadings, -self.loadings])
        planes[:, 2] += limits / np.tile(self.network.rating_mw[rated], 2)
        # A line that the two buses do not move may sit where a solver left it.
        planes[~planes[:, :2].any(axis=1), 2] += TOLERANCE
        return planes

    def outer_polygon(self, shape: Shape) -> Floats:
        """The points within the shape's limits on single lines."""
        slowest = np.linalg.svd(self.loadings[:, :2], compute_uv=False)[-1]
        half_width = 2 * np.linalg.norm(1 + np.abs(self.loadings[:, 2])) / slowest
        box = half_width * np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
        return intersect(box, self.room(shape))

    def polygon(self, shape: Shape) -> Floats:
        """The shape in this plane: exact for limits on lines, and from inside for a coupling."""
        outer, coupling = self.outer_polygon(shape), shape.coupling
        if coupling is None or not len(outer):
            return outer
        return inner_polygon(outer, lambda point: coupling.excess(self.flow_mw(point)))

    def holds_origin(self, shape: Shape) -> bool:
        """Whether the operating point itself is inside the shape."""
        if self.room(shape)[:, 2].min() < -TOLERANCE:
            return False
        return shape.coupling is None or shape.coupling.excess(self._flows[:, 2]) <= TOLERANCE

    def branches_where(self, sides: Flags) -> Ints:
        """The branches of which some row of `room` is flagged."""
        return self.network.rated[sides.reshape(2, -1).any(axis=0)]

    def _check_bounded(self) -> None:
        if not len(self.network.rated):
            raise InputError(
                "No branch has a rating, so every region is the whole plane; add ratings to the "
                "grid."
            )
        slopes = np.vstack([self._flows[self.network.rated, :2], np.zeros((2, 2))])
        if np.linalg.svd(slopes, compute_uv=False)[-1] > 100 * _UNSEEN:
            return
        labels, unseen = self.network.buses[self.buses], np.flatnonzero(~slopes.any(axis=0))
        change = (
            f"the injection at bus {listing(labels[unseen])}"
            if len(unseen)
            else f"an exchange of power between buses {labels[0]} and {labels[1]}"
        )
        raise InputError(
            f"No rated branch limits {change}, so the regions have no end in this plane; choose "
            "other buses, or rate the branches that carry that power."
        )


def _two_buses(network: Network, buses: Iterable[Label]) -> Ints:
    named = as_list(buses)
    if len(named) != 2:
        raise InputError(f"A slice needs two buses, not {len(named)}; name two, as in --buses 6,9.")
    found = positions(network.buses, named, "the buses of the slice")
    if found[0] == found[1]:
        raise InputError(f"Bus {named[0]} is named twice; give two different buses.")
    for bad, complaint in (
        (~network.bus_in_service[found], "is out of service"),
        (np.isin(found, network.references), "is a reference bus, which takes up the difference"),
    ):
        if bad.any():
            raise InputError(f"Bus {listing(network.buses[found[bad]])} {complaint}; name another.")
    return found
