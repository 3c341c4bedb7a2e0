"""Interfaces, against the branch that one stands for, and against models that are written here."""

from contextlib import chdir

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import InputError, regions
from tests.commands import run
from tests.grids import case_path, make_grid, random_grid

NOISE = ccopf.OrnsteinUhlenbeck({2: 3.0, 4: 2.0, 6: 4.0})
WEIGHTS = {2: 1.0, 5: -1.0, 9: 0.5}


def interface(weights, **limits):
    columns = {"interface": "tie", "branch": list(weights), "weight": list(weights.values())}
    return pd.DataFrame(columns | limits)


def crossing(flows, weights=WEIGHTS):
    return sum(weight * flows[branch] for branch, weight in weights.items())


def bound_tight(grid, is_reversed=False, **solving):
    """One limit, 4 MW short of what the dispatch without it sends."""
    sent_mw = crossing(ccopf.solve_opf(grid, **solving).flows["flow_mw"])
    limits = {"min_mw": sent_mw + 4} if is_reversed else {"max_mw": sent_mw - 4}
    return grid.replace(interfaces=interface(WEIGHTS, **limits))


def in_place_of_its_dearest(grid, line, back=1.0):
    branches, rating_mw = grid.branches, grid.branches["rating_mw"][line]
    branches.loc[line, "rating_mw"] = np.inf
    way = np.sign(ccopf.solve_opf(grid).flows["flow_mw"][line])
    table = interface({line: way}, min_mw=-back * rating_mw, max_mw=rating_mw)
    return grid.replace(branches=branches, interfaces=table)


@pytest.mark.parametrize(
    ("kind", "back"),
    [(regions.Joint, 1), (regions.Joint, 3), (regions.Current, np.inf), (regions.Temperature, 1)],
)
def test_over_one_branch_it_gives_that_branchs_answer(kind, back):
    grid, region = random_grid(2), kind(NOISE, 0.01)
    expected = ccopf.verify(ccopf.solve_opf(grid, region))
    line = expected.binding.index[0]
    found = ccopf.verify(ccopf.solve_opf(in_place_of_its_dearest(grid, line, back), region))
    assert found.cost == pytest.approx(expected.cost, rel=1e-6)
    assert found.risk.probability == pytest.approx(expected.risk.probability, rel=0.15)
    for name in ("rating_mw", "margin_mw", "shadow_price"):
        own = found.binding[name]["interface tie"]
        assert own == pytest.approx(expected.binding[name][line], rel=0.01)
    assert found.interfaces["flow_mw"]["tie"] == pytest.approx(
        abs(expected.flows["flow_mw"][line]), abs=0.01
    )
    assert found.flows.index.equals(grid.branches.index)
    assert found.site_costs["cost"].tolist() == pytest.approx(
        list(expected.site_costs["cost"]), rel=0.02
    )
    for name in ("loading", "sigma"):
        own = found.risk.lines[name]["interface tie"]
        assert own == pytest.approx(expected.risk.lines[name][line], rel=0.01)


@pytest.mark.parametrize("back", [1, 3])
def test_and_under_n_1_with_emergency_ratings(back):
    grid, region = random_grid(2).scale_ratings(1.6), regions.Individual(NOISE, 0.01)
    security = ccopf.Security(emergency=1.15)
    expected = ccopf.verify(ccopf.solve_opf(grid, region, n_1=security))
    line = expected.binding_outages["branch"][0]
    other = in_place_of_its_dearest(grid, line, back)
    found = ccopf.verify(ccopf.solve_opf(other, region, n_1=security))
    assert found.cost == pytest.approx(expected.cost, rel=1e-6)
    assert found.risk.probability == pytest.approx(expected.risk.probability, rel=0.15)
    assert found.binding_outages["branch"][0] == "interface tie"
    assert found.binding_outages["rating_mw"][0] == pytest.approx(
        expected.binding_outages["rating_mw"][0]
    )


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("balancing", ["slack", "optimal"])
def test_over_several_it_agrees_with_cvxpy(is_reversed, balancing):
    plain, region = (
        random_grid(4).scale_ratings(1.5),
        regions.Individual(NOISE, 0.05, balancing=balancing),
    )
    grid = bound_tight(plain, is_reversed, region=region)
    result = ccopf.solve_opf(grid, region)
    assert result.interfaces["shadow_price"]["tie"] > 0
    whole = ccopf.build_opf(grid, region)
    assert whole.flow_mw.shape == (len(grid.branches),)
    models = [(whole.cost, whole.constraints)]
    if balancing == "slack":
        bare, own = ccopf.build_opf(grid), ccopf.build_opf(plain, region)
        models.append((bare.cost, bare.constraints + region.constraints(grid, bare.flow_mw)))
        margin_mw = norm.isf(0.05) * np.linalg.norm(
            crossing(ccopf.ptdf(plain).T)[[2, 4, 6]] * [3, 2, 4]
        )
        sent_mw = crossing({branch: own.flow_mw[branch - 1] for branch in WEIGHTS})
        least, most = grid.interfaces[["min_mw", "max_mw"]].iloc[0]
        limit = sent_mw >= least + margin_mw if is_reversed else sent_mw <= most - margin_mw
        models.append((own.cost, [*own.constraints, limit]))
    for cost, constraints in models:
        found = cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
        assert found == pytest.approx(result.cost, rel=1e-6)


def test_after_each_outage_it_carries_what_the_grid_that_is_left_sends():
    """Bus 4 and bus 5 hang on radial members, and line 1 has two circuits."""
    lines = [(1, 2, 0.1, 900, {"circuits": 2}), (1, 3, 0.1, 900), (2, 3, 0.1, 900)]
    lines += [(3, 4, 0.1, 900), (4, 5, 0.1, 900)]
    loads, weights = {1: 0, 2: 100, 3: 50, 4: 10, 5: 30}, {1: 1.0, 3: 0.6, 4: -1.0, 5: -2.0}
    plain = make_grid(loads, lines, [(1, 400, 10), (2, 400, 30)])
    result = ccopf.solve_opf(plain.replace(interfaces=interface(weights, max_mw=25.0)), n_1=True)
    halved, sent_mw = plain.branches, []
    halved.loc[1, "reactance_pu"] *= 2
    cut_off = {4: [4, 5], 5: [5]}
    for line in plain.branches.index:
        left = plain.replace(branches=halved) if line == 1 else plain.without([line])
        injections = result.injections.copy()
        injections[cut_off.get(line, [])] = 0
        injections[1] -= injections.sum()
        sent_mw.append(crossing(ccopf.power_flow(left, injections)["flow_mw"], weights))
    assert max(sent_mw) == pytest.approx(25)
    assert result.binding_outages["outage"].tolist() == [np.argmax(sent_mw) + 1]
    for line in (1, 2, 3):
        table = interface(weights | {4: 0.0, 5: 0.0}, max_mw=60.0)
        found = ccopf.solve_opf(plain.replace(interfaces=table), n_1=ccopf.Security([line]))
        flows = [
            ccopf.power_flow(x, found.injections)["flow_mw"] for x in (plain, plain.without([line]))
        ]
        assert max(crossing(each, {1: 1.0, 3: 0.6}) for each in flows) == pytest.approx(60)


@pytest.mark.slow
def test_a_schedule_and_a_replay_keep_to_it():
    grid = bound_tight(random_grid(4).scale_ratings(1.5))
    times, most_mw = pd.date_range("2024", periods=2, freq="h"), grid.interfaces["max_mw"].iloc[0]
    load_mw = pd.DataFrame(np.outer([1, 1.02], grid.buses["load_mw"]), times, grid.buses.index)
    result = ccopf.schedule(grid, load_mw=load_mw)
    assert crossing(result.flows).tolist() == pytest.approx([most_mw] * 2)
    assert result.tables()["interface_flows"]["flow_mw"].tolist() == pytest.approx([most_mw] * 2)
    assert ccopf.build_schedule(grid, load_mw=load_mw).flow_mw.shape == result.flows.shape
    steps = pd.date_range("2024", periods=900, freq="h")
    output = pd.DataFrame({4: np.random.default_rng(0).normal(0, 1, 900)}, steps)
    history = ccopf.History.from_output(output)
    table = ccopf.replay(grid, history, p=0.1, margins=[], start=steps[-30], details=True).policies
    assert table["overloads"][0] > 0.25 > table["overloads"][2]


def test_matpowers_own_example_gives_the_flows_and_the_prices_of_its_test():
    """MATPOWER's t_opf_userfcns expects these, for its case without the reserves."""
    result = ccopf.solve_opf(ccopf.load_grid(case_path("t_case30_userfcns")))
    table = result.interfaces.loc[[1, 2]]
    assert table["flow_mw"].tolist() == pytest.approx([-15, 20])
    assert table["shadow_price"].tolist() == pytest.approx([0.048427, 0.132573], abs=1e-5)


def test_it_is_saved_scaled_and_read_from_a_file(tmp_path):
    grid = random_grid(4).replace(
        interfaces=interface(WEIGHTS, min_mw=-20.0, max_mw=[30, None, None])
    )
    ccopf.save_grid(grid, tmp_path / "grid")
    pd.testing.assert_frame_equal(ccopf.load_grid(tmp_path / "grid").interfaces, grid.interfaces)
    scaled = grid.scale_ratings(0.5).interfaces
    assert (scaled["min_mw"].max(), scaled["max_mw"].min()) == (-10, 15)
    ccopf.save_grid(random_grid(4), tmp_path / "grid")
    assert ccopf.load_grid(tmp_path / "grid").interfaces.empty


def test_another_file_of_that_name_is_no_part_of_a_grid(tmp_path):
    ccopf.save_grid(random_grid(4), tmp_path)
    (tmp_path / "interfaces.csv").write_text("name,owner\nnorth,us\n")
    assert "interfaces.csv was not read" in ccopf.load_grid(tmp_path).notes[0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (interface({99: 1.0}, max_mw=5.0), "99"),
        (interface(WEIGHTS, max_mw=[5.0, 6.0, 5.0]), "differ in max_mw"),
        (interface(WEIGHTS, min_mw=5.0, max_mw=5.0), "below max_mw"),
        (pd.concat([interface(WEIGHTS)] * 2), "twice"),
    ],
)
def test_a_bad_table_names_its_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        random_grid(4).replace(interfaces=table)


@pytest.mark.parametrize(
    ("row", "code", "said"),
    [("Total,3,200", 2, "row of sums"), ("North,2,", 0, "North has no limit")],
)
def test_a_stray_row_does_not_pass_for_an_interface(tmp_path, row, code, said):
    (tmp_path / "ties.csv").write_text(f"interface,branch,max_mw\nnorth,1,200\n{row}\n")
    outcome = run("solve ieee14 --no-verify --interfaces", tmp_path / "ties.csv")
    assert (outcome.code, said in outcome.err) == (code, True)


def test_one_across_islands_is_refused():
    grid = make_grid(dict.fromkeys(range(1, 5), 0), [(1, 2, 0.1, 9), (3, 4, 0.1, 9)], [(1, 9, 9)])
    with pytest.raises(InputError, match="several islands"):
        ccopf.solve_opf(grid.replace(interfaces=interface({1: 1.0, 2: 1.0}, max_mw=5.0)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "is_left_out"),
    [
        ("info", False),
        ("solve --region joint --n-1 --rating-scale 9", False),
        ("solve --region current --ac check", True),
        ("solve --region current --ac correct", True),
        ("solve --region concentration-ci --p 0.1 --no-verify", False),
        ("sweep --p 0.01 --horizon 15min", False),
        ("risk --region current", False),
        ("slice --buses 6,9 --region current", False),
        ("schedule --region joint --ac check", True),
        ("worth", False),
        ("bench --region current --solver engine,CLARABEL", False),
        ("cascade --region current --samples 0", True),
        ("path --region current", True),
        ("shed --failed-branches 17", True),
        ("shed --samples 20", True),
    ],
)
def test_each_command_keeps_to_it_or_says_that_it_does_not(tmp_path, line, is_left_out):
    (tmp_path / "ties.csv").write_text("Interface,Branch,Max (MW)\nnorth,1,200\nnorth,2,\n")
    command, _, options = line.partition(" ")
    with chdir(tmp_path):
        outcome = run(f"{command} ieee14 --interfaces ties.csv {options} --out out")
    assert outcome.code == 0, outcome.err
    assert ("interfaces play no part" in outcome.err) == is_left_out
