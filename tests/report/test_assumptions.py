"""A report says what its numbers rest on, and why a row has none."""

import pytest

import ccopf
from ccopf.report.html import document
from ccopf.report.page import page_of
from tests.farms.physics import export_grid, wind_errors

GRID = ccopf.load_grid("ieee14").scale_ratings(3)
REGION = ccopf.regions.Individual(ccopf.Sites(GRID.sites), p=0.01)
SECURITY = ccopf.Security(outages=[3, 8], emergency=1.25)
STUDIES = {
    "opf": lambda: ccopf.solve_opf(GRID, REGION, n_1=SECURITY),
    "sweep": lambda: ccopf.sweep(GRID, regions="individual", p=0.01, horizon_h=1, n_1=SECURITY),
    "schedule": lambda: ccopf.schedule(GRID, REGION, n_1=SECURITY),
    "risk": lambda: ccopf.measure_risk(GRID, n_1=SECURITY),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_the_outages_their_ratings_and_who_balances_are_listed(kind):
    assumptions = page_of(STUDIES[kind]()).assumptions
    assert all(part in assumptions["N-1"] for part in ("3", "8", "1.25"))
    assert "reference bus" in assumptions["Balancing"]
    assert ("Periods" in assumptions) == (kind == "schedule")


def test_caps_and_named_generators_are_listed():
    grid = export_grid(103)
    grid = grid.replace(generators=grid.generators.set_axis(["Gas", "W"]))
    history = ccopf.History(wind_errors(grid, 0, 2000))
    rule = ccopf.Balancing("capacity", generators=["Gas"])
    with_caps, without = (
        page_of(ccopf.solve_opf(grid, ccopf.regions.Joint(history, 0.05, balancing=rule, caps=on)))
        for on in (True, False)
    )
    assert with_caps.assumptions["Caps"] != without.assumptions["Caps"]
    assert "Gas" in with_caps.assumptions["Balancing"]


def test_each_infeasible_point_has_its_reason():
    grid = ccopf.load_grid("ieee14")
    result = ccopf.sweep(grid, regions="current", p=[0.1, 1e-30, 1e-200], horizon_h=1)
    reasons = result.points["reason"].dropna()
    assert len(reasons) == 2
    assert reasons.str.contains("branch").all()
    page = page_of(result)
    assert list(page.tables[-1].frame["reason"]) == list(reasons)
    assert page.tables[-1].title in document(page, [], {"sweep": b""}, None)


def test_a_schedule_on_an_outside_grid_is_not_told_to_use_the_default():
    by_default = " ".join(ccopf.schedule(GRID, REGION, verify=False).notes)
    assert "outside grid" in by_default
    assert "auto" not in by_default
