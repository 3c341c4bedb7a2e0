"""How far a sum of a diffusion's errors gets, down to small chances, by importance sampling.

Each path has its shocks pushed towards one of many levels and times. Its weight is the density of
its shocks over their mean density under all the pushes, so any chance is estimated without bias.
"""

import numpy as np
from scipy.special import logsumexp

from ccopf.core.arrays import Floats
from ccopf.laws.noise import SteppedLaw

_PATHS, _FEWEST_STEPS, _MOST_STEPS = 12_000, 48, 400
# The pushes, in deviations. The last reaches a chance of about 1e-12.
_PUSHES = np.array([0.0, 1.5, 2.5, 3.5, 4.5, 5.5, 7.0])
# Between two steps, a path passes the higher one by so many of a step's deviations on average.
_OVERSHOOT = 0.5826
# A level is safe if its chance stays below p by this many standard errors.
_HEADROOM = 4.0


class SumTail:
    """The rises of `weights` · X: at the horizon, and the greatest up to it."""

    def __init__(self, law: SteppedLaw, weights: Floats, horizon_h: float, seed: int) -> None:
        rng, rate = np.random.default_rng(seed), law.fastest_rate_per_h(horizon_h)
        steps = int(np.clip(8 * rate * horizon_h, _FEWEST_STEPS, _MOST_STEPS))
        step_h, pushes = horizon_h / steps, _pushes(steps, rate * horizon_h)
        direction = weights * law.starting_std_mw(horizon_h)
        direction /= np.linalg.norm(direction)
        own = pushes[np.arange(_PATHS) % len(pushes)]
        errors_mw: Floats = np.zeros((_PATHS, len(weights)))
        along, highest_mw = np.empty(own.shape), np.zeros(_PATHS)
        for step in range(steps):
            normals = rng.standard_normal(errors_mw.shape) + own[:, [step]] * direction
            along[:, step] = normals @ direction
            errors_mw = law.step(errors_mw, step_h, _skewed(law, errors_mw, step_h, normals))
            std_mw = np.linalg.norm(law.volatility(errors_mw) * weights, axis=1) * np.sqrt(step_h)
            highest_mw = np.maximum(highest_mw, errors_mw @ weights + _OVERSHOOT * std_mw)
        densities = along @ pushes.T - (pushes**2).sum(axis=1) / 2
        counts = np.bincount(np.arange(_PATHS) % len(pushes))
        self._weights = np.exp(-logsumexp(densities, axis=1, b=counts))
        self._reached_mw = {"static": errors_mw @ weights, "current": highest_mw}

    def chance(self, level_mw: float, event: str) -> float:
        return min(float(self._weights @ (self._reached_mw[event] > level_mw)), 1.0)

    def level_mw(self, p: float, event: str) -> float:
        """The least level whose chance is surely below p, or NaN if the paths do not reach it."""
        order = np.argsort(-self._reached_mw[event])
        weights = self._weights[order]
        upper = weights.cumsum() + _HEADROOM * np.sqrt((weights**2).cumsum())
        passed = int(np.searchsorted(upper, p))
        if not passed:
            return np.nan
        return max(float(self._reached_mw[event][order[passed - 1]]), 0.0)


def _skewed(law: SteppedLaw, errors_mw: Floats, step_h: float, normals: Floats) -> Floats:
    """Milstein's shocks, Z + ½ l' √h (Z² − 1). Normal ones would cut a skewed law's tail short."""
    here = law.volatility(errors_mw)
    ahead = law.volatility(law.step(errors_mw, step_h, np.ones_like(normals)))
    growth = np.divide(ahead - here, here, out=np.zeros_like(here), where=here > 0)
    # Where the noise dies out at a bound, its growth is no longer small.
    return np.asarray(normals + growth.clip(-1, 1) * (normals**2 - 1) / 2)


def _pushes(steps: int, reversions: float) -> Floats:
    """Pushes × steps. Each builds up to a last step, over the whole way or as errors revert."""
    times = np.linspace(0, 1, steps + 1)[1:]
    ends = times[:: -max(steps // int(4 + reversions), 1)]
    shapes = [
        np.exp(-rate * np.maximum(end - times, 0)) * (times <= end)
        for end in ends
        for rate in {0.0, reversions}
    ]
    return np.array([size * shape / np.linalg.norm(shape) for size in _PUSHES for shape in shapes])
