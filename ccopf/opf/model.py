"""The DC-OPF as a cvxpy model, for users to extend."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ccopf.arrays import picker
from ccopf.errors import UnsupportedError, warn
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.opf.contingencies import Contingencies
from ccopf.opf.pairs import Pairs
from ccopf.opf.security import Security, as_security
from ccopf.opf.solve import checked_region
from ccopf.regions.base import Region

if TYPE_CHECKING:
    import cvxpy as cp

    from ccopf.opf.formulation import Formulation

# cvxpy and its solvers need about a gigabyte for this many pairs of outage and line.
_MOST_PAIRS = 1_000_000


@dataclass(frozen=True, eq=False)
class OPFModel:
    """Minimise `cost` (per hour) subject to `constraints`.

    The vectors follow the rows of the grid's tables, those out of service included. `share` is each
    generator's share of the error: a variable under optimal balancing.
    """

    generation_mw: "cp.Expression"
    link_mw: "cp.Expression"
    flow_mw: "cp.Expression"
    share: "cp.Expression"
    cost: "cp.Expression"
    constraints: "list[cp.Constraint]"


def build_opf(
    grid: Grid, region: Region | None = None, *, n_1: bool | Security = False
) -> OPFModel:
    """The DC-OPF: units within their limits, every bus in balance, ratings and angle limits.

    Add `region.constraints(grid, model.flow_mw)` for a region's line limits. Passing `region` here
    also adds what flows alone cannot say: the generators' reserves, optimal shares (as
    second-order cones) and, with `n_1`, the region after each outage.
    """
    from ccopf.opf.formulation import Formulation

    network, region, security = network_of(grid), checked_region(region), as_security(n_1)
    model = Formulation(network, region)
    count = len(network.branches)
    model.limit(picker(np.arange(count), count), *network.flow_bounds_mw)
    if model.cones is not None:
        model.limit_by_cones(Pairs.intact(network.rated, network.rating_mw))
    elif region.has_target:
        model.constraints += region.constraints(grid, model.flow_mw)
    if security is not None:
        _add_outages(model, region, Contingencies(network, security))
    return OPFModel(
        model.generation_mw,
        model.link_mw,
        model.flow_mw,
        model.share,
        model.cost,
        model.constraints,
    )


def _add_outages(model: "Formulation", region: Region, contingencies: Contingencies) -> None:
    """The limits of all pairs, but for those that the intact grid's limits imply."""
    network = model.network
    contingencies.check(region)
    for note in contingencies.notes:
        warn(note)
    kept: list[Pairs] = []
    for pairs in contingencies.all_pairs():
        if model.cones is None:
            reach = np.abs(region.flow_limits_mw(network)).max(axis=0)
            lower, upper = contingencies.sound_limits_mw(region, pairs)
            limit = np.minimum(-lower, upper)
        else:
            reach, limit = network.rating_mw, pairs.rating_mw
        coupled = np.abs(pairs.factor) > 1e-10
        extra = np.abs(pairs.factor) * np.where(coupled, reach[pairs.outage], 0.0)
        implied = reach[pairs.line] + extra <= limit * (1 + 1e-9)
        kept.append(pairs[~implied | (coupled & (model.cones is not None))])
        if sum(map(len, kept)) > _MOST_PAIRS:
            raise UnsupportedError(
                f"N-1 on this grid needs over {_MOST_PAIRS:,} cvxpy constraints; list fewer "
                "outages, or use solve_opf, which adds only those that are broken."
            )
    pairs = Pairs.join(kept)
    if model.cones is None:
        model.limit(pairs.weights(len(network.branches)), *contingencies.limits_mw(region, pairs))
    else:
        model.limit_by_cones(pairs)
