"""Guarantees from Gaussian concentration, each inside the next. They bound r(ν) = E max |Y|."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ccopf.core.arrays import Floats, Ints, Range, largest, picker, totals
from ccopf.core.notes import listing
from ccopf.laws.flow_errors import FlowErrors, Pairs
from ccopf.laws.lines import Lines
from ccopf.laws.normal import NormalLaw
from ccopf.regions.base import Region
from ccopf.regions.risk_level import Level, RiskLevel
from ccopf.regions.shape import Coupling, Rows, stack

# Cuts aim this far inside, so that the exact bound passes after finitely many.
_SLACK = 3e-7
# The sampled level must stay this many standard errors below R.
_STANDARD_ERRORS = 3.0
# Cuts aim some standard errors further in, so that finitely many are enough. Where many lines
# compete, cuts close in slowly, so that distance grows with each round between these ends.
_FIRST_SLACK, _LAST_SLACK, _SLACK_GROWTH = 0.2, 3.0, 1.03
# Where hundreds compete, it grows faster after so many rounds, up to this share of σ̂.
_PATIENCE, _LATE_GROWTH, _MOST_OF_SIGMA = 15, 1.2, 0.3
# With hardly any noise, the aim must still be further in than a solver's tolerance.
_LEAST_ERROR = 2e-6
# Each group of draws gets cuts of its own. One cut for all would take a round or more for each line
# that competes, and one for each draw would swamp the program.
_GROUPS = 64
# The groups' levels are variables in per cent, so that a solver's tolerance is small beside them.
_PER_CENT = 100.0


class _Concentration(Region):
    """Each line's limit depends on the widest σ of its network, and so on all the shares."""

    accepts = NormalLaw
    alternative = "joint or the current"
    takes_optimal_shares = False

    def site_parts(
        self, errors: FlowErrors, pairs: Pairs, rows: Floats, margins_mw: Floats
    ) -> Floats:
        """The part of a margin that σ̂ sets is due to the sites that move the widest line."""
        widest = errors.ptdf.sensitivities(
            errors.weights(errors.network.rated[[errors.sigma.argmax()]])
        )
        of_widest_mw, own_mw = self._growth_mw(errors, pairs, margins_mw)
        own = super().site_parts(errors, pairs, rows, own_mw)
        return own + super().site_parts(errors, pairs, widest, of_widest_mw)

    def _growth_mw(self, errors: FlowErrors, pairs: Pairs, margins_mw: Floats) -> Range:
        """How the margins grow with a factor on σ̂, and with one on each line's own σ."""
        if self.line_by_line:
            return margins_mw, 0 * margins_mw
        of_widest_mw = pairs.rating_mw * (1 - allowed_level(errors.sigma.max(), self.p))
        return of_widest_mw, margins_mw - of_widest_mw


class ConcentrationUp(_Concentration):
    """max |ν| + σ̂ √(2 ln 2m) ≤ R, where R = 1 − σ̂ √(2 ln(1/p)).

    σ̂ is the largest σ, and m counts the rated lines. The left side bounds the risk level
    r = E max |Y|, and r ≤ R guarantees that the chance of any overload is at most p.

    It takes the arguments of `Region`.
    """

    name = "concentration-up"

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        widest, count = lines.peers
        limit = allowed_level(widest, self.p) - widest * spread_factor(count)
        return np.broadcast_to(limit, len(lines)), np.broadcast_to(limit, len(lines))


def allowed_level(widest_sigma: Floats | float, p: float) -> Floats:
    """R = 1 − σ̂ √(2 ln(1/p)): the highest risk level that guarantees p."""
    return np.asarray(1 - widest_sigma * np.sqrt(-2 * np.log(p)))


def spread_factor(line_count: Ints | int) -> Floats:
    """√(2 ln 2m): a bound on the mean of the largest of m absolute standard normals."""
    return np.asarray(np.sqrt(2 * np.log(2 * np.maximum(line_count, 1))))


class ConcentrationStar(_Concentration):
    """For some s > 0, on every line: |ν| + σ² s / 2 + ln(2m) / s ≤ R.

    R = 1 − σ̂ √(2 ln(1/p)). The region is convex but curved, and guarantees p.

    It takes the arguments of `Region`.
    """

    name = "concentration-star"
    line_by_line = False
    takes_outages = False

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        widest, count = lines.peers
        limit = allowed_level(widest, self.p) - lines.sigma * spread_factor(count)
        return limit, limit

    def coupling(self, flow_errors: FlowErrors) -> Coupling | None:
        return _SharedScale(flow_errors, self.p) if flow_errors.sigma.any() else None

    def _growth_mw(self, errors: FlowErrors, pairs: Pairs, margins_mw: Floats) -> Range:
        """A line's own term is σ² s / 2, at the s that suits the binding lines."""
        at, loading = np.searchsorted(errors.network.rated, pairs.line), 0 * errors.sigma
        loading[at] = 1 - margins_mw / pairs.rating_mw
        own_mw = pairs.rating_mw * errors.sigma[at] ** 2 * star_level(loading, errors.sigma)[1]
        return super()._growth_mw(errors, pairs, margins_mw)[0], own_mw


def star_level(loading: Floats, sigma: Floats) -> tuple[float, float]:
    """The least over s of max(|ν| + σ² s / 2) + ln(2m) / s, and that s. Some σ must exceed 0.

    The function is convex in s, so its slope is bisected; any s gives a valid bound.
    """
    log_count, size, half_variance = np.log(2 * len(sigma)), np.abs(loading), sigma**2 / 2
    low = spread_factor(len(sigma)) / sigma.max()
    high = 2 * low + size.max() / half_variance.max()
    while low * (1 + 1e-12) < high < np.inf:
        scale = np.sqrt(low) * np.sqrt(high)
        rising = half_variance[np.argmax(size + half_variance * scale)] > log_count / scale / scale
        low, high = (low, scale) if rising else (scale, high)
    return float(np.max(size + half_variance * low) + log_count / low), float(low)


class _SharedScale(Coupling):
    """Two variables: u = s / s₀, where s₀ is the widest line's best s, and w ≥ 1 / u."""

    def __init__(self, flow_errors: FlowErrors, p: float) -> None:
        self._sigma = flow_errors.sigma
        self._weights = flow_errors.weights(flow_errors.network.rated)
        widest = self._sigma.max()
        self._allowed = float(allowed_level(widest, p))
        self._unit = spread_factor(len(self._sigma)) / widest
        self._most_u = max(2 * self._allowed / (widest**2 * self._unit), 2.0)

    def excess(self, flow_mw: Floats) -> float:
        return star_level(self._weights @ flow_mw, self._sigma)[0] - self._allowed

    def cuts(self, flow_mw: Floats, own: Floats) -> Rows | None:
        loading = self._weights @ flow_mw
        level, best = star_level(loading, self._sigma)
        if level <= self._allowed:
            return None
        at = np.array([best / self._unit])
        if len(own):
            at = np.append(at, np.clip(own[0], 1, self._most_u))
        else:
            at = np.append(at, np.geomspace(1, self._most_u, 40))
        u, w = own if len(own) else (at[0], 1 / at[0])
        beyond = np.abs(loading) + self._spread(np.arange(len(loading))) @ [u, w] - self._allowed
        lines = largest(beyond + _SLACK / 2, 100)
        tangents = self._below_w(-(at**-2), 2 / at)
        return stack([self._line_rows(lines, np.where(loading[lines] < 0, -1.0, 1.0)), tangents])

    def inner_rows(self) -> Rows:
        """Chords of 1/u lie above it; these, by 2.5e-5 of it at most."""
        at = np.geomspace(1, self._most_u, int(np.log(self._most_u) / 0.01) + 2)
        chords = self._below_w(-1 / (at[:-1] * at[1:]), 1 / at[:-1] + 1 / at[1:])
        within = self._own_rows(np.array([[-1.0, 0.0], [1.0, 0.0]]), np.array([-1, self._most_u]))
        lines = np.arange(len(self._sigma))
        sides = [self._line_rows(lines, np.full(len(lines), side)) for side in (1.0, -1.0)]
        return stack([*sides, chords, within])

    def _spread(self, lines: Ints) -> Floats:
        """The coefficients of u and w on these lines."""
        of_w = np.log(2 * len(self._sigma)) / self._unit
        return np.column_stack(
            [self._sigma[lines] ** 2 * self._unit / 2, np.full(len(lines), of_w)]
        )

    def _line_rows(self, lines: Ints, side: Floats) -> Rows:
        flows = (sparse.diags_array(side, shape=(len(side),) * 2) @ self._weights[lines]).tocsr()
        upper = np.full(len(lines), self._allowed - _SLACK)
        return Rows(flows, sparse.csr_array(self._spread(lines)), upper)

    def _below_w(self, slope: Floats, intercept: Floats) -> Rows:
        """w ≥ intercept + slope · u, divided by the intercept so that no entry is tiny."""
        own = np.column_stack([slope / intercept, -1 / intercept])
        return self._own_rows(own, -np.ones(len(slope)))

    def _own_rows(self, own: Floats, upper: Floats) -> Rows:
        nothing = sparse.csr_array((len(own), self._weights.shape[1]))
        return Rows(nothing, sparse.csr_array(own), upper)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConcentrationCI(_Concentration):
    """r(ν) = E max |Y| ≤ R, where R = 1 − σ̂ √(2 ln(1/p)): a guarantee, up to sampling error.

    Y is flow / rating, and σ̂ the largest σ. r is estimated from draws, and kept three standard
    errors below R. As `constraints`, the region gives a smaller set that needs no cuts: r ≤ t + Σ
    E(±Y − t)⁺ for any t. It takes the arguments of `Region`, and two more.

    Args:
        samples: How many errors to draw. By default, as many as are cheap for the grid's size.
        seed: The same seed gives the same draws.
    """

    samples: int | None = None
    seed: int = 0

    name = "concentration-ci"
    line_by_line = False
    takes_outages = False
    is_sampled = True

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        limit = np.broadcast_to(allowed_level(lines.peers[0], self.p), len(lines))
        return limit, limit

    def coupling(self, flow_errors: FlowErrors) -> Coupling | None:
        if not flow_errors.sigma.any():
            return None
        network = flow_errors.network
        level = network.cache.get(
            (RiskLevel, flow_errors, self.samples, self.seed),
            lambda: RiskLevel(flow_errors, self.samples, self.seed),
        )
        coupling = _SampledLevel(flow_errors, level, self.p)
        if coupling.excess(np.zeros(len(network.branches))) > 0:
            widest = network.rated[largest(flow_errors.sigma, 3)]
            raise self.empty(f"branch {listing(network.branches[widest])} and the rest together")
        return coupling


class _SampledLevel(Coupling):
    def __init__(self, flow_errors: FlowErrors, level: RiskLevel, p: float) -> None:
        self._level, self._sigma = level, flow_errors.sigma
        self._weights = flow_errors.weights(flow_errors.network.rated)
        self._slack, self._rounds = _FIRST_SLACK, 0
        self._group: Ints | None = None
        widest = self._sigma.max()
        # The deviation of max |Y| is at most σ̂, whatever ν is, so one margin serves everywhere.
        self._error_bound = float(widest / np.sqrt(level.samples))
        self._allowed = float(allowed_level(widest, p)) - _STANDARD_ERRORS * self._error_bound

    def excess(self, flow_mw: Floats) -> float:
        return self._level.mean(self._weights @ flow_mw) - self._allowed

    def cuts(self, flow_mw: Floats, own: Floats) -> Rows | None:
        loading = self._weights @ flow_mw
        level = self._level.at(loading)
        if level.mean <= self._allowed:
            return None
        aim = self._next_aim()
        if self._group is None:
            self._group = _alike_groups(level)
        sizes = np.bincount(self._group)
        per_draw = _PER_CENT / sizes[self._group]
        means = totals(self._group, per_draw * np.abs(level.peak), len(sizes))
        broken = np.flatnonzero(means > own) if len(own) else np.arange(len(sizes))
        entries = per_draw * np.sign(level.peak), (self._group, level.line)
        slopes = sparse.csr_array(entries, shape=(len(sizes), len(loading)))[broken]
        tangents = Rows(
            slopes @ self._weights, -picker(broken, len(sizes)), slopes @ loading - means[broken]
        )
        nothing, shares = sparse.csr_array((1, len(flow_mw))), sizes[None] / sizes.sum()
        total = Rows(nothing, sparse.csr_array(shares), _PER_CENT * np.array([aim]))
        # r ≥ |ν| on every line. Tangents would find the lines without noise one in a round.
        over = np.flatnonzero(np.abs(loading) > 2 * aim - self._allowed)
        sides = picker(over, len(loading), np.sign(loading[over])) @ self._weights
        alone = Rows(sides, sparse.csr_array((len(over), len(sizes))), np.full(len(over), aim))
        return stack([tangents, total, alone])

    def _next_aim(self) -> float:
        aim = self._allowed - self._slack * max(self._error_bound, _LEAST_ERROR)
        self._rounds += 1
        growth = _SLACK_GROWTH if self._rounds < _PATIENCE else _LATE_GROWTH
        most = max(_LAST_SLACK, _MOST_OF_SIGMA * self._level.samples**0.5)
        self._slack = min(self._slack * growth, most)
        return aim

    def inner_rows(self) -> Rows:
        """t + Σ e ≤ R, with e ≥ σ ψ((±ν − t)/σ) by chords, and ψ(x) = E(x + ξ)⁺ (Lai-Robbins)."""
        at = np.concatenate([[-6, -5, -4.5, -4], np.arange(-3.5, 3.01, 0.25), [4, 6]])
        psi = np.exp(-(at**2) / 2) / np.sqrt(2 * np.pi) + at * ndtr(at)
        slopes = np.concatenate([[0.0], np.diff(psi) / np.diff(at), [1.0]])
        anchor = np.concatenate([[0], np.arange(len(at))])
        intercepts = psi[anchor] - slopes * at[anchor]

        sides = sparse.vstack([self._weights, -self._weights], format="csr")
        events = np.arange(sides.shape[0])
        width = 1 + len(events)
        threshold, excesses = picker(0 * events, width), picker(1 + events, width)
        chords = [
            Rows(slope * sides, -slope * threshold - excesses, -intercept * np.tile(self._sigma, 2))
            for slope, intercept in zip(slopes, intercepts, strict=True)
        ]
        nothing = sparse.csr_array((1, sides.shape[1]))
        total = Rows(nothing, sparse.csr_array(np.ones((1, width))), np.array([self._allowed]))
        return stack([*chords, total])


def _alike_groups(level: Level) -> Ints:
    """Each draw's group. The groups are equal in size, and draws that peak alike go together."""
    samples = len(level.peak)
    group = np.empty(samples, dtype=int)
    group[np.lexsort((level.peak, level.line))] = (
        np.arange(samples) * min(_GROUPS, samples) // samples
    )
    return group
