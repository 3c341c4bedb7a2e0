"""An error in an island without dispatchable units travels over links to one that has them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.grids import make_grid

P = 0.01
# Links as (from, to, least, most, efficiency), and the MW that reach bus 2 for each MW at bus 3.
LAYOUTS = {
    "one": ([(3, 2, 0, 100, 1.0)], 1.0),
    "lossy": ([(3, 2, 0, 100, 0.9)], 0.9),
    "reversed": ([(2, 3, -100, 0, 1.0)], 1.0),
    "series": ([(3, 4, 0, 100, 0.9), (4, 2, 0, 100, 0.8)], 0.72),
    "parallel": ([(3, 2, 0, 75, 1.0), (3, 2, 0, 25, 1.0)], 1.0),
    "parallel and lossy": ([(3, 2, 0, 75, 0.9), (3, 2, 0, 25, 0.5)], 0.75 * 0.9 + 0.25 * 0.5),
}


def offshore(links, external=False):
    """Bus 3 gives 40 MW. Only the unit at bus 1 may balance, so its line carries what arrives."""
    table = pd.DataFrame(links, columns=["from_bus", "to_bus", "min_mw", "max_mw", "efficiency"])
    units = [(1, 500, 10, {"carrier": "coal"}), (2, 500, 50, {"carrier": "load shedding"})]
    loads = {1: 0, 2: 200, 3: -40, 4: 0}
    return make_grid(loads, [(1, 2, 0.1, 100)], units, external=external, links=table)


@pytest.mark.parametrize("external", [False, True])
@pytest.mark.parametrize("solver", [None, "HIGHS"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_what_arrives_sets_the_lines_margin_and_the_units_reserve(layout, solver, external):
    links, arrives = LAYOUTS[layout]
    region = regions.Individual(ccopf.Gaussian({3: 5.0}), P)
    result = ccopf.verify(ccopf.solve_opf(offshore(links, external), region, solver=solver))
    assert result.flows["flow_mw"].item() == pytest.approx(100 - arrives * 5 * norm.isf(P))
    assert result.risk.probability == pytest.approx(P)
    # Every island on the way holds a reserve, with two sides.
    sides = 2 * (3 if layout == "series" else 2)
    held_mw = 0 if external else arrives * 5 * norm.isf(P / sides)
    assert result.dispatch.loc[1, "reserve_mw"] == pytest.approx(held_mw)
    assert result.target_met


@pytest.mark.parametrize("external", [False, True])
@pytest.mark.parametrize("balancing", ["auto", "capacity", "optimal"])
def test_a_link_without_room_for_the_error_is_no_way_out(balancing, external):
    region = regions.Individual(ccopf.Gaussian({3: 5.0}), P, balancing=balancing)
    with pytest.raises(ccopf.InfeasibleError, match=r"[Ll]ink 0"):
        ccopf.solve_opf(offshore([(3, 2, 0, 45, 1.0)], external), region)


@pytest.mark.parametrize("external", [False, True])
def test_the_risk_of_the_reserves_counts_the_links_limit(external):
    region = regions.Individual(ccopf.Gaussian({3: 5.0}), P)
    result = ccopf.solve_opf(offshore([(3, 2, 0, 55, 1.0)], external), region)
    assert result.reserve_risk == pytest.approx(norm.sf(15 / 5), rel=1e-6)


def test_parallel_links_each_keep_room_for_their_part():
    links, _ = LAYOUTS["parallel and lossy"]
    result = ccopf.solve_opf(offshore(links), regions.Individual(ccopf.Gaussian({3: 5.0}), P))
    # The worse link carries no more than its quarter of the error's fall.
    least_mw = 0.25 * 5 * norm.isf(P / 4)
    np.testing.assert_allclose(result.links["p_mw"], [40 - least_mw, least_mw])


def test_errors_on_the_way_add_up_with_their_correlation():
    links, _ = LAYOUTS["series"]
    std_mw, correlation = np.array([2.0, 4.0, 1.0]), 0.5 + 0.5 * np.eye(3)
    noise = ccopf.Gaussian(pd.Series(std_mw, [2, 3, 4]), correlation=correlation)
    arrives_mw = std_mw * [1, 0.72, 0.8]
    result = ccopf.solve_opf(offshore(links), regions.Individual(noise, P))
    margin_mw = np.sqrt(arrives_mw @ correlation @ arrives_mw) * norm.isf(P)
    assert result.flows["flow_mw"].item() == pytest.approx(100 - margin_mw)


def test_an_error_with_no_way_to_a_unit_is_refused():
    with pytest.raises(ccopf.UnsupportedError, match="bus 4"):
        ccopf.solve_opf(offshore(LAYOUTS["one"][0]), regions.Individual(ccopf.Gaussian({4: 5}), P))
