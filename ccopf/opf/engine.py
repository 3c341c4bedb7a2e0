"""The fast engine: solve, compute all flows, add what is broken, and repeat."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from ccopf.arrays import Ints, totals
from ccopf.errors import InputError, SolverError
from ccopf.grid.network import Network
from ccopf.opf.contingencies import Contingencies
from ccopf.opf.guards import CouplingGuard, Guard, LineGuard, OutageGuard
from ccopf.opf.master import Master, Trial
from ccopf.opf.pairs import INTACT, NO_PAIRS, Pairs
from ccopf.opf.reserves import chooses_shares, fixed_reserves
from ccopf.opf.share_guard import ShareGuard
from ccopf.opf.solution import Duals, Solution, require_costs
from ccopf.opf.tolerances import violation
from ccopf.regions.base import Region
from ccopf.threads import one_thread

_MOST_ROUNDS = 2000
# The final check allows this many times the tolerance at which a limit would be added.
_CHECK_TOLERANCE = 5.0


class Engine:
    """Solves one network for one region after another, each from the rows and basis of the last."""

    def __init__(self, network: Network, contingencies: Contingencies | None = None) -> None:
        require_costs(network)
        self.network, self.contingencies = network, contingencies
        self._run = Run(Master(network), contingencies)

    @property
    def limited(self) -> Ints:
        return self._run.master.limited

    @one_thread()
    def solve(self, region: Region) -> Solution | None:
        """The checked optimum, or None if there is none. An empty region raises instead."""
        if self._run.is_spent:
            self._run = self._run.successor()
        try:
            return self._attempt(region)
        except SolverError:
            master = Master(self.network)
            master.flows.take_other_form_than(self._run.master.flows)
            self._run = Run(master, self.contingencies)
            return self._attempt(region)

    def _attempt(self, region: Region) -> Solution | None:
        run = self._run
        run.use(region)
        for _ in range(_MOST_ROUNDS):
            trial = run.master.solve()
            if trial is None:
                return None
            if not run.tighten(trial):
                return run.checked_solution(trial)
        raise SolverError(f"The {region} was still not met after {_MOST_ROUNDS} rounds of cuts.")


class Run:
    """A master and the guards that tighten it for the region in use."""

    def __init__(self, master: Master, contingencies: Contingencies | None) -> None:
        self.master, self._contingencies = master, contingencies
        self._outages = OutageGuard(master, contingencies) if contingencies else None
        self._shares: ShareGuard | None = None
        self._guards: list[Guard] = []
        # Cuts hold for one region only, so a master that has any cannot serve the next.
        self.is_spent = False

    def successor(self) -> "Run":
        """A new run that starts with the branches that this one had to limit."""
        master = Master(self.master.network)
        master.limit(self.master.limited)
        return Run(master, self._contingencies)

    def use(self, region: Region) -> None:
        master, network = self.master, self.master.network
        if self._contingencies is not None:
            self._contingencies.check(region)
        self._region, self._limits_mw, self._guards = region, network.flow_bounds_mw, []
        if chooses_shares(region):
            self.is_spent = True
            if self._outages is not None:
                self._outages.release()
            master.hold_reserve(np.zeros(len(network.generators.labels)))
            self._shares = ShareGuard(master, region, self._contingencies)
            self._guards = [LineGuard(master, *self._limits_mw), self._shares]
            return
        shape = region.shape(network)
        self._limits_mw = shape.within(*network.flow_bounds_mw)
        self._reserves = fixed_reserves(network, region)
        master.hold_reserve(self._reserves.held_mw)
        self._guards.append(LineGuard(master, *self._limits_mw))
        if shape.coupling is not None:
            self.is_spent = True
            self._guards.append(CouplingGuard(master, shape.coupling))
        if self._outages is not None:
            self._outages.use(region)
            self._guards.append(self._outages)

    def tighten(self, trial: Trial) -> bool:
        """Let the first guard whose limits the trial breaks cut it off; the cheap ones go first."""
        return any(guard.tighten(trial) for guard in self._guards)

    def checked_solution(self, trial: Trial) -> Solution:
        network, region = self.master.network, self._region
        watcher = self._shares or self._outages
        pairs = NO_PAIRS if watcher is None else watcher.pairs
        if self._shares is None:
            reserves, limits_mw = self._reserves, self._limits_mw
        else:
            reserves = self._shares.reserves(trial)
            region = replace(region, balancing=reserves.as_balancing(network))
            limits_mw = region.bounds_mw(network)
        duals = cache(partial(_read_duals, self.master, trial, pairs))
        solution = Solution(
            network, region, trial.generation_mw, trial.link_mw, trial.flow_mw, reserves, duals
        )
        worst = solution.violation(*limits_mw)
        if self._contingencies is not None:
            after = pairs.flows(trial.flow_mw)
            worst = max(worst, violation(after, *self._contingencies.limits_mw(region, pairs)))
        if worst.tolerances > _CHECK_TOLERANCE:
            raise SolverError(
                f"The solver's answer for the {region} breaks the balance or a limit; look for "
                "extreme reactances, limits or costs in the grid."
            )
        if self.master.is_unbounded(trial):
            raise InputError(
                "The cost falls without end, because units without limits trade with each other; "
                "give the generators and links finite limits."
            )
        return solution


def _read_duals(master: Master, trial: Trial, pairs: Pairs) -> Duals:
    """The master may have grown since the trial. What it gained has a dual of 0."""
    network = master.network
    duals = np.pad(trial.point.duals, (0, master.program.height - len(trial.point.duals)))
    congestion = network.equations.sensitivities(sparse.csr_array(master.flows.duals(duals)[None]))
    bus_prices = duals[master.balance_rows][network.island] - congestion[0]
    branches, outages, prices = master.shadow_prices(duals)
    intact = outages == INTACT
    of_branches = totals(branches[intact], prices[intact], len(network.branches))
    of_pairs = [
        prices[(branches == line) & (outages == outage)].sum()
        for line, outage in zip(pairs.line, pairs.outage, strict=True)
    ]
    return Duals(bus_prices, of_branches, pairs, np.array(of_pairs))
