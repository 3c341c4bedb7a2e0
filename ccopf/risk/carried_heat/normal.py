"""Importance sampling of a run under normal errors, which start at 0 in each stretch.

For each line and some watched times, the likeliest way to overheat then is a shift of all the
standard normals, those of the earlier stretches too. Samples come from a mixture of these shifts,
and are weighted by its likelihood ratio.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ccopf.core.arrays import Floats, Ints
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.risk.carried_heat.run import Nodes, Run, step_counts
from ccopf.risk.estimators.process import LineProcess, Timeline, heat_limit
from ccopf.risk.estimators.sampling import SMALLEST, Plan, Sampler, equal_steps, pick
from ccopf.risk.margins import Margins

_FEWEST_STEPS, _ROUNDS = 32, 4
# Every so many watched nodes, counted back from the horizon, have a shift.
_BETWEEN_ENDS = 4
# Ways to overheat that are less likely than this share of the likeliest are left out.
_LEFT_OUT = 1e-4
# The ways of so many lines are found at a time.
_BATCH = 24
# Where the chances of all ways sum to more than this, plain simulation does as well.
_COMMON = 0.5
# A line that is held at its rating has Θ = 1, up to this rounding.
_ROUNDING = 1e-9
# The share by which the time steps may move the estimate.
_STEP_BIAS = 0.02


def normal_sampler(run: Run, plan: Plan) -> Sampler | None:
    """None if no line can overheat."""
    lines = _lines_at_risk(run)
    if not len(lines):
        return None
    paths = _Paths(run[lines])
    ways = paths.likeliest()
    log_chance = log_ndtr(-np.abs(ways.distance))
    log_total = float(logsumexp(log_chance))
    choice_stream, *streams = plan.streams(len(paths.timelines) + 1)

    def normals(count: int) -> list[Floats]:
        return [t.normals(s, count) for t, s in zip(paths.timelines, streams, strict=True)]

    if log_total > np.log(_COMMON):
        return Sampler(lambda n: paths.hits(normals(n)), paths.width, doubts=paths.doubts)

    kept = np.flatnonzero(log_chance > log_chance.max() + np.log(_LEFT_OUT))
    distance, log_chance = ways.distance[kept], log_chance[kept]
    shifts = [distance[:, None] * part[:, kept] for part in ways.directions]

    def draw(count: int) -> Floats:
        picked = pick(log_chance, choice_stream.random(count))
        drawn = [own + shift[:, picked] for own, shift in zip(normals(count), shifts, strict=True)]
        along = sum(
            np.tensordot(own, shift, ((0, 2), (0, 2)))
            for own, shift in zip(drawn, shifts, strict=True)
        )
        log_ratio = -logsumexp(log_chance + along - distance**2 / 2, axis=1)
        return np.asarray(paths.hits(drawn) * np.exp(np.minimum(log_ratio, 300)))

    return Sampler(draw, paths.width, float(logsumexp(log_chance)), paths.doubts, _STEP_BIAS)


def _lines_at_risk(run: Run) -> Ints:
    """Lines are tried from the nearest on, until a bound on their chance rules out the rest.

    √Θ is a weighted norm of the loadings, so normals of length z add at most z · max √w σ to it,
    where w is a stretch's weight in Θ.
    """
    sigma = np.array([s.flow_errors.std_mw[run.branches] for s in run.stretches]) / run.rating_mw
    spread = (sigma * np.sqrt(run.fading * -np.expm1(-run.lengths))).max(axis=0)
    room = 1 + _ROUNDING / 2 - np.sqrt(run.hottest(run.loading**2 + sigma**2))
    log_bound = log_ndtr(-(room.clip(min=0) / np.maximum(spread, 1e-100)))

    order, log_chance = np.argsort(-log_bound, kind="stable"), np.full(len(run), -np.inf)
    least = np.log(SMALLEST)
    for first in range(0, len(order), _BATCH):
        batch = order[first : first + _BATCH]
        if not len(batch := batch[log_bound[batch] > least]):
            break
        ways = _Paths(run[batch]).likeliest()
        np.maximum.at(log_chance, batch[ways.lines], log_ndtr(-np.abs(ways.distance)))
        least = max(least, log_chance.max() + np.log(_LEFT_OUT))
    return np.flatnonzero(log_chance > least)


@dataclass(frozen=True, eq=False)
class _Ways:
    """Normals of `distance` times a unit vector just overheat each of `lines`.

    The vectors are in `directions`, as nodes × ways × sources for each stretch.
    """

    lines: Ints
    distance: Floats
    directions: list[Floats]


class _Paths:
    """The changes of a run's loadings, which are linear in standard normals."""

    def __init__(self, run: Run) -> None:
        processes = [_process(run, stretch) for stretch in range(len(run.stretches))]
        counts = step_counts(run, _FEWEST_STEPS, max(each.fastest_per_h for each in processes))
        watched_h, self.doubts = equal_steps(run.stretches[-1].hours, counts[-1])
        self._nodes = nodes = Nodes(run, [*counts[:-1].clip(max=len(watched_h)), len(watched_h)])
        self.timelines = [
            Timeline(process, 0.0, steps_h).for_sampling()
            for process, steps_h in zip(processes, nodes.steps_h, strict=True)
        ]
        self.width = sum(timeline.width for timeline in self.timelines)
        variance = watched_h[:, None] * processes[-1].intensity_per_h
        between = heat_limit(nodes.steps[nodes.watched][1:], variance)
        self._limit = np.vstack([np.ones(len(run)), between])[:, None] + _ROUNDING

    def hits(self, normals: Sequence[Floats]) -> Floats:
        """1 for each sample in which a line overheats."""
        changes = [t.errors(own) for t, own in zip(self.timelines, normals, strict=True)]
        return 1.0 * self._nodes.overheats(np.concatenate(changes), self._limit)

    def likeliest(self) -> _Ways:
        """The fixed point of `overheating_paths`, for each line, end and direction."""
        nodes, count = self._nodes, len(self._nodes.run)
        watched = np.arange(len(self._limit))[::-_BETWEEN_ENDS]
        ends, lines = watched.repeat(count), np.tile(np.arange(count), len(watched))
        heat, loading = nodes.heat_at(nodes.watched.start + ends, lines), nodes.loading[:, lines]
        room = (self._limit - nodes.temperatures(nodes.loading[:, None] ** 2))[ends, 0, lines]
        variance = np.vstack([_variances(timeline) for timeline in self.timelines])
        mean_heat = (heat * variance[:, lines]).sum(axis=0)

        path = np.where(loading < 0, -1.0, 1.0)
        for _ in range(_ROUNDS):
            directions, shape = self._steepest(lines, heat * path)
            # Θ = limit is the quadratic a z² + 2 b z = c in the distance z.
            a, b = (heat * shape**2).sum(axis=0), (heat * loading * shape).sum(axis=0)
            c = (room - (mean_heat - a).clip(min=0)).clip(min=0)
            root = np.maximum(b + np.sqrt(b**2 + a * c), 1e-50)
            path = loading + c / root * shape
        reverse = np.where(a > 0, root / np.maximum(a, 1e-100), 1e50)
        both = [np.tile(part, (1, 2, 1)) for part in directions]
        return _Ways(np.tile(lines, 2), np.concatenate([c / root, -reverse]), both)

    def _steepest(self, lines: Ints, weights: Floats) -> tuple[list[Floats], Floats]:
        """The unit normals that raise Σ weights · changes most, and the changes that they give."""
        parts = zip(self.timelines, np.split(weights, self._nodes.firsts[1:]), strict=True)
        gradient = [timeline.gradient(lines, own) for timeline, own in parts]
        length = np.sqrt(sum((part**2).sum(axis=(0, 2)) for part in gradient))
        unit = [part / np.maximum(length, 1e-100)[:, None] for part in gradient]
        changes = [t.own_errors(own, lines) for t, own in zip(self.timelines, unit, strict=True)]
        return unit, np.vstack(changes)


def _process(run: Run, stretch: int) -> LineProcess:
    """A process whose readout gives changes of loading, so that a line may have no error."""
    flow_errors, ones = run.stretches[stretch].flow_errors, np.ones(len(run))
    if not flow_errors.std_mw[run.branches].any():
        still = np.zeros((len(run), 1))
        return LineProcess(OrnsteinUhlenbeck({0: 1.0}, 1.0, 0.0), still, flow_errors.horizon_h)
    own_mw = flow_errors.network.rating_mw[run.branches]
    unit = run.rating_mw[stretch] / own_mw
    return LineProcess.of(Margins(flow_errors, run.branches, ones, ones, unit))


def _variances(timeline: Timeline) -> Floats:
    """Nodes × lines."""
    shape = timeline.nodes, len(timeline.process.readout)
    return timeline.variances(np.broadcast_to(np.eye(timeline.nodes, 1), shape))
