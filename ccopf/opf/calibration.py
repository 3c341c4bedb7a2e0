"""Tuning a region's nominal p until the measured risk meets the target."""

from dataclasses import dataclass, replace
from math import ceil, exp, inf, isfinite, log, sqrt

from ccopf.core.calls import public_call
from ccopf.core.deadline import check_time
from ccopf.core.errors import InfeasibleError, collected_notes
from ccopf.core.result import Progress
from ccopf.grid.grid import Grid
from ccopf.opf.assess import Sampling, VerifiedResult, meets, with_risk
from ccopf.opf.diagnosis import solve_baseline
from ccopf.opf.labelling import label
from ccopf.opf.share_search import as_individual
from ccopf.opf.solution import Optimiser, Solution, try_solve
from ccopf.opf.solve import check_combination, optimiser_for
from ccopf.opf.tuning import Tuner, has_tuned_shares
from ccopf.regions.base import Region, as_region
from ccopf.regions.security.failures import Security
from ccopf.regions.support import check_data
from ccopf.risk.result import RiskResult

# Risks are measured to this relative error, and the search stops as close to its aim.
_PRECISION = 0.02
# The aim is this many standard errors below p, so that a fresh measurement is below p too.
_HEADROOM = 7.0
# The search runs over ln(1 / nominal p) between these ends.
_LOOSEST, _TIGHTEST = 1e-6, 690.0
_MOST_STEPS = 40
_TUNED = ("noise", "p", "reserve_p")


@dataclass(frozen=True, eq=False)
class Calibration:
    """A solution whose region has the tuned p, and its risk on fresh samples."""

    solution: Solution
    risk: RiskResult
    notes: list[str]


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
    region = as_region(region)
    optimiser = optimiser_for(grid, n_1, solver)
    check_combination(optimiser, region, calibrated=True)
    check_data(region)
    baseline = solve_baseline(optimiser, region.balancing)
    found = tune(grid, optimiser, region, Sampling(event, samples, seed), progress)
    tuned = replace(region, **{name: getattr(found.solution.region, name) for name in _TUNED})
    result = label(grid, tuned, found.solution, baseline.cost, optimiser.contingencies)
    return with_risk(result, found.risk, region.p, found.notes)


def tune(
    grid: Grid,
    optimiser: Tuner,
    region: Region,
    sampling: Sampling,
    progress: Progress | None = None,
) -> Calibration:
    """Raises `InfeasibleError` if no feasible nominal p meets the target."""
    solution = tuned_solution(grid, optimiser, region, sampling, progress)
    if region.noise.observed is not None:
        risk = sampling.judge(grid, optimiser, region, solution, calibrated=True)
        return Calibration(solution, risk, [])
    fresh = replace(sampling, relative_error=_PRECISION)
    risk = fresh.worst(grid, solution, optimiser.contingencies)
    notes = []
    if risk.interval[1] < 0.7 * region.p:
        notes.append(
            f"No nominal p of the {region.title} uses up the target, so the measured risk "
            "stays well below p."
        )
    if not meets(risk, region.p):
        notes.append("On fresh samples the calibrated dispatch misses p; draw more samples.")
    return Calibration(solution, risk, notes)


def tuned_solution(
    grid: Grid, tuner: Tuner, region: Region, sampling: Sampling, progress: Progress | None = None
) -> Solution:
    """The solution of `tune`, without a fresh look at its risk."""
    if region.noise.observed is None:
        with collected_notes(held_back=True):
            # Only the final dispatch's warnings concern the user.
            return _Search(grid, tuner, region, sampling).run(progress)
    solution = tuner.calibrate(region, sampling.event or region.event)
    if solution is None:
        raise InfeasibleError(
            f"No dispatch of the {region.title} keeps the history's rate of overloads below "
            f"{region.p:.3g} at a confidence of {region.confidence:g}",
            "raise p or the ratings, or lower the confidence",
        )
    return solution


class _Search:
    """A safeguarded secant search on x = ln(1 / nominal p), with common random numbers.

    The gap, ln(risk / aim), falls by about 1 for each unit of x.
    """

    def __init__(
        self, grid: Grid, optimiser: Optimiser, region: Region, sampling: Sampling
    ) -> None:
        self._grid, self._optimiser = grid, optimiser
        self._region = replace(region, reserve_p=region.reserve_p or region.p)
        # Another stream than the one that the reported risk comes from.
        self._sampling = replace(sampling, seed=sampling.seed + 2**32, relative_error=_PRECISION)
        self._is_adaptive = sampling.samples is None
        self._least_risk = inf

    def run(self, progress: Progress | None) -> Solution:
        """The solution nearest to the aim on its safe side."""
        risky, beyond = 0.0, inf
        safe: Solution | None = None
        too_risky: list[tuple[float, float]] = []
        x, previous = -log(self._region.p), None
        for step in range(_MOST_STEPS):
            solution = try_solve(self._optimiser, replace(self._region, p=exp(-x)))
            if solution is None and not step:
                self._check_each_line()
            gap = -inf if solution is None else self._gap(solution)
            check_time()
            if progress is not None:
                progress(step + 1, max(step + 2, 5))
            if gap > _PRECISION:
                risky = x
                too_risky.append((x, gap))
            else:
                beyond, safe = x, solution or safe
            if solution is not None and gap <= _PRECISION and (gap > -_PRECISION or x <= _LOOSEST):
                return solution
            if risky >= _TIGHTEST or beyond <= _LOOSEST or beyond - risky < 1e-3 * min(beyond, 1):
                break
            if safe is None and _is_hopeless(too_risky, beyond):
                break
            x, previous = _next_x(x, gap, previous, risky, beyond), (x, gap)
        if safe is None:
            raise self._out_of_reach()
        return safe

    def _check_each_line(self) -> None:
        """A risk below p needs each line's own chance at the horizon to be below p."""
        region = self._region
        if not region.noise.is_normal or (self._sampling.event or region.event) == "temperature":
            return
        alone = as_individual(region)
        if has_tuned_shares(alone, self._optimiser.contingencies):
            return
        if try_solve(self._optimiser, alone) is None:
            raise InfeasibleError(
                f"No dispatch brings the measured risk below {region.p:.3g}: none keeps even "
                "each single line's chance of an overload that low",
                "raise p or the ratings",
            )

    def _gap(self, solution: Solution) -> float:
        risk = self._sampling.worst(self._grid, solution, self._optimiser.contingencies)
        self._least_risk = min(self._least_risk, risk.probability)
        if risk.probability == 0:
            # Plain simulation saw no overload, and only its interval says how safe that is.
            return log(risk.interval[1] / self._region.p) if risk.interval[1] else -inf
        error = risk.standard_error / risk.probability
        if self._is_adaptive and abs(log(risk.probability / self._region.p)) < 1 and error:
            # From here on the count is fixed, so that nearby dispatches see the same draws.
            wanted = ceil(risk.samples * min(max((error / _PRECISION) ** 2, 1.0), 2.0))
            self._sampling, self._is_adaptive = replace(self._sampling, samples=wanted), False
        headroom = max(_HEADROOM * _PRECISION, 3 * error)
        return log(risk.probability / self._region.p) + headroom

    def _out_of_reach(self) -> InfeasibleError:
        region = self._region
        best = (
            f"the safest that was found risks {self._least_risk:.3g}"
            if isfinite(self._least_risk)
            else "it is infeasible at every nominal p"
        )
        return InfeasibleError(
            f"No dispatch of the {region.title} brings the measured risk below "
            f"{region.p:.3g}: {best}",
            "raise p or the ratings, or try the joint region",
        )


def _is_hopeless(too_risky: list[tuple[float, float]], infeasible: float) -> bool:
    """Whether the gap would stay open up to an infeasible x, even if it fell thrice as fast."""
    if len(too_risky) < 2 or infeasible == inf:
        return False
    (earlier, wider), (x, gap) = too_risky[-2:]
    return gap > 3 * max((wider - gap) / (x - earlier), 1.0) * (infeasible - x)


def _next_x(
    x: float, gap: float, previous: tuple[float, float] | None, risky: float, beyond: float
) -> float:
    """The secant step if it lands between `risky` and `beyond`, else half way."""
    slope = -1.0
    if previous is not None and isfinite(gap) and isfinite(previous[1]):
        slope = min((gap - previous[1]) / (x - previous[0]), -0.02)
    step = x - gap / slope
    if risky == 0 and step <= _LOOSEST:
        return _LOOSEST
    if beyond == inf:
        return min(step, 3 * x + 5, _TIGHTEST)
    margin = 0.02 * (beyond - risky)
    if risky + margin < step < beyond - margin or (risky == 0 and step < beyond):
        return step
    return ((sqrt(risky) + sqrt(beyond)) / 2) ** 2
