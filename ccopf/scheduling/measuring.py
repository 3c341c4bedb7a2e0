"""What one period of a schedule risks, in DC flow and in AC flow."""

from dataclasses import replace
from typing import Any

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network
from ccopf.opf.ac_check import check_injections, measured
from ccopf.opf.assess import Sampling, assess
from ccopf.opf.farm_search import as_in
from ccopf.opf.problem import Problem
from ccopf.opf.share_search import Proposer
from ccopf.opf.solution import Solution
from ccopf.risk.result import RiskResult


def realised(period: Problem, solution: Solution) -> Solution:
    """The solution in the period's own region, with the shares and the errors that it settled.

    At the ratings alone, curtailed farms are held, and open shares go by capacity.
    """
    found, region = solution.region, period.region
    if found.has_target:
        region = replace(region, noise=found.noise, balancing=found.balancing)
        return replace(solution, region=region)
    if period.has_losses:
        region = replace(region, balancing=found.balancing)
    elif region.balancer.is_optimal:
        shares = Proposer(period.network, None, lambda: None).by_capacity(region)
        region = replace(region, balancing=shares)
    return replace(solution, region=as_in(solution, region))


def risks(planned: Problem, point: Solution, sampling: Sampling) -> dict[str, Any]:
    """The arrays of a chunk for a `point` that was found for the `planned` problem.

    `optimism` is how much less the observations that tuned it show than those that did not.
    """
    found = assess(planned, point, sampling)
    risk, short, optimism = found.risk, found.reserves, 0.0
    if risk.held_out and risk.event == "temperature":
        optimism = max(risk.probability - sampling.worst(planned, point).probability, 0.0)
    is_tuned = risk.law == "history" and planned.region.has_target
    return {
        "risk": risk_row(risk),
        "reserve_risk": np.array([short.probability, *short.interval] if short else [np.nan] * 3),
        "is_held_out": risk.held_out or not is_tuned,
        "optimism": optimism,
    }


def risk_row(risk: RiskResult) -> Floats:
    """The probability, its standard error, its interval, and whether it is as exact as asked."""
    is_exact = risk.converged or risk.law == "history"
    return np.array([risk.probability, risk.standard_error, *risk.interval, is_exact])


def in_ac_flow(period: Problem, point: Solution, sampling: Sampling | None) -> dict[str, Any]:
    """`ac_mva` and `ac_loading` by branch, NaN without convergence, and the risk around them."""
    grid = _as_tables(period.grid, period.network)
    check = check_injections(grid, point.injections)
    row: dict[str, Any] = {name: check.flows[name].to_numpy() for name in ("ac_mva", "ac_loading")}
    row["ac_converged"] = check.converged
    if sampling is None:
        return row
    risk = measured(check, grid, lambda ac, mw: sampling.measure(ac, point.region, mw))[0].risk
    return row | {"ac_risk": np.array([risk.probability, *risk.interval] if risk else [np.nan] * 3)}


def _as_tables(grid: Grid, network: Network) -> Grid:
    """The grid in one period. Each load keeps its power factor."""
    buses, units = grid.buses, network.generators
    load_mw = network.demand_mw - buses["shunt_mw"]
    growth = (load_mw / buses["load_mw"]).where(buses["load_mw"] != 0, 1.0)
    rating_mw = network.rating_mw[: len(network.lines)]
    return grid.replace(
        buses=buses.assign(load_mw=load_mw, load_mvar=growth * buses["load_mvar"]),
        branches=grid.branches.assign(
            rating_mw=np.where(np.isfinite(rating_mw), rating_mw, grid.branches["rating_mw"])
        ),
        generators=grid.generators.assign(min_mw=units.min_mw, max_mw=units.max_mw),
    )
