"""The risk level r(ν) = E max |Y|, from one fixed set of draws."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, blocks
from ccopf.errors import InputError
from ccopf.uncertainty.exposure import Exposure

# A line that is this many deviations from being the most loaded is skipped (a chance of 1e-9).
_FAR = 6.0


@dataclass(frozen=True, eq=False)
class Level:
    mean: float
    standard_error: float
    gradient: Floats


class RiskLevel:
    """The same draws serve every ν, so the estimate is convex in ν, as r itself is."""

    def __init__(self, exposure: Exposure, samples: int | None, seed: int) -> None:
        self._exposure = exposure
        sources = exposure.factor.shape[1]
        if samples is None:
            samples = int(np.clip(2**23 // max(len(exposure.sigma), sources, 1), 2**13, 2**18))
        if not isinstance(samples, int) or samples < 2:
            raise InputError(f"samples is {samples}; give a whole number of 2 or more.")
        self.samples = samples
        self._draws = np.random.default_rng(seed).standard_normal((samples, sources))

    def at(self, loading: Floats) -> Level:
        """The estimate at ν, given for the rated branches, and a subgradient in ν."""
        exposure, size = self._exposure, np.abs(loading)
        spread = _FAR * exposure.sigma
        lines = np.flatnonzero(size + spread >= (size - spread).max())
        loadings = exposure.loadings(exposure.weights(exposure.network.rated[lines])).T
        peaks, gradient = np.empty(self.samples), np.zeros(len(loading))
        for block in blocks(self.samples, 16 * len(lines)):
            flows = self._draws[block] @ loadings
            flows += loading[lines]
            top = np.abs(flows).argmax(axis=1)
            signed = flows[np.arange(len(top)), top]
            peaks[block] = np.abs(signed)
            gradient[lines] += np.bincount(top, np.sign(signed), len(lines))
        error = peaks.std(ddof=1) / np.sqrt(self.samples)
        return Level(float(peaks.mean()), float(error), gradient / self.samples)
