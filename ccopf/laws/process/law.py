"""Errors that grow and revert in time."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import lru_cache, partial
from math import isclose
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import exprel

from ccopf.core.arguments import DEFAULT_HORIZON_H, check_number, format_hours
from ccopf.core.arrays import Floats, Ints, Range, blocks
from ccopf.core.cache import Cache
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.labels import find
from ccopf.grid.power_flow import ByLabel, labelled_numbers
from ccopf.grid.schema import refuse_rows
from ccopf.laws.heat import lower_bound_limit
from ccopf.laws.lines import Lines
from ccopf.laws.noise import HeatingLaw, Matrix, PathLaw, Target, check_steady
from ccopf.laws.normal import NormalLaw, checked_deviations, diagonal, scaled_correlation
from ccopf.laws.process import measured_start
from ccopf.laws.process.heating import (
    Spectrum,
    heating_spectrum,
    node_count,
)
from ccopf.laws.process.passage import Passage
from ccopf.laws.process.paths import GaussianPaths, decay_rates

# With no more kinds of line than this, each kind gets a table of its limit against η.
_MOST_TABLES = 16
_KEPT_SPECTRA = 2000


class OrnsteinUhlenbeck(NormalLaw, PathLaw, HeatingLaw):
    """Normal errors that start at 0, grow with time, and are pulled back towards 0.

    They follow dX = −γ X dt + dB, where B has covariance Q per hour, so that

        Σ_ij(t) = Q_ij (1 − exp(−(γ_i + γ_j) t)) / (γ_i + γ_j)

    Args:
        std_mw: The standard deviation of the error in MW at `lead_h`, by bus. It sets Q.
        lead_h: The lead time at which `std_mw` holds, in hours. By default it is the horizon of the
            study and, in a sweep, the longest.
        reversion_per_h: γ, per hour: one number, or one for each bus. 0 gives Brownian motion.
        correlation: The correlation of B: a table labelled by bus, or an array in the order of
            `std_mw`. Where the rates are equal, it is also that of the errors at every time.
            Without it the errors are independent.

    Raises:
        InputError: There is no bus, a deviation or a rate is negative, the arguments differ in
            their buses, or the matrix is no correlation matrix.
    """

    offers = "normal paths in time"
    # `Sites` sizes errors by capacity for one horizon, and gives other sizes for others.
    only_for_h: float | None = None
    # The process or the `Sites` that gave this one for a horizon, if others would get another.
    source: object = None

    def __init__(
        self,
        std_mw: ByLabel,
        lead_h: float | None = None,
        reversion_per_h: float | ByLabel = 1.0,
        *,
        correlation: pd.DataFrame | Floats | None = None,
    ) -> None:
        self.buses, std = checked_deviations(std_mw)
        self.lead_h = None if lead_h is None else check_number(lead_h, "lead_h")
        self.rates_per_h = _rates(reversion_per_h, self.buses)
        # Without a lead, this is the process for the default horizon; `as_noise` gives the others.
        volatility = std / self._growth(self.lead_h or DEFAULT_HORIZON_H)
        self.intensity_mw2_per_h = scaled_correlation(volatility, correlation, self.buses)
        self.by_horizon = Cache()

    def with_default_lead(self, lead_h: float) -> "OrnsteinUhlenbeck":
        """The process with this lead time, unless it states its own."""
        if self.lead_h is not None:
            return self
        scale = diagonal(self._growth(DEFAULT_HORIZON_H) / self._growth(lead_h))
        process = copy(self)
        process.lead_h, process.by_horizon = float(lead_h), Cache()
        process.intensity_mw2_per_h = scale @ self.intensity_mw2_per_h @ scale
        return process

    def _growth(self, hours: float) -> Floats:
        """Each site's deviation after so long, over its volatility; in √h."""
        return np.asarray(np.sqrt(hours * exprel(-2 * self.rates_per_h * hours)))

    @property
    def has_unequal_rates(self) -> bool:
        return bool(np.ptp(self.rates_per_h))

    def has_dear_limits(self, event: str) -> bool:
        """With unequal rates, each line has a spectrum of its own."""
        return event == "temperature" and self.has_unequal_rates

    def notes(self, horizon_h: float) -> list[str]:
        if self.only_for_h is None or isclose(self.only_for_h, horizon_h, rel_tol=1e-3):
            return []
        sized, used = format_hours(self.only_for_h), format_hours(horizon_h)
        return [
            f"The sites' errors were sized for a horizon of {sized} and are used at {used}, which "
            f"gives the result of neither; use the same horizon in both, or pass the Sites itself."
        ]

    def fastest_rate_per_h(self, horizon_h: float) -> float:
        return float(self.rates_per_h.max())

    def covariance(self, horizon_h: float) -> Matrix:
        rates, intensity = self.rates_per_h, self.intensity_mw2_per_h
        if isinstance(intensity, np.ndarray):
            return np.asarray(intensity * horizon_h * exprel(-(rates[:, None] + rates) * horizon_h))
        return diagonal(intensity.diagonal() * horizon_h * exprel(-2 * rates * horizon_h))

    def reserves(self, totals: Lines, target: Target, event: str) -> Range:
        if event == "static":
            return super().reserves(totals, target, event)
        level_mw = self._passage(totals, target.horizon_h).levels_mw(target.p)
        return level_mw, level_mw

    def chances_beyond(self, totals: Lines, room_mw: Range, horizon_h: float, event: str) -> Floats:
        if event == "static":
            return super().chances_beyond(totals, room_mw, horizon_h, event)
        return np.array([self._passage(totals, horizon_h).chances(side) for side in room_mw])

    def _passage(self, totals: Lines, horizon_h: float) -> Passage:
        process = self.intensity_mw2_per_h, self.rates_per_h, horizon_h
        return totals.cache.get(
            (Passage, horizon_h), lambda: Passage(totals.sensitivities(slice(None)), *process)
        )

    def taylor_reach(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """η / √(1 + 2τγ), for one reversion rate γ."""
        eta, _ = self.reach(lines, target)
        eta = eta / np.sqrt(1 + 2 * lines.thermal_h * self.rates_per_h[0])
        return eta, eta

    def heating_limits(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        eta, _ = self.reach(lines, target)
        limit = self._steady_limits(lines, eta, target.horizon_h)
        if lines.measured is not None:
            at, part = lines.measured
            limit[at] = measured_start.limits(self, part, eta[at], target.horizon_h)
        return limit, limit

    def _steady_limits(self, lines: Lines, eta: Floats, horizon_h: float) -> Floats:
        constants, kind = lines.cache.get(
            "constants", lambda: np.unique(lines.thermal_h, return_inverse=True)
        )
        limit = np.empty(len(lines))
        if not self.has_unequal_rates and len(constants) <= _MOST_TABLES:
            for index, thermal_h in enumerate(constants):
                etas, limits = _limit_table(self.rates_per_h[0], horizon_h, thermal_h)
                limit[kind == index] = np.interp(eta[kind == index], etas, limits)
            return limit
        for members, spectrum in self.spectra(lines, horizon_h):
            limit[members] = spectrum.limit(eta[members])
        # The lower bound is proven to be inside, so it wins where rounding says otherwise.
        return np.maximum(limit, lower_bound_limit(eta, -np.expm1(-horizon_h / lines.thermal_h)))

    def spectra(self, lines: Lines, horizon_h: float) -> list[tuple[Ints, Spectrum]]:
        """Each line's own spectrum, for groups of lines that share a thermal constant."""

        def compute() -> Iterator[tuple[Ints, Spectrum]]:
            nodes = node_count(self, horizon_h, lines.thermal_h.max(initial=1e-9))
            for block in blocks(len(lines), nodes * max(nodes, len(self.buses))):
                rows = lines.sensitivities(block) if self.has_unequal_rates else None
                for thermal_h in np.unique(lines.thermal_h[block]):
                    members = np.flatnonzero(lines.thermal_h[block] == thermal_h)
                    if rows is None:
                        spectrum = unit_spectrum(self.rates_per_h[0], horizon_h, thermal_h)
                    else:
                        spectrum = _own_spectra(self, rows[members], horizon_h, thermal_h)
                    yield block.start + members, spectrum

        return lines.cache.get((self, horizon_h), lambda: list(compute()))

    def decay_rates(self, lines: Lines, loading: Floats, horizon_h: float) -> dict[str, Floats]:
        check_steady(lines)
        return decay_rates(self, lines, loading, horizon_h)

    def overheating_rates(self, lines: Lines, loading: Floats, horizon_h: float) -> Floats:
        rates = decay_rates(self, lines, loading, horizon_h)["temperature"]
        if lines.measured is not None:
            at, part = lines.measured
            eta, sigma = (
                measured_start.reaches(self, part, np.abs(loading[at]), horizon_h),
                lines.sigma[at],
            )
            rates[at] = np.divide(
                eta**2 / 2, sigma**2, out=np.full(len(at), np.inf), where=sigma > 0
            )
        return rates

    def likeliest_errors(
        self, sensitivities: Floats, loading: float, thermal_h: float | None, times_h: Floats
    ) -> Floats:
        paths = GaussianPaths(self, sensitivities * (-1 if loading < 0 else 1), times_h)
        if thermal_h is None:
            return paths.to_current(abs(loading))
        return paths.to_temperature(abs(loading), thermal_h)

    def __repr__(self) -> str:
        return f"<Ornstein-Uhlenbeck noise at {len(self.buses)} buses>"


_known_spectra: WeakKeyDictionary[OrnsteinUhlenbeck, Cache] = WeakKeyDictionary()


def _own_spectra(
    noise: OrnsteinUhlenbeck, sensitivities: Floats, horizon_h: float, thermal_h: float
) -> Spectrum:
    """`heating_spectrum`. Trial after trial asks for nearly the same lines, so they are kept."""
    known = _known_spectra.setdefault(noise, Cache(_KEPT_SPECTRA))
    keys = [(row.tobytes(), horizon_h, thermal_h) for row in sensitivities]
    found = [known.peek(key) for key in keys]
    if new := [line for line, spectrum in enumerate(found) if spectrum is None]:
        fresh = heating_spectrum(noise, sensitivities[new], horizon_h, thermal_h)
        for line, *spectrum in zip(new, fresh.eigenvalues, fresh.weights, strict=True):
            found[line] = known.get(keys[line], partial(np.array, spectrum))
    return Spectrum(*np.swapaxes(found, 0, 1))


@lru_cache(maxsize=4 * _KEPT_SPECTRA)
def unit_spectrum(rate_per_h: float, horizon_h: float, thermal_h: float) -> Spectrum:
    """With one reversion rate, every line has the spectrum of a single site."""
    single = OrnsteinUhlenbeck({0: 1.0}, horizon_h, rate_per_h)
    return heating_spectrum(single, np.ones((1, 1)), horizon_h, thermal_h)


@lru_cache(maxsize=64)
def _limit_table(rate_per_h: float, horizon_h: float, thermal_h: float) -> tuple[Floats, Floats]:
    """δ against η. The curve is concave, so the chords between these points are safe."""
    etas, limits = unit_spectrum(rate_per_h, horizon_h, thermal_h).trace()
    heated = np.full(len(etas), -np.expm1(-horizon_h / thermal_h))
    return etas, np.maximum(limits, lower_bound_limit(etas, heated))


def _rates(reversion_per_h: float | ByLabel, buses: pd.Index) -> Floats:
    if not isinstance(reversion_per_h, Mapping | pd.Series):
        return np.full(len(buses), check_number(reversion_per_h, "reversion_per_h", positive=False))
    given = labelled_numbers(reversion_per_h, "reversion_per_h").rename_axis("bus")
    found = find(given.index, buses)
    if (found < 0).any() or len(given) > len(buses):
        odd = [*buses[found < 0], *given.index.delete(found[found >= 0].tolist())]
        raise InputError(
            f"std_mw and reversion_per_h differ on bus {listing(odd)}; give both for every site."
        )
    negative = given.to_numpy() < 0
    refuse_rows(given.to_frame(), negative, "reversion_per_h is negative; give a rate of 0 or more")
    return np.asarray(given.to_numpy()[found])
