"""What every public call does around its work: errors, notes and the process's settings."""

import inspect
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ccopf
from ccopf import CcopfWarning, InputError, regions
from ccopf.core.calls import public_call
from ccopf.core.notes import collected_notes, warn
from ccopf.core.threads import one_thread, quiet_libraries
from tests.grids import make_grid

GRID = ccopf.load_grid("ieee14")
SITES = ccopf.Sites(GRID.sites)
SOLVED = ccopf.solve_opf(GRID, regions.Current(SITES))


def test_every_public_function_is_a_public_call():
    values = {name: getattr(ccopf, name) for name in ccopf.__all__}
    functions = {name: value for name, value in values.items() if inspect.isfunction(value)}
    del functions["time_limit"]  # It only opens a `with` block.
    wrapper = public_call(len).__code__
    assert not [name for name, function in functions.items() if function.__code__ is not wrapper]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ccopf.verify(GRID), "result is of type Grid; give an OPFResult"),
        (lambda: ccopf.verify(SOLVED, progress=True), "progress is True; give a function"),
        (lambda: ccopf.save_result("out", SOLVED), "result is the text 'out'.*folder is of type"),
        (lambda: ccopf.save_result(GRID, "out"), "give a Result"),
        (lambda: ccopf.sample_shedding(GRID, checkpoints=3), "checkpoints is 3; give text or a p"),
        (lambda: GRID.replace(lines=GRID.branches), "no 'lines' to replace; it has buses, bran"),
        (lambda: GRID.replace(base_mva="100"), "In Grid, base_mva is the text '100'"),
        (lambda: GRID.scale_ratings("2"), "factor is the text '2'; give a number"),
        (lambda: GRID.scale_ratings(GRID.branches["tap"]), "factor is of type Series"),
        (lambda: GRID.without([[1]]), r"branches is \[\[1\]\]; give a list \(each entry an id"),
        (lambda: ccopf.Sites(GRID.sites, error=0.1), "error is 0.1; give a dict"),
        (lambda: regions.Current(SITES, p="1e-4"), "p is the text '1e-4'; give a probability"),
        (lambda: regions.Current(SITES, horizon_h=10**400), "give a positive number"),
        (lambda: ccopf.Security(emergency="1.2"), "is the text '1.2'"),
        (lambda: ccopf.Security(emergency=np.ones(2)), "is of type ndarray"),
        (lambda: ccopf.measure_risk(GRID, seed="1"), "seed is the text '1'"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        call()
    assert not list(tmp_path.iterdir())


def test_only_a_failure_with_a_wrong_argument_becomes_an_input_error():
    @public_call
    def shout(text: str, times: int = 1) -> str:
        return {"UTC": "UTC!"}[str(text)] * times

    assert shout(ZoneInfo("UTC")) == "UTC!"
    with pytest.raises(InputError, match="text is of type ZoneInfo; give text") as caught:
        shout(ZoneInfo("Europe/Berlin"))
    assert isinstance(caught.value.__cause__, KeyError)
    with pytest.raises(KeyError):
        shout("other", np.int64(2))
    with pytest.raises(TypeError, match="unexpected keyword argument 'loud'"):
        shout("UTC", loud=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda mw: ccopf.measure_risk(GRID, None, mw, samples=20),
        lambda mw: ccopf.simulate_risk(GRID, None, mw, samples=20),
        lambda mw: ccopf.concentration_bounds(GRID, None, mw, samples=20),
        lambda mw: ccopf.most_likely_path(GRID, None, mw),
        lambda mw: ccopf.predict_cascades(GRID, None, mw, weakest=1, samples=0),
        lambda mw: ccopf.slice_regions(GRID, [6, 9], regions="current", injections_mw=mw),
    ],
)
def test_every_warning_is_a_note_and_points_at_the_users_line(call):
    with pytest.warns(CcopfWarning) as caught:
        result = call({2: 30.0})
    assert any("out of balance by 30 MW" in note for note in result.notes)
    assert {str(each.message) for each in caught} <= set(result.notes)
    assert len(set(result.notes)) == len(result.notes)
    assert {each.filename for each in caught} == {__file__}


def test_the_notes_do_not_depend_on_what_was_called_before():
    grid = make_grid({1: 0, 2: 10}, [(1, 2, 0.1, 50)], [(1, 20, 10)], reference="none")
    first, second = ccopf.solve_opf(grid), ccopf.solve_opf(grid)
    assert any("reference" in note for note in first.notes)
    assert first.notes == second.notes


def test_what_is_held_back_is_neither_warned_of_nor_noted():
    with pytest.warns(CcopfWarning) as caught, collected_notes() as outer:  # noqa: PT031
        with collected_notes(held_back=True) as inner:
            warn("of a trial")
        warn("of the answer")
    assert (inner, outer) == (["of a trial"], ["of the answer"])
    assert [str(each.message) for each in caught] == ["of the answer"]


def test_calls_in_threads_keep_their_own_notes():
    together = threading.Barrier(2, timeout=30)

    def notes(mw):
        result = ccopf.measure_risk(
            GRID, None, {2: mw}, samples=20, progress=lambda *_: together.wait()
        )
        return " ".join(result.notes)

    with ThreadPoolExecutor(2) as pool:
        low, high = pool.map(notes, [31.0, 32.0])
    assert "by 31 MW" in low
    assert "by 32 MW" not in low
    assert "by 32 MW" in high
    assert "by 31 MW" not in high


def overlap(context):
    """One thread enters, then another; and the first is also the first to leave."""
    first, second = context(), context()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        other.submit(second.__exit__, None, None, None).result()


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_linear_algebra_has_one_thread_only_while_calls_last():
    # A thread that has ended no longer keeps others from changing the limit.
    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpool_limits, 2, "blas").result()
    try:
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no limit for the whole process")
        assert public_call(blas_threads)() == {1}
        overlap(one_thread)
        assert blas_threads() == {2}
    finally:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(limits.restore_original_limits).result()


def test_other_packages_warnings_are_hidden_only_while_calls_last():
    with warnings.catch_warnings(record=True, action="always") as caught:
        with quiet_libraries():
            warnings.warn("theirs", stacklevel=1)
            warn("ours")
        overlap(quiet_libraries)
        warnings.warn("the user's", stacklevel=1)
    assert [str(each.message) for each in caught] == ["ours", "the user's"]
