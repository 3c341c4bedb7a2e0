"""Seeded PyPSA networks with everything that a schedule reads."""

import numpy as np
import pandas as pd
import pytest


def random_network(seed, periods=6, *, quadratic=False):
    """Five meshed buses. Dear generators at each keep it feasible, with margins too."""
    pypsa = pytest.importorskip("pypsa")
    rng, network = np.random.default_rng(seed), pypsa.Network()
    times = pd.date_range("2030-01-01", periods=periods, freq="2h")
    network.set_snapshots(times)
    for column in ("objective", "stores"):
        network.snapshot_weightings[column] = rng.uniform(0.5, 3, periods)
    buses = list("abcde")

    def series(low, high, names):
        return pd.DataFrame(rng.uniform(low, high, (periods, len(names))), times, names)

    network.add("Bus", buses, v_nom=100)
    lines = [f"l{number}" for number in range(6)]
    ends = {"bus0": list("abcdea"), "bus1": list("bcdeac")}
    sizes = {"x": rng.uniform(5, 20, 6), "s_nom": rng.uniform(40, 70, 6)}
    network.add("Line", lines, **ends, **sizes)
    if seed % 2:
        network.c.lines.dynamic["s_max_pu"] = series(0.7, 1, lines[:3])
    network.add("Load", buses, bus=buses, p_set=series(10, 70, buses))
    costs = {"marginal_cost": rng.uniform(80, 120, 5), "marginal_cost_quadratic": 0.05 * quadratic}
    network.add("Generator", buses, bus=buses, p_nom=200, carrier="gas", **costs)
    ramps = {"ramp_limit_up": [0.15, 0.2], "ramp_limit_down": [0.2, np.nan], "p_init": [20, np.nan]}
    coal = ["coal 1", "coal 2"]
    network.add(
        "Generator", coal, bus=["a", "d"], p_nom=150, marginal_cost=series(10, 40, coal), **ramps
    )
    wind = ["wind 1", "wind 2"]
    available = series(0, 1, wind).mask(series(0, 1, wind) < 0.2, 0.0)
    network.add("Generator", wind, bus=["b", "e"], p_nom=160, p_max_pu=available, carrier="wind")
    pump = {"sign": -1, "marginal_cost": -45, "ramp_limit_up": 0.3}
    network.add("Generator", "pump", bus="b", p_nom=20, **pump)
    link = {"efficiency": series(0.9, 1, [0])[0], "ramp_limit_up": 0.4, "marginal_cost": 1}
    network.add("Link", "dc", bus0="b", bus1="d", p_nom=25, p_max_pu=series(0.5, 1, [0])[0], **link)
    units = ["cyclic", "filled"]
    network.add(
        "StorageUnit",
        units,
        bus=["c", "e"],
        p_nom=rng.uniform(10, 30, 2),
        max_hours=4,
        cyclic_state_of_charge=[True, False],
        state_of_charge_initial=[0, 30],
        efficiency_store=rng.uniform(0.8, 1, 2),
        efficiency_dispatch=rng.uniform(0.8, 1, 2),
        standing_loss=rng.uniform(0, 0.05, 2),
        inflow=series(0, 1, units) * [3, 50],
        marginal_cost=rng.uniform(0, 3, 2),
        spill_cost=0.5,
        marginal_cost_storage=0.1,
    )
    network.c.storage_units.dynamic["state_of_charge_set"].loc[times[-1], "filled"] = 15.0
    store = {"e_cyclic": seed % 3 == 0, "e_initial": 20.0 * (seed % 3 > 0), "e_min_pu": 0.1}
    network.add("Store", "tank", bus="a", e_nom=40, standing_loss=0.02, marginal_cost=0.7, **store)
    return network


def triangle():
    """Coal at 10 and wind reach the town at c over a line of 80 MW, which binds; gas costs 50."""
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(pd.date_range("2024-01-01", periods=6, freq="h"))
    network.add("Bus", list("abc"), v_nom=110)
    ends = {"bus0": list("aba"), "bus1": list("bcc")}
    network.add("Line", ["ab", "bc", "ac"], **ends, x=10, s_nom=[100, 100, 80])
    units = {"bus": ["a", "c"], "marginal_cost": [10, 50], "carrier": ["coal", "gas"]}
    network.add("Generator", ["coal", "gas"], p_nom=300, **units)
    available = [0.2, 0.9, 0.5, 0.1, 0.8, 0.3]
    network.add("Generator", "wind", bus="b", p_nom=100, carrier="wind", p_max_pu=available)
    network.add("Load", "town", bus="c", p_set=[60.0, 80, 220, 250, 100, 230])
    network.add("Carrier", ["coal", "gas", "wind"], co2_emissions=[1.0, 0.0, 0.0])
    return network


def optimised(network, **options):
    status, _ = network.optimize(log_to_console=False, include_objective_constant=False, **options)
    assert status == "ok"
    return network.objective
