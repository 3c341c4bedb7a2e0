"""Who absorbs the total forecast error."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ccopf.core.arguments import as_list
from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.notes import listing
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network
from ccopf.grid.power_flow import ByLabel, labelled_numbers

RULES = ("slack", "uniform", "capacity", "optimal")

# Shares typed to four decimals may miss a sum of 1 by this much; they are scaled to meet it.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Balancing:
    """Who absorbs the total forecast error of each island. Give a rule or fixed shares.

    Wherever a `Balancing` is taken, a rule's name will do.

    Args:
        rule: "slack" (the reference bus), "uniform" (all buses evenly), "capacity" (the generators,
            in proportion to their upper limits) or "optimal" (the OPF chooses).
        generators: Those that take part in "capacity" or "optimal". By default, all in service
            whose output can change.
        shares: Each generator's fixed share of the error. They must sum to 1 in each island with a
            site.

    Raises:
        InputError: Both or neither of `rule` and `shares` are given, the rule is unknown, or it
            does not take `generators`.
    """

    rule: str | None = None
    _: KW_ONLY
    generators: Iterable[Label] | None = None
    shares: ByLabel | None = None

    def __post_init__(self) -> None:
        if (self.shares is None) == (self.rule is None):
            raise InputError("Balancing takes either a rule or fixed shares; give one of them.")
        if self.shares is None and str(self.rule) not in RULES:
            raise InputError(f"There is no balancing '{self.rule}'; choose {', '.join(RULES)}.")
        if self.generators is not None:
            if self.rule not in ("capacity", "optimal"):
                raise InputError(
                    "A list of balancing generators needs capacity or optimal balancing; "
                    "choose one of those."
                )
            object.__setattr__(self, "generators", tuple(as_list(self.generators)))
        if self.shares is not None:
            object.__setattr__(self, "shares", labelled_numbers(self.shares, "The share"))

    def __str__(self) -> str:
        return self.rule or "fixed shares"

    @property
    def is_optimal(self) -> bool:
        """Whether the OPF itself must choose the shares."""
        return self.rule == "optimal"

    @property
    def uses_generators(self) -> bool:
        """Whether named generators absorb the error, and so must hold reserve."""
        return self.rule not in ("slack", "uniform")

    def participants(self, network: Network, sites: Ints) -> Flags:
        """The generators that may take a share: at least one in each island with a site."""
        units = network.generators
        chosen = units.in_service & (units.max_mw > units.min_mw)
        if self.generators is not None:
            named = positions(units.labels, self.generators, "the balancing generators")
            _refuse_idle(network, named[~chosen[named]])
            chosen = np.isin(np.arange(len(chosen)), named)
        if self.rule == "capacity":
            chosen &= units.max_mw > 0
        chosen &= np.isin(network.island[units.bus], network.island[sites])
        alone = sites[~np.isin(network.island[sites], network.island[units.bus[chosen]])]
        if len(alone):
            raise UnsupportedError(
                f"No generator can balance the error at bus {listing(network.buses[alone])} within "
                "its island; let one take part, or use slack or uniform balancing."
            )
        return chosen

    def generator_shares(self, network: Network, sites: Ints) -> Floats:
        """Each generator's share of its island's error, for `capacity` and for fixed shares."""
        if self.is_optimal:
            raise UnsupportedError(
                "Optimal shares exist only once an OPF has chosen them; pass on that OPF's shares "
                "(--shares shares.csv, or its result's balancing), or use build_opf(grid, region)."
            )
        units = network.generators
        island = network.island[units.bus]
        if self.shares is None:
            weights = np.where(self.participants(network, sites), units.max_mw, 0.0)
            if np.isinf(weights).any():
                raise InputError(
                    f"Generator {listing(units.labels[np.isinf(weights)])} has no upper limit to "
                    "share the error by; give it one, or name the balancing generators."
                )
        else:
            weights = _fixed_shares(network, self.shares, sites)
        sums = np.bincount(island, weights)[island]
        return np.asarray(weights / np.where(sums > 0, sums, 1.0))

    def bus_shares(self, network: Network, sites: Ints) -> Floats:
        """Each bus's share of its island's error."""
        count = len(network.buses)
        if self.rule == "slack":
            return np.bincount(network.references, minlength=count).astype(float)
        if self.rule == "uniform":
            return 1 / np.bincount(network.island)[network.island]
        return np.asarray(network.generators.injection @ self.generator_shares(network, sites))


_PLAIN = {rule: Balancing(rule) for rule in RULES}


def as_balancing(balancing: "str | Balancing") -> Balancing:
    """A rule's name stands for that rule with its defaults."""
    if isinstance(balancing, Balancing):
        return balancing
    if not isinstance(balancing, str):
        raise InputError("balancing takes a rule's name, or ccopf.Balancing(shares=...).")
    return _PLAIN.get(balancing) or Balancing(balancing)


def _fixed_shares(network: Network, shares: ByLabel, sites: Ints) -> Floats:
    units, given = network.generators, labelled_numbers(shares, "The share")
    named = positions(units.labels, given.index, "the shares")
    weights = totals(named, given.to_numpy(), len(units.labels))
    if (weights < 0).any():
        raise InputError(
            f"Generator {listing(units.labels[weights < 0])} has a negative share; give 0 or more."
        )
    _refuse_idle(network, np.flatnonzero((weights > 0) & ~units.in_service))
    sums = network.island_sums @ (units.injection @ weights)
    for site in sites[np.abs(sums[network.island[sites]] - 1) > _ROUNDING][:1]:
        raise InputError(
            f"The shares sum to {sums[network.island[site]]:.6g} in the island of bus "
            f"{network.buses[site]}; make them sum to 1."
        )
    return weights


def _refuse_idle(network: Network, idle: Ints) -> None:
    if len(idle):
        raise InputError(
            f"Generator {listing(network.generators.labels[idle])} is out of service or has a "
            "fixed output, so it cannot balance; leave it out."
        )
