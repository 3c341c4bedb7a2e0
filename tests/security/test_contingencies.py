"""Contingencies as users give them, distribution factors, and the risk of reserves."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import InputError, Security, regions
from tests.commands import run
from tests.grids import make_grid, random_grid
from tests.security.brute_force import (
    NAMED,
    NOISE,
    draws,
    secure_grid,
    shares_of,
)


@pytest.mark.slow
def test_a_file_of_named_contingencies(tmp_path):
    ccopf.save_grid(secure_grid(1), tmp_path / "grid")
    (tmp_path / "sites.csv").write_text("bus,std_mw\n2,3\n5,4\n7,2.5\n")
    path = tmp_path / "list.csv"
    path.write_text(
        "Contingency;Branch;Generator;Link\ntower;3;;\ntower;9;;\nplant;6;;\nplant;;2;\ncable;;;0\n"
    )
    security = Security(contingencies=NAMED, generators=True)
    region = regions.Joint(NOISE, 0.02, balancing="capacity")
    expected = ccopf.verify(ccopf.solve_opf(secure_grid(1), region, n_1=security))
    options = "--region joint --p 0.02 --balancing capacity --generator-outages --json"
    more = tmp_path / "grid", "--sites", tmp_path / "sites.csv", "--contingencies", path
    solved, risk = (run(f"{command} {options}", *more).json for command in ("solve", "risk"))
    assert solved["cost"] == pytest.approx(expected.cost)
    assert risk["probability"] == pytest.approx(expected.risk.probability, rel=0.03)
    assert solved["risk"]["outage"] == risk["outage"] == expected.risk.outage


def test_a_named_contingency_that_splits_the_grid_is_secured():
    lines, units = [(1, 2, 0.1, 200)] * 2, [(1, 200, 10), (2, 200, 30)]
    table = pd.DataFrame({"contingency": "both", "branch": [1, 2]})
    grid = make_grid({1: 0, 2: 150}, lines, units)
    result = ccopf.solve_opf(grid, n_1=Security(contingencies=table))
    assert result.cut_off.iloc[0].tolist() == ["both", 1, 0, pytest.approx(150)]
    small = grid.replace(generators=grid.generators.assign(max_mw=[200, 50]))
    with pytest.raises(ccopf.InfeasibleError, match="generator 2 after the loss of both by 100 MW"):
        ccopf.solve_opf(small, n_1=Security(contingencies=table))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"contingency": ["a"], "line": [1]}, "one or more of 'branch'"),
        ({"contingency": ["a", None], "branch": [1, 2]}, "Row 2"),
        ({"contingency": ["a"], "generator": [99]}, "no generator 99, named in the contingency a"),
        ({"contingency": ["a"], "branch": [2]}, "already out of service"),
    ],
)
def test_bad_contingencies_are_named(table, words):
    with pytest.raises(InputError, match=words):
        ccopf.solve_opf(
            random_grid(0).without([2]), n_1=Security(contingencies=pd.DataFrame(table))
        )


def test_net_injections_do_not_serve_the_loss_of_a_generator():
    grid = random_grid(0)
    with pytest.raises(ccopf.UnsupportedError, match="lost generator"):
        ccopf.measure_risk(
            grid, NOISE, ccopf.solve_opf(grid).injections, n_1=Security(generators=True)
        )


def test_distribution_factors_of_a_triangle_with_a_spur():
    lines = [(7, 4, 0.1, 0), (4, 9, 0.1, 0), (7, 9, 0.2, 0), (9, 2, 0.1, 0)]
    grid = make_grid({7: 0, 4: 0, 9: 0, 2: 0}, lines)
    # By the current divider: from bus 7, bus 4 is 0.1 away one way round and 0.3 the other, and bus
    # 9 is 0.2 away both ways.
    assert ccopf.ptdf(grid, [3, 1]).loc[:, [4, 2]].to_dict("index") == {
        3: pytest.approx({4: -0.25, 2: -0.5}),
        1: pytest.approx({4: -0.75, 2: -0.5}),
    }
    with pytest.warns(ccopf.CcopfWarning, match="Branch 4 splits the grid"):
        factors = ccopf.lodf(grid)
    assert factors[1].tolist() == pytest.approx([-1, -1, 1, 0])
    assert factors[4].isna().all()
    assert ccopf.lodf(grid, 3).columns.tolist() == [3]


TIGHT = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 500)], [(1, 100, 10), (2, 100, 50)])
PROCESS = ccopf.OrnsteinUhlenbeck({2: 5.0}, 1, 0.0)


@pytest.mark.parametrize("balancing", ["capacity", "optimal"])
@pytest.mark.parametrize("seed", range(3))
def test_the_reserve_risk_is_that_of_plain_simulation(seed, balancing):
    grid = secure_grid(seed, 1.2)
    result, total = (
        ccopf.solve_opf(grid, regions.Joint(NOISE, 0.02, balancing=balancing)),
        draws(200_000).sum(axis=1),
    )
    output_mw = result.dispatch["p_mw"].to_numpy() - np.outer(total, shares_of(result))
    limits = grid.generators[["min_mw", "max_mw"]].to_numpy().T
    passes = ((output_mw < limits[0] - 1e-6) | (output_mw > limits[1] + 1e-6)).any(axis=1)
    # At a chance of 0.02, 200,000 draws have a relative error of 1.6%.
    assert result.reserve_risk == pytest.approx(passes.mean(), rel=0.05, abs=1e-4)


def test_the_reserve_risk_is_for_the_regions_own_event():
    def risk(kind, noise):
        region = kind(noise, 0.01, balancing="capacity", reserve_p=0.01)
        return ccopf.solve_opf(TIGHT, region).reserve_risk

    # One generator is at its upper limit and one at its lower. Reflection doubles each chance.
    assert risk(regions.Individual, PROCESS) == pytest.approx(0.02, rel=1e-3)
    assert risk(regions.Temperature, PROCESS) == pytest.approx(0.04, rel=0.06)
    # At a confidence of 0.9, each side allows about 200 − 1.28 √200 of the 20,000 observations.
    assert risk(regions.Individual, ccopf.History(draws(20_000)[[2]])) == pytest.approx(
        0.018, rel=0.1
    )
    assert ccopf.solve_opf(TIGHT, regions.Individual(PROCESS, 0.01)).reserve_risk is None


def test_a_verdict_under_slack_carries_its_condition():
    def page(grid):
        region = regions.Joint(PROCESS, 0.01, balancing="slack")
        grid = grid.replace(buses=grid.buses.assign(external=False))
        return ccopf.verify(ccopf.solve_opf(grid, region))._repr_html_()

    assert "is met, provided that reference bus 1 absorbs" in page(TIGHT)
    assert "is met." in page(TIGHT.replace(generators=TIGHT.generators.assign(max_mw=200)))


def test_a_row_of_sums_is_no_contingency(tmp_path):
    (tmp_path / "c.csv").write_text("contingency,branch\nTotal Refinery,1\nboth,2\nTotal,3\n")
    with pytest.raises(ccopf.InputError, match=r"row 4.*row of sums"):
        ccopf.read_contingencies(tmp_path / "c.csv")
