"""Any PyPSA network is scheduled at the cost that `optimize` finds, or refused with a way out."""

import numpy as np
import pytest

import ccopf
from tests.schedule.edge_networks import EDGES, TIMES, drawn_edges, edge_network

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
SEEDS = range(96)


def test_the_seeds_draw_every_edge_and_every_absence():
    draws = [drawn_edges(seed) for seed in SEEDS]
    for kind, edges in EDGES.items():
        assert kind == "weightings" or not all(draw[kind] for draw in draws)
        for name, values in edges.items():
            places = {component[name] for draw in draws for component in draw[kind]}
            assert len(places) == len(values), (kind, name)


def pypsa_optimum(network, times):
    """The cost or None, and whether storage charges and discharges at once.

    `optimize` would go on to work out angles, which never ends if a line has no reactance.
    """
    model = network.optimize.create_model(times, include_objective_constant=False)
    _, condition = model.solve("highs", log_to_console=False)
    if condition != "optimal":
        assert "infeasible" in condition or "unbounded" in condition
        return None, False
    if "StorageUnit-p_store" not in model.variables:
        return model.objective.value, False
    powers = [model[f"StorageUnit-p_{way}"].solution for way in ("store", "dispatch")]
    return model.objective.value, bool((np.minimum(*powers) > 1e-6).any())


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_cost_is_that_of_optimize(seed):
    network, first = edge_network(seed), 2 * (seed % 5 == 4)
    cost, does_both = pypsa_optimum(network, TIMES[first:])
    try:
        result = ccopf.schedule(network, start=TIMES[first])
    except (ccopf.InputError, ccopf.InfeasibleError) as error:
        words = str(error)
        is_beyond = "for_pypsa" in words and ("odd one" in words or "forms a loop" in words)
        is_impossible = isinstance(error, ccopf.InfeasibleError) or "at once" in words
        if not (cost is None or is_beyond or (does_both and is_impossible)):
            raise
    else:
        assert cost is not None
        assert result.simultaneous.empty
        same = pytest.approx(cost, rel=1e-6, abs=1e-3)
        assert result.cost == same or (does_both and result.cost > cost)
