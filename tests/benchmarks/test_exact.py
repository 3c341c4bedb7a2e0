"""`joint` on past errors against the mixed-integer model, and on errors that it has not seen."""

import numpy as np
import pytest

import ccopf
from benchmarks.sections.exact import exact_dispatch, heavy_errors, overloads

GRID, P = ccopf.load_grid("ieee118-wind"), 0.05


def solved(seed):
    past = heavy_errors(GRID, [seed], 400)
    return past, ccopf.solve_opf(GRID, ccopf.regions.Joint(ccopf.History(past), P))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 11, 12])
def test_it_costs_about_as_little_as_the_best_choice_of_as_many_overloads(seed):
    past, ours = solved(seed)
    best, _ = exact_dispatch(GRID, past, overloads(GRID, ours.flows["flow_mw"].to_numpy(), past))
    plain = ours.deterministic_cost
    assert 1 - 1e-3 <= (ours.cost - plain) / (best - plain) <= 1.1


@pytest.mark.slow
def test_many_binding_lines_do_not_use_up_the_confidence():
    fresh = heavy_errors(GRID, [99], 20_000)
    flows_mw = [solved(seed)[1].flows["flow_mw"].to_numpy() for seed in range(20, 60)]
    rates = np.array([overloads(GRID, flow_mw, fresh) for flow_mw in flows_mw]) / len(fresh)
    # The confidence is 0.9, and a share of 40 has a standard error of 0.05.
    assert (rates <= P).mean() >= 0.8
