"""What each measure would save."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security


@dataclass(frozen=True, eq=False, repr=False)
class WorthResult(Result):
    """The savings from smaller errors and higher ratings: per hour, or over all `times`.

    Attributes:
        grid: The grid.
        region: The capacity region.
        security: The N-1 criterion, or None.
        times: The periods that count, or None for one period.
        cost: The cost as things are.
        deterministic_cost: The same without uncertainty.
        site_costs: Each site's `cost` at the margin and its `share`; None without a target.
        measures: A row for each measure. Its `kind` is "site" or "branch", and the `name` of lines
            that are raised together is joined by " + ". A `change` of −0.5 halves an error, and
            0.1 adds a tenth to a rating. `saving` is from a new solve, and NaN if that cannot meet
            p. `by_slope` is what the duals foretell.
        notes: The call's warnings and assumptions, as sentences.
    """

    kind = "worth"

    grid: Grid
    region: Region
    security: Security | None
    times: pd.Index | None
    cost: float
    deterministic_cost: float
    site_costs: pd.DataFrame | None
    measures: pd.DataFrame
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        region = self.region
        return {
            "cost": self.cost,
            "deterministic_cost": self.deterministic_cost,
            "region": region.name,
            "p": region.p if region.has_target else None,
            "horizon_h": region.horizon_h,
            "periods": 1 if self.times is None else len(self.times),
            "measures": self.measures.to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"worth": self.measures.drop(columns="by_slope")}
        if self.site_costs is not None:
            tables["site_costs"] = self.site_costs.reset_index()
        return tables

    def __repr__(self) -> str:
        return f"<Worth of {len(self.measures)} measures on {self.grid.name}>"
