"""N-1 for radial lines, links, circuits and generators, against taking each one out."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import Security, regions
from tests.commands import run
from tests.grids import make_grid
from tests.security import removal
from tests.security.removal import spurred_grid

NOISE = ccopf.Gaussian({2: 3.0, 7: 2.0, 10: 2.0})
STD_MW = pd.Series({2: 3.0, 7: 2.0, 10: 2.0}).reindex(range(1, 15), fill_value=0.0).to_numpy()


def infeed_grid(lines=((3, 2, 0.1, 200),), **options):
    """Two lines of 60 MW bring the reference's power to a load that has a cheap infeed."""
    lines = [(1, 2, 0.1, 60), (1, 2, 0.1, 60), *lines]
    units = [(1, 500, 20), (2, 300, 50), (3, 150, 10)]
    return make_grid({1: 0, 2: 210, 3: 0}, lines, units, **options)


def loadings(result, left, errors_mw):
    """Draws × branches, for errors by bus."""
    amounts = (result.dispatch["share"], result.dispatch["p_mw"], result.links["p_mw"])
    flow, _, of_flows, _ = removal.after(result.grid, left, *(each.to_numpy() for each in amounts))
    return np.abs(flow + errors_mw @ of_flows.T) / left.rating_mw


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "balancing", "generators"),
    [(0, "capacity", True), (1, "auto", False), (2, "auto", True), (3, "optimal", False)],
)
def test_the_cost_is_that_of_removing_each_element(seed, balancing, generators):
    grid = spurred_grid(seed)
    region = regions.Individual(NOISE, 0.01, balancing=balancing)
    result = ccopf.solve_opf(grid, region, n_1=Security(generators=generators))
    shares = result.dispatch["share"].to_numpy()
    assert result.cost == pytest.approx(removal.least_cost(grid, shares, generators, STD_MW, 0.01))
    assert ccopf.solve_opf(grid, region).cost < result.cost
    assert result.deterministic_cost <= result.cost


@pytest.mark.parametrize("seed", range(3))
def test_a_reference_makes_up_without_limit_until_it_is_cut_off(seed):
    grid = spurred_grid(seed, external=True)
    result = ccopf.solve_opf(grid, n_1=True)
    shares, free_bus = result.dispatch["share"].to_numpy(), grid.buses["reference"].idxmax()
    assert result.cost == pytest.approx(removal.least_cost(grid, shares, free_bus=free_bus))
    # The island behind the link has no outside grid, so its own generators hold the room.
    assert shares.tolist() == pytest.approx([0] * 6 + [shares[6], 1 - shares[6], 0])


def test_every_route_gives_the_same_cost():
    grid, security = spurred_grid(4), Security(generators=True)
    region = regions.Individual(NOISE, 0.01, balancing="capacity")
    model = ccopf.build_opf(grid, region, n_1=security)
    load_mw = pd.DataFrame({2: grid.buses.loc[2, "load_mw"]}, index=[0, 1])
    costs = [
        cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS"),
        ccopf.solve_opf(grid, region, n_1=security, solver="HIGHS").cost,
        ccopf.schedule(grid, region, load_mw=load_mw, n_1=security, verify=False).cost / 2,
    ]
    assert costs == pytest.approx([ccopf.solve_opf(grid, region, n_1=security).cost] * 3)


def test_periods_that_ramps_link_choose_their_shares_too():
    grid = spurred_grid(2)
    ramped = grid.replace(generators=grid.generators.assign(ramp_up_mw_per_h=500.0))
    load_mw = pd.DataFrame({2: grid.buses.loc[2, "load_mw"]}, index=[0, 1])
    cost = ccopf.solve_opf(grid, n_1=True).cost
    result = ccopf.schedule(ramped, load_mw=load_mw, n_1=True)
    assert result.cost == pytest.approx(2 * cost)
    assert cost == pytest.approx(removal.least_cost(grid, result.shares.iloc[1].to_numpy()))
    assert cost < ccopf.solve_opf(grid, regions.Deterministic(balancing="capacity"), n_1=True).cost


def test_auto_finds_shares_where_those_by_capacity_have_no_dispatch():
    # Only the generator at the load can make up the infeed, for the other's lines are full.
    grid = infeed_grid(external=False)
    units = grid.generators.assign(min_mw=[0, 0, 150], max_mw=[5000, 160, 150])
    grid = grid.replace(generators=units)
    with pytest.raises(ccopf.InfeasibleError):
        ccopf.solve_opf(grid, regions.Deterministic(balancing="capacity"), n_1=True)
    result = ccopf.solve_opf(grid, n_1=True)
    assert result.dispatch["p_mw"].tolist() == pytest.approx([60, 0, 150], abs=1e-4)


@pytest.mark.parametrize("n_1", [True, Security([3])])
def test_a_radial_infeed_is_secured_and_reported(n_1):
    result = ccopf.solve_opf(infeed_grid(), n_1=n_1)
    # The two lines can bring 120 of the 210 MW.
    assert result.dispatch["p_mw"].tolist() == pytest.approx([0, 90, 120])
    assert result.splitting_outages == (3,)
    expected = {"outage": 3, "buses": 1, "demand_mw": 0, "generation_mw": pytest.approx(120)}
    assert (
        result.summary()["cut_off"] == result.tables()["cut_off"].to_dict("records") == [expected]
    )
    assert "120 MW of generation" in result._repr_html_()


def test_a_link_fails_by_default_but_is_not_added_to_a_list():
    link = pd.DataFrame({"from_bus": [3], "to_bus": 2, "max_mw": 200.0})
    grid = infeed_grid((), links=link)
    assert ccopf.solve_opf(grid, n_1=True).dispatch["p_mw"][2] == pytest.approx(90)
    assert ccopf.solve_opf(grid, n_1=Security([1, 2])).dispatch["p_mw"][2] == pytest.approx(0)


def test_one_circuit_fails_as_a_line_of_its_own_would():
    units, ring = [(1, 300, 10), (3, 300, 40)], [(1, 2, 0.1, 500), (2, 3, 0.1, 500)]
    loads = {1: 0, 2: 0, 3: 200}
    single = [(*line, {"circuits": 1}) for line in ring]
    merged = make_grid(loads, [(1, 3, 0.02, 150, {"circuits": 3}), *single], units)
    apart = make_grid(loads, [(1, 3, 0.06, 50)] * 3 + ring, units)
    region = regions.Individual(ccopf.Gaussian({3: 5.0}), 0.01)
    one, other = (ccopf.verify(ccopf.solve_opf(each, region, n_1=True)) for each in (merged, apart))
    assert one.cost == pytest.approx(other.cost)
    assert one.risk.probability == pytest.approx(0.01, rel=0.05)
    row = one.binding_outages.iloc[0]
    assert [row["outage"], row["branch"], row["rating_mw"]] == pytest.approx([1, 1, 100])
    # A branch that is named is lost whole, which leaves the wide lines.
    assert ccopf.solve_opf(merged, region, n_1=Security([1])).cost < one.cost


def test_a_lost_generator_is_made_up_by_those_that_have_room():
    units = [(1, 150, 10), (1, 150, 20), (2, 500, 50)]
    grid = make_grid({1: 300, 2: 0}, [(2, 1, 0.1, 50)] * 2, units, external=False)
    with pytest.raises(ccopf.InfeasibleError, match="after the loss of generator"):
        ccopf.solve_opf(grid, n_1=Security(generators=True))


def test_a_loss_that_nothing_can_make_up_is_the_cause(tmp_path):
    lines = [(1, 2, 0.1, 200), (2, 3, 0.1, 200), (2, 3, 0.1, 200)]
    ccopf.save_grid(make_grid({1: 0, 2: 0, 3: 90}, lines, [(1, 200, 10)]), tmp_path)
    with pytest.raises(ccopf.InfeasibleError, match=r"loss of 1 \(no generator.* by 90 MW"):
        ccopf.solve_opf(ccopf.load_grid(tmp_path), n_1=True)
    assert run("solve --n-1 --n-1-branches 2,3 --json", tmp_path).json["cost"] == pytest.approx(900)


def test_the_price_of_demand_includes_the_room_for_a_loss():
    grid, region = spurred_grid(0), regions.Deterministic(balancing="capacity")
    security = Security(generators=True)
    result = ccopf.solve_opf(grid, region, n_1=security)
    for bus in (2, 7, 10):
        buses = grid.buses
        buses.loc[bus, "load_mw"] += 0.01
        more = ccopf.solve_opf(grid.replace(buses=buses), region, n_1=security)
        assert result.prices[bus] == pytest.approx((more.cost - result.cost) / 0.01, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_risk_after_outages_is_that_of_plain_simulation(seed):
    grid, errors_mw = spurred_grid(seed), np.random.default_rng(0).normal(0, STD_MW, (40_000, 14))
    region = regions.Individual(NOISE, 0.1)
    result = ccopf.verify(ccopf.solve_opf(grid, region, n_1=Security(generators=True)))
    risks = {
        left.name: (loadings(result, left, errors_mw) > 1 + 1e-6).any(axis=1).mean()
        for left in removal.cases(grid, generators=True)
    }
    # At a chance of 0.1, 40,000 draws have a relative error of 1.5%, and ccopf's risk has its own.
    assert result.risk.probability == pytest.approx(max(risks.values()), rel=0.08, abs=1e-3)
    for row in result.risk.outages.dropna(subset=["outage", "probability"]).itertuples():
        assert row.probability == pytest.approx(risks[row.outage], rel=0.08, abs=1e-3)


@pytest.mark.parametrize(
    "lost",
    [{"branch": 7}, {"branch": 10}, {"branch": 12}, {"branch": 13}, {"link": 0}, {"generator": 1}],
)
def test_a_history_counts_the_overloads_after_each_kind_of_loss(lost):
    grid, ((kind, label),) = spurred_grid(1), lost.items()
    errors_mw = np.random.default_rng(0).normal(0, STD_MW, (2000, 14))
    result = ccopf.solve_opf(grid, regions.Individual(NOISE, 0.1, balancing="capacity"), n_1=True)
    name = label if kind == "branch" else f"{kind} {label}"
    left = removal.case(grid, name, *removal.outages(grid, generators=True)[name])
    worst = loadings(result, left, errors_mw).max(axis=1)
    # With these ratings after the outage, three observations in ten overload some line.
    emergency = float(np.quantile(worst, 0.7))
    security = Security(
        contingencies=pd.DataFrame([lost | {"contingency": "lost"}]), emergency=emergency
    )
    if kind == "branch":
        security = Security([label], emergency=emergency)
    grid = grid.replace(
        generators=grid.generators.assign(p_mw=result.dispatch["p_mw"]),
        links=grid.links.assign(p_mw=result.links["p_mw"]),
    )
    history = ccopf.History(pd.DataFrame(errors_mw, columns=range(1, 15))[NOISE.buses])
    risk = ccopf.measure_risk(grid, history, balancing="capacity", n_1=security)
    assert risk.probability == pytest.approx(0.3, abs=2e-3)
    assert risk.outages["bound"].max() == pytest.approx(0.3, abs=2e-3)


def test_a_given_dispatch_that_lacks_the_room_is_called_insecure():
    grid = infeed_grid(external=False).scale_ratings(9)
    units = grid.generators.assign(p_mw=[60, 0, 150], max_mw=[70, 10, 150])
    risk = ccopf.measure_risk(grid.replace(generators=units), ccopf.Gaussian({2: 1.0}), n_1=True)
    assert "generator 1 after the loss of 3" in " ".join(risk.notes)


def test_concentration_up_takes_the_widest_error_of_each_grid_that_is_left():
    link = pd.DataFrame({"from_bus": [1], "to_bus": 2, "max_mw": 20.0})
    grid, noise = infeed_grid(links=link), ccopf.Gaussian({2: 1.0, 3: 4.0})
    result = ccopf.solve_opf(grid, regions.ConcentrationUp(noise, 0.01), n_1=True)
    # Without the infeed, each of two lines carries half of the error at bus 2.
    margin_mw = 0.5 * (np.sqrt(2 * np.log(100)) + np.sqrt(2 * np.log(4)))
    assert result.dispatch["p_mw"][2] == pytest.approx(210 - 20 - 2 * (60 - margin_mw))


def test_room_for_losses_is_held_beside_the_reserves_of_capped_farms():
    grid = spurred_grid(1)
    units = grid.generators
    units.loc[10] = units.loc[9]
    units.loc[10, "bus"] = 6
    units["max_mw"] *= np.where(units["carrier"] == "gas", 0.45, 1)
    sites = pd.DataFrame({"bus": [12, 6], "std_mw": 3.0, "generator": [9, 10]})
    grid = grid.replace(generators=units, sites=sites)
    errors_mw = pd.DataFrame(3 * np.random.default_rng(0).standard_t(5, (2000, 2)), columns=[12, 6])
    region = regions.Joint(ccopf.History(errors_mw), 0.05, balancing="capacity")
    result = ccopf.solve_opf(grid, region, n_1=True)
    dispatch = result.dispatch
    amounts = [
        each.to_numpy() for each in (dispatch["share"], dispatch["p_mw"], result.links["p_mw"])
    ]
    up_mw, down_mw = dispatch[["reserve_up_mw", "reserve_down_mw"]].sum()
    for left in removal.cases(grid):
        _, output_mw, _, of_units = removal.after(grid, left, *amounts)
        assert (output_mw - of_units[:, 1] * up_mw <= units["max_mw"] + 1e-4).all()
        assert (output_mw + of_units[:, 1] * down_mw >= units["min_mw"] - 1e-4).all()
