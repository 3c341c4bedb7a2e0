"""What the public calls have in common: defaults, checks, reprs and leading columns."""

from functools import partial

import numpy as np
import pytest

import ccopf
from ccopf import InputError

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
