"""Lines that one branch's outage may put at risk, found without a lines × lines matrix.

One pass over the outages keeps the few factors that can move a line by more than a small share of
its rating. A line with at least that share to spare is safe from all the other outages. For the
lines that have less, the whole row of factors is solved for again.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ccopf.core.arrays import Floats, Ints, blocks, picker
from ccopf.grid.network import Network
from ccopf.grid.outages import OutageFactors
from ccopf.laws.flow_errors import FlowErrors, Pairs

# Factors are kept if, at the outage's rating, they move the line by this share of its own.
_KEPT_SHARE = 0.02
# No more factors than this are kept (about 200 MB); the share grows until they fit.
_MOST_KEPT = 6_000_000


class Factors(Protocol):
    """λ (branches × outages), which is NaN for a line that the outage does not leave."""

    def columns(self, block: slice) -> Floats: ...

    def rows(self, branches: Ints) -> Floats: ...


class MeshedFactors:
    """λ of outages that split nothing. Each takes its `part` of a branch."""

    def __init__(self, network: Network, outages: Ints, part: Floats) -> None:
        self._factors = OutageFactors(network, outages, part)
        self._whole = np.where(part < 1, -1, outages)

    def columns(self, block: slice) -> Floats:
        factors, whole = self._factors.columns(block), self._whole[block]
        factors[whole[whole >= 0], np.flatnonzero(whole >= 0)] = np.nan
        return factors

    def rows(self, branches: Ints) -> Floats:
        factors = self._factors.rows(branches)
        factors[branches[:, None] == self._whole] = np.nan
        return factors


class SingleOutages:
    """`rating_mw` hold after an outage. `scale_mw` are the same, but finite."""

    def __init__(
        self, network: Network, outages: Ints, rating_mw: Floats, factors: Factors
    ) -> None:
        self.outages, self.rating_mw, self._factors = outages, rating_mw, factors
        self._lines = np.flatnonzero(network.in_service & np.isfinite(rating_mw))
        widest = self.rating_mw[self._lines].max(initial=1.0)
        self.scale_mw = np.minimum(self.rating_mw, widest)
        self._kept: Pairs | None = None
        self._kept_share = _KEPT_SHARE

    def after(self, outage: int, lines: Ints) -> Pairs:
        """The pairs of one outage with those of these lines that it leaves."""
        at = int(np.searchsorted(self.outages, outage))
        factors = self._factors.columns(slice(at, at + 1))[lines]
        return self._pairs(lines, self.outages[at : at + 1], factors, np.isfinite(factors))

    def all_pairs(self) -> Iterator[Pairs]:
        for block in blocks(len(self.outages), 4 * len(self.scale_mw)):
            factors = self._factors.columns(block)[self._lines]
            yield self._pairs(self._lines, self.outages[block], factors, np.isfinite(factors))

    def suspects(self, flow_mw: Floats, margin_mw: Floats) -> Iterator[Pairs]:
        """All pairs that these bounds on the flows' errors do not prove safe, in blocks."""
        if not len(self.outages):
            return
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
        for block in blocks(len(lines), 4 * len(flow_mw)):
            factors = self._factors.rows(lines[block])
            bound = np.abs(flow_mw[lines[block], None] + factors * flow_mw[self.outages])
            bound += np.abs(factors) * margin_mw[self.outages]
            yield self._pairs(lines[block], self.outages, factors, bound > room[lines[block], None])

    def _pairs(self, lines: Ints, outages: Ints, factors: Floats, chosen: np.ndarray) -> Pairs:
        rows, columns = np.divmod(np.flatnonzero(chosen), len(outages))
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
            factors = self._factors.columns(block)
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

    def peers(self, flow_errors: FlowErrors) -> Floats:
        """2 × branches: σ̂ and m of the network that each outage leaves, and 0 for the others."""

        def scan() -> Floats:
            count, lines = len(self.scale_mw), self._lines
            peers, variance = np.zeros((2, count)), flow_errors.std_mw**2
            for block in blocks(len(self.outages), 2 * count):
                outages = self.outages[block]
                factors = self._factors.columns(block)[lines]
                with_outage = flow_errors.factor @ flow_errors.loadings(picker(outages, count)).T
                covariance = flow_errors.ptdf.flows(with_outage)[lines]
                after = variance[lines, None] + factors * (
                    2 * covariance + factors * variance[outages]
                )
                after /= self.rating_mw[lines, None] ** 2
                peers[0, outages] = np.sqrt(np.fmax.reduce(after, axis=0, initial=0.0))
                peers[1, outages] = np.isfinite(factors).sum(axis=0)
            return peers

        return flow_errors.cache.get(self, scan)
