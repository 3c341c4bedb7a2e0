"""Cascades, against dense algebra written out here, plain sampling and the SciGRID table."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.sparse.csgraph import connected_components

import ccopf
from ccopf.risk.cascades.first_failure import FirstFailure
from ccopf.risk.margins import flow_errors_for
from tests.grids import make_grid, random_grid, reference


class Dense:
    """A grid with correlated errors at every bus and uniform balancing, by pseudo-inverse."""

    def __init__(self, seed, buses=10, std_mw=8.0):
        self.grid, rng = random_grid(seed, buses), np.random.default_rng(seed)
        branches, index = self.grid.branches, self.grid.buses.index
        ends = [index.get_indexer(branches[end]) for end in ("from_bus", "to_bus")]
        self.incidence = np.eye(buses)[ends[0]] - np.eye(buses)[ends[1]]
        self.reactance = branches["reactance_pu"].to_numpy()
        self.rating = branches["rating_mw"].to_numpy()
        self.mean = self.incidence.T @ ccopf.power_flow(self.grid)["flow_mw"].to_numpy()
        self.root = std_mw * rng.standard_normal((buses, buses)) / np.sqrt(buses)
        self.covariance = self.root @ self.root.T
        self.noise = ccopf.Gaussian.from_covariance(pd.DataFrame(self.covariance, index, index))
        self.intact = self.loadings(np.ones(len(branches), dtype=bool))

    def loadings(self, alive):
        """The pseudo-inverse spreads each island's mismatch evenly over its buses."""
        weighted = self.incidence * (alive / self.reactance)[:, None]
        inverse = np.linalg.pinv(self.incidence.T @ weighted, rtol=1e-10)
        return weighted @ inverse / self.rating[:, None]

    def stages(self, injection, first=None, most=None):
        stage = np.zeros(len(self.rating), dtype=int)
        if first is not None:
            stage[first] = 1
        while stage.max() != most:
            over = np.abs(self.loadings(stage == 0) @ injection) >= 1 - 1e-9
            if not over.any():
                break
            stage[over] = stage.max() + 1
        return stage

    def overloads(self, line, draws):
        """Plain samples of the injections, of which those that overload the line are kept."""
        normals = np.random.default_rng(1).standard_normal((draws, len(self.mean)))
        injections = self.mean + normals @ self.root.T
        injections -= injections.mean(axis=1, keepdims=True)
        return injections[np.abs(injections @ self.intact[line]) >= 1]

    def predict(self, samples=0, **options):
        return ccopf.predict_cascades(
            self.grid, self.noise, balancing="uniform", samples=samples, **options
        )


@pytest.mark.parametrize("seed", range(3))
def test_most_likely_injections_agree_with_a_numerical_minimisation(seed):
    case = Dense(seed)
    result = case.predict(weakest=4)
    for branch, decay_rate in result.cascades["decay_rate"].items():
        row = case.intact[branch - 1]
        either_way = [
            optimize.minimize(
                lambda z: z @ z / 2,
                np.zeros(len(row)),
                method="SLSQP",
                constraints=optimize.LinearConstraint(
                    sign * row @ case.root, lb=1 - sign * row @ case.mean
                ),
                tol=1e-10,
            )
            for sign in (1, -1)
        ]
        best = min(either_way, key=lambda found: found.fun)
        errors = case.root @ best.x
        likely = result.injections.loc[branch, "injection_mw"].to_numpy()
        assert decay_rate == pytest.approx(best.fun, rel=1e-6)
        assert likely == pytest.approx(case.mean + errors - errors.mean(), abs=1e-3)
        flows = result.flows.loc[branch, "flow_mw"].to_numpy()
        assert flows == pytest.approx(case.intact @ likely * case.rating)


def test_most_likely_injections_agree_with_the_sampled_conditional_mean():
    """The mean lies further out by a normal tail's overshoot, which vanishes for rare events."""
    case = Dense(2)
    result = case.predict(weakest=1)
    branch, z = result.cascades.index[0], np.sqrt(2 * result.cascades["decay_rate"].iloc[0])
    shift = result.injections.loc[branch, "injection_mw"].to_numpy() - case.mean
    kept = case.overloads(branch - 1, 400_000)
    kept = kept[
        (kept - case.mean) @ case.intact[branch - 1] * (shift @ case.intact[branch - 1]) > 0
    ]
    overshoot = stats.truncnorm(z, np.inf).mean() / z
    assert len(kept) > 500
    assert (np.abs(kept.mean(axis=0) - case.mean - overshoot * shift) < 4 * stats.sem(kept)).all()


def test_sampled_overloads_gather_at_the_most_likely_injections_as_the_noise_falls():
    case = Dense(2, std_mw=0.1)
    result = case.predict(weakest=1)
    branch = result.cascades.index[0]
    flow_errors = flow_errors_for(case.grid, case.noise, 1.0, "uniform")
    loading, sigma = case.intact[branch - 1] @ case.mean, result.cascades["sigma"].iloc[0]
    errors = FirstFailure(flow_errors, branch - 1, loading, sigma, True).sample_errors(
        4000, np.random.default_rng(0)
    )
    sampled = case.mean[:, None] + errors - errors.mean(axis=0)
    assert (np.abs(case.intact[branch - 1] @ sampled) >= 1).all()
    likely = result.injections.loc[branch, "injection_mw"].to_numpy()
    assert np.abs(likely - case.mean).max() > 10
    assert sampled.mean(axis=1) == pytest.approx(likely, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_cascades_agree_with_brute_force(seed):
    case = Dense(seed, buses=14)
    branches, load = case.grid.branches.index, case.grid.buses["load_mw"].to_numpy()
    result = case.predict(branches=branches)
    assert result.cascades["stages"].max() >= 3
    for line, branch in enumerate(branches):
        row = case.intact[line]
        nu, along = row @ case.mean, case.covariance @ row
        likely = case.mean + (np.sign(nu) - nu) * (along - along.mean()) / (row @ along)
        counts, failures = result.cascades.loc[branch], result.failures.loc[branch]
        for kind, prefix, injection, stage in (
            ("emergent", "", likely, case.stages(likely)),
            ("classical", "classical_", case.mean, case.stages(case.mean, line)),
        ):
            found = failures.loc[failures["cascade"] == kind, "stage"]
            assert found.reindex(branches, fill_value=0).tolist() == stage.tolist()
            assert counts[f"{prefix}stage_2"] == (stage == 2).sum()
            left = np.abs(case.incidence[stage == 0])
            islands, island = connected_components(left.T @ left)
            assert counts[f"{prefix}final_islands"] == islands
            cut_off = load.sum() - np.bincount(island, load).max()
            assert counts[f"{prefix}load_cut_off_mw"] == pytest.approx(cut_off, abs=1e-9)
            shortfall = np.abs(np.bincount(island, injection)).sum() / 2
            assert counts[f"{prefix}shortfall_mw"] == pytest.approx(shortfall, abs=1e-6)
        assert (counts["failure"] == "isolated") == ((case.stages(likely) == 1).sum() == 1)


@pytest.mark.slow
def test_sampled_probabilities_agree_with_plain_sampling():
    case = Dense(1, std_mw=16.0)
    result = case.predict(samples=1500, weakest=3)
    assert result.cascades["follow_probability"].between(0.1, 0.9).any()
    for branch, row in result.cascades.iterrows():
        early = result.failures.loc[branch].query("cascade == 'emergent' and stage <= 2")
        kept = case.overloads(branch - 1, 100_000)[:1500]
        failed = np.array([case.stages(injection, most=2) > 0 for injection in kept])
        hit = failed[:, early.index - 1]
        every = hit.all(axis=1)
        plain = [*hit.T, every & (failed.sum(axis=1) == len(early))]
        ours = [*early[["probability", "standard_error"]].to_numpy()]
        ours += [row[["match_probability", "match_standard_error"]]]
        if len(early) > 1:
            plain += [every]
            ours += [row[["follow_probability", "follow_standard_error"]]]
        for outcomes, (share, error) in zip(plain, ours, strict=True):
            assert abs(share - outcomes.mean()) <= 4 * np.hypot(error, stats.sem(outcomes))
            assert error == pytest.approx(np.sqrt(share * (1 - share) / 1500))


def test_a_line_has_the_same_samples_whatever_else_is_asked_for():
    case = Dense(1, std_mw=16.0)
    three = case.predict(samples=100, weakest=3).cascades
    alone = case.predict(samples=100, branches=[str(three.index[2])]).cascades
    pd.testing.assert_frame_equal(alone, three.tail(1))
    assert not case.predict(samples=100, weakest=3, seed=1).cascades.equals(three)


def spurs(rating_mw=100):
    """Two equal lines to the site at bus 2, an unrated spur, a quiet one and an idle one."""
    lines = [(1, 2, 0.1, rating_mw), (1, 2, 0.1, rating_mw), (1, 3, 0.1, 0), (1, 4, 0.1, 50)]
    lines += [(3, 4, 0.1, 50, {"in_service": False})]
    return make_grid({1: 500, 2: 120, 3: 7, 4: 30}, lines, [(1, 999, 1)])


NOISE = ccopf.Gaussian({2: 20.0})


def test_equal_parallel_lines_fail_jointly_and_for_certain():
    result = ccopf.predict_cascades(spurs(), NOISE)
    assert result.cascades.index.tolist() == [1, 2]
    row = result.cascades.loc[1]
    assert (row["failure"], row["stage_1"], row["classical_stage_2"]) == ("joint", 2, 1)
    assert (row["follow_probability"], row["islands"], row["load_cut_off_mw"]) == (1, 2, 120)
    # The emergent cascade starts with both lines at their 100 MW, and the classical one at the
    # mean.
    assert (row["shortfall_mw"], row["classical_shortfall_mw"]) == pytest.approx((200, 120))
    assert result.cut_off.loc[1].index.tolist() == [2, 2]
    assert all("out of balance" in note for note in result.notes)


def test_a_line_without_flow_fails_forwards_but_is_sampled_both_ways():
    grid = make_grid({1: 0, 2: 0, 3: 0}, [(1, 2, 0.1, 10), (3, 1, 0.1, 50)], [(1, 99, 1)])
    noise = ccopf.Gaussian({2: 5.0})
    assert ccopf.predict_cascades(grid, noise).flows.loc[(1, 1), "flow_mw"] == pytest.approx(10)
    failure = FirstFailure(flow_errors_for(grid, noise, 1.0, "slack"), 0, 0.0, 0.5, True)
    errors = failure.sample_errors(2000, np.random.default_rng(0))
    assert (np.abs(errors) >= 10).all()
    # 3.6 standard errors of a share of 2,000.
    assert (errors > 0).mean() == pytest.approx(0.5, abs=0.04)


def test_lines_that_cannot_overload_have_only_a_classical_cascade():
    with pytest.warns(ccopf.CcopfWarning, match="Branch 3, 4 has no rating, or a flow"):
        table = ccopf.predict_cascades(spurs(), NOISE, branches=[3, 4]).cascades
    assert table["failure"].tolist() == ["impossible"] * 2
    assert not table[["probability", "stage_1", "failed", "load_cut_off_mw"]].to_numpy().any()
    assert table["classical_load_cut_off_mw"].tolist() == [7, 30]


@pytest.mark.parametrize("rating_mw", [60, 40])
def test_lines_at_or_over_their_ratings_fail_at_the_mean_with_a_warning(rating_mw):
    with pytest.warns(ccopf.CcopfWarning, match="Branch 1, 2 is at or over .* degenerate"):
        result = ccopf.predict_cascades(spurs(rating_mw), NOISE)
    assert result.injections["injection_mw"].to_numpy() == pytest.approx(
        result.injections["mean_mw"].to_numpy()
    )


def test_a_remote_failure_is_called_remote():
    with pytest.warns(ccopf.CcopfWarning, match="beyond 10 standard deviations"):
        result = ccopf.predict_cascades(spurs(), ccopf.Gaussian({2: 0.001}))
    assert result.cascades["match_probability"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"branches": [5]}, "Branch 5 is out of service"),
        ({"branches": [9]}, "no branch 9"),
        ({"branches": "12"}, "takes a list"),
        ({"branches": []}, "is empty"),
        ({"branches": [1], "weakest": 2}, "keep one"),
        ({"weakest": 0}, "1 or more"),
        ({"samples": 2.5}, "whole number"),
        ({"seed": -1}, "0 or more"),
        ({"balancing": "optimal"}, "Optimal shares"),
        ({"noise": ccopf.Gaussian({1: 5.0})}, "move no rated line"),
        ({"noise": None}, "no uncertain sites"),
    ],
)
def test_bad_input_is_refused(options, complaint):
    with pytest.raises(ccopf.InputError, match=complaint):
        ccopf.predict_cascades(spurs(), **{"noise": NOISE} | options)


def test_a_grid_without_ratings_is_refused():
    grid = make_grid({1: 0, 2: 5}, [(1, 2, 0.1, 0)], [(1, 99, 1)])
    with pytest.raises(ccopf.InputError, match="add ratings"):
        ccopf.predict_cascades(grid, NOISE)


@pytest.fixture(scope="module")
def scigrid(outside_data):
    pytest.importorskip("pypsa")
    grid = ccopf.load_grid(outside_data / "scigrid-de", snapshot="2011-01-01 11:00")
    std_mw = ccopf.read_sites(outside_data / "scigrid-de-1100" / "sites.csv")["std_mw"]
    noise = ccopf.Gaussian(std_mw, correlation=ccopf.distance_correlation(grid, std_mw.index, 100))
    return grid, noise, ccopf.read_injections(outside_data / "scigrid-de-1100" / "injections.csv")


@pytest.mark.slow
def test_scigrid_meets_the_reference_table(scigrid):
    expected = reference("scigrid_ranking").set_index("branch")
    found = ccopf.predict_cascades(*scigrid, balancing="uniform", samples=0).cascades
    assert found.index.tolist() == expected.index.tolist()
    for column in ("loading", "sigma", "decay_rate", "probability"):
        assert found[column].to_numpy() == pytest.approx(expected[column].to_numpy(), rel=1e-4)
    for column in ("from_bus", "to_bus", "stage_1", "islands", "stage_2", "classical_stage_2"):
        assert found[column].tolist() == expected[column].tolist()
    line_27 = found.loc["Line 27", ["failure", "stage_2", "classical_failed"]]
    # Line 27 in the reference table fails alone, and 4 lines follow it; none follows its classical
    # loss.
    assert line_27.tolist() == ["isolated", 4, 1]


def test_the_chance_of_some_overload_on_scigrid_agrees_with_plain_sampling(scigrid):
    """Ten million plain samples, on a PTDF built from PyPSA's own tables: 0.03681 ± 0.00006."""
    risk = ccopf.measure_risk(*scigrid, balancing="uniform", samples=20_000)
    assert abs(risk.probability - 0.03681) < 3 * np.hypot(risk.standard_error, 0.00006)
