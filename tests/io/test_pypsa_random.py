"""Seeded random PyPSA networks cost what PyPSA's optimize finds."""

import numpy as np
import pandas as pd
import pytest

from ccopf import load_grid, solve_opf

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

HOURS = pd.date_range("2030-01-01", periods=4, freq="h", name="snapshot")


def _random_network(rng):
    """A ring with chords. Dear units that can give or take at every bus keep it feasible."""

    def sometimes(value, otherwise, chance=0.3):
        return value if rng.random() < chance else otherwise

    def varying(low, high):
        return sometimes(pd.Series(rng.uniform(low, high, 2), HOURS[2:]), rng.uniform(low, high))

    def two_buses():
        return dict(
            zip(("bus0", "bus1"), map(str, rng.choice(buses, 2, replace=False)), strict=True)
        )

    n, buses = pypsa.Network(), list("abcde")
    n.set_snapshots(HOURS[2:])
    carrier = str(rng.choice(["AC", "AC", "AC", "DC", "cable"]))
    n.add("Bus", buses, v_nom=rng.choice([220, 380], 5), carrier=carrier)
    for number, bus in enumerate(buses):
        for name, ends in (
            (bus, {"bus0": bus, "bus1": buses[number - 1]}),
            (f"{bus}2", two_buses()),
        ):
            limits = {
                "s_nom": rng.uniform(40, 150),
                "s_max_pu": varying(0.6, 1),
                "v_ang_max": sometimes(rng.uniform(0.3, 1), np.inf),
                "active": name == bus or rng.random() < 0.6,
            }
            if name != bus and carrier == "AC" and rng.random() < 0.5:
                taps = {"tap_ratio": rng.uniform(0.9, 1.1), "tap_side": rng.integers(2)}
                shift = varying(-0.1, 0.1)
                n.add("Transformer", name, **ends, **limits, **taps, x=0.05, phase_shift=shift)
            else:
                impedance = {"x": rng.uniform(10, 40), "r": rng.uniform(1, 9)}
                own = str(rng.choice(["", "", "AC", "overhead"]))
                n.add("Line", name, **ends, **limits, **impedance, carrier=own)
        price = varying(5, 60)
        if rng.random() < 0.3:
            price = {0.0: 0, rng.uniform(0.2, 0.6): 8, 1.0: 35}
        n.add(
            "Generator",
            bus,
            bus=bus,
            p_nom=rng.uniform(50, 300),
            p_min_pu=sometimes(rng.uniform(-0.5, 0.2), 0.0),
            p_max_pu=varying(0.4, 1.4),
            marginal_cost=price,
            sign=sometimes(float(rng.choice([-1, 0.5])), 1.0),
            active=rng.random() < 0.9,
        )
        n.add(
            "Link",
            bus,
            **two_buses(),
            p_nom=20,
            efficiency=varying(0.8, 1),
            p_min_pu=sometimes(-1, 0),
            marginal_cost=varying(0, 3),
            p_set=sometimes(5.0, np.nan),
            active=rng.random() < 0.4,
        )
    n.add("Generator", buses, suffix=" dear", bus=buses, p_nom=1e3, marginal_cost=500)
    n.add("Generator", buses, suffix=" dump", bus=buses, p_nom=1e3, marginal_cost=500, sign=-1)
    n.add("Load", buses, bus=buses, sign=rng.choice([-1, -1, -1, 1], 5))
    # A profile that covers more hours than the network, in another order.
    profile = pd.DataFrame(rng.uniform(0, 150, (4, 5)), HOURS, pd.Index(buses, name="name"))
    n.loads_t.p_set = profile.iloc[rng.permutation(4)]
    return n


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_cost_is_that_of_optimize(seed):
    network = _random_network(np.random.default_rng(seed))
    snapshot = HOURS[2 + seed % 2]
    cost = solve_opf(load_grid(network, snapshot=snapshot)).cost
    assert network.optimize([snapshot], log_to_console=False)[0] == "ok"
    assert cost == pytest.approx(network.objective, rel=1e-6)
