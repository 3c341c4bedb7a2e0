"""Honest statistics: confidence, held-out risk, refusals and like moments."""

import re

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import History, InputError, regions
from ccopf.laws.history.sample import Tally, running_upper
from tests.grids import random_grid
from tests.history.series import (
    ONE_LINE,
    overloaded,
    stormy,
    timed,
)


def errors_at_bus_2(rng, count):
    return History(pd.DataFrame({2: 2 * stormy(rng, count)[:, 0]}))


def test_the_variance_of_a_count_is_that_of_resampling_blocks():
    rng = np.random.default_rng(0)
    blocks, sizes = rng.geometric(0.15, 200) % 40, rng.integers(800, 1200, 40)
    tally = Tally(np.bincount(blocks, minlength=40), sizes)
    drawn = rng.integers(40, size=(20_000, 40))
    rates = tally.hits[drawn].sum(axis=1) / sizes[drawn].sum(axis=1)
    # The closed form is larger by 40 / 39 on purpose, and 20,000 draws give a variance to 1%.
    assert tally.inflation * tally.rate / sizes.sum() == pytest.approx(rates.var(), rel=0.08)
    assert running_upper(blocks, sizes, 0.9)[-1] == pytest.approx(tally.upper(0.9))


# A share of 120 trials has a standard error of 0.027 at 0.9, and of 0.046 at 0.5. Each range
# reaches between two and three of those to either side.
@pytest.mark.slow
@pytest.mark.parametrize(("confidence", "least", "most"), [(0.9, 0.84, 0.96), (0.5, 0.4, 0.62)])
def test_the_confidence_holds_for_errors_that_come_in_storms(confidence, least, most):
    rng, p = np.random.default_rng(0), 0.01
    truth = np.sort(2 * stormy(rng, 3_000_000)[:, 0])
    limits = [
        regions.Individual(errors_at_bus_2(rng, 35_000), p, confidence=confidence).limits(ONE_LINE)
        for _ in range(120)
    ]
    rates = np.searchsorted(truth, [limit.loc[1, "upper_mw"] - 100 for limit in limits]) / len(
        truth
    )
    assert least <= (rates <= p).mean() <= most
    # A loose guard against margins far wider than needed; the factor is not derived.
    assert np.median(rates) > 0.7 * p


@pytest.mark.slow
def test_the_confidence_holds_for_a_joint_target():
    rng, p, grid = np.random.default_rng(0), 0.01, random_grid(3, buses=14)

    def draw(count):
        return pd.DataFrame(1.5 * stormy(rng, count, 4), columns=[2, 5, 7, 11])

    truth = draw(500_000)
    results = [ccopf.solve_opf(grid, regions.Joint(History(draw(35_000)), p)) for _ in range(60)]
    rates = np.array([overloaded(grid, result.injections, truth).mean() for result in results])
    assert len(results[0].binding) > 1
    # A share of 60 trials has a standard error of 0.04 at 0.9. The next line is a loose guard.
    assert 0.8 <= (rates <= p).mean() <= 0.98
    assert np.median(rates) > 0.5 * p


def test_the_reported_risk_is_not_that_of_the_observations_that_tuned_it():
    errors = np.random.default_rng(0).standard_normal(5000)
    errors[:100] = -10 - np.arange(100) / 10
    history = History(pd.DataFrame({2: errors}))
    result = ccopf.verify(
        ccopf.solve_opf(ONE_LINE, regions.Individual(history, 0.04, confidence=0.5))
    )
    tuned_on = ccopf.measure_risk(ONE_LINE, history, result.injections).probability
    hits = 0
    for fold in range(5):
        is_held = np.arange(5000) // 100 % 5 == fold
        region = regions.Individual(history.folds(5)[fold][0], 0.04, confidence=0.5)
        limit = region.limits(ONE_LINE).loc[1, "upper_mw"] - 100
        # 160 is p times the 4,000 observations that tune.
        assert limit in [pytest.approx(error) for error in np.sort(errors[~is_held])[:160]]
        hits += (errors[is_held] < limit).sum()
    assert result.risk.probability == pytest.approx(hits / 5000)
    assert result.risk.probability != tuned_on
    assert (result.risk.held_out, result.risk.samples) == (True, 5000)
    assert f"{result.risk.episodes} episodes" in result._repr_html_()
    assert "normal errors" not in result._repr_html_()


@pytest.mark.parametrize(
    "call", [ccopf.solve_opf, ccopf.calibrate, ccopf.build_opf, ccopf.solve_shedding]
)
def test_too_small_a_p_is_refused_with_one_that_works(call):
    history = errors_at_bus_2(np.random.default_rng(0), 3000)
    with pytest.raises(InputError, match="smallest p that they support") as refusal:
        call(ONE_LINE, regions.Joint(history, 1e-4))
    smallest = float(re.search(r"support is ([\d.e-]+);", str(refusal.value))[1])
    # The smallest p needs overloads from three blocks; the upper end is only a loose guard.
    assert 3 / 3000 < smallest < 0.05
    call(ONE_LINE, regions.Joint(history, smallest))
    with pytest.raises(InputError, match="too few storms"):
        call(ONE_LINE, regions.Joint(history, 0.85 * smallest))


def test_like_moments_follow_the_recent_movement_and_ignore_the_future():
    size = np.tile(np.repeat([0.2, 2.0], 300), 20)
    table = timed((size * np.random.default_rng(0).standard_normal(len(size))).cumsum(), [2])

    def margin(table, row):
        history = History.from_output(table).like(table.index[row])
        return (
            100
            - regions.Individual(history, 0.05, 0.25, confidence=0.5)
            .limits(ONE_LINE)
            .loc[1, "upper_mw"]
        )

    calm, restless = 10_950, 11_250
    # Three steps of that size, and Φ⁻¹(0.95) = 1.645. A calm spell is not trusted in full.
    assert 0.2 * np.sqrt(3) * 1.645 < margin(table, calm) < margin(table, restless) / 3
    assert margin(table, restless) == pytest.approx(2 * np.sqrt(3) * 1.645, rel=0.15)
    changed = table.copy()
    changed.iloc[calm + 1 :] *= -7
    assert margin(changed, calm) == margin(table, calm) == margin(table[: calm + 1], calm)
