"""The problems that every solver gets, checked before any of them runs."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd

from ccopf.core.arguments import as_list
from ccopf.errors import CcopfError, InfeasibleError, InputError, SolverError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label
from ccopf.grid.network import lines_only, network_of
from ccopf.opf.model.build import for_a_model
from ccopf.opf.problem import Problem
from ccopf.opf.requirements import requirements
from ccopf.opf.solve import solve
from ccopf.regions.base import Region
from ccopf.regions.deterministic import Deterministic, as_region
from ccopf.regions.security.failures import Security
from ccopf.shedding.problem import pose
from ccopf.studies.bench.answers import Answer, dispatch_answers, shedding_answers
from ccopf.studies.points import DEFAULT_HORIZONS_H, DEFAULT_P, plan_points

_SETTLED = (
    "Shares, caps or a history's limits take a search, which ccopf has made beforehand; every "
    "solver gets the one problem that it leaves."
)


@dataclass(frozen=True, eq=False)
class Workload:
    """One problem for each of the `regions`, none of which is empty."""

    problem: str
    grid: Grid
    regions: tuple[Region, ...]
    security: Security | None
    notes: tuple[str, ...]

    @property
    def least_scale(self) -> float:
        """A gap is a share of the best cost, but of no less than this: the least shed can be 0."""
        if self.problem != "shed":
            return 1.0
        return max(1.0, float(network_of(self.grid).demand_mw.clip(0).sum()) / 100)

    def prepare(self, solver: str) -> Iterator[Answer]:
        """Rehearse on two buses, so that nothing is left to import, and return the work itself."""
        rehearsal = replace(self, grid=_two_buses(), regions=(Deterministic(),), security=None)
        with suppress(CcopfError):
            list(rehearsal.answers(solver))
        return self.answers(solver)

    def answers(self, solver: str) -> Iterator[Answer]:
        """One answer for each region, up to the first failure or refusal."""
        try:
            if self.problem == "shed":
                yield from shedding_answers(self.grid, self.regions, solver)
            else:
                yield from dispatch_answers(self.grid, self.regions, solver, self.security)
        except InputError as error:
            yield Answer("refused", reason=str(error))
        except SolverError as error:
            yield Answer("failed", reason=str(error))


def plan_dispatch(
    grid: Grid, region: Region | None, security: Security | None, outages: Sequence[Label]
) -> Workload:
    _refuse_outages(outages)
    problem = Problem.pose(grid, region, security or False)
    return Workload("opf", grid, (_settled(problem),), security, _notes(problem))


def plan_sweep(
    grid: Grid,
    regions: Region | Iterable[Region] | None,
    security: Security | None,
    outages: Sequence[Label],
) -> Workload:
    """The deterministic OPF and then the regions, by default those of `sweep`."""
    _refuse_outages(outages)
    problem = Problem.pose(grid, None, security or False)
    notes: list[str] = []
    if regions is None:
        regions, notes = plan_points(
            grid, None, None, DEFAULT_P, DEFAULT_HORIZONS_H, thermal_h=0.5, balancing="auto"
        )
    asked = [as_region(region).for_grid(grid) for region in as_list(regions)]
    if not asked:
        raise InputError("The sweep has no region; give at least one.")
    kept: list[Region] = []
    for region in asked:
        with suppress(InfeasibleError):
            kept.append(_settled(point := replace(problem, region=region).checked()))
            notes += _notes(point)
    if len(kept) < len(asked):
        notes.append(
            f"{len(asked) - len(kept)} of the {len(asked)} points are infeasible before any solver "
            "starts, because the noise is too much; they are left out for every solver."
        )
    said = (*notes, *problem.notes)
    return Workload("sweep", grid, (_settled(problem), *kept), security, tuple(dict.fromkeys(said)))


def plan_shedding(
    grid: Grid, region: Region | None, security: Security | None, outages: Sequence[Label]
) -> Workload:
    if security is not None:
        raise InputError("Load shedding has no N-1 criterion; name the outages instead.")
    grid = lines_only(grid, "load shedding")
    left, region = grid.without(outages) if outages else grid, as_region(region).for_grid(grid)
    problem = pose(left, region, None, None)
    region.shape(problem.network)
    return Workload("shed", left, (region,), None, problem.notes)


def _settled(problem: Problem) -> Region:
    """The region as one convex problem. An empty one raises, as it would for every solver."""
    region = problem.region
    if problem.needs_several_solves:
        region = for_a_model(problem, solve(problem, explain=False))
    requirements(problem.network, region)
    return region


def _notes(problem: Problem) -> tuple[str, ...]:
    return (*problem.notes, _SETTLED) if problem.needs_several_solves else tuple(problem.notes)


def _refuse_outages(outages: Sequence[Label]) -> None:
    if outages:
        raise InputError("Outages belong to the shed problem, or to N-1; ask for one of those.")


def _two_buses() -> Grid:
    buses = pd.DataFrame({"load_mw": [0, 2], "reference": [True, False]})
    line = pd.DataFrame({"from_bus": [0], "to_bus": 1, "reactance_pu": 0.1, "rating_mw": 1})
    return Grid(buses, line, pd.DataFrame({"bus": [0, 1], "max_mw": 2, "cost_per_mwh": [1, 2]}))
