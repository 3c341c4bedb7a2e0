"""The chance that some flow passes its rating at any time up to the horizon."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ccopf.core.arrays import Floats, Ints
from ccopf.risk.estimators.process import (
    LineProcess,
    Timeline,
    any_crosses,
    chance_of_any,
    crossing_chances,
)
from ccopf.risk.estimators.sampling import Sampler, equal_steps, pick
from ccopf.risk.estimators.screening import Screened, log_passage_bound, screen
from ccopf.risk.margins import Margins
from ccopf.risk.result import Question

# Screening may leave out this share of the largest single chance at the horizon.
_LEFT_OUT = 1e-3
_FEWEST_STEPS = 16
# With more nodes than this near a rating on an average path, overloads are common.
_COMMON = 4.0


def screen_lines(margins: Margins, question: Question) -> Screened:
    """The directions of lines that matter."""
    sides = margins.both_ways()
    log_allowed = sides.log_chance.max(initial=-np.inf) + np.log(_LEFT_OUT)
    return screen(sides, log_passage_bound(sides, 1 - sides.loading), log_allowed)


def weighted_sampler(sides: Margins, question: Question) -> Sampler | None:
    """The static estimator over pairs of line and node; None if overloads are too common for it.

    A pair counts with g = 1 beyond the rating, and g = exp(−2 room² / step variance) short of it,
    which bounds the chance of a crossing next to the node. Paths are drawn in proportion to Σg, so
    E[Σg] · P(crossing | nodes) / Σg is unbiased, and never exceeds E[Σg].
    """
    timeline, doubts = _timeline(sides)
    near = _NearRating(timeline, sides.distance)
    if near.log_total > np.log(_COMMON):
        return None
    noise_stream, choice_stream, shock_stream = question.plan.streams(3)

    def draw(count: int) -> Floats:
        normals = timeline.normals(noise_stream, count)
        nodes, lines, targets = near.draw(choice_stream.random((count, 2)))
        along = timeline.gradient(lines, 1.0 * (np.arange(timeline.nodes)[:, None] == nodes))
        missing = targets - np.einsum("nis,nis->i", along, normals)
        along *= (missing / near.variance[nodes, lines])[:, None]
        room = near.limit - timeline.errors(normals + along)
        chances = crossing_chances(room, near.step_variance)
        shocks = timeline.shocks(shock_stream, count)
        return chance_of_any(chances, shocks, timeline.step_correlation) / near.count(room)

    return Sampler(draw, timeline.width, near.log_total, doubts)


def plain_sampler(sides: Margins, question: Question) -> Sampler:
    timeline, doubts = _timeline(sides)
    limit, step_variance = _bridged(timeline, sides.distance)
    noise_stream, shock_stream = question.plan.streams(2)

    def draw(count: int) -> Floats:
        room = limit - timeline.errors(timeline.normals(noise_stream, count))
        chances = crossing_chances(room, step_variance)
        return any_crosses(chances, timeline.shocks(shock_stream, count)).astype(float)

    return Sampler(draw, timeline.width, doubts=doubts)


def _timeline(sides: Margins) -> tuple[Timeline, tuple[str, ...]]:
    """Steps that are short against reversion, and against the time that a peak lasts."""
    process, distance = LineProcess.of(sides), sides.distance
    start_h = process.quiet_until_h(distance)
    span_h, nearest = process.horizon_h - start_h, distance.min()
    leading = distance**2 <= nearest**2 + 20
    peaks_per_h = (distance**2 * process.intensity_per_h)[leading].max()
    steps_per_h = max(peaks_per_h / 4, process.fastest_per_h * max(8, 2.5 * nearest))
    steps_h, doubts = equal_steps(span_h, max(span_h * steps_per_h, _FEWEST_STEPS))
    return Timeline(process, start_h, steps_h).for_sampling(), doubts


def _bridged(timeline: Timeline, distance: Floats) -> tuple[Floats, Floats]:
    """Each line's limit and step variance for a Brownian bridge.

    Between two high nodes a reverting path sags, on average by γ² h² / 12 of its height. Raising
    the limit by as much makes up for that.
    """
    process, step_h = timeline.process, timeline.steps_h[0]
    sag = process.curvature_per_h2 * step_h**2 / 12
    return distance * (1 + sag), np.maximum(process.intensity_per_h * step_h, 1e-12)


class _NearRating:
    """The density g · normal of each pair of node and line: two normal pieces, cut at the limit."""

    def __init__(self, timeline: Timeline, distance: Floats) -> None:
        self.limit, self.step_variance = limit, step_variance = _bridged(timeline, distance)
        now = np.broadcast_to(np.eye(timeline.nodes, 1), (timeline.nodes, len(limit)))
        self.variance = variance = np.maximum(timeline.variances(now), 1e-30)
        blurred = variance + step_variance / 4
        shrink = step_variance / 4 / blurred
        # Beyond the limit, and short of it. The second deviation is negative: it is cut from above.
        self._mean = np.stack([0 * variance, limit * (1 - shrink)])
        self._std = np.stack([np.sqrt(variance), -np.sqrt(variance * shrink)])
        self._log_tail = log_ndtr((self._mean - limit) / self._std)
        self._log_mass = self._log_tail.copy()
        self._log_mass[1] += np.log(shrink) / 2 - limit**2 / (2 * blurred)
        self.log_total = float(logsumexp(self._log_mass))

    def draw(self, uniforms: Floats) -> tuple[Ints, Ints, Floats]:
        """For each row of two uniforms: a node, a line, and that line's error there."""
        by_line = self._log_mass.T
        lines, nodes, pieces = np.unravel_index(pick(by_line, uniforms[:, 0]), by_line.shape)
        at = pieces, nodes, lines
        depth = -ndtri_exp(self._log_tail[at] + np.log1p(-uniforms[:, 1]))
        return nodes, lines, self._mean[at] + self._std[at] * depth

    def count(self, room: Floats) -> Floats:
        """Σg of each sample."""
        close = np.flatnonzero(room < 4 * np.sqrt(self.step_variance))
        _, samples, lines = np.unravel_index(close, room.shape)
        g = np.exp(-2 * np.maximum(room.ravel()[close], 0) ** 2 / self.step_variance[lines])
        return np.maximum(np.bincount(samples, g, room.shape[1]), 1e-14)
