"""What a grid holds, and what was assumed in reading it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ccopf.core.calls import public_call
from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of


@dataclass(frozen=True, eq=False)
class GridDescription(Result):
    """What a grid holds. `summary()` has the counts and totals.

    Attributes:
        grid: The grid.
        islands: The number of `buses`, the `demand_mw` and the `capacity_mw` of each island in
            service, by reference bus, the one with most buses first.
        notes: What was assumed or left out in reading and modelling the grid.
    """

    kind: ClassVar[str] = "info"
    grid: Grid
    islands: pd.DataFrame
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Count what the grid holds.

        Returns:
            Counts and totals by name. `buses`, `branches`, `generators`, `links` and `load_mw`
            count every row of the file. `demand_mw` (load and shunts) and `capacity_mw` count only
            what is in service.
        """
        grid, network = self.grid, network_of(self.grid)
        buses = grid.buses
        return {
            "name": grid.name,
            "base_mva": grid.base_mva,
            "buses": len(network.buses),
            "branches": len(network.lines),
            "generators": len(network.generators.labels),
            "links": len(network.links.labels),
            "buses_in_service": int(network.bus_in_service.sum()),
            "branches_in_service": int(network.in_service.sum()),
            "generators_in_service": int(network.generators.in_service.sum()),
            "links_in_service": int(network.links.in_service.sum()),
            "rated_branches": len(network.rated),
            "islands": len(self.islands),
            "load_mw": float(buses["load_mw"].sum()),
            "demand_mw": float(network.demand_mw.sum()),
            "capacity_mw": float(network.generators.max_mw.sum()),
            "generators_without_cost": int(np.isnan(network.costs.linear).sum()),
            "buses_with_coordinates": len(buses[["longitude", "latitude"]].dropna()),
            "sites": len(grid.sites),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"islands": self.islands.reset_index()}

    def __repr__(self) -> str:
        return f"<Description of {self.grid.name}>"


@public_call
def describe_grid(grid: Grid) -> GridDescription:
    """Count what the grid holds, and gather the notes from reading and modelling it.

    Args:
        grid: The grid.

    Returns:
        What `ccopf info` shows.
    """
    network = network_of(grid)
    return GridDescription(grid, _islands(network), (*grid.notes, *network.notes))


def _islands(network: Network) -> pd.DataFrame:
    count, generators = len(network.references), network.generators
    islands = pd.DataFrame(
        {
            "buses": np.bincount(network.island, minlength=count),
            "demand_mw": np.bincount(network.island, network.demand_mw, count),
            "capacity_mw": np.bincount(network.island[generators.bus], generators.max_mw, count),
        },
        index=network.buses[network.references].rename("reference_bus"),
    )
    in_service = islands[network.bus_in_service[network.references]]
    return in_service.sort_values("buses", ascending=False, kind="stable")
