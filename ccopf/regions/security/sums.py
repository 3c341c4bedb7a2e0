"""How likely each outage is to overload a line: by sums of normal chances, or by counting."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.special import ndtr, ndtri_exp

from ccopf.core.arrays import Floats, Ints, largest, totals
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import INTACT, TOLERANCE, UNREACHED, MonitoredLines, Pairs
from ccopf.laws.heat import harmless_current
from ccopf.laws.history.sample import Sample
from ccopf.laws.lines import Lines
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.shape import Coupling

_NEGLIGIBLE = 1e-5
# For lines and their ν: how many deviations each is from its overload, in the direction of its
# flow.
Distance = Callable[[MonitoredLines, Floats], Floats]


def chance_sums(
    contingencies: Contingencies,
    region: Region,
    state_mw: Floats,
    within: float,
    distance: Distance | None = None,
) -> tuple[Ints, Floats]:
    """Outages, the riskiest first, and Σ Φ(−z) over their lines that are `within` so many σ.

    Without `distance` that bounds the static risk, by Boole's inequality, but for the lines left
    out. With it the event is overheating. Of lines that overload together only the riskiest counts.
    """
    margin_mw = within * contingencies.in_mw(region, lambda lines: lines.sigma)
    pairs = Pairs.join(list(contingencies.suspects(region, state_mw, margin_mw)))
    lines = contingencies.lines(region, pairs)
    loading = pairs.flows(state_mw) / pairs.rating_mw
    initial = None if distance is None else lines.initial_temperature_pu
    harmless = harmless_current(initial, lines.thermal_h, region.horizon_h)
    is_over = np.abs(loading) > harmless + TOLERANCE
    is_moved = (lines.sigma > UNREACHED) & (1 - np.abs(loading) < within * lines.sigma)
    outages, outage = np.unique(pairs.outage, return_inverse=True)
    sums = totals(outage, 1.0 * (is_over & ~is_moved), len(outages))
    if is_moved.any():
        lines, loading, outage = lines[is_moved], loading[is_moved], outage[is_moved]
        group, sign = lines.directions()
        toward = (
            (1 - np.abs(loading)) / lines.sigma if distance is None else distance(lines, loading)
        )
        away = np.maximum((1 + np.abs(loading)) / lines.sigma, toward)
        side = 1 * (sign * loading < 0)
        nearest = np.full((group.max() + 1, 2), np.inf)
        np.minimum.at(nearest, (group, side), toward)
        np.minimum.at(nearest, (group, 1 - side), away)
        owner = np.empty(len(nearest), dtype=int)
        owner[group] = outage
        sums += totals(owner, ndtr(-nearest).sum(axis=1), len(outages))
    order = largest(sums, len(sums))
    return outages[order], sums[order]


class CoupledOutages:
    """A coupled region after each outage. An outage's coupling is made when it may be broken."""

    def __init__(self, contingencies: Contingencies, region: Region) -> None:
        self._contingencies, self._region = contingencies, region
        lines = len(contingencies.rating_mw)
        # All lines beyond this many deviations together risk `_NEGLIGIBLE` of p.
        self._within = -float(ndtri_exp(np.log(region.p) + np.log(_NEGLIGIBLE / max(2 * lines, 1))))
        self._made: dict[int, tuple[Pairs, Coupling | None]] = {}

    def broken(self, state_mw: Floats) -> Iterator[tuple[Pairs, Coupling]]:
        """The worst few couplings that this state breaks, each over the flows of its pairs."""
        outages, sums = chance_sums(self._contingencies, self._region, state_mw, self._within)
        most = 3 + len(self._made) // 4
        couplings = (
            self.of(int(outage))
            for outage in outages[sums > (1 - 3 * _NEGLIGIBLE) * self._region.p]
        )
        broken = (
            (pairs, coupling)
            for pairs, coupling in couplings
            if coupling is not None and coupling.excess(pairs.flows(state_mw)) > 0
        )
        return islice(broken, most)

    def of(self, outage: int) -> tuple[Pairs, Coupling | None]:
        if outage not in self._made:
            pairs = self._contingencies.after(self._region, outage)
            lines = self._contingencies.lines(self._region, pairs)
            name = f"after the loss of {self._contingencies.failure(outage).name}"
            self._made[outage] = pairs, self._region.coupling_of(lines, pairs.rating_mw, name)
        return self._made[outage]


def overloads(
    network: Network,
    region: Region,
    state_mw: Floats,
    sample: Sample,
    event: str,
    contingencies: Contingencies | None,
) -> dict[int, Ints]:
    """By outage, the observations of the sample in which some line overloads.

    `INTACT` is always there; an outage only if it may have any.
    """
    observations, found = sample.observations, {INTACT: [np.zeros(0, dtype=int)]}

    def count(lines: Lines, loading: Floats, outages: Ints) -> None:
        for line, hits in sample.overloads(lines, loading, event).items():
            found.setdefault(int(outages[line]), []).append(hits)

    rated, intact = network.rated, region.flow_errors(network).lines(region.thermal_h)
    count(intact, state_mw[rated] / network.rating_mw[rated], np.full(len(rated), INTACT))
    if contingencies is not None:
        most_mw = contingencies.in_mw(region, observations.scales) * observations.radius[0]
        for pairs in contingencies.suspects(region, state_mw, most_mw):
            count(
                contingencies.lines(region, pairs),
                pairs.flows(state_mw) / pairs.rating_mw,
                pairs.outage,
            )
    return {outage: np.unique(np.concatenate(parts)) for outage, parts in found.items()}
