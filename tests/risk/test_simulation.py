"""Plain simulation of normal errors, diffusions and historical errors."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr
from scipy.stats import binomtest

import ccopf
from ccopf import InputError, measure_risk, simulate_risk
from tests.grids import make_grid
from tests.risk.references import agree, mesh, mesh_noise, one_line, passage_probability

EVENTS = ("static", "current", "temperature")


@pytest.mark.slow
@pytest.mark.parametrize("event", EVENTS)
def test_it_agrees_with_importance_sampling(event):
    grid, injections = mesh()
    case = grid, mesh_noise("unequal and correlated"), injections
    plain, weighted = simulate_risk(*case, event=event), measure_risk(*case, event=event)
    assert (plain.method, plain.converged) == ("plain simulation", True)
    assert agree(plain, weighted.probability, weighted.standard_error)


@pytest.mark.parametrize("loading", [0.3, 0.8, 1.9])
def test_the_interval_is_clopper_and_pearsons(loading):
    result = simulate_risk(*one_line(loading, 0.1), samples=1000)
    exact = binomtest(round(result.probability * 1000), 1000).proportion_ci()
    assert result.interval == pytest.approx(tuple(exact), abs=1e-9)
    assert result.standard_error > 0


def test_no_hits_is_not_an_answer():
    with pytest.warns(ccopf.CcopfWarning, match="before any overload was seen"):
        result = simulate_risk(*one_line(0.3, 0.1))
    assert (result.probability, result.stopped, result.converged) == (0, "budget", False)
    assert result.interval[1] > ndtr(-7)


def as_diffusion(noise):
    volatility = np.sqrt(noise.intensity_mw2_per_h.diagonal())
    drift = [lambda x, rate=rate: -rate * x for rate in noise.rates_per_h]
    return ccopf.Diffusion(
        dict(zip(noise.buses, drift, strict=True)), dict(zip(noise.buses, volatility, strict=True))
    )


class TestDiffusion:
    @pytest.mark.slow
    @pytest.mark.parametrize("event", EVENTS)
    def test_linear_drift_is_ornstein_uhlenbeck(self, event):
        grid, injections = mesh()
        grid, noise = grid.scale_ratings(0.93), mesh_noise("unequal")
        result = simulate_risk(grid, as_diffusion(noise), injections, event=event, samples=5000)
        normal = measure_risk(grid, noise, injections, event=event)
        assert agree(result, normal.probability, normal.standard_error)
        sigmas = (lines["sigma"].sort_index() for lines in (result.lines, normal.lines))
        np.testing.assert_allclose(*sigmas, rtol=0.05)

    @pytest.mark.parametrize("event", ["static", "current"])
    def test_a_geometric_brownian_motion(self, event):
        """With dX = 0.4 (50 + X) dW, ln(1 + X / 50) is a Brownian motion with drift."""
        grid, _, injections = one_line(0.6, 0.1)
        noise = ccopf.Diffusion({2: 0.0}, {2: lambda x: 0.4 * (50 + x)})
        level, drift = np.log(1 + 40 / 50) / 0.4, -0.4 / 2
        exact = ndtr(drift - level)
        if event == "current":
            exact += np.exp(2 * drift * level) * ndtr(-drift - level)
        assert agree(simulate_risk(grid, noise, injections, event=event, samples=20_000), exact)

    @pytest.mark.slow
    def test_a_stiff_drift_gets_short_steps(self):
        grid, noise, injections = one_line(0.7, 0.1, reversion_per_h=60)
        result = simulate_risk(grid, as_diffusion(noise), injections, event="current", samples=2000)
        assert agree(result, passage_probability(0.7, 0.1, 1, 60, cells=800))

    def test_measure_risk_falls_back_and_says_so(self):
        grid, noise, injections = one_line(0.9, 0.1)
        result = measure_risk(grid, as_diffusion(noise), injections, samples=2000)
        assert "simulated plainly" in result.notes[0]
        assert agree(result, ndtr(-1))


class TestHistory:
    grid, _, injections = one_line(0.5, 0.1)

    def assess(self, table, **options):
        return simulate_risk(self.grid, pd.DataFrame(table), self.injections, **options)

    def test_rows_are_counted_as_they_are(self):
        result = self.assess({"2": [0, 50, 51, -151, np.nan, 20]})
        # The flow is 50 of 100 MW, so 51 and −151 overload: two of the five whole rows.
        assert (result.probability, result.samples, result.method) == (0.4, 5, "history")
        assert result.lines["probability"].tolist() == [0.4]
        assert "1 of 6 rows" in result.notes[0]

    def test_heavy_tails_show(self):
        errors = 10 * np.random.default_rng(0).standard_t(3, 20_000)
        result = self.assess({2: errors})
        hits = int((np.abs(50 + errors) > 100).sum())
        assert result.interval == pytest.approx(tuple(binomtest(hits, 20_000).proportion_ci()))

    def test_the_interval_allows_for_serial_correlation(self):
        shocks = np.random.default_rng(0).standard_normal((60, 10_000))
        series = 30 * np.sqrt(1 - 0.9**2) * lfilter([1], [1, -0.9], shocks)
        intervals = [self.assess({2: errors}).interval for errors in series]
        # The line is 50 / 30 deviations from its rating. Of 60 true 95% intervals, fewer than 53
        # cover once in 100 times.
        assert sum(low <= ndtr(-5 / 3) <= high for low, high in intervals) >= 53

    @pytest.mark.parametrize(
        ("table", "options", "message"),
        [
            ({2: ["a"]}, {}, "does not hold numbers"),
            ({2: [np.inf]}, {}, "infinite at bus 2"),
            ({2: [np.nan]}, {}, "Column 2 .* has no values"),
            ({}, {}, "no complete row"),
            ({7: [1.0]}, {}, "no bus 7"),
            ({2: [1.0], "2": [1.0]}, {}, "named twice"),
            ({2: [1.0]}, {"event": "current"}, "paths in time"),
            ({2: [1.0]}, {"samples": 100}, "leave out samples"),
        ],
    )
    def test_bad_tables_are_named(self, table, options, message):
        with pytest.raises(InputError, match=message):
            self.assess(table, **options)


def test_a_diffusion_that_reaches_no_rated_line_has_no_risk():
    at_reference = ccopf.Diffusion({1: lambda error: -error}, {1: 30.0})
    grid = make_grid({1: 0, 2: 50}, [(1, 2, 0.1, 100)], [(1, 200, 1)])
    result = simulate_risk(grid, at_reference, event="current")
    assert (result.interval, result.method) == ((0, 0), "exact")
