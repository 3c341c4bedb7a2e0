"""What is to be solved, resolved from the arguments and checked once."""

from dataclasses import dataclass, replace

from ccopf.core.notes import warn
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of, standing_for
from ccopf.laws.balancing import as_balancing
from ccopf.opf.share_search import at_the_ratings
from ccopf.opf.solution import require_costs
from ccopf.opf.tuning import Tuner, has_open_farms, has_tuned_shares, is_tuned_on_history
from ccopf.regions.base import Region
from ccopf.regions.deterministic import Deterministic, as_region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security, as_security
from ccopf.regions.support import check_support


@dataclass(frozen=True, eq=False)
class Problem:
    """The dispatch of one period: a grid, a region with its law and balancing, and the outages.

    Problems that differ only in their region share an `optimiser`, so that each solve starts warm.
    """

    grid: Grid
    region: Region
    optimiser: Tuner

    @classmethod
    def pose(
        cls,
        grid: Grid,
        region: Region | None = None,
        n_1: bool | Security = False,
        solver: str | None = None,
    ) -> "Problem":
        """The problem for a user's arguments."""
        region, security = as_region(region).for_grid(grid), as_security(n_1)
        grid = region.noise.at_its_moment(grid)
        network = network_of(grid)
        if grid.storage["in_service"].any():
            warn("Storage is idle in a single period; ccopf.schedule uses it.")
        require_costs(network)
        contingencies = Contingencies(network, security) if security else None
        return cls(grid, region, Tuner(network, contingencies, solver)).checked()

    def checked(self) -> "Problem":
        """Refuse what is not supported, unknown sites and too few data, before any long solve."""
        check_support(self.network, self.region, self.contingencies)
        self.region.check_data()
        return self.resolved()

    def resolved(self) -> "Problem":
        """`auto` stays, even where references absorb all errors, if generators make up a loss."""
        region, network = self.region, self.network
        if self.has_losses and region.balancer.able(region.noise.farms(network)).any():
            return self
        return replace(self, region=region.resolved(network))

    def at_ratings(self) -> "Problem":
        """The same without uncertainty. A loss is made up as under the region's balancing."""
        if not self.has_losses:
            return replace(self, region=Deterministic(balancing=as_balancing("slack")))
        return replace(self, region=at_the_ratings(self.network, self.region)).resolved()

    @property
    def has_losses(self) -> bool:
        """Whether some outage takes power from an island, which must be made up."""
        return self.contingencies is not None and self.contingencies.has_losses

    def on(self, network: Network) -> "Problem":
        """The same region and criterion on a variant of the network."""
        outages = self.contingencies and Contingencies(network, self.contingencies.security)
        tuner = Tuner(network, outages)
        tuner.holds_farms = self.optimiser.holds_farms
        return Problem(standing_for(self.grid, network), self.region, tuner)

    @property
    def network(self) -> Network:
        return self.optimiser.network

    @property
    def contingencies(self) -> Contingencies | None:
        return self.optimiser.contingencies

    @property
    def target_p(self) -> float | None:
        return self.region.asked_p if self.region.has_target else None

    @property
    def needs_several_solves(self) -> bool:
        """Whether no single program holds the region, so that only a solve can settle it."""
        region = self.region
        is_tuned = is_tuned_on_history(region) or has_tuned_shares(region, self.contingencies)
        return is_tuned or has_open_farms(self.network, region)

    @property
    def notes(self) -> list[str]:
        """What the user should know, whatever the dispatch."""
        outages = self.contingencies.notes if self.contingencies else []
        return [*self.region.notes(self.network), *outages]
