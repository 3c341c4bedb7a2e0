"""`ccopf shed` with load levels and random power, and the figures of such studies."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import weibull_min

import ccopf
from tests.commands import run
from tests.shedding_grids import five_line_grid

MODELS = [ccopf.ShockOutages(0.2, 0), ccopf.ShockOutages(0.2, 0.05)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ccopf.save_grid(five_line_grid(), "grid")
    (tmp_path / "wind.csv").write_text("bus,std_mw\n1,40\n")
    (tmp_path / "load.csv").write_text("bus,std_mw\n2,10\n3,5\n")
    (tmp_path / "past.csv").write_text("1,3\n-90,2\n10,-8\n-150,0\n")
    (tmp_path / "installed.csv").write_text("generator,installed_mw\n1,250\n")
    return tmp_path


def test_failed_branches_are_named_in_the_answer_and_exclude_a_study(folder):
    assert run("shed grid --failed-branches 1,4 --json").json["outages"] == [1, 4]
    refused = run("shed grid --failed-branches 1 --load-levels 1,2")
    assert (refused.code, "--failed-branches" in refused.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "options"),
    [
        (
            "--demand-deviation 10% --generation-deviation 0.3 --demand-correlation 0.9 "
            "--generation-correlation 0.5 --cross-correlation -0.4 --installed installed.csv",
            {"demand_deviation": 0.1, "generation_deviation": 0.3, "demand_correlation": 0.9}
            | {"generation_correlation": 0.5, "cross_correlation": -0.4, "installed_mw": {1: 250}},
        ),
        ("--demand-deviation load.csv", {"demand_deviation": ccopf.Gaussian({2: 10, 3: 5})}),
        (
            "--generation-deviation sites --sites wind.csv --horizon 15min",
            {"generation_deviation": ccopf.OrnsteinUhlenbeck({1: 40}), "horizon_h": 0.25},
        ),
        (
            "--generation-deviation history --past-errors past.csv",
            {
                "generation_deviation": ccopf.History(
                    pd.DataFrame({1: [-90, 10, -150], 3: [2, -8, 0]})
                )
            },
        ),
    ],
)
def test_the_options_give_the_python_call(folder, line, options):
    done = run(f"shed grid --samples 30 --failure-probability 0.2 --json {line}")
    direct = ccopf.sample_shedding(five_line_grid(), outages=MODELS[0], samples=30, **options)
    assert done.json["mean_mw"] == pytest.approx(direct.summary()["mean_mw"])
    cuts = [note for note in direct.notes if "was cut" in note]
    assert set(cuts) <= set(done.json["notes"])
    assert "no effect" not in done.err


def test_sites_alone_are_not_drawn(folder):
    done = run("shed grid --samples 5 --sites wind.csv --json")
    assert "--sites has no effect" in done.err
    assert "most_demand_mw" not in done.json


@pytest.mark.slow
def test_levels_reach_the_answer_the_tables_and_the_figures(folder):
    line = "shed grid --samples 60 --failure-probability 0.2 --covariance 0,0.05 --out study"
    done = run(line, "--load-levels", "peak $1=1.2,_average=70%", "--demand-deviation", 0.1)
    samples = pd.read_csv("study/samples.csv")
    means = samples.groupby(["load_level", "covariance"], sort=False)["shed_mw"].mean()
    assert pd.read_csv("study/statistics.csv")["mean_mw"].tolist() == pytest.approx(list(means))
    rise = means["peak $1", 0] - means["_average", 0]
    assert f"from load level _average to peak $1, the mean rises by {rise:.3g} MW" in done.out
    names = {path.stem for path in folder.glob("study/*.png")}
    assert names == {"load_levels", "covariance", "histograms", "weibull"}
    assert "cut at 0" in (folder / "study/report.html").read_text("utf-8")
    assert run(line).code == 0
    assert not (folder / "study/load_levels.png").exists()


@pytest.mark.slow
def test_the_figures_show_the_fits_and_the_means():
    study = ccopf.sample_shedding(
        five_line_grid(), outages=MODELS, samples=200, load_levels=[1.2, 1]
    )
    density, tail = study.plot("weibull").axes[:2]
    for place, (covariance, rows) in enumerate(study.samples[:400].groupby("covariance")):
        shed = rows["shed_mw"].to_numpy()
        fit = weibull_min(*weibull_min.fit(shed[shed > 0], floc=0))
        x, y = density.lines[place].get_data()
        assert y == pytest.approx(fit.pdf(x), rel=1e-3)  # scipy's search stops at 1e-4.
        steps, curve = tail.lines[2 * place : 2 * place + 2]
        assert curve.get_ydata() == pytest.approx((shed > 0).mean() * fit.sf(x), rel=1e-3)
        assert steps.get_ydata() == pytest.approx([(shed > x).mean() for x in steps.get_xdata()])
        assert density.get_legend().get_texts()[place].get_text().startswith(f"{covariance:g}")
    x, y = study.plot().axes[0].containers[0].lines[0].get_data()
    # The grid has 140 MW of load.
    assert np.array(x, dtype=float) == pytest.approx([140, 168])
    assert list(y) == study.statistics["mean_mw"].loc[[(1, 0), (1.2, 0)]].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("samples", [1, 20])
def test_studies_with_nothing_to_fit_have_a_report(tmp_path, samples):
    options = {"load_levels": [0.01, 1, 3], "demand_deviation": 0.01, "samples": samples}
    models = [ccopf.ShockOutages(1e-6, 0), ccopf.ShockOutages(1e-6, 1e-8)]
    ccopf.save_result(ccopf.sample_shedding(five_line_grid(), outages=models, **options), tmp_path)
    assert (tmp_path / "weibull.png").exists() == (samples > 1)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--load-levels 0.7,peak=1", "a name of its own"),
        ("--load-levels a=1,a=2", "a name of its own"),
        ("--load-levels peak", "not a number"),
        ("--demand-deviation 0.1,0.2", "not a number"),
        ("--generation-deviation history", "add --history"),
        (
            "--generation-deviation sites --past-errors past.csv",
            "write --generation-deviation history",
        ),
        ("--generation-deviation sites", "no uncertain sites"),
    ],
)
def test_bad_options(folder, options, complaint):
    done = run(f"shed grid {options}")
    assert (done.code, complaint in done.err) == (2, True)
