"""`joint` on plain past errors, against the mixed-integer model that picks the overloads."""

import numpy as np
import pandas as pd

import ccopf
from benchmarks.document import figure, table
from ccopf.core.arrays import Floats

_ROWS, _FRESH_ROWS, _P, _SEEDS = 400, 100_000, 0.05, range(5)
_TOLERANCE_MW = 1e-4


def against_integers() -> str:
    """The exact model may overload in as many rows as ccopf's dispatch does."""
    grid = ccopf.load_grid("ieee118-wind")
    plain_cost, rows = ccopf.solve_opf(grid).cost, []
    for seed in _SEEDS:
        past, fresh = (heavy_errors(grid, [seed, n], n) for n in (_ROWS, _FRESH_ROWS))
        ours = ccopf.solve_opf(grid, ccopf.regions.Joint(ccopf.History(past), _P))
        our_flow_mw = ours.flows["flow_mw"].to_numpy()
        count = overloads(grid, our_flow_mw, past)
        cost, flow_mw = exact_dispatch(grid, past, count)
        row = {
            "Seed": seed,
            "Overloads": count,
            "Cost of uncertainty ÷ the exact one": figure(
                (ours.cost - plain_cost) / (cost - plain_cost)
            ),
            "Rate on fresh errors": figure(overloads(grid, our_flow_mw, fresh) / _FRESH_ROWS),
            "That of the exact model": figure(overloads(grid, flow_mw, fresh) / _FRESH_ROWS),
        }
        rows.append(row)
    return table(rows)


def heavy_errors(grid: ccopf.Grid, seed: list[int], count: int) -> pd.DataFrame:
    """Student's t with 4 degrees of freedom, times 1% of each site's capacity."""
    capacity_mw = grid.sites["capacity_mw"]
    draws = np.random.default_rng(seed).standard_t(4, (count, len(capacity_mw)))
    return pd.DataFrame(0.01 * draws * capacity_mw.to_numpy(), columns=capacity_mw.index)


def overloads(grid: ccopf.Grid, flow_mw: Floats, errors_mw: pd.DataFrame) -> int:
    """The count of rows in which some line is over its rating."""
    limit_mw = grid.branches["rating_mw"].to_numpy() + _TOLERANCE_MW
    return int((np.abs(flow_mw + _effects_mw(grid, errors_mw)) > limit_mw).any(axis=1).sum())


def exact_dispatch(grid: ccopf.Grid, errors_mw: pd.DataFrame, count: int) -> tuple[float, Floats]:
    """The least cost and its flows, if any `count` rows may overload.

    A line holds in one of its `count` + 1 worst rows, so only the worse ones need a switch.
    """
    import cvxpy as cp

    model, is_lost = ccopf.build_opf(grid), cp.Variable(len(errors_mw), boolean=True)
    rated = np.flatnonzero(np.isfinite(grid.branches["rating_mw"]))
    rating_mw = grid.branches["rating_mw"].to_numpy()[rated]
    constraints = [*model.constraints, cp.sum(is_lost) <= count]
    for side in (1, -1):
        effects_mw = side * _effects_mw(grid, errors_mw)[:, rated]
        worst = np.argsort(-effects_mw, axis=0)[: count + 1]
        worst_mw = np.take_along_axis(effects_mw, worst, axis=0)
        for rows, own_mw in zip(worst, worst_mw, strict=True):
            relief_mw = cp.multiply(own_mw - worst_mw[-1], is_lost[rows])
            constraints.append(side * model.flow_mw[rated] + own_mw - relief_mw <= rating_mw)
    cost = cp.Problem(cp.Minimize(model.cost), constraints).solve("HIGHS", mip_rel_gap=1e-6)
    return float(cost), np.asarray(model.flow_mw.value)


def _effects_mw(grid: ccopf.Grid, errors_mw: pd.DataFrame) -> Floats:
    """Rows × branches. The reference bus absorbs the errors."""
    return np.asarray(errors_mw.to_numpy() @ ccopf.ptdf(grid)[errors_mw.columns].to_numpy().T)
