"""How Ornstein-Uhlenbeck errors heat a line: the spectrum of its covariance in time."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.core.threads import one_thread
from ccopf.laws.noise import Matrix

if TYPE_CHECKING:
    from ccopf.laws.process.law import OrnsteinUhlenbeck

# Nodes are spread like the weight exp(−lag / (_STRETCH τ)), which gathers them near the horizon.
_STRETCH = 4.0
_MOST_NODES = 600
# The quadrature is good to about this share of η. Adding it keeps the limits on the safe side.
_SAFETY = 1e-6


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Λ and b², one row a line, such that Θ(T) = ν² + 2ν bᵀu + uᵀΛu on the path u.

    For any μ > max Λ, the largest Θ(T) over |u| ≤ η is at most ν² (1 + Σ b² / (μ − Λ)) + μ η²,
    with equality at the best μ. So every μ gives a safe limit on ν, and the best the exact one.
    """

    eigenvalues: Floats
    weights: Floats

    def limit(self, eta: Floats) -> Floats:
        """δ for each line's η. Where no ν is safe, δ is negative."""
        eta = eta * (1 + _SAFETY)
        low, high = np.full((2, len(eta)), [[-25.0], [35.0]])
        for _ in range(24):
            middle = (low + high) / 2
            further = self._point(middle)[0] > eta
            low, high = np.where(further, middle, low), np.where(further, high, middle)
        top = self.eigenvalues[:, -1]
        mu = top * (1 + np.exp(low))
        gain = 1 + (self.weights / (mu[:, None] - self.eigenvalues)).sum(axis=1)
        limit = np.sqrt(np.maximum(1 - mu * eta**2, 0) / gain)
        return np.asarray(limit + self._slope_at_zero() * np.maximum(eta - top**-0.5, 0))

    def trace(self) -> tuple[Floats, Floats]:
        """The curve (η, δ) of a single line, from η = 0 to far beyond δ = 0."""
        steps = np.concatenate([np.linspace(16, 6, 200), np.linspace(6, -12, 3000)[1:]])
        eta, limit = self._point(steps)
        end, far = self.eigenvalues[0, -1] ** -0.5, 1e9
        etas = np.concatenate([[0.0], eta, [end, end + far]]) / (1 + _SAFETY)
        return etas, np.concatenate([[1.0], limit, [0.0, far * self._slope_at_zero()[0]]])

    def _point(self, step: Floats) -> tuple[Floats, Floats]:
        """(η, δ) at μ = max Λ · (1 + exp(step)), where the maximiser is u = ν b / (μ − Λ)."""
        mu = self.eigenvalues[:, -1:] * (1 + np.exp(step)[:, None])
        squares = self.weights / (mu - self.eigenvalues) ** 2
        limit = (1 + (squares * (2 * mu - self.eigenvalues)).sum(axis=1)) ** -0.5
        return limit * np.sqrt(squares.sum(axis=1)), limit

    def _slope_at_zero(self) -> Floats:
        return np.asarray(-self.eigenvalues[:, -1] / np.sqrt(self.weights[:, -1] + 1e-30))


def node_count(noise: "OrnsteinUhlenbeck", horizon_h: float, thermal_h: float) -> int:
    """Enough nodes to follow the fastest reversion while the line remembers its heating."""
    return min(_wanted_nodes(noise, horizon_h, thermal_h), _MOST_NODES)


@one_thread()
def heating_spectrum(
    noise: "OrnsteinUhlenbeck", sensitivities: Floats, horizon_h: float, thermal_h: float
) -> Spectrum:
    """The spectrum of √w k √w for lines with these sensitivities (lines × sites).

    k(s, t) is a line's covariance in time over its variance at the horizon, and w holds quadrature
    weights that include the factor exp(−(T − t)/τ)/τ.
    """
    count = node_count(noise, horizon_h, thermal_h)
    lags, weights = _nodes(count, horizon_h, thermal_h)
    # A line that the noise does not reach has η = 0, and any spectrum will do for it.
    unmoved = variances(sensitivities, noise.covariance(horizon_h)) <= 0
    widest_site = np.eye(1, len(noise.buses), int(noise.covariance(horizon_h).diagonal().argmax()))
    rows = np.where(unmoved[:, None], widest_site, sensitivities)

    kernel = np.zeros((len(rows), count, count))
    for node, lag in enumerate(lags):
        by_site = (rows @ noise.covariance(horizon_h - lag)) * rows
        later = by_site @ np.exp(-np.outer(noise.rates_per_h, lag - lags[: node + 1]))
        kernel[:, node, : node + 1] = later
    if count == _wanted_nodes(noise, horizon_h, thermal_h):
        # k has a kink −c |s − t| on its diagonal. Integrating that exactly gains two orders.
        kink = variances(rows, noise.intensity_mw2_per_h) / 2
        missed = _distance_integral(lags, horizon_h, thermal_h)
        missed = missed - np.abs(lags[:, None] - lags) @ weights
        kernel[:, np.arange(count), np.arange(count)] -= kink[:, None] * _bounded(
            missed / weights, lags
        )

    root = np.sqrt(weights)
    variance = np.maximum(variances(rows, noise.covariance(horizon_h)), 1e-300)
    values, vectors = np.linalg.eigh(kernel * np.outer(root, root) / variance[:, None, None])
    values = np.maximum(values, 1e-30)
    return Spectrum(values, values * (root @ vectors) ** 2)


def variances(rows: Floats, covariance: Matrix) -> Floats:
    return np.asarray(((rows @ covariance) * rows).sum(axis=1))


def _wanted_nodes(noise: "OrnsteinUhlenbeck", horizon_h: float, thermal_h: float) -> int:
    span_h = -_STRETCH * thermal_h * np.expm1(-horizon_h / (_STRETCH * thermal_h))
    return int(32 + 8 * noise.rates_per_h.max() * span_h)


@lru_cache(maxsize=8)
def _legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)


def _nodes(count: int, horizon_h: float, thermal_h: float) -> tuple[Floats, Floats]:
    """Rising lags before the horizon, and weights for ∫ f exp(−lag/τ)/τ d lag."""
    points, weights = _legendre(count)
    span = -np.expm1(-horizon_h / (_STRETCH * thermal_h))
    gone = span * (points + 1) / 2
    lags = -_STRETCH * thermal_h * np.log1p(-gone)
    return lags, weights * span / 2 * _STRETCH * (1 - gone) ** (_STRETCH - 1)


def _distance_integral(lags: Floats, horizon_h: float, thermal_h: float) -> Floats:
    """∫ |lag − s| exp(−s/τ)/τ ds over [0, T], for each lag."""
    before = lags + thermal_h * np.expm1(-lags / thermal_h)
    rest = (horizon_h - lags) / thermal_h
    after = thermal_h * np.exp(-lags / thermal_h) * (-np.expm1(-rest) - rest * np.exp(-rest))
    return np.asarray(before + after)


def _bounded(correction_h: Floats, lags: Floats) -> Floats:
    """The correction is about a sixth of the node spacing; more is rounding over a tiny weight."""
    return np.clip(correction_h, 0, np.gradient(lags) / 2)
