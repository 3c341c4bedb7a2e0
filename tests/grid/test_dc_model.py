"""The DC model against closed forms, identities and a dense calculation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ccopf
from ccopf.grid.network import network_of
from ccopf.grid.outages import OutageFactors, splitting_branches
from tests.grids import case_path, make_grid, random_grid

seeds = st.integers(0, 10_000)


def flows(grid, injections=None):
    return ccopf.power_flow(grid, injections)["flow_mw"].to_numpy()


def two_buses(*branches):
    return make_grid({1: 0, 2: 100}, branches, [(1, 200, 20, {"p_mw": 100})])


def test_parallel_lines_of_opposite_reactance_carry_twice_and_minus_the_transfer():
    np.testing.assert_allclose(flows(two_buses((1, 2, 0.1, 0), (1, 2, -0.2, 0))), [200, -100])


def test_a_phase_shift_moves_the_flow_to_the_other_line():
    grid = two_buses((1, 2, 0.1, 0), (1, 2, 0.1, 0, {"shift_deg": np.degrees(0.1)}))
    np.testing.assert_allclose(flows(grid), [100, 0], atol=1e-9)


def test_a_tap_scales_the_reactance_and_0_means_1():
    grid = two_buses((1, 2, 0.1, 0, {"tap": 0}), (1, 2, 0.1, 0, {"tap": 3}))
    np.testing.assert_allclose(flows(grid), [75, 25])


def test_reactances_that_cancel_are_refused():
    with pytest.raises(ccopf.InputError, match="reactances cancel"):
        flows(two_buses((1, 2, 0.1, 0), (1, 2, -0.1, 0)))


@pytest.mark.slow
@given(seeds)
def test_rigid_ties_are_the_limit_of_small_reactances(seed):
    grid = random_grid(seed)
    branches = grid.branches
    ties = np.random.default_rng(seed).random(len(branches)) < 0.5
    rigid, soft = (
        grid.replace(branches=branches.assign(reactance_pu=branches["reactance_pu"].mask(ties, x)))
        for x in (0.0, 1e-8)
    )
    np.testing.assert_allclose(flows(rigid), flows(soft), atol=1e-3)


def test_a_shifted_tie_fixes_the_angle_but_not_inside_a_loop_of_ties():
    shifted = (1, 2, 0, 0, {"shift_deg": np.degrees(0.03)})
    # The tie holds 0.03 rad across x = 0.1, which is 0.3 per unit.
    np.testing.assert_allclose(flows(two_buses((1, 2, 0.1, 0), shifted)), [30, 70])
    with pytest.raises(ccopf.InputError, match="infinite flow"):
        flows(two_buses((1, 2, 0, 0), shifted))


def test_shunt_conductance_is_load():
    grid = two_buses((1, 2, 0.1, 0))
    assert flows(grid.replace(buses=grid.buses.assign(shunt_mw=[0, 5]))) == pytest.approx([105])


@pytest.mark.parametrize(("marks", "words"), [([1, 1], "several"), ([0, 0], "no reference")])
def test_one_reference_is_chosen_with_a_warning(marks, words):
    grid = two_buses((1, 2, 0.1, 0))
    with pytest.warns(ccopf.CcopfWarning, match=f"{words}.*reference is bus 1"):
        assert flows(grid.replace(buses=grid.buses.assign(reference=marks))) == pytest.approx([100])


def test_the_reference_leaves_a_bus_whose_generators_are_off():
    lines, units = [(1, 3, 0.1, 0), (2, 3, 0.1, 0)], [(1, 300, 1), (2, 200, 1)]
    grid = make_grid({1: 0, 2: 0, 3: 100}, lines, units)
    grid = grid.replace(
        buses=grid.buses.assign(reference=[True, False, False]),
        generators=grid.generators.assign(in_service=[False, True]),
    )
    with pytest.warns(ccopf.CcopfWarning, match="No generator runs.*reference is bus 2"):
        assert flows(grid) == pytest.approx([0, 100])


def test_each_island_has_sensitivities_of_its_own():
    grid = make_grid({1: 0, 2: 10, 3: 0, 4: 30}, [(1, 2, 0.1, 0), (3, 4, 0.1, 0)], [(3, 50, 1)])
    rows = network_of(grid).sensitivities(np.array([0, 1]))
    np.testing.assert_allclose(rows, [[0, -1, 0, 0], [0, 0, 0, -1]])


@pytest.mark.slow
@given(seeds)
def test_flows_and_sensitivities_equal_a_dense_calculation(seed):
    network = network_of(random_grid(seed))
    incidence = network.incidence.toarray()
    weighted = incidence / network.reactance_rad_per_mw[:, None]
    dense = weighted @ np.linalg.pinv(incidence.T @ weighted)
    dense -= dense[:, network.references]
    injection = np.random.default_rng(seed).normal(size=len(network.buses))
    np.testing.assert_allclose(network.flows(injection), dense @ injection, atol=1e-9)
    np.testing.assert_allclose(network.sensitivities(np.arange(len(dense))), dense, atol=1e-9)


def test_the_branches_that_split_case9():
    network = network_of(ccopf.load_grid(case_path("case9")))
    # In case9's branch table, these are the only branches at its three generators' buses.
    assert list(network.branches[splitting_branches(network)]) == [1, 4, 7]


@pytest.mark.slow
@given(seeds)
def test_outage_factors_and_splits_equal_removing_each_branch(seed):
    grid = random_grid(seed, buses=10)
    branches = grid.branches
    branches.loc[branches.index[[1, -1]], "reactance_pu"] = 0.0
    branches.loc[branches.index[2], "shift_deg"] = 2.0
    network = network_of(grid.replace(branches=branches))
    every = np.arange(len(branches))
    left = [network.without(every[[k]]) for k in every]
    splits = splitting_branches(network)
    assert list(splits) == [len(other.references) > 1 for other in left]

    outages = every[~splits]
    factors = OutageFactors(network, outages)
    columns, rows = factors.columns(slice(None)), factors.rows(every)
    injection = np.random.default_rng(seed).normal(size=len(network.buses))
    before = network.flows(injection)
    for column, k in zip(columns.T, outages, strict=True):
        np.testing.assert_allclose(before + column * before[k], left[k].flows(injection), atol=1e-7)
    others = every[:, None] != outages
    np.testing.assert_allclose(rows[others], columns[others], atol=1e-8)


def test_a_file_without_a_dispatch_is_reported():
    with pytest.warns(ccopf.CcopfWarning, match="no dispatch, so it is out of balance by -100"):
        flows(make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 0)], [(1, 200, 20)]))


def test_injections_that_are_unbalanced_or_incomplete_are_reported():
    grid = two_buses((1, 2, 0.1, 0))
    with pytest.warns(ccopf.CcopfWarning) as told:
        assert flows(grid, {2: -30}) == pytest.approx([30])
    assert "leave out bus 1" in str(told[0].message)
    assert "out of balance by -30 MW" in str(told[1].message)
    with pytest.raises(ccopf.InputError, match="no bus 9"):
        flows(grid, pd.Series({9: 1.0}))
