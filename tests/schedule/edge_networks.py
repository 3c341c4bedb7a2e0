"""Seeded PyPSA networks in which any component may be absent, and any attribute at an edge."""

import numpy as np
import pandas as pd
import pytest

INF, NAN = np.inf, np.nan
TIMES = pd.date_range("2030-01-01", periods=5, freq="h", name="snapshot")
# A list is a series. The first value of each attribute is the usual one.
FROM_0, TO_0 = [0, 0.9, 0.4, 1, 0.7], [0.8, 0.3, 1, 0, 0]
SET_LATE = [NAN, NAN, NAN, 4, NAN]
_COSTS = {
    "marginal_cost": [2, 0, -3, [0, 9, 3, 40, 1]],
    "marginal_cost_quadratic": [0, 0.05, [0, 0.1, 0.1, 0, 0.2]],
    "active": [True, False],
}
_UNITS = _COSTS | {
    "p_nom": [60, 0, INF],
    "p_max_pu": [1, 0, FROM_0, TO_0],
    "p_min_pu": [0, -0.5, [0, -1, 0, -0.2, 0]],
    "p_set": [NAN, 0, [0, NAN, NAN, NAN, NAN]],
    "ramp_limit_up": [NAN, 0, 0.2, [0, 0.1, NAN, 0.5, 0.2]],
    "ramp_limit_down": [NAN, 0, 0.2],
    "ramp_limit_start_up": [NAN, 0.5],
    "p_init": [NAN, 0, 5],
}
_STORAGE = _COSTS | {
    "marginal_cost_storage": [0, 0.3, FROM_0],
    "standing_loss": [0, 0.05, 1, FROM_0],
    "p_set": [NAN, 0, [NAN, -3, NAN, NAN, NAN]],
}
_BRANCHES = {
    "s_max_pu": [1, 0, FROM_0, TO_0],
    "v_ang_max": [INF, 0, 1.5],
    "active": [True, False],
}
EDGES = {
    "Line": _BRANCHES | {"s_nom": [40, 0, INF], "x": [10, 0], "num_parallel": [1, 0, 2]},
    "Transformer": _BRANCHES | {"s_nom": [50], "x": [0.1], "phase_shift": [0, 1]},
    "Load": {"p_set": [30, 0, [0, 50, 20, 70, 10]], "sign": [-1, 1], "active": [True, False]},
    "ShuntImpedance": {"g": [0, 1e-4]},
    "Generator": _UNITS | {"sign": [1, -1, 1e-3], "efficiency": [1, 0.4]},
    "Link": _UNITS | {"p_nom": [25, 0], "efficiency": [1, 0, 0.9, FROM_0]},
    "StorageUnit": _STORAGE
    | {
        "p_nom": [20, 0, INF],
        "max_hours": [2, 0, INF],
        "p_min_pu": [-1, 0, [0, -1, -0.5, 0, -1]],
        "p_max_pu": [1, 0, FROM_0],
        "efficiency_store": [0.9, 0, 1, FROM_0],
        "efficiency_dispatch": [0.9, 1, 1.1],
        "inflow": [0, 8, [0, 60, 0, 5, -1]],
        "spill_cost": [0, 2, FROM_0],
        "cyclic_state_of_charge": [False, True],
        "state_of_charge_initial": [0, 15],
        "state_of_charge_set": [NAN, 0, SET_LATE],
        "p_dispatch_set": [NAN, 0, SET_LATE],
        "p_store_set": [NAN, 0, [3, NAN, NAN, NAN, NAN]],
    },
    "Store": _STORAGE
    | {
        "e_nom": [40, 0, INF],
        "e_max_pu": [1, 0, FROM_0],
        "e_min_pu": [0, -1, [0, 0, -0.5, 0, 0]],
        "e_cyclic": [False, True],
        "e_initial": [0, 15, 60],
        "e_set": [NAN, 0, SET_LATE],
    },
    "weightings": {
        "objective": [1, 3, [0, 1, 2, 0, 1]],
        "stores": [1, 0, 3, [0, 1, 2, 0, 1]],
        "generators": [1, 2, [0, 1, 2, 0, 1]],
    },
}
# What a schedule may refuse. One network in three has one of these.
BEYOND = [
    ("Generator", {"committable": True, "p_min_pu": 0.9}),
    ("Generator", {"committable": True, "p_min_pu": 0.01, "min_up_time": 1}),
    ("Generator", {"committable": True, "stand_by_cost": [0, 5, 5, 5, 5]}),
    ("Generator", {"maintainable": True, "maintenance_duration": 2}),
    ("Generator", {"e_sum_max": 0}),
    ("Generator", {"e_sum_min": 0, "e_sum_max": 1e4}),
    ("Link", {"committable": True, "p_min_pu": 0.9}),
    ("Link", {"bus2": "a", "efficiency2": 0.3}),
    ("Link", {"delay": 1}),
    ("Process", {}),
    ("Store", {"sign": 2}),
    ("Transformer", {"phase_shift": FROM_0}),
    ("Transformer", {"phase_shift_min": -5, "phase_shift_max": 5}),
    ("GlobalConstraint", {"sense": "<=", "constant": 0}),
    ("GlobalConstraint", {"sense": "<=", "constant": 1e6}),
    ("GlobalConstraint", {"type": "operational_limit", "carrier_attribute": "coal", "constant": 9}),
]
_SIZES = {"Store": {"e_nom": 30}, "Transformer": {"s_nom": 50, "x": 0.1}, "GlobalConstraint": {}}


def drawn_edges(seed):
    """By kind, for each of its components, the place of each attribute's value in `EDGES`."""
    rng = np.random.default_rng(seed)

    def place(values):
        return int(rng.integers(len(values))) if rng.random() < 0.35 else 0

    counts = {kind: rng.integers(4 if kind == "Line" else 3) for kind in EDGES} | {"weightings": 1}
    return {
        kind: [{name: place(values) for name, values in edges.items()} for _ in range(counts[kind])]
        for kind, edges in EDGES.items()
    }


def beyond_of(seed):
    return BEYOND[seed // 3 % len(BEYOND)] if seed % 3 == 0 else None


def edge_network(seed):
    """Three buses. Dear units that give or take at each keep most networks feasible."""
    network, buses = pytest.importorskip("pypsa").Network(), list("abc")
    rng = np.random.default_rng([seed, 1])
    network.set_snapshots(TIMES)
    network.add("Bus", buses, v_nom=100)
    network.add("Carrier", ["coal", "oil"], co2_emissions=[1.0, 0.5])

    def add(kind, name, attributes):
        first, second = map(str, rng.permutation(buses)[:2])
        if kind in ("Line", "Transformer", "Link", "Process"):
            attributes = attributes | {"bus0": first, "bus1": second}
        elif kind != "GlobalConstraint":
            attributes = attributes | {"bus": first}
        if kind in ("Generator", "Store", "StorageUnit"):
            attributes = attributes | {"carrier": "coal"}
        series = {key: pd.Series(x, TIMES, float) for key, x in attributes.items() if np.ndim(x)}
        network.add(kind, name, **attributes | series)

    for kind, components in drawn_edges(seed).items():
        for number, places in enumerate(components):
            attributes = {name: EDGES[kind][name][place] for name, place in places.items()}
            if beyond_of(seed) and "marginal_cost" in attributes:
                # HiGHS takes no squares beside whole numbers.
                attributes["marginal_cost_quadratic"] = 0
            if attributes.get("x") == 0:
                # A tie that may carry nothing is bad input.
                attributes |= {"s_nom": 40, "s_max_pu": 1}
            if kind == "weightings":
                for name, value in attributes.items():
                    network.snapshot_weightings[name] = np.asarray(value, dtype=float)
            else:
                add(kind, f"unit {number}", attributes)
    if beyond := beyond_of(seed):
        kind, attributes = beyond
        add(kind, "odd one", _SIZES.get(kind, {"p_nom": 50}) | attributes)
    dear = [f"{bus} dear" for bus in buses]
    prices = pd.DataFrame(rng.uniform(20, 120, (len(TIMES), 3)), TIMES, dear)
    network.add("Generator", dear, bus=buses, p_nom=300, marginal_cost=prices, carrier="oil")
    network.add("Generator", buses, suffix=" dump", bus=buses, p_nom=300, marginal_cost=4, sign=-1)
    return network
