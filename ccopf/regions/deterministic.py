"""The ratings alone."""

from dataclasses import dataclass, field

import numpy as np

from ccopf.core.arrays import Floats, Range
from ccopf.errors import InputError
from ccopf.grid.network import Network
from ccopf.laws.lines import Lines
from ccopf.laws.noise import Noise
from ccopf.laws.normal import NoNoise
from ccopf.regions.base import Region


@dataclass(frozen=True, eq=False)
class Deterministic(Region):
    """|ν| ≤ 1: the ratings alone. It takes the arguments of `Region`, and ignores `p`.

    Args:
        noise: Optional here. It serves only to measure what the dispatch risks.
    """

    noise: Noise = field(default_factory=NoNoise)

    name = "deterministic"
    has_target = False

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        return np.ones(len(lines)), np.ones(len(lines))

    def margin_bound(self, lines: Lines) -> Floats:
        return np.zeros(len(lines))

    def flow_limits_mw(self, network: Network, near_mw: Floats | None = None) -> Range:
        return -network.live_rating_mw, network.live_rating_mw

    def __str__(self) -> str:
        return self.title


def as_region(region: Region | None) -> Region:
    """None stands for the ratings alone."""
    if not isinstance(region, Region | None):
        raise InputError(
            f"Expected a region, not {region!r}; pass one such as ccopf.regions.Current(noise, p), "
            "and any outages by keyword."
        )
    return region or Deterministic()
