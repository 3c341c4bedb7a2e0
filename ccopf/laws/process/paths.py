"""The most likely Ornstein-Uhlenbeck errors on the way to an overload, and their action."""

from typing import TYPE_CHECKING

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.laws.heat import heat_weights, needed_current
from ccopf.laws.lines import Lines
from ccopf.laws.process.heating import Spectrum

if TYPE_CHECKING:
    from ccopf.laws.process.law import OrnsteinUhlenbeck


class GaussianPaths:
    """Errors (times × sites) that raise Y = ν + C·X, where C is `sensitivities` and ν ≥ 0.

    Every such path is a sum of the covariances Cov(X(t), Y(s)) over the times s.
    """

    def __init__(self, noise: "OrnsteinUhlenbeck", sensitivities: Floats, times_h: Floats) -> None:
        self._noise, self._sensitivities, self._times_h = noise, sensitivities, times_h
        # Cov(X(t), Y(t)).
        self._with_line = np.array([noise.covariance(t) @ sensitivities for t in times_h])

    def to_current(self, size: float) -> Floats:
        """X(t) = (1 − ν) Cov(X(t), Y(T)) / σ²."""
        errors_mw = self._covariances(np.eye(len(self._times_h))[-1])
        return np.asarray(errors_mw * (1 - size) / (errors_mw[-1] @ self._sensitivities))

    def to_temperature(self, size: float, thermal_h: float) -> Floats:
        """The path of least action with Θ(T) = Σ w Y² + (1 − Σ w) ν² = 1."""
        times_h = self._times_h
        _, before, after = heat_weights(np.diff(times_h) / thermal_h)
        fading = np.exp((times_h[1:] - times_h[-1]) / thermal_h)
        root = np.sqrt(np.append(before * fading, 0) + np.append(0, after * fading))
        values, vectors = np.linalg.eigh(self._kernel() * np.outer(root, root))
        values, projections = np.maximum(values, 1e-14 * values[-1]), root @ vectors
        spectrum = Spectrum(values[None], (values * projections**2)[None])
        modes = hottest_modes(spectrum, np.array([size]))[0] * np.sign(projections)
        return self._covariances(root * (vectors @ (modes / np.sqrt(values))))

    def _kernel(self) -> Floats:
        """Cov(Y(s), Y(t)), in the lower triangle."""
        kernel = np.zeros((len(self._times_h),) * 2)
        for node, by_site in enumerate(self._with_line * self._sensitivities):
            kernel[node:, node] = self._decay(node)[node:] @ by_site
        return kernel

    def _covariances(self, weights: Floats) -> Floats:
        """Σ over s of weight(s) · Cov(X(t), Y(s)), for every t."""
        errors_mw = np.empty(self._with_line.shape)
        for node, time_h in enumerate(self._times_h):
            faded = weights[:, None] * self._decay(node)
            earlier = (faded[:node] * self._with_line[:node]).sum(axis=0)
            later = self._noise.covariance(time_h) @ (faded[node:].sum(0) * self._sensitivities)
            errors_mw[node] = earlier + later
        return errors_mw

    def _decay(self, node: int) -> Floats:
        """Times × sites: exp(−γ |t − s|), from the time of this node."""
        lags_h = np.abs(self._times_h - self._times_h[node])
        return np.asarray(np.exp(-np.outer(lags_h, self._noise.rates_per_h)))


def decay_rates(
    noise: "OrnsteinUhlenbeck", lines: Lines, loading: Floats, horizon_h: float
) -> dict[str, Floats]:
    """The decay rates by the name of their region. Taylor's needs one reversion rate."""
    size, sigma = np.minimum(np.abs(loading), 1), lines.sigma

    def rate(eta: Floats) -> Floats:
        endless = np.full(len(eta), np.inf)
        return np.asarray(np.divide(eta**2 / 2, sigma**2, out=endless, where=sigma > 0))

    rates = {
        "current": rate(1 - size),
        "temperature-lb": rate(needed_current(size, lines.thermal_h, horizon_h) - size),
    }
    if not noise.has_unequal_rates:
        correction = 1 + 2 * lines.thermal_h * noise.rates_per_h[0]
        rates["temperature-taylor"] = rates["current"] * correction
    eta = np.empty(len(lines))
    for members, spectrum in noise.spectra(lines, horizon_h):
        eta[members] = np.linalg.norm(hottest_modes(spectrum, size[members]), axis=1)
    # The lower bound is proven, so it wins where rounding says otherwise.
    rates["temperature"] = np.maximum(rate(np.where(size < 1, eta, 0.0)), rates["temperature-lb"])
    return rates


def hottest_modes(spectrum: Spectrum, size: Floats) -> Floats:
    """For each |ν| < 1, the shortest u with Θ(T) = 1: u = ν |b| / (μ − Λ) at the right μ."""
    # At ν = 0 the path is the top eigenvector, which is the limit of the formula.
    size = np.maximum(size, 1e-9)[:, None]
    values, coupling = spectrum.eigenvalues, np.sqrt(spectrum.weights)
    low, high = np.full((2, len(size), 1), np.array([-60.0, 40.0])[:, None, None])
    for _ in range(48):
        middle = (low + high) / 2
        modes = size * coupling / (values[:, -1:] - values + values[:, -1:] * np.exp(middle))
        heat = (modes * (2 * size * coupling + values * modes)).sum(axis=1, keepdims=True)
        too_hot = size**2 + heat > 1
        low, high = np.where(too_hot, middle, low), np.where(too_hot, high, middle)
    return np.asarray(modes)
