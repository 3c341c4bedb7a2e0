"""Flows after outages, against solving the reduced grid again."""

import numpy as np
import pytest

import ccopf
from ccopf.grid import equations
from ccopf.grid.network import network_of
from ccopf.grid.outages import OutageFactors, splitting_branches
from ccopf.grid.power_flow import injection_vector
from ccopf.risk.cascades.stages import Damage
from tests.grids import make_grid, random_grid


def flows_after(grid, failed, rule="uniform", injection_mw=None):
    network = network_of(grid)
    injection_mw = injection_vector(network, None) if injection_mw is None else injection_mw
    damage = Damage(
        network,
        ccopf.Balancing(rule).bus_shares(ccopf.Gaussian({network.buses[0]: 1}).farms(network)),
    )
    intact_mw = network.flows(injection_mw)
    return damage.after(np.array(failed)).flows(injection_mw[:, None], intact_mw[:, None])[:, 0]


def outage_factors(network, outages):
    return OutageFactors(network, outages).columns(slice(None))


def awkward_grid(seed):
    """Two rigid ties, a nearly rigid one, a phase shifter and a negative reactance."""
    grid = random_grid(seed, buses=12)
    branches = grid.branches
    branches.loc[[2, 5, 7, 13], "reactance_pu"] = [0, 0, 1e-8, -0.011]
    branches.loc[12, "shift_deg"] = 4.0
    return grid.replace(branches=branches)


@pytest.mark.slow
@pytest.mark.parametrize("build", [lambda seed: random_grid(seed, buses=12), awkward_grid])
@pytest.mark.parametrize("seed", range(3))
def test_any_set_of_outages_agrees_with_solving_the_reduced_grid(build, seed):
    grid, rng = build(seed), np.random.default_rng(seed)
    mean_mw = injection_vector(network_of(grid), None)
    for count in (1, 1, 1, 2, 2, 3, 5, 8, 12, len(grid.branches)):
        failed = np.sort(rng.choice(len(grid.branches), count, replace=False))
        left = network_of(grid.without(grid.branches.index[failed]))
        even = np.array([mean_mw[left.island == island].mean() for island in left.island])
        assert flows_after(grid, failed) == pytest.approx(left.flows(mean_mw - even), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_outage_factors_agree_with_solving_the_reduced_grid(seed):
    grid = awkward_grid(seed)
    network = network_of(grid)
    before = ccopf.power_flow(grid)["flow_mw"].to_numpy()
    outages = np.flatnonzero(~splitting_branches(network))
    for outage, factors in zip(outages, outage_factors(network, outages).T, strict=True):
        again = ccopf.power_flow(grid.without([network.branches[outage]]))["flow_mw"].to_numpy()
        assert before + factors * before[outage] == pytest.approx(again, abs=1e-5)
        assert flows_after(grid, [outage]) == pytest.approx(again, abs=1e-5)


def test_every_outage_factor_of_a_ring_is_minus_one():
    loads = dict(enumerate([0, 10, 25, 5, 40, 20]))
    lines = [(bus, (bus + 1) % 6, 0.1 + 0.03 * bus, 100) for bus in loads]
    ring = make_grid(loads, lines, [(0, 200, 1)])
    assert outage_factors(network_of(ring), np.arange(6)) == pytest.approx(-np.ones((6, 6)))
    before = ccopf.power_flow(ring)["flow_mw"].to_numpy()
    for line in range(6):
        assert (flows_after(ring, [line]) - before) / before[line] == pytest.approx(-np.ones(6))


def test_outages_need_no_new_factorisation_even_when_they_split_the_grid(monkeypatch):
    grid = random_grid(0, buses=12)
    ccopf.power_flow(grid)
    monkeypatch.delattr(equations, "splu")
    around_bus_1 = np.flatnonzero((grid.branches[["from_bus", "to_bus"]] == 1).any(axis=1))
    assert not flows_after(grid, around_bus_1)[around_bus_1].any()


@pytest.mark.parametrize(
    ("rule", "failed", "expected"),
    [
        # Buses 2 to 5 lack 60 MW.
        ("uniform", 0, [0, 35, 10, 25]),
        ("capacity", 0, [0, 35, -5, 40]),
        ("slack", 0, [0, 20, -20, 40]),
        # Buses 4 and 5 lack 40 MW, which bus 1 no longer sends.
        ("slack", 2, [20, 40, 0, 40]),
    ],
)
def test_an_island_is_balanced_by_the_rule_in_use(rule, failed, expected):
    chain = make_grid(
        {1: 0, 2: 0, 3: 40, 4: 0, 5: 40},
        [(bus, bus + 1, 0.1, 100) for bus in range(1, 5)],
        [(1, 100, 1), (2, 50, 1, {"p_mw": 20}), (4, 150, 1)],
    )
    assert flows_after(chain, [failed], rule) == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["slack", "capacity"])
def test_an_island_without_a_generator_goes_dark(rule):
    chain = make_grid({1: 0, 2: 10, 3: 90}, [(1, 2, 0.1, 200), (2, 3, 0.1, 95)], [(1, 200, 1)])
    assert flows_after(chain, [0], rule) == pytest.approx([0, 0])


def test_an_island_that_nothing_happened_to_keeps_its_flows():
    grid = make_grid({1: 0, 2: 0, 3: 0, 4: 0}, [(1, 2, 0.1, 50), (3, 4, 0.1, 50)], [(1, 99, 1)])
    injection_mw = np.array([10.0, -10, 30, -30])
    assert flows_after(grid, [0], "capacity", injection_mw) == pytest.approx([0, 30])


@pytest.mark.parametrize("rule", ["slack", "capacity"])
def test_a_phase_shifter_drives_nothing_in_a_dark_island(rule):
    ring = [(2, 3, 0.1, 40, {"shift_deg": 8}), (2, 4, 0.1, 80), (4, 3, 0.1, 80)]
    grid = make_grid({1: 0, 2: 0, 3: 90, 4: 0}, [(1, 2, 0.1, 100), *ring], [(1, 200, 10)])
    assert flows_after(grid, [0], rule) == pytest.approx([0, 0, 0, 0])
