"""Contingencies by removing them from the grid's tables, and risks by plain simulation."""

import cvxpy as cp
import numpy as np
import pandas as pd

import ccopf
from tests.grids import random_grid

NOISE = ccopf.Gaussian({2: 3.0, 5: 4.0, 7: 2.5})
NAMED = pd.DataFrame(
    {
        "contingency": ["tower", "tower", "plant", "plant", "cable"],
        "branch": [3, 9, 6, None, None],
        "generator": [None, None, None, 2, None],
        "link": [None, None, None, None, 0],
    }
)


def secure_grid(seed, scale=2.6):
    """With a lossy link, a phase shifter and a generator that cannot move."""
    grid = random_grid(seed, quadratic=seed % 2).scale_ratings(scale)
    link = {
        "from_bus": [1],
        "to_bus": 6,
        "max_mw": 25.0,
        "min_mw": 5.0,
        "efficiency": 0.9,
        "loss_mw": 1,
    }
    branches, units = grid.branches, grid.generators
    branches.loc[10, "shift_deg"] = 0.3
    units.loc[6, ["min_mw", "max_mw"]] = 12.0
    return grid.replace(links=pd.DataFrame(link), branches=branches, generators=units)


def cases(grid, security):
    """Name: the lost branches, generators and links. None may split the grid."""
    table, found = security.contingencies, {}
    single = security.outages or []
    found |= {branch: ([branch], [], []) for branch in single}
    for name, rows in [] if table is None else table.groupby("contingency"):
        found[name] = tuple(list(rows[kind].dropna()) for kind in ("branch", "generator", "link"))
    if security.generators:
        found |= {f"generator {unit}": ([], [unit], []) for unit in grid.generators.index}
    return found


def after(grid, lost, shares, generation, link, emergency=1.0):
    """The grid that is left, its flows, and its shares by generator (None for slack)."""
    left, units, buses = (
        grid.without(lost[0]).scale_ratings(emergency),
        grid.generators,
        grid.buses.index,
    )
    running, linked = ~units.index.isin(lost[1]), ~grid.links.index.isin(lost[2])
    at = (buses.to_numpy()[:, None] == units["bus"].to_numpy()) * 1.0
    injection = (at * running) @ generation - grid.buses["load_mw"].to_numpy()
    for row, each in enumerate(grid.links.itertuples()):
        arriving = 1.0 * (buses == each.to_bus)
        injection += linked[row] * (
            (arriving * each.efficiency - (buses == each.from_bus)) * link[row]
            - arriving * each.loss_mw
        )
    if shares is not None:
        shares = shares * running / (shares @ running)
        injection = injection - (at @ shares) * (np.ones(len(buses)) @ injection)
    idle = ccopf.power_flow(left, dict.fromkeys(buses, 0.0))["flow_mw"].to_numpy()
    return left, ccopf.ptdf(left).to_numpy() @ injection + idle, shares


def shares_of(result):
    return result.dispatch["share"] if result.balancing.uses_generators else None


def room(grid, lost, shares, model, reserve_mw):
    """Each generator keeps its limits when it gives its share of what is lost, and its reserve."""
    units, links = grid.generators, grid.links
    lacking = 1.0 * units.index.isin(lost[1]) @ model.generation_mw
    if lost[2]:
        lacking += (links["efficiency"].iloc[0] - 1) * model.link_mw[0] - links["loss_mw"].iloc[0]
    output = model.generation_mw + shares * lacking
    return [
        output + shares * reserve_mw <= units["max_mw"].to_numpy(),
        output - shares * reserve_mw >= units["min_mw"].to_numpy(),
    ]


def full_model_cost(grid, region, security, result):
    """One model with the region of each reduced grid, on that grid's own flows."""
    model, shares = ccopf.build_opf(grid, region), shares_of(result)
    limits = list(model.constraints)
    for lost in cases(grid, security).values():
        left, flow, own = after(
            grid,
            lost,
            None if shares is None else shares.to_numpy(),
            model.generation_mw,
            model.link_mw,
            security.emergency,
        )
        balancing = "slack" if own is None else ccopf.Balancing(shares=pd.Series(own, shares.index))
        limits += type(region)(region.noise, region.p, balancing=balancing).constraints(left, flow)
        if own is not None:
            limits += room(grid, lost, own, model, result.dispatch["reserve_mw"].sum())
    return cp.Problem(cp.Minimize(model.cost), limits).solve("CLARABEL")


def simulated_risks(result, security, errors):
    """By outage, with None for the intact grid: the share of these errors that overload."""
    grid, shares, risks = result.grid, shares_of(result), {}
    amounts = result.dispatch["p_mw"].to_numpy(), result.links["p_mw"].to_numpy()
    every = {None: ([], [], [])} | (cases(grid, security) if security else {})
    for name, lost in every.items():
        emergency = 1.0 if name is None else security.emergency
        left, flow, own = after(
            grid, lost, None if shares is None else shares.to_numpy(), *amounts, emergency
        )
        table = ccopf.ptdf(left)
        taken = 0 if own is None else table[grid.generators["bus"]].to_numpy() @ own
        flows = flow + errors.to_numpy() @ (table[errors.columns].to_numpy().T - taken)
        risks[name] = (
            (np.abs(flows) > left.branches["rating_mw"].to_numpy() * (1 + 1e-6)).any(axis=1).mean()
        )
    return risks


def draws(count, seed=0):
    std = np.sqrt(NOISE.covariance(1).diagonal())
    return pd.DataFrame(
        np.random.default_rng(seed).standard_normal((count, 3)) * std, columns=NOISE.buses
    )
