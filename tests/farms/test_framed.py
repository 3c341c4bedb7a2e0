"""The screened search for overloads under caps, against a look at every observation."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import ccopf
from ccopf.risk.margins import flow_errors_for
from tests.farms.physics import ptdf, windy_grid
from tests.history.series import persistent, timed


@pytest.mark.parametrize("event", ["static", "current"])
@pytest.mark.parametrize("most", [5, 10_000])
@pytest.mark.parametrize("seed", range(3))
def test_the_worst_overloads_are_those_of_brute_force(event, most, seed):
    rng, grid = np.random.default_rng(seed), windy_grid(seed)
    farms = grid.generators.query("carrier == 'wind'")
    levels = timed(np.clip(55 + 25 * persistent(rng, 1500, 0.8, 4), 0, 110), farms.index)
    available_mw = farms["max_mw"].to_numpy()
    cap_mw = available_mw + np.array([-10, 0, 8, np.nan])
    balancing = ccopf.Balancing("slack", caps_mw=dict(zip(farms.index, cap_mw, strict=True)))
    errors = flow_errors_for(grid, ccopf.History.from_output(levels), 0.25, balancing)
    framed = errors.noise.sample(0.25, event).observations
    loading, used = rng.uniform(-0.95, 0.95, len(grid.branches)), rng.random(len(framed)) < 0.8

    windows = sliding_window_view(levels.to_numpy(), 4, axis=0)[framed.rows].swapaxes(1, 2)
    wind_mw = np.clip(available_mw + windows - windows[:, :1], 0, 110)
    moved_mw = np.fmin(wind_mw, cap_mw) - np.fmin(available_mw, cap_mw)
    rows = ptdf(grid)[:, farms["bus"] - 1] / grid.branches[["rating_mw"]].to_numpy()
    paths = loading + moved_mw[:, -1 if event == "static" else 0 :] @ rows.T
    expected = {}
    for side in (-1.0, 1.0):
        for line, excess in enumerate((side * paths).max(axis=1).T - 1):
            if len(over := np.sort(excess[used & (excess > 0)])[::-1]):
                expected[line, side] = over[:most]

    found = framed.near_limits(errors.lines(0.5), loading, event, 0.0, most, used)
    excesses = {(line, side): worst.effects for line, side, worst in found}
    assert expected
    assert excesses.keys() == expected.keys()
    for key, excess in expected.items():
        assert excesses[key] == pytest.approx(excess)
