"""Guards: each watches one kind of limit, and adds to the master what a trial breaks."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, largest, picker
from ccopf.opf.contingencies import Contingencies
from ccopf.opf.flow_columns import FlowColumns
from ccopf.opf.master import Master, Trial
from ccopf.opf.pairs import NO_PAIRS, Pairs
from ccopf.opf.reserves import Reserves
from ccopf.opf.shares import ShareCones
from ccopf.opf.tolerances import excess, flow_tolerance_mw
from ccopf.regions.base import Region
from ccopf.regions.shape import Coupling

# The first trials break many lines that a few rows will relieve, so rows join in small batches.
_FIRST_BATCH = 12


class Guard(ABC):
    @abstractmethod
    def tighten(self, trial: Trial) -> bool:
        """Cut the trial off if it breaks this guard's limits; say whether it did."""


class LineGuard(Guard):
    """The lower and upper limit of each branch."""

    def __init__(self, master: Master, lower_mw: Floats, upper_mw: Floats) -> None:
        self._master, self._lower_mw, self._upper_mw = master, lower_mw, upper_mw
        master.set_limits(lower_mw, upper_mw)

    def tighten(self, trial: Trial) -> bool:
        flow, lower, upper = trial.flow_mw, self._lower_mw, self._upper_mw
        outside = np.flatnonzero((flow < lower) | (flow > upper))
        outside = outside[~self._master.is_limited(outside)]
        broken = excess(flow[outside], lower[outside], upper[outside]) - 1
        worst = outside[largest(broken, _FIRST_BATCH + len(self._master.limited) // 2)]
        if len(worst):
            self._master.limit(worst)
        return bool(len(worst))


class CouplingGuard(Guard):
    """A region's condition on all lines together."""

    def __init__(self, master: Master, coupling: Coupling) -> None:
        self._master, self._coupling = master, coupling
        self._own: Ints = np.zeros(0, dtype=int)

    def tighten(self, trial: Trial) -> bool:
        master, program = self._master, self._master.program
        rows = self._coupling.cuts(master.limited_flows(trial), trial.point.values[self._own])
        if rows is None:
            return False
        new = program.add_columns(np.zeros(rows.own.shape[1] - len(self._own)), np.inf)
        self._own = np.concatenate([self._own, new])
        master.add_coupling_rows(rows.flows, program.on(self._own, rows.own), rows.upper)
        return True


class OutageGuard(Guard):
    """The limits after each outage. Its rows stay from one region to the next."""

    def __init__(self, master: Master, contingencies: Contingencies) -> None:
        self._master, self._contingencies = master, contingencies
        self.pairs = NO_PAIRS
        self._rows: Ints = np.zeros(0, dtype=int)

    def use(self, region: Region) -> None:
        self._region = region
        program = self._master.program
        limits = self._contingencies.sound_limits_mw(region, self.pairs)
        program.row_lower[self._rows], program.row_upper[self._rows] = limits

    def release(self) -> None:
        """Free the rows, for a region whose limits another guard keeps."""
        program = self._master.program
        program.row_lower[self._rows], program.row_upper[self._rows] = -np.inf, np.inf

    def tighten(self, trial: Trial) -> bool:
        most = 4 * _FIRST_BATCH + len(self.pairs)
        pairs = self._contingencies.violated(self._region, trial.flow_mw, most, self.pairs)
        if not len(pairs):
            return False
        lower, upper = self._contingencies.sound_limits_mw(self._region, pairs)
        master = self._master
        matrix = master.flows.weighted(pairs.weights(len(trial.flow_mw)))
        rows = master.add_limit_rows(matrix, lower, upper, pairs.line, pairs.outage)
        self.pairs, self._rows = Pairs.join([self.pairs, pairs]), np.append(self._rows, rows)
        return True


class ShareGuard(Guard):
    """Optimal balancing: the shares, their reserves, and tangents to the cones that are broken."""

    def __init__(self, master: Master, region: Region, contingencies: Contingencies | None) -> None:
        self._master, self._region, self._contingencies = master, region, contingencies
        network, program = master.network, master.program
        self._cones = cones = ShareCones(network, region)
        cost = 0.0 if master.elastic else cones.cost_per_share_squared
        self._shares = program.add_columns(np.zeros(len(cones.participants)), 1.0, 0.0, cost)
        program.add_rows(program.on(self._shares, cones.island_totals), 1.0, 1.0)
        output = master.generation[np.searchsorted(master.movable, cones.participants)]
        generation = picker(output, program.width)
        reserve = picker(self._shares, program.width, cones.reserve_per_share_mw)
        units = network.generators
        program.add_rows(generation + reserve, -np.inf, units.max_mw[cones.participants])
        program.add_rows(generation - reserve, units.min_mw[cones.participants], np.inf)
        self._pulls = FlowColumns(program, network, self._shares, cones.injection)
        self._intact = Pairs.intact(network.rated, network.rating_mw)
        self.pairs = NO_PAIRS

    def reserves(self, trial: Trial) -> Reserves:
        return self._cones.reserves(trial.point.values[self._shares])

    def tighten(self, trial: Trial) -> bool:
        network, cones = self._master.network, self._cones
        pull_mw = network.equations.flow_changes(cones.injection @ trial.point.values[self._shares])
        if self._cut(trial, pull_mw, self._intact, cones.residual_mw[network.rated]):
            return True
        if self._contingencies is None:
            return False
        fixed = replace(self._region, balancing=self.reserves(trial).as_balancing(network))
        most = 4 * _FIRST_BATCH + len(self.pairs)
        found = self._contingencies.violated(fixed, trial.flow_mw, most, self.pairs)
        self.pairs = Pairs.join([self.pairs, found])
        residual_mw = cones.residual_of_sums_mw(self.pairs.weights(len(pull_mw)))
        return self._cut(trial, pull_mw, self.pairs, residual_mw) or bool(len(found))

    def _cut(self, trial: Trial, pull_mw: Floats, lines: Pairs, residual_mw: Floats) -> bool:
        """±flow ≤ rating · δ(σ(e)), replaced by its tangent at the trial's e."""
        master, cones, rating = self._master, self._cones, lines.rating_mw
        weights = lines.weights(len(pull_mw))
        flow, pull = weights @ trial.flow_mw, weights @ pull_mw
        offset = pull - weights @ cones.centre_mw
        std, thermal_h = np.hypot(offset, residual_mw), cones.thermal_h(lines.line)
        limit = cones.limits(std / rating, thermal_h)
        # Cuts aim one tolerance inside: where σ is tiny, that much outside would be a real risk.
        tolerance = flow_tolerance_mw(rating)
        aim = limit * rating - np.minimum(tolerance, std)
        worst = largest((np.abs(flow) - aim) / tolerance - 1, 4 * _FIRST_BATCH)
        if not len(worst):
            return False
        sigma, step = (std / rating)[worst], 1e-6
        fall = (limit[worst] - cones.limits(sigma + step, thermal_h[worst])) / step
        slope = fall * offset[worst] / np.maximum(std[worst], 1e-300)
        side = np.where(flow[worst] < 0, -1.0, 1.0)
        of_flow = master.flows.weighted((sparse.diags_array(side) @ weights[worst]).tocsr())
        of_pull = self._pulls.weighted((sparse.diags_array(slope) @ weights[worst]).tocsr())
        upper = aim[worst] + slope * pull[worst]
        matrix = master.program.widen(of_flow) + of_pull
        master.add_limit_rows(matrix, -np.inf, upper, lines.line[worst], lines.outage[worst])
        return True
