"""What checkpoints of format 1 digested of a network and a region, in their order.

These lists only recognise the runs that ccopf 0.1 and 0.2 stored. A new input is never added.
"""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from ccopf.grid.by_position import Units
from ccopf.grid.network import Network
from ccopf.laws.normal import NormalLaw
from ccopf.parallel.digests import digest
from ccopf.regions.base import Region


def grid_traits(network: Network) -> list[object]:
    def units(kind: Units) -> list[object]:
        limits = kind.in_service, kind.min_mw, kind.max_mw, kind.filed_mw
        return [kind.labels, kind.bus, *limits, kind.injection]

    costs, pieces = network.costs, network.costs.segments
    curves = [pieces.generator, pieces.slope_per_mwh, pieces.intercept_per_h]
    return [
        *(network.buses, network.bus_in_service, network.marked_reference, network.demand_mw),
        *(network.branches, network.from_bus, network.to_bus, network.in_service),
        *(network.reactance_rad_per_mw, network.shift_rad),
        *(network.angle_min_rad, network.angle_max_rad),
        *(network.rating_mw, network.emergency_rating_mw, network.thermal_h),
        *(units(network.generators), [costs.constant, costs.linear, costs.quadratic, curves]),
        *(units(network.links), network.link_cost_per_mwh, network.link_loss_mw),
    ]


def region_traits(region: Region | None, network: Network | None) -> list[object]:
    """Noise may hold functions, so it is told by its covariance and its limits on `network`."""
    if region is None:
        return []
    noise, balancing = region.noise, region.balancer
    settings = {name: getattr(region, name) for name in ("p", "horizon_h", "thermal_h")}
    settings["balancing"] = [balancing.rule, balancing.generators, balancing.shares]
    own = [field.name for field in fields(region)[len(fields(Region)) :]]
    settings |= {name: getattr(region, name) for name in ["reserve_p", *own]}
    traits: list[object] = [region.name, settings, noise.buses]
    if isinstance(noise, NormalLaw):
        traits.append(noise.covariance(region.horizon_h))
    if region.has_target and network is not None:
        lines = region.flow_errors(network).lines(region.thermal_h)
        traits.append(np.round(region.line_limits(lines), 6) + 0.0)
    return traits


def region_changes(
    region: Region | None,
    traits: Callable[..., list[object]],
    stored: str | None,
    *,
    is_balanced: bool,
) -> list[str]:
    """Those releases took `slack` by default. That matters only to a run that `is_balanced`."""
    if digest(traits(region)) == stored:
        return []
    if region is None or not region.balancer.is_auto:
        return ["region"]
    if digest(traits(replace(region, balancing="slack"))) == stored:
        return ["the balancing, which was --balancing slack"] if is_balanced else []
    return ["region"]
