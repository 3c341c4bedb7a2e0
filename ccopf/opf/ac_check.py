"""A dispatch against an AC power flow, and its risk around the AC loadings."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from ccopf.ac.check import ACCheck, label_flow
from ccopf.ac.flow import solve_flow
from ccopf.ac.model import ac_model_of
from ccopf.core.calls import public_call
from ccopf.core.errors import InputError, warn
from ccopf.grid.grid import Grid
from ccopf.grid.power_flow import ByLabel, injection_vector
from ccopf.opf.ac_correction import with_check
from ccopf.opf.assess import Sampling, VerifiedResult, measured, with_ac_risk
from ccopf.opf.result import OPFResult
from ccopf.risk.result import RiskResult

if TYPE_CHECKING:
    from ccopf.opf.assess import Sampling, VerifiedResult

_INTACT_ONLY = "The AC check is of the intact grid; the flows after outages are DC ones, unchecked."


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
        notes = [] if result.binding_outages is None else [_INTACT_ONLY]
        result = with_check(result, _check(result.grid, result.injections), *notes)
    if isinstance(result, VerifiedResult):
        return with_ac_risk(result, Sampling(result.risk.event, samples, seed))
    return result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckedRisk(RiskResult):
    """A risk in the DC model, beside the AC check of the same injections."""

    ac: ACCheck

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.ac.summary()

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | self.ac.tables()


def check_assessed(
    risk: RiskResult, injections_mw: ByLabel | None, measure: Callable[..., RiskResult]
) -> CheckedRisk:
    """`check_ac` for the `risk` that `measure(grid, injections_mw=...)` gave."""
    check, notes = measured(
        _check(risk.grid, injections_mw),
        risk.grid,
        lambda grid, at_mw: measure(grid, injections_mw=at_mw),
    )
    parts = {field.name: getattr(risk, field.name) for field in fields(RiskResult)}
    parts["notes"] = (*risk.notes, *map(warn, check.notes), *notes)
    parts["notes"] += () if risk.outages is None else (warn(_INTACT_ONLY),)
    return CheckedRisk(**parts, ac=check)


def _check(grid: Grid, injections_mw: ByLabel | None) -> ACCheck:
    model = ac_model_of(grid)
    injection_mw = injection_vector(model.network, injections_mw)
    return label_flow(model, solve_flow(model, injection_mw), model.network.flows(injection_mw))
