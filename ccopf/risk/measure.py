"""The chance that a dispatch overloads some line, however small it is."""

from dataclasses import replace

import pandas as pd

from ccopf.core.arguments import check_number
from ccopf.core.calls import public_call
from ccopf.core.notes import collected_notes, warn
from ccopf.core.result import Progress
from ccopf.errors import UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.grid.power_flow import ByLabel, injection_vector
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.flow_errors import FlowErrors
from ccopf.laws.history.law import History
from ccopf.laws.history.own import NEEDS_DRAWS, chosen_history, objection_to
from ccopf.laws.noise import Noise
from ccopf.laws.normal import NormalLaw
from ccopf.laws.on_grid import at_the_moment_of, noise_for
from ccopf.laws.sites import Sites
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security, as_security
from ccopf.risk.after_outages import SecureDispatch, lack_of_room, worst_case
from ccopf.risk.estimators.capped import capped_risk
from ccopf.risk.estimators.diffusion import diffusion_risk
from ccopf.risk.estimators.events import check_question, gaussian_risk
from ccopf.risk.estimators.history import history_risk
from ccopf.risk.estimators.sampling import Plan
from ccopf.risk.margins import flow_errors_for, gaussian_margins
from ccopf.risk.result import Question, RiskResult

# Where the wind falls below some cap more often than this, the farms themselves are simulated. A
# smaller chance is added to the upper end of the interval.
_SIMULATED_SLIP = 2e-3


@public_call
def measure_risk(
    grid: Grid,
    noise: Noise | Sites | None = None,
    injections_mw: ByLabel | None = None,
    *,
    event: str = "static",
    horizon_h: float = 1.0,
    thermal_h: float = 0.5,
    balancing: str | Balancing = "auto",
    n_1: bool | Security = False,
    samples: int | None = None,
    relative_error: float = 0.05,
    seed: int = 0,
    progress: Progress | None = None,
) -> RiskResult:
    """The probability that any rated line overloads, by importance sampling.

    A `Diffusion` is simulated plainly, and a `History` is counted.

    Args:
        grid: The grid.
        noise: The law of the errors, or `Sites`. By default, the history that comes with the grid,
            or else its sites.
        injections_mw: The mean net injection in MW, by bus. By default, the dispatch in the grid's
            file.
        event: "static" (a flow is over its rating at the horizon), "current" (at any time up to it)
            or "temperature" (a line overheats at any time up to it, starting from its
            `initial_temperature_pu` or else steady).
        horizon_h: How far ahead to look, in hours.
        thermal_h: The thermal time constant in hours, for lines that have none of their own.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule. After an OPF,
            pass its result's `balancing`.
        n_1: True or a `Security`, for the worst case over the intact grid and the outages.
        samples: Draw exactly so many, unless the answer is certain. One seed then gives nearby
            dispatches nearly the same draws. Not for a history.
        relative_error: Without `samples`, sample until the standard error is this share of the
            estimate, or a budget ends.
        seed: The same seed gives the same numbers.
        progress: Called with the count of samples done, and the count planned.

    Returns:
        The probability with its standard error and 95% interval, and the lines ranked.

    Raises:
        InputError: An argument is out of range, there are no sites, or a bus is not in the grid.
        UnsupportedError: The event needs paths in time and the noise is static, the balancing is
            "optimal", or a generator or link may fail and only net injections are given.
    """
    question = Question(
        grid, event, horizon_h, thermal_h, Plan(samples, seed, relative_error, progress)
    )
    risk = _risk(question, noise, injections_mw, balancing, n_1, plain=False)
    return replace(risk, balancing=as_balancing(balancing), security=as_security(n_1))


@public_call
def simulate_risk(
    grid: Grid,
    noise: Noise | Sites | pd.DataFrame | None = None,
    injections_mw: ByLabel | None = None,
    *,
    event: str = "static",
    horizon_h: float = 1.0,
    thermal_h: float = 0.5,
    balancing: str | Balancing = "auto",
    n_1: bool | Security = False,
    samples: int | None = None,
    relative_error: float = 0.05,
    seed: int = 0,
    progress: Progress | None = None,
) -> RiskResult:
    """`measure_risk` by plain simulation, with a Clopper-Pearson interval that holds at no hits.

    Args:
        grid: The grid.
        noise: The law of the errors, or `Sites`; by default as in `measure_risk`. It may also be a
            table of past errors in MW, as for `History`. That serves the static event, and its
            interval allows for serial correlation if the rows are in order of time.
        injections_mw: The mean net injection in MW, by bus. By default, the dispatch in the grid's
            file.
        event: "static" (a flow is over its rating at the horizon), "current" (at any time up to it)
            or "temperature" (a line overheats at any time up to it, starting from its
            `initial_temperature_pu` or else steady).
        horizon_h: How far ahead to look, in hours.
        thermal_h: The thermal time constant in hours, for lines that have none of their own.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule. After an OPF,
            pass its result's `balancing`.
        n_1: True or a `Security`, for the worst case over the intact grid and the outages.
        samples: Draw exactly so many, unless the answer is certain. One seed then gives nearby
            dispatches nearly the same draws. Not for a history.
        relative_error: Without `samples`, sample until the standard error is this share of the
            estimate, or a budget ends.
        seed: The same seed gives the same numbers.
        progress: Called with the count of samples done, and the count planned.

    Returns:
        The probability with its standard error and 95% interval, and the lines ranked.

    Raises:
        InputError: An argument is out of range, there are no sites, or a bus is not in the grid.
        UnsupportedError: The event needs paths in time and the noise is static, the balancing is
            "optimal", or a generator or link may fail and only net injections are given.
    """
    question = Question(
        grid, event, horizon_h, thermal_h, Plan(samples, seed, relative_error, progress)
    )
    noise = History(noise) if isinstance(noise, pd.DataFrame) else noise
    risk = _risk(question, noise, injections_mw, balancing, n_1, plain=True)
    return replace(risk, balancing=as_balancing(balancing), security=as_security(n_1))


def _risk(
    question: Question,
    noise: Noise | Sites | None,
    injections_mw: ByLabel | None,
    balancing: str | Balancing,
    n_1: bool | Security,
    *,
    plain: bool,
) -> RiskResult:
    grid, security = at_the_moment_of(noise, question.grid), as_security(n_1)
    question = replace(question, grid=grid)
    horizon_h = check_number(question.horizon_h, "The horizon")
    law = noise_for(_own_errors(question) if noise is None else noise, grid, horizon_h)

    def measure(
        grid: Grid, injections_mw: ByLabel | None, balancing: str | Balancing
    ) -> RiskResult:
        return _of_one_grid(
            replace(question, grid=grid), law, injections_mw, balancing, plain=plain
        )

    if security is None:
        return measure(grid, injections_mw, balancing)
    network = network_of(grid)
    contingencies = Contingencies(network, security)
    names_units = not security.is_default or security.generators
    if (
        injections_mw is not None
        and names_units
        and any(f.has_units for f in contingencies.failures)
    ):
        raise UnsupportedError(
            "Net injections do not say what a lost generator or link carried; solve for the "
            "dispatch and verify it, or put it in the grid's p_mw."
        )
    if injections_mw is not None and contingencies.has_units:
        warn(
            "Net injections do not say what a lost link carried, so that is taken from the "
            "links' p_mw in the grid."
        )
    intact = measure(grid, injections_mw, balancing)
    with collected_notes(held_back=True):
        injection_mw = injection_vector(network, injections_mw)
    filed_mw = network.generators.filed_mw, network.links.filed_mw
    state_mw = contingencies.state(network.flows(injection_mw), *filed_mw)
    region = Deterministic(
        law, horizon_h=question.horizon_h, thermal_h=question.thermal_h, balancing=balancing
    )
    dispatch = SecureDispatch(grid, region, contingencies, injection_mw, state_mw)
    notes = lack_of_room(dispatch, is_filed=injections_mw is None)
    risk = worst_case(dispatch, intact, measure)
    return replace(risk, notes=(*risk.notes, *map(warn, notes)))


def _own_errors(question: Question) -> History | Sites:
    def objection(history: History) -> str | None:
        if question.plan.samples is not None:
            return NEEDS_DRAWS
        return objection_to(lambda: history.record.steps_in(question.horizon_h))

    return chosen_history(question.grid, objection) or Sites(question.grid.sites)


def _of_one_grid(
    question: Question,
    noise: Noise | Sites | None,
    injections_mw: ByLabel | None,
    balancing: str | Balancing,
    *,
    plain: bool,
) -> RiskResult:
    flow_errors = flow_errors_for(
        question.grid, noise, question.horizon_h, balancing, injections_mw
    )
    law = flow_errors.noise
    check_question(question, has_paths=law.is_process)
    question = replace(question, law=law.kind)
    slipping = 0.0
    if law.caps is not None:
        farms = law.farms(flow_errors.network)
        slipping = law.chance_of_slipping(farms, law.caps.cap_mw, question.horizon_h)
    if slipping > _SIMULATED_SLIP:
        return capped_risk(flow_errors, as_balancing(balancing), injections_mw, question)
    risk = _while_caps_hold(flow_errors, injections_mw, question, plain=plain)
    return replace(risk, interval=(risk.interval[0], min(risk.interval[1] + slipping, 1.0)))


def _while_caps_hold(
    flow_errors: FlowErrors, injections_mw: ByLabel | None, question: Question, *, plain: bool
) -> RiskResult:
    if isinstance(history := flow_errors.noise, History):
        return history_risk(history, flow_errors, injections_mw, question)
    if isinstance(flow_errors.noise, NormalLaw):
        return gaussian_risk(gaussian_margins(flow_errors, injections_mw), question, plain=plain)
    result = diffusion_risk(flow_errors, injections_mw, question)
    if plain:
        return result
    note = warn(
        "Importance sampling needs normal errors, so the diffusion was simulated plainly; "
        "that cannot resolve a probability below about 1 in the count of samples."
    )
    return replace(result, notes=(note, *result.notes))
