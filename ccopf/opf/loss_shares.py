"""Shares under N-1 outages that lose something, which the generators make up in those shares.

A loss L is made up by α L / (1 − A), so each limit after it is a product of the shares α and the
dispatch. Times 1 − A, it is linear in either while the other is held. The limits are linearised
about one answer after another, in ever smaller steps. That only proposes shares: the problem is not
convex, and the region itself is solved at them afterwards.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, picker
from ccopf.core.threads import one_thread
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing, fixed_shares, in_proportion
from ccopf.laws.flow_errors import NO_PAIRS
from ccopf.opf.parts.dispatch import Dispatch
from ccopf.opf.parts.units import Trial
from ccopf.opf.requirements import requirements
from ccopf.opf.reserves import island_reserves_mw
from ccopf.optimize.program import Program
from ccopf.optimize.solver import Solver, solve_with_cuts
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.make_up import NOBODY, SHARES, Duties, whole_state

# The steps end after so many, or once one changes the cost by less than this share.
_MOST_STEPS, _LEAST_CHANGE = 8, 2e-5
# No outage should take more of the shares with it, for the others' would then be multiplied.
_MOST_LOST = 0.75
# Each MW beyond a limit costs this many times the dearest price, so that every step has an answer.
_PENALTY = 100.0
# A share of 1 in a column of the program, to suit its tolerances; and the least share that counts.
_WHOLE, _LEAST_SHARE = 100.0, 1e-7
# The most limits of lines that join in one round.
_BATCH = 60


@one_thread()
def shares_for_losses(
    network: Network, contingencies: Contingencies, convex: Region, start: Balancing
) -> list[Balancing]:
    """The shares of each step from `start`, the last first; none if even no loss leaves a dispatch.

    `convex` has the ratings alone, or chooses the shares for its errors in one solve.
    """
    solver = Solver(Program(), interior=True)
    dispatch = Dispatch(solver.program, network, contingencies.without_losses())
    dispatch.use(requirements(network, convex, lazy=True))
    if solve_with_cuts(solver.solve, dispatch.tighten, convex) is None:
        return []
    part, found = LinearisedLosses(dispatch, contingencies, convex), [start]
    dispatch.lazy_parts.append(part)
    cost = _cost(dispatch)
    for step in range(_MOST_STEPS):
        part.linearise(dispatch.trial, found[-1], radius=min(2.0 ** (1 - step), 1.0))
        if solve_with_cuts(solver.solve, dispatch.tighten, convex) is None:
            break
        found.append(part.shares(dispatch.trial))
        before, cost = cost, _cost(dispatch)
        if abs(cost - before) <= _LEAST_CHANGE * abs(before) and part.is_met:
            break
    return found[:0:-1]


def _cost(dispatch: Dispatch) -> float:
    program = dispatch.units.program
    values = program.padded(dispatch.trial.point).values
    return float(program.cost @ values + program.quadratic @ values**2)


class LinearisedLosses:
    """A column for each share, and rows for the limits after losses that some trial has broken.

    `is_met` says whether the last trial truly meets them all.
    """

    def __init__(self, dispatch: Dispatch, contingencies: Contingencies, region: Region) -> None:
        self._dispatch, self._contingencies, self._region = dispatch, contingencies, region
        self._with_losses = contingencies.with_losses_only()
        self._network = network = dispatch.units.network
        self._program = program = dispatch.units.program
        self._reserve_mw = island_reserves_mw(network, region)
        prices = dispatch.flows.bus_prices(program.padded(dispatch.trial.point).duals)
        self._price = _PENALTY * max(np.abs(prices).max(), np.abs(program.cost).max(), 1.0)

        # Where errors are shared, the dispatch has its columns for the shares already.
        cones, units = dispatch.needs.cones, np.zeros(0, dtype=int)
        units, whole = (cones.participants, cones.whole_share) if cones else (units, 1.0 * units)
        able = np.flatnonzero(region.balancer.able(region.noise.farms(network)))
        others = np.setdiff1d(able, units)
        columns = program.add_columns(np.zeros(len(others)), _WHOLE)
        islands, island = np.unique(network.generator_island[others], return_inverse=True)
        if len(others):
            sums = picker(island, len(islands)).T.tocsr()
            program.add_rows(program.on(columns, sums), _WHOLE, _WHOLE)
        self._units, self._columns = np.append(units, others), np.append(dispatch.shares, columns)
        self._whole = np.append(whole, np.full(len(others), _WHOLE))

        self._rows: Ints = np.zeros(0, dtype=int)
        # The limits that are watched: of (outage, line, side), and of (loss, generator, side).
        self._lines: set[tuple[int, int, int]] = set()
        self._rooms: set[tuple[int, int, int]] = set()
        self.is_met = False

    def shares(self, trial: Trial) -> Balancing:
        shares = np.zeros(len(self._network.generators.labels))
        shares[self._units] = trial.point.values[self._columns] / self._whole
        shares[shares < _LEAST_SHARE] = 0.0
        return fixed_shares(self._network, in_proportion(self._network, shares))

    def linearise(self, trial: Trial, shares: Balancing, radius: float) -> None:
        """About this dispatch and these shares, from which no share may move beyond `radius`."""
        program, self._state_mw = self._program, self._state(trial)
        self._base = replace(self._region, balancing=shares)
        self._losses = losses = self._contingencies.recovery(self._base).losses
        self._shares = losses.make_up.unit_shares[:, SHARES]
        for bounds, side in ((program.lower, -1), (program.upper, 1)):
            reach = np.clip(self._shares[self._units] + side * radius, 0, 1)
            bounds[self._columns] = reach * self._whole
        program.row_upper[self._rows] = np.inf

        shared = np.flatnonzero(losses.basis == SHARES)
        gone = losses.gone[shared]
        gone = gone[gone[:, self._units].sum(axis=1) > 0]
        no_state = sparse.csr_array((gone.shape[0], len(self._state_mw)))
        self._add(no_state, _WHOLE * gone, _WHOLE * (_MOST_LOST - gone @ self._shares))
        # Each generator starts with the largest loss of its island, either way.
        lacking_mw, island = losses.lacking @ self._state_mw, self._network.generator_island
        for each in np.unique(losses.island[shared]):
            own, units = shared[losses.island[shared] == each], self._units
            for side in (1, -1):
                loss = own[(side * lacking_mw[own]).argmax()]
                left = np.setdiff1d(units[island[units] == each], losses.gone[[loss]].indices)
                self._rooms |= {(int(loss), unit, side) for unit in left.tolist()}
        self._limit_rooms(self._rooms)
        self._limit_lines(self._lines)

    def tighten(self, trial: Trial) -> bool:
        contingencies, state_mw = self._contingencies, self._state(trial)
        region = replace(self._region, balancing=self.shares(trial))
        losses = contingencies.recovery(region).losses
        short = losses.broken(state_mw, self._reserve_mw)
        is_over = losses.outputs_mw(short, state_mw) > losses.limits_mw(short, self._reserve_mw)[1]
        rooms = _triples(short.loss, short.unit, is_over) - self._rooms
        self._rooms |= rooms
        self._limit_rooms(rooms)

        state_mw = self._seen(state_mw)
        pairs = self._with_losses.violated(region, state_mw, _BATCH + len(self._lines), NO_PAIRS)
        is_over = pairs.flows(state_mw) > contingencies.limits_mw(region, pairs)[1]
        lines = _triples(pairs.outage, pairs.line, is_over) - self._lines
        self._lines |= lines
        self._limit_lines(lines)
        self.is_met = not (len(short) or len(pairs))
        return bool(rooms or lines)

    def _limit_rooms(self, rooms: set[tuple[int, int, int]]) -> None:
        """±(p + β (L ± reserve) − limit) ≤ 0, with the first change of its product with 1 − A."""
        if not rooms:
            return
        losses, (loss, unit, side) = self._losses, np.array(sorted(rooms)).T
        some, at = np.unique(loss, return_inverse=True)
        shares = np.column_stack([losses.shares(some), losses.basis[some] == NOBODY])
        duties = Duties(loss, unit, shares[at, unit])
        least, most = losses.limits_mw(duties, self._reserve_mw)
        upper = np.where(side > 0, most, -least)
        beyond_mw = side * losses.outputs_mw(duties, self._state_mw) - upper
        fall_mw, rise_mw = (each[losses.island[loss]] for each in self._reserve_mw)
        moved_mw = side * (losses.lacking @ self._state_mw)[loss]
        moved_mw += np.where(side > 0, fall_mw, rise_mw)
        is_limited = np.isfinite(upper)
        scale = (losses.basis[loss] == SHARES) / losses.kept[loss]
        room_mw = np.where(is_limited, duties.share * moved_mw - beyond_mw, 0.0)
        count = len(self._shares)
        of_shares = picker(np.minimum(unit, count - 1), count, scale * moved_mw)
        of_shares = of_shares + picker(loss, len(losses.outage), scale * room_mw) @ losses.gone
        of_state = sparse.csr_array(losses.weights(duties).multiply(side[:, None]))
        self._add(of_state[is_limited], of_shares[is_limited], upper[is_limited])

    def _limit_lines(self, lines: set[tuple[int, int, int]]) -> None:
        """The same for ±(flow − limit) ≤ 0. What is made up flows as in the intact grid."""
        contingencies, losses, network = self._contingencies, self._losses, self._network
        for outage, side in sorted({(outage, side) for outage, _, side in lines}):
            chosen = sorted(line for at, line, way in lines if (at, way) == (outage, side))
            pairs = contingencies.after(self._base, outage, np.array(chosen))
            upper = side * contingencies.limits_mw(self._base, pairs)[side > 0]
            beyond_mw = side * pairs.flows(self._seen(self._state_mw)) - upper
            ptdf = network.sensitivities(pairs.line)[:, network.generators.bus]
            of_shares = np.zeros(ptdf.shape)
            for loss in np.flatnonzero((losses.outage == outage) & (losses.basis == SHARES)):
                shares, gone = losses.shares(np.array([loss]))[0], losses.gone[[loss]].toarray()[0]
                is_left = (network.generator_island == losses.island[loss]) & (gone == 0)
                lacking_mw = side * (losses.lacking[[loss]] @ self._state_mw)
                pull_mw = lacking_mw * (ptdf - (ptdf @ shares)[:, None]) * is_left
                of_shares += (pull_mw - np.outer(beyond_mw, gone)) / losses.kept[loss]
            of_state = pairs.weights(len(network.branches), side)
            self._add(of_state, sparse.csr_array(of_shares), upper)

    def _add(self, of_state: Sparse, of_shares: Sparse, upper: Floats) -> None:
        """of_state · state + of_shares · (change of the shares) ≤ upper, or dearly beyond."""
        program = self._program
        if not len(upper):
            return
        matrix, offset = self._dispatch.outages.weighted(of_state)
        beyond = program.add_columns(np.zeros(len(upper)), np.inf, self._price)
        per_column = sparse.csr_array(of_shares[:, self._units].multiply(1 / self._whole))
        matrix = program.widen(matrix) + program.on(self._columns, per_column)
        upper = upper - offset + of_shares @ self._shares
        rows = program.add_rows(matrix - picker(beyond, program.width), -np.inf, upper)
        self._rows = np.append(self._rows, rows)

    def _state(self, trial: Trial) -> Floats:
        units, point = self._dispatch.units, trial.point
        return whole_state(trial.flow_mw, units.generation_mw(point), point.values[units.links])

    def _seen(self, state_mw: Floats) -> Floats:
        """The part of the whole state that the flows after outages depend on."""
        return (
            state_mw if self._contingencies.has_units else state_mw[: len(self._network.branches)]
        )


def _triples(first: Ints, second: Ints, is_over: Flags) -> set[tuple[int, int, int]]:
    sides = np.where(is_over, 1, -1)
    return set(zip(first.tolist(), second.tolist(), sides.tolist(), strict=True))
