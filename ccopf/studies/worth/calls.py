"""The public call of the study: the duals choose the measures, and new solves value them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_count
from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.deadline import check_time
from ccopf.core.notes import listing, warn, warn_each
from ccopf.core.result import Progress
from ccopf.errors import InfeasibleError
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network
from ccopf.grid.periods import Periods
from ccopf.laws.by_period import Renewables
from ccopf.opf.labelling import binding_by_branch
from ccopf.opf.problem import Problem
from ccopf.opf.site_costs import site_costs, site_names, site_table
from ccopf.opf.solution import require_costs
from ccopf.opf.solve import solve_beside_baseline
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.regions.security.failures import Security, as_security
from ccopf.scheduling.chunks import Job
from ccopf.scheduling.inputs import load_periods
from ccopf.scheduling.rules import Rules
from ccopf.scheduling.run import LOOKAHEAD, WINDOW, Plan, joined, refuse_infeasible, solved_chunks
from ccopf.studies.worth.measures import Measure, Slopes, measures_for
from ccopf.studies.worth.result import WorthResult
from ccopf.studies.worth.savings import costs_at_p, savings_per_h, span_savings, thoroughly

# Below this share of the cost, a saving or a cost of uncertainty is a solver's rounding.
_ROUNDING = 1e-9


@public_call
def worth(
    grid_or_network: object,
    region: Region | None = None,
    *,
    load_mw: pd.DataFrame | None = None,
    available_mw: pd.DataFrame | None = None,
    cost_per_mwh: pd.DataFrame | None = None,
    rating_mw: pd.DataFrame | None = None,
    start: object = None,
    end: object = None,
    n_1: bool | Security = False,
    sites: int = 5,
    branches: int = 5,
    window: int = WINDOW,
    lookahead: int = LOOKAHEAD,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> WorthResult:
    """What would a better forecast, or a stronger line, save?

    The dispatch is solved anew with the error of each of the dearest sites smaller by 20%, 50% and
    100%, and with each of the dearest lines stronger by 5%, 10% and 25%. Lines that bind together
    are also raised together.

    Args:
        grid_or_network: A `Grid` by itself is one period. With tables or a span, and for anything
            else, the periods are those of `schedule`.
        region: The capacity region; by default the ratings alone, where only lines matter.
        load_mw: The load in MW, with a column for each bus.
        available_mw: The most that can be generated, in MW, with a column for each generator.
        cost_per_mwh: The linear cost per MWh, with a column for each generator.
        rating_mw: The rating in MW, with a column for each branch.
        start: The first time to take, as for `schedule`.
        end: The last time to take; a date includes its whole day.
        n_1: True for the usual N-1 criterion, or a `Security`.
        sites: How many of the dearest sites to try.
        branches: How many of the dearest lines to try.
        window: How many periods are settled at a time, where storage or ramps link them.
        lookahead: How many further periods each window has in view.
        workers: The number of processes for a span. By default all cores, if the job is large.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The `measures` with their savings, and the `site_costs`.

    Raises:
        InfeasibleError: No dispatch fits as things are.
        InputError: A table or the span cannot be used.
        UnsupportedError: The region, its noise, its balancing and N-1 do not combine.
        TimeLimitError: A `time_limit` ended before all the measures were solved.
    """
    region = as_region(region)
    counts = (
        check_count(sites, "The number of sites", 0),
        check_count(branches, "The number of lines", 0),
    )
    counts = counts[0] * region.has_target, counts[1]
    plan = Plan(window, lookahead, workers, scheduler, None, progress)
    tables = {
        "load_mw": load_mw,
        "available_mw": available_mw,
        "cost_per_mwh": cost_per_mwh,
        "rating_mw": rating_mw,
    }
    is_span = any(each is not None for each in (start, end, *tables.values()))
    if isinstance(grid_or_network, Grid) and not (is_span or isinstance(region.noise, Renewables)):
        return _of_one_period(Problem.pose(grid_or_network, region, n_1), counts, progress)
    periods = load_periods(grid_or_network, tables, start, end, lambda _: region.noise)
    require_costs(periods.network(0))
    return _of_span(periods, Rules.pose(periods, region, as_security(n_1) or False), counts, plan)


def _of_one_period(
    problem: Problem, counts: tuple[int, int], progress: Progress | None
) -> WorthResult:
    network, region, outages = problem.network, problem.region, problem.contingencies
    solution, plain_cost = solve_beside_baseline(problem)
    warn_each(problem.notes)
    names = site_names(network, region.noise)
    slopes = _slopes(
        [network],
        solution.flow_mw[None],
        site_costs(solution, outages, len(names))[None],
        binding_by_branch(solution, outages)[1][None],
        np.array([[solution.cost], [plain_cost]]),
    )
    measures, savings = measures_for(network, names, slopes, *counts), []
    for saving in savings_per_h(problem, solution.cost, measures, thoroughly):
        savings.append(saving)
        if progress is not None:
            progress(len(savings), len(measures))
    return WorthResult(
        problem.grid,
        region,
        outages.security if outages else None,
        None,
        solution.cost,
        plain_cost,
        site_table(names, slopes.of_sites[0]) if region.has_target else None,
        _table(measures, np.array(savings), solution.cost),
    )


def _of_span(periods: Periods, rules: Rules, counts: tuple[int, int], plan: Plan) -> WorthResult:
    job, network = Job(periods.grid, rules, None), periods.network(0)
    arrays = joined(solved_chunks(periods, job, None, plan)[1])
    if len(arrays["is_feasible"]) < len(periods):
        check_time()
    refuse_infeasible(periods, job, arrays["is_feasible"])
    costs = costs_at_p(arrays, rules)
    is_met = ~np.isnan(costs)
    if not is_met.any():
        raise InfeasibleError(f"No period has a dispatch in the {rules.region}", "raise p")
    if not is_met.all():
        warn(
            f"No dispatch meets p at {listing(periods.times[~is_met], 3)}, so the costs and the "
            "savings are those of the other periods."
        )
    names = site_names(network, rules.region_on(network).noise)
    hours = (periods.weights * is_met)[:, None]
    slopes = _slopes(
        [periods.network(number) for number in range(len(periods))],
        arrays["flow_mw"],
        hours * arrays.get("site_costs", np.zeros(len(names))),
        hours * arrays["line_prices"],
        np.array([arrays["cost"], arrays["deterministic_cost"]]),
    )
    measures = measures_for(network, names, slopes, *counts)
    savings = span_savings(periods, rules, costs, measures, plan)[is_met].sum(axis=0)
    cost = float(costs[is_met].sum())
    return WorthResult(
        periods.grid,
        rules.region,
        rules.security,
        periods.times[is_met],
        cost,
        float(arrays["deterministic_cost"][is_met].sum()),
        site_table(names, slopes.of_sites.sum(axis=0)) if rules.region.has_target else None,
        _table(measures, savings, cost),
    )


def _slopes(
    networks: Sequence[Network],
    flow_mw: Floats,
    of_sites: Floats,
    of_branches: Floats,
    costs: Floats,
) -> Slopes:
    """`costs` are each period's, with uncertainty and without."""
    rating_mw = np.array([network.live_rating_mw for network in networks])
    limit_mw = np.abs(np.nan_to_num(rating_mw, posinf=0.0) + networks[0].centre_mw)
    has_cost = np.abs(costs[0] - costs[1]) > _ROUNDING * np.abs(costs[1])
    # An unrated line can have a price too, on its angle.
    prices = np.where(np.isfinite(rating_mw), of_branches, 0.0)
    return Slopes(of_sites, prices, np.abs(flow_mw) / rating_mw, limit_mw, has_cost)


def _table(measures: Sequence[Measure], savings: Floats, cost: float) -> pd.DataFrame:
    columns = {
        name: pd.Series([getattr(measure, name) for measure in measures], dtype=kind)
        for name, kind in (
            ("kind", object),
            ("name", object),
            ("change", float),
            ("by_slope", float),
        )
    }
    table = pd.DataFrame(columns)
    table.insert(3, "saving", np.where(np.abs(savings) < _ROUNDING * abs(cost), 0.0, savings))
    if len(lost := table[table["saving"].isna()]):
        warn(
            f"With the change at {listing(lost['name'].unique())}, no dispatch was found that "
            "meets p, so that has no saving. A site's error can offset those of others."
        )
    return table
