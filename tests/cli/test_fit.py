import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ccopf
from tests.commands import run


@pytest.fixture
def series(tmp_path):
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 500)
    times = pd.date_range("2024-01-10", periods=500, freq="15min")
    frame = pd.DataFrame(lfilter([0.2], [1, -0.8], shocks, axis=0), times, [3, 13])
    frame.to_csv(tmp_path / "errors.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    return tmp_path / "errors.csv"


@pytest.mark.slow
def test_the_files_give_the_fitted_process_without_repeating_the_lead(series, tmp_path):
    assert run("fit --lead 15min", series, "--out", tmp_path).code == 0
    sites, correlation = tmp_path / "sites.csv", tmp_path / "correlation.csv"
    loaded = ccopf.Sites(ccopf.read_sites(sites), correlation=ccopf.read_correlation(correlation))
    fitted = ccopf.fit_sites(ccopf.read_series(series), lead_h=0.25).noise
    np.testing.assert_allclose(loaded.noise(2).covariance(2), fitted.covariance(2), rtol=1e-12)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"sites", "correlation", "tails"}


def test_options_reach_the_fit(series):
    summary = run("fit --json --lead 30min --remove-daily --shrinkage 0.5 --day-first", series).json
    assert (summary["lead_h"], summary["shrinkage"], summary["sites"]) == (0.5, 0.5, 2)
    assert "daily pattern removed" in summary["method"]


def test_columns_are_picked_and_renamed(tmp_path):
    rows = (f"2024-01-01 {hour}:00;1.{hour**2:03d};2.000;7" for hour in range(24))
    (path := tmp_path / "a.csv").write_text("\n".join(["time;Wind, north [MW];Sun;Gas", *rows]))
    assert "--decimal comma" in run("fit", path).err
    done = run("""fit --json --decimal comma --columns '"Wind, north=6", Sun=9'""", path).json
    assert [site["bus"] for site in done["estimates"]] == [6, 9]
    # With a decimal comma, the column reads 1000 + hour².
    assert done["estimates"][0]["series_std_mw"] == pytest.approx(np.std(np.arange(24) ** 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--arma 2", "not an order"),
        ("--lead 15", "not a duration"),
        ("--month-first", "no date with the month first"),
        ("--decimal dot", "comma or point"),
        ("--decimal point", "does not have the decimal mark"),
        ("--columns 3,4", "no series '4'; pick among '3', '13'"),
        ("--columns 3=", "not understood"),
        ("--columns 3,3=4", "twice"),
        ("--timezone Mars", "not a time zone"),
    ],
)
def test_bad_options_are_refused(series, options, message):
    outcome = run(f"fit {options}", series)
    assert outcome.code == 2
    assert message in outcome.err
