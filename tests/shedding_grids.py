"""Grids for the load-shedding tests, and the problem written again from the tables alone."""

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from tests.grids import make_grid, random_grid


def series_grid():
    """One unit of load behind two lines."""
    return make_grid({1: 0, 2: 0, 3: 1}, [(1, 2, 0.1, 5), (2, 3, 0.1, 5)], [(1, 10, 1)])


def five_line_grid():
    """A square with one diagonal, in which outages both congest lines and cut buses off."""
    lines = [(1, 2, 0.1, 70), (2, 3, 0.2, 40), (3, 4, 0.1, 40), (4, 1, 0.15, 60), (1, 3, 0.2, 50)]
    return make_grid({1: 0, 2: 50, 3: 60, 4: 30}, lines, [(1, 200, 1), (3, 20, 1)])


def quirky_grid(seed):
    """Shifters, ties, a link, angle limits, shunts, negative loads and odd generators."""
    rng = np.random.default_rng(seed)
    grid = random_grid(seed, buses=12)
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    shifted, tied, limited, idle = np.split(rng.permutation(branches.index)[:8], [2, 4, 7])
    branches["rating_mw"] *= rng.uniform(0.4, 1.2, len(branches))
    branches.loc[shifted, "shift_deg"] = rng.uniform(-8, 8, 2)
    branches.loc[tied, "reactance_pu"] = 0.0
    branches.loc[[*limited, shifted[0]], ["angle_min_deg", "angle_max_deg"]] = [-2.0, 3.0]
    branches.loc[idle, "in_service"] = False
    buses.loc[rng.choice(buses.index, 2, replace=False), "load_mw"] = [-25.0, 0.0]
    buses.loc[rng.choice(buses.index, 2, replace=False), "shunt_mw"] = [5.0, -3.0]
    generators["max_mw"] = rng.uniform(40, 220, len(generators))
    generators["min_mw"] = 30.0
    generators.loc[2, "min_mw"] = -20.0
    generators.loc[3, ["min_mw", "max_mw"]] = [-30.0, -10.0]
    start, end = rng.choice(buses.index, 2, replace=False)
    link = {"from_bus": start, "to_bus": end, "min_mw": 5, "max_mw": 25, "efficiency": 0.9}
    links = pd.DataFrame([link | {"loss_mw": 0.5}])
    return grid.replace(buses=buses, branches=branches, generators=generators, links=links)


def plain_shed(grid, outages=(), max_angle_deg=np.inf):
    """The least shed in MW by a dense LP. Ties that form a loop are beyond it."""
    buses, units, links = grid.buses, grid.generators, grid.links
    lines = grid.branches.drop(list(outages)).query("in_service")

    def at(column):
        return np.equal.outer(buses.index.to_numpy(), column.to_numpy()).astype(float)

    def with_zero(*ends):
        return [(min(0, *values), max(0, *values)) for values in zip(*ends, strict=True)]

    demand = (buses.load_mw + buses.shunt_mw).to_numpy() + at(links.to_bus) @ links.loss_mw
    out = at(lines.from_bus) - at(lines.to_bus)
    n, m = out.shape
    carried = at(links.to_bus) * links.efficiency.to_numpy() - at(links.from_bus)
    feeds = np.hstack([np.eye(n), at(units.bus), carried])
    none, eye = np.zeros((m, feeds.shape[1])), np.eye(m)
    drop = np.diag(np.degrees(lines.reactance_pu * lines.tap / grid.base_mva))
    equations = np.block(
        [
            [feeds, -out, np.zeros((n, 2 * m + n))],
            [none, drop, eye, -eye, np.zeros((m, n))],
            [none, 0 * eye, 0 * eye, eye, -out.T],
        ]
    )
    angles = [lines[f"angle_{x}_deg"].clip(-max_angle_deg, max_angle_deg) for x in ("min", "max")]
    bounds = with_zero(demand) + with_zero(units.max_mw) + with_zero(links.min_mw, links.max_mw)
    bounds += with_zero(-lines.rating_mw, lines.rating_mw) + with_zero(lines.shift_deg)
    bounds += with_zero(*angles) + [(None, None)] * n
    cost = np.append(demand > 0, np.zeros(len(bounds) - n))
    return linprog(cost, None, None, equations, np.append(demand, np.zeros(2 * m)), bounds).fun
