"""The three kinds of overload, and the estimators of each under normal errors."""

from collections.abc import Callable
from dataclasses import dataclass

from ccopf.core.arguments import check_number
from ccopf.core.notes import listing
from ccopf.errors import InputError, UnsupportedError
from ccopf.risk.estimators import current, static, temperature
from ccopf.risk.estimators.sampling import Estimate, Sampler, estimate
from ccopf.risk.estimators.screening import Screened
from ccopf.risk.margins import Margins, ranking_table
from ccopf.risk.result import Question, RiskResult


@dataclass(frozen=True)
class _Estimators:
    screen: Callable[[Margins, Question], Screened]
    # None where overloads are so common that plain simulation does better.
    weighted: Callable[[Margins, Question], Sampler | None]
    plain: Callable[[Margins, Question], Sampler]


_EVENTS = {
    "static": _Estimators(static.screen_lines, static.weighted_sampler, static.plain_sampler),
    "current": _Estimators(current.screen_lines, current.weighted_sampler, current.plain_sampler),
    "temperature": _Estimators(
        temperature.screen_lines, temperature.weighted_sampler, temperature.plain_sampler
    ),
}


def check_question(question: Question, *, has_paths: bool) -> None:
    check_number(question.horizon_h, "The horizon")
    check_number(question.thermal_h, "The thermal constant")
    if question.event not in list(_EVENTS):
        raise InputError(f"There is no event '{question.event}'; choose {', '.join(_EVENTS)}.")
    if question.event != "static" and not has_paths:
        raise UnsupportedError(
            f"The {question.event} event is about paths in time, which these errors do not have; "
            "use the static event, OrnsteinUhlenbeck noise or past output (--history)."
        )


def certain_overload(margins: Margins, question: Question) -> Estimate | None:
    """A probability of 1, where the operating point alone decides it."""
    moved, event = margins.sigma > 0, question.event
    over = (margins.loading > 1) & (~moved | (event != "static"))
    at_limit = (margins.loading == 1) & moved & (event != "static")
    by_measurement = []
    if event == "temperature" and (initial := margins.initial_temperature_pu) is not None:
        # A line that starts below its limit takes time to overheat, whatever its flow.
        over, at_limit = over & ~(initial < 1), at_limit & ~(initial < 1)
        needed = temperature.needed_currents(margins, question)
        unaided = ~moved & (initial < 1) & (margins.loading > needed)
        by_measurement = [
            (initial > 1, "is overheated at the start: its initial_temperature_pu is above 1"),
            (unaided, "overheats by the horizon at its mean flow, which no error changes"),
        ]
    for lines, reason in (
        *by_measurement,
        (over, "is over its rating before any error"),
        (at_limit, "is at its rating, so the first error in that direction overloads it"),
    ):
        if lines.any():
            names = margins.flow_errors.network.branches[margins.branches[lines]]
            return Estimate.exact(1.0, f"Branch {listing(names)} {reason}.")
    return None


def gaussian_risk(margins: Margins, question: Question, *, plain: bool) -> RiskResult:
    lines, estimators = ranking_table(margins), _EVENTS[question.event]
    if certain := certain_overload(margins, question):
        return question.answer(certain, lines)
    screened = estimators.screen(margins, question)
    if not len(screened.kept):
        return question.answer(Estimate.exact(0.0), lines, screened.left_out)
    sampler = None if plain else estimators.weighted(screened.kept, question)
    sampler = sampler or estimators.plain(screened.kept, question)
    return question.answer(estimate(sampler, question.plan), lines, screened.left_out)
