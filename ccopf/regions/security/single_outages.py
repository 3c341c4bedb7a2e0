"""Lines that one branch's outage may put at risk, found without a lines × lines matrix.

One pass over the outages keeps the few factors that can move a line by more than a small share of
its rating. A line with at least that share to spare is safe from all the other outages. For the
lines that have less, the whole row of factors is solved for again.
"""

from collections.abc import Iterator

import numpy as np

from ccopf.core.arrays import Floats, Ints, blocks, picker
from ccopf.grid.network import Network
from ccopf.grid.outages import OutageFactors
from ccopf.laws.flow_errors import FlowErrors, Pairs

# Factors are kept if, at the outage's rating, they move the line by this share of its own.
_KEPT_SHARE = 0.02
# No more factors than this are kept (about 200 MB); the share grows until they fit.
_MOST_KEPT = 6_000_000


class SingleOutages:
    """`rating_mw` hold after an outage. `scale_mw` are the same, but finite."""

    def __init__(self, network: Network, outages: Ints, rating_mw: Floats) -> None:
        self.outages, self.rating_mw = outages, rating_mw
        self._lines = np.flatnonzero(network.in_service & np.isfinite(rating_mw))
        widest = self.rating_mw[self._lines].max(initial=1.0)
        self.scale_mw = np.minimum(self.rating_mw, widest)
        self._kept: Pairs | None = None
        self._kept_share = _KEPT_SHARE
        self.factors = OutageFactors(network, self.outages)

    def all_pairs(self) -> Iterator[Pairs]:
        for block in blocks(len(self.outages), 4 * len(self.scale_mw)):
            factors = self.factors.columns(block)[self._lines]
            yield self._pairs(self._lines, self.outages[block], factors, np.isfinite(factors))

    def suspects(self, flow_mw: Floats, margin_mw: Floats) -> Iterator[Pairs]:
        """All pairs that these bounds on the flows' errors do not prove safe, in blocks."""
        kept = self._keep_large_factors()
        reach = np.abs(flow_mw) + margin_mw
        room = self.rating_mw - margin_mw
        heaviest = (reach / self.scale_mw)[self.outages].max(initial=0.0)
        exposed = self.rating_mw - reach < heaviest * self._kept_share * self.scale_mw

        for block in blocks(len(kept), 4):
            pairs = kept[block]
            bound = np.abs(pairs.flows(flow_mw)) + np.abs(pairs.factor) * margin_mw[pairs.outage]
            yield pairs[(bound > room[pairs.line]) & ~exposed[pairs.line]]
        lines = self._lines[exposed[self._lines]]
        for block in blocks(len(lines) * bool(len(self.outages)), 4 * len(flow_mw)):
            factors = self.factors.rows(lines[block])
            bound = np.abs(flow_mw[lines[block], None] + factors * flow_mw[self.outages])
            bound += np.abs(factors) * margin_mw[self.outages]
            yield self._pairs(lines[block], self.outages, factors, bound > room[lines[block], None])

    def _pairs(self, lines: Ints, outages: Ints, factors: Floats, chosen: np.ndarray) -> Pairs:
        rows, columns = np.divmod(np.flatnonzero(chosen), len(outages))
        is_left = lines[rows] != outages[columns]
        rows, columns = rows[is_left], columns[is_left]
        return Pairs(
            lines[rows], outages[columns], factors[rows, columns], self.rating_mw[lines[rows]]
        )

    def _keep_large_factors(self) -> Pairs:
        if self._kept is not None:
            return self._kept
        scale, watched_mw = self.scale_mw, np.full(len(self.scale_mw), np.inf)
        watched_mw[self._lines] = scale[self._lines]
        parts: list[Pairs] = []
        for block in blocks(len(self.outages), len(scale)):
            outages = self.outages[block]
            factors = self.factors.columns(block)
            moved_mw = np.abs(factors)
            moved_mw *= scale[outages]
            large = moved_mw > self._kept_share * watched_mw[:, None]
            parts.append(self._pairs(np.arange(len(scale)), outages, factors, large))
            while sum(map(len, parts)) > _MOST_KEPT:
                self._kept_share *= 1.5
                parts = [
                    part[
                        np.abs(part.factor) * scale[part.outage] > self._kept_share * part.rating_mw
                    ]
                    for part in parts
                ]
        self._kept = Pairs.join(parts)
        return self._kept

    def widest_sigma(self, flow_errors: FlowErrors) -> Floats:
        """By outage, σ̂ of the network that is left."""

        def scan() -> Floats:
            count, lines = len(self.scale_mw), self._lines
            widest, variance = np.zeros(count), flow_errors.std_mw**2
            for block in blocks(len(self.outages), 2 * count):
                outages = self.outages[block]
                factors = self.factors.columns(block)[lines]
                with_outage = flow_errors.factor @ flow_errors.loadings(picker(outages, count)).T
                covariance = flow_errors.ptdf.flows(with_outage)[lines]
                after = variance[lines, None] + factors * (
                    2 * covariance + factors * variance[outages]
                )
                after /= self.rating_mw[lines, None] ** 2
                widest[outages] = np.sqrt(after.max(axis=0, initial=0.0))
            return widest

        return flow_errors.cache.get(self, scan)
