"""Joint targets with outages and chosen shares, against removing each contingency."""

import cvxpy as cp
import pytest

import ccopf
from ccopf import Security, regions
from tests.commands import run
from tests.grids import REGIONS, among_all, make_grid
from tests.history.series import output
from tests.security.brute_force import (
    NAMED,
    NOISE,
    draws,
    full_model_cost,
    secure_grid,
    simulated_risks,
)

CRITERIA = {
    "branches": Security([1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12], emergency=1.1),
    "named": Security([1, 2], contingencies=NAMED),
    "generators": Security([4], generators=True, emergency=0.8),
}


@pytest.mark.slow
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("name", "balancing", "seed"),
    [("joint", "slack", 2), ("joint", "capacity", 1), ("individual", "capacity", 4)],
)
def test_the_lazy_solution_equals_the_full_model_and_its_risk_is_confirmed(
    name, balancing, seed, criterion
):
    grid, security = secure_grid(seed), CRITERIA[criterion]
    region = REGIONS[name](NOISE, 0.02, balancing=balancing)
    result = ccopf.verify(ccopf.solve_opf(grid, region, n_1=security))
    assert len(result.binding_outages)
    expected = full_model_cost(grid, region, security, result)
    model = ccopf.build_opf(grid, region, n_1=security)
    others = [
        cp.Problem(cp.Minimize(model.cost), model.constraints).solve("CLARABEL"),
        ccopf.solve_opf(grid, region, n_1=security, solver="CLARABEL").cost,
    ]
    assert [result.cost, *others] == pytest.approx([expected] * 3, rel=3e-5)

    risks = simulated_risks(result, security, draws(100_000))
    # At a chance of 0.02, 100,000 draws have a relative error of 2.2%, and ccopf's risk has its
    # own.
    assert result.risk.probability == pytest.approx(max(risks.values()), rel=0.08)
    assert risks[result.risk.outage] == pytest.approx(max(risks.values()), rel=0.08)
    assert name != "joint" or max(risks.values()) < 0.02 * 1.08
    for row in result.risk.outages.dropna(subset="bound").itertuples():
        assert risks[row.outage] <= 1.1 * row.bound + 1e-4


def test_the_price_of_a_limit_after_an_outage_under_joint():
    grid = make_grid({1: 0, 2: 90}, [(1, 2, 0.1, 60), (1, 2, 0.1, 90)], [(1, 99, 10), (2, 99, 25)])
    for solver in (None, "HIGHS"):
        result = ccopf.solve_opf(
            grid, regions.Joint(ccopf.Gaussian({2: 5.0}), 0.01), n_1=True, solver=solver
        )
        row = result.binding_outages.iloc[0]
        assert (row["outage"], row["branch"]) == (2, 1)
        # 2.3263 is Φ⁻¹(0.99), and a MW more would save 25 − 10.
        assert [row["flow_mw"], row["shadow_price"]] == pytest.approx(
            [60 - 5 * 2.3263, 15], rel=1e-3
        )


def test_joint_with_optimal_shares_on_118_buses():
    grid = ccopf.load_grid("ieee118-wind")
    sites = ccopf.Sites(grid.sites)
    region = regions.Joint(sites, 1e-4, 0.25, balancing=among_all(grid), reserve_p=1e-4)
    result = ccopf.verify(ccopf.solve_opf(grid, region))
    # The floor is `individual` at the same p, by a prototype written apart from ccopf. The ceiling
    # is ccopf 0.1.0's own 53,700.5 for `joint` at the shares of a calibrated `individual`, rounded
    # up and pinned against change.
    assert 53498.35 < result.cost <= 53701
    assert result.risk.probability <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["individual", "current", "temperature", "cvar"])
def test_calibration_meets_p_in_the_worst_case(name):
    grid = secure_grid(2)
    noise = ccopf.OrnsteinUhlenbeck({2: 3.0, 5: 4.0, 7: 2.5})
    result = ccopf.calibrate(
        grid, REGIONS[name](noise, 0.02), n_1=Security([1, 2, 4, 9]), samples=3000
    )
    each = [
        ccopf.simulate_risk(
            grid.without(lost), noise, result.injections, event=result.risk.event, samples=8000
        ).probability
        for lost in [[], [1], [2], [4], [9]]
    ]
    # Calibration aims at 0.87 p, and 8,000 plain samples have a relative error of 8% there.
    assert 0.6 * 0.02 < max(each) < 0.02 * 1.1
    assert result.risk.probability == pytest.approx(max(each), rel=0.25)


@pytest.mark.slow
def test_few_outages_are_sampled_and_the_worst_is_the_headline():
    line = "ieee118-wind --rating-scale 2 --n-1 --region individual --horizon 15min"
    risk = run(f"risk {line} --json").json
    # A binding line risks p by itself; the upper end is a loose guard.
    assert 1e-4 <= risk["probability"] < 5e-4
    assert f"after the loss of branch {risk['outage']}" in run(f"solve {line}").out
    grid = ccopf.load_grid("ieee118-wind").scale_ratings(2)
    result = ccopf.solve_opf(
        grid, regions.Individual(ccopf.Sites(grid.sites), 1e-4, 0.25), n_1=True
    )
    secure = ccopf.measure_risk(grid, None, result.injections, horizon_h=0.25, n_1=True)
    alone = ccopf.measure_risk(
        grid.without([secure.outage]), None, result.injections, horizon_h=0.25
    )
    assert (
        secure.probability == pytest.approx(alone.probability) == pytest.approx(risk["probability"])
    )
    # A loose cap on the work, pinned against change: the grid has 205 outages.
    assert secure.outages["probability"].count() <= 8
    points = ccopf.sweep(
        grid, regions="individual", p=1e-4, horizon_h=0.25, n_1=True, verify=True
    ).points
    assert (points["outage"][0], points["measured_risk"][0]) == (
        secure.outage,
        pytest.approx(secure.probability, rel=0.01),
    )


@pytest.mark.slow
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_history_is_counted_after_each_contingency(criterion):
    errors, security = draws(4000), CRITERIA[criterion]
    region = regions.Joint(ccopf.History(errors), 0.03, balancing="capacity", confidence=0.5)
    result = ccopf.verify(ccopf.solve_opf(secure_grid(1), region, n_1=security))
    assert 0.02 < max(simulated_risks(result, security, errors).values()) <= 0.03
    assert result.risk.held_out
    # Some 120 overloads are counted, with a relative error of 9%.
    assert result.risk.probability == pytest.approx(0.03, rel=0.25)


LAWS = {
    "static": NOISE,
    "process": ccopf.OrnsteinUhlenbeck({2: 1.0, 5: 1.5}),
    "rates": ccopf.OrnsteinUhlenbeck({2: 1.0, 5: 1.5}, 1, {2: 0.5, 5: 2}),
    "diffusion": ccopf.Diffusion({2: lambda error: -error}, {2: 2.0}),
    "errors": ccopf.History(draws(1500)),
    "output": ccopf.History.from_output(output(0, [2, 5], 2500, 0.15)),
}


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("name", [name for name, kind in REGIONS.items() if kind.has_target])
def test_every_cell_meets_its_promise_or_is_refused_in_one_sentence(name, law):
    grid, p, noise = secure_grid(2, 3.2), 0.05, LAWS[law]
    has_paths = law not in ("static", "errors")
    may_refuse = (
        name.startswith("concentration")
        or law == "diffusion"
        or (REGIONS[name].event != "static" and not has_paths)
        or (name, law)
        in {
            ("temperature-taylor", "rates"),
            ("temperature-taylor", "output"),
            ("temperature-lb", "output"),
        }
    )
    for balancing in ("slack", "uniform", "capacity", "optimal"):
        for n_1 in (False, Security([1, 4, 9]), Security([4], contingencies=NAMED)):
            try:
                result = ccopf.solve_opf(
                    grid, REGIONS[name](noise, p, balancing=balancing), n_1=n_1
                )
            except ccopf.UnsupportedError as refusal:
                refused = str(refusal)
            else:
                refused = None
            if refused is not None:
                assert may_refuse, refused
                assert refused.endswith(".")
                assert ". " not in refused
                continue
            # Each region promises at least this much: p on each line, in its worst case.
            risk = ccopf.verify(result, samples=None if law in ("errors", "output") else 600).risk
            is_joint = name == "joint" or name.startswith("concentration")
            if is_joint:
                assert risk.interval[0] <= p
            elif risk.event == "static":
                assert risk.lines["probability"].max() <= p * (1 + 1e-3)
            elif name != "temperature-taylor":
                # These regions fix an exponent and promise no probability; 6 p is a loose guard,
                # not derived.
                assert risk.interval[0] <= 6 * p
