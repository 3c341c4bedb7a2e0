"""Digests, and what checkpoints digest of a network and a region. All is part of their format."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, is_dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.grid.network import Network, Units
from ccopf.laws.balancing import as_balancing
from ccopf.regions.base import Region

# Above this, neighbouring whole numbers, such as two seeds, are the same float.
_EXACT_INTEGERS = 2**53


def digest(value: object) -> str:
    """SHA-256 of a value's content, the same in every process.

    The value is made of arrays, tables, lists, mappings, dataclasses, numbers and labels.
    """
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        value = list(value.items())
    elif isinstance(value, pd.Series | pd.DataFrame):
        value = [*value.axes, value.to_numpy()]
    elif isinstance(value, sparse.csr_array):
        value = [value.shape, value.indptr, value.indices, value.data]
    elif isinstance(value, int | np.integer) and abs(int(value)) >= _EXACT_INTEGERS:
        value = str(value)
    if isinstance(value, list | tuple | pd.Index):
        return digest_of_parts(map(digest, value))
    if isinstance(value, np.ndarray | np.number | int | float):
        return hashlib.sha256(np.asarray(value, dtype="<f8").tobytes()).hexdigest()
    return hashlib.sha256(str(value).encode(errors="backslashreplace")).hexdigest()


def digest_of_parts(digests: Iterable[str]) -> str:
    """The digest of a list, from those of its items."""
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()


def digest_if_any(value: object) -> str | None:
    return None if value is None else digest(value)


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
    noise, balancing = region.noise, as_balancing(region.balancing)
    settings = {name: getattr(region, name) for name in ("p", "horizon_h", "thermal_h")}
    settings["balancing"] = [balancing.rule, balancing.generators, balancing.shares]
    own = [field.name for field in fields(region)[len(fields(Region)) :]]
    settings |= {name: getattr(region, name) for name in ["reserve_p", *own]}
    traits: list[object] = [region.name, settings, noise.buses]
    if noise.is_normal:
        traits.append(noise.covariance(region.horizon_h))
    if region.has_target and network is not None:
        lines = region.flow_errors(network).lines(region.thermal_h)
        traits.append(np.round(region.line_limits(lines), 6) + 0.0)
    return traits
