"""A time limit keeps what is done. The clock here moves only when a test moves it."""

import re
from contextlib import nullcontext
from types import SimpleNamespace

import pandas as pd
import pytest

import ccopf
from ccopf import regions
from ccopf.cli import terminal
from ccopf.core import deadline
from ccopf.opf import diagnosis
from ccopf.parallel.tasks import run_tasks
from ccopf.risk import measure
from ccopf.studies import sweep
from tests.commands import run
from tests.history.series import ONE_LINE, timed
from tests.shedding_grids import five_line_grid


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.run_out = lambda: setattr(clock, "now", 99.0)
    clock.after = lambda steps: lambda done, _: done >= steps and clock.run_out()
    monkeypatch.setattr(deadline, "time", clock)
    return clock


@pytest.fixture(scope="module")
def wind():
    return ccopf.load_grid("ieee118-wind")


def runs_out_in(clock, monkeypatch, module, name):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: (clock.run_out(), original(*a, **k))[1])


def test_a_sweep_keeps_its_first_points(wind, clock):
    options = {"regions": "current", "horizon_h": 1}
    with ccopf.time_limit(5) as limit:
        short = ccopf.sweep(wind, **options, progress=clock.after(3))
    assert limit.is_reached
    # A sweep has 7 values of p by default, and 2 horizons.
    assert list(short.points["status"]) == ["optimal"] * 3 + ["unfinished"] * 4
    assert "5 s was reached; 4 of 7 points" in " ".join(short.notes)
    pd.testing.assert_frame_equal(
        short.points[:3], ccopf.sweep(wind, **options).points[:3], check_dtype=False
    )


def test_a_backtest_keeps_its_first_points(clock, tmp_path):
    errors = pd.DataFrame({2: pd.Series(range(4000)).mul(0.618).mod(1).sub(0.5) * 20})
    with ccopf.time_limit(5):
        short = ccopf.backtest(
            ccopf.load_grid("ieee14"), ccopf.History(errors), p=0.05, progress=clock.after(1)
        )
    assert list(short.points["status"]) == ["optimal", "unfinished"]
    ccopf.save_result(short, tmp_path)
    assert "not reached in the time limit" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_a_call_with_nothing_to_keep_raises_and_the_limit_ends_with_its_block(wind, clock, solver):
    with ccopf.time_limit(5), ccopf.time_limit(500):
        clock.run_out()
        with pytest.raises(ccopf.TimeLimitError, match="5 s was reached before"):
            ccopf.solve_opf(wind, solver=solver)
    assert ccopf.solve_opf(wind).cost > 0


def test_sampling_keeps_its_samples(wind, clock):
    injections = ccopf.solve_opf(wind, regions.Current(ccopf.Sites(wind.sites))).injections
    with ccopf.time_limit(5):
        short = ccopf.measure_risk(
            wind, None, injections, samples=10**9, progress=clock.after(5000)
        )
    whole = ccopf.measure_risk(wind, None, injections, samples=short.samples)
    assert (short.stopped, short.probability) == ("time limit", pytest.approx(whole.probability))
    assert "time limit" in short._repr_html_()


def test_an_outage_study_keeps_as_many_samples_of_each_model_and_resumes(clock, tmp_path):
    models = [ccopf.ShockOutages(0.2, 0), ccopf.ShockOutages(0.2, 0.05)]

    def study(**options):
        return ccopf.sample_shedding(five_line_grid(), outages=models, samples=1200, **options)

    with ccopf.time_limit(5):
        short = study(checkpoints=tmp_path, progress=clock.after(1500))
    whole = study()
    # In chunks of 500, the 1,500 samples are two chunks of one model and one of the other.
    assert "first 500 of 1,200 samples; the same call resumes" in " ".join(short.notes)
    first = whole.samples.query("sample <= 500").reset_index(drop=True)
    pd.testing.assert_frame_equal(short.samples, first)
    pd.testing.assert_frame_equal(study(checkpoints=tmp_path).samples, whole.samples)


@pytest.mark.slow
def test_the_command_writes_what_is_done_and_exits_with_5(clock, monkeypatch, tmp_path):
    runs_out_in(clock, monkeypatch, sweep, "cautions")
    outcome = run("sweep ieee118-wind --region current --time-limit 1min --out", tmp_path)
    assert outcome.code == 5
    assert "60 s was reached; 13 of 14 points" in outcome.err
    assert pd.read_csv(tmp_path / "sweep.csv")["cost"].count() == 1


def test_solve_keeps_a_dispatch_whose_risk_it_cannot_measure(clock, monkeypatch):
    runs_out_in(clock, monkeypatch, measure, "gaussian_risk")
    outcome = run("solve ieee118-wind --region current --time-limit 5 --json")
    assert (outcome.code, outcome.json["status"]) == (5, "optimal")
    assert "target_met" not in outcome.json
    assert "risk of this dispatch was not measured" in " ".join(outcome.json["notes"])


@pytest.mark.slow
def test_a_schedule_keeps_its_first_periods(clock, monkeypatch):
    monkeypatch.setattr(terminal, "shown", lambda *_: nullcontext(clock.after(1)))
    span = "schedule rts-gmlc --from 2020-07-01 --json --workers 1"
    short = run(f"{span} --to 2020-07-03 --time-limit 5")
    # Periods that nothing links are solved 24 at a time.
    assert (short.code, short.json["periods"]) == (5, 24)
    assert "cover only the first 24 of" in short.err
    assert short.json["cost"] == pytest.approx(run(span).json["cost"])


def test_a_schedule_keeps_the_risk_from_its_planned_start(clock):
    region = regions.Temperature(ccopf.OrnsteinUhlenbeck({2: 5.0}), 0.01)
    options = {"load_mw": timed([200.0] * 3, [2], "15min"), "workers": 1}
    with ccopf.time_limit(5):
        short = ccopf.schedule(ONE_LINE, region, **options, progress=clock.after(3))
    whole = ccopf.schedule(ONE_LINE, region, **options)
    assert "planned start" in " ".join(short.notes)
    assert short.periods["measured_risk"].iloc[-1] > 10 * whole.periods["measured_risk"].iloc[-1]


@pytest.mark.parametrize(("limit", "code"), [("100", 0), ("1e-9", 5), ("0", 2), ("soon", 2)])
def test_a_limit_that_is_ample_or_tiny_or_no_time(limit, code):
    assert run(f"solve ieee14 --time-limit {limit}").code == code


class Endless:
    """Each task waits for the time limit, which only a worker that knows of it can see."""

    def prepare(self):
        def wait(_):
            assert deadline.seconds_left() < 60
            while True:
                deadline.check_time()

        return wait


@pytest.mark.slow
def test_workers_obey_the_limit_in_the_middle_of_a_chunk():
    with ccopf.time_limit(0.5) as limit, pytest.raises(ccopf.TimeLimitError, match=r"0\.5 s"):
        list(run_tasks(Endless(), int, [0, 1], 2, None))
    assert limit.is_reached


def test_a_history_is_not_searched_after_the_limit(wind, clock):
    history = ccopf.History(pd.DataFrame({6: [float(k % 17 - 8) for k in range(2000)]}))
    with ccopf.time_limit(5):
        clock.run_out()
        with pytest.raises(ccopf.TimeLimitError):
            regions.Individual(history, 0.05).limits(wind)


def test_a_slow_explanation_ends_with_a_range_whose_upper_end_is_feasible(clock, monkeypatch):
    grid = ccopf.load_grid("ieee14")
    noise, solve = ccopf.Sites(grid.sites), diagnosis.try_solve

    def slowly(*arguments):
        clock.now += 5
        return solve(*arguments)

    monkeypatch.setattr(diagnosis, "try_solve", slowly)
    with pytest.raises(ccopf.InfeasibleError, match="between") as refusal:
        ccopf.solve_opf(grid, regions.Current(noise, 1e-100))
    feasible = float(re.search(r"between \S+ and ([\d.e-]*\d)", str(refusal.value))[1])
    assert ccopf.solve_opf(grid, regions.Current(noise, feasible)).cost > 0
