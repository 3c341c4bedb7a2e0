"""Optimal balancing in the engine: the shares, their reserves, and tangents to broken cones."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, largest, picker
from ccopf.opf.contingencies import Contingencies
from ccopf.opf.flow_columns import FlowColumns
from ccopf.opf.guards import Guard, batch_size
from ccopf.opf.master import Master, Trial
from ccopf.opf.pairs import NO_PAIRS, Pairs
from ccopf.opf.reserves import Reserves
from ccopf.opf.shares import ShareCones
from ccopf.opf.tolerances import flow_tolerance_mw
from ccopf.regions.base import Region
from ccopf.regions.shape import Rows


class ShareGuard(Guard):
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
        self.pairs, self._rounds = NO_PAIRS, 0

    def reserves(self, trial: Trial) -> Reserves:
        return self._cones.reserves(trial.point.values[self._shares])

    def tighten(self, trial: Trial) -> bool:
        self._rounds += 1
        shares = trial.point.values[self._shares]
        pull_mw = self._master.network.equations.flow_changes(self._cones.injection @ shares)
        is_cut = self._cut_lines(trial, pull_mw) or self._cut_pairs(trial, pull_mw)
        self._pulls.choose_form()
        return is_cut

    def _cut_lines(self, trial: Trial, pull_mw: Floats) -> bool:
        master = self._master
        residual_mw = self._cones.residual_mw[self._intact.line]
        lines, rows = self._tangents(
            self._intact, master.limited_flows(trial), pull_mw, residual_mw
        )
        if len(lines):
            master.add_coupling_rows(rows.flows, self._pulls.weighted(rows.own), rows.upper)
        return bool(len(lines))

    def _cut_pairs(self, trial: Trial, pull_mw: Floats) -> bool:
        master, network = self._master, self._master.network
        if self._contingencies is None:
            return False
        fixed = replace(self._region, balancing=self.reserves(trial).as_balancing(network))
        most = batch_size(len(master.flows.monitored)) + len(self.pairs)
        found = self._contingencies.violated(fixed, trial.flow_mw, most, self.pairs)
        self.pairs = Pairs.join([self.pairs, found])
        # An elastic master may leave a pair broken, and would be cut for it without end.
        watched = found if master.elastic else self.pairs
        residual_mw = self._cones.residual_of_sums_mw(watched.weights(len(pull_mw)))
        pairs, rows = self._tangents(watched, trial.flow_mw, pull_mw, residual_mw)
        if len(pairs):
            of_flow, of_pull = master.flows.weighted(rows.flows), self._pulls.weighted(rows.own)
            matrix = master.program.widen(of_flow) + of_pull
            master.add_limit_rows(matrix, -np.inf, rows.upper, pairs.line, pairs.outage)
        return bool(len(pairs) or len(found))

    def _tangents(
        self, lines: Pairs, flow_mw: Floats, pull_mw: Floats, residual_mw: Floats
    ) -> tuple[Pairs, Rows]:
        """The worst lines, and ±flow ≤ rating · δ(σ(e)) as its tangent at their present e.

        The rows' own variables are the e of all branches.
        """
        cones, rating, weights = self._cones, lines.rating_mw, lines.weights(len(flow_mw))
        flow, pull = weights @ flow_mw, weights @ pull_mw
        offset = pull - weights @ cones.centre_mw
        std, thermal_h = np.hypot(offset, residual_mw), cones.thermal_h(lines.line)
        limit = cones.limits(std / rating, thermal_h)
        # Where σ is tiny, a flow that is outside by the solver's tolerance would be a real risk. So
        # cuts aim inside instead, and further inside if the solver keeps missing them.
        tolerance = flow_tolerance_mw(rating)
        inset = np.minimum(tolerance * 1.5 ** np.clip(self._rounds - 25, 0, 15), std)
        beyond = np.abs(flow) - limit * rating - 3 * np.maximum(tolerance - std, 0)
        worst = largest(beyond / rating, 3 * batch_size(len(self._master.flows.monitored)))

        sigma, step = (std / rating)[worst], 1e-6
        fall = (limit[worst] - cones.limits(sigma + step, thermal_h[worst])) / step
        slope = fall * offset[worst] / np.maximum(std[worst], 1e-300)
        side = np.where(flow[worst] < 0, -1.0, 1.0)
        of_flow, of_pull = (lines[worst].weights(len(flow_mw), scale) for scale in (side, slope))
        return lines[worst], Rows(
            of_flow, of_pull, (limit * rating - inset)[worst] + slope * pull[worst]
        )
