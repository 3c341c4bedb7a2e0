"""The cheapest dispatch inside a capacity region."""

from dataclasses import replace

from ccopf.core.calls import public_call
from ccopf.core.errors import warn
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.opf.ac_correction import check_correction, correct_for_ac
from ccopf.opf.diagnosis import solve_baseline, solve_or_explain
from ccopf.opf.engine import Engine
from ccopf.opf.labelling import label
from ccopf.opf.reserves import unbalanced
from ccopf.opf.result import OPFResult
from ccopf.opf.solution import Optimiser
from ccopf.opf.tuning import Tuner
from ccopf.regions.base import Region, as_region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security, as_security
from ccopf.regions.support import check_data, check_support


@public_call
def solve_opf(
    grid: Grid,
    region: Region | None = None,
    *,
    n_1: bool | Security = False,
    solver: str | None = None,
    ac: bool = False,
) -> OPFResult:
    """Find the cheapest dispatch whose flows lie inside a capacity region.

    Args:
        grid: The grid, with its generators' costs.
        region: The capacity region; by default the ratings alone.
        n_1: True for the usual N-1 criterion, or a `Security`. The limits then also hold after each
            outage.
        solver: The name of a cvxpy solver, such as "HIGHS", to use in place of ccopf's own engine.
        ac: Whether to tighten limits until the AC loadings meet the region too. The result's
            `ac.correction.limits_met` says whether they do. It needs the `ac` extra and a grid with
            AC data, and does not combine with `n_1`.

    Returns:
        The dispatch with its cost, flows and prices. `verify` adds its measured risk.

    Raises:
        InfeasibleError: No dispatch fits. The message gives the cause.
        InputError: A generator has no cost, a site is not in the grid, or a history is too short
            for p.
        UnsupportedError: The region, its noise, its balancing and N-1 do not combine.
        SolverError: No solver's answer passed the checks.
    """
    region = as_region(region)
    optimiser = optimiser_for(grid, n_1, solver)
    check_combination(optimiser, region)
    check_data(region)
    check_correction(grid, ac, n_1=optimiser.contingencies is not None)
    baseline = solve_baseline(optimiser, region.balancing)
    if region.has_target:
        solution = solve_or_explain(optimiser, region)
    else:
        solution = replace(baseline, region=region)
    if ac:
        return correct_for_ac(
            grid, region, solution, baseline.cost, lambda tight: optimiser_for(tight, n_1, solver)
        )
    return label(grid, region, solution, baseline.cost, optimiser.contingencies)


def check_combination(optimiser: Optimiser, region: Region, *, calibrated: bool = False) -> None:
    """Refuse what is not supported, and unknown sites, before any long solve."""
    outages = optimiser.contingencies
    has_failures = bool(outages and outages.failures)
    check_support(region, n_1=outages is not None, has_failures=has_failures, calibrated=calibrated)
    unbalanced(optimiser.network, region)


def optimiser_for(grid: Grid, n_1: bool | Security, solver: str | None) -> Tuner:
    """The fast engine, or the cvxpy model on the named solver."""
    network, security = network_of(grid), as_security(n_1)
    if grid.storage["in_service"].any():
        warn("Storage is idle in a single period; ccopf.schedule uses it.")
    contingencies = Contingencies(network, security) if security else None
    if solver is None or str(solver).lower() == "engine":
        return Tuner(Engine(network, contingencies))
    from ccopf.opf.model.route import CvxpyRoute

    return Tuner(CvxpyRoute(network, contingencies, str(solver)))
