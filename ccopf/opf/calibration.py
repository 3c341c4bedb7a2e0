"""Tuning a region's nominal p until the measured risk meets the target."""

from dataclasses import replace
from math import ceil, exp, inf, isfinite, log

from ccopf.core.deadline import check_time
from ccopf.core.notes import collected_notes, warn
from ccopf.core.result import Progress
from ccopf.errors import InfeasibleError, UnsupportedError
from ccopf.laws.history.law import History
from ccopf.laws.normal import NormalLaw
from ccopf.opf.assess import Assessment, Sampling, assess
from ccopf.opf.problem import Problem
from ccopf.opf.search import Attempt, Search, halfway
from ccopf.opf.solution import Solution, try_solve
from ccopf.opf.tuning import has_tuned_shares, is_convex_in_shares
from ccopf.regions.base import Region
from ccopf.regions.chance import as_individual

# Risks are measured to this relative error, and the search stops as close to its aim.
_PRECISION = 0.02
# The aim is this many standard errors below p, so that a fresh measurement is below p too.
_HEADROOM = 7.0
# The search runs over ln(1 / nominal p) between these ends.
_LOOSEST, _TIGHTEST = 1e-6, 690.0
_MOST_STEPS = 40


def check_calibration(region: Region) -> None:
    if not region.has_target:
        raise UnsupportedError(
            f"The {region} has no p to calibrate; choose a region such as joint or temperature."
        )


def calibrated(
    problem: Problem, sampling: Sampling, progress: Progress | None = None
) -> tuple[Solution, Assessment]:
    """`tuned_solution`, and its risk on samples or observations that did not tune it."""
    solution, region = tuned_solution(problem, sampling, progress), problem.region
    if isinstance(history := region.noise, History):
        tuned = replace(problem, region=replace(region, noise=history.tuned()))
        return solution, assess(tuned, solution, sampling)
    found = assess(problem, solution, replace(sampling, relative_error=_PRECISION))
    if found.risk.interval[1] < 0.7 * region.p:
        warn(
            f"No nominal p of the {region.title} uses up the target, so the measured risk "
            "stays well below p."
        )
    if found.is_met is False:
        warn("On fresh samples the calibrated dispatch misses p; draw more samples.")
    return solution, found


def tuned_solution(
    problem: Problem, sampling: Sampling, progress: Progress | None = None
) -> Solution:
    """The solution at the loosest nominal p that meets the target, or an `InfeasibleError`."""
    region = problem.region
    if not isinstance(region.noise, History):
        with collected_notes(held_back=True):
            # Only the final dispatch's warnings concern the user.
            return _Calibration(problem, sampling, progress).run()
    solution = problem.optimiser.calibrate(region, sampling.event or region.event)
    if solution is None:
        raise InfeasibleError(
            f"No dispatch of the {region.title} keeps the history's rate of overloads below "
            f"{region.p:.3g} at a confidence of {region.confidence:g}",
            "raise p or the ratings, or lower the confidence",
        )
    return solution


class _Calibration:
    """Safeguarded secant steps on x = ln(1 / nominal p), with common random numbers.

    The gap, ln(risk / aim), falls by about 1 for each unit of x.
    """

    def __init__(self, problem: Problem, sampling: Sampling, progress: Progress | None) -> None:
        self._problem, self._optimiser, self._progress = problem, problem.optimiser, progress
        self._region = problem.region
        # Another stream than the one that the reported risk comes from.
        self._sampling = replace(sampling, seed=sampling.seed + 2**32, relative_error=_PRECISION)
        self._is_adaptive = sampling.samples is None
        self._least_risk = inf

    def run(self) -> Solution:
        """The solution nearest to the aim on its safe side."""
        search = Search(self._solve, self._gap, _PRECISION).run(self._region.p, self._next_p)
        if search.best is None:
            raise self._out_of_reach()
        return search.best

    def _solve(self, p: float) -> Solution | None:
        return try_solve(self._optimiser, self._region.at_nominal(p))

    def _next_p(self, search: Search) -> float | None:
        last, steps = search.attempts[-1], len(search.attempts)
        if last.solution is None and steps == 1:
            self._check_each_line()
        check_time()
        if self._progress is not None:
            self._progress(steps, max(steps + 1, 5))
        risky = search.loose.depth if search.loose else 0.0
        beyond = search.tight.depth if search.tight else inf
        is_on_aim = -_PRECISION < last.gap <= _PRECISION
        is_at_an_end = any(
            (
                search.loose and search.loose.p <= exp(-_TIGHTEST),
                search.tight and search.tight.p >= exp(-_LOOSEST),
                beyond - risky < 1e-3 * min(beyond, 1),
                search.best is None and _is_hopeless(search.attempts, beyond),
            )
        )
        if is_on_aim or is_at_an_end or steps == _MOST_STEPS:
            return None
        return exp(-_next_x(search.attempts, risky, beyond))

    def _check_each_line(self) -> None:
        """A risk below p needs each line's own chance at the horizon to be below p."""
        region, event = self._region, self._sampling.event or self._region.event
        if not isinstance(region.noise, NormalLaw) or event == "temperature":
            return
        alone = as_individual(region)
        is_convex = is_convex_in_shares(alone, self._problem.contingencies)
        if has_tuned_shares(alone, self._problem.contingencies) and not is_convex:
            return
        if try_solve(self._optimiser, alone) is None:
            raise InfeasibleError(
                f"No dispatch brings the measured risk below {region.p:.3g}: none keeps even "
                "each single line's chance of an overload that low",
                "raise p or the ratings",
            )

    def _gap(self, solution: Solution) -> float:
        risk = self._sampling.worst(self._problem, solution)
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


def _is_hopeless(attempts: list[Attempt], infeasible: float) -> bool:
    """Whether the gap would stay open up to an infeasible x, even if it fell thrice as fast."""
    too_risky = [each for each in attempts if each.gap > _PRECISION]
    if len(too_risky) < 2 or infeasible == inf:
        return False
    earlier, last = too_risky[-2:]
    fall = (earlier.gap - last.gap) / (last.depth - earlier.depth)
    return last.gap > 3 * max(fall, 1.0) * (infeasible - last.depth)


def _next_x(attempts: list[Attempt], risky: float, beyond: float) -> float:
    """The secant step if it lands between `risky` and `beyond`, else half way."""
    x, gap, slope = attempts[-1].depth, attempts[-1].gap, -1.0
    if len(attempts) > 1 and isfinite(gap) and isfinite((before := attempts[-2]).gap):
        slope = min((gap - before.gap) / (x - before.depth), -0.02)
    step = x - gap / slope
    if risky == 0 and step <= _LOOSEST:
        return _LOOSEST
    if beyond == inf:
        return min(step, 3 * x + 5, _TIGHTEST)
    margin = 0.02 * (beyond - risky)
    if risky + margin < step < beyond - margin or (risky == 0 and step < beyond):
        return step
    return halfway(risky, beyond)
