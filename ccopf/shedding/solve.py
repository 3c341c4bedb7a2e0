"""The least load to shed after one set of outages."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list
from ccopf.core.arrays import Floats, Ints
from ccopf.core.calls import public_call
from ccopf.core.notes import listing, warn
from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import lines_only
from ccopf.grid.power_flow import ByLabel
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.shedding.problem import Problem, pose
from ccopf.shedding.shedder import Cause, Shedder, Unmet


@dataclass(frozen=True, eq=False)
class SheddingResult(Result):
    """What `solve_shedding` returns: the least load to shed after one set of outages.

    Attributes:
        grid: The grid as it was given, with its failed branches still in service.
        region: The region that limited the flows, if any.
        outages: The branches that failed.
        status: `optimal` or `infeasible`. Only a region can make it infeasible.
        cause: If infeasible, how: `empty`, `unreachable` or `unbalanced`.
        reason: If infeasible, the cause as a sentence.
        shed_mw: The total shed in MW; NaN if infeasible.
        cost_per_h: The value of the lost load per hour, if a value was given.
        buses: By bus, its `island` (named by its reference bus), `demand_mw` and `shed_mw`.
        notes: Warnings and assumptions, as sentences.
    """

    kind: ClassVar[str] = "shedding"
    grid: Grid
    region: Region | None
    outages: tuple[Label, ...]
    status: str
    cause: Cause | None
    reason: str | None
    shed_mw: float
    cost_per_h: float | None
    buses: pd.DataFrame
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        shed = self.buses["shed_mw"]
        return {
            "status": self.status,
            "cause": self.cause,
            "reason": self.reason,
            "outages": list(self.outages),
            "shed_mw": self.shed_mw,
            "demand_mw": float(self.buses["demand_mw"].clip(lower=0).sum()),
            "cost_per_h": self.cost_per_h,
            "islands": int(self.buses["island"].nunique()),
            "shed_by_bus_mw": shed[shed > 0].to_dict(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"shed": self.buses.reset_index()}

    def __repr__(self) -> str:
        outcome = f"{self.shed_mw:.6g} MW" if self.status == "optimal" else self.status
        return f"<Load shed on {self.grid.name}: {outcome}>"


@public_call
def solve_shedding(
    grid: Grid,
    region: Region | None = None,
    *,
    outages: Iterable[Label] = (),
    voll_per_mwh: float | ByLabel | None = None,
    max_angle_deg: float | None = None,
) -> SheddingResult:
    """The least load to shed once some branches have failed.

    Generators may run anywhere from 0 to their upper limits. Among answers of the same value, the
    one with the fewest MW is reported, and among those the one that favours earlier buses.

    Args:
        grid: The grid.
        region: Margins on the lines, in place of their ratings. It is recomputed for the network
            that is left.
        outages: The branches that fail.
        voll_per_mwh: The value of lost load per MWh: one number, or one for every bus with load.
            Without it, the MW are minimised.
        max_angle_deg: The largest angle across any branch, in degrees.

    Returns:
        The shed, in all and by bus. If no shedding meets the region, its `status` is
        `infeasible`, and nothing is raised.

    Raises:
        InputError: A branch or a bus is unknown, or a bus with load has no value of lost load.
        UnsupportedError: The region has `optimal` balancing.
        SolverError: No solver gave an answer that passed the checks.
    """
    grid = lines_only(as_region(region).noise.at_its_moment(grid), "load shedding")
    problem = pose(grid, region, voll_per_mwh, max_angle_deg)
    network = problem.network
    lost = np.unique(positions(network.branches, as_list(outages), "the outages"))
    notes = list(problem.notes)
    if len(idle := lost[~network.in_service[lost]]):
        notes.append(f"Branch {listing(network.branches[idle])} was out of service already.")
    answer = Shedder(problem, repeated=False).shed(lost)
    unmet = answer if isinstance(answer, Unmet) else None
    shed = np.full(len(network.buses), np.nan) if isinstance(answer, Unmet) else answer
    return SheddingResult(
        grid=grid,
        region=problem.region,
        outages=tuple(network.branches[lost]),
        status="infeasible" if unmet else "optimal",
        cause=unmet.cause if unmet else None,
        reason=unmet.reason if unmet else None,
        shed_mw=float(shed.sum()),
        cost_per_h=None if problem.voll_per_mwh is None else float(problem.voll_per_mwh @ shed),
        buses=_bus_table(problem, lost, shed),
        notes=tuple(warn(note) for note in notes + ([unmet.reason] if unmet else [])),
    )


def _bus_table(problem: Problem, outages: Ints, shed_mw: Floats) -> pd.DataFrame:
    """The buses in service. An island goes by its reference bus."""
    left = problem.network.without(outages)
    columns = {
        "island": left.buses[left.references[left.island]],
        "demand_mw": problem.demand_mw,
        "shed_mw": shed_mw,
    }
    return pd.DataFrame(columns, index=left.buses)[left.bus_in_service]
