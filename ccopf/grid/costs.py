"""Generation costs: polynomials up to the square, plus convex piecewise-linear curves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.grid.schema import refuse_rows

# Files round their cost points, which can dent a straight curve by about this share of its size.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Segments:
    """A generator's piecewise cost is the largest of its `intercept + slope · P`, per hour."""

    generator: Ints
    slope_per_mwh: Floats
    intercept_per_h: Floats

    def bends(self, count: int) -> tuple[Flags, Floats]:
        """By generator: whether its curve bends, and the slope of one that is straight."""
        least, most = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(least, self.generator, self.slope_per_mwh)
        np.maximum.at(most, self.generator, self.slope_per_mwh)
        return most > least, np.where(most == least, most, 0.0)


@dataclass(frozen=True, eq=False)
class Costs:
    """Each generator's cost per hour: `constant + linear · P + quadratic · P²` plus segments.

    All are 0 for a generator out of service. `linear` is NaN where the grid gives no cost.
    """

    constant: Floats
    linear: Floats
    quadratic: Floats
    segments: Segments

    @property
    def are_complete(self) -> bool:
        return not np.isnan(self.linear).any()

    def marginal(self, generation_mw: Floats) -> Floats:
        """Each generator's cost per MWh at this output."""
        pieces = self.segments
        heights = pieces.intercept_per_h + pieces.slope_per_mwh * generation_mw[pieces.generator]
        order = np.lexsort((heights, pieces.generator))
        top = order[np.diff(pieces.generator[order], append=-1) != 0]
        slopes = totals(pieces.generator[top], pieces.slope_per_mwh[top], len(generation_mw))
        return self.linear + 2 * self.quadratic * generation_mw + slopes

    def total(self, generation_mw: Floats) -> float:
        """The cost per hour of a dispatch."""
        cost = self.constant.sum() + (self.linear + self.quadratic * generation_mw) @ generation_mw
        pieces = self.segments
        if len(pieces.generator):
            heights = (
                pieces.intercept_per_h + pieces.slope_per_mwh * generation_mw[pieces.generator]
            )
            firsts = np.flatnonzero(np.diff(pieces.generator, prepend=-1))
            cost += np.maximum.reduceat(heights, firsts).sum()
        return float(cost)


def cost_segments(generators: pd.DataFrame, points: pd.DataFrame) -> Segments:
    """The segments of the generators in service. The first and last extend without end."""
    if points.empty:
        return Segments(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))
    owner = generators.index.get_indexer(points.index)
    order = np.argsort(owner, kind="stable")
    order = order[generators["in_service"].to_numpy(dtype=bool)[owner[order]]]
    owner = owner[order]
    power, cost = (points[name].to_numpy(dtype=float)[order] for name in ("p_mw", "cost_per_h"))

    def refuse(owners: Ints, complaint: str) -> None:
        refuse_rows(generators, np.isin(np.arange(len(generators)), owners), complaint)

    refuse(np.flatnonzero(np.bincount(owner) == 1), "one cost point is no curve; give two or more")
    start = np.flatnonzero(owner[1:] == owner[:-1])
    width = power[start + 1] - power[start]
    refuse(owner[start[width <= 0]], "the cost points must rise in p_mw; sort them, each once")
    slope = (cost[start + 1] - cost[start]) / width

    follows = np.flatnonzero(np.diff(start) == 1)
    dent = (slope[follows] - slope[follows + 1]) * np.minimum(width[follows], width[follows + 1])
    size = np.maximum(np.abs(cost[start[follows]]), np.abs(cost[start[follows] + 2]))
    refuse(
        owner[start[follows[dent > _ROUNDING * size]]],
        "the piecewise cost is not convex; its slopes must not fall as output rises",
    )
    return Segments(owner[start], slope, cost[start] - slope * power[start])
