"""The estimates: each site's reversion rate and deviation, and the correlation between sites.

Sampled every Δ hours, an Ornstein-Uhlenbeck process is the autoregression x' = φ x + e, with
φ = exp(−γ Δ). Standard errors add up each sample's influence on an estimate over blocks of time,
so they hold for errors that are neither normal nor independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ccopf.core.arrays import Floats, Ints

# A memory weaker than this from one step to the next cannot be told from none.
LEAST_PERSISTENCE = 0.01
# Errors over several steps are measured only if the data hold this many of them end to end.
_FEWEST_SPANS = 30
FEWEST_PAIRS = 8
# With this many samples for each site the sample matrix is well conditioned, and is left alone.
_AMPLE = 10


@dataclass(frozen=True, eq=False)
class Regression:
    """x(t + lag) on x(t), site by site. `errors_mw` is NaN where either value is missing."""

    slope: Floats
    errors_mw: Floats
    slope_influence: Floats


@dataclass(frozen=True, eq=False)
class ForecastErrors:
    """Steps × sites: the errors one step ahead and at the lead time; and the sites of poor fits."""

    step_mw: Floats
    lead_mw: Floats
    unconverged: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Floats
    standard_error: Floats


def count_pairs(values: Floats, lag: int) -> Ints:
    """For each site, the number of times with a value both then and `lag` steps later."""
    return np.asarray(np.isfinite(values[lag:] + values[:-lag]).sum(axis=0))


def measurable_lag(values: Floats, lead_steps: float) -> int:
    """The number of steps nearest the lead time over which errors can still be measured."""
    lag = max(1, min(round(lead_steps), int(count_pairs(values, 1).min()) // _FEWEST_SPANS))
    return lag if count_pairs(values, lag).min() >= _FEWEST_SPANS * lag / 2 else 1


def regress(values: Floats, lag: int) -> Regression:
    """Least squares with an intercept; the errors make up for the two parameters."""
    later = np.vstack([values[lag:], np.full((lag, values.shape[1]), np.nan)])
    missing = np.isnan(values + later)
    now, later = np.where(missing, np.nan, values), np.where(missing, np.nan, later)
    now, later = now - np.nanmean(now, axis=0), later - np.nanmean(later, axis=0)
    spread = np.nansum(now**2, axis=0)
    slope = ratio(np.nansum(now * later, axis=0), spread)
    pairs = (~missing).sum(axis=0)
    errors = (later - slope * now) * np.sqrt(pairs / (pairs - 2))
    return Regression(slope, errors, ratio(np.nan_to_num(now * errors), spread))


def reversion_rates(step: Regression, step_h: float) -> Estimate:
    """γ = −ln φ / Δ per hour, where φ has Kendall's bias of −(1 + 3φ)/n taken out."""
    pairs = np.isfinite(step.errors_mw).sum(axis=0)
    persistence = np.clip(step.slope + (1 + 3 * step.slope) / pairs, LEAST_PERSISTENCE, 1.0)
    error = _standard_error(step.slope_influence, step.errors_mw, 1) / (persistence * step_h)
    return Estimate(np.abs(np.log(persistence)) / step_h, error)


def deviation(errors_mw: Floats, lag: int) -> Estimate:
    """The root mean square of errors that each span `lag` steps."""
    variance = np.nanmean(errors_mw**2, axis=0)
    influence = np.nan_to_num(errors_mw**2 - variance) / np.isfinite(errors_mw).sum(axis=0)
    std = np.sqrt(variance)
    return Estimate(std, ratio(_standard_error(influence, errors_mw, lag), 2 * std))


def carry(std: Estimate, rates: Estimate, from_h: float, to_h: float) -> Estimate:
    """The deviation at another lead time, by the process: σ²(t) ∝ (1 − exp(−2γt)) / γ."""

    def growth(rate_per_h: Floats) -> Floats:
        spans = [hours * exprel(-2 * rate_per_h * hours) for hours in (from_h, to_h)]
        return np.asarray(np.sqrt(spans[1] / spans[0]))

    slower = np.maximum(rates.value - rates.standard_error, 0)
    from_rate = (growth(slower) - growth(rates.value + rates.standard_error)) / 2
    factor = growth(rates.value)
    error = np.hypot(factor * std.standard_error, from_rate * std.value)
    return Estimate(factor * std.value, error)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, and 0 where the denominator is 0, as it is at a site that never varies."""
    return np.asarray(numerator / np.where(denominator == 0, np.inf, denominator))


def _standard_error(influence: Floats, errors_mw: Floats, lag: int) -> Floats:
    """From the sums over blocks of each site's own samples.

    Blocks of time would not do: the influences add up to 0, so a long gap that leaves all samples
    in one block would leave no error.
    """
    counted = np.isfinite(errors_mw)
    counted[-lag:] = True  # The last steps have no error yet, and are no gap.
    variances = []
    for site, kept in zip(influence.T, counted.T, strict=True):
        count = int(kept.sum())
        length = max(6 * (lag - 1), round(count ** (1 / 3)))
        sums = np.add.reduceat(site[kept], np.arange(0, count, length))
        variances.append((sums**2).sum() * len(sums) / (len(sums) - 1))
    return np.asarray(np.sqrt(variances))


@dataclass(frozen=True, eq=False)
class Dependence:
    """`repair` is the largest change that made the matrix valid. `unseen` counts the pairs of
    sites with too few times in common, which get the mean correlation and no standard error."""

    correlation: Floats
    standard_error: Floats
    shrinkage: float
    repair: float
    unseen: int


def driving_correlation(errors: Floats, decay: Floats, shrinkage: float | None) -> Dependence:
    """From one-step errors (steps × sites), where `decay` is each site's γΔ.

    The errors have covariance Q_ij Δ g_ij, with g_ij = (1 − exp(−(γ_i + γ_j)Δ)) / ((γ_i + γ_j)Δ),
    so their correlation is that of the driving noise times g_ij / √(g_ii g_jj).
    """
    varying = np.nanmean(errors**2, axis=0) > 0
    between = np.outer(varying, varying) & ~np.eye(len(decay), dtype=bool)
    sample, variance, overlap = _pairwise(errors)
    g = exprel(-(decay[:, None] + decay))
    widening = np.sqrt(np.outer(g.diagonal(), g.diagonal())) / g
    sample, variance = sample * widening, variance * widening**2
    seen = between & (overlap >= FEWEST_PAIRS)
    mean = float(sample[seen].mean()) if seen.any() else 0.0
    if shrinkage is None:
        scarce = seen.any() and overlap[seen].min() < _AMPLE * varying.sum()
        shrinkage = _best_shrinkage(sample[seen], variance[seen]) if scarce else 0.0
    shrunk = np.where(seen, sample + shrinkage * (mean - sample), between * mean)
    np.fill_diagonal(shrunk, 1.0)
    valid = _without_negative_eigenvalues(shrunk)
    unseen = between & ~seen
    error = np.where(unseen, np.nan, np.sqrt(variance) * between)
    repair = float(np.abs(valid - shrunk).max())
    return Dependence(valid, error, shrinkage, repair, int(unseen.sum()) // 2)


def _pairwise(errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Each pair's correlation r over the times that both have, its variance, and their number.

    With z standardised, a sample moves r by (z_i z_j − r (z_i² + z_j²) / 2) / n.
    """
    present, z = np.isfinite(errors).astype(float), np.nan_to_num(errors)
    squares = z**2
    sums = squares.T @ present
    norm = np.sqrt(sums * sums.T)
    r = ratio(z.T @ z, norm)
    fourth = ratio((squares**2).T @ present, sums**2)
    third = ratio((squares * z).T @ z, sums * norm)
    variance = ratio(squares.T @ squares, norm**2) * (1 + r**2 / 2)
    variance += r**2 / 4 * (fourth + fourth.T) - r * (third + third.T)
    overlap = present.T @ present
    return r, np.maximum(variance, 0) * overlap / np.maximum(overlap - 3, 1), overlap


def _best_shrinkage(correlations: Floats, variances: Floats) -> float:
    """Σ Var(r) / Σ (r − mean r)²: the weight on the mean that minimises the squared error.

    The target is the mean correlation, because shrinking towards none would understate the
    variance of the total error, and with it the risk.
    """
    spread = float(((correlations - correlations.mean()) ** 2).sum())
    return min(1.0, float(variances.sum()) / spread) if spread > 1e-20 else 0.0


def _without_negative_eigenvalues(matrix: Floats) -> Floats:
    eigenvalues, axes = np.linalg.eigh(matrix)
    if eigenvalues[0] < 0:
        matrix = (axes * np.maximum(eigenvalues, 0)) @ axes.T
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1.0)
    return matrix
