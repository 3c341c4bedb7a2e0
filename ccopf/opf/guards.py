"""Guards: each watches one kind of limit, and adds to the master what a trial breaks."""

from abc import ABC, abstractmethod

import numpy as np

from ccopf.arrays import Floats, Ints, largest
from ccopf.opf.contingencies import Contingencies
from ccopf.opf.master import Master, Trial
from ccopf.opf.pairs import NO_PAIRS, Pairs
from ccopf.opf.tolerances import excess
from ccopf.regions.base import Region
from ccopf.regions.shape import Coupling


def batch_size(held: int) -> int:
    """How many limits to add. The first trials break many lines that a few rows will relieve."""
    return 12 + held // 2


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
        worst = outside[largest(broken, batch_size(len(self._master.limited)))]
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
        most = batch_size(len(self._master.flows.monitored)) + len(self.pairs)
        pairs = self._contingencies.violated(self._region, trial.flow_mw, most, self.pairs)
        if not len(pairs):
            return False
        lower, upper = self._contingencies.sound_limits_mw(self._region, pairs)
        master = self._master
        matrix = master.flows.weighted(pairs.weights(len(trial.flow_mw)))
        rows = master.add_limit_rows(matrix, lower, upper, pairs.line, pairs.outage)
        self.pairs, self._rows = Pairs.join([self.pairs, pairs]), np.append(self._rows, rows)
        return True
