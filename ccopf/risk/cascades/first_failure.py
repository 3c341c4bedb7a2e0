"""The errors, given that one line overloads: the most likely ones, exact draws, and their mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_ndtr, ndtri_exp

from ccopf.core.arrays import Floats, blocks
from ccopf.laws.flow_errors import FlowErrors

# The factors on every deviation at which the two are compared.
NOISE_SCALES = 0.5 ** np.arange(6)


@dataclass(frozen=True, eq=False)
class FirstFailure:
    """The event |ν + σ·uᵀξ| ≥ 1 for one branch, with a unit vector u and standard normal ξ.

    `loading` is the signed ν. With σ = 0 the event is certain or not `possible`.
    """

    flow_errors: FlowErrors
    branch: int
    loading: float
    sigma: float
    possible: bool

    @property
    def side(self) -> float:
        """The direction of the likelier overload. Rounding must not choose it for an idle line."""
        return -1.0 if self.loading < -1e-12 else 1.0

    @cached_property
    def direction(self) -> Floats:
        """u."""
        row = self.flow_errors.loadings(self.flow_errors.weights(np.array([self.branch])))[0]
        return np.asarray(row / np.linalg.norm(row) if self.sigma else np.zeros(len(row)))

    def most_likely_errors(self) -> Floats:
        """(sign ν − ν) · Σ Cᵀ / σ² in MW by site; 0 if the mean flow is an overload already."""
        margin = max(1 - abs(self.loading), 0.0)
        deviations = margin / self.sigma if self.sigma else 0.0
        return np.asarray(self.flow_errors.factor @ (self.side * deviations * self.direction))

    def injections(self, mean_mw: Floats) -> Floats:
        """The most likely injections, after balancing."""
        return np.asarray(mean_mw + self.flow_errors.ptdf.injections(self.most_likely_errors()))

    def sample_errors(self, count: int, rng: np.random.Generator) -> Floats:
        """Sites × `count` errors in MW: ξ comes from the two tails along u, and is free across."""
        direction = self.direction
        normals = rng.standard_normal((len(direction), count))
        if self.sigma:
            normals += np.outer(direction, self._sample_tails(count, rng) - direction @ normals)
        return np.asarray(self.flow_errors.factor @ normals)

    def _sample_tails(self, count: int, rng: np.random.Generator) -> Floats:
        """Inversion in logarithms, which holds however rare the failure is."""
        upper, lower = log_ndtr(np.array([self.loading - 1, -self.loading - 1]) / self.sigma)
        upwards = rng.random(count) < expit(upper - lower)
        depth = ndtri_exp(np.where(upwards, upper, lower) - rng.standard_exponential(count))
        return np.asarray(np.where(upwards, -depth, depth))


@dataclass(frozen=True, eq=False)
class SampledMean:
    """`change_mw` and its standard error go by bus, and hold for the noise as it is.

    `distance_mw` goes by `NOISE_SCALES`: the Euclidean distance from the most likely injections.
    `distance_error_mw` is the root of the summed squares of the buses' standard errors.
    """

    change_mw: Floats
    standard_error_mw: Floats
    distance_mw: Floats
    distance_error_mw: Floats


def sample_mean(failure: FirstFailure, samples: int, seed: int) -> SampledMean:
    """The mean over overloads on the likelier side; NaN without two samples, or without noise.

    The other side is left out because on an idle line the two would cancel, however small the
    noise. A sample is s · (across + along · depth) at the scale s. Only its depth in the tail
    depends on s, so all scales share one set of draws.
    """
    ptdf, factor = failure.flow_errors.ptdf, failure.flow_errors.factor
    buses, scales = len(ptdf.network.buses), len(NOISE_SCALES)
    if samples < 2 or not failure.sigma:
        return SampledMean(*(np.full(size, np.nan) for size in (buses, buses, scales, scales)))
    # A stream apart from that of the sampled cascades.
    rng = np.random.default_rng([seed, failure.branch, 1])
    direction = failure.side * failure.direction
    along = ptdf.injections(np.asarray(factor @ direction))[:, None]
    depths = _sample_depths(failure, samples, rng)
    centred = depths - depths.mean(axis=0)
    total, squares, products = np.zeros((buses, 1)), np.zeros((buses, 1)), np.zeros((buses, scales))
    for block in blocks(samples, buses):
        normals = rng.standard_normal((len(direction), block.stop - block.start))
        normals -= np.outer(direction, direction @ normals)
        across = ptdf.injections(np.asarray(factor @ normals))
        total += across.sum(axis=1, keepdims=True)
        squares += (across**2).sum(axis=1, keepdims=True)
        products += across @ centred[block]
    mean_mw = NOISE_SCALES * (total / samples + along * depths.mean(axis=0))
    spread = (
        squares - total**2 / samples + along * (2 * products + along * (centred**2).sum(axis=0))
    )
    error_mw = NOISE_SCALES * np.sqrt(np.maximum(spread, 0) / (samples * (samples - 1)))
    gap_mw = mean_mw - ptdf.injections(failure.most_likely_errors())[:, None]
    distances = (np.linalg.norm(by_bus, axis=0) for by_bus in (gap_mw, error_mw))
    return SampledMean(mean_mw[:, 0].copy(), error_mw[:, 0].copy(), *distances)


def _sample_depths(failure: FirstFailure, samples: int, rng: np.random.Generator) -> Floats:
    """Samples × scales: a standard normal, given that it passes the line's margin at that scale."""
    log_tails = log_ndtr((abs(failure.loading) - 1) / (failure.sigma * NOISE_SCALES))
    return np.asarray(-ndtri_exp(log_tails - rng.standard_exponential((samples, 1))))
