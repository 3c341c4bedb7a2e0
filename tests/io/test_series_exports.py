"""Series in the layouts that portals and test systems use, with made-up values."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ccopf import CcopfWarning, InputError, read_series

TIMES = pd.date_range("2024-05-20", periods=4, freq="15min")
NORTH, SOUTH = [1200.0, 1240.0, 1180.0, 1300.0], [80.0, 0.0, 44.0, 12.0]
STEP = pd.Timedelta("15min")


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "series.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_series(tmp_path / "series.csv", **options)

    return read


def rows(pattern, scale=1.0):
    """A line for each time: t and e are its start and end, n and s the two values."""
    return [
        pattern.format(t=t, e=t + STEP, n=n * scale, s=s * scale, i=i + 1)
        for i, (t, n, s) in enumerate(zip(TIMES, NORTH, SOUTH, strict=True))
    ]


def german(lines):
    return [line.translate(str.maketrans(",.#", ".,.")) for line in lines]


def assert_holds(series, north="North", south="South"):
    assert series.to_dict("list") == {north: pytest.approx(NORTH), south: pytest.approx(SOUTH)}
    assert series.index.tz_localize(None).tolist() == TIMES.tolist()


EXPORTS = {
    "entsoe": [
        '"Area","MTU","North [MW]","Marine [MW]","South [MW]"',
        *rows('"BZN|NL","{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M} (CET/CEST)","{n}","n/e","{s}"'),
    ],
    "entsoe-by-type": [
        '"MTU (CET/CEST)","Area","Production Type","Generation (MW)"',
        *rows('"{t:%d/%m/%Y %H:%M:%S} - {e:%d/%m/%Y %H:%M:%S}","BZN|NL","North","{n}"'),
        *rows('"{t:%d/%m/%Y %H:%M:%S} - {e:%d/%m/%Y %H:%M:%S}","BZN|NL","South","{s}"'),
    ],
    "smard": [
        "Datum von;Datum bis;North [MWh] Originalauflösungen;South [MWh] Berechnete Auflösungen",
        *german(rows("{t:%d#%m#%Y %H:%M};{e:%d#%m#%Y %H:%M};{n:,.2f};{s:,.2f}", 0.25)),
    ],
    "smard-english": [
        "Start date;End date;North [MWh] Original resolutions;South [MWh] Original resolutions",
        *rows("{t:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p};{n:,.2f};{s:,.2f}", 0.25),
    ],
    "end-first": ["Date;End;Start;North;South", *rows("{t:%F};{e:%H:%M};{t:%H:%M};{n};{s}")],
    "interval": ["Date,Time,North,South", *rows("{t:%F},{t:%H:%M}-{e:%H:%M},{n},{s}")],
    "elia": [
        "Datetime;Resolution code;Region;North;South;Load factor",
        *rows("{t:%FT%T}+00:00;PT15M;Federal;{n};{s};0.5")[::-1],
    ],
    "opsd": [
        "utc_timestamp,cet_cest_timestamp,North,DE_price_day_ahead,DE_wind_profile,South",
        *rows("{t:%FT%T}Z,{t:%F}T02:{t:%M}:00+0200,{n},31.5,0.3,{s}"),
    ],
    "calendar": ["Year,Month,Day,Hour,Minute,North,South", *rows("{t:%Y,%m,%d,%H,%M},{n},{s}")],
    "hour-and-interval": ["Date,HE,Interval,North,South", *rows("{t:%F},1,{i},{n},{s}")],
    "spare-calendar": ["time,Year,Hour,North,South", *rows("{t},2024,0,{n},{s}")],
    "kw": ["time,North (kW),South_kw", *rows("{t},{n},{s}", 1000)],
    "gw": ["time,North in GW,South [GW],Wind [m/s]", *rows("{t},{n},{s},7", 0.001)],
    "row-of-units": ["time,North,South", ",kWh,kWh", *rows("{t},{n},{s}", 250)],
    "column-of-units": [
        "time,site,value,unit",
        *rows("{t},North,{n},kW", 1000),
        *rows("{t},South,{s},kW", 1000),
    ],
    "total-column": ["time,North,South,Total (MW)", *rows("{t},{n},{s},1")],
    "total-site": [
        "time,node,MW",
        *rows("{t},North,{n}"),
        *rows("{t},South,{s}"),
        *rows("{t},Sum,1"),
    ],
    "footers": ["time,North,South", *rows("{t},{n},{s}"), "Max,1300,80", "Source: a, b, c, d"],
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_mw_and_say_what_was_done(read, name):
    with warnings.catch_warnings(record=True, action="always") as said:
        assert_holds(read(*EXPORTS[name]))
    assert bool(said) != (name in ("interval", "calendar", "hour-and-interval"))


@pytest.mark.parametrize("rule", [",-,-", ",,-", "---,---,---"])
def test_dashes_under_the_header_are_no_part_of_it(read, rule):
    assert_holds(read("time,North,South", rule, *rows("{t},{n},{s}")))


def test_headers_of_several_rows(read):
    series = read(
        "region,DE,DE",
        "variable,wind,solar",
        "source,own,own",
        "unit,MW,MW",
        "utc_timestamp,,",
        *rows("{t:%FT%T}Z,{n},{s}"),
    )
    assert_holds(series, "wind", "solar")
    assert_holds(read(",N,S", ",Actual,Actual", *rows("{t},{n},{s}")), "N Actual", "S Actual")


@pytest.mark.parametrize(
    "name", ["100_220kV", "Farm_W", "Farm (A)", "Farm 50 MW", "Total Wind", "KW Nord"]
)
def test_a_name_is_no_unit_and_no_total(read, name):
    assert_holds(read(f"time,{name},South", *rows("{t},{n},{s}")), name)


def test_a_sum_is_known_by_its_values(read):
    lines = [f"{t},{n},{s},{n + s}" for t, n, s in zip(TIMES, NORTH, SOUTH, strict=True)]
    assert_holds(read("time,6 (MW),9 (MW),Belgium", *lines), 6, 9)
    assert_holds(read("time,North,South,Wind total", *lines))
    with pytest.warns(CcopfWarning, match="'C' equals the sum"):
        assert list(read("time,A,B,C", *lines)) == ["A", "B", "C"]
    assert list(read("time,6,9,Total", *lines, columns={"total": 3})) == [3]


def test_picking_and_renaming(read):
    lines = ["time,Wind Onshore - Actual [MW],Wind Offshore - Actual [MW],6,x"]
    lines += rows("{t},{n},{s},1,#REF!")
    assert_holds(read(*lines, columns={"wind onshore": "7", "Offshore": 9}), 7, 9)
    assert read(*lines, columns="6").to_dict("list") == {6: [1] * 4}
    added = read(*lines, columns={"Onshore": "W", "Offshore": "W"})
    assert added["W"].tolist() == np.add(NORTH, SOUTH).tolist()
    with pytest.raises(InputError, match="'Wind' fits the columns 'Wind Onshore"):
        read(*lines, columns=["Wind"])


def test_a_row_for_each_site_with_several_values(read):
    lines = ["Datetime;Offshore/onshore;Region;Grid;Measured & Upscaled;Most recent forecast"]
    lines += rows("{t};Offshore;Federal;Elia;{n};1") + rows("{t};Onshore;Flanders;Dso;{s};2")
    lines += rows("{t};Onshore;Flanders;Elia;5;3")
    with pytest.raises(InputError, match=r"--columns .* among 'Measured & Upscaled'"):
        read(*lines)
    assert read(*lines, columns=["Measured & Upscaled"]).shape == (4, 3)
    assert_holds(read(*lines, columns={"Measured": None, "Offshore": 6, "Dso": 9}), 6, 9)


@pytest.mark.parametrize(("count", "step"), [(24, "1h"), (48, "30min"), (288, "5min")])
@pytest.mark.parametrize("first", [0, 1])
def test_periods_fill_the_day(read, count, step, first):
    lines = [f"2020,2,{28 + at // count},{at % count + first},{at}" for at in range(count + 5)]
    series = read("Year,Month,Day,Period,G", *lines)
    assert series.index.equals(pd.date_range("2020-02-28", periods=count + 5, freq=step))


def test_part_of_a_day_needs_its_step(read):
    lines = ["Year,Month,Day,Period,North,South", *rows("{t:%Y,%m,%d},{i},{n},{s}")]
    with pytest.raises(InputError, match="--step"):
        read(*lines)
    assert_holds(read(*lines, step_h=0.25))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("header", ["Hour", "Period"])
def test_hours_are_counted_through_a_clock_change(read, day, hours, header):
    times = pd.date_range(day, periods=hours + 48, freq="h", tz="Europe/Berlin")
    counts = times.to_series().groupby(times.date).cumcount() + 1
    lines = [f"Date,{header},6", *(f"{time:%F},{count},1" for time, count in counts.items())]
    assert read(*lines, timezone="Europe/Berlin").index.tolist() == times.tolist()
    if hours == 25:
        with pytest.raises(InputError, match="--timezone"):
            read(*lines)


def test_empty_rows_of_the_skipped_hour_are_dropped(read):
    lines = ["MTU,6", "31.03.2024 01:00,1", "31.03.2024 02:00,", "31.03.2024 03:00,2"]
    series = read(*lines, timezone="Europe/Berlin")[6]
    assert series.to_dict() == {pd.Timestamp(f"2024-03-31 0{h}:00Z"): h + 1 for h in (0, 1)}


def test_seasons_that_are_named_only_at_the_change(read):
    clocks = ["01:00", "02:00 (CEST)", "02:00 (CET)", "03:00"]
    lines = [f"27/10/2024 {clock} - 27/10/2024 09:00,{at}" for at, clock in enumerate(clocks)]
    series = read("MTU (CET/CEST),6", *lines, timezone="Europe/Paris")[6].tz_convert("UTC")
    assert series.to_dict() == dict(
        zip(pd.date_range("2024-10-26 23:00Z", periods=4, freq="h"), range(4), strict=True)
    )


def test_a_header_that_says_utc_is_believed(read):
    with pytest.warns(CcopfWarning, match="in UTC"):
        series = read("MTU (UTC),North,South", *rows("{t},{n},{s}"), timezone="Europe/Rome")
    assert series.index[0].hour == 2
    assert_holds(series.tz_convert("UTC"))


def test_the_decimal_mark_can_be_given(read):
    lines = ["time;6", "2024-01-01;1.999", "2024-01-02;987"]
    with pytest.raises(InputError, match=r"row 2.*--decimal"):
        read(*lines)
    assert read(*lines, decimal=",")[6].tolist() == [1999, 987]
    assert read(*lines, decimal=".")[6].tolist() == [1.999, 987]


def test_energy_keeps_its_interval_over_a_gap_but_not_over_a_change(read):
    def lines(*minutes):
        return ["time,6 [MWh]", *(f"{TIMES[0] + pd.Timedelta(minutes=m)},1" for m in minutes)]

    assert read(*lines(0, 15, 60, 75))[6].tolist() == [4] * 4
    with pytest.raises(InputError, match="one length"):
        read(*lines(0, 60, 120, 180, 195, 210))
    assert read(*lines(0), step_h=0.5)[6].tolist() == [2]


def test_an_empty_row_without_dates_is_reported(read):
    with pytest.warns(CcopfWarning, match="row 3 holds no data"):
        read("a,b", "1,2", ",", "3,5", step_h=1)
    assert read("a,b", "1,2", "NA,NA", "-,-", "3,5", step_h=1)["a"].count() == 2


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,6 [%]", *rows("{t},{n}")], "is in %"),
        (["time,6 kWh per day", *rows("{t},{n}")], r"is in kWh.*\[MW\]"),
        (["time,6 (1000 MW)", *rows("{t},{n}")], "is in 1000 MW"),
        (["Output in kW", "time,6,9", *rows("{t},{n},{s}")], r"speaks of kW.*'6 \[kW\]'"),
        (["time,6", *rows("{t},{n}"), "All values in GWh"], "speaks of GWh"),
        (["time,6 [MW],6 [MWh]", *rows("{t},{n},{s}")], "differ only in their unit"),
        (["time,a,b", *rows("{t},{n},{s} kW")], "row 2, column 'b'"),
        (["time,a,b", *rows("{t},{n},#REF!")], "row 2, column 'b'"),
        (["time,6", *rows("{t},{n}"), "2204-05-20 01:00,1"], "row 6.*correct its year"),
        (["time,6", "2023-05-19 23:45,1", *rows("{t},{n}")], "row 2.*correct its year"),
        (["time,6", *rows("{t},{n}"), "0024-05-20 01:00,1"], "row 6.*year 24"),
        (["time,6,9", "-,%,m/s", *rows("{t},{n},{s}")], "is in %"),
        (["time,6 [MW]", ",kW", *rows("{t},{n}")], "keep one unit"),
        (["Month,Day,Hour,6", "1,1,1,5"], "give Year, Month and Day"),
        (["time,turbine,value", *rows("{t},1,{n}"), *rows("{t},2,{s}")], "the header 'bus'"),
        (["Date,Hour,6", "2024-01-01,26,1"], "no hour of a day"),
    ],
)
def test_what_cannot_be_mw_by_time_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


@pytest.mark.slow
def test_rts_gmlc(outside_data):
    path = outside_data / "rts-gmlc" / "REAL_TIME_wind.csv"
    series = read_series(path)
    assert series.index.equals(pd.date_range("2020-01-01", "2020-12-31 23:55", freq="5min"))
    np.testing.assert_allclose(series, pd.read_csv(path).iloc[:, 4:], rtol=1e-14)
