"""The shares of `auto` for PyPSA's own model, which must be fixed before that is solved.

They are a schedule's, for the network as a dispatch. That knows nothing of commitment, maintenance
or limits on energy. Where those matter, or the dispatch fails, a rough solve of PyPSA's model first
says which units can run with room for the reserves.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ccopf.core.arrays import Flags, Floats, Ints, picker
from ccopf.core.notes import collected_notes
from ccopf.errors import InfeasibleError, SolverError
from ccopf.grid.periods import Periods, Varying
from ccopf.laws.balancing import fixed_shares, in_proportion
from ccopf.opf.problem import Problem
from ccopf.opf.reserves import Reserves
from ccopf.opf.solution import try_solve
from ccopf.regions.base import Region
from ccopf.scheduling.beyond_dispatch import ON_ENERGY
from ccopf.scheduling.chunks import window_at_ratings
from ccopf.scheduling.linopy_model import UnitLimits
from ccopf.scheduling.rules import Stage, naming
from ccopf.scheduling.run import WINDOW
from ccopf.scheduling.settling import Settler
from ccopf.scheduling.window import State

# The rough solve ends this near to the optimum, as a share of the cost.
_ROUGH_GAP = 0.02
# A smaller share, or a narrower range in MW, is a solver's rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Host:
    """A PyPSA network with its model. `flows` are the labels of its flows, by snapshot and branch.

    `before_mw` are the upward and the downward reserves of the snapshot before the `periods`.
    """

    network: Any
    periods: Periods
    stage: Stage
    flows: Ints
    units: UnitLimits
    before_mw: Floats


def auto_shares(host: Host) -> Floats:
    """By snapshot and generator; NaN in a snapshot in which none were found."""
    table, periods = host.network.c.generators.static, _as_dispatch(host)
    is_switched = ((table["committable"] | table["maintainable"]) & table["active"]).to_numpy(bool)
    has_caps = host.network.c.global_constraints.static["type"].isin(ON_ENERGY).any()
    is_rationed = ((np.isfinite(table["e_sum_max"]) | has_caps) & table["active"]).to_numpy(bool)
    is_beyond = (is_switched | is_rationed).any()
    # Only the final model's warnings concern the user.
    with collected_notes(held_back=True):
        shares = _scheduled_shares(host, periods)
        if not (is_beyond or np.isnan(shares).any()):
            return shares
        if (rough := _rough_solve(host, shares)) is None:
            return shares
        values, feasible = rough
        if is_beyond:
            periods = _as_switched(host, periods, is_switched, values)
            shares = _scheduled_shares(host, _as_rationed(host, periods, is_rationed, values))
    return np.where(np.isnan(shares), feasible, shares)


def with_shares(problem: Problem, shares: Floats) -> Region:
    """The period's region with these shares or, if they are NaN, with shares by capacity."""
    region, network = problem.region, problem.network
    if np.isnan(shares).any():
        shares = region.balancer.generator_shares(region.noise.farms(network))
    return replace(region, balancing=fixed_shares(network, shares))


def _as_dispatch(host: Host) -> Periods:
    """New capacity is paid for by the MWh, as if it ran all the time."""
    periods, generators = host.periods, host.network.c.generators
    table, first = generators.static, host.periods.network(0)
    yearly = generators.periodized_cost.to_pandas().to_numpy() * table["p_nom_extendable"]
    per_mwh = (yearly / table["sign"]).to_numpy(float) / max(periods.weights.sum(), _ROUNDING)
    linear = _by_period(periods, "costs.linear", first.costs.linear)
    series = {**periods.series, "costs.linear": _all(np.nan_to_num(linear) + per_mwh)}
    return replace(periods, series=series)


def _as_switched(host: Host, periods: Periods, is_switched: Flags, values: Floats) -> Periods:
    """With these generators on, off or in maintenance as in the rough solve's `values`."""
    units, count, series = periods.network(0).generators, len(is_switched), dict(periods.series)
    least_mw, most_mw = (limit[:, :count] for limit in host.units.ranges_mw(values))
    most_mw = np.where(most_mw - least_mw < _ROUNDING, least_mw, most_mw)
    for name, limit_mw in (("min_mw", least_mw), ("max_mw", most_mw)):
        own_mw = _by_period(periods, f"generators.{name}", getattr(units, name))
        series[f"generators.{name}"] = _all(np.where(is_switched, limit_mw, own_mw))
    # Starting and stopping have limits of their own, which PyPSA keeps.
    is_off = np.zeros(host.units.labels.shape, dtype=bool)
    is_off[:, :count] = is_switched & (least_mw == most_mw)
    is_free = np.diff(is_off, axis=0, prepend=is_off[:1])
    is_free[0, :count] = is_switched
    for name in series.keys() & {"ramp.up", "ramp.down"}:
        rows, ramp_mw = series[name]
        series[name] = Varying(rows, np.where(is_free[:, rows], np.inf, ramp_mw))
    return replace(periods, series=series)


def _as_rationed(host: Host, periods: Periods, is_rationed: Flags, values: Floats) -> Periods:
    """With these generators at most at twice their output in the rough solve's `values`.

    A reserve both ways then makes none of them give more energy than it did there.
    """
    units = periods.network(0).generators
    least_mw = _by_period(periods, "generators.min_mw", units.min_mw)
    most_mw = _by_period(periods, "generators.max_mw", units.max_mw)
    output_mw = (values[host.units.labels] * host.units.sign)[:, : len(is_rationed)]
    is_held = is_rationed & periods.network(0).roles.is_dispatchable & (least_mw >= 0)
    most_mw = np.where(is_held, np.clip(2 * output_mw, least_mw, most_mw), most_mw)
    return replace(periods, series={**periods.series, "generators.max_mw": _all(most_mw)})


def _by_period(periods: Periods, name: str, own: Floats) -> Floats:
    values = np.tile(own, (len(periods), 1))
    if varying := periods.series.get(name):
        values[:, varying.rows] = varying.values
    return values


def _all(values: Floats) -> Varying:
    return Varying(np.arange(values.shape[1]), values)


def _scheduled_shares(host: Host, periods: Periods) -> Floats:
    shares = np.full((len(periods), len(periods.grid.generators)), np.nan)
    state, length = State.first(periods), WINDOW if periods.are_linked else 1
    up_mw, down_mw = host.before_mw[:, periods.ramped]
    state = replace(state, band_mw=state.band_mw + np.array([-down_mw, up_mw]))
    for first in range(0, len(periods), length):
        part = periods[first : first + length]
        problems = [host.stage.problem(part, number) for number in range(len(part))]
        for problem in problems:
            # PyPSA's model has no caps, so each farm keeps its whole error.
            problem.optimiser.holds_farms = False
        with suppress(InfeasibleError, SolverError):
            if periods.are_linked:
                baseline = window_at_ratings(part, problems, state, is_first=first == 0)
                window = Settler(baseline, problems, state, is_first=first == 0).solve().window
                solutions: list[Any] = [window.solution(number) for number in range(len(part))]
                state = window.state_after(len(part) - 1)
            else:
                solutions = [try_solve(problems[0].optimiser, problems[0].region)]
            for number, solution in enumerate(solutions, first):
                if solution is not None and solution.region.has_target:
                    shares[number] = solution.reserves.shares
    return shares


def _rough_solve(host: Host, shares: Floats) -> tuple[Floats, Floats] | None:
    """PyPSA's model, with the margins of these shares, but free to put the reserves anywhere.

    Returns its variables by label, and the shares that it took. Quadratic costs are left out.
    """
    model, units, (count, generators) = host.network.model.matrices, host.units, shares.shape
    lower, upper = np.full((2, units.matrix.shape[1]), [[-np.inf], [np.inf]])
    lower[model.vlabels], upper[model.vlabels] = model.lb, model.ub
    fixed_mw, whole_mw = np.zeros((2, 2, count + 1, len(units.sign)))
    fixed_mw[:, 0], islands = host.before_mw, np.full(whole_mw.shape[1:], -1)
    for number, time in enumerate(host.periods.times):
        problem = host.stage.problem(host.periods, number)
        network, region = problem.network, with_shares(problem, shares[number])
        with naming(time):
            bounds_mw = np.array(region.flow_limits_mw(network))
        flows, is_live = host.flows[number], host.flows[number] >= 0
        lower[flows[is_live]], upper[flows[is_live]] = bounds_mw[:, is_live]
        is_able = problem.region.balancer.participants(region.noise.farms(network))
        reserves = np.array(Reserves.of(network, region, 1.0 * is_able).of_all_units_mw(network))
        whole_mw[:, number + 1, :generators] = reserves[:, :generators]
        fixed_mw[:, number + 1, generators:] = reserves[:, generators:]
        island = number * len(network.references) + network.generator_island
        islands[number + 1, :generators] = np.where(is_able, island, -1)
    able = np.flatnonzero(islands >= 0)
    groups, group = np.unique(islands.ravel()[able], return_inverse=True)
    up, down = (sparse.diags_array(each.ravel()) for each in whole_mw)
    of_shares = (units.of_rise @ up + units.of_fall @ down).tocsc()[:, able]
    blocks = [
        [model.A, None],
        [units.matrix[:, model.vlabels], of_shares],
        [None, picker(group, len(groups)).T],
    ]
    ones, room = np.ones(len(groups)), units.upper - units.taken(*fixed_mw)
    least = [np.where(model.sense == "<", -np.inf, model.b), np.full(len(room), -np.inf), ones]
    most = [np.where(model.sense == ">", np.inf, model.b), room, ones]
    zeros = np.zeros(len(able))
    found = milp(
        np.append(model.c, zeros),
        integrality=np.append(np.isin(model.vtypes, ["B", "I"]), zeros).astype(int),
        bounds=Bounds(
            np.append(lower[model.vlabels], zeros), np.append(upper[model.vlabels], zeros + 1)
        ),
        constraints=LinearConstraint(sparse.block_array(blocks), np.hstack(least), np.hstack(most)),
        options={"mip_rel_gap": _ROUGH_GAP},
    )
    if found.x is None:
        return None
    values, taken = np.zeros(len(lower)), np.zeros(islands.shape)
    values[model.vlabels], taken.flat[able] = np.split(found.x, [len(model.vlabels)])
    weights: Floats = np.where(taken > _ROUNDING, taken, 0.0)[1:, :generators]
    first = host.periods.network(0)
    return values, np.array([in_proportion(first, row) for row in weights])
