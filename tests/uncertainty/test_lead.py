"""Errors have the size that was given, at the horizon and through a schedule's period."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf.regions import Current, Individual
from tests.commands import run
from tests.uncertainty.export import RATING_MW, export_grid, margin_mw

TABLE = pd.DataFrame({"std_mw": [10.0]}, [1])
P = 1e-3
Z = norm.isf(P)
LAWS = {
    "sites": lambda **lead: ccopf.Sites(TABLE, **lead),
    "process": lambda **lead: ccopf.OrnsteinUhlenbeck({1: 10.0}, **lead),
}


def carried(from_h, to_h):
    return np.sqrt(np.expm1(-2 * to_h) / np.expm1(-2 * from_h))


def load_every(step):
    return pd.DataFrame({2: 5000.0}, pd.date_range("2024-01-01", periods=2, freq=step, name="time"))


def scheduled_margin_mw(grid, region, step):
    result = ccopf.schedule(grid, region, load_mw=load_every(step), verify=False)
    return RATING_MW - result.flows.to_numpy()[0, 0]


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
class TestUnstatedLead:
    @pytest.mark.parametrize("horizon_h", [0.25, 1, 3])
    def test_is_the_horizon(self, law, horizon_h):
        grid = export_grid()
        assert margin_mw(grid, Individual(law(), P, horizon_h)) == pytest.approx(10 * Z)
        risk = ccopf.measure_risk(grid, law(), {1: 170, 2: -170}, horizon_h=horizon_h)
        assert risk.probability == pytest.approx(norm.sf(3), rel=0.01)

    def test_follows_a_change_of_horizon(self, law):
        region = replace(Individual(law(), P, 3), horizon_h=0.25)
        assert margin_mw(export_grid(), region) == pytest.approx(10 * Z)

    def test_gives_way_to_a_stated_one(self, law):
        region = Individual(law(lead_h=1), P, 0.25)
        assert margin_mw(export_grid(), region) == pytest.approx(10 * Z * carried(1, 0.25))

    def test_is_the_longest_horizon_of_a_sweep(self, law):
        grid = export_grid()
        swept = ccopf.sweep(grid, law(), regions="individual", p=P, horizon_h=[0.25, 3])
        margins = [margin_mw(grid, region) for region in swept.regions]
        assert margins == pytest.approx([10 * Z * carried(3, 0.25), 10 * Z])

    @pytest.mark.parametrize("step", ["15min", "3h"])
    def test_is_a_schedules_period(self, law, step):
        margin = scheduled_margin_mw(export_grid(), Individual(law(), P), step)
        assert margin == pytest.approx(10 * Z)


def test_a_row_keeps_its_own_lead_beside_one_without():
    table = pd.DataFrame({"std_mw": [10.0, 10.0], "lead_h": [1, None]}, [1, 3])
    expected = 10 * Z * np.hypot(carried(1, 0.25), 1)
    region = Individual(ccopf.Sites(table), P, 0.25)
    assert margin_mw(export_grid(), region) == pytest.approx(expected)


@pytest.mark.parametrize("step", ["15min", "3h"])
def test_renewables_have_their_share_at_the_end_of_a_period(step):
    grid = export_grid()
    wind = pd.DataFrame({"bus": 3, "max_mw": 100, "cost_per_mwh": 0, "carrier": "wind"}, ["farm"])
    # A farm that could be curtailed would be held, and have no error.
    wind["min_mw"] = 100
    kept = grid.generators[wind.columns.drop("carrier")]
    grid = grid.replace(generators=pd.concat([kept, wind]))
    region = Individual(ccopf.Renewables(0.1, carriers=["wind"]), P)
    assert scheduled_margin_mw(grid, region, step) == pytest.approx(10 * Z)


def test_a_schedule_watches_the_whole_period():
    region = Current(ccopf.Sites(TABLE, lead_h=1), P)
    expected = 10 * carried(1, 3) * np.sqrt(-2 * np.log(P))
    assert scheduled_margin_mw(export_grid(), region, "3h") == pytest.approx(expected)


def test_a_shorter_horizon_is_kept_and_said_to_cover_a_part():
    region = Individual(ccopf.Sites(TABLE, lead_h=1), P, 1.0)
    with pytest.warns(ccopf.CcopfWarning, match="only part of a period of 3"):
        assert scheduled_margin_mw(export_grid(), region, "3h") == pytest.approx(10 * Z)


def test_a_period_without_a_share_of_capacity_takes_the_next_longer():
    region = Individual(ccopf.Sites(pd.DataFrame({"capacity_mw": [1000]}, [1])), P)
    with pytest.warns(ccopf.CcopfWarning, match="not known for 10"):
        assert scheduled_margin_mw(export_grid(), region, "10min") == pytest.approx(18 * Z)


def test_the_commands_take_the_same_defaults(tmp_path):
    ccopf.save_grid(export_grid(TABLE), tmp_path / "grid")
    load_every("3h").to_csv(tmp_path / "load.csv")
    target = f"--region individual --p {P} --no-verify --json"
    solved = run(f"solve {target} --horizon 15min", tmp_path / "grid").json
    assert solved["cost"] - solved["deterministic_cost"] == pytest.approx(40 * 10 * Z)
    planned = run(f"schedule {target}", tmp_path / "grid", "--load", tmp_path / "load.csv").json
    assert planned["horizon_h"] == 3
    assert planned["cost"] - planned["deterministic_cost"] == pytest.approx(6 * 40 * 10 * Z)
