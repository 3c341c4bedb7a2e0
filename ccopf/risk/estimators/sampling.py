"""The mean of weighted samples: when to stop and how sure it is, and the time steps of paths."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, exp, inf, log, sqrt

import numpy as np
from scipy.special import betaincinv, ndtri

from ccopf.core.arguments import check_probability, check_samples, check_seed
from ccopf.core.arrays import BLOCK_ENTRIES, Floats, Ints, blocks
from ccopf.core.deadline import check_time
from ccopf.core.notes import warn
from ccopf.core.result import Progress
from ccopf.errors import InputError, TimeLimitError

# Chances below this are near the end of floating point, and are only bounded.
SMALLEST = 1e-305
# The budget: this many samples, or as many as hold this many random numbers and flows.
_MOST_SAMPLES = 2_000_000
_MOST_NUMBERS = 1_000_000_000
# The first batch is large enough for its error to be trusted, and larger where that is cheap.
_FIRST_SAMPLES = 2_000, 10_000
_FIRST_NUMBERS = 2_000_000
# Long paths go node by node, and a step on fewer samples than this is mostly overhead.
_WORTH_A_STEP = 128
_TAIL = 0.025
MOST_STEPS = 8192
# With steps that are a million times too long, an estimate says nothing.
_HOPELESS_STEPS = 1e6 * MOST_STEPS
# Steps shrink towards time 0 by halves, with this many of each length.
_PER_HALVING = 8


@dataclass(frozen=True)
class Plan:
    """Draw exactly `samples`; or, without that, go on until `relative_error`."""

    samples: int | None
    seed: int
    relative_error: float = 0.05
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.samples is not None:
            check_samples(self.samples, 2)
        check_seed(self.seed)
        check_probability(self.relative_error, "The relative error")

    def streams(self, count: int) -> list[np.random.Generator]:
        """One stream for each kind of draw, so that no sample depends on the size of its batch."""
        return np.random.default_rng(self.seed).spawn(count)


@dataclass(frozen=True)
class Sampler:
    """`draw(n)` gives n values whose mean, times exp(`log_scale`), estimates the probability.

    A sample takes `width` numbers. Without a scale the values are plain hits, 0 or 1. `doubts` are
    warnings of a bias that the standard error does not show. `bias` is the share by which time
    steps may move the estimate, and widens the interval.
    """

    draw: Callable[[int], Floats]
    width: int
    log_scale: float | None = None
    doubts: tuple[str, ...] = ()
    bias: float = 0.0


@dataclass(frozen=True)
class Estimate:
    probability: float
    standard_error: float
    interval: tuple[float, float]
    samples: int
    method: str
    stopped: str
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    episodes: int | None = None

    @classmethod
    def exact(cls, probability: float, *notes: str) -> "Estimate":
        return cls(probability, 0.0, (probability, probability), 0, "exact", "exact", notes)


def estimate(sampler: Sampler, plan: Plan) -> Estimate:
    """Draw batches until the plan is met or the budget or the time is spent."""
    first = int(np.clip(_FIRST_NUMBERS // sampler.width, *_FIRST_SAMPLES))
    budget = int(np.clip(_MOST_NUMBERS // sampler.width, first, _MOST_SAMPLES))
    room = int(np.clip(BLOCK_ENTRIES // _WORTH_A_STEP, sampler.width // 2, 2 * sampler.width))
    tally, wanted, stopped = _Tally(), plan.samples or first, None
    try:
        while wanted > tally.count:
            check_time()
            for block in blocks(wanted - tally.count, room):
                tally.add(sampler.draw(block.stop - block.start))
                if plan.progress:
                    plan.progress(tally.count, wanted)
            shortfall = min(tally.relative_error / plan.relative_error, 1e3) ** 2
            if plan.samples is None and shortfall > 1:
                wanted = min(ceil(tally.count * min(1.1 * shortfall, 8)), budget)
    except TimeLimitError:
        if tally.count < _FIRST_SAMPLES[0]:
            raise
        stopped = "time limit"
    if stopped is None:
        stopped = "samples" if plan.samples else "budget" if shortfall > 1 else "relative error"
    if sampler.log_scale is None:
        method, figures = "plain simulation", share_of_hits(tally.total, tally.count)
    else:
        method, figures = "importance sampling", tally.figures(sampler.log_scale, sampler.bias)
    return Estimate(*figures, tally.count, method, stopped, doubts=sampler.doubts)


def share_of_hits(
    hits: float, trials: float, tail: float = _TAIL
) -> tuple[float, float, tuple[float, float]]:
    """The share, its standard error and its Clopper-Pearson interval, with `tail` on each side.

    With no hits, or no misses, the error is that of half of one, so that it is never 0.
    """
    low = betaincinv(hits, trials - hits + 1, tail) if hits > 0 else 0.0
    high = betaincinv(hits + 1, trials - hits, 1 - tail) if hits < trials else 1.0
    share = min(max(hits, 0.5), trials - 0.5) / trials
    return hits / trials, sqrt(share * (1 - share) / trials), (float(low), float(high))


def pick(log_weights: Floats, uniforms: Floats) -> Ints:
    """Flat positions in proportion to the weights. Near weights give nearly the same picks."""
    running = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.asarray(np.searchsorted(running, uniforms * running[-1], side="right"))


class _Tally:
    def __init__(self) -> None:
        self.count, self.total, self._squares = 0, 0.0, 0.0

    def add(self, values: Floats) -> None:
        self.count += len(values)
        self.total += float(values.sum())
        self._squares += float(values @ values)

    @property
    def relative_error(self) -> float:
        """Half a sample's worth of spread is added, for the kind of sample not yet seen."""
        if self._squares == 0:
            return inf
        spread = max(self._squares / self.total**2 - 1 / self.count, 0.0)
        return sqrt(spread + 0.5 / self.count**2)

    def figures(self, log_scale: float, bias: float) -> tuple[float, float, tuple[float, float]]:
        if self._squares == 0:
            return 0.0, exp(min(log_scale, 0.0)), (0.0, 1.0)
        mean = exp(log_scale + log(self.total / self.count))
        # Symmetric in the logarithm, because the weights are skewed to the right.
        factor = exp(-ndtri(_TAIL) * self.relative_error + bias)
        interval = min(mean / factor, 1.0), min(max(mean * factor, SMALLEST), 1.0)
        return min(mean, 1.0), mean * self.relative_error, interval


def check_steps(wanted: float) -> None:
    if not wanted < _HOPELESS_STEPS:
        raise InputError(
            f"The paths would need about {wanted:.2g} time steps; shorten the horizon, lower the "
            "reversion rate, or use the static event."
        )


def equal_steps(span_h: float, wanted: float) -> tuple[Floats, tuple[str, ...]]:
    """At least `wanted` steps, and a warning if that is too many.

    The count is a power of 2, so that it rarely differs between two dispatches that are close.
    """
    check_steps(wanted)
    count = min(2 ** int(np.ceil(np.log2(wanted))), MOST_STEPS)
    doubts = []
    if wanted > count:
        doubts.append(
            warn(
                f"The paths need about {wanted:,.0f} time steps and have {count:,}, so the "
                "estimate may be biased beyond its error; shorten the horizon."
            )
        )
    return np.full(count, span_h / count), tuple(doubts)


def gathered_at_start(steps_h: Floats, shortest_h: float) -> Floats:
    """Equal steps, with the first few cut ever shorter until they are `shortest_h` at most."""
    while steps_h[0] > shortest_h and len(steps_h) >= _PER_HALVING:
        halves = np.full(2 * _PER_HALVING, steps_h[0] / 2)
        steps_h = np.concatenate([halves, steps_h[_PER_HALVING:]])
    return steps_h
