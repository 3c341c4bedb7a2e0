"""The whole size of forecast errors, for a forecast that is not renewed before its time."""

from dataclasses import replace

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.laws.fitting.dynamics import Dependence, Estimate, driving_correlation, measurable_lag
from ccopf.laws.fitting.samples import Samples

# Where the sites' rates differ, the errors have the series' own correlation at this horizon.
_MATCHED_H = 1.0
# Rates within so many standard errors of their median count as equal.
_SURE = 3.0
# Output at a standstill may be negative by this share of its peak.
_OWN_USE = 0.05


def is_output(samples: Samples) -> bool:
    """Whether no series that varies misses on both sides of 0, as a forecast's errors do."""
    low, high = np.nanmin(samples.values_mw, axis=0), np.nanmax(samples.values_mw, axis=0)
    is_one_sided = np.minimum(-low, high) < _OWN_USE * np.maximum(-low, high)
    return bool((low < high).any() and is_one_sided[low < high].all())


def whole_errors_mw(samples: Samples, centred_mw: Floats) -> Floats:
    """Steps × sites. A bias is an error too, but a mean beyond the spread is a level of output."""
    mean_mw = np.nanmean(samples.values_mw, axis=0)
    return np.asarray(centred_mw + mean_mw * (np.abs(mean_mw) <= np.nanstd(centred_mw, axis=0)))


def memory_steps(values_mw: Floats, rates: Estimate, step_h: float) -> int:
    """For how many steps the slowest site's errors are alike, as far as the series can show."""
    rates_per_h = rates.value[np.nanstd(values_mw, axis=0) > 0]
    slowest_per_step = max(rates_per_h.min(initial=np.inf) * step_h, 1 / len(values_mw))
    return measurable_lag(values_mw, 1 / slowest_per_step)


def whole_dependence(
    errors_mw: Floats, rates: Estimate, step_h: float, shrinkage: float | None
) -> Dependence:
    """From the errors themselves: slow weather ties sites far closer than their shocks do.

    By Bartlett's formula, memory multiplies the variance of a correlation by
    (1 + φ_i φ_j) / (1 − φ_i φ_j), with φ = exp(−γΔ).
    """
    usual = np.median(rates.value)
    is_own = np.abs(rates.value - usual) > _SURE * rates.standard_error
    decay = np.where(is_own, rates.value, usual) * _MATCHED_H
    found = driving_correlation(errors_mw, decay, shrinkage)
    persistence = np.exp(-rates.value * step_h)
    both = np.minimum(np.outer(persistence, persistence), 1 - 1 / len(errors_mw))
    return replace(found, standard_error=found.standard_error * np.sqrt((1 + both) / (1 - both)))
