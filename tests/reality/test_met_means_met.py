"""Wherever a default request is said to meet p, lines and reserves really hold at p.

The lines' p is for the paths on which the reserves hold. The last test shows what the others add.

A request is a function of a world, p and the horizon. It gives the plans that ccopf stands by, with
their event, or None. A new kind of request needs such a function, and a place in `REQUESTS`.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import ccopf
from tests.grids import REGIONS
from tests.reality.world import Plan, draw_world, run

LOAD_SHAPE = [1.0, 1.0, 0.9, 1.05]


def as_grid(world):
    buses = pd.DataFrame({"load_mw": world.load_mw})
    branches = pd.DataFrame(world.ends, columns=["from_bus", "to_bus"]).assign(
        reactance_pu=world.reactance_pu, rating_mw=world.rating_mw, thermal_h=world.thermal_h
    )
    links = None
    if link := world.link:
        ends = {"from_bus": [len(buses)], "to_bus": world.sites[0]}
        links = pd.DataFrame(ends).assign(max_mw=link.max_mw, efficiency=link.efficiency)
        buses.loc[len(buses)] = -link.sent_mw
    buses["reference"] = buses.index == 0
    return ccopf.Grid(buses, branches, pd.DataFrame(world.units), links=links)


def as_noise(world):
    buses = [len(world.load_mw) if world.link else world.sites[0], *world.sites[1:]]
    return ccopf.OrnsteinUhlenbeck(
        pd.Series(world.std_mw, buses),
        reversion_per_h=pd.Series(world.rates_per_h, buses),
        correlation=world.correlation,
    )


def dispatch(name, world, p, hours, *, calibrate=False):
    grid, region = as_grid(world), REGIONS[name](as_noise(world), p, hours)
    result = (
        ccopf.calibrate(grid, region) if calibrate else ccopf.verify(ccopf.solve_opf(grid, region))
    )
    plan = Plan(world.load_mw, *result.dispatch[["p_mw", "share"]].to_numpy().T)
    return ([plan], region.event) if result.target_met else None


def schedule(name, world, p, hours):
    load_mw = np.outer(LOAD_SHAPE, world.load_mw)
    times = pd.date_range("2024-01-01", periods=len(load_mw), freq=pd.Timedelta(hours=hours))
    region = REGIONS[name](as_noise(world), p, hours)
    result = ccopf.schedule(as_grid(world), region, load_mw=pd.DataFrame(load_mw, times))
    plans = list(map(Plan, load_mw, result.dispatch.to_numpy(), result.shares.to_numpy()))
    is_met = result.periods[["measured_risk", "reserve_risk"]].max(axis=None) <= p * (1 + 1e-6)
    return (plans, region.event) if is_met else None


REQUESTS = {
    **{name: partial(dispatch, name) for name in ("joint", "individual", "cvar", "current")},
    "temperature": partial(dispatch, "temperature"),
    "calibrated-individual": partial(dispatch, "individual", calibrate=True),
    "calibrated-current": partial(dispatch, "current", calibrate=True),
    "calibrated-temperature": partial(dispatch, "temperature", calibrate=True),
    "joint-schedule": partial(schedule, "joint"),
    "temperature-schedule": partial(schedule, "temperature"),
}


def true_risks(request, seeds, paths):
    """Worlds × 2: the real risks of lines and of reserves over p, where p is said to be met."""
    found = []
    for seed in seeds:
        world, p, hours = draw_world(seed), (0.05, 0.02)[seed % 2], (0.25, 1.0)[seed // 2 % 2]
        try:
            claim = REQUESTS[request](world, p, hours)
        except ccopf.InfeasibleError:
            continue
        if claim is not None:
            plans, event = claim
            risks = run(world, plans, hours, event, paths, seed).max(axis=0)[:2]
            assert (risks <= p + 4 * np.sqrt(p / paths)).all(), f"world {seed}: {risks} at {p}"
            found.append(risks / p)
    return np.array(found)


@pytest.mark.parametrize(
    ("kind", "seeds", "paths"),
    [
        ("joint", range(4), 50_000),
        ("current", range(8, 10), 3000),
        ("temperature-schedule", [9], 1000),
    ],
)
def test_in_a_few_worlds(kind, seeds, paths):
    assert len(true_risks(kind, seeds, paths)) >= len(seeds) / 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", REQUESTS)
def test_in_many_worlds(kind):
    risks = true_risks(kind, range(100, 112), 200_000 if "joint" in kind else 10_000)
    # The test would prove nothing if "met" were seldom said, or no limit were ever near.
    assert len(risks) >= 5
    assert (risks.max(axis=0) > 0.1).all()


def test_a_reserve_that_runs_out_can_overload_a_line_too():
    """Other units then take the error, and their response is not the one that was planned for."""
    world = draw_world(128)
    plans, event = REQUESTS["joint"](world, 0.05, 1.0)
    ((lines, reserves, both),) = run(world, plans, 1.0, event, 100_000) / 0.05
    assert [lines, reserves, both] == pytest.approx([1, 0.5, 0.5], abs=0.06)
