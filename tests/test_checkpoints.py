"""Checkpoints serve only their own inputs, hold only whole work, and block no later run."""

import json
import shutil
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.stats import norm

import ccopf
from ccopf import Diffusion, Gaussian, History, InputError, OrnsteinUhlenbeck, regions
from ccopf.core import deadline
from ccopf.parallel.digests import fingerprint
from ccopf.risk.estimators import sampling
from ccopf.scheduling.chunks import Job
from tests.commands import run

TIMES = pd.date_range("2024-01-01", periods=2, freq="h")
LOAD = pd.DataFrame({2: 80.0}, TIMES)
ERRORS = pd.DataFrame({1: np.random.default_rng(0).normal(0, 5, 3000)})


def exporting(**branch):
    """Bus 1 sends cheap power over one line of 100 MW to bus 2, the reference."""
    buses = pd.DataFrame({"load_mw": [0.0, 80.0], "reference": [False, True]}, [1, 2])
    line = {"from_bus": 1, "to_bus": 2, "reactance_pu": 0.1, "rating_mw": 100.0}
    units = {"bus": [1, 2], "max_mw": [400.0, 2000.0], "cost_per_mwh": [10.0, 50.0]}
    units["carrier"] = ["wind", "gas"]
    return ccopf.Grid(buses, pd.DataFrame(line | branch, [1]), pd.DataFrame(units, [1, 2]))


def schedule(region, samples=4000, **options):
    return ccopf.schedule(exporting(), region, load_mw=LOAD, samples=samples, **options)


def test_another_diffusion_does_not_get_the_stored_risk(tmp_path):
    calm, wild = (regions.Deterministic(Diffusion({1: 0.0}, {1: size})) for size in (1.0, 40.0))
    schedule(calm, checkpoints=tmp_path / "calm")
    with pytest.raises(InputError, match="other inputs"):
        schedule(wild, checkpoints=tmp_path / "calm")
    # A flow of 80 MW is 20 MW from one limit and 180 MW from the other.
    risk = schedule(wild, checkpoints=tmp_path / "wild").periods["measured_risk"]
    assert risk.tolist() == pytest.approx([norm.sf(20 / 40) + norm.sf(180 / 40)] * 2, abs=0.03)


LAWS = {
    "correlated": lambda x: Gaussian({1: 5, 2: 5}, correlation=np.array([[1, x / 4], [x / 4, 1]])),
    "reverting": lambda x: OrnsteinUhlenbeck({1: 5}, reversion_per_h=x),
    "far drift": lambda x: Diffusion({1: lambda e: -x * np.maximum(e - 50, 0)}, {1: 5.0}),
    "epsilon": lambda x: Diffusion({1: 0.0}, {1: 5.0}, epsilon=x),
    "renewables": lambda x: ccopf.Renewables(0.01, reversion_per_h=x),
    "one past error": lambda x: History(ERRORS.mask(ERRORS.iloc[1500] == ERRORS, x)),
}


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_law_is_known_whether_used_or_new_and_told_from_its_neighbour(law, tmp_path, monkeypatch):
    used = regions.Deterministic(law(1))
    options = {"checkpoints": tmp_path, "samples": None if isinstance(used.noise, History) else 100}
    first = schedule(used, **options)
    monkeypatch.setattr(Job, "prepare", lambda _: pytest.fail("Stored work was done again."))
    for same in (used, regions.Deterministic(law(1))):
        pd.testing.assert_frame_equal(schedule(same, **options).periods, first.periods)
    with pytest.raises(InputError, match=r"other inputs \(region"):
        schedule(regions.Deterministic(law(2)), **options)


@pytest.mark.parametrize("study", [ccopf.sample_shedding, ccopf.schedule])
def test_every_column_of_the_grid_counts_and_its_name_does_not(study, tmp_path):
    options = {"load_mw": LOAD} if study is ccopf.schedule else {"samples": 2}
    study(exporting(resistance_pu=0.01), checkpoints=tmp_path, **options)
    moved = exporting(resistance_pu=0.01).replace(name="moved")
    study(moved, checkpoints=tmp_path, **options)
    with pytest.raises(InputError, match=r"other inputs \(grid\)"):
        study(exporting(resistance_pu=0.02), checkpoints=tmp_path, **options)


def test_a_setting_of_a_users_own_region_counts(tmp_path):
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Own(regions.Individual):
        setting: object

    def study(setting):
        region = Own(Gaussian({1: 5}), setting=setting)
        ccopf.sample_shedding(exporting(), region, samples=2, checkpoints=tmp_path)

    study(SimpleNamespace(deep=[1]))
    with pytest.raises(InputError, match="other inputs"):
        study(SimpleNamespace(deep=[2]))
    with pytest.raises(InputError, match="holds a function"):
        study(lambda: 1)


def test_values_that_differ_have_different_fingerprints():
    values = [None, "None", "missing", 1, "1", 1.5, np.inf, np.nan, 2**60, 2**60 + 1, [1], {1: 1}]
    values += [np.zeros(4), np.zeros((2, 2)), np.array(["a", "b"]), np.array(["a", "c"])]
    values += [sparse.csr_array(np.eye(2)), sparse.csr_array(np.eye(2)[::-1])]
    values += [TIMES, TIMES.tz_localize("UTC"), TIMES.to_numpy(), TIMES.shift().to_numpy()]
    values += [LOAD, LOAD.rename(columns={2: 3}), LOAD.shift(freq="h"), LOAD[2], {"a"}, {"b"}]
    values += [Decimal("0.1"), Decimal("0.2")]
    assert len(set(map(fingerprint, values))) == len(values)


def test_neither_a_numbers_type_nor_a_cached_value_changes_a_fingerprint():
    class Holder:
        twice = cached_property(lambda self: 2 * self.value)

        def __init__(self, value):
            self.value = value

    used = Holder(1)
    assert used.twice == 2
    assert fingerprint(used) == fingerprint(Holder(1.0)) == fingerprint(Holder(np.int32(1)))


def test_a_risk_that_the_time_limit_cut_short_is_not_kept(tmp_path, monkeypatch):
    region = regions.Individual(Gaussian({1: 10}), 0.01)
    options = {"load_mw": LOAD[:1], "workers": 1, "samples": 1_000_000}
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def run_out_while_sampling():
        # The first samples are taken, and the limit falls before the next ones.
        try:
            deadline.check_time()
        finally:
            clock.now = 99.0

    with monkeypatch.context() as patch:
        patch.setattr(deadline, "time", clock)
        patch.setattr(sampling, "check_time", run_out_while_sampling)
        with ccopf.time_limit(5), pytest.raises(ccopf.TimeLimitError):
            ccopf.schedule(exporting(), region, checkpoints=tmp_path, **options)
    assert not list(tmp_path.glob("*.npz"))
    resumed = ccopf.schedule(exporting(), region, checkpoints=tmp_path, **options)
    clean = ccopf.schedule(exporting(), region, **options)
    pd.testing.assert_frame_equal(resumed.periods, clean.periods)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """A schedule of 30 periods, which are two chunks."""
    monkeypatch.chdir(tmp_path)
    ccopf.save_grid(exporting(), "grid")
    times = pd.date_range("2024-01-01", periods=30, freq="h", name="time")
    pd.DataFrame({2: 120.0}, times).to_csv("load.csv")
    Path("sites.csv").write_text("bus,std_mw\n1,5\n", "utf-8")
    inputs = "grid --load load.csv --sites sites.csv --region individual"
    return f"schedule {inputs} --no-verify --workers 1 --out out"


@pytest.mark.slow
@pytest.mark.parametrize(("earlier", "code"), [("--p 0.1", 0), ("--rating-scale 0.01", 3)])
def test_a_finished_or_failed_schedule_gives_way_to_the_next(command, earlier, code):
    assert run(f"{command} {earlier}").code == code
    later = run(f"{command} --p 0.01 --json")
    assert later.code == 0, later.err
    cheap_mw = 100 - 5 * norm.isf(0.01)
    assert later.json["cost"] == pytest.approx(30 * (10 * cheap_mw + 50 * (120 - cheap_mw)))


def test_a_finished_outage_study_gives_way_and_other_files_stay(command):
    assert run("shed grid --samples 600 --covariance 0 --out out").code == 0
    Path("out/chunks/mine.npz").write_bytes(b"mine")
    assert run("shed grid --samples 20 --covariance 0 --out out").code == 0
    assert len(pd.read_csv("out/samples.csv")) == 20
    assert len(list(Path("out/chunks").glob("chunk-*.npz"))) == 1
    assert Path("out/chunks/mine.npz").read_bytes() == b"mine"


@pytest.mark.slow
def test_work_that_can_be_resumed_does_not_give_way(command, monkeypatch):
    prepare = Job.prepare

    def interrupted(job):
        solve = prepare(job)

        def first_chunk_only(periods):
            if len(periods) < 24:
                raise ccopf.TimeLimitError("The time is up.")
            return solve(periods)

        return first_chunk_only

    with monkeypatch.context() as patch:
        patch.setattr(Job, "prepare", interrupted)
        run(f"{command} --p 0.1")
    refused = run(f"{command} --p 0.01")
    assert (refused.code, "unfinished" in refused.err) == (2, True)
    assert run(f"{command} --p 0.1").code == 0
    assert json.loads(Path("out/chunks/run.json").read_text("utf-8"))["has_ended"]


def test_a_stale_schedule_of_the_second_release_is_set_aside(tmp_path):
    stored = Path(__file__).parent / "releases" / "0.2.0" / "diffusion"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    region = regions.Deterministic(Diffusion({1: 0.0}, {1: 40.0}), balancing="slack")
    result = schedule(region, checkpoints=tmp_path)
    assert "diffusion" in " ".join(result.notes)
    pd.testing.assert_frame_equal(result.periods, schedule(region).periods)
    (backup,) = tmp_path.glob("*.bak")
    for file in stored.iterdir():
        assert (backup / file.name).read_bytes() == file.read_bytes()
