"""The chance that some balancing generator, or some link that passes an error on, passes a limit.

All of an island's units follow its total error Ω, so the first to reach a limit fixes how far Ω may
fall and rise.
"""

from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats, Ints, Range
from ccopf.grid.network import Network
from ccopf.laws.history.law import History
from ccopf.laws.history.sample import Sample
from ccopf.laws.lines import Lines
from ccopf.laws.site_ptdf import SitePTDF
from ccopf.regions.base import Region
from ccopf.risk.estimators.history import counted

# A side without a limit is closed this many deviations out, where no error gets.
_FAR = 1e3
# An interior-point solver leaves idle generators shares of 1e-9, and less room than it can resolve.
_TOLERANCE_MW = 1e-5


class Chance(NamedTuple):
    """A probability, and its 95% interval."""

    probability: float
    interval: tuple[float, float]


def reserve_room_mw(ptdf: SitePTDF, generation_mw: Floats, link_mw: Floats) -> Range:
    """By island, how far Ω may fall and rise before some unit that follows it is at a limit."""
    network, units, links = ptdf.network, ptdf.network.generators, ptdf.network.links
    helps, passing = np.flatnonzero(ptdf.unit_shares > 0), ptdf.routes.of_links.tocoo()
    island = np.append(network.island[units.bus[helps]], passing.col)
    per_mw = np.append(-ptdf.unit_shares[helps], passing.data)
    above = np.append((units.max_mw - generation_mw)[helps], (links.max_mw - link_mw)[passing.row])
    below = np.append((generation_mw - units.min_mw)[helps], (link_mw - links.min_mw)[passing.row])
    fall, rise = np.full((2, len(network.references)), np.inf)
    for room, spare_mw in ((fall, (below, above)), (rise, (above, below))):
        covered_mw = np.maximum(np.where(per_mw > 0, *spare_mw), _TOLERANCE_MW) / np.abs(per_mw)
        np.minimum.at(room, island, covered_mw)
    return fall, rise


def reserve_risk(network: Network, region: Region, room_mw: Range) -> Chance:
    """At the horizon for a static region, and at any time up to it for the others.

    But for a history, the chances of the sides and the islands are added up, which is exact for
    one island at the horizon, and otherwise a close bound.
    """
    noise, totals, event = region.noise, region.flow_errors(network).totals, region.reserve_event
    if isinstance(noise, History):
        sample = noise.sample(region.horizon_h, event)
        hits = shortfalls(sample, totals, room_mw, event)
        found = counted(sample, hits, sample.tally(hits))
        return Chance(found.probability, found.interval)
    chance = min(float(noise.chances_beyond(totals, room_mw, region.horizon_h, event).sum()), 1.0)
    return Chance(chance, (chance, chance))


def shortfalls(sample: Sample, totals: Lines, room_mw: Range, event: str) -> Ints:
    """The observations in which some Ω passes its room."""
    size_mw = _FAR * np.maximum(sample.observations.scales(totals), 1.0)
    fall, rise = np.minimum(room_mw / size_mw, 1.0)
    found = sample.overloads(_BothSides(totals, size_mw), np.append(fall - 1, 1 - rise), event)
    return np.unique(np.concatenate([np.zeros(0, dtype=int), *found.values()]))


class _BothSides(Lines):
    """Each Ω twice, as the flow on lines that are rated `size_mw`: one to fall, and one to rise."""

    def __init__(self, totals: Lines, size_mw: Floats) -> None:
        self._rows = np.tile(totals.sensitivities(slice(None)) / size_mw[:, None], (2, 1))
        self.thermal_h = np.ones(len(self._rows))

    def sensitivities(self, block: slice | Ints) -> Floats:
        return self._rows[block]
