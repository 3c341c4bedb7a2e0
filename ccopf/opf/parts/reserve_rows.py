"""Reserves whose size is a variable, because it depends on the farms' caps."""

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, largest
from ccopf.laws.site_ptdf import SitePTDF
from ccopf.opf.parts.units import Units
from ccopf.optimize.program import Point
from ccopf.risk.reserves import reserve_room_mw

# Rows are there from the start for so many of the largest shares.
_FIRST_HOLDERS = 20
_ROUNDING_MW = 1e-7


class ReserveRows:
    """A column for the fall and the rise of each island's error, and rows for the units."""

    def __init__(self, units: Units, ptdf: SitePTDF) -> None:
        self._units, self._ptdf, program = units, ptdf, units.program
        islands = np.flatnonzero(ptdf.routes.holds_reserve)
        self.columns = np.full((2, len(ptdf.routes.holds_reserve)), -1)
        new = program.add_columns(np.zeros(2 * len(islands)), np.inf)
        self.columns[:, islands] = new.reshape(2, -1)
        # An island without errors may have shares too, for its losses.
        has_errors = ptdf.routes.holds_reserve[units.network.generator_island]
        helps = np.flatnonzero(has_errors & (ptdf.unit_shares > 0))
        passing = ptdf.routes.of_links.tocoo()
        outputs = units.generation[np.searchsorted(units.movable, helps)]
        self._outputs = np.append(outputs, units.links[passing.row])
        self._positions = np.append(helps, len(units.fixed_mw) + passing.row)
        self._island = np.append(units.network.generator_island[helps], passing.col)
        self._per_mw = np.append(-ptdf.unit_shares[helps], passing.data)
        self._has_rows = np.zeros(len(self._outputs), dtype=bool)
        self._add(largest(np.abs(self._per_mw), _FIRST_HOLDERS))

    def room_mw(self, point: Point) -> Floats:
        units = self._units
        output_mw = units.generation_mw(point), point.values[units.links]
        return np.array(reserve_room_mw(self._ptdf, *output_mw))

    def enforce(self, point: Point, held_mw: Floats) -> bool:
        """Give rows to the units that lack room for these reserves, and say if there were any."""
        if self._has_rows.all():
            return False
        program, output_mw = self._units.program, point.values[self._outputs]
        reached_mw = output_mw + self._per_mw * held_mw[:, self._island] * [[-1], [1]]
        is_short = (reached_mw > program.upper[self._outputs] + _ROUNDING_MW) | (
            reached_mw < program.lower[self._outputs] - _ROUNDING_MW
        )
        new = np.flatnonzero(is_short.any(axis=0) & ~self._has_rows)
        self._add(new)
        return bool(len(new))

    def _add(self, chosen: Ints) -> None:
        program, outputs = self._units.program, np.tile(self._outputs[chosen], 2)
        self._has_rows[chosen] = True
        columns = np.column_stack([outputs, self.columns[:, self._island[chosen]].ravel()])
        factors = np.column_stack(
            [1.0 + 0 * outputs, np.outer([-1, 1], self._per_mw[chosen]).ravel()]
        )
        entries = factors.ravel(), columns.ravel(), 2 * np.arange(len(outputs) + 1)
        rows = sparse.csr_array(entries, shape=(len(outputs), program.width))
        added = program.add_rows(rows, program.lower[outputs], program.upper[outputs])
        self._units.name_rows(added, np.tile(self._positions[chosen], 2))
