"""From tables to observations, and what each one does to a line."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import History, InputError, regions
from tests.history.series import ONE_LINE, output, timed


def risk(history, flow_mw, **options):
    return ccopf.measure_risk(ONE_LINE, history, {1: flow_mw, 2: -flow_mw}, **options)


def test_errors_are_changes_over_the_horizon_and_no_path_crosses_a_gap():
    table = timed([0, -5, -30, np.nan, -90, -95, -96, -97, -200, -300], [2]).drop(
        "2021-03-01 00:40"
    )
    result = risk(History.from_output(table), 80, horizon_h=1 / 6)
    # Only 0 → −30, −90 → −96 and −95 → −97 are whole.
    assert (result.samples, result.probability, result.episodes) == (3, pytest.approx(1 / 3), 1)
    assert "1 of 9 rows" in result.notes[0]


def test_an_hourly_forecast_holds_through_its_hour_and_not_beyond():
    forecast = timed([[10.0], [np.nan], [40]], ["2"], "1h")
    history = History.from_output(timed(np.full(48, 15.0), [2]), forecast)
    result = risk(history, 80)
    # Two hours of 12 rows have a forecast. The error of 15 − 40 MW overloads in one of them.
    assert (result.samples, result.probability) == (24, 0.5)
    assert any("hold for 1h" in note for note in result.notes)
    # Nine paths of three steps fit into each of those hours.
    assert risk(history, 80, event="current", horizon_h=0.25).samples == 18


@pytest.mark.parametrize("thermal_h", [0.5, 0.05])
@pytest.mark.parametrize("flow_mw", [93.0, -97.0])
def test_counts_equal_those_of_integrating_each_path(flow_mw, thermal_h):
    table = output(0, [2], 3000, 2.0)
    values, fine = table[2].to_numpy(), np.linspace(0, 3, 601)
    paths = np.array(
        [np.interp(fine, range(4), values[at : at + 4] - values[at]) for at in range(2997)]
    )
    current = (flow_mw - paths) / 100
    kept = np.exp(-0.25 / 600 / thermal_h)
    heat = hottest = current[:, 0] ** 2
    for middle in (current[:, 1:] + current[:, :-1]).T / 2:
        heat = kept * heat + (1 - kept) * middle**2
        hottest = np.maximum(hottest, heat)
    expected = {
        "static": (np.abs(current[:, -1]) > 1).sum(),
        "current": (np.abs(current) > 1).any(axis=1).sum(),
        "temperature": (hottest > 1).sum(),
    }
    for event, count in expected.items():
        found = risk(
            History.from_output(table), flow_mw, event=event, horizon_h=0.25, thermal_h=thermal_h
        )
        assert count > 10
        # The two integrations of the heat differ a little, which may turn a path or two at the
        # limit.
        assert found.probability * 2997 == pytest.approx(
            count, abs=2 * (event == "temperature") + 1e-6
        )


def test_a_path_that_returns_to_its_start_still_overloads():
    history = History.from_output(timed(np.tile([0.0, -30], 50), [2]))
    assert risk(history, 80, horizon_h=1 / 6).probability == 0
    assert risk(history, 80, horizon_h=1 / 6, event="current").probability == 0.5


def test_columns_may_name_generators_that_share_a_bus():
    units = pd.DataFrame(
        {"bus": [1, 2, 2], "max_mw": [400, 60, 60], "cost_per_mwh": 1}, ["gas", "north", "south"]
    )
    grid, at = ONE_LINE.replace(generators=units), {1: 80, 2: -80}
    errors = pd.DataFrame({"north": [-15.0, -15, 0, 0], "south": [-15.0, 0, -15, 0]})
    assert ccopf.measure_risk(grid, History(errors), at).probability == 0.25
    with pytest.raises(InputError, match="no bus west, nor a generator"):
        ccopf.measure_risk(grid, History(errors.rename(columns={"north": "west"})), at)


SERIES = output(0, [2], 100)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: History([1, 2]), "DataFrame"),
        (lambda: History.from_output(SERIES.reset_index(drop=True)), "needs a time"),
        (lambda: History.from_output(pd.concat([SERIES, SERIES])), "has two rows"),
        (
            lambda: History.from_output(SERIES, SERIES.rename(columns={2: 3})),
            "differ on column 2, 3",
        ),
        (lambda: History.from_output(SERIES, SERIES.tz_localize("UTC")), "time zone"),
        (lambda: History.from_output(SERIES, SERIES.shift(9, "D")), "no complete row"),
        (lambda: History.from_output(SERIES[::3], SERIES), "more often than the output"),
        (
            lambda: risk(History.from_output(SERIES), 0, horizon_h=0.2),
            "every 5min.*--horizon 10min",
        ),
        (lambda: risk(History.from_output(SERIES), 0, horizon_h=24), "no stretch of"),
        (lambda: History(SERIES).like("2021-03-01 05:00"), "table of errors lacks"),
        (lambda: History.from_output(SERIES).like("2022-01-01"), "from 2021-03-01 00:00:00 to"),
        (
            lambda: History.from_output(SERIES.drop(SERIES.index[11])).like("2021-03-01 01:00"),
            "a gap there",
        ),
        (lambda: History.from_output(SERIES).like("soon"), "not a time"),
        (lambda: regions.Current(History(SERIES)), "paths in time"),
        (lambda: regions.Joint(History(SERIES), confidence=90), "from 0.5 to below 1"),
    ],
)
def test_bad_input_names_its_cause(make, words):
    with pytest.raises(InputError, match=words):
        make()
