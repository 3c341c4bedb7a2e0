"""A deterministic drawing of any graph, in time and memory that grow with its size, not its square.

Each island starts from pivot MDS (Brandes and Pich, 2006) and is refined by sparse stress
majorisation (Ortmann, Klimenta and Brandes, 2016). Points are complex numbers, and an edge is
about one unit long.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from ccopf.arrays import Floats, Ints, Sparse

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
