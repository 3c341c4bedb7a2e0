"""How far each rated line is from its rating at one operating point, and which are the weakest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Flags, Floats, Ints, Sparse, picker, totals
from ccopf.core.calls import public_call
from ccopf.core.notes import collected_notes, listing, warn, warn_each
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of
from ccopf.grid.power_flow import ByLabel, injection_vector, shown_loading
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.farms import Caps, Farms
from ccopf.laws.flow_errors import (
    TOLERANCE,
    UNREACHED,
    FlowErrors,
    flow_errors_of,
    initial_temperatures,
)
from ccopf.laws.heat import start_temperatures
from ccopf.laws.noise import Noise
from ccopf.laws.on_grid import noise_for
from ccopf.laws.sites import Sites

# Beside `TOLERANCE`, a solver may leave a binding line so many MW off its limit.
_TOLERANCE_MW = 5e-6
# Distances to the rating that agree to this many deviations are ties.
_TIE = 1e-8


@dataclass(frozen=True, eq=False)
class Margins:
    """Lines, each seen in one direction: `loading` is `sign` · flow / rating, with limit 1."""

    flow_errors: FlowErrors
    branches: Ints
    sign: Floats
    loading: Floats
    sigma: Floats

    def __len__(self) -> int:
        return len(self.branches)

    def __getitem__(self, chosen: Ints | Flags | slice) -> "Margins":
        columns = self.sign[chosen], self.loading[chosen], self.sigma[chosen]
        return Margins(self.flow_errors, self.branches[chosen], *columns)

    def both_ways(self) -> "Margins":
        """Each line twice in a row: as it is, and seen in the other direction."""
        twice, flip = self[np.arange(2 * len(self)) // 2], np.tile([1.0, -1.0], len(self))
        return Margins(
            self.flow_errors, twice.branches, flip * twice.sign, flip * twice.loading, twice.sigma
        )

    @property
    def distance(self) -> Floats:
        """z = (1 − loading) / σ. Without noise it is +∞ within the rating, and −∞ beyond."""
        fixed = np.where(self.loading > 1, -np.inf, np.inf)
        return np.asarray(np.divide(1 - self.loading, self.sigma, out=fixed, where=self.sigma > 0))

    @property
    def initial_temperature_pu(self) -> Floats | None:
        """The measured Θ(0), or NaN for a steady start. None if all these lines start steady."""
        initial = initial_temperatures(self.flow_errors.network, self.branches)
        return None if initial is None or np.isnan(initial).all() else initial

    @property
    def start_temperature(self) -> Floats:
        """Θ(0), measured or steady."""
        return start_temperatures(self.loading, self.initial_temperature_pu)

    @property
    def log_chance(self) -> Floats:
        """ln Φ(−z): the chance of being over the rating at the horizon, in this direction."""
        return np.asarray(log_ndtr(-self.distance))

    @property
    def weights(self) -> Sparse:
        """The matrix that turns all flows in MW into these loadings."""
        network = self.flow_errors.network
        scale = self.sign / network.rating_mw[self.branches]
        return picker(self.branches, len(network.branches), scale)

    def unit_loadings(self) -> Floats:
        """Lines × sources: each line's error over its σ, as a sum of independent normals."""
        return self.flow_errors.loadings(self.weights) / self.sigma[:, None]


def flow_errors_for(
    grid: Grid,
    noise: Noise | Sites | None,
    horizon_h: float,
    balancing: str | Balancing,
    injections_mw: ByLabel | None = None,
) -> FlowErrors:
    """The flow errors that the arguments of a public call describe.

    Farms have the caps of the balancing. Without any, those that the injections curtail are held.
    """
    network, rule = network_of(grid), as_balancing(balancing)
    law = noise_for(noise, grid, check_number(horizon_h, "The horizon"))
    warn_each(law.notes(horizon_h))
    farms = law.farms(network)
    if farms and law.caps is None:
        cap_mw = rule.site_caps_mw(farms)
        if cap_mw is None:
            cap_mw = _evident_caps_mw(farms, injections_mw)
        law = law.capped(farms, Caps.at(farms, cap_mw), horizon_h)
    return flow_errors_of(network, law, horizon_h, rule.on(farms))


def _evident_caps_mw(farms: Farms, injections_mw: ByLabel | None) -> Floats:
    """Where only net injections are given, a farm is curtailed last of all the units at its bus."""
    network, units, links = farms.network, farms.network.generators, farms.network.links
    output_mw = farms.total(units.filed_mw)
    if injections_mw is not None:
        with collected_notes(held_back=True):
            made_mw = injection_vector(network, injections_mw) + network.demand_mw
        least_mw = units.min_mw.copy()
        least_mw[farms.generators] = 0.0
        made_mw -= totals(units.bus, least_mw, len(made_mw))
        made_mw += abs(links.injection) @ np.maximum(links.max_mw, -links.min_mw)
        at_bus_mw = totals(farms.buses, farms.available_mw, len(made_mw))[farms.buses]
        output_mw = farms.available_mw * made_mw[farms.buses] / np.maximum(at_bus_mw, 1e-9)
    cap_mw = farms.curtailed_caps_mw(output_mw)
    if len(held := farms.generators[np.isfinite(cap_mw)[farms.site]]):
        warn(
            f"Farm {listing(units.labels[held])} is curtailed in this dispatch, and is taken to "
            "give no more than its set point."
        )
    return cap_mw


def rated_loading(network: Network, injections_mw: ByLabel | None) -> Floats:
    """ν of the rated branches."""
    flow_mw = network.flows(injection_vector(network, injections_mw))
    return flow_mw[network.rated] / network.rating_mw[network.rated]


def margins_of(flow_errors: FlowErrors, loading: Floats, sigma: Floats) -> Margins:
    """The rated lines, each in the direction of its flow, from their ν and σ.

    A line within the tolerance of its rating is put exactly at it, unless it is inside by a margin
    that counts against its own small σ.
    """
    size, sigma = np.abs(loading), np.where(sigma > UNREACHED, sigma, 0.0)
    network = flow_errors.network
    tolerance = np.maximum(TOLERANCE, _TOLERANCE_MW / network.rating_mw[network.rated])
    at_limit = (size - 1 <= tolerance) & (1 - size <= np.minimum(tolerance, sigma / 1000))
    sign = np.where(loading < 0, -1.0, 1.0)
    return Margins(flow_errors, network.rated, sign, np.where(at_limit, 1.0, size), sigma)


def gaussian_margins(flow_errors: FlowErrors, injections_mw: ByLabel | None) -> Margins:
    return margins_of(
        flow_errors, rated_loading(flow_errors.network, injections_mw), flow_errors.sigma
    )


@public_call
def rank_lines(
    grid: Grid,
    noise: Noise | Sites | None = None,
    injections_mw: ByLabel | None = None,
    *,
    horizon_h: float = 1.0,
    balancing: str | Balancing = "auto",
) -> pd.DataFrame:
    """Each rated line's own chance of being over its rating at the horizon, without sampling.

    Args:
        grid: The grid.
        noise: Normal errors, or `Sites`. By default, the grid's own sites.
        injections_mw: The mean net injection in MW, by bus. By default, the dispatch in the grid's
            file.
        horizon_h: How far ahead to look, in hours.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule. After an OPF,
            pass its result's `balancing`.

    Returns:
        A row for each rated branch in service, with its `from_bus` and `to_bus`. `loading` is |ν| =
        |mean flow| / rating, and `sigma` the deviation of flow / rating. `probability` is the exact
        Φ(−(1 − ν)/σ) + Φ(−(1 + ν)/σ), and `large_deviation` the estimate exp(−decay rate). The
        weakest line is first, by `decay_rate` = (1 − |ν|)² / 2σ², which is 0 at or over the rating;
        ties keep the grid's order.

    Raises:
        InputError: The horizon is not positive, there are no sites, or a bus is not in the grid.
        UnsupportedError: The errors are not normal, or the balancing is "optimal".
    """
    flow_errors = flow_errors_for(grid, noise, horizon_h, balancing, injections_mw)
    return ranking_table(gaussian_margins(flow_errors, injections_mw))


def _weakest_first(margins: Margins) -> Ints:
    """Positions in `margins`, by rising distance to the rating."""
    distance = margins.distance
    order = np.argsort(distance, kind="stable")
    finite = np.clip(distance[order], -1e100, 1e100)
    tie = np.cumsum(np.diff(finite, prepend=finite[:1]) > _TIE)
    return order[np.lexsort((order, tie))]


def ranking_table(margins: Margins, observed: Floats | None = None) -> pd.DataFrame:
    """The table of `rank_lines`. `observed` shares replace the normal probabilities, and lead."""
    order = _weakest_first(margins)
    if observed is None:
        probability = np.exp(margins.both_ways().log_chance).reshape(-1, 2).sum(axis=1)
    else:
        probability, order = observed, order[np.argsort(-observed[order], kind="stable")]
    network, ranked = margins.flow_errors.network, margins[order]
    decay_rate = np.maximum(ranked.distance, 0) ** 2 / 2
    loading, stretch = shown_loading(network, ranked.branches, ranked.sign * ranked.loading)
    columns = {
        "loading": loading,
        "sigma": ranked.sigma * stretch,
        "decay_rate": decay_rate,
        "probability": probability[order],
        "large_deviation": np.exp(-decay_rate),
        "from_bus": network.buses[network.from_bus[ranked.branches]],
        "to_bus": network.buses[network.to_bus[ranked.branches]],
    }
    return pd.DataFrame(columns, index=network.branches[ranked.branches])
