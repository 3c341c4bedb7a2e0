"""N-1: the limits after each outage."""

import numpy as np

from ccopf.core.arrays import Floats, Ints, Sparse
from ccopf.laws.flow_errors import NO_PAIRS, Pairs
from ccopf.opf.parts.line_limits import LineLimits
from ccopf.opf.parts.units import Trial, Units, batch_size
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.sums import CoupledOutages
from ccopf.regions.shape import Coupling


class OutageLimits:
    """A row for each pair of outage and line that was broken. Rows stay for the next region."""

    def __init__(
        self, units: Units, limits: LineLimits, contingencies: Contingencies | None
    ) -> None:
        self._units, self.limits, self.contingencies = units, limits, contingencies
        self.pairs = NO_PAIRS
        self._rows: Ints = np.zeros(0, dtype=int)
        self._offset_mw: Floats = np.zeros(0)

    def use(self, region: Region) -> None:
        self._region, program = region, self.limits.program
        if self.contingencies is not None:
            bounds = (
                np.array(self.contingencies.sound_limits_mw(region, self.pairs)) - self._offset_mw
            )
            program.row_lower[self._rows], program.row_upper[self._rows] = bounds

    def state(self, trial: Trial) -> Floats:
        assert self.contingencies is not None
        units, point = self._units, trial.point
        return self.contingencies.state(
            trial.flow_mw, units.generation_mw(point), point.values[units.links]
        )

    def weighted(self, weights: Sparse) -> tuple[Sparse, Floats]:
        """Weighted sums of the state, as rows over the program's columns plus constants."""
        flows, units = self.limits.flows, self._units
        count = len(flows.column)
        if weights.shape[1] == count:
            return flows.weighted(weights), np.zeros(weights.shape[0])
        first_link = count + len(units.fixed_mw)
        moving = np.append(count + units.movable, first_link + np.arange(len(units.links)))
        matrix = flows.weighted(weights[:, :count])
        matrix = matrix + flows.program.on(units.supply.columns, weights[:, moving])
        return matrix, weights[:, count:] @ np.concatenate([units.fixed_mw, 0 * units.links, [1]])

    def release(self) -> None:
        """Free the rows and forget the pairs, for a part that limits them in its own way."""
        program = self.limits.program
        program.row_lower[self._rows], program.row_upper[self._rows] = -np.inf, np.inf
        self.pairs, self._rows, self._offset_mw = NO_PAIRS, self._rows[:0], np.zeros(0)

    def broken(self, region: Region, trial: Trial) -> Pairs:
        """The worst pairs that the trial breaks, of those not yet watched."""
        if self.contingencies is None:
            return NO_PAIRS
        most = batch_size(len(self.limits.flows.monitored)) + len(self.pairs)
        return self.contingencies.violated(region, self.state(trial), most, self.pairs)

    def watch(self, pairs: Pairs) -> None:
        self.pairs = Pairs.join([self.pairs, pairs])

    def tighten(self, trial: Trial) -> bool:
        if self.contingencies is None or not len(pairs := self.broken(self._region, trial)):
            return False
        bounds = np.array(self.contingencies.sound_limits_mw(self._region, pairs))
        matrix, offset_mw = self.weighted(pairs.weights(len(trial.flow_mw)))
        self._offset_mw = np.append(self._offset_mw, offset_mw)
        self._rows = np.append(self._rows, self.limits.add_rows(pairs, matrix, *bounds - offset_mw))
        self.watch(pairs)
        return True


class CoupledOutageLimits:
    """A coupled region's condition after each outage, as cuts for those that are broken."""

    def __init__(self, outages: OutageLimits, couplings: CoupledOutages) -> None:
        self._outages, self._couplings = outages, couplings
        self._own: dict[Coupling, Ints] = {}

    def tighten(self, trial: Trial) -> bool:
        limits, state_mw, is_cut = self._outages.limits, self._outages.state(trial), False
        program = limits.program
        for pairs, coupling in self._couplings.broken(state_mw):
            own = self._own.get(coupling, np.zeros(0, dtype=int))
            rows = coupling.cuts(pairs.flows(state_mw), trial.point.values[own])
            if rows is None:
                continue
            new = program.add_columns(np.zeros(rows.own.shape[1] - len(own)), np.inf)
            self._own[coupling], is_cut = (own := np.append(own, new)), True
            matrix, offset = self._outages.weighted(rows.flows @ pairs.weights(len(trial.flow_mw)))
            added = program.add_rows(
                matrix + program.on(own, rows.own), -np.inf, rows.upper - offset
            )
            entries = rows.flows.tocoo()
            limits.name_rows(pairs[entries.col], added[entries.row], entries.data)
        return is_cut
