"""Capacity regions as polygons in the plane of two injections."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.laws.balancing import Balancing


@dataclass(frozen=True, eq=False)
class SliceResult(Result):
    """Capacity regions in the plane of two buses' net injections.

    `plot` draws `slice`. Where the errors move a rated line it also draws `weakest`, and `map`,
    which sets both beside the grid.

    Attributes:
        grid: The grid.
        point_mw: The operating point: the net injections at the two buses, in MW.
        p: The target probability.
        horizon_h: The horizon, in hours.
        balancing: Who absorbed the errors.
        regions: By region, the largest first: `area_mw2`, its `share` of the deterministic area,
            `standard_error_mw2` (of the true region) and `holds_point`.
        vertices: Each region's polygon, counter-clockwise. `x_mw` is the net injection at the
            first bus, and `y_mw` at the second.
        weakest: A row for each `branch` in each `zone` where its decay rate is the least, with
            the zone's `area_mw2`. Lines that tie share a zone.
        zone_vertices: The convex pieces of the zones, as `x_mw` and `y_mw`.
        notes: Warnings and assumptions, as sentences.
        law: The kind of errors, such as `normal`.
    """

    grid: Grid
    point_mw: pd.Series
    p: float
    horizon_h: float
    balancing: Balancing
    regions: pd.DataFrame
    vertices: pd.DataFrame
    weakest: pd.DataFrame
    zone_vertices: pd.DataFrame
    notes: tuple[str, ...] = ()
    law: str = "normal"

    kind = "slice"

    @property
    def areas_mw2(self) -> pd.Series:
        """The area of each region, in MW²."""
        return self.regions["area_mw2"].copy()

    def summary(self) -> dict[str, Any]:
        return {
            "buses": self.point_mw.index.tolist(),
            "point_mw": self.point_mw.tolist(),
            "p": self.p,
            "horizon_h": self.horizon_h,
            "areas_mw2": self.areas_mw2.to_dict(),
            "standard_errors_mw2": self.regions["standard_error_mw2"].dropna().to_dict(),
            "weakest": [
                {"branches": zone["branch"].tolist(), "area_mw2": zone["area_mw2"].iloc[0]}
                for _, zone in self.weakest.groupby("zone")
            ],
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "areas": self.regions.reset_index(),
            "vertices": self.vertices,
            "weakest": self.weakest,
            "zone_vertices": self.zone_vertices,
        }

    def __repr__(self) -> str:
        first, second = self.point_mw.index
        return f"<Slice of {self.grid.name} at buses {first} and {second}>"
