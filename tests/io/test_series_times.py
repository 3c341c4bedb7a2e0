"""Zones, offsets and ends of intervals, however a file states them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf import History, InputError, read_series

# Each zone, and a header's name for its clock.
ZONES = {
    "UTC": "UTC",
    "Europe/Berlin": "CET/CEST",
    "Europe/London": "GMT/BST",
    "America/New_York": "EPT",
    "America/Chicago": "Central Time",
    "America/Los_Angeles": "America/Los_Angeles",
    "Australia/Adelaide": "ACST/ACDT",
    "Etc/GMT+5": "EST",
    "Etc/GMT-10": "UTC+10",
}
# The days before the clocks of those zones change, and two plain ones.
DAYS = ["03-09", "03-30", "04-06", "10-05", "10-26", "11-02", "01-15", "07-15"]
UNITS = {"MW": (1, 0), "kW": (1e3, 0), "GW": (1e-3, 0), "MWh": (1, 1), "kWh": (1e3, 1)}
STATEMENTS = ["option", "header", "title", "offset", "abbreviation", "column", "offset column"]
CONVENTIONS = ["start", "end", "end by the clock", "interval", "date and clock"]


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "series.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_series(tmp_path / "series.csv", **options)

    return read


def moments(series):
    return series.index.tz_convert("UTC").tolist()


def hours(first, count, step="h"):
    return pd.date_range(first, periods=count, freq=step, tz="UTC").tolist()


def time_columns(starts, step, statement, convention, name):
    """The columns that say when, as an export of this kind writes them."""
    stamps = starts + step if convention == "end" else starts
    clock = stamps.tz_localize(None) + step * int(convention == "end by the clock")
    names = stamps.strftime("%Z").str.replace(r"^([-+]\d\d)$", r"UTC\1", regex=True)
    offsets = stamps.strftime("%z").str.replace(r"(\d\d)$", r":\1", regex=True)
    suffix = {"offset": offsets, "abbreviation": " " + names}.get(statement, "")
    header = "Interval Ending" if convention.startswith("end") else "Time"
    header += f" ({name})" if statement == "header" else ""
    if convention == "date and clock":
        columns = {"Date": clock.strftime("%Y-%m-%d"), header: clock.strftime("%H:%M") + suffix}
    else:
        columns = {header: clock.strftime("%Y-%m-%d %H:%M") + suffix}
    if convention == "interval":
        columns[header] += (starts + step).strftime(" - %Y-%m-%d %H:%M")
    beside = {"column": {"Time Zone": names}, "offset column": {"UTC offset": offsets}}
    return columns | beside.get(statement, {})


@pytest.mark.slow
@settings(max_examples=200)
@given(
    zone=st.sampled_from(list(ZONES)),
    day=st.sampled_from(DAYS),
    minutes=st.sampled_from([15, 60]),
    statement=st.sampled_from(STATEMENTS),
    convention=st.sampled_from(CONVENTIONS),
    unit=st.sampled_from(list(UNITS)),
    is_long=st.booleans(),
    is_reversed=st.booleans(),
)
def test_one_series_in_any_zone_convention_and_unit(
    tmp_path_factory, zone, day, minutes, statement, convention, unit, is_long, is_reversed
):
    step = pd.Timedelta(minutes=minutes)
    starts = pd.date_range(f"2024-{day}", periods=40 * 60 // minutes, freq=step, tz=zone)
    power_mw = np.random.default_rng(0).uniform(10, 90, (len(starts), 2))
    scale, is_energy = UNITS[unit]
    written = power_mw * scale * (minutes / 60) ** is_energy
    when = time_columns(starts, step, statement, convention, ZONES[zone])
    if is_long:
        parts = [when | {"site": s, f"value [{unit}]": written[:, i]} for i, s in enumerate("ab")]
        table = pd.concat(map(pd.DataFrame, parts)).sort_index(kind="stable")
    else:
        table = pd.DataFrame(when | {f"a [{unit}]": written[:, 0], f"b ({unit})": written[:, 1]})
    title = f"All times in {ZONES[zone]}\n" if statement == "title" else ""
    path = tmp_path_factory.mktemp("series") / "series.csv"
    path.write_text(title + table[:: -1 if is_reversed else 1].to_csv(index=False))

    series = read_series(path, timezone=zone if statement == "option" else None)

    assert moments(series) == starts.tz_convert("UTC").tolist()
    assert series.index.tz_localize(None).tolist() == starts.tz_localize(None).tolist()
    np.testing.assert_allclose(series[["a", "b"]], power_mw)


@pytest.mark.parametrize(
    ("day", "ends", "first"),
    [
        ("07/14/2023", ["01:00", "02:00", "03:00", "04:00"], "2023-07-14 05:00"),
        ("03/12/2023", ["01:00", "02:00", "04:00", "05:00"], "2023-03-12 06:00"),
        ("11/05/2023", ["01:00", "02:00", "02:00 DST", "03:00"], "2023-11-05 05:00"),
        ("11/05/2023", ["01", "02", "02X", "03"], "2023-11-05 05:00"),
        ("01/15/2024", ["21:00", "22:00", "23:00", "24:00"], "2024-01-16 02:00"),
    ],
)
def test_an_hour_that_is_named_by_its_end(read, day, ends, first):
    lines = [f"{day},{end},{value}" for value, end in enumerate(ends)]
    series = read("Date,Hour Ending (CPT),6", *lines, day_first=False)
    assert moments(series) == hours(first, 4)
    assert series[6].tolist() == [0, 1, 2, 3]


def test_the_hour_that_comes_twice_may_have_letters(read):
    lines = [f"29.10.2023 {clock}:00:00;1" for clock in ("01", "2A", "2B", "03")]
    assert moments(read("Zeit von [CET/CEST];6", *lines)) == hours("2023-10-28 23:00", 4)


def test_an_offset_is_told_from_the_end_of_an_interval(read):
    offsets = {1: "19:00:00-05:00", 2: "18:00:00-06:00", 3: "17:00:00-07:00", 4: "16:00:00-08:00"}
    series = read("time,bus,mw", *(f"2024-01-15T{at},{bus},1" for bus, at in offsets.items()))
    assert moments(series) == hours("2024-01-16", 1)
    series = read("time,3", *(f"2024-01-15 0{hour}:00-0{hour + 1}:00,1" for hour in (6, 7, 8)))
    assert series.index.equals(pd.date_range("2024-01-15 06:00", periods=3, freq="h"))


@pytest.mark.parametrize(
    ("header", "clocks", "first"),
    [
        ("time (CET)", ["03-31 01", "03-31 02", "03-31 03"], "03-31 00"),
        ("time (CET)", ["03-31 01", "03-31 03", "03-31 04"], "03-31 00"),
        ("time (CET)", ["07-01 02", "07-01 03", "07-01 04"], "07-01 00"),
        ("time_est", ["07-01 02", "07-01 03", "07-01 04"], "07-01 07"),
        ("time_est", ["03-10 01", "03-10 03", "03-10 04"], "03-10 06"),
        ("HourUTC", ["07-01 02", "07-01 03", "07-01 04"], "07-01 02"),
    ],
)
def test_the_rows_show_whether_a_named_zone_has_summer_time(read, header, clocks, first):
    series = read(f"{header},6", *(f"2024-{clock}:00,1" for clock in clocks))
    assert moments(series) == hours(f"2024-{first}:00", 3)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time (Etc/GMT+5)", "2024-07-14 0{}:00"),
        ("Time (Central Daylight Time)", "2024-07-14 0{}:00"),
        ("time,utc_offset", "2024-07-14 0{}:00,-5.0"),
        ("time,Time zone", "2024-07-14 0{}:00,Eastern Standard Time"),
        ("time", "2024-07-14T0{}:00-05:00[America/Chicago]"),
        ("# Units: time in UTC-5\ntime", "2024-07-14 0{}:00"),
        ("Date (HE) CPT", "07/14/2024 0{1}"),
        ("time (EST)", "2024-07-14 HE0{1}"),
        ("Date,Market Hour Ending (EST)", "2024-07-14,0{1}00"),
        ("Hours ending in EST\nDate,Hour", "2024-07-14,{1}"),
        ("Date,HE (EST),Minute", "2024-07-14,{1},0"),
        ("GMTIntervalEnd", "2024-07-14 0{2}:00"),
    ],
)
def test_further_ways_to_state_the_same_hours(read, header, row):
    lines = [f"{row.format(hour, hour + 1, hour + 6)},7" for hour in (1, 2)]
    assert moments(read(f"{header},6", *lines)) == hours("2024-07-14 06:00", 2)


@pytest.mark.parametrize("header", ["MTU", "Date et heure", "Start - End", "Weekend time"])
def test_other_words_name_no_zone_and_no_end(read, header):
    lines = ["Exported at 2024-02-01 12:00 UTC", f"{header},Zone,MW"]
    lines += [f"2024-01-01 0{hour}:00,{zone},1" for hour in (0, 1) for zone in ("WEST", "EAST")]
    assert read(*lines).index.equals(pd.date_range("2024-01-01", periods=2, freq="h"))


def test_an_abbreviation_is_that_of_the_zone_given(read):
    series = read("time,6", "2024-01-01 08:00 CST,1", timezone="Asia/Shanghai")
    assert moments(series) == hours("2024-01-01", 1)
    with pytest.raises(InputError, match="no known time zone"):
        read("time,6", "2024-01-01 08:00 IST,1")


def test_a_report_with_a_wide_title_and_a_last_line(read):
    lines = ["C,WORLD,SCADA,PUBLIC,2024/05/14,00:00:14,1,x", "I,1,DATE,DUID,VALUE,LASTCHANGED"]
    lines += [
        f"D,1,2024/05/14 00:{minute}:00,{unit},{minute},2024/05/14 00:00:13"
        for minute in (10, 15)
        for unit in ("HILL", "COAST")
    ]
    series = read(*lines, 'C,"END OF REPORT",7', columns=["VALUE"])
    assert series.to_dict("list") == {"HILL": [10, 15], "COAST": [10, 15]}


@pytest.mark.parametrize(("header", "day"), [("TIMESTAMP", "20120101 "), ("Day,Tmstamp", "1,")])
def test_numbered_sites_are_not_put_end_to_end(read, header, day):
    lines = [f"{site},{day}{hour}:00,{10 * site + hour}" for site in (1, 2) for hour in (1, 2)]
    assert read(f"TurbID,{header},P", *lines).to_dict("list") == {1: [11, 12], 2: [21, 22]}
    with pytest.raises(InputError, match="needs a time column"):
        read("TurbID,P", "1,5", "1,6", "2,7", "2,8", step_h=1, columns=["P"])


def test_a_moment_of_a_history_is_on_the_clock_of_its_data(read):
    times = pd.date_range("2024-10-01", "2024-10-29", freq="h", tz="Europe/Berlin")
    output = pd.DataFrame({2: np.random.default_rng(0).uniform(0, 50, len(times))}, times)
    history = History.from_output(read(output.tz_localize(None).to_csv(), timezone="Europe/Berlin"))
    assert len(history.like("2024-10-20 14:00").record) == 19 * 24 + 15
    assert len(history.like("2024-10-20 12:00Z").record) == 19 * 24 + 15
    with pytest.raises(InputError, match="offset"):
        history.like("2024-10-27 02:00")


def test_output_and_forecast_meet_at_the_same_moment(read):
    output = read("time (UTC),1", "2024-07-01 10:00,5", "2024-07-01 11:00,9")
    forecast = read("time (CET/CEST),1", "2024-07-01 12:00,4", "2024-07-01 13:00,7")
    assert History.from_output(output, forecast).record.values_mw.tolist() == [[1], [2]]
