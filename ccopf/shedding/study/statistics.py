"""What samples of the shed say, and how surely. All samples lie between 0 and the demand D.

Under random demand, D is the most that it can be. Where that is infinite, so are the ends of
intervals that rest on it, and the bounds on the sampling error do not apply.
"""

from dataclasses import dataclass
from math import ceil, exp, floor, log, nan, sqrt

import numpy as np
from scipy.special import bdtr, stdtrit

from ccopf.core.arguments import check_number, check_probability
from ccopf.core.arrays import Floats
from ccopf.errors import InputError
from ccopf.risk.estimators.sampling import share_of_hits
from ccopf.shedding.problem import NEGLIGIBLE_MW

_FINEST_MW = 1e-12
_MOST_AVERSION = 1e16


@dataclass(frozen=True)
class Measures:
    """`tail` is the α of the value at risk, and `confidence` the 1 − δ of intervals and bounds.

    The risk measure is mean + `aversion` · deviation. `accuracy_mw` is the ε for which the bounds
    give a number of samples; by default 1% of the demand.
    """

    tail: float = 0.05
    confidence: float = 0.95
    aversion: float = 1.0
    accuracy_mw: float | None = None

    def __post_init__(self) -> None:
        check_probability(self.tail, "The tail probability")
        check_probability(self.confidence, "The confidence")
        if check_number(self.aversion, "The risk aversion", positive=False) > _MOST_AVERSION:
            raise InputError(
                f"The risk aversion is {self.aversion:g}, beside which the mean is lost in "
                "rounding; give one such as 3."
            )
        accuracy_mw = self.accuracy_mw
        if accuracy_mw is not None and check_number(accuracy_mw, "The accuracy") < _FINEST_MW:
            raise InputError(
                f"The accuracy is {accuracy_mw:g} MW, which is lost in rounding; give one such "
                "as 0.1."
            )

    def accuracy_for(self, demand_mw: float) -> float:
        return self.accuracy_mw or demand_mw / 100


def describe(shed_mw: Floats, demand_mw: float, measures: Measures) -> dict[str, float]:
    """The statistics of one covariance. Fewer than two samples give NaN for all of them."""
    if len(shed_mw) < 2:
        return dict.fromkeys(describe(np.zeros(2), demand_mw, measures), nan)
    moments = _moments(shed_mw, demand_mw, measures)
    mean, std, tail = moments["mean_mw"], moments["std_mw"], measures.tail
    return {
        **moments,
        **_any_shed(shed_mw, measures.confidence),
        **_tail(np.sort(shed_mw), demand_mw, measures),
        "value_at_risk_cantelli_mw": mean + std * sqrt((1 - tail) / tail),
        "value_at_risk_chebyshev_mw": mean + std / sqrt(tail),
        **weibull_fit(shed_mw[shed_mw > 0]),
    }


def sample_bounds(
    samples: int, std_mw: float, demand_mw: float, measures: Measures, most_mw: float | None = None
) -> dict[str, tuple[float, float]]:
    """For each bound: the accuracy in MW that `samples` give, and the samples that ε needs.

    mean, Chebyshev       N ≥ D² / (4 δ ε²)
    mean, Bernstein       ε = s √(2 L / N) + 7 D L / (3 (N − 1)), with L = ln(4 / δ)
    deviation, if normal  N ≥ D⁴ / (8 δ ε⁴)

    D is `most_mw`, by default the demand. If it is infinite, all are NaN.
    """
    delta, wanted = 1 - measures.confidence, measures.accuracy_for(demand_mw) or 1.0
    if most_mw is not None:
        demand_mw = most_mw if np.isfinite(most_mw) else nan
    spread, jump = std_mw * sqrt(2 * log(4 / delta)), 7 * demand_mw * log(4 / delta) / 3
    root = (spread + sqrt(spread**2 + 4 * wanted * jump)) / (2 * wanted)
    count, ratio = samples if samples > 1 else nan, demand_mw / wanted
    return {
        "mean, Chebyshev": (demand_mw / sqrt(4 * delta * count), _whole(ratio**2 / (4 * delta))),
        "mean, Bernstein": (spread / sqrt(count) + jump / (count - 1), _whole(root**2 + 1)),
        "deviation, if normal": (
            demand_mw / (8 * delta * count) ** 0.25,
            _whole(ratio**4 / (8 * delta)),
        ),
    }


def weibull_fit(positive_mw: Floats) -> dict[str, float]:
    """Maximum likelihood, with standard errors from the Fisher information. NaN without spread."""
    shape = scale = nan
    count = len(positive_mw)
    if count > 1 and np.ptp(positive_mw) > 1e-6 * positive_mw.max():
        logs = np.log(positive_mw / positive_mw.max())
        # A tenth of a second to import, which a study that is not summarised is spared.
        from scipy.optimize import brentq

        def score(log_shape: float) -> float:
            weights = np.exp(exp(log_shape) * logs)
            return float(np.average(logs, weights=weights) - logs.mean() - exp(-log_shape))

        shape = exp(brentq(score, -10, 40))
        scale = float(positive_mw.max() * np.exp(shape * logs).mean() ** (1 / shape))
    of_shape = 6 / np.pi**2
    of_scale = 1 + of_shape * (1 - np.euler_gamma) ** 2
    return {
        "weibull_shape": shape,
        "weibull_shape_error": shape * sqrt(of_shape / max(count, 1)),
        "weibull_scale_mw": scale,
        "weibull_scale_error_mw": scale / shape * sqrt(of_scale / max(count, 1)),
    }


def standard_error(values: Floats) -> float:
    """That of the mean of `values`."""
    return float(values.std(ddof=1)) / sqrt(len(values)) if len(values) > 1 else nan


def _moments(shed_mw: Floats, demand_mw: float, measures: Measures) -> dict[str, float]:
    """The deviation's error is by the delta method, so it does not assume normal samples."""
    mean, std = float(shed_mw.mean()), float(shed_mw.std(ddof=1))
    sway = (shed_mw - mean) ** 2 / (2 * std) if std else np.zeros(len(shed_mw))
    mean_error, std_error = standard_error(shed_mw), standard_error(sway)
    width = -float(stdtrit(len(shed_mw) - 1, (1 - measures.confidence) / 2))
    stretch = exp(width * std_error / std) if std else 1.0
    moments = {
        "mean_mw": mean,
        "mean_error_mw": mean_error,
        "mean_low_mw": max(mean - width * mean_error, 0.0),
        "mean_high_mw": min(mean + width * mean_error, demand_mw),
        "std_mw": std,
        "std_error_mw": std_error,
        "std_low_mw": std / stretch,
        "std_high_mw": std * stretch,
        "risk_mw": mean + measures.aversion * std,
        "risk_error_mw": standard_error(shed_mw + measures.aversion * sway),
    }
    if np.ptp(shed_mw) <= NEGLIGIBLE_MW:
        # Equal samples prove no certainty: another outcome may have up to this probability.
        unseen = 1 - ((1 - measures.confidence) / 2) ** (1 / len(shed_mw))
        moments["mean_low_mw"] = mean * (1 - unseen)
        moments["mean_high_mw"] = mean + unseen * (demand_mw - mean)
        moments["std_high_mw"] = sqrt(unseen) * max(mean, demand_mw - mean)
    return moments


def _any_shed(shed_mw: Floats, confidence: float) -> dict[str, float]:
    hits = int(np.count_nonzero(shed_mw))
    *_, (low, high) = share_of_hits(hits, len(shed_mw), (1 - confidence) / 2)
    return {
        "shed_probability": hits / len(shed_mw),
        "shed_probability_error": standard_error((shed_mw > 0).astype(float)),
        "shed_probability_low": low,
        "shed_probability_high": high,
    }


def _tail(rising_mw: Floats, demand_mw: float, measures: Measures) -> dict[str, float]:
    """The least shed that at most α of the samples exceed, and the mean of the worst α."""
    count, tail = len(rising_mw), measures.tail
    by_rank = np.concatenate([[0.0], rising_mw, [demand_mw]])
    value = float(by_rank[count - floor(tail * count + 1e-9)])
    ends = (1 + np.array([-1, 1]) * measures.confidence) / 2
    low, high = np.searchsorted(bdtr(np.arange(count + 1), count, 1 - tail), ends)
    beyond = np.maximum(rising_mw - value, 0) / tail
    return {
        "value_at_risk_mw": value,
        "value_at_risk_low_mw": float(by_rank[int(low)]),
        "value_at_risk_high_mw": float(by_rank[int(high) + 1]),
        "conditional_value_at_risk_mw": value + float(beyond.mean()),
        "conditional_value_at_risk_error_mw": standard_error(beyond),
    }


def _whole(count: float) -> float:
    """Rounded up, but not for a rounding error."""
    return ceil(count * (1 - 1e-14)) if np.isfinite(count) else nan
