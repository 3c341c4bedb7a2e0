"""A dispatch against an AC power flow, and its risk around the AC loadings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.ac.check import ACCheck, label_flow
from ccopf.ac.flow import newton_solver, solve_flow
from ccopf.ac.model import ac_model_of
from ccopf.core.notes import collected_notes, warn
from ccopf.grid.grid import Grid
from ccopf.grid.network import lines_only, network_of
from ccopf.grid.power_flow import ByLabel, injection_vector
from ccopf.opf.assess import Sampling
from ccopf.opf.result import VerifiedResult, operating_point
from ccopf.risk.result import RiskResult

INTACT_ONLY = "The AC check is of the intact grid; the flows after outages are DC ones, unchecked."


def require_ac(grid: Grid) -> None:
    """Refuse a grid without AC data, or a missing extra, before any long work."""
    ac_model_of(grid)
    newton_solver()


def check_assessed(
    risk: RiskResult, injections_mw: ByLabel | None, measure: Callable[..., RiskResult]
) -> RiskResult:
    """`check_ac` for the `risk` that `measure(grid, injections_mw=...)` gave."""
    check, notes = measured(
        check_injections(risk.grid, injections_mw),
        risk.grid,
        lambda grid, at_mw: measure(grid, injections_mw=at_mw),
    )
    notes = [*map(warn, check.notes), *notes]
    if risk.outages is not None:
        notes.append(warn(INTACT_ONLY))
    return replace(risk, ac=check, notes=(*risk.notes, *notes))


def check_injections(grid: Grid, injections_mw: ByLabel | None) -> ACCheck:
    model = ac_model_of(lines_only(grid, "the AC check"))
    injection_mw = injection_vector(model.network, injections_mw)
    return label_flow(model, solve_flow(model, injection_mw), model.network.flows(injection_mw))


def measured(
    check: ACCheck, grid: Grid, measure: Callable[[Grid, pd.Series], RiskResult]
) -> tuple[ACCheck, list[str]]:
    """The check with the risk that `measure` finds for a grid and injections, and its notes."""
    if not check.converged:
        return check, []
    with collected_notes(held_back=True):
        # They would repeat those of the DC risk, or seem to be about it.
        risk = replace(measure(*_with_ac_flows(grid, check)), grid=grid)
    note = "The AC risk is less precise than was asked for; go by its interval."
    is_precise = risk.converged or risk.episodes is not None
    return replace(check, risk=risk), [] if is_precise else [warn(note)]


def with_ac_risk(result: VerifiedResult, sampling: Sampling) -> VerifiedResult:
    """The result with the risk of its AC check, if it has one. Warns if that misses the target."""
    if result.ac is None:
        return result
    settled = operating_point(result).region
    check, notes = measured(
        result.ac, result.grid, lambda grid, at_mw: sampling.measure(grid, settled, at_mw)
    )
    risk, target_p = check.risk, result.target_p
    if risk is not None and target_p is not None and risk.interval[0] > target_p:
        notes.append(
            warn(
                f"The target is missed in AC flow: around the AC loadings the risk is "
                f"{risk.probability:.3g}, or {risk.probability / target_p:.3g} times p."
            )
        )
    return replace(result, ac=check, notes=tuple(dict.fromkeys([*result.notes, *notes])))


def _with_ac_flows(grid: Grid, check: ACCheck) -> tuple[Grid, pd.Series]:
    """A grid and injections whose DC flows are the AC loadings, so that every estimator serves.

    With all angles at 0, a shift of −x · flow drives that flow through a branch. Shifts do not
    change how flows respond to errors.
    """
    grid = lines_only(grid)
    network = network_of(grid)
    flows = check.flows
    load_mva = (flows["ac_loading"] * flows["rating_mw"]).fillna(flows["ac_mva"])
    flow_mw = np.copysign(load_mva.to_numpy(), flows["ac_mw"].to_numpy())
    shift_deg = np.degrees(-network.reactance_rad_per_mw * flow_mw)
    branches = grid.branches.assign(shift_deg=shift_deg, angle_min_deg=0.0, angle_max_deg=0.0)
    return grid.replace(branches=branches), pd.Series(network.outflow @ flow_mw, network.buses)
