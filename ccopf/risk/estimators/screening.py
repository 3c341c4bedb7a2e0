"""Lines that cannot matter, and a proven bound on what leaving them out costs."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import exprel, log_ndtr

from ccopf.core.arrays import Floats
from ccopf.laws.flow_errors import FlowErrors
from ccopf.laws.noise import Matrix
from ccopf.laws.normal import NormalLaw
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.risk.estimators.sampling import SMALLEST
from ccopf.risk.margins import Margins

# So many lines are kept at most, or more while lines × sites stays within so many numbers.
_MOST_LINES, _MOST_NUMBERS = 2_000, 8_000_000


@dataclass(frozen=True, eq=False)
class Screened:
    """The lines to sample, and a bound on the chance that any other one overloads."""

    kept: Margins
    left_out: float


def screen(margins: Margins, log_bounds: Floats, log_allowed: float) -> Screened:
    """Drop the safest lines while their bounds sum to exp(`log_allowed`) at most.

    Where memory demands it more are dropped, and the bound says so.
    """
    order = np.argsort(log_bounds, kind="stable")
    running = np.logaddexp.accumulate(np.append(-np.inf, log_bounds[order]))
    dropped = int((running[1:] <= max(log_allowed, np.log(SMALLEST))).sum())
    most = max(_MOST_LINES, _MOST_NUMBERS // max(len(margins.flow_errors.noise.buses), 1))
    dropped = max(dropped, len(margins) - most)
    left_out = max(np.exp(running[dropped]), SMALLEST) if running[dropped] > -np.inf else 0.0
    return Screened(margins[np.sort(order[dropped:])], float(left_out))


def log_passage_bound(margins: Margins, gap: Floats) -> Floats:
    """ln of a bound on the chance that a line's error X passes `gap` at any time to the horizon.

    Cut the horizon into n pieces of length Δ. In each, X is its start value, plus a Brownian motion
    of variance q per hour, plus a drift of deviation d at most; so its highest value has a mean of
    at most m = √(2/π) (√(qΔ) + dΔ). By Borell's inequality the chance is at most n Φ((m − gap)/σ).
    """
    flow_errors = margins.flow_errors
    speeds = flow_errors.lines(1.0).cache.get(_speeds, partial(_speeds, flow_errors))
    volatility, drift = (speed[margins.branches] for speed in speeds)
    moved = margins.sigma > 0
    sigma, least = np.where(moved, margins.sigma, 1.0), np.zeros(len(margins))
    for pieces in 4.0 ** np.arange(12):
        piece_h = flow_errors.horizon_h / pieces
        room = gap - np.sqrt(2 / np.pi) * (volatility * np.sqrt(piece_h) + drift * piece_h)
        bound = np.log(pieces) + log_ndtr(-room / sigma)
        least = np.where(room > 0, np.minimum(least, bound), least)
    return np.where(moved, least, -np.inf)


def _speeds(flow_errors: FlowErrors) -> tuple[Floats, Floats]:
    """√q and d of each branch: the deviations of C·B after an hour and of C·γ·X at the horizon."""
    noise, horizon_h = flow_errors.noise.require(OrnsteinUhlenbeck), flow_errors.horizon_h
    rates, rating_mw = noise.rates_per_h, flow_errors.network.rating_mw
    if not noise.has_unequal_rates:
        sigma = flow_errors.std_mw / rating_mw
        return sigma / np.sqrt(horizon_h * exprel(-2 * rates[0] * horizon_h)), sigma * rates[0]
    reverting = sparse.diags_array(rates).tocsr()
    volatility_mw, drift_mw = (
        FlowErrors(flow_errors.ptdf, _Spread(covariance), horizon_h).std_mw
        for covariance in (
            noise.intensity_mw2_per_h,
            reverting @ noise.covariance(horizon_h) @ reverting,
        )
    )
    return volatility_mw / rating_mw, drift_mw / rating_mw


class _Spread(NormalLaw):
    def __init__(self, covariance: Matrix) -> None:
        self._covariance = covariance

    def covariance(self, horizon_h: float) -> Matrix:
        return self._covariance
