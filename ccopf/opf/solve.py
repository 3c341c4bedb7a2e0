"""The cheapest dispatch inside a capacity region."""

from dataclasses import replace

from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.opf.contingencies import Contingencies
from ccopf.opf.diagnosis import solve_or_explain
from ccopf.opf.engine import Engine
from ccopf.opf.labelling import label
from ccopf.opf.reserves import chooses_shares, slack_exposure
from ccopf.opf.result import OPFResult
from ccopf.opf.security import Security, as_security
from ccopf.opf.solution import Optimiser
from ccopf.regions.base import Region
from ccopf.regions.deterministic import Deterministic


def solve_opf(
    grid: Grid,
    region: Region | None = None,
    *,
    n_1: bool | Security = False,
    solver: str | None = None,
) -> OPFResult:
    """Minimise the cost of generation, with the flows inside `region` (by default the ratings).

    With `n_1`, the region also holds after any one outage. `solver` names a cvxpy solver to use
    in place of the fast engine. Raises `InfeasibleError`, with the cause, if no dispatch fits, and
    `SolverError` if no answer passes the checks.
    """
    region = checked_region(region)
    optimiser = optimiser_for(grid, n_1, solver)
    check_combination(optimiser, region)
    baseline = solve_or_explain(optimiser, Deterministic())
    if region.has_target:
        solution = solve_or_explain(optimiser, region)
    else:
        solution = replace(baseline, region=region)
    return label(grid, region, solution, baseline.cost, optimiser.contingencies)


def checked_region(region: Region | None) -> Region:
    if not isinstance(region, Region | None):
        raise InputError(
            f"Expected a region, not {region!r}; pass one such as ccopf.regions.Current(noise, p)."
        )
    return region or Deterministic()


def check_combination(optimiser: Optimiser, region: Region) -> None:
    """Refuse unknown sites, and what is not supported, before any long solve."""
    chooses_shares(region)
    slack_exposure(optimiser.network, region)
    if optimiser.contingencies is not None:
        optimiser.contingencies.check(region)


def optimiser_for(grid: Grid, n_1: bool | Security, solver: str | None) -> Optimiser:
    """The fast engine, or the cvxpy model on the named solver."""
    network, security = network_of(grid), as_security(n_1)
    contingencies = Contingencies(network, security) if security else None
    if solver is None or str(solver).lower() == "engine":
        return Engine(network, contingencies)
    from ccopf.opf.cvxpy_route import CvxpyRoute

    return CvxpyRoute(network, contingencies, str(solver))
