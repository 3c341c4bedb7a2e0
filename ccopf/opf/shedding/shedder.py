"""The least shed for one set of outages after another."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ccopf.arrays import Floats, Ints
from ccopf.errors import InfeasibleError, InputError, SolverError, listing
from ccopf.grid.labels import positions
from ccopf.grid.network import Network
from ccopf.opf.shedding.certificate import Certifier
from ccopf.opf.shedding.cuts import solve_coupled
from ccopf.opf.shedding.matrix import Matrix
from ccopf.opf.shedding.problem import NEGLIGIBLE_MW, Problem
from ccopf.opf.shedding.remainder import MOST_ENTRIES
from ccopf.opf.shedding.simplex import Simplex
from ccopf.regions.base import Region
from ccopf.regions.shape import Shape
from ccopf.uncertainty.balancing import Balancing, as_balancing
from ccopf.uncertainty.response import site_positions

Cause: TypeAlias = Literal["empty", "unreachable", "unbalanced"]

# Devex pricing: steepest-edge weights would take longer to set up than a warm solve takes.
_WARM = {"simplex_dual_edge_weight_strategy": 1}
_COLD: tuple[dict[str, str | int], ...] = ({}, {"presolve": "off"}, {"solver": "ipm"})


@dataclass(frozen=True)
class Unmet:
    """Why no amount of shedding brings the flows into the region."""

    cause: Cause
    reason: str


class Shedder:
    """Solves from cold, or with `repeated` prepares a certificate and a basis for many solves.

    An answer depends on the set of outages alone, not on the solves before it.
    """

    def __init__(self, problem: Problem, *, repeated: bool) -> None:
        self._problem, self._matrix = problem, Matrix(problem)
        self._costs = [self._matrix.costs(weights) for weights in problem.objectives]
        self._certifier: Certifier | None = None
        self._warm: Simplex | None = None
        network = problem.network
        if repeated and (problem.region is None or problem.region.line_by_line):
            self._warm = Simplex(self._matrix, self._costs, _WARM)
            self._warm.keep_intact_basis()
            if len(network.buses) * len(network.branches) <= MOST_ENTRIES:
                self._certifier = Certifier(problem)

    def shed(self, outages: Ints) -> Floats | Unmet:
        """The least shed by bus, in MW, once the branches at these positions have failed."""
        problem = self._problem
        outages = np.unique(outages[problem.live[outages]])
        shape = _shape(problem.region, problem.network.without(outages)) if problem.region else None
        if isinstance(shape, Unmet):
            return shape
        shed = self._certified(outages, shape)
        if shed is None:
            solution = self._solved(outages, shape)
            if solution is None:
                return Unmet(
                    "unreachable",
                    f"No dispatch reaches the {problem.region}, however much load is shed; raise "
                    "p, shorten the horizon or raise the ratings.",
                )
            shed = np.zeros(len(problem.load_mw))
            shed[self._matrix.loads] = solution[self._matrix.at["shed"]]
        return np.where(shed < NEGLIGIBLE_MW, 0.0, np.minimum(shed, problem.load_mw))

    def _certified(self, outages: Ints, shape: Shape | None) -> Floats | None:
        if self._certifier is None:
            return None
        lower, upper = self._problem.unshifted_flow_mw
        if shape is not None:
            lower, upper = shape.within(lower, upper)
        return self._certifier.shed(outages, (lower, upper))

    def _solved(self, outages: Ints, shape: Shape | None) -> Floats | None:
        """A checked solution, or None once two cold solves agree that there is none."""
        problem, bounds = self._problem, self._matrix.bounds(outages, shape)
        if self._warm is not None:
            with suppress(SolverError):
                if (solution := self._warm.solve(bounds)) is not None:
                    return solution
        left, refusals = problem.network.without(outages), 0
        failure = "HiGHS called a feasible problem infeasible"
        for attempt, options in enumerate(_COLD):
            if attempt and problem.region is not None:
                fresh = _shape(problem.region, left)  # A coupling serves one solve.
                shape = fresh if isinstance(fresh, Shape) else shape
            try:
                simplex = Simplex(self._matrix, self._costs, options)
                if shape is None or shape.coupling is None:
                    solution = simplex.solve(bounds)
                else:
                    solution = solve_coupled(simplex, bounds, shape.coupling)
            except SolverError as error:
                failure = str(error)
                continue
            refusals += solution is None
            if solution is not None or (refusals == 2 and shape is not None):
                return solution
        raise SolverError(
            f"The least shed after the loss of branch {listing(left.branches[outages]) or 'none'} "
            f"was not found: {failure}. Try build_shedding with another solver."
        )


def _shape(region: Region, left: Network) -> Shape | Unmet:
    """The region, recomputed for the network that is left."""
    if region.has_target and as_balancing(region.balancing).uses_generators:
        sites = site_positions(left, region.noise.buses)
        balancing = _within_islands(as_balancing(region.balancing), left)
        try:
            balancing.generator_shares(left, sites)
        except InputError:
            # `pose` found the balancing sound on the intact network, so the outages are to blame.
            return Unmet(
                "unbalanced",
                "The outages cut a site off from every generator that balances its error; use "
                "slack or uniform balancing, or let more generators take part.",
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
