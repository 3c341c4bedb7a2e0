"""Every line's decay rates: the least action of a path that overloads it by the horizon."""

import numpy as np

from ccopf.arrays import Floats, blocks
from ccopf.risk.heat import needed_current
from ccopf.risk.margins import Margins
from ccopf.uncertainty.action.sharing import WORK_PER_SITE, Shares, both_ways
from ccopf.uncertainty.diffusion import Diffusion
from ccopf.uncertainty.heating import Spectrum, line_spectra
from ccopf.uncertainty.lines import Lines
from ccopf.uncertainty.noise import OrnsteinUhlenbeck


def gaussian_rates(
    noise: OrnsteinUhlenbeck, lines: Lines, margins: Margins, horizon_h: float
) -> dict[str, Floats]:
    """The decay rates by the name of their region. Taylor's needs one reversion rate."""
    size = np.minimum(margins.loading, 1)

    def rate(eta: Floats) -> Floats:
        unmoved = np.where(margins.loading > 1, 0.0, np.inf)
        return np.asarray(
            np.divide(eta**2 / 2, margins.sigma**2, out=unmoved, where=margins.sigma > 0)
        )

    rates = {
        "current": rate(1 - size),
        "temperature-lb": rate(needed_current(size, lines.thermal_h, horizon_h) - size),
    }
    if noise.has_one_rate:
        correction = 1 + 2 * lines.thermal_h * noise.rates_per_h[0]
        rates["temperature-taylor"] = rates["current"] * correction
    eta = np.empty(len(lines))
    for members, spectrum in line_spectra(noise, horizon_h, lines):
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


def diffusion_rates(
    noise: Diffusion, lines: Lines, loading: Floats, horizon_h: float
) -> dict[str, Floats]:
    """The decay rates by the name of their region, each in the easier of its two directions.

    Taylor's is NaN where the drift carries the best path outwards, so that its correction is
    negative.
    """
    sharing = noise.sharing(horizon_h)
    threshold = needed_current(np.minimum(np.abs(loading), 1), lines.thermal_h, horizon_h)
    rates = np.empty((3, len(lines)))
    for block in blocks(len(lines), WORK_PER_SITE * len(noise.buses)):
        sensitivities = lines.sensitivities(block)
        current = cheapest_passages(noise, sensitivities, loading[block], 1.0, horizon_h)
        heating = cheapest_passages(
            noise, sensitivities, loading[block], threshold[block], horizon_h
        )
        growth = np.where(np.isfinite(current.action), sharing.growth(current.errors_mw), 0.0)
        corrected = current.action + np.tile(lines.thermal_h[block], 2) * growth
        taylor = np.where(growth < -1e-9, np.nan, corrected)
        rates[:, block] = np.reshape([current.action, heating.action, taylor], (3, 2, -1)).min(1)
    return dict(zip(("current", "temperature-lb", "temperature-taylor"), rates, strict=True))


def cheapest_passages(
    noise: Diffusion,
    sensitivities: Floats,
    loading: Floats,
    threshold: Floats | float,
    horizon_h: float,
) -> Shares:
    """How each line's ν most likely falls to −threshold, and then how it rises to +threshold."""
    gaps = np.maximum(np.concatenate([threshold + loading, threshold - loading]), 0)
    return noise.sharing(horizon_h).cheapest(both_ways(sensitivities), gaps)
