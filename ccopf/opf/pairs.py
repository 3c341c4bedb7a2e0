"""Pairs of an outage and a line, and how a region sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import Flags, Floats, Ints, Sparse, blocks, picker
from ccopf.grid.network import Network
from ccopf.uncertainty.exposure import Exposure, thermal_constants
from ccopf.uncertainty.lines import Lines

# Stands for "no outage" where a limit is identified by its branch and its outage.
INTACT = -1


@dataclass(frozen=True, eq=False)
class Pairs:
    """After the loss of `outage`, `line` carries its own flow plus `factor` times the outage's."""

    line: Ints
    outage: Ints
    factor: Floats
    rating_mw: Floats

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: Ints | Flags | slice) -> "Pairs":
        return Pairs(
            self.line[chosen], self.outage[chosen], self.factor[chosen], self.rating_mw[chosen]
        )

    @classmethod
    def intact(cls, lines: Ints, rating_mw: Floats) -> "Pairs":
        """These lines with no outage."""
        return cls(lines, np.full(len(lines), INTACT), np.zeros(len(lines)), rating_mw[lines])

    @classmethod
    def join(cls, parts: Sequence["Pairs"]) -> "Pairs":
        none = np.zeros(0, dtype=int)
        fields = [(p.line, p.outage, p.factor, p.rating_mw) for p in parts]
        return cls(*map(np.concatenate, zip((none, none, none, none), *fields, strict=True)))

    @property
    def keys(self) -> Ints:
        """One number for each pair."""
        return self.line.astype(np.int64) * 2**31 + self.outage

    def flows(self, flow_mw: Floats) -> Floats:
        return flow_mw[self.line] + self.factor * flow_mw[self.outage]

    def weights(self, branch_count: int, scale: Floats | float = 1.0) -> Sparse:
        """The matrix that turns the intact grid's flows into `scale` times these pairs' flows."""
        own = picker(self.line, branch_count, scale)
        other = np.where(self.outage == INTACT, self.line, self.outage)
        return own + picker(other, branch_count, scale * self.factor)

    def names(self, network: Network) -> list[str]:
        ends = zip(network.branches[self.line], network.branches[self.outage], strict=True)
        return [f"{line} (after the loss of {outage})" for line, outage in ends]


NO_PAIRS = Pairs.join([])


class PairLines(Lines):
    """Pairs as lines for a region. `widest` gives σ̂ of each pair's network, if it is asked for."""

    def __init__(
        self,
        exposure: Exposure,
        pairs: Pairs,
        thermal_h: float,
        widest: Callable[[], tuple[Floats | float, Ints | int]],
    ) -> None:
        self._exposure, self._pairs, self._widest = exposure, pairs, widest
        self.thermal_h = thermal_constants(exposure.network, pairs.line, thermal_h)

    @cached_property
    def sigma(self) -> Floats:
        variance = np.empty(len(self))
        for block in blocks(len(self), len(self._exposure.noise.buses)):
            loadings = self.sensitivities(block) @ self._exposure.factor
            variance[block] = np.einsum("ij,ij->i", loadings, loadings)
        return np.sqrt(variance)

    def sensitivities(self, block: slice) -> Floats:
        pairs = self._pairs[block]
        weights = pairs.weights(len(self._exposure.network.branches), 1 / pairs.rating_mw)
        return self._exposure.response.sensitivities(weights)

    @property
    def peers(self) -> tuple[Floats | float, Ints | int]:
        return self._widest()
