"""The least action with which one site's diffusion ends at each error.

In the coordinate y = ∫ dx / (√ε l), with the pull g = −b / (√ε l) towards the start, the action
is ½ ∫ (y′ + g)² dt. For any c, ½ y′² + ½ g² ≥ |y′| √(g² + c²) − c²/2, with equality on the path
y′ = √(g² + c²). So the path of that family which takes exactly the horizon is the global minimum,
whatever the shape of the drift. c is its speed at the start, and y′ + g its momentum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import expit, exprel

from ccopf.core.arrays import Floats, Ints
from ccopf.errors import SolverError
from ccopf.laws.diffusion.site_process import FARTHEST_MW, Edge, SiteProcess

# exp(−745) is the smallest float. Actions up to here are checked, and need sound functions.
LARGEST_ACTION = 745.0
# Halving every cell may change a table by this share at most.
_TOLERANCE = 2e-4
# The first spacing of the errors, and of the starting speeds, in their logarithms.
_SPACING, _SPEED_SPACING = 0.04, 0.3
_MOST_CELLS = 12_000
# Errors below this many deviations are taken to move linearly.
_NEAR_START = 1e-4


@dataclass(frozen=True, eq=False)
class ActionTable:
    """One site's least action S against its error at the horizon, as a decay rate.

    `level` is ±√(2S), with the error's sign, and `slope_per_mw` is S′: both are linear in the error
    for Gaussian noise. `growth_per_h` is (K(T) − K(0)) / S, where K is the action per hour along
    the best path. `error` estimates the relative error of the table.
    """

    errors_mw: Floats
    level: Floats
    slope_per_mw: Floats
    growth_per_h: Floats
    error: float

    def action(self, errors_mw: Floats) -> Floats:
        return np.asarray(np.interp(errors_mw, self.errors_mw, self.level) ** 2 / 2)

    def farthest_mw(self, level: Floats) -> Floats:
        """The inverse of `level`, which stops at the bounds."""
        return np.asarray(np.interp(level, self.level, self.errors_mw))

    def growth(self, errors_mw: Floats) -> Floats:
        """K(T) − K(0), per hour."""
        relative = np.interp(errors_mw, self.errors_mw, self.growth_per_h)
        return np.asarray(relative * self.action(errors_mw))

    def drifts_outward(self, action: float) -> bool:
        """Whether the drift leads away from the start anywhere within this action."""
        return bool((self.growth_per_h[self._within(action)] < -1e-9).any())

    def is_convex(self, action: float) -> bool:
        """Whether S is convex up to this action."""
        return bool((np.diff(self.slope_per_mw[self._within(action)]) > 0).all())

    def fastest_growth(self, action: float) -> float:
        """The largest `growth_per_h` within this action."""
        return float(self.growth_per_h[self._within(action)].max())

    def _within(self, action: float) -> slice:
        first, last = np.searchsorted(self.level, np.sqrt(2 * action) * np.array([-1, 1]))
        return slice(max(first - 1, 0), last + 1)


class LeastAction:
    """The best paths of one site, over one horizon."""

    def __init__(self, site: SiteProcess, epsilon: float, horizon_h: float) -> None:
        self._site, self._strength, self._horizon_h = site, np.sqrt(epsilon), horizon_h
        (fall, below), (rise, above) = (self._converged(edge) for edge in site.edges)
        self._distances_mw = -fall.errors_mw, rise.errors_mw
        self.table = ActionTable(
            np.concatenate([fall.errors_mw[:0:-1], rise.errors_mw]),
            np.concatenate([-fall.level[:0:-1], rise.level]),
            np.concatenate([-fall.slope_per_mw[:0:-1], rise.slope_per_mw]),
            np.concatenate([fall.growth_per_h[:0:-1], rise.growth_per_h]),
            max(below, above),
        )

    def path(self, end_mw: float, times_h: Floats) -> Floats:
        """The errors at these times, on the best path to `end_mw`."""
        distances = self._distances_mw[int(end_mw > 0)]
        if abs(end_mw) <= 1e-12 * distances[1]:
            return np.zeros(len(times_h))
        nodes = np.append(distances[distances < abs(end_mw)], abs(end_mw))
        near = np.geomspace(1e-4, 1, 400) * abs(end_mw)
        track = self._track(np.sign(end_mw) * np.union1d(nodes, near))

        def elapsed_h(log_speed: float) -> Floats:
            return np.asarray(track.travel(np.exp([log_speed]))[0][0])

        slowest, fastest = np.log(track.speed_range(self._horizon_h))
        if elapsed_h(slowest)[-1] > self._horizon_h:
            slowest = brentq(lambda at: elapsed_h(at)[-1] - self._horizon_h, slowest, fastest)
        # A path that is early even at the slowest speed waits at the start, which costs nothing.
        passing_h = np.append(0.0, elapsed_h(slowest))
        passing_h += self._horizon_h - passing_h[-1]
        return np.asarray(np.interp(times_h, passing_h, track.errors_mw))

    def _converged(self, edge: Edge) -> tuple["_Side", float]:
        """One side's table, and its relative error."""
        if edge.error_mw == 0:
            raise self._site.refusal(edge)
        spacing = _SPEED_SPACING
        coarse = self._first_track(edge.error_mw).tabulate(self._horizon_h, spacing)
        if edge.fault is not None and coarse.level[-1] ** 2 / 2 < LARGEST_ACTION:
            raise self._site.refusal(edge)
        while len(coarse.errors_mw) < _MOST_CELLS and spacing > _SPEED_SPACING / 8:
            spacing /= 1.25
            halved = _split(coarse.errors_mw, coarse.checked_cells())
            fine = self._track(halved).tabulate(self._horizon_h, spacing)
            error = fine.difference(coarse)
            if error <= _TOLERANCE:
                return fine.smoothed(), error
            coarse = fine
        raise SolverError(
            f"The least action at bus {self._site.bus} did not settle on finer grids; "
            "give a smoother drift and noise."
        )

    def _first_track(self, edge_mw: float) -> "_Track":
        """Cells up to the edge, made small where the functions bend or jump."""
        track = self._track(self._nodes(edge_mw))
        for _ in range(20):
            rough = track.rough_cells(self._horizon_h)
            if not len(rough) or len(track.errors_mw) > _MOST_CELLS / 8:
                break
            track = self._track(_split(track.errors_mw, rough))
        return track

    def _nodes(self, edge_mw: float) -> Floats:
        """Errors from 0 to the edge, gathered geometrically at both ends."""
        deviation_mw = self._strength * self._site.noise(np.zeros(1))[0] * np.sqrt(self._horizon_h)
        first = np.log(_NEAR_START * min(deviation_mw / abs(edge_mw), 1.0))
        if abs(edge_mw) == FARTHEST_MW:
            return np.append(0.0, edge_mw * np.exp(np.arange(0, first, -_SPACING)[::-1]))
        return np.append(0.0, edge_mw * expit(np.arange(first, 18, _SPACING)))

    def _track(self, errors_mw: Floats) -> "_Track":
        """The functions at these errors and between them, up to where they overflow."""
        points = _split(errors_mw, np.arange(len(errors_mw) - 1))
        noise = self._strength * self._site.noise(points)
        drift = self._site.drift(points)
        unsound = ~(np.isfinite(drift) & np.isfinite(noise) & (noise > 0))
        if unsound.any():
            fault = "the drift is no finite number or the noise is not positive"
            raise self._site.refusal(Edge(points[unsound][0], fault))
        usable = (np.abs(drift) / 1e30 < noise) & (np.abs(points) / 1e12 < noise) & (noise < 1e100)
        kept = slice(len(points) if usable.all() else (usable.argmin() - 1) // 2 * 2 + 1)
        pull = -np.sign(points[kept]) * drift[kept] / noise[kept]
        return _Track(points[kept], noise[kept], pull)


@dataclass(frozen=True, eq=False)
class _Side:
    """`ActionTable`'s columns from the start outwards; only the errors have a sign."""

    errors_mw: Floats
    level: Floats
    slope_per_mw: Floats
    growth_per_h: Floats

    def checked_cells(self) -> Ints:
        """The cells that make up the actions of probabilities that a float can hold."""
        return np.flatnonzero((self.level[1:] > 0.01) & (self.level[:-1] ** 2 / 2 < LARGEST_ACTION))

    def smoothed(self) -> "_Side":
        """With more points on a monotone cubic, so that the level's corners attract no optimum."""
        distance, cells = np.abs(self.errors_mw), self.checked_cells()
        between = distance[cells, None] + np.diff(distance)[cells, None] * np.arange(1, 8) / 8
        dense = np.union1d(distance, between)
        return _Side(
            np.sign(self.errors_mw[-1]) * dense,
            np.maximum.accumulate(PchipInterpolator(distance, self.level)(dense)),
            np.interp(dense, distance, self.slope_per_mw),
            np.interp(dense, distance, self.growth_per_h),
        )

    def difference(self, other: "_Side") -> float:
        """How far the two curves are apart: as a share of the error or the level, the smaller."""
        checked = (self.level > 0.1) & (self.level**2 / 2 < LARGEST_ACTION)
        distance, level = np.abs(self.errors_mw[checked]), self.level[checked]
        in_level = np.interp(distance, np.abs(other.errors_mw), other.level) / level - 1
        in_error = np.interp(level, other.level, np.abs(other.errors_mw)) / distance - 1
        return float(np.minimum(np.abs(in_level), np.abs(in_error)).max(initial=0.0))


class _Track:
    """Cells from the start outwards, in each of which the pull is linear in y.

    It is built from values at the cells' ends (even places) and middles (odd places).
    """

    def __init__(self, points_mw: Floats, noise: Floats, pull: Floats) -> None:
        self.errors_mw, self._noise, self._pull = points_mw[::2], noise[::2], pull[::2]
        self._middle_noise, self._middle_pull = noise[1::2], pull[1::2]
        simpson = (1 / self._noise[:-1] + 4 / self._middle_noise + 1 / self._noise[1:]) / 6
        self.lengths = np.abs(np.diff(self.errors_mw)) * simpson

    def rough_cells(self, horizon_h: float) -> Ints:
        """The cells within likely reach in which the pull or the noise is far from linear."""
        steady = np.cumsum(self.lengths) / horizon_h
        pull, noise = _means(self._pull), _means(self._noise)
        bend = np.maximum(
            np.abs(self._middle_pull - pull) / (np.abs(pull) + steady),
            np.abs(self._middle_noise / noise - 1),
        )
        # With c = 0, the inequality above bounds the action from below.
        least_action = np.cumsum(2 * np.maximum(pull, 0) * self.lengths)
        likely = (least_action < LARGEST_ACTION) & (steady**2 * horizon_h < 100 * LARGEST_ACTION)
        wide = np.abs(np.diff(self.errors_mw)) > 1e-7 * np.abs(self.errors_mw[1:])
        return np.flatnonzero((bend > _SPACING**2) & likely & wide)

    def speed_range(self, horizon_h: float) -> Floats:
        """From a starting speed that is as good as 0 to one that is early everywhere."""
        return np.asarray(np.array([1e-4 * self.lengths[0], 2 * self.lengths.sum()]) / horizon_h)

    def travel(self, speeds: Floats) -> tuple[Floats, Floats]:
        """The hours and the action to the end of each cell (columns), by starting speed (rows)."""
        log_momentum = np.arcsinh(self._pull / speeds[:, None])
        momentum = speeds[:, None] * np.exp(log_momentum)
        mean_momentum = _means(momentum)
        share = mean_momentum / _means(np.sqrt(self._pull**2 + speeds[:, None] ** 2))
        log_mean = momentum[:, :-1] * exprel(np.diff(log_momentum))
        hours = self.lengths * share / log_mean
        action = self.lengths * share * mean_momentum / 2
        return np.cumsum(hours, axis=1), np.cumsum(action, axis=1)

    def tabulate(self, horizon_h: float, spacing: float) -> _Side:
        slowest, fastest = np.log(self.speed_range(horizon_h))
        speeds = np.exp(np.arange(slowest, fastest + spacing, spacing))
        action, energy = _at_horizon(*self.travel(speeds), speeds**2 / 2, horizon_h)
        speed = np.sqrt(2 * energy)
        momentum = speed * np.exp(np.arcsinh(self._pull[1:] / speed))
        growth = self._pull[1:] * momentum / action
        return _Side(
            self.errors_mw,
            np.append(0.0, np.sqrt(2 * np.maximum.accumulate(action))),
            np.append(0.0, momentum / self._noise[1:]),
            np.append(growth[0], growth),
        )


def _at_horizon(
    hours: Floats, action: Floats, energy: Floats, horizon_h: float
) -> tuple[Floats, Floats]:
    """The action and c²/2 of the paths that take just the horizon.

    ln S is interpolated against ln t by the cubic that also has the slopes dS/dt = −c²/2.
    """
    late = np.clip((hours > horizon_h).sum(axis=0) - 1, 0, len(energy) - 2)
    pair = np.array([late, late + 1])
    hours, action = (np.take_along_axis(table, pair, axis=0) for table in (hours, action))
    width = np.minimum(np.log(hours[1] / hours[0]), -1e-14)
    at = np.clip(np.log(horizon_h / hours[0]) / width, 0, 1)
    rise = np.log(action[1] / action[0])
    first, last = -energy[pair] * hours / action * width
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    found = action[0] * np.exp(at * (first + at * (square + at * cube)))
    slope = (first + at * (2 * square + 3 * at * cube)) / width
    return found, np.clip(-slope * found / horizon_h, *energy[pair])


def _means(values: Floats) -> Floats:
    """The mean of both ends of each cell."""
    return np.asarray((values[..., :-1] + values[..., 1:]) / 2)


def _split(errors_mw: Floats, cells: Ints) -> Floats:
    return np.insert(errors_mw, cells + 1, _means(errors_mw)[cells])
