"""The most likely way for each line to overheat at the horizon, on steps fine enough to sample."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.core.arrays import Floats, blocks
from ccopf.laws.heat import heat_weights
from ccopf.risk.estimators.process import LineProcess, Timeline
from ccopf.risk.estimators.sampling import MOST_STEPS, SMALLEST, check_steps, equal_steps
from ccopf.risk.margins import Margins

_FEWEST_STEPS = 32
_ROUNDS = 4
# The share of the probability that the noise between nodes may account for.
_UNSEEN = 0.005
# A line forgets its heat after so many thermal constants.
_MEMORY = 15
# From a measured start, paths are also found for earlier times, each this share of the next.
_EARLIER = 0.8


@dataclass(frozen=True, eq=False)
class Overheating:
    """S = Σ `weights` · errors (nodes × lines) is standard normal for each line.

    The mean path given S = `distance` just overheats the line; so does that given
    S = −`reverse_distance`, with the flow reversed. From a measured start a line may be most at
    risk before the horizon, so `earlier` has the same for shorter timelines, the shortest first.
    """

    timeline: Timeline
    weights: Floats
    distance: Floats
    reverse_distance: Floats
    doubts: tuple[str, ...] = ()
    earlier: tuple["Overheating", ...] = ()


def overheating_paths(lines: Margins, constants_h: Floats, *, rough: bool = False) -> Overheating:
    """The paths, on ever shorter steps until the noise between nodes hardly matters.

    `rough` stops at the first steps, which is enough for the distances.
    """
    process = LineProcess.of(lines)
    span_h = process.horizon_h
    check_steps(process.fastest_per_h * span_h)
    count = np.clip(2 * process.fastest_per_h * span_h, _FEWEST_STEPS, MOST_STEPS)
    paths = _solve(lines, constants_h, Timeline(process, 0.0, equal_steps(span_h, count)[0]))
    if rough:
        return paths
    start_h = max(process.quiet_until_h(paths.distance) - _MEMORY * constants_h.max(), 0.0)
    solve = _solve
    if lines.initial_temperature_pu is not None:
        start_h, solve = 0.0, _solve_for_all_times
        paths = solve(lines, constants_h, paths.timeline)
    if start_h > 0:
        span_h -= start_h
        steps_h, _ = equal_steps(span_h, count)
        paths = _solve(lines, constants_h, Timeline(process, start_h, steps_h))
    while (excess := _unseen(paths) / _UNSEEN) > 1 and not paths.doubts:
        steps_h, doubts = equal_steps(span_h, len(paths.timeline.steps_h) * np.sqrt(excess))
        paths = replace(
            solve(lines, constants_h, Timeline(process, start_h, steps_h)), doubts=doubts
        )
    return paths


def _unseen(paths: Overheating) -> float:
    """The largest relative effect on a leading line's chance of the noise between nodes.

    The mean of a Brownian bridge over a step has the variance q h / 12. Added to that of S, it
    raises the chance by z² / 2 times as much.
    """
    timeline, solved = paths.timeline, (*paths.earlier, paths)
    squares = np.array([each.distance**2 for each in solved])
    weights = np.array([(each.weights**2).sum(axis=0) for each in solved])
    variance = timeline.process.intensity_per_h * timeline.steps_h[0] / 12
    effect = np.minimum(squares / 2, -np.log(SMALLEST)) * variance * weights
    return float((effect * np.exp((squares.min() - squares) / 2)).max())


def _solve_for_all_times(lines: Margins, constants_h: Floats, timeline: Timeline) -> Overheating:
    earlier, steps = [], len(timeline.steps_h)
    while steps := int(_EARLIER * steps):
        shorter = Timeline(timeline.process, 0.0, timeline.steps_h[:steps])
        earlier.append(_solve(lines, constants_h, shorter))
    return replace(_solve(lines, constants_h, timeline), earlier=tuple(reversed(earlier)))


def _solve(lines: Margins, constants_h: Floats, timeline: Timeline) -> Overheating:
    """Θ(T) = Σ w (ν + x)² is highest, for its action, where x is the mean given Σ w (ν + x) x.

    A few rounds of that fixed point are enough, because any shift leaves the estimate unbiased.
    """
    heat = _heat_at_horizon(timeline, constants_h)
    now = np.broadcast_to(np.eye(timeline.nodes, 1), heat.shape)
    # Θ(T) − ν² has this mean, on top of what the shift adds.
    mean_heat = lines.sigma**2 * (heat * timeline.variances(now)).sum(axis=0)
    # What is left at the end of a start above the steady temperature.
    mean_heat += (lines.start_temperature - lines.loading**2) * (1 - heat.sum(axis=0))
    weights, path = heat, np.ones(heat.shape)
    for _ in range(_ROUNDS):
        weights, shape = _standardised(timeline, heat * path)
        shape *= lines.sigma
        # Θ(T) = 1 is the quadratic a z² + 2 b z = c in the distance z.
        a, b = (heat * shape**2).sum(axis=0), lines.loading * (heat * shape).sum(axis=0)
        c = np.maximum(1 - lines.loading**2 - (mean_heat - a), 1e-12)
        root = b + np.sqrt(b**2 + a * c)
        path = lines.loading + c / root * shape
    return Overheating(timeline, weights, c / root, root / a)


def _heat_at_horizon(timeline: Timeline, constants_h: Floats) -> Floats:
    """w (nodes × lines): what Y² at each node gives to Θ(T)."""
    kept, before, after = heat_weights(timeline.steps_h[0] / constants_h)
    fading = kept ** np.arange(timeline.nodes - 1)[::-1, None]
    heat = np.zeros((timeline.nodes, len(constants_h)))
    heat[:-1] += before * fading
    heat[1:] += after * fading
    return heat


def _standardised(timeline: Timeline, weights: Floats) -> tuple[Floats, Floats]:
    """The weights scaled so that S has variance 1, and the mean errors given S = 1."""
    lines, means = np.arange(weights.shape[1]), np.empty(weights.shape)
    for block in blocks(len(lines), timeline.nodes * timeline.process.readout.shape[1]):
        gradient = timeline.gradient(lines[block], weights[:, block])
        means[:, block] = timeline.own_errors(gradient, lines[block])
    std = np.sqrt((weights * means).sum(axis=0))
    return weights / std, means / std
