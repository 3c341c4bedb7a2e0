"""N-1: the room that generators hold to make up a loss."""

from collections.abc import Callable

import numpy as np

from ccopf.core.arrays import Floats, Ints, Sparse, picker, totals
from ccopf.grid.tolerances import excess
from ccopf.opf.parts.outages import OutageLimits
from ccopf.opf.parts.units import Trial, Units
from ccopf.opf.reserves import Reserves, held_by_island_mw
from ccopf.optimize.program import Point
from ccopf.regions.base import Region
from ccopf.regions.security.make_up import NO_DUTIES, Losses, whole_state

# What an elastic dispatch charges for each MW that a generator lacks: more than for a line's.
_LACK_PRICE = 2e3


class RoomForLosses:
    """A row for each pair of loss and generator that lacked room. Rows stay for the next region."""

    def __init__(self, units: Units, outages: OutageLimits) -> None:
        self._units, self._outages = units, outages
        self._losses: Losses | None = None
        self._duties = NO_DUTIES
        # Each duty has a row for its lower limit and one for its upper, as the two may cross.
        self._rows: Ints = np.zeros((2, 0), dtype=int)
        self._lack: Ints = np.zeros((2, 0), dtype=int)
        self._offset_mw: Floats = np.zeros(0)

    def use(self, region: Region, reserves_at: Callable[[Trial], Reserves]) -> None:
        """The rows are free until the first trial says what the reserves are."""
        self._region, self._reserves_at = region, reserves_at
        contingencies, program = self._outages.contingencies, self._units.program
        program.row_lower[self._rows], program.row_upper[self._rows] = -np.inf, np.inf
        losses = contingencies.losses(region) if contingencies else None
        if losses is not self._losses:
            self._losses, self._duties, self._offset_mw = losses, NO_DUTIES, np.zeros(0)
            self._rows, self._lack = self._rows[:, :0], self._lack[:, :0]

    def tighten(self, trial: Trial) -> bool:
        losses, units, program = self._losses, self._units, self._units.program
        if losses is None or not len(losses.duties):
            return False
        point = trial.point
        state_mw = whole_state(trial.flow_mw, units.generation_mw(point), point.values[units.links])
        reserve_mw = held_by_island_mw(units.network, self._region, self._reserves_at(trial))
        if len(new := losses.broken(state_mw, reserve_mw, self._duties)):
            matrix, offset_mw = self._outages.weighted(losses.weights(new))
            self._rows = np.hstack([self._rows, self._add_rows(matrix)])
            self._duties, self._offset_mw = (
                self._duties + new,
                np.append(self._offset_mw, offset_mw),
            )
        least, most = losses.limits_mw(self._duties, reserve_mw)
        is_broken = excess(losses.outputs_mw(self._duties, state_mw), least, most) > 1
        (floors, ceilings), least, most = (
            self._rows,
            least - self._offset_mw,
            most - self._offset_mw,
        )
        is_tighter = (least > program.row_lower[floors]) | (most < program.row_upper[ceilings])
        if not (is_broken & is_tighter).any():
            return False
        program.row_lower[floors] = np.maximum(least, program.row_lower[floors])
        program.row_upper[ceilings] = np.minimum(most, program.row_upper[ceilings])
        return True

    def prices(self, duals: Floats) -> Floats:
        """2 × islands: the cost of a MW more of the total error's fall, and of its rise."""
        count = len(self._units.network.references)
        if self._losses is None:
            return np.zeros((2, count))
        island, of_duties = self._losses.island[self._duties.loss], np.abs(duals[self._rows[::-1]])
        return np.array([totals(island, self._duties.share * side, count) for side in of_duties])

    def shortfalls(self, point: Point) -> list[tuple[str, float]]:
        """For an elastic dispatch: the limits that it breaks, by name and with the MW."""
        contingencies, lack_mw = self._outages.contingencies, point.values[self._lack].sum(axis=0)
        if contingencies is None or self._losses is None:
            return []
        is_short = lack_mw > 1e-7
        names = contingencies.duty_names(self._losses, self._duties[is_short])
        return list(zip(names, lack_mw[is_short].tolist(), strict=True))

    def _add_rows(self, matrix: Sparse) -> Ints:
        program, count = self._units.program, matrix.shape[0]
        sides = [matrix, matrix]
        if self._outages.limits.elastic:
            lack = program.add_columns(np.zeros(2 * count), np.inf, _LACK_PRICE).reshape(2, -1)
            self._lack = np.hstack([self._lack, lack])
            sides = [
                program.widen(matrix) + picker(columns, program.width, sign)
                for columns, sign in zip(lack, (1.0, -1.0), strict=True)
            ]
        return np.array([program.add_rows(side, -np.inf, np.inf) for side in sides])
