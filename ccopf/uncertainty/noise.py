"""Forecast errors at the uncertain buses: static Gaussian, or an Ornstein-Uhlenbeck process."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import exprel

from ccopf.arrays import Floats, Sparse
from ccopf.errors import InputError, UnsupportedError, check_number, listing
from ccopf.grid.labels import find
from ccopf.grid.power_flow import ByLabel, labelled_numbers
from ccopf.grid.schema import refuse_rows
from ccopf.uncertainty.correlation import checked_correlation, square_root, symmetric_matrix
from ccopf.uncertainty.lines import Lines

# Independent sites keep their matrices sparse, so that work grows with the sites, not the square.
Matrix: TypeAlias = Floats | Sparse


class Noise(ABC):
    """Errors in the injections at `buses`, in MW. A positive error is extra supply."""

    buses: pd.Index
    # A process has paths in time; static noise has one distribution, whatever the horizon.
    is_process: ClassVar[bool] = False

    @abstractmethod
    def reach(self, lines: Lines, p: float, horizon_h: float) -> tuple[Floats, Floats]:
        """η⁻ and η⁺: each line's largest fall and rise at the horizon, for action ln(1/p)."""

    def taylor_reach(self, lines: Lines, p: float, horizon_h: float) -> tuple[Floats, Floats]:
        """`reach`, with the decay rate corrected to first order in the thermal constant."""
        raise UnsupportedError("The Taylor region needs a process; use OrnsteinUhlenbeck noise.")


class GaussianNoise(Noise):
    """Errors that are jointly normal, with mean 0."""

    @abstractmethod
    def covariance(self, horizon_h: float) -> Matrix:
        """Σ at the horizon, in MW²."""

    def factor(self, horizon_h: float) -> Matrix:
        """F with F Fᵀ = Σ: the errors are F times independent standard normals."""
        covariance = self.covariance(horizon_h)
        if isinstance(covariance, np.ndarray):
            return square_root(covariance)
        return _diagonal(np.sqrt(covariance.diagonal()))

    def reach(self, lines: Lines, p: float, horizon_h: float) -> tuple[Floats, Floats]:
        eta = lines.sigma * np.sqrt(-2 * np.log(p))
        return eta, eta


class NoNoise(GaussianNoise):
    """No uncertain bus at all."""

    buses = pd.Index([], name="bus")

    def covariance(self, horizon_h: float) -> Matrix:
        return _diagonal(np.zeros(0))


class Gaussian(GaussianNoise):
    """Static normal errors with Σ_ij = std_i · std_j · correlation_ij.

    `std_mw` maps buses to deviations. `correlation` is a DataFrame labelled by bus, or an array in
    the order of `std_mw`; without it the errors are independent.
    """

    def __init__(
        self, std_mw: ByLabel, *, correlation: pd.DataFrame | Floats | None = None
    ) -> None:
        self.buses, std = _deviations(std_mw)
        self._covariance = _scaled_correlation(std, correlation, self.buses)

    @classmethod
    def from_covariance(cls, covariance_mw2: pd.DataFrame) -> "Gaussian":
        """Errors with this covariance, labelled by bus. It may be singular."""
        if not isinstance(covariance_mw2, pd.DataFrame):
            raise InputError("The covariance must be a DataFrame labelled by bus on both axes.")
        buses = covariance_mw2.index.rename("bus")
        values = symmetric_matrix(covariance_mw2, buses, "covariance")
        std = np.sqrt(np.maximum(np.diag(values), 0))
        divisor = np.where(std > 0, std, 1.0)
        correlation = values / np.outer(divisor, divisor) + np.diag(std == 0)
        if (np.diag(values) < 0).any() or values[std == 0].any():
            raise InputError("The covariance is not positive semidefinite; check its diagonal.")
        correlation = checked_correlation(correlation, buses, "covariance")
        return cls(pd.Series(std, buses), correlation=correlation)

    def covariance(self, horizon_h: float) -> Matrix:
        return self._covariance

    def __repr__(self) -> str:
        return f"<Gaussian noise at {len(self.buses)} buses>"


class OrnsteinUhlenbeck(GaussianNoise):
    """Errors that start at 0 and follow dX = −γ X dt + dB, where B has covariance Q per hour.

        Σ_ij(t) = Q_ij (1 − exp(−(γ_i + γ_j) t)) / (γ_i + γ_j)

    Q is scaled so that the deviations at `lead_h` are `std_mw`. `reversion_per_h` is γ, one
    number or one for each bus; 0 gives Brownian motion. `correlation` is that of B. Where the
    rates are equal, it is also that of the errors at every time.
    """

    is_process = True

    def __init__(
        self,
        std_mw: ByLabel,
        lead_h: float = 1.0,
        reversion_per_h: float | ByLabel = 1.0,
        *,
        correlation: pd.DataFrame | Floats | None = None,
    ) -> None:
        self.buses, std = _deviations(std_mw)
        self.lead_h = check_number(lead_h, "lead_h")
        self.rates_per_h = _rates(reversion_per_h, self.buses)
        volatility = std / np.sqrt(self.lead_h * exprel(-2 * self.rates_per_h * self.lead_h))
        self.intensity_mw2_per_h = _scaled_correlation(volatility, correlation, self.buses)

    @property
    def has_one_rate(self) -> bool:
        return bool(np.ptp(self.rates_per_h) == 0)

    def covariance(self, horizon_h: float) -> Matrix:
        rates, intensity = self.rates_per_h, self.intensity_mw2_per_h
        if isinstance(intensity, np.ndarray):
            return np.asarray(intensity * horizon_h * exprel(-(rates[:, None] + rates) * horizon_h))
        return _diagonal(intensity.diagonal() * horizon_h * exprel(-2 * rates * horizon_h))

    def taylor_reach(self, lines: Lines, p: float, horizon_h: float) -> tuple[Floats, Floats]:
        """η / √(1 + 2τγ)."""
        if not self.has_one_rate:
            raise UnsupportedError(
                "The temperature-taylor region needs one reversion rate for all sites; "
                "use the temperature or temperature-lb region."
            )
        eta, _ = self.reach(lines, p, horizon_h)
        eta = eta / np.sqrt(1 + 2 * lines.thermal_h * self.rates_per_h[0])
        return eta, eta

    def __repr__(self) -> str:
        return f"<Ornstein-Uhlenbeck noise at {len(self.buses)} buses>"


def _diagonal(values: Floats) -> Sparse:
    return sparse.diags_array(values, shape=(len(values), len(values))).tocsr()


def _deviations(std_mw: ByLabel) -> tuple[pd.Index, Floats]:
    std = labelled_numbers(std_mw, "std_mw").rename_axis("bus")
    if std.empty:
        raise InputError("There are no uncertain sites; give at least one bus with its std_mw.")
    negative = std.to_numpy() < 0
    refuse_rows(std.to_frame(), negative, "std_mw is negative; give a deviation of 0 or more")
    return std.index, std.to_numpy()


def _scaled_correlation(
    scale: Floats, correlation: pd.DataFrame | Floats | None, buses: pd.Index
) -> Matrix:
    if correlation is None:
        return _diagonal(scale**2)
    return np.outer(scale, scale) * checked_correlation(correlation, buses)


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
