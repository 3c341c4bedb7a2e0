"""How Ornstein-Uhlenbeck errors overheat a line whose temperature at the start is known.

With h = 1 − exp(−t/τ), Θ(t) ≤ 1 reads ν² + 2ν bᵀu / h + uᵀΛu / h ≤ α², where α is the
`needed_current` for the time t. That is the problem of a steady start, with the spectrum over h and
with ν and η over α. A line that starts hot may be most at risk before the horizon, so the problem
is solved for several end times.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import ceil, log2
from typing import TYPE_CHECKING

import numpy as np

from ccopf.core.arrays import Floats, Ints, blocks
from ccopf.laws.heat import harmless_current, needed_current_from
from ccopf.laws.lines import Lines
from ccopf.laws.process.heating import Spectrum, variances
from ccopf.laws.process.paths import hottest_modes

if TYPE_CHECKING:
    from ccopf.laws.process.law import OrnsteinUhlenbeck

# Until the errors begin to revert, waiting only widens their reach. So the worst end time is no
# earlier than about the time of the fastest reversion, and the search starts at this share of it.
_EARLIEST = 0.25
# So many end times are solved for each doubling of the time, and a spline puts so many between.
_PER_DOUBLING, _BETWEEN = 4, 64
# The spline is good to about this share of η. Adding it keeps the limits on the safe side.
_SAFETY = 1e-5

# For the lines at these positions: their spectrum over h, their α, and σ(t) / σ(T).
AtTime = Callable[[slice, Spectrum, Floats, Floats], Floats]


def limits(noise: "OrnsteinUhlenbeck", lines: Lines, eta: Floats, horizon_h: float) -> Floats:
    """δ, the least over the end times. It exceeds 1 on a line that is cold enough."""

    def limit(at: slice, spectrum: Spectrum, needed: Floats, spread: Floats) -> Floats:
        return needed * spectrum.limit(eta[at] * (1 + _SAFETY) * spread / needed)

    # The lower bound is proven to be inside, so it wins where rounding says otherwise.
    harmless = harmless_current(lines.initial_temperature_pu, lines.thermal_h, horizon_h)
    found = np.maximum(_least_over_time(noise, lines, horizon_h, limit), harmless - eta)
    return np.minimum(found, harmless)


def reaches(noise: "OrnsteinUhlenbeck", lines: Lines, size: Floats, horizon_h: float) -> Floats:
    """The least η with which each line overheats from |ν| = `size`; 0 if it does so unaided."""

    def reach(at: slice, spectrum: Spectrum, needed: Floats, spread: Floats) -> Floats:
        share = np.minimum(size[at] / needed, 1)
        length = np.linalg.norm(hottest_modes(spectrum, share), axis=1)
        return np.asarray(np.where(share < 1, length, 0.0) * needed / spread)

    return np.maximum(_least_over_time(noise, lines, horizon_h, reach), 0)


def _least_over_time(
    noise: "OrnsteinUhlenbeck", lines: Lines, horizon_h: float, measure: AtTime
) -> Floats:
    doublings = log2(max(noise.fastest_rate_per_h(horizon_h) * horizon_h, 1) / _EARLIEST)
    count = ceil(_PER_DOUBLING * doublings) + 1
    values = np.empty((count, len(lines)))
    for row, time_h in enumerate(horizon_h * 2 ** (-np.arange(count) / _PER_DOUBLING)):
        for at, spectrum, needed, spread in _problems(noise, lines, time_h, horizon_h):
            values[row, at] = measure(at, spectrum, needed, spread)
    spline, least = _spline(count), np.empty(len(lines))
    for block in blocks(len(lines), len(spline)):
        least[block] = (spline @ values[:, block]).min(axis=0)
    return least


def _problems(
    noise: "OrnsteinUhlenbeck", lines: Lines, time_h: float, horizon_h: float
) -> Iterator[tuple[slice, Spectrum, Floats, Floats]]:
    """The arguments of an `AtTime`, a block of lines at a time."""
    assert lines.initial_temperature_pu is not None
    needed = needed_current_from(lines.initial_temperature_pu, lines.thermal_h, time_h)
    spread = _spread(noise, lines, time_h, horizon_h)
    heated = -np.expm1(-time_h / lines.thermal_h)[:, None]
    spectra, row = _stacked(noise.spectra(lines, time_h), len(lines))
    for at in blocks(len(lines), 4 * spectra.weights.shape[1]):
        values, weights = spectra.eigenvalues[row[at]], spectra.weights[row[at]]
        yield at, Spectrum(values / heated[at], weights / heated[at] ** 2), needed[at], spread[at]


def _stacked(groups: list[tuple[Ints, Spectrum]], count: int) -> tuple[Spectrum, Ints]:
    """All groups' spectra as one, padded with empty modes, and the row of each line in it."""
    sizes = np.array([spectrum.weights.shape for _, spectrum in groups])
    both, row = np.zeros((2, sizes[:, 0].sum(), sizes[:, 1].max())), np.empty(count, dtype=int)
    first = 0
    for (members, spectrum), (rows, modes) in zip(groups, sizes, strict=True):
        both[:, first : first + rows, -modes:] = spectrum.eigenvalues, spectrum.weights
        row[members], first = first + np.arange(rows), first + rows
    return Spectrum(*both), row


def _spread(noise: "OrnsteinUhlenbeck", lines: Lines, time_h: float, horizon_h: float) -> Floats:
    """σ(t) / σ(T), or 1 on a line that the noise does not reach."""
    if not noise.has_unequal_rates:
        early, late = (noise.covariance(t).diagonal().max() for t in (time_h, horizon_h))
        return np.full(len(lines), np.sqrt(early / late) if late else 1.0)
    ratio = np.ones(len(lines))
    for block in blocks(len(lines), len(noise.buses)):
        rows = lines.sensitivities(block)
        early, late = (variances(rows, noise.covariance(t)) for t in (time_h, horizon_h))
        np.divide(early, late, out=ratio[block], where=(early > 0) & (late > 0))
    return np.sqrt(ratio)


@lru_cache(maxsize=8)
def _spline(count: int) -> Floats:
    """The matrix that takes values at `count` equal steps to `_BETWEEN` times as many."""
    finer = np.linspace(0, count - 1, _BETWEEN * (count - 1) + 1)
    # Importing this takes a quarter of a second, which other runs should not pay.
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(np.arange(count), np.eye(count))(finer))
