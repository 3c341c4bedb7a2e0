"""The exact large-deviation region for overheating."""

from functools import lru_cache

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import UnsupportedError
from ccopf.regions.base import Region
from ccopf.regions.temperature_lb import lower_bound_limit
from ccopf.uncertainty.heating import line_spectra, unit_spectrum
from ccopf.uncertainty.lines import Lines
from ccopf.uncertainty.noise import OrnsteinUhlenbeck

# With no more kinds of line than this, each kind gets a table of its limit against η.
_MOST_TABLES = 16


class Temperature(Region):
    """|ν| ≤ δ, where δ is the mean flow at which the hottest likely path just reaches the limit.

    The temperature follows τ Θ' + Θ = Y² from Θ(0) = ν². Over paths of action up to ln(1/p), its
    highest value at the horizon is the maximum of ν² + 2ν bᵀu + uᵀΛu over |u| ≤ η, where Λ and b
    come from the spectrum of the line's covariance in time, and η = σ √(2 ln(1/p)).
    """

    name = "temperature"
    event = "temperature"

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        noise, horizon_h = self.noise, self.horizon_h
        if not isinstance(noise, OrnsteinUhlenbeck):
            raise UnsupportedError(
                "The exact temperature region needs OrnsteinUhlenbeck noise; use temperature-lb."
            )
        eta, _ = noise.reach(lines, self.p, horizon_h)
        constants, kind = lines.memo.get(
            "constants", lambda: np.unique(lines.thermal_h, return_inverse=True)
        )
        limit = np.empty(len(lines))
        if noise.has_one_rate and len(constants) <= _MOST_TABLES:
            for index, thermal_h in enumerate(constants):
                etas, limits = _limit_table(noise.rates_per_h[0], horizon_h, thermal_h)
                limit[kind == index] = np.interp(eta[kind == index], etas, limits)
        else:
            spectra = lines.memo.get(
                (noise, horizon_h), lambda: line_spectra(noise, horizon_h, lines)
            )
            for members, spectrum in spectra:
                limit[members] = spectrum.limit(eta[members])
            # The lower bound is proven to be inside, so it wins where rounding says otherwise.
            heated = -np.expm1(-horizon_h / lines.thermal_h)
            limit = np.maximum(limit, lower_bound_limit(eta, heated))
        return limit, limit


@lru_cache(maxsize=64)
def _limit_table(rate_per_h: float, horizon_h: float, thermal_h: float) -> tuple[Floats, Floats]:
    """δ against η. The curve is concave, so the chords between these points are safe."""
    etas, limits = unit_spectrum(rate_per_h, horizon_h, thermal_h).trace()
    heated = np.full(len(etas), -np.expm1(-horizon_h / thermal_h))
    return etas, np.maximum(limits, lower_bound_limit(etas, heated))
