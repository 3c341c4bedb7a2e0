"""The chance that a sum of reverting errors passes a level at some time up to the horizon.

With v(t) the variance of the sum and a the level, Durbin's first approximation (1985) gives

    P ≈ 2 Φ(−a / √v(T)) + ∫ a (v'(0) − v'(t)) / 2v · φ(a / √v) / √v dt.

It is exact for Brownian motion. With reversion it also counts some paths that return to the level,
so it errs on the safe side, and ever less as the level rises.
"""

import numpy as np
from scipy.special import exprel, ndtr, ndtri

from ccopf.core.arrays import Floats, picker
from ccopf.laws.noise import Matrix
from ccopf.laws.normal import deviations_to

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# So many deviations away, no chance is left in a float.
_FARTHEST = 40.0
_MOST_STEPS = 200


class Passage:
    """For sums `weights` · X (sums × sites), where X has this intensity Q and these rates γ."""

    def __init__(
        self, weights: Floats, intensity: Matrix, rates_per_h: Floats, horizon_h: float
    ) -> None:
        rates, kind = np.unique(rates_per_h, return_inverse=True)
        by_rate = (picker(kind, len(rates), row).toarray() for row in weights)
        parts = np.array([(each.T @ intensity @ each).ravel() for each in by_rate])
        decay = np.add.outer(rates, rates).ravel()[:, None]
        times_h = horizon_h * np.append((_NODES + 1) / 2, 1.0)
        std = np.sqrt(np.maximum(parts @ (times_h * exprel(-decay * times_h)), 0))
        self._std_mw, self._std_on_the_way_mw = std[:, -1], std[:, :-1]
        slowing = np.maximum(parts @ -np.expm1(-decay * times_h[:-1]), 0)
        variance = np.maximum(self._std_on_the_way_mw**2, 1e-300)
        self._weights = horizon_h * _WEIGHTS / 2 * slowing / (2 * variance)

    def chances(self, level_mw: Floats) -> Floats:
        z = np.minimum(deviations_to(level_mw, self._std_mw).clip(min=0), _FARTHEST)
        on_the_way = (z * self._std_mw)[:, None] / np.maximum(self._std_on_the_way_mw, 1e-150)
        density = on_the_way * np.exp(-(on_the_way**2) / 2) / np.sqrt(2 * np.pi)
        return np.asarray(np.minimum(2 * ndtr(-z) + (self._weights * density).sum(axis=1), 1.0))

    def levels_mw(self, p: float) -> Floats:
        """The levels that are passed with a chance of just below p."""
        z = np.full(len(self._std_mw), -float(ndtri(p / 2)))
        for _ in range(_MOST_STEPS):
            # The chance falls about as exp(−z² / 2) does, but never faster than twice that.
            gap = np.log(np.maximum(self.chances(z * self._std_mw) / p, 1.0))
            if not gap.any():
                break
            z = np.sqrt(z**2 + gap + 1e-6 * (gap > 0))
        return np.asarray(z * self._std_mw)
