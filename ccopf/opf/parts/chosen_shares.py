"""Optimal balancing: the shares, their reserves, and tangents to the cones that are broken."""

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, largest, picker
from ccopf.grid.tolerances import flow_tolerance_mw
from ccopf.laws.flow_errors import Pairs
from ccopf.opf.parts.flows import Flows
from ccopf.opf.parts.line_limits import LineLimits
from ccopf.opf.parts.outages import OutageLimits
from ccopf.opf.parts.units import Supply, Trial, Units, batch_size
from ccopf.opf.shares import ShareCones
from ccopf.optimize.proximal import spoils_sparse
from ccopf.regions.shape import LATER_TANGENTS, Rows

_OUT_OF_THE_WAY_MW = 1e4
# The angles of a line's first tangents.
_FIRST_FAN = np.array([-1.4, -0.45, 0.45, 1.4])
# A line this close to its limit, as a share of its rating, may well be broken next.
_NEAR = 0.01


class ChosenShares:
    """A column for each participant's share. This part also limits the pairs of N-1."""

    def __init__(
        self,
        units: Units,
        limits: LineLimits,
        outages: OutageLimits,
        cones: ShareCones,
        near_mw: Floats | None = None,
    ) -> None:
        self._limits, self._outages, self._cones = limits, outages, cones
        network, program, chosen = units.network, units.program, cones.participants
        whole = cones.whole_share
        cost = units.hours * cones.cost_per_share_squared / whole**2
        price = units.hours * cones.cost_per_share / whole
        self.columns = shares = program.add_columns(np.zeros(len(chosen)), whole, price, cost)
        sums = cones.island_totals @ whole / cones.island_totals.sum(axis=1)
        program.add_rows(program.on(shares, cones.island_totals), sums, sums)
        outputs = units.generation[np.searchsorted(units.movable, chosen)]
        output = picker(outputs, program.width)
        up = picker(shares, program.width, cones.up_per_share_mw / whole)
        down = picker(shares, program.width, cones.down_per_share_mw / whole)
        units.name_rows(program.add_rows(output + up, -np.inf, program.upper[outputs]), chosen)
        units.name_rows(program.add_rows(output - down, program.lower[outputs], np.inf), chosen)
        # Bounds that repeat these rows would cost the simplex method twenty times the steps.
        program.lower[outputs] -= _OUT_OF_THE_WAY_MW
        program.upper[outputs] += _OUT_OF_THE_WAY_MW
        injection = (cones.injection @ sparse.diags_array(1 / whole)).tocsr()
        response = Supply(shares, injection, np.zeros(len(network.buses)))
        self._pulls = Flows(program, network, response, network.equations.shifts(0.0))
        self._pulls.may_switch = limits.flows.may_switch
        self._intact, self._rounds = Pairs.intact(network.rated, network.rating_mw), 0
        self._cut: Ints = np.zeros(0, dtype=int)
        outages.release()
        if near_mw is not None:
            self._cut_lines(near_mw, np.zeros(len(near_mw)))
            self._choose_form()

    def tighten(self, trial: Trial) -> bool:
        self._rounds += 1
        pull_mw = self._pulls.at(trial.point)
        is_cut = self._cut_lines(self._limits.within(trial), pull_mw)
        is_cut = is_cut or self._cut_pairs(trial, pull_mw)
        if is_cut:
            self._choose_form()
        return is_cut

    def _choose_form(self) -> None:
        self._pulls.choose_form()
        # Dense rows beside the flows' angles would keep PIQP out, and the simplex method can stall.
        is_mixed = self._limits.flows.has_angles and not self._pulls.has_angles
        if is_mixed and spoils_sparse(self._limits.program):
            self._pulls.use_angles()

    def _cut_lines(self, flow_mw: Floats, pull_mw: Floats) -> bool:
        residual_mw = self._cones.residual_mw[self._intact.line]
        lines, rows = self._tangents(self._intact, flow_mw, pull_mw, residual_mw)
        if len(lines):
            self._limits.add_coupling(rows.flows, self._pulls.weighted(rows.own), rows.upper)
        return bool(len(lines))

    def _cut_pairs(self, trial: Trial, pull_mw: Floats) -> bool:
        limits, outages, cones = self._limits, self._outages, self._cones
        if outages.contingencies is None:
            return False
        found = outages.broken(cones.settled(trial.point.values[self.columns]), trial)
        outages.watch(found)
        # Elastic limits may leave a pair broken, and would be cut for it without end.
        watched = found if limits.elastic else outages.pairs
        residual_mw = cones.residual_of_sums_mw(watched.weights(len(pull_mw)))
        pairs, rows = self._tangents(watched, trial.flow_mw, pull_mw, residual_mw)
        if len(pairs):
            of_flow, of_pull = limits.flows.weighted(rows.flows), self._pulls.weighted(rows.own)
            limits.add_rows(pairs, limits.program.widen(of_flow) + of_pull, -np.inf, rows.upper)
        return bool(len(pairs) or len(found))

    def _tangents(
        self, lines: Pairs, flow_mw: Floats, pull_mw: Floats, residual_mw: Floats
    ) -> tuple[Pairs, Rows]:
        """The worst lines, and ±flow ≤ rating · δ(σ(e)) as tangents at and near their present e.

        The rows' own variables are the e of all branches.
        """
        cones, rating, weights = self._cones, lines.rating_mw, lines.weights(len(flow_mw))
        flow, pull = weights @ flow_mw, weights @ pull_mw
        centre = weights @ cones.centre_mw
        offset = pull - centre
        std, heat = np.hypot(offset, residual_mw), cones.heat(lines)
        limit = cones.limits(std / rating, heat, lines.line)
        # Where σ is tiny, a flow that is outside by the solver's tolerance would be a real risk. So
        # cuts aim inside instead, and further inside if the solver keeps missing them.
        tolerance = flow_tolerance_mw(rating)
        inset = np.minimum(tolerance * 1.5 ** np.clip(self._rounds - 25, 0, 15), std)
        beyond = np.abs(flow) - limit * rating - 3 * np.maximum(tolerance - std, 0)
        worst = largest(beyond / rating, 3 * batch_size(len(self._limits.flows.monitored)))
        is_fresh = ~np.isin(lines.keys, self._cut)
        if len(worst) and self._limits.has_all:
            # A solve is dear here, so the lines that the next one may break get their cuts now.
            worst = np.union1d(worst, np.flatnonzero(is_fresh & (beyond > -_NEAR * rating)))
        self._cut = np.union1d(self._cut, lines.keys[worst])

        # A tangent that is an angle h away misses h² / 2 of the margin.
        margin_mw = (1 - limit[worst]) * rating[worst]
        angle = np.sqrt(
            2 * beyond[worst].clip(min=0) / np.maximum(margin_mw, np.abs(beyond[worst]))
        )
        width_mw = np.maximum(residual_mw[worst], tolerance[worst])
        at, offset = _fan(offset[worst], width_mw, np.where(is_fresh[worst], np.nan, angle))
        at = worst[at]
        lines, rating, heat = lines[at], rating[at], heat[at]
        std, step = np.hypot(offset, residual_mw[at]), 1e-6
        limit = cones.limits(std / rating, heat, lines.line)
        fall = (limit - cones.limits(std / rating + step, heat, lines.line)) / step
        slope = fall * offset / np.maximum(std, 1e-300)
        side = np.where(flow[at] < 0, -1.0, 1.0)
        of_flow, of_pull = (lines.weights(len(flow_mw), scale) for scale in (side, slope))
        upper = limit * rating - inset[at] + slope * (offset + centre[at])
        return lines, Rows(of_flow, of_pull, upper)


def _fan(offset_mw: Floats, residual_mw: Floats, gap: Floats) -> tuple[Ints, Floats]:
    """For each tangent, its line and its e − centre. The first of each line is at `offset_mw`.

    The deviation is the length of (offset, residual). `gap` is the angle from that vector to the
    nearest tangent, or NaN if there is none.
    """
    later = np.arctan2(offset_mw, residual_mw)[:, None] + gap[:, None] * LATER_TANGENTS
    angles = np.where(np.isnan(later), _FIRST_FAN, later)
    offsets = np.column_stack([offset_mw, residual_mw[:, None] * np.tan(angles)])
    is_kept = np.column_stack([np.ones(len(gap), dtype=bool), np.abs(angles) < np.pi / 2 - 0.1])
    return np.nonzero(is_kept)[0], offsets[is_kept]
