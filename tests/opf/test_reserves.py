"""Reserves cover both directions together, for the region's own event, under every law."""

import numpy as np
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.grids import make_grid
from tests.risk.references import passage_probability

# The cheap unit wants its upper limit and the dear one its lower, so both sides of a reserve bind.
TIGHT = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 500)], [(1, 100, 10), (2, 100, 50)], external=False)


def held_mw(result):
    """The fall and the rise of the total error that the reserves cover."""
    return result.dispatch[["reserve_up_mw", "reserve_down_mw"]].sum().to_numpy()


def one_sided_passage(level_mw, std_mw, rate_per_h):
    """P(an Ornstein-Uhlenbeck error passes the level within 1 h), with the other side far away."""
    scale_mw = 20 * std_mw
    return passage_probability(1 - level_mw / scale_mw, std_mw / scale_mw, 1.0, rate_per_h, 800)


def test_a_linear_diffusion_holds_what_the_backward_equation_asks():
    diffusion = ccopf.Diffusion({2: lambda error: -error}, {2: 3.0})
    result = ccopf.solve_opf(TIGHT, regions.Current(diffusion, 1e-3, balancing="capacity"))
    std_mw = 3 * np.sqrt((1 - np.exp(-2)) / 2)
    chances = [one_sided_passage(level_mw, std_mw, 1.0) for level_mw in held_mw(result)]
    # The reserves are simulated, and keep four standard errors of about 7% to spare.
    assert all(0.5 * 5e-4 < chance < 5e-4 for chance in chances)
    assert result.reserve_risk == pytest.approx(sum(chances), rel=0.2)


def test_reserves_follow_a_skewed_law_up_and_down():
    # dX = (10 + X) · 0.2 dW makes ln(1 + X / 10) a Brownian motion with the drift −0.2² / 2.
    noise = ccopf.Diffusion({2: 0.0}, {2: lambda error: 0.2 * (10 + error)})
    result = ccopf.solve_opf(TIGHT, regions.Current(noise, 1e-3, balancing="capacity"))
    fall, rise = held_mw(result)
    level, drift = np.array([-np.log(1 - fall / 10), np.log(1 + rise / 10)]), np.array([1, -1]) / 50
    chances = norm.sf((level - drift) / 0.2)
    chances += np.exp(2 * drift * level / 0.2**2) * norm.sf((level + drift) / 0.2)
    assert all(0.5 * 5e-4 < chance < 5e-4 for chance in chances)
    # The rise is the longer side, and the only one that binds.
    assert result.reserve_risk == pytest.approx(chances[1], rel=0.2)
    assert result.dispatch.loc[1, "p_mw"] == pytest.approx(100 - rise / 2)
