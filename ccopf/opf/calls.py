"""The public calls for the dispatch of one period. Each takes a stretch of the one path."""

from dataclasses import replace

from ccopf.core.calls import public_call
from ccopf.core.notes import warn
from ccopf.core.result import Progress
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.laws.history.law import History
from ccopf.opf.ac_check import INTACT_ONLY, check_injections, with_ac_risk
from ccopf.opf.ac_correction import check_correction, correct_for_ac, with_check
from ccopf.opf.assess import Assessment, Sampling, assess, verdict
from ccopf.opf.calibration import calibrated, check_calibration
from ccopf.opf.labelling import label
from ccopf.opf.problem import Problem
from ccopf.opf.result import OPFResult, VerifiedResult, operating_point, with_assessment
from ccopf.opf.solve import least_plain_cost, solve, solve_beside_baseline
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security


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
    problem = Problem.pose(grid, region, n_1, solver)
    check_correction(grid, ac, n_1=problem.contingencies is not None)
    solution, deterministic_cost = solve_beside_baseline(problem)
    if ac:
        return correct_for_ac(problem, solution, deterministic_cost)
    return label(problem, solution, deterministic_cost)


@public_call
def verify(
    result: OPFResult,
    *,
    event: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> VerifiedResult:
    """Measure the chance that any line overloads at a dispatch, and warn if it misses p.

    On a history, the risk comes from observations that were held out from tuning. Under N-1 it is
    that of the worst case.

    Args:
        result: A result of `solve_opf` or `calibrate`. Its region gives the noise and the horizon.
        event: The overload to measure: "static" (a flow is over its rating at the horizon),
            "current" (at any time up to it) or "temperature" (a line overheats by then). By default
            the region's own.
        samples: The number of draws. By default sampling goes on to a relative error of 5%, or
            until its budget ends.
        seed: The seed of the random draws.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The same dispatch, with its `risk` and `target_met`.

    Raises:
        InputError: The region has no noise. To measure a dispatch without margins, solve with
            `regions.Deterministic(noise)`.
        UnsupportedError: The event is about paths in time, and the noise has none.
    """
    if not len(result.region.noise.buses):
        raise InputError(
            "This result has no noise to measure its risk under; solve with "
            "regions.Deterministic(noise), or call measure_risk."
        )
    region = replace(result.region, p=result.target_p or result.region.p, target_p=None)
    problem = Problem.pose(result.grid, region, result.security or False)
    sampling = Sampling(event, samples, seed)
    found = assess(problem, operating_point(result), sampling, progress)
    if found.is_met is False:
        warn(_missed(found, region.p))
    if found.risk.held_out and result.ac is not None:
        warn(
            "The held-out risk is that of the DC dispatch before any AC correction, and "
            "the AC risk is counted on the observations that tuned it."
        )
    return with_ac_risk(with_assessment(result, found), sampling)


@public_call
def calibrate(
    grid: Grid,
    region: Region,
    *,
    n_1: bool | Security = False,
    solver: str | None = None,
    event: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> VerifiedResult:
    """The cheapest dispatch of this region's shape whose chance of any overload is below its p.

    The region's nominal p is changed until the measured risk is about 0.87 p. The risk that the
    result reports comes from fresh samples. Reserves stay sized for the target. Under N-1 the risk
    is that of the worst case. On a history, the rate is brought to p at the region's `confidence`,
    and reported from observations that were held out.

    Args:
        grid: The grid, with its generators' costs.
        region: The region to tune. Its `p` is the target.
        n_1: True for the usual N-1 criterion, or a `Security`. The limits then also hold after each
            outage.
        solver: The name of a cvxpy solver, such as "HIGHS", to use in place of ccopf's own engine.
        event: The overload to measure: "static" (a flow is over its rating at the horizon),
            "current" (at any time up to it) or "temperature" (a line overheats by then). By default
            the region's own.
        samples: The number of draws for each measurement. By default it is chosen for a relative
            error of 2%.
        seed: The seed of the random draws.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The dispatch and its `risk`. `target_p` is the target, and `region` is the tuned region.

    Raises:
        InfeasibleError: No dispatch of this region meets the target.
        InputError: A site is not in the grid, or a history is too short for p.
        UnsupportedError: The region has no target, or does not combine with its noise, its
            balancing, the event or N-1.
        SolverError: No solver's answer passed the checks.
    """
    problem = Problem.pose(grid, region, n_1, solver)
    check_calibration(problem.region)
    deterministic_cost = solve(problem.at_ratings()).cost
    solution, found = calibrated(problem, Sampling(event, samples, seed), progress)
    deterministic_cost = least_plain_cost(problem, solution, deterministic_cost)
    tuned = solution.region
    law = tuned.noise
    if law.caps is not None:
        law = problem.region.noise
        law = law.tuned() if isinstance(law, History) else law
    nominal = replace(problem.region, noise=law, p=tuned.p, target_p=problem.target_p)
    result = label(replace(problem, region=nominal), solution, deterministic_cost)
    return with_assessment(result, found)


@public_call
def check_ac(result: OPFResult, *, samples: int | None = None, seed: int = 0) -> OPFResult:
    """Run an AC power flow at a dispatch. It needs the `ac` extra.

    Generators hold their voltage set points, and share the losses by capacity. Only the intact grid
    is checked. It warns of lines over their rating, and of a flow that does not converge.

    Args:
        result: A result of `solve_opf`, `verify` or `calibrate`.
        samples: The number of draws for the AC risk. By default sampling goes on to a relative
            error of 5%, or until its budget ends.
        seed: The seed of the random draws.

    Returns:
        The result with `ac`, and with `ac_mva` in its `flows`. If its risk is measured, before this
        or after, `ac.risk` is that risk with each line's AC loading as its mean.

    Raises:
        InputError: `result` is no dispatch, its grid lacks AC data, or the extra is not installed.
    """
    if not isinstance(result, OPFResult):
        raise InputError(
            f"check_ac takes the result of solve_opf, verify or calibrate, not "
            f"{type(result).__name__}."
        )
    if result.ac is None:
        notes = [] if result.binding_outages is None else [INTACT_ONLY]
        result = with_check(result, check_injections(result.grid, result.injections), *notes)
    if isinstance(result, VerifiedResult):
        return with_ac_risk(result, Sampling(result.risk.event, samples, seed))
    return result


def _missed(found: Assessment, p: float) -> str:
    risk = found.risk
    if found.reserves is not None and verdict(risk.probability, risk.interval, p) is not False:
        return (
            f"The target is missed: the reserves run out with a chance of "
            f"{found.reserves.probability:.3g}; a smaller --reserve-p (the region's reserve_p) "
            "holds more."
        )
    return (
        f"The target is missed: the measured risk is {risk.probability:.3g}, or "
        f"{risk.probability / p:.3g} times p; --calibrate (ccopf.calibrate in Python) tunes the "
        "region until it is met."
    )
