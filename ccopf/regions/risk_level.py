"""The risk level r(ν) = E max |Y| over the rated lines, estimated from draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccopf.core.arguments import check_samples, check_seed
from ccopf.core.arrays import BLOCK_ENTRIES, Floats, Ints, blocks
from ccopf.core.threads import one_thread
from ccopf.laws.flow_errors import FlowErrors

# A line that is this many deviations from being the most loaded is skipped (a chance of 1e-9).
_FAR = 6.0


@dataclass(frozen=True, eq=False)
class Level:
    """For each draw, the rated line with the largest |Y|, and that Y."""

    line: Ints
    peak: Floats

    @property
    def mean(self) -> float:
        return float(np.abs(self.peak).mean())

    @property
    def standard_error(self) -> float:
        return float(np.abs(self.peak).std(ddof=1) / np.sqrt(len(self.peak)))


class RiskLevel:
    """The same draws serve every ν, so the estimate is convex in ν, as r itself is."""

    def __init__(self, flow_errors: FlowErrors, samples: int | None, seed: int) -> None:
        self._flow_errors = flow_errors
        sources = flow_errors.factor.shape[1]
        if samples is None:
            samples = int(np.clip(2**23 // max(len(flow_errors.sigma), sources, 1), 2**13, 2**18))
        self.samples = samples = check_samples(samples, 2, 8 * (sources + 2))
        self._draws = np.random.default_rng(check_seed(seed)).standard_normal((samples, sources))

    @one_thread()
    def mean(self, loading: Floats) -> float:
        """The estimate at ν, given for the rated branches."""
        parts = self._flows(loading, self._contenders(loading))
        return float(sum(np.abs(flows).max(axis=1).sum() for flows in parts) / self.samples)

    @one_thread()
    def at(self, loading: Floats) -> Level:
        """What `mean` is the mean of."""
        lines, tops, peaks = self._contenders(loading), [], []
        for flows in self._flows(loading, lines):
            tops.append(top := np.abs(flows).argmax(axis=1))
            peaks.append(flows[np.arange(len(top)), top])
        return Level(lines[np.concatenate(tops)], np.concatenate(peaks))

    def _contenders(self, loading: Floats) -> Ints:
        size, spread = np.abs(loading), _FAR * self._flow_errors.sigma
        return np.flatnonzero(size + spread >= (size - spread).max())

    def _flows(self, loading: Floats, lines: Ints) -> Iterator[Floats]:
        """Y (samples × lines), in blocks small enough for the processor's cache."""
        flow_errors = self._flow_errors
        loadings = flow_errors.loadings(flow_errors.weights(flow_errors.network.rated[lines]))
        for block in blocks(self.samples, min(32 * len(lines), BLOCK_ENTRIES // 64)):
            flows = self._draws[block] @ loadings.T
            flows += loading[lines]
            yield flows
