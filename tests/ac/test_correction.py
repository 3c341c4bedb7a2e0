"""The risk around AC loadings, and the correction."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import ccopf
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.regions.names import NAMES, region_class
from tests.ac.grids import NOISE, ac_grid, import_line, sent_mva
from tests.grids import case_path

pytest.importorskip("lightsim2grid")


def two_towns():
    """Two lines that bind, each with errors of its own, so that a joint target is shared."""
    grid = ac_grid(
        {1: 0, 2: 150, 3: 150},
        [(1, 2, 0.1, 100), (3, 1, 0.1, 100)],
        [(1, 500, 10, {"voltage_pu": 1.0}), (2, 200, 30), (3, 200, 50)],
        load_mvar=[0, 40, 20],
    )
    return grid, ccopf.Sites(pd.DataFrame({"bus": [2, 3], "std_mw": [4.0, 3.0]})).noise(1.0)


def test_the_risk_has_the_ac_loading_as_its_mean():
    result = ccopf.solve_opf(import_line(20), regions.Individual(NOISE, 1e-3))
    expected = norm.sf((100 - sent_mva(100 - 4 * norm.isf(1e-3), 20)) / 4)
    for both in (ccopf.verify(ccopf.check_ac(result)), ccopf.check_ac(ccopf.verify(result))):
        assert both.ac.risk.probability == pytest.approx(expected, rel=1e-4)
        assert both.risk.probability == pytest.approx(1e-3, rel=1e-4)
        assert both.target_met is False
        assert any("missed in AC flow" in note for note in both.notes)


def test_every_line_of_a_meshed_grid_gets_its_ac_loading_and_keeps_its_spread():
    grid = ccopf.load_grid(case_path("pglib_opf_case89_pegase"))
    noise = ccopf.Gaussian(0.02 * grid.buses["load_mw"].nlargest(5))
    result = ccopf.verify(ccopf.solve_opf(grid, regions.Deterministic(noise)), samples=50)
    check = ccopf.check_ac(result, samples=50).ac
    lines = check.risk.lines
    np.testing.assert_allclose(lines["loading"], check.flows["ac_loading"][lines.index], atol=1e-9)
    np.testing.assert_allclose(lines["sigma"], result.risk.lines["sigma"][lines.index], atol=1e-9)


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_the_correction_finds_the_import_that_fills_the_limit(solver):
    limit = 100 - 4 * norm.isf(1e-3)
    best_mw = brentq(lambda mw: sent_mva(mw, 40) - limit, 0, 100)
    region = regions.Individual(NOISE, 1e-3)
    result = ccopf.solve_opf(import_line(40), region, ac=True, solver=solver)
    flow_mw, correction = result.flows.loc[1, "flow_mw"], result.ac.correction
    # The correction may cut too far by about 0.1% of the rating, here 0.1 MW; twice that is
    # allowed.
    assert best_mw - 0.2 < flow_mw <= best_mw
    assert (correction.limits_met, correction.overloads_before) == (True, 1)
    # Each MW not imported costs 30 − 10. The deterministic cost is 100 · 10 + 50 · 30.
    assert correction.extra_cost == pytest.approx(20 * (limit - flow_mw))
    assert result.cost_of_uncertainty == pytest.approx(20 * (100 - limit) / 2500)
    assert result.flows.loc[1, "rating_mw"] == result.binding.loc[1, "rating_mw"] == 100
    assert result.binding.loc[1, "margin_mw"] == pytest.approx(100 - flow_mw)
    assert ccopf.verify(result).target_met


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_region_holds_for_the_ac_loadings(name):
    grid, noise = two_towns()
    region = region_class(name)(noise, 1e-2)
    result = ccopf.solve_opf(grid, region, ac=True)
    assert result.ac.correction.limits_met
    sizes = result.flows["flow_mw"].abs()
    signed_mva = np.array([sent_mva(sizes[1], 40), -sent_mva(sizes[2], 20)])
    shape = region.shape(network_of(grid))
    assert (np.abs(signed_mva) <= shape.upper_mw + 1e-4).all()
    assert shape.coupling is None or shape.coupling.excess(signed_mva) <= 1e-3
    # A loose check that not both lines are cut far too much; 6 MW is not derived. A coupled region
    # keeps a few MW from each line's own limit.
    assert (np.abs(signed_mva) > shape.upper_mw - 6).any()


@pytest.mark.parametrize("balancing", ["slack", "uniform", "capacity"])
def test_a_joint_target_is_met_around_the_ac_loadings(balancing):
    grid, noise = two_towns()
    region = regions.Joint(noise, 1e-2, balancing=balancing)
    result = ccopf.verify(ccopf.solve_opf(grid, region, ac=True))
    assert 0.9e-2 < result.ac.risk.lines["probability"].sum() <= 1e-2
    assert result.target_met


def test_optimal_shares_are_chosen_anew_and_judged_as_chosen():
    grid, noise = two_towns()
    result = ccopf.solve_opf(grid, regions.Individual(noise, 1e-2, balancing="optimal"), ac=True)
    limits = replace(result.region, balancing=result.balancing).limits(grid)
    assert result.ac.correction.limits_met
    assert (result.flows["ac_mva"] <= limits["upper_mw"] + 1e-4).all()


def test_a_line_that_reactive_power_fills_is_named_and_the_others_are_mended():
    grid, noise = two_towns()
    grid = grid.replace(buses=grid.buses.assign(load_mvar=[0, 105, 20]))
    with pytest.warns(ccopf.CcopfWarning, match="reactive power alone fills branch 1"):
        result = ccopf.solve_opf(grid, regions.Individual(noise, 1e-2), ac=True)
    correction = result.ac.correction
    assert not correction.limits_met
    assert correction.beyond_limits == correction.filled_by_reactive == (1,)
    assert result.flows.loc[2, "ac_mva"] <= 100 - 3 * norm.isf(1e-2)
    assert ccopf.verify(result).target_met is False


def test_a_cut_that_leaves_no_dispatch_does_not_stop_the_others():
    grid, _ = two_towns()
    grid = grid.replace(generators=grid.generators.assign(max_mw=[500, 51, 200]))
    result = ccopf.solve_opf(grid, ac=True)
    correction = result.ac.correction
    assert (correction.limits_met, correction.beyond_limits) == (False, (1,))
    assert not correction.filled_by_reactive
    assert list(result.ac.overloads.index) == [1]


def test_a_failed_correction_is_no_met_target_however_small_the_risk():
    """The region keeps a wide margin, which the AC loading breaks without nearing the rating."""
    region = regions.Current(ccopf.Sites(pd.DataFrame({"bus": [2], "std_mw": 4.0})), 1e-3)
    result = ccopf.verify(
        ccopf.solve_opf(import_line(6, local_mw=65), region, ac=True), event="static"
    )
    assert result.ac.risk.interval[1] < 1e-3
    assert result.target_met is False


def test_without_an_ac_flow_nothing_is_met():
    region = regions.Individual(NOISE, 1e-3)
    result = ccopf.verify(ccopf.solve_opf(import_line(40, x=1.0), region, ac=True))
    assert (result.ac.converged, result.ac.correction.limits_met) == (False, False)
    assert (result.ac.correction.extra_cost, result.target_met) == (0, False)


def test_n_1_is_checked_intact_and_not_corrected():
    grid = ac_grid({1: 0, 2: 50}, [(1, 2, 0.1, 60)] * 2, [(1, 99, 1)])
    assert any("intact grid" in n for n in ccopf.check_ac(ccopf.solve_opf(grid, n_1=True)).notes)
    with pytest.raises(ccopf.UnsupportedError, match="cannot keep N-1"):
        ccopf.solve_opf(grid, n_1=True, ac=True)
    with pytest.raises(ccopf.InputError, match="ac takes True or False"):
        ccopf.solve_opf(grid, ac="check")
