"""The ratings alone."""

from dataclasses import dataclass, field

import numpy as np

from ccopf.arrays import Floats
from ccopf.grid.network import Network
from ccopf.regions.base import Region
from ccopf.uncertainty.lines import Lines
from ccopf.uncertainty.noise import Noise, NoNoise


@dataclass(frozen=True, eq=False)
class Deterministic(Region):
    """|ν| ≤ 1. Noise is optional, and serves only to measure what the dispatch risks."""

    noise: Noise = field(default_factory=NoNoise)

    name = "deterministic"
    has_target = False

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        return np.ones(len(lines)), np.ones(len(lines))

    def margin_bound(self, lines: Lines) -> Floats:
        return np.zeros(len(lines))

    def flow_limits_mw(self, network: Network) -> tuple[Floats, Floats]:
        return -network.live_rating_mw, network.live_rating_mw

    def __str__(self) -> str:
        return "deterministic region"
