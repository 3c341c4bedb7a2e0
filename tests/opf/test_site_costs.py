"""Site costs and prices of reserve, against closed forms and differences of whole solves."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.commands import run
from tests.grids import make_grid, random_grid

STD_MW = pd.Series({2: 3.0, 4: 2.0, 6: 4.0})
CORRELATION = np.array([[1, 0.4, -0.6], [0.4, 1, 0], [-0.6, 0, 1]])


def differences(cost, count, step=1e-3):
    return [(cost(1 + step * one) - cost(1 - step * one)) / (2 * step) for one in np.eye(count)]


def real_grid(seed, scale=1.0):
    grid = random_grid(seed, quadratic=seed % 2).scale_ratings(scale)
    return grid.replace(buses=grid.buses.assign(external=False))


def assert_slopes(grid, kind, balancing, n_1=False, p=0.01):
    def solved(factors):
        noise = ccopf.OrnsteinUhlenbeck(STD_MW * factors, correlation=CORRELATION)
        return ccopf.solve_opf(grid, kind(noise, p, balancing=balancing), n_1=n_1)

    expected, table = differences(lambda s: solved(s).cost, 3), solved(1).site_costs
    assert sum(expected) > 0.1
    assert table["cost"][STD_MW.index].tolist() == pytest.approx(expected, abs=0.01 * sum(expected))
    assert table["share"].sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("balancing", ["auto", "slack", "uniform", "capacity", "optimal"])
@pytest.mark.parametrize("seed", [0, 1])
def test_under_each_balancing(seed, balancing):
    assert_slopes(real_grid(seed), regions.Individual, balancing)


@pytest.mark.slow
@pytest.mark.parametrize("balancing", ["auto", "slack", "capacity", "optimal"])
def test_under_n_1(balancing):
    grid = real_grid(2, 1.8)
    meshed = ccopf.lodf(grid).dropna(axis=1).columns
    assert_slopes(grid, regions.Individual, balancing, ccopf.Security(outages=meshed))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        regions.Joint,
        regions.Current,
        regions.Temperature,
        regions.TemperatureLowerBound,
        regions.Cantelli,
        regions.CVaR,
        regions.ConcentrationUp,
        regions.ConcentrationStar,
    ],
)
def test_in_each_region(kind):
    assert_slopes(real_grid(3), kind, "capacity", p=0.2)


def test_auto_prices_the_kink_at_which_its_shares_stand():
    """The unit behind the line takes a share that its reserve and the line just allow."""
    units = [(1, 95, 0), (2, 400, 40)]
    grid = make_grid({1: 0, 2: 300}, [(1, 2, 0.1, 100)], units, reference=2, external=False)
    result = ccopf.solve_opf(
        grid, regions.Individual(ccopf.Gaussian({1: 9.0}), 0.02, reserve_p=0.02)
    )
    assert result.site_costs["cost"][1] == pytest.approx(40 * 9 * norm.isf(0.02) / 2, rel=1e-3)


def test_the_room_for_a_lost_unit_has_its_part():
    grid = make_grid({1: 150}, [], [(1, 100, 10), (1, 100, 20), (1, 100, 50)], external=False)
    security = ccopf.Security(generators=True)

    def solved(factor):
        region = regions.Individual(ccopf.Gaussian({1: 5 * factor}), 0.01, balancing="capacity")
        return ccopf.solve_opf(grid, region, n_1=security)

    expected = (solved(1.01).cost - solved(0.99).cost) / 0.02
    assert solved(1).site_costs["cost"].tolist() == pytest.approx([expected])
    assert solved(1).reserve_prices.sum().sum() * 5 * norm.isf(0.005) == pytest.approx(expected)


def one_bus(**dear):
    return make_grid({1: 150}, [], [(1, 100, 10), (1, 100, 30, dear)], external=False)


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_reserve_on_a_full_unit_costs_its_share_of_what_the_unit_earns(solver):
    balancing = ccopf.Balancing(shares={1: 0.25, 2: 0.75})
    region = regions.Individual(ccopf.Gaussian({1: 4.0}), 0.02, balancing=balancing)
    result = ccopf.solve_opf(one_bus(), region, solver=solver)
    assert result.reserve_prices.loc[1].tolist() == pytest.approx([0.25 * (30 - 10), 0])
    assert result.site_costs["cost"][1] == pytest.approx(5 * 4 * norm.isf(0.01))
    assert [*result.tables()["prices"]] == [
        "bus",
        "price",
        "reserve_up_price",
        "reserve_down_price",
    ]


def test_a_site_that_offsets_another_has_a_negative_part():
    noise = ccopf.Gaussian({1: 4.0, 2: 1.0}, correlation=np.array([[1, -1], [-1, 1.0]]))
    grid = make_grid(
        {1: 150, 2: 0}, [(1, 2, 0.1, 500)], [(1, 100, 10), (1, 100, 30)], external=False
    )
    table = ccopf.solve_opf(grid, regions.Individual(noise, 0.02, balancing="capacity")).site_costs
    assert table["share"].tolist() == pytest.approx([4 / 3, -1 / 3])


def test_without_a_target_there_are_none():
    result = ccopf.solve_opf(one_bus())
    assert result.site_costs is None
    assert "site_costs" not in result.tables()


def test_a_held_farm_pays_for_the_depth_of_its_curtailment_under_its_own_name():
    grid = make_grid(
        {1: 0, 2: 200}, [(1, 2, 0.1, 98)], [(1, 100, 0), (2, 300, 40)], reference=2, external=False
    )
    grid = grid.replace(generators=grid.generators.set_axis(["farm", "gas"]))

    def solved(factors):
        sites = pd.DataFrame({"bus": [1], "std_mw": 5 * factors, "generator": "farm"})
        return ccopf.solve_opf(grid, regions.Individual(ccopf.Sites(sites), 0.01))

    table = solved(1).site_costs
    assert table.index.tolist() == ["farm"]
    assert table["cost"].tolist() == pytest.approx(differences(lambda s: solved(s).cost, 1))


@pytest.mark.parametrize("ramps", [{}, {"ramp_up_mw_per_h": 32.0}])
def test_a_schedule_sums_its_periods_and_counts_the_ramps_that_reserves_take(ramps):
    units = [(1, 200, 10, ramps), (1, 200, 30), (2, 200, 50)]
    grid = make_grid({1: 0, 2: 0}, [(1, 2, 0.1, 125)], units, external=False)
    load_mw = pd.DataFrame({2: [60.0, 90, 120]}, pd.date_range("2024", periods=3, freq="30min"))

    def solved(factors):
        noise = ccopf.Gaussian(pd.Series({1: 2.0, 2: 3.0}) * factors)
        region = regions.Individual(noise, 0.01, balancing=ccopf.Balancing(shares={1: 1.0}))
        return ccopf.schedule(grid, region, load_mw=load_mw, verify=False)

    result = solved(1)
    expected = differences(lambda s: solved(s).cost, 2)
    assert result.site_costs["cost"][[1, 2]].tolist() == pytest.approx(expected, abs=1e-4)
    assert result.reserve_up_prices.to_numpy().any() == bool(ramps)
    assert list(result.tables()["site_costs"]) == ["site", "cost", "share"]


@pytest.mark.parametrize("are_farms", [False, True])
def test_on_a_history_within_its_noise(are_farms):
    units = [(1, 60, 0, {"capacity_mw": 150}), (2, 35, 0, {"capacity_mw": 150}), (4, 400, 40)]
    lines = [(1, 3, 0.1, 500), (2, 3, 0.1, 500), (3, 4, 0.1, 100)]
    grid = make_grid({1: 0, 2: 0, 3: 0, 4: 300}, lines, units, reference=4, external=False)
    grid = grid.replace(generators=grid.generators.set_axis(["a", "b", "gas"]))
    names = ["a", "b"] if are_farms else [1, 2]
    errors = pd.DataFrame(
        np.random.default_rng(1).standard_t(6, (20_000, 2)) * [6, 3], columns=names
    )

    def solved(factors):
        balancing = ccopf.Balancing(shares={"gas": 1})
        region = regions.Joint(ccopf.History(errors * factors), 0.02, balancing=balancing)
        return ccopf.solve_opf(grid, region)

    expected = differences(lambda s: solved(s).cost, 2, step=0.1)
    found = solved(1).site_costs["cost"][names].tolist()
    assert found == pytest.approx(expected, abs=0.15 * sum(expected))
    assert found[0] > 1.5 * found[1] > 0


@pytest.mark.slow
def test_a_share_that_fills_its_units_room_does_not_inflate_the_costs_on_a_history():
    """The cost grows about in proportion to the errors. At held shares the slope is fivefold."""
    grid, hour = ccopf.load_grid("rts-gmlc"), "2020-11-10 08:00"
    region = regions.Joint(ccopf.History.from_output(ccopf.read_series("rts-gmlc")), 1e-3, 0.25)
    result = ccopf.schedule(grid, region, start=hour, end=hour, verify=False)
    extra = result.cost - result.deterministic_cost
    assert result.site_costs["cost"].sum() == pytest.approx(extra, rel=0.5)


def test_the_command_names_the_dearest_site_and_writes_the_table(tmp_path):
    outcome = run("solve ieee14 --region current --no-verify --out", tmp_path)
    table = pd.read_csv(tmp_path / "site_costs.csv")
    assert list(table) == ["site", "cost", "share"]
    assert f"dearest site is {table['site'][0]}" in " ".join(outcome.out.split())
