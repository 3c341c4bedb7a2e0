"""Interfaces: signed sums of branch flows with limits, which the model watches as further lines.

A line is held within ±rating. An interface with equal limits both ways is one such row. Any other
has a row for each of its limits, which points towards that limit and is measured from a centre so
far below it that the row's other side never binds.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, Sparse, picker, scatter
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.schema import refuse_rows

if TYPE_CHECKING:
    from ccopf.grid.network import Network

_UNSET = {"min_mw": -np.inf, "max_mw": np.inf, "thermal_h": np.nan}


def limits_of(table: pd.DataFrame) -> pd.DataFrame:
    """By interface, the one `min_mw`, `max_mw` and `thermal_h` that its rows give."""
    given = table.reindex(columns=list(_UNSET)).replace([-np.inf, np.inf], np.nan)
    groups = given.astype(float).groupby(level=0, sort=False)
    limits = groups.first().fillna(_UNSET)
    for name, count in groups.nunique().items():
        refuse_rows(limits, count.to_numpy() > 1, f"its rows differ in {name}; give one value")
    least, most = limits["min_mw"].to_numpy(), limits["max_mw"].to_numpy()
    refuse_rows(limits, least >= most, "min_mw must be below max_mw; correct one of them")
    return limits


def check_interfaces(table: pd.DataFrame) -> None:
    if len(table):
        limits_of(table)
        is_twice = table.reset_index().duplicated(["interface", "branch"]).to_numpy()
        refuse_rows(table, is_twice, "it lists a branch twice; give each one row")


def with_limits_times(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    """Each limit moves outwards by `factor` − 1 of its size, as a rating would."""
    least, most = table["min_mw"], table["max_mw"]
    return table.assign(
        min_mw=least.where(np.isinf(least), least - (factor - 1) * least.abs()),
        max_mw=most.where(np.isinf(most), most + (factor - 1) * most.abs()),
    )


@dataclass(frozen=True, eq=False)
class Interfaces:
    """The watched rows: `weights` (rows × lines) · flows − `centre_mw` lies within ±`rating_mw`.

    `sums` (interfaces × lines) and `limits` are the user's, and `owner` is each row's interface.
    """

    lines: pd.Index
    limits: pd.DataFrame
    sums: Sparse
    owner: Ints
    labels: pd.Index
    weights: Sparse
    centre_mw: Floats
    rating_mw: Floats

    @classmethod
    def of(cls, table: pd.DataFrame, lines: pd.Index, most_flow_mw: Floats) -> "Interfaces":
        """No line carries much more than its `most_flow_mw`, which is finite."""
        limits = limits_of(table)
        members = (
            limits.index.get_indexer(table.index),
            lines.get_indexer(pd.Index(table["branch"])),
        )
        sums = scatter(table["weight"].to_numpy(), *members, (len(limits), len(lines)))
        least, most = limits["min_mw"].to_numpy(), limits["max_mw"].to_numpy()
        is_even = least == -most
        sides = np.array([most, np.where(is_even, np.inf, -least)])
        owner, is_reversed = np.nonzero(np.isfinite(sides).T)
        limit_mw = sides[is_reversed, owner]
        far_mw = np.where(np.isfinite(most - least), most - least, abs(sums) @ most_flow_mw)
        rating_mw = np.where(is_even[owner], limit_mw, far_mw[owner] + np.abs(limit_mw))
        labels = [
            f"interface {name} reversed" if way else f"interface {name}"
            for name, way in zip(limits.index[owner], is_reversed, strict=True)
        ]
        weights = sparse.csr_array(picker(owner, len(limits), 1.0 - 2 * is_reversed) @ sums)
        centre_mw = limit_mw - rating_mw
        return cls(lines, limits, sums, owner, pd.Index(labels), weights, centre_mw, rating_mw)

    def extended(self, line_mw: Floats) -> Floats:
        """The lines' flows, followed by these rows'."""
        return np.append(line_mw, self.weights @ line_mw - self.centre_mw)

    def table(self, line_mw: Floats, prices: Floats, times: pd.Index | None = None) -> pd.DataFrame:
        """By interface, its flow, its limits, and the sum of the `prices` of its rows.

        With `times`, the flows and the prices have a row for each.
        """
        names = self.limits.index
        index = names if times is None else pd.MultiIndex.from_product([times, names])
        columns = {
            "flow_mw": (line_mw @ self.sums.T).ravel(),
            **{name: np.resize(self.limits[name], len(index)) for name in ("min_mw", "max_mw")},
            "shadow_price": (prices @ picker(self.owner, len(names))).ravel().round(9),
        }
        return pd.DataFrame(columns, index)


def watching(network: "Network", table: pd.DataFrame) -> "Network":
    """The network with the rows of these interfaces after its branches."""
    if table.empty:
        return network
    sizes_mw = np.concatenate([network.generators.max_mw, network.links.max_mw, network.demand_mw])
    whole_mw = max(np.abs(sizes_mw[np.isfinite(sizes_mw)]).sum(), 1.0)
    rows = Interfaces.of(table, network.branches, np.minimum(network.rating_mw, whole_mw))
    members = network.branches.get_indexer(pd.Index(table["branch"]))
    buses = pd.Series(network.from_bus[members], table.index)
    live = buses[network.in_service[members]]
    islands = pd.Series(network.island[live], live.index).groupby(level=0).nunique()
    if len(split := islands.index[islands > 1]):
        raise InputError(
            f"Interface {listing(split)} has branches in several islands; give one for each island."
        )
    bus = pd.concat([live, buses]).groupby(level=0).first()[rows.limits.index[rows.owner]]
    further = {
        "from_bus": bus,
        "to_bus": bus,
        "in_service": True,
        "reactance_rad_per_mw": 1.0,
        "shift_rad": 0.0,
        "angle_min_rad": -np.inf,
        "angle_max_rad": np.inf,
        "rating_mw": rows.rating_mw,
        "emergency_rating_mw": np.nan,
        "circuits": 1.0,
        "thermal_h": rows.limits["thermal_h"].to_numpy()[rows.owner],
        "initial_temperature_pu": np.nan,
    }
    arrays: dict[str, Any] = {
        name: np.append(own, np.broadcast_to(values, len(bus)))
        for name, values in further.items()
        if (own := getattr(network, name)) is not None
    }
    branches = network.branches.append(rows.labels).rename(network.branches.name)
    return replace(network, branches=branches, interfaces=rows, **arrays)
