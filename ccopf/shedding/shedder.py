"""The least shed for one set of outages after another."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats, Ints
from ccopf.core.notes import listing
from ccopf.errors import InfeasibleError, InputError, SolverError
from ccopf.grid.labels import positions
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing
from ccopf.regions.base import Region
from ccopf.regions.shape import Shape
from ccopf.shedding.certificate import MOST_ENTRIES, Certifier
from ccopf.shedding.lp import SheddingLP
from ccopf.shedding.problem import NEGLIGIBLE_MW, Problem

Cause: TypeAlias = Literal["empty", "unreachable", "unbalanced"]


@dataclass(frozen=True)
class Unmet:
    """Why no amount of shedding brings the flows into the region."""

    cause: Cause
    reason: str


class Shedder:
    """Solves from cold, or with `repeated` prepares a certificate and a basis for many solves.

    An answer depends on the set of outages and the state alone, not on the solves before it.
    """

    def __init__(self, problem: Problem, *, repeated: bool) -> None:
        self._problem, network = problem, problem.network
        self._certifier: Certifier | None = None
        self._warm: SheddingLP | None = None
        if repeated and (problem.region is None or not problem.region.is_coupled):
            self._warm = SheddingLP(problem)
            self._warm.start_from_intact()
            if len(network.buses) * len(network.branches) <= MOST_ENTRIES:
                self._certifier = Certifier(problem)

    def shed(self, outages: Ints, state: Problem | None = None) -> Floats | Unmet:
        """The least shed by bus, in MW, once the branches at these positions have failed.

        `state` is the problem `under` other loads and available powers, none of them negative,
        where the problem has some.
        """
        problem = state or self._problem
        outages = np.unique(outages[problem.live[outages]])
        shape = _shape(problem.region, problem.network.without(outages)) if problem.region else None
        if isinstance(shape, Unmet):
            return shape
        shed = self._certified(problem, outages, shape)
        if shed is None:
            shed = self._solved(problem, outages, shape)
        if shed is None:
            return Unmet(
                "unreachable",
                f"No dispatch reaches the {problem.region}, however much load is shed; raise "
                "p, shorten the horizon or raise the ratings.",
            )
        return np.where(shed < NEGLIGIBLE_MW, 0.0, np.minimum(shed, problem.load_mw))

    def _certified(self, state: Problem, outages: Ints, shape: Shape | None) -> Floats | None:
        if self._certifier is None:
            return None
        lower, upper = self._problem.unshifted_flow_mw
        if shape is not None:
            lower, upper = shape.within(lower, upper)
        certifier = self._certifier if state is self._problem else self._certifier.under(state)
        return certifier.shed(outages, (lower, upper))

    def _solved(self, state: Problem, outages: Ints, shape: Shape | None) -> Floats | None:
        lp = self._warm or SheddingLP(state)
        lp.take_power_of(state)
        try:
            point = lp.solve(outages, shape)
        except SolverError as error:
            lost = listing(self._problem.network.branches[outages]) or "none"
            raise SolverError(
                f"The least shed after the loss of branch {lost} was not found. {error}"
            ) from error
        return None if point is None else lp.shed_mw(point)


def _shape(region: Region, left: Network) -> Shape | Unmet:
    """The region, recomputed for the network that is left."""
    if region.has_target and region.balancer.uses_generators:
        balancing = _within_islands(region.balancer, left)
        try:
            balancing.generator_shares(region.noise.farms(left))
        except InputError:
            # `pose` found the balancing sound on the intact network, so the outages are to blame.
            return Unmet(
                "unbalanced",
                "The outages cut a site off from every generator that balances its error; let "
                "more generators take part, or use uniform balancing.",
            )
        region = replace(region, balancing=balancing)
    try:
        return region.shape(left)
    except InfeasibleError as error:
        return Unmet("empty", str(error))


def _within_islands(balancing: Balancing, left: Network) -> Balancing:
    """Fixed shares, scaled to sum to 1 again in each island that has any."""
    if balancing.shares is None:
        return balancing
    shares, units = pd.Series(balancing.shares), left.generators
    island = left.island[units.bus[positions(units.labels, shares.index, "the shares")]]
    totals = np.bincount(island, shares)[island]
    return Balancing(shares=shares / np.where(totals > 0, totals, 1.0))
