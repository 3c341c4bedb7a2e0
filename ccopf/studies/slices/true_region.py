"""The risk over a plane: the true region, P(any overload) ≤ p, and where each line is the weakest.

A line's decay rate is z² / 2 where its room equals its reach at that action. For normal errors z is
affine in the plane, so the zones are exact polygons. For a diffusion, z is taken as affine between
a ladder of levels, and a zone has one piece for each step of the ladder.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ccopf.core.arrays import Floats, Ints, blocks
from ccopf.laws.flow_errors import FlowErrors
from ccopf.laws.normal import NormalLaw
from ccopf.risk.estimators import static
from ccopf.risk.margins import margins_of
from ccopf.risk.result import Question
from ccopf.studies.slices.plane import Plane, area, centroid, intersect, values

# Stands for the logarithm of a chance too small to sample.
_LOG_NEVER = -750.0
# The slope of ln P at a vertex is measured over this share of its distance from the centre.
_SLOPE_STEP = 0.01
# The pieces of each zone, by the positions among the rated branches of the lines that tie on it.
Zones: TypeAlias = dict[tuple[int, ...], list[Floats]]
_LEVELS = np.concatenate(
    [np.arange(0.25, 3, 0.25), np.geomspace(3, 40, 28), 2.0 ** np.arange(6, 11)]
)
# Levels that agree to this share of a step, all over a zone, are a tie.
_TIE = 1e-7
# Reach that grows by less than this share of the rating has met the bounds of the noise.
_SATURATED = 1e-7


class TrueRegion:
    """Every point is judged by the same random numbers, so the boundary is smooth."""

    def __init__(self, plane: Plane, flow_errors: FlowErrors, p: float, question: Question) -> None:
        self._plane, self._flow_errors, self._question = plane, flow_errors, question
        self._sigma, self._log_p = flow_errors.sigma, float(np.log(p))

    def excess(self, point: Floats) -> float:
        """ln(P / p)."""
        return self._sample(point)[0] - self._log_p

    def area_error_mw2(self, polygon: Floats) -> float:
        """The standard error of the area, by the delta method.

        An error in ln P at a vertex moves it along its ray. Each sample's share of those errors is
        summed over the vertices first, because the vertices share their samples.
        """
        if not len(polygon):
            return 0.0
        centre = centroid(polygon)
        rays, chords = polygon - centre, np.roll(polygon, -1, axis=0) - np.roll(polygon, 1, axis=0)
        area_per_stretch = (rays[:, 0] * chords[:, 1] - rays[:, 1] * chords[:, 0]) / 2
        influence = np.zeros(self._question.plan.samples or 0)
        for ray, gain in zip(rays, area_per_stretch, strict=True):
            level, shares = self._sample(centre + ray)
            # A vertex far below p is held by a line without noise, and does not move.
            if level > self._log_p - 0.1:
                inner = self._sample(centre + (1 - _SLOPE_STEP) * ray)[0]
                influence += gain * shares * _SLOPE_STEP / max(level - inner, 1e-9)
        return float(influence.std(ddof=1) / np.sqrt(len(influence)))

    def _sample(self, point: Floats) -> tuple[float, Floats]:
        """ln P, and each sample's value over their mean."""
        question, count = self._question, self._question.plan.samples or 0
        loading = values(self._plane.loadings, point[None])[:, 0]
        margins = margins_of(self._flow_errors, loading, self._sigma)
        sides = static.screen_lines(margins[margins.sigma > 0], question).kept
        if not len(sides):
            return _LOG_NEVER, np.ones(count)
        sampler = static.weighted_sampler(sides, question) or static.plain_sampler(sides, question)
        sizes = (block.stop - block.start for block in blocks(count, 2 * sampler.width))
        drawn = np.concatenate([sampler.draw(size) for size in sizes])
        if not drawn.any():
            return _LOG_NEVER, np.ones(count)
        return float(np.log(drawn.mean())) + (sampler.log_scale or 0.0), drawn / drawn.mean()


def weakest_zones(polygon: Floats, room: Floats, flow_errors: FlowErrors) -> Zones:
    """The zones within a polygon. `room` is `Plane.room` for the ratings."""
    zones: Zones = defaultdict(list)
    least_area = 1e-9 * area(polygon)
    reached = np.zeros(len(room))
    for reach in _reaches(flow_errors, values(room, polygon).max(axis=1, initial=0.0)):
        left = room - np.outer(reached, [0, 0, 1])
        polygon = intersect(polygon, left)
        moving = np.flatnonzero(reach - reached > _SATURATED)
        if area(polygon) <= least_area or not len(moving):
            break
        levels = left[moving] / (reach - reached)[moving, None]
        for tied, cell in _lowest_cells(polygon, levels):
            piece = intersect(cell, np.array([[0, 0, 1]]) - levels[tied[:1]])
            if area(piece) > least_area:
                zones[tuple(np.unique(moving[tied] % (len(room) // 2)))].append(piece)
        reached = np.maximum(reach, reached)
    return dict(zones)


def _reaches(flow_errors: FlowErrors, most_room: Floats) -> Iterator[Floats]:
    """The fall and rise of every line, at rising levels; for normal errors, one high enough."""
    noise = flow_errors.noise
    if not isinstance(noise, NormalLaw):
        # The thermal constant plays no part in the current.
        lines = flow_errors.lines(1.0)
        for level in _LEVELS:
            yield np.concatenate(noise.reach_at(lines, level**2 / 2, flow_errors.horizon_h))
    elif flow_errors.sigma.any():
        sigma = np.tile(flow_errors.sigma, 2)
        yield sigma * 2 * (most_room[sigma > 0] / sigma[sigma > 0]).min(initial=np.inf)


def _lowest_cells(polygon: Floats, planes: Floats) -> list[tuple[Ints, Floats]]:
    """The cells in which each plane is the lowest, each with the planes that tie on it.

    The lowest of some planes is the lowest of all once that holds at every vertex of its cells.
    """
    known = [int(values(planes, polygon)[:, 0].argmin())]
    while True:
        cells = {one: intersect(polygon, planes[known] - planes[one]) for one in known}
        heights = {one: values(planes, cell) for one, cell in cells.items() if len(cell)}
        for one, height in heights.items():
            below = height.min(axis=0) - height[one]
            if below.min() < -_TIE:
                known.append(int(height[:, below.argmin()].argmin()))
                break
        else:
            return [(_tied(height, one), cells[one]) for one, height in heights.items()]


def _tied(heights: Floats, one: int) -> Ints:
    """The planes whose heights at a cell's vertices are those of this one."""
    return np.flatnonzero(np.abs(heights - heights[one]).max(axis=1) <= _TIE)
