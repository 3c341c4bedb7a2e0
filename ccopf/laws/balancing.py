"""Who absorbs the total forecast error."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list
from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.notes import listing
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network
from ccopf.grid.power_flow import ByLabel, labelled_numbers
from ccopf.laws.farms import Farms
from ccopf.laws.routes import Routes, find_routes

RULES = ("auto", "slack", "uniform", "capacity", "optimal")

# Shares typed to four decimals may miss a sum of 1 by this much; they are scaled to meet it.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Balancing:
    """Who absorbs the total forecast error of each island. Give a rule or fixed shares.

    Wherever a `Balancing` is taken, a rule's name will do.

    Args:
        rule: "auto" (shares that the OPF chooses for the `individual` region and then holds; the
            reference bus where that is `external`), "slack" (the reference bus), "uniform" (all
            buses evenly), "capacity" (the generators, in proportion to their upper limits) or
            "optimal" (the OPF chooses for the region itself).
        generators: Those that take part in "auto", "capacity" or "optimal". By default, all in
            service whose output can change, but for wind, sun, other farms and shed load.
        shares: Each generator's fixed share of the error. They must sum to 1 in each island with a
            site.
        caps_mw: By generator, the most that a farm may give. The others run free. A result's
            `balancing` has its caps, so that a risk is measured with them.

    Raises:
        InputError: Both or neither of `rule` and `shares` are given, the rule is unknown, or it
            does not take `generators`.
    """

    rule: str | None = None
    _: KW_ONLY
    generators: Iterable[Label] | None = None
    shares: ByLabel | None = None
    caps_mw: ByLabel | None = None

    def __post_init__(self) -> None:
        if (self.shares is None) == (self.rule is None):
            raise InputError("Balancing takes either a rule or fixed shares; give one of them.")
        if self.shares is None and str(self.rule) not in RULES:
            raise InputError(f"There is no balancing '{self.rule}'; choose {', '.join(RULES)}.")
        if self.generators is not None:
            if self.rule not in ("auto", "capacity", "optimal"):
                raise InputError(
                    "A list of balancing generators needs auto, capacity or optimal balancing; "
                    "choose one of those."
                )
            object.__setattr__(self, "generators", tuple(as_list(self.generators)))
        if self.shares is not None:
            object.__setattr__(self, "shares", labelled_numbers(self.shares, "The share"))
        if self.caps_mw is not None:
            given = pd.Series(self.caps_mw, dtype=None if len(self.caps_mw) else float).dropna()
            object.__setattr__(self, "caps_mw", labelled_numbers(given, "The cap"))

    def __str__(self) -> str:
        return self.rule or "fixed shares"

    @property
    def is_optimal(self) -> bool:
        """Whether the OPF itself must choose the shares."""
        return self.rule == "optimal"

    @property
    def is_auto(self) -> bool:
        """Whether an OPF is yet to settle the shares. Where there is none, they go by capacity."""
        return self.rule == "auto" and not self.is_optimal

    @property
    def uses_generators(self) -> bool:
        """Whether named generators absorb the error, and so must hold reserve."""
        return self.rule not in ("slack", "uniform")

    def on(self, farms: Farms) -> "Balancing":
        """`slack` where that is all that `auto` comes to, and otherwise the rule as it is."""
        network = farms.network
        if not self.is_auto:
            return self
        buses = farms.buses if len(farms.buses) else network.generators.bus
        return _PLAIN["slack"] if self.is_outside(network)[network.island[buses]].all() else self

    def site_caps_mw(self, farms: Farms) -> Floats | None:
        """The caps by site, if any were given."""
        if self.caps_mw is None:
            return None
        labels, given = farms.network.generators.labels, pd.Series(self.caps_mw)
        named, cap_mw = positions(labels, given.index, "the caps"), np.full(len(labels), np.nan)
        if len(odd := named[~np.isin(named, farms.generators) | (given.to_numpy() < 0)]):
            raise InputError(
                f"Generator {listing(labels[odd])} is no farm of these errors, or its cap is "
                "negative; leave its cap out."
            )
        cap_mw[named] = given
        return farms.gather(cap_mw)

    def is_outside(self, network: Network) -> Flags:
        """By island, whether its reference bus absorbs the error in place of any generator."""
        count, units = len(network.references), network.generators
        if not self.uses_generators or self.generators is not None:
            return np.full(count, self.rule == "slack")
        # Without generators, a grid says only what is injected, and the reference takes the rest.
        is_external = network.roles.is_external[network.references] | (not len(units.labels))
        if self.shares is not None:
            sums = network.island_sums @ (units.injection @ self._given(network))
            return np.asarray(is_external & (sums == 0))
        return is_external & (self.rule == "auto")

    def able(self, farms: Farms) -> Flags:
        """The generators that may take a share, wherever they stand."""
        network, units = farms.network, farms.network.generators
        if self.shares is not None:
            return self._given(network) > 0
        chosen = units.in_service & (units.max_mw > units.min_mw)
        if self.generators is not None:
            named = positions(units.labels, self.generators, "the balancing generators")
            _refuse_idle(network, named[~chosen[named]])
            return np.isin(np.arange(len(chosen)), named)
        chosen &= network.roles.is_dispatchable
        chosen[farms.generators] = False
        return chosen & self.uses_generators & ~self.is_outside(network)[network.island[units.bus]]

    def routes(self, farms: Farms) -> Routes:
        network, count = farms.network, len(farms.network.references)
        if not self.uses_generators:
            return find_routes(network, farms.buses, np.zeros(count, bool), np.ones(count, bool))
        has_units = np.zeros(count, dtype=bool)
        has_units[network.generator_island[self.able(farms)]] = True
        return find_routes(network, farms.buses, has_units, self.is_outside(network))

    def participants(self, farms: Farms) -> Flags:
        """Those of the generators that are `able` and that some error reaches."""
        network = farms.network
        return self.able(farms) & self.routes(farms).is_shared[network.generator_island]

    def generator_shares(self, farms: Farms) -> Floats:
        """Each generator's share of its island's error: as given, or by capacity."""
        if self.is_optimal:
            raise UnsupportedError(
                "Optimal shares exist only once an OPF has chosen them; pass on that OPF's shares "
                "(--shares shares.csv, or its result's balancing), or use build_opf(grid, region)."
            )
        network = farms.network
        if self.shares is None:
            return in_proportion(network, self._capacities(network, self.participants(farms)))
        weights = self._given(network)
        sums = network.island_sums @ (network.generators.injection @ weights)
        for island in np.flatnonzero(self.routes(farms).is_shared & (abs(sums - 1) > _ROUNDING)):
            raise InputError(
                f"The shares sum to {sums[island]:.6g} in the island of bus "
                f"{network.buses[network.references[island]]}; make them sum to 1."
            )
        return in_proportion(network, weights)

    def bus_shares(self, farms: Farms) -> Floats:
        """Each bus's share of its island's error."""
        network = farms.network
        if self.rule == "uniform":
            return 1 / np.bincount(network.island)[network.island]
        outside = totals(network.references, 1.0 * self.is_outside(network), len(network.buses))
        if not self.uses_generators:
            return outside
        return np.asarray(outside + network.generators.injection @ self.generator_shares(farms))

    def _capacities(self, network: Network, chosen: Flags) -> Floats:
        units = network.generators
        island = network.island[units.bus]
        weights = np.where(chosen, np.where(units.max_mw > 0, units.max_mw, -units.min_mw), 0.0)
        is_unlimited = np.isinf(weights)
        if self.rule == "capacity" and is_unlimited.any():
            raise InputError(
                f"Generator {listing(units.labels[is_unlimited])} has no upper limit to "
                "share the error by; give it one, or name the balancing generators."
            )
        return np.where(np.isin(island, island[is_unlimited]), is_unlimited, weights)

    def _given(self, network: Network) -> Floats:
        return network.roles.cache.get(self, lambda: _fixed_shares(network, self.shares))


@dataclass(frozen=True, eq=False, kw_only=True)
class Choosing(Balancing):
    """A rule's participants, with their shares as the variables of one convex solve.

    Attributes:
        prices: By generator, a small cost for each MW of the error's deviation that it takes.
        is_candidate: By generator, whether it is among the few that are considered.
    """

    prices: Floats | None = None
    is_candidate: Flags | None = None

    @classmethod
    def among(
        cls, rule: Balancing, prices: Floats | None = None, is_candidate: Flags | None = None
    ) -> "Choosing":
        return cls(rule.rule, generators=rule.generators, prices=prices, is_candidate=is_candidate)

    @property
    def is_optimal(self) -> bool:
        return True

    def participants(self, farms: Farms) -> Flags:
        chosen = super().participants(farms)
        return chosen if self.is_candidate is None else chosen & self.is_candidate


def in_proportion(network: Network, weights: Floats) -> Floats:
    """The generators' weights, scaled to sum to 1 in each island that has any."""
    island = network.generator_island
    sums = np.bincount(island, weights)[island]
    return np.asarray(weights / np.where(sums > 0, sums, 1.0))


def fixed_shares(network: Network, shares: Floats) -> Balancing:
    """The balancing with these shares, which are by position."""
    balancing = Balancing(shares=pd.Series(shares, network.generators.labels))
    network.roles.cache.get(balancing, lambda: shares)
    return balancing


_PLAIN = {rule: Balancing(rule) for rule in RULES}


def as_balancing(balancing: "str | Balancing") -> Balancing:
    """A rule's name stands for that rule with its defaults."""
    if isinstance(balancing, Balancing):
        return balancing
    if not isinstance(balancing, str):
        raise InputError("balancing takes a rule's name, or ccopf.Balancing(shares=...).")
    return _PLAIN.get(balancing) or Balancing(balancing)


def _fixed_shares(network: Network, shares: ByLabel | None) -> Floats:
    units, given = network.generators, pd.Series(shares)
    named = positions(units.labels, given.index, "the shares")
    weights = totals(named, given.to_numpy(), len(units.labels))
    if (weights < 0).any():
        raise InputError(
            f"Generator {listing(units.labels[weights < 0])} has a negative share; give 0 or more."
        )
    _refuse_idle(network, np.flatnonzero((weights > 0) & ~units.in_service))
    return weights


def _refuse_idle(network: Network, idle: Ints) -> None:
    if len(idle):
        raise InputError(
            f"Generator {listing(network.generators.labels[idle])} is out of service or has a "
            "fixed output, so it cannot balance; leave it out."
        )
