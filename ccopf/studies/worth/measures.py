"""The measures that are worth a solve: smaller errors at the dearest sites, and stronger lines."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, largest
from ccopf.grid.labels import Label
from ccopf.grid.network import Network
from ccopf.laws.noise import Noise, Situation, VaryingLaw
from ccopf.opf.problem import Problem
from ccopf.regions.security.contingencies import Contingencies

SITE_CHANGES, BRANCH_CHANGES = (-0.2, -0.5, -1.0), (0.05, 0.1, 0.25)
# Lines whose sensitivities are parallel to this tolerance always move together.
_COLLINEAR = 1e-6
# Such a line is as much of a bottleneck as the dear one if its loading is within this of it.
_AS_LOADED = 1e-4


class Slopes(NamedTuple):
    """What the duals say in each period, over its whole length.

    `of_sites` are the site costs, and `of_branches` the savings per MW more of each limit.
    `loading` is that of the intact grid, and `has_cost` says where uncertainty costs anything.
    """

    of_sites: Floats
    of_branches: Floats
    loading: Floats
    limit_mw: Floats
    has_cost: Flags


@dataclass(frozen=True, eq=False)
class Measure:
    """The error of one site, or the ratings of some branches, times 1 + `change`.

    `by_slope` is the saving that the duals foretell, and it can save only where it `matters`.
    """

    kind: str
    name: Label
    change: float
    positions: Ints
    by_slope: float
    matters: Flags

    def of_law(self, law: Noise) -> Noise:
        return law.scaled(self._factors(len(law.buses))) if self.kind == "site" else law

    def of_network(self, network: Network) -> Network:
        if self.kind == "site":
            return network
        return network.rated_times(self.of_ratings(len(network.branches)))

    def of_ratings(self, count: int) -> Floats:
        return np.ones(count) if self.kind == "site" else self._factors(count)

    def applied(self, problem: Problem, network: Network) -> Problem:
        """The problem of this network with the measure taken, on the same warm engine."""
        tuner, changed = problem.optimiser, self.of_network(network)
        if changed is not tuner.network:
            outages = tuner.contingencies and Contingencies(changed, tuner.contingencies.security)
            tuner.move_to(changed, outages)
        return replace(
            problem, region=replace(problem.region, noise=self.of_law(problem.region.noise))
        )

    def _factors(self, count: int) -> Floats:
        return np.asarray(1 + self.change * np.isin(np.arange(count), self.positions))


@dataclass(frozen=True, eq=False)
class Improved:
    """A law through some periods, once a measure is taken."""

    law: VaryingLaw
    measure: Measure

    def at(self, situation: Situation) -> Noise:
        return self.measure.of_law(self.law.at(situation))


def measures_for(
    network: Network, site_names: pd.Index, slopes: Slopes, sites: int, branches: int
) -> list[Measure]:
    """The sites come first, so that one engine serves them all before any rating moves."""
    found, costs = [], slopes.of_sites.sum(axis=0)
    for site in np.argsort(-costs, kind="stable")[:sites].tolist():
        name, at = site_names[[site]].tolist()[0], np.array([site])
        found += [
            Measure("site", name, change, at, -change * costs[site], slopes.has_cost)
            for change in SITE_CHANGES
        ]
    for group in _groups(network, slopes, branches):
        names, prices = network.branches[group].tolist(), slopes.of_branches[:, group]
        name = names[0] if len(names) == 1 else " + ".join(map(str, names))
        slope, matters = float((prices * slopes.limit_mw[:, group]).sum()), prices.sum(axis=1) > 0
        found += [
            Measure("branch", name, change, group, change * slope, matters)
            for change in BRANCH_CHANGES
        ]
    return found


def _groups(network: Network, slopes: Slopes, count: int) -> list[Ints]:
    """Each of the dearest lines; each with its twins; and all that bind along with the dearest."""
    is_priced = slopes.of_branches > 0
    dearest = largest(slopes.of_branches.sum(axis=0), count)
    twins = [_twins(network, line, slopes.loading[is_priced[:, line]]) for line in dearest]
    together = [
        own
        for line, own in zip(dearest, twins, strict=True)
        if (is_priced[:, line] & is_priced[:, dearest[0]]).any()
    ]
    groups = [
        *dearest[:, None],
        *twins,
        *([np.unique(np.concatenate(together))] if together else []),
    ]
    return list({tuple(group): group for group in groups}.values())


def _twins(network: Network, line: int, loading: Floats) -> Ints:
    """The line, and those in parallel or in series that would bind in its place."""
    alike = np.flatnonzero((np.abs(loading - loading[:, [line]]) < _AS_LOADED).all(axis=0))
    rows = network.sensitivities(alike)
    # Lines in series differ only at the idle buses between them.
    rows = rows[
        :, (network.demand_mw != 0) | np.isin(np.arange(rows.shape[1]), network.generators.bus)
    ]
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return np.union1d(alike[np.abs(rows @ rows[alike == line][0]) > 1 - _COLLINEAR], [line])
