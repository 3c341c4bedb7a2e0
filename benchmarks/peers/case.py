"""A MATPOWER case as the peers get it: read by matpowercaseframes, with only what is in service."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from matpowercaseframes import CaseFrames
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Solve: TypeAlias = Callable[[Vector, Vector], Vector | None]


@dataclass(frozen=True, eq=False)
class Case:
    """MATPOWER's tables, with buses numbered from 0. `branch_rows` are positions in the file."""

    base_mva: float
    bus: pd.DataFrame
    branch: pd.DataFrame
    gen: pd.DataFrame
    gencost: pd.DataFrame
    branch_rows: NDArray[np.intp]

    @property
    def demand_mw(self) -> Vector:
        return (self.bus["PD"] + self.bus["GS"]).to_numpy()

    @property
    def reactance_pu(self) -> Vector:
        return (self.branch["BR_X"] * self.branch["TAP"].replace(0, 1)).to_numpy()

    @property
    def reference(self) -> int:
        return int(np.argmax(self.bus["BUS_TYPE"] == 3))

    @property
    def cost_terms(self) -> Vector:
        """The quadratic, linear and constant terms, which is how PGLib gives all its costs."""
        return self.gencost.to_numpy(dtype=float)[:, 4:7].T

    def cost(self, generation_mw: Vector) -> float:
        return float(np.polyval(self.cost_terms, generation_mw).sum())

    def rated(self, lower_mw: Vector, upper_mw: Vector) -> "Case":
        """The same OPF for a tool that has only ratings, which hold in both directions alike.

        The middle c of a branch's range becomes a fixed transfer between its ends, and a further
        phase shift of c · x takes that much off its flow.
        """
        middle_mw, branch, count = (lower_mw + upper_mw) / 2, self.branch, len(self.bus)
        sent, received = (np.bincount(branch[end], middle_mw, count) for end in ("F_BUS", "T_BUS"))
        shift_deg = branch["SHIFT"] + np.degrees(middle_mw / self.base_mva * self.reactance_pu)
        return replace(
            self,
            bus=self.bus.assign(PD=self.bus["PD"] + sent - received),
            branch=branch.assign(SHIFT=shift_deg, RATE_A=upper_mw - middle_mw),
        )


def read_case(path: Path) -> Case:
    frames = CaseFrames(str(path))
    bus, branch, gen = frames.bus[frames.bus["BUS_TYPE"] != 4], frames.branch, frames.gen
    number = pd.Index(bus["BUS_I"]).get_indexer
    branch = branch.assign(F_BUS=number(branch["F_BUS"]), T_BUS=number(branch["T_BUS"]))
    gen = gen.assign(GEN_BUS=number(gen["GEN_BUS"]))
    closed = (branch["BR_STATUS"] > 0) & (branch["F_BUS"] >= 0) & (branch["T_BUS"] >= 0)
    running = (gen["GEN_STATUS"] > 0) & (gen["GEN_BUS"] >= 0)
    bus = bus.assign(BUS_I=np.arange(len(bus)))
    gencost = frames.gencost[running.to_numpy()]
    return Case(frames.baseMVA, bus, branch[closed], gen[running], gencost, np.flatnonzero(closed))
