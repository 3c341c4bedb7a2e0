"""What the public calls have in common: defaults, checks, reprs and leading columns."""

from functools import partial

import numpy as np
import pytest

import ccopf
from ccopf import InputError
from ccopf.core import arguments
from ccopf.shedding.study import draws

GRID = ccopf.load_grid("ieee14")
SAMPLING = [
    ccopf.concentration_bounds,
    ccopf.measure_risk,
    ccopf.simulate_risk,
    ccopf.sample_shedding,
    partial(ccopf.predict_cascades, weakest=1),
    partial(ccopf.slice_regions, buses=[6, 9]),
]


@pytest.mark.parametrize("call", SAMPLING)
@pytest.mark.parametrize("bad", [{"samples": True}, {"samples": 20.0}, {"seed": -1}])
def test_counts_and_seeds_are_whole_numbers(call, bad):
    with pytest.raises(InputError, match="whole number"):
        call(GRID, **bad)


@pytest.mark.parametrize("call", SAMPLING)
def test_the_grids_own_sites_and_numpy_integers_serve(call):
    assert len(repr(call(GRID, samples=np.int64(20), seed=np.int64(1)))) < 80


@pytest.mark.parametrize(
    "call",
    [ccopf.build_shedding, ccopf.describe_grid, ccopf.most_likely_path, ccopf.solve_shedding],
)
def test_results_print_in_one_line(call):
    assert len(repr(call(GRID))) < 80


@pytest.mark.parametrize("outage", [17, 17.0, "17", np.int64(17), [17]])
def test_one_label_stands_for_a_list(outage):
    assert ccopf.solve_shedding(GRID, outages=outage).outages == (17,)


def test_tables_start_with_their_main_columns():
    lines = ccopf.measure_risk(GRID, samples=20).tables()["lines"]
    cascades = ccopf.predict_cascades(GRID, weakest=1, samples=0).tables()["cascades"]
    assert ",".join(lines.columns[:5]) == "branch,loading,sigma,decay_rate,probability"
    assert ",".join(cascades.columns[:4]) == "branch,stage_1,stage_2,classical_stage_2"


def test_objects_in_place_of_files_and_grids_are_refused(tmp_path):
    with pytest.raises(InputError, match="Expected a file"):
        ccopf.read_sites(GRID.sites)
    with pytest.raises(InputError, match="Expected a Grid"):
        ccopf.save_grid("ieee14", tmp_path)


@pytest.mark.parametrize("call", SAMPLING)
def test_samples_that_no_run_could_finish_are_refused(call):
    with pytest.raises(InputError, match="more than a run can finish"):
        call(GRID, samples=10**12)


@pytest.mark.parametrize(
    "call",
    [
        ccopf.concentration_bounds,
        ccopf.sample_shedding,
        ccopf.ShockOutages().sample,
        partial(ccopf.slice_regions, buses=[6, 9], regions="true"),
    ],
)
def test_samples_that_are_kept_must_fit_into_memory(call, monkeypatch):
    monkeypatch.setattr(arguments, "_memory_bytes", lambda: 1e4)
    with pytest.raises(InputError, match="1,000 samples do not fit"):
        call(GRID, samples=1000)


def test_workers_must_fit_into_memory(monkeypatch):
    monkeypatch.setattr(arguments, "_memory_bytes", lambda: 1e8)
    # The default 1,000 samples are two chunks, so no more than two workers would start.
    with pytest.raises(InputError, match="2 workers do not fit"):
        ccopf.sample_shedding(GRID, workers=10**6)


@pytest.mark.parametrize("call", [ccopf.sample_shedding, ccopf.predict_cascades])
def test_a_very_large_run_reports_progress_from_its_start(call, monkeypatch):
    monkeypatch.setattr(arguments, "_memory_bytes", lambda: 1e12)
    chunks, honest = [], draws.draw_chunk
    monkeypatch.setattr(draws, "draw_chunk", lambda *a: chunks.append(a) or honest(*a))

    def stop(done, total):
        assert 0 < done < total / 1000
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        call(GRID, samples=10**7, progress=stop)
    assert len(chunks) <= 1


@pytest.mark.parametrize("measure", [{"accuracy_mw": 1e-300}, {"aversion": 1e300}])
def test_measures_beyond_floating_point_are_refused(measure):
    with pytest.raises(InputError, match="lost in rounding"):
        ccopf.sample_shedding(GRID, samples=2).assess(**measure)


@pytest.mark.parametrize("event", ["current", "temperature"])
def test_a_horizon_that_no_steps_could_follow_is_refused(event):
    with pytest.raises(InputError, match="time steps; shorten the horizon"):
        ccopf.measure_risk(GRID, event=event, horizon_h=1e12)


def test_tiny_values_neither_overflow_nor_hang():
    assert not ccopf.measure_risk(GRID, samples=20, relative_error=1e-300).converged
    sites = ccopf.Sites(GRID.sites, lead_h=1)
    levels = ccopf.concentration_bounds(GRID, sites, horizon_h=1e-300, samples=2).levels["level"]
    assert levels["star"] == pytest.approx(levels["sampled"])
