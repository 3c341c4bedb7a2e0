"""The chance that some line overheats at any time up to the horizon."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ccopf.core.arrays import Floats, Ints, Range, largest
from ccopf.laws.flow_errors import thermal_constants
from ccopf.laws.heat import heat_weights, needed_current_from, temperatures
from ccopf.risk.estimators.overheating import Overheating, overheating_paths
from ccopf.risk.estimators.process import LineProcess, Timeline, heat_limit
from ccopf.risk.estimators.sampling import SMALLEST, Sampler, equal_steps, gathered_at_start, pick
from ccopf.risk.estimators.screening import Screened, log_passage_bound, screen
from ccopf.risk.margins import Margins
from ccopf.risk.result import Question

# Screening may leave out this share of the largest single chance, as estimated from so many lines.
_LEFT_OUT, _SCOUTS = 1e-3, 16
# Time is cut into stretches of so many steps, counted back from the horizon.
_STRETCH = 4
# Where the chances of all pairs sum to more than this, overheating is common.
_COMMON = 1.0
# Steps four times as fine lower the estimate by up to this share; sampling can be more exact.
_STEP_BIAS = 0.01


def screen_lines(margins: Margins, question: Question) -> Screened:
    """The lines that matter: those likely enough to pass the current that overheating needs."""
    margins = margins[margins.sigma > 0]
    if not len(margins):
        return Screened(margins, 0.0)
    threshold = needed_currents(margins, question)
    gap = threshold - margins.loading
    log_bounds = np.logaddexp(
        log_passage_bound(margins, gap), log_passage_bound(margins, threshold + margins.loading)
    )
    possible = screen(margins, log_bounds, -np.inf)
    if not len(possible.kept):
        return possible
    scouts = margins[largest(margins.sigma / np.maximum(gap, SMALLEST), _SCOUTS)]
    nearest = overheating_paths(scouts, _constants_h(scouts, question), rough=True).distance.min()
    return screen(margins, log_bounds, log_ndtr(-nearest) + np.log(_LEFT_OUT))


def needed_currents(lines: Margins, question: Question) -> Floats:
    """α: the |Y| that each line must pass before it can overheat."""
    constants_h, horizon_h = _constants_h(lines, question), lines.flow_errors.horizon_h
    return needed_current_from(lines.start_temperature, constants_h, horizon_h)


def weighted_sampler(lines: Margins, question: Question) -> Sampler | None:
    """The static estimator over pairs of line and stretch of time; None if overheating is common.

    Pick a pair by its rough chance, and draw the errors but for their part S along its most likely
    path. Θ is quadratic in S, so the exact chance that the pair overheats follows, and S is drawn
    given that it does. With N pairs overheated, (exact / rough chance) / N is unbiased.
    """
    constants_h = _constants_h(lines, question)
    paths = overheating_paths(lines, constants_h)
    pairs = _Pairs(paths)
    if pairs.log_total > np.log(_COMMON):
        return None
    timeline = paths.timeline.for_sampling()
    heating = _Heating(lines, constants_h, timeline)
    noise_stream, choice_stream = question.plan.streams(2)

    def draw(count: int) -> Floats:
        normals, uniforms = (
            timeline.normals(noise_stream, count),
            choice_stream.random((count, 3)).T,
        )
        picked, pair = np.unique(pairs.pick(uniforms[0]), return_inverse=True)
        line, end, weights, log_rough = pairs.at(picked)
        along = timeline.gradient(line, weights)
        along /= np.sqrt(np.einsum("nis,nis->i", along, along))[:, None]
        shape = timeline.own_errors(along, line)[:, pair]
        along, line, end, log_rough = (
            along.take(pair, axis=1),
            line[pair],
            end[pair],
            log_rough[pair],
        )
        drawn = np.einsum("nis,nis->i", along, normals)
        rest = timeline.own_errors(normals, line) - drawn * shape
        log_exact, beyond = _outside(*heating.cool_range(line, end, rest, shape), uniforms[1:])
        along *= (beyond - drawn)[:, None]
        normals += along
        hot = np.maximum(heating.hot_pairs(timeline.errors(normals)), 1)
        return np.asarray(np.exp(np.minimum(log_exact - log_rough, 300)) / hot)

    return Sampler(draw, timeline.width, pairs.log_total, paths.doubts, _STEP_BIAS)


def plain_sampler(lines: Margins, question: Question) -> Sampler:
    process, constants_h = LineProcess.of(lines), _constants_h(lines, question)
    horizon_h = process.horizon_h
    wanted = max(16 * process.fastest_per_h * horizon_h, 64)
    # A line that heats within a few steps follows every peak of its flow, and needs more of them.
    steps_h, doubts = equal_steps(
        horizon_h, wanted * (4 if constants_h.min() * wanted < 4 * horizon_h else 1)
    )
    distance = lines.distance
    if (initial := lines.initial_temperature_pu) is not None:
        # A line that starts cool cannot overheat at once, even if its flow is at its rating.
        distance = np.fmax(distance, (1 - initial) / lines.sigma)
    soonest_h = 1 / (process.intensity_per_h / distance**2 + 1 / horizon_h).max()
    timeline = Timeline(process, 0.0, gathered_at_start(steps_h, soonest_h / 16))
    timeline = timeline.for_sampling()
    heating = _Heating(lines, constants_h, timeline)
    (stream,) = question.plan.streams(1)

    def draw(count: int) -> Floats:
        errors = timeline.errors(timeline.normals(stream, count))
        return 1.0 * (heating.hot_pairs(errors) > 0)

    return Sampler(draw, timeline.width, doubts=doubts)


def _constants_h(lines: Margins, question: Question) -> Floats:
    return thermal_constants(lines.flow_errors.network, lines.branches, question.thermal_h)


def _outside(low: Floats, high: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """ln of the chance that a standard normal is outside (low, high), and a draw given that."""
    low = np.minimum(low, high)
    below, above = log_ndtr(low), log_ndtr(-high)
    log_chance = np.logaddexp(below, above)
    is_below = uniforms[0] < np.exp(below - log_chance)
    depth = ndtri_exp(np.where(is_below, below, above) + np.log1p(-uniforms[1]))
    return log_chance, np.where(is_below, depth, -depth).clip(-1e3, 1e3)


class _Heating:
    """The lines' temperatures, from their errors at the nodes of a timeline."""

    def __init__(self, lines: Margins, constants_h: Floats, timeline: Timeline) -> None:
        self._loading, self._sigma, steps_h = lines.loading, lines.sigma, timeline.steps_h[:, None]
        steps, variance = steps_h / constants_h, steps_h * timeline.process.intensity_per_h
        self._weights, self._limit = (
            heat_weights(steps),
            heat_limit(steps, variance * lines.sigma**2),
        )
        self._has_unequal_constants = bool(np.ptp(constants_h))
        # A line stays cool while |Y| stays below this.
        heated = -np.expm1(-steps.cumsum(axis=0))
        self._start = lines.start_temperature
        needed = self._start + (self._limit - self._start) / heated
        self._harmless = np.sqrt(needed.min(axis=0).clip(min=0))
        self._stretches = np.maximum(np.arange(len(steps), 0, -_STRETCH)[::-1] - _STRETCH, 0)

    def hot_pairs(self, errors: Floats) -> Ints:
        """For each sample, the count of pairs of line and stretch with a node that is too hot."""
        peak = np.maximum(
            self._loading + self._sigma * errors.max(axis=0),
            -self._loading - self._sigma * errors.min(axis=0),
        )
        sample, line = np.nonzero(peak >= self._harmless)
        loading = self._loading[line] + self._sigma[line] * errors[:, sample, line]
        weights = self._weights_of(line)
        is_hot = temperatures(loading**2, self._start[line], weights) > self._limit[:, line]
        by_line = np.logical_or.reduceat(is_hot, self._stretches).sum(axis=0)
        return np.bincount(sample, by_line, errors.shape[1]).astype(int)

    def cool_range(self, line: Ints, end: Ints, rest: Floats, shape: Floats) -> Range:
        """The S for which errors `rest` + S · `shape` keep each line cool in its stretch.

        Θ = a S² + 2 b S + c at each node. The ends cross if there is no such S.
        """
        mean, sigma, samples = self._loading[line], self._sigma[line], np.arange(len(line))
        rest, shape = mean + sigma * rest, sigma * shape
        heat = np.stack([shape**2, shape * rest, rest**2], axis=1)
        start = np.outer([0.0, 0.0, 1.0], self._start[line])
        kept, before, after = (weight[:, None] for weight in self._weights_of(line))
        steps = np.maximum(end - 1 - np.arange(_STRETCH)[:, None], 0)
        a, b, c = temperatures(heat, start, (kept, before, after))[steps, :, samples].transpose(
            2, 0, 1
        )
        a, c = np.maximum(a, 1e-200), c - self._limit[steps, line]
        root = np.sqrt((b**2 - a * c).clip(min=0))
        return ((-b - root) / a).max(axis=0), ((root - b) / a).min(axis=0)

    def _weights_of(self, line: Ints) -> tuple[Floats, Floats, Floats]:
        kept, before, after = self._weights
        line = line if self._has_unequal_constants else line[:1]
        return kept[:, line], before[:, line], after[:, line]


class _Pairs:
    """Each line with each stretch of time, and roughly the chance that it overheats then.

    At the horizon, the most likely path is the mean given a weighted sum S of the line's errors.
    An earlier stretch takes the same weights, moved back, and the same value of S. Where there are
    paths for earlier times, it takes the weights of the next one, and S between its neighbours'.
    """

    def __init__(self, paths: Overheating) -> None:
        self._nodes, solved = paths.timeline.nodes, (*paths.earlier, paths)
        self._ends = np.arange(self._nodes - 1, 0, -_STRETCH)
        lasts = np.array([each.timeline.nodes - 1 for each in solved])
        # All paths' weights by lag, one after another, and where each stretch finds its own.
        self._by_lag = np.concatenate([each.weights[::-1] for each in solved])
        self._first = (np.cumsum(lasts + 1) - lasts - 1)[np.searchsorted(lasts, self._ends)]
        if paths.earlier:
            between = [
                np.interp(np.log(self._ends), np.log(lasts), one) for one in np.eye(len(lasts))
            ]
            both = np.stack([[each.distance, each.reverse_distance] for each in solved], axis=2)
            forward, reverse = both @ np.array(between)
        else:
            std = np.sqrt(np.maximum(paths.timeline.variances(self._by_lag)[self._ends].T, 1e-30))
            forward, reverse = paths.distance[:, None] / std, paths.reverse_distance[:, None] / std
        self._log_chance = np.logaddexp(log_ndtr(-forward), log_ndtr(-reverse))
        self.log_total = float(logsumexp(self._log_chance))

    def pick(self, uniforms: Floats) -> Ints:
        return pick(self._log_chance, uniforms)

    def at(self, pairs: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """For each pair: its line, the last node of its stretch, S's weights, and ln(chance)."""
        line, stretch = np.unravel_index(pairs, self._log_chance.shape)
        lags = self._ends[stretch] - np.arange(self._nodes)[:, None]
        weights = np.where(lags >= 0, self._by_lag[self._first[stretch] + lags, line], 0.0)
        return line, self._ends[stretch], weights, self._log_chance[line, stretch]
