"""N-1 by taking each element out and solving the power flow again, in plain numpy.

Amounts may be numbers or cvxpy expressions. Bus i of a grid is at position i − 1.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

from tests.grids import make_grid


def spurred_grid(seed, external=False):
    """A ring with spurs, double circuits, and links to two small islands and behind a spur."""
    rng = np.random.default_rng(seed)
    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4), (6, 3), (6, 7), (5, 8), (9, 1)]
    ends += [(2, 10), (11, 12), (4, 14)]
    lines = [(*end, rng.uniform(0.05, 0.3), rng.uniform(55, 110), {"circuits": 1}) for end in ends]
    lines[1][-1]["circuits"], lines[8][-1]["circuits"] = 2, 3
    loads = dict(enumerate([*rng.uniform(5, 35, 10), 5, 0, 20, 5], start=1))
    units = [
        (bus, rng.uniform(60, 140), rng.uniform(10, 50), {"min_mw": 2.0, "carrier": "gas"})
        for bus in (1, 3, 4, 7, 8, 9, 13, 13)
    ]
    units.append((12, 40, 0, {"min_mw": 0.0, "carrier": "wind"}))
    grid = make_grid(loads, lines, units, reference=(1, 9, 7)[seed % 3], external=external)
    links = {"from_bus": [11, 13, 14], "to_bus": [2, 5, 1], "max_mw": 30.0, "min_mw": -30.0}
    return grid.replace(links=pd.DataFrame(links | {"efficiency": [0.95, 1, 1]}))


@dataclass
class Case:
    """What is left: flows = ptdf · (injections, once the `shares` have balanced each island)."""

    name: object
    is_cut: np.ndarray
    island: np.ndarray
    rating_mw: np.ndarray
    ptdf: np.ndarray
    runs: np.ndarray
    linked: np.ndarray


def outages(grid, generators=False):
    """Name: the part of each branch that is left, and the generators and links that are lost."""
    whole, found = np.ones(len(grid.branches)), {}
    circuits = grid.branches.get("circuits", pd.Series(1, grid.branches.index))
    for at, (name, count) in enumerate(circuits.items()):
        found[name] = np.where(np.arange(len(whole)) == at, 1 - 1 / count, 1), [], []
    found |= {f"link {name}": (whole, [], [name]) for name in grid.links.index}
    if generators:
        found |= {f"generator {name}": (whole, [name], []) for name in grid.generators.index}
    return found


def _incidence(grid, table, receiving=1.0):
    buses = grid.buses.index.to_numpy()[:, None]
    return receiving * (buses == table["to_bus"].to_numpy()) - (
        buses == table["from_bus"].to_numpy()
    )


def at_buses(grid):
    return 1.0 * (grid.buses.index.to_numpy()[:, None] == grid.generators["bus"].to_numpy())


def case(grid, name, left, lost_units, lost_links):
    incidence, load = -_incidence(grid, grid.branches), grid.buses["load_mw"].to_numpy()
    before, island = (
        connected_components(abs(incidence * part) @ abs(incidence.T))[1] for part in (1, left)
    )
    is_cut = np.ones(len(island), dtype=bool)
    for each in set(before):
        parts = [island == part for part in set(island[before == each])]
        is_cut[max(parts, key=lambda part: (part.sum(), load[part].sum()))] = False
    ends, at = abs(_incidence(grid, grid.links)), at_buses(grid)
    runs, linked = ~grid.generators.index.isin(lost_units), ~grid.links.index.isin(lost_links)
    is_firm = grid.generators.get("carrier", pd.Series("", grid.generators.index)) != "wind"
    for each in set(before) - {np.bincount(before).argmax()}:
        inside = before == each
        is_hit = (is_cut | (ends @ ~linked > 0) | (at @ ~runs > 0))[inside].any()
        if is_hit and not (at @ (runs & is_firm.to_numpy()))[inside & ~is_cut].any():
            is_cut |= inside
    runs, linked = runs & (is_cut @ at == 0), linked & (is_cut @ ends == 0)
    left = left * (is_cut @ abs(incidence) == 0)
    flows = (incidence * left / grid.branches["reactance_pu"].to_numpy()).T
    rating_mw = np.where(left > 0, left * grid.branches["rating_mw"].to_numpy(), np.inf)
    return Case(
        name, is_cut, island, rating_mw, flows @ np.linalg.pinv(incidence @ flows), runs, linked
    )


def cases(grid, generators=False):
    return [case(grid, name, *lost) for name, lost in outages(grid, generators).items()]


def response(grid, left, shares, free_bus=None):
    """Buses × buses and generators × buses: who answers a MW too much at each bus."""
    at, units = at_buses(grid), grid.generators
    is_firm = (units.get("carrier", pd.Series("", units.index)) != "wind").to_numpy()
    of_buses, of_units = np.zeros((len(at), len(at))), np.zeros(at.T.shape)
    for each in set(left.island[~left.is_cut]):
        inside = left.island == each
        helps = (inside @ at > 0) & left.runs
        if free_bus is not None and inside[free_bus - 1]:
            of_buses[free_bus - 1, inside] = -1
            continue
        weights = shares * helps if shares @ helps > 1e-6 else units["max_mw"] * (helps & is_firm)
        if weights.any():
            of_units[:, inside] = -np.asarray(weights / weights.sum())[:, None]
    return of_buses + at @ of_units, of_units


def after(grid, left, shares, generation, link, free_bus=None):
    """The flows and the outputs, and the change of each per MW of error at each bus."""
    carried = _incidence(grid, grid.links, grid.links["efficiency"].to_numpy()) * left.linked
    injection = (at_buses(grid) * left.runs) @ generation - grid.buses["load_mw"].to_numpy()
    injection = injection + carried @ link
    of_buses, of_units = response(grid, left, shares, free_bus)
    of_flows = left.ptdf @ (np.diag(1.0 * ~left.is_cut) + of_buses)
    return of_flows @ injection, generation + of_units @ injection, of_flows, of_units


def least_cost(grid, shares, generators=False, std_mw=None, p=0.5, free_bus=None):
    """With these shares, if each line may risk p. `std_mw` is by bus, all in the largest island."""
    units, links = grid.generators, grid.links
    generation, link = (cp.Variable(len(each), bounds=[-1e4, 1e4]) for each in (units, links))
    std_mw = np.zeros(len(grid.buses)) if std_mw is None else std_mw
    intact = case(grid, None, np.ones(len(grid.branches)), [], [])
    injection = at_buses(grid) @ generation - grid.buses["load_mw"].to_numpy()
    injection += _incidence(grid, links, links["efficiency"].to_numpy()) @ link
    limits = [link <= links["max_mw"].to_numpy(), link >= links["min_mw"].to_numpy()]
    limits += [(intact.island == each) @ injection == 0 for each in set(intact.island)]
    reserve_mw = norm.isf(p / 2) * np.linalg.norm(std_mw)
    for left in [intact, *cases(grid, generators)]:
        flow, output, of_flows, of_units = after(grid, left, shares, generation, link, free_bus)
        margin_mw = norm.isf(p) * np.linalg.norm(of_flows * std_mw, axis=1)
        held_mw = reserve_mw * -of_units[
            :, intact.island == np.bincount(intact.island).argmax()
        ].min(1)
        limits += [
            cp.abs(flow) <= np.minimum(left.rating_mw, 1e5) - margin_mw,
            output + held_mw <= units["max_mw"].to_numpy(),
            output - held_mw >= units["min_mw"].to_numpy(),
        ]
    cost = units["cost_per_mwh"].to_numpy() @ generation
    return cp.Problem(cp.Minimize(cost), limits).solve("HIGHS")
