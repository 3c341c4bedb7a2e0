"""Where the data do not bear out the fitted process, said in sentences."""

from collections.abc import Iterator
from math import isclose

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing
from ccopf.laws.fitting.dynamics import LEAST_PERSISTENCE, Dependence, Estimate, ratio
from ccopf.laws.fitting.samples import Samples

NORMAL_BEYOND_3_STD = float(2 * ndtr(-3))

# A departure is reported if it is large enough to matter and this many standard errors from 0.
_SURE = 4.0
_FEW_SAMPLES = 100


def shape_of(standardised: Floats) -> dict[str, Floats]:
    """Skewness, excess kurtosis and the share beyond three deviations, by site."""
    squares = standardised**2
    count = np.isfinite(standardised).sum(axis=0)
    varying = np.nanmax(squares, axis=0) > 0
    return {
        "skewness": np.nanmean(squares * standardised, axis=0),
        "excess_kurtosis": np.nanmean(squares**2, axis=0) - 3 * varying,
        "beyond_3_std": (squares > 9).sum(axis=0) / count,
    }


def tail_factor(standardised: Floats) -> tuple[float, float]:
    """A small chance that the data can show, and how many times as often such errors occur.

    That is the share of errors beyond the size that a normal law passes with that chance, over it.
    """
    sizes = np.abs(standardised[np.isfinite(standardised)])
    chance = next((p for p in (1e-4, 1e-3, 1e-2) if p * len(sizes) >= 10), 0.1)
    return chance, float(np.count_nonzero(sizes > -ndtri(chance / 2)) / max(len(sizes), 1) / chance)


def site_notes(table: pd.DataFrame, step_h: float, lag: int) -> Iterator[str]:
    """On too few data, rates that the data cannot show, and errors far from normal."""
    std, rate, error = table["std_mw"], table["reversion_per_h"], table["reversion_error_per_h"]
    varying = std > 0
    independent = table["samples"] / lag
    skewed = table["skewness"].abs() > np.maximum(0.5, _SURE * np.sqrt(6 / independent))
    heavy = table["excess_kurtosis"] > np.maximum(1.0, _SURE * np.sqrt(24 / independent))
    # Here the persistence φ is within two of its standard errors of 0, or at its floor.
    memoryless = (error * step_h > 0.5) | (rate * step_h >= -np.log(LEAST_PERSISTENCE) - 1e-9)
    findings = {
        "never varies, so its deviation is 0": ~varying,
        f"has too few data for a firm fit (under {_FEW_SAMPLES} steps); mind the standard errors": (
            table["samples"] < _FEW_SAMPLES
        ),
        f"shows no memory from one step to the next, so its reversion rate may be any higher, "
        f"and its deviation is uncertain for horizons under {format_hours(step_h)}": (
            varying & memoryless
        ),
        "has a reversion rate within two standard errors of 0; a longer series would settle it": (
            varying & ~memoryless & (rate < 2 * error)
        ),
        f"has errors far from normal (up to {table['beyond_3_std'].max():.2%} lie beyond three "
        f"deviations, where a normal law has {NORMAL_BEYOND_3_STD:.2%}), so small probabilities "
        "computed from this fit may be much too low; --history does without it": skewed | heavy,
    }
    for finding, found in findings.items():
        if found.any():
            yield f"Bus {listing(table.index[found])} {finding}."


def gap_notes(samples: Samples, used_mw: Floats) -> Iterator[str]:
    """On the values that were missing, or that had no daily pattern to compare with."""
    if missing := int(np.isnan(used_mw).sum()):
        yield (
            f"{missing:,} of {used_mw.size:,} values are missing at steps of "
            f"{format_hours(samples.step_h)}; nothing was filled in, and the fit uses the rest."
        )


def pattern_notes(samples: Samples) -> Iterator[str]:
    """For series taken as forecast errors: a mean or a daily pattern that says otherwise."""
    centred, left = samples.less_mean(), samples.less_daily_pattern()
    varying = np.nanmax(centred, axis=0) > np.nanmin(centred, axis=0)
    biased = varying & (np.abs(np.nanmean(samples.values_mw, axis=0)) > np.nanstd(centred, axis=0))
    if biased.any():
        yield (
            f"Bus {listing(samples.buses[biased])} has a mean larger than its spread, which is "
            "unlike a forecast error; the mean was taken out."
        )
    compared = np.isfinite(left)
    explained = 1 - ratio(np.nansum(left**2, axis=0), np.nansum(compared * centred**2, axis=0))
    has_a_week = compared.sum(axis=0) * samples.step_h >= 7 * 24
    patterned = varying & has_a_week & (explained > 0.3)
    if patterned.any() and samples.step_h < 24:
        yield (
            f"Bus {listing(samples.buses[patterned])} follows a daily pattern, which counts as "
            "error here; if the series is output, remove it with --remove-daily."
        )


def hourly_notes(samples: Samples, standardised: Floats) -> Iterator[str]:
    """On errors that are much larger at some hours than at others, as those of solar power are."""
    by_hour = pd.DataFrame(standardised**2).groupby(samples.hour_of_day // 4)
    variance, days = by_hour.mean().to_numpy(), by_hour.count().to_numpy() * samples.step_h / 4
    uneven: Flags = (variance > 1.5 + _SURE * np.sqrt(2 / np.maximum(days, 1))).any(axis=0)
    if uneven.any():
        yield (
            f"At some times of day the errors of bus {listing(samples.buses[uneven])} are up to "
            f"{np.sqrt(np.nanmax(variance[:, uneven])):.1f} times the fitted deviation; to study "
            "those hours, fit their rows alone."
        )


def growth_notes(buses: pd.Index, measured: Estimate, modelled: Estimate) -> Iterator[str]:
    """On errors that do not grow from one step to the lead time as the process has it."""
    gap = np.abs(measured.value - modelled.value)
    noise = np.hypot(measured.standard_error, modelled.standard_error)
    if (apart := gap > np.maximum(0.15 * measured.value, _SURE * noise)).any():
        yield (
            f"The errors of bus {listing(buses[apart])} do not grow with time as those of an "
            "Ornstein-Uhlenbeck process do, so the fit holds only near its lead time; fit again "
            "with --lead set to each horizon that you study."
        )


def lead_notes(measured_h: float, lead_h: float) -> Iterator[str]:
    """On a lead time that is no whole number of steps, or is too long for the series."""
    if not isclose(measured_h, lead_h, rel_tol=1e-6):
        yield (
            f"The series shows errors over {format_hours(measured_h)}, and the fitted process "
            f"carries their deviation to the lead time of {format_hours(lead_h)}."
        )


def convergence_notes(unconverged: pd.Index) -> Iterator[str]:
    if len(unconverged):
        yield (
            f"The ARMA model of bus {listing(unconverged)} did not converge, so its deviation "
            "may be too large; try a lower order."
        )


def dependence_notes(dependence: Dependence) -> Iterator[str]:
    """On everything that moved the correlations from what was measured."""
    if dependence.shrinkage > 0:
        yield (
            f"The correlations were shrunk by {dependence.shrinkage:.1%} towards their mean, "
            "which steadies them where there are few samples for the number of sites."
        )
    if dependence.unseen:
        yield (
            f"Too few times in common leave {dependence.unseen:,} of the correlations unmeasured; "
            "they were set to the mean of the others, or to 0 if there are none."
        )
    if dependence.repair > 1e-3:
        yield (
            f"The correlations were moved by up to {dependence.repair:.3f} to make a valid matrix."
        )
