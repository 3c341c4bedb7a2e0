"""The errors of some lines in time, sampled at nodes, and the overloads between the nodes.

Paths are arrays of nodes × samples × lines.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.laws.heat import heat_weights, temperatures
from ccopf.laws.noise import Matrix
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.risk.margins import Margins

# So few sites are simulated as they are, which keeps the draws the same for any set of lines.
_FEW_SITES = 24
# Times at which every line's action exceeds the least by this much are not watched.
_NEGLIGIBLE_ACTION = 12.0
# How far the peak of a Brownian motion lies above its highest node, in deviations of one step:
# −ζ(1/2) / √(2π). And above the peak of its moving average, in deviations over the averaging time:
# −ζ(1/2) / √2, which is the Milne length of the Kramers equation.
_ABOVE_NODES = 0.5826
_ABOVE_AVERAGE = 1.0326
# A step whose chance of a crossing is below exp(−this) is taken to have none.
_NO_CHANCE = 25.0


@dataclass(frozen=True, eq=False)
class LineProcess:
    """Each line's error over its σ at the horizon is `readout` (lines × states) · `states`."""

    states: OrnsteinUhlenbeck
    readout: Floats
    horizon_h: float

    @classmethod
    def of(cls, margins: Margins) -> "LineProcess":
        """With one reversion rate, the lines need no more states than there are lines."""
        flow_errors = margins.flow_errors
        noise, horizon_h = flow_errors.noise.require(OrnsteinUhlenbeck), flow_errors.horizon_h
        if noise.has_unequal_rates:
            per_mw = flow_errors.ptdf.sensitivities(margins.weights)
            return cls(noise, per_mw / margins.sigma[:, None], horizon_h)
        readout = margins.unit_loadings()
        if readout.shape[1] > max(len(readout), _FEW_SITES):
            readout = np.asarray(np.linalg.qr(readout.T, mode="r")).T
        units = dict.fromkeys(range(readout.shape[1]), 1.0)
        return cls(OrnsteinUhlenbeck(units, horizon_h, noise.rates_per_h[0]), readout, horizon_h)

    @property
    def fastest_per_h(self) -> float:
        return float(self.states.rates_per_h.max())

    @cached_property
    def intensity_per_h(self) -> Floats:
        """q: the variance that each line gains per hour, before reversion."""
        return self._variance(self.states.intensity_mw2_per_h)

    @cached_property
    def curvature_per_h2(self) -> Floats:
        """γ² as each line sees it: the mean of X″ / X on its most likely way to the rating."""
        toward = self.readout @ self.states.covariance(self.horizon_h)
        return np.asarray((toward * self.readout) @ self.states.rates_per_h**2)

    def quiet_until_h(self, distance: Floats) -> float:
        """A time before which no line gets far enough to matter, by its distance at the horizon."""
        enough = distance.min() ** 2 + 2 * _NEGLIGIBLE_ACTION
        quiet_h = 0.0
        for time_h in self.horizon_h * (1 - 0.8 ** np.arange(1, 30)):
            if (distance**2 < enough * self._variance(self.states.covariance(time_h))).any():
                break
            quiet_h = time_h
        return quiet_h

    def _variance(self, covariance: Matrix) -> Floats:
        return np.asarray(((self.readout @ covariance) * self.readout).sum(axis=1).clip(min=0))


class Timeline:
    """A process at `start_h` and after each of `steps_h`. Arrays are nodes × samples × the rest.

    Each node takes standard normals, by default one a state, and the errors are linear in those.
    """

    def __init__(self, process: LineProcess, start_h: float, steps_h: Floats) -> None:
        self.process, self.steps_h = process, steps_h
        self.nodes, self._states = len(steps_h) + 1, process.readout.shape[1]
        lengths_h = [start_h, *steps_h]
        moves = {length: _Move.exact(process.states, length) for length in set(lengths_h)}
        self._moves = self._drawn = [moves[length] for length in lengths_h]
        self._sources: int = self._states

    def for_sampling(self) -> "Timeline":
        """The same law of the lines' errors, from one normal a line if the states are far more.

        The states become their means given the errors so far, and each normal is a line's surprise:
        the innovations of a Kalman filter.
        """
        readout = self.process.readout
        if self._states <= max(3 * len(readout), _FEW_SITES):
            return self
        lean, unseen = copy(self), np.zeros((self._states, self._states))
        lean._drawn, lean._sources = [], len(readout)
        for move in self._moves:
            unseen *= move.joint_decay
            unseen += move.covariance
            with_lines = unseen @ readout.T
            variances, axes = np.linalg.eigh(readout @ with_lines)
            is_kept = variances > 1e-10 * max(variances[-1], 1e-200)
            gain = (
                with_lines @ (axes[:, is_kept] / np.sqrt(variances[is_kept])) @ axes[:, is_kept].T
            )
            unseen -= gain @ gain.T
            lean._drawn.append(_Move(move.decay, gain))
        return lean

    @property
    def width(self) -> int:
        """The numbers that one sample takes."""
        return self.nodes * (self._sources + len(self.process.readout))

    def normals(self, stream: np.random.Generator, count: int) -> Floats:
        by_sample = stream.standard_normal((count, self.nodes, self._sources))
        return np.ascontiguousarray(by_sample.swapaxes(0, 1))

    def errors(self, normals: Floats) -> Floats:
        """The error of every line."""
        readout = np.ascontiguousarray(self.process.readout.T)
        errors = np.empty((*normals.shape[:2], readout.shape[1]))
        for node, state in enumerate(self._run(normals)):
            np.matmul(state, readout, out=errors[node])
        return errors

    def own_errors(self, normals: Floats, lines: Ints) -> Floats:
        """Nodes × samples: the error of one line for each sample."""
        readout = self.process.readout[lines]
        return np.array([np.vecdot(state, readout) for state in self._run(normals)])

    def gradient(self, lines: Ints, weights: Floats) -> Floats:
        """u such that u · normals = Σ weights · errors, over the nodes of one line a sample."""
        readout, is_sparse = self.process.readout[lines], np.mean(weights != 0) < 0.1
        gradient, pull = np.empty((self.nodes, len(lines), self._sources)), np.zeros(readout.shape)
        for node in reversed(range(self.nodes)):
            weighed = np.flatnonzero(weights[node]) if is_sparse else slice(None)
            pull[weighed] += weights[node, weighed, None] * readout[weighed]
            gradient[node] = self._drawn[node].gather(pull)
            pull *= self._drawn[node].decay
        return gradient

    def variances(self, by_lag: Floats) -> Floats:
        """Nodes × lines: the variance of Σ by_lag[k] · error[node − k]. The steps must be equal."""
        first, step = self._moves[0], self._moves[-1]
        readout = self.process.readout
        variances = np.empty((self.nodes, len(readout)))
        pull, since_start = np.zeros(readout.shape), np.zeros(len(readout))
        for lag in range(self.nodes):
            pull = pull * step.decay + by_lag[lag, :, None] * readout
            variances[lag] = since_start + (first.gather(pull) ** 2).sum(axis=1)
            since_start += (step.gather(pull) ** 2).sum(axis=1)
        return variances

    def shocks(self, stream: np.random.Generator, count: int) -> Floats:
        """Samples × lines: standard normals that are correlated as the lines' steps are."""
        return stream.standard_normal((count, self._states)) @ self._step_loadings.T

    @cached_property
    def step_correlation(self) -> Floats:
        """Lines × lines: the correlation of `shocks`."""
        return self._step_loadings @ self._step_loadings.T

    @cached_property
    def _step_loadings(self) -> Floats:
        loadings = self._moves[-1].gather(self.process.readout)
        return np.asarray(loadings / np.linalg.norm(loadings, axis=1, keepdims=True))

    def _run(self, normals: Floats) -> Iterator[Floats]:
        """The states at each node, in one array that is written over."""
        state = np.zeros((normals.shape[1], self._states))
        for node, move in enumerate(self._drawn):
            state *= move.decay
            state += move.spread(normals[node])
            yield state


@dataclass(frozen=True, eq=False)
class _Move:
    """One step: the states decay, and gain F · normals. A diagonal F is a vector."""

    decay: Floats
    factor: Floats

    @classmethod
    def exact(cls, states: OrnsteinUhlenbeck, length_h: float) -> "_Move":
        """F Fᵀ = Σ(length)."""
        decay, factor = np.exp(-states.rates_per_h * length_h), states.factor(length_h)
        if isinstance(factor, np.ndarray):
            return cls(decay, np.pad(factor, ((0, 0), (0, len(factor) - factor.shape[1]))))
        return cls(decay, factor.diagonal())

    @cached_property
    def covariance(self) -> Floats:
        return np.diag(self.factor**2) if self.factor.ndim == 1 else self.factor @ self.factor.T

    @cached_property
    def joint_decay(self) -> Floats:
        return np.outer(self.decay, self.decay)

    def spread(self, normals: Floats) -> Floats:
        return normals * self.factor if self.factor.ndim == 1 else normals @ self.factor.T

    def gather(self, pull: Floats) -> Floats:
        return pull * self.factor if self.factor.ndim == 1 else pull @ self.factor


def crossing_chances(room: Floats, step_variance: Floats) -> Floats:
    """Samples × lines: the chance that the room below a limit runs out, given its nodes.

    A Brownian bridge from room a to room b runs out with chance exp(−2ab / step variance).
    """
    room = np.maximum(room, 0.0)
    exponent = room[:-1] * room[1:]
    exponent *= 2 / np.maximum(step_variance, 1e-200)
    near = np.flatnonzero(exponent < _NO_CHANCE)
    log_survival = np.log(np.maximum(-np.expm1(-exponent.ravel()[near]), 1e-300))
    cells = room[0].size
    return -np.expm1(np.bincount(near % cells, log_survival, cells)).reshape(room.shape[1:])


def any_crosses(chances: Floats, shocks: Floats) -> Flags:
    """For each sample, a draw of whether some line crosses, with these chances.

    `shocks` are standard normals that are correlated as the lines' steps are, so that parallel
    lines cross together and unrelated ones independently.
    """
    return np.asarray((ndtr(-shocks) < chances).any(axis=1))


def chance_of_any(chances: Floats, shocks: Floats, correlation: Floats) -> Floats:
    """The mean of `any_crosses` over the shock of each sample's likeliest line, nearly.

    That line counts with its chance. The others are drawn given that it does not cross.
    """
    samples, top = np.arange(len(chances)), chances.argmax(axis=1)
    chance, shock = chances[samples, top], shocks[samples, top]
    short = ndtri(np.maximum(ndtr(shock) * (1 - chance), 1e-300))
    given = shocks + correlation[top] * (short - shock)[:, None]
    return np.asarray(chance + (1 - chance) * any_crosses(chances, given))


def overheats(loadings: Floats, start: Floats, steps: Floats, step_variance: Floats) -> Flags:
    """For each sample, whether some Θ passes 1, from Θ = `start`² at the first node.

    `steps` is steps × lines, in units of each line's τ.
    """
    temperature = temperatures(loadings**2, start**2, heat_weights(steps[:, None]))
    return np.asarray((temperature > heat_limit(steps[:, None], step_variance)).any(axis=(0, 2)))


def heat_limit(steps: Floats, step_variance: Floats) -> Floats:
    """The Θ at a node at which its peak between the nodes reaches 1."""
    return np.asarray(np.maximum(1 - _hidden_rise(steps) * np.sqrt(step_variance), 0) ** 2)


def _hidden_rise(steps: Floats) -> Floats:
    """How far the peak of √Θ lies above its highest node on average, in deviations of one step.

    For long steps this is the difference of the two constants. For short ones it falls with the
    step, as it does for an integrated Brownian motion; the factor 0.85 is fitted to simulation.
    """
    average = _ABOVE_AVERAGE / np.sqrt(steps)
    rise = _ABOVE_NODES**2 / (np.hypot(average, _ABOVE_NODES) + average)
    return np.asarray(rise * np.minimum(0.85 * np.sqrt(steps), 1))
