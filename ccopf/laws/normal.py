"""Errors that are jointly normal."""

from abc import abstractmethod
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from ccopf.core.arrays import Floats, Range, Sparse
from ccopf.errors import InputError
from ccopf.grid.power_flow import ByLabel, labelled_numbers
from ccopf.grid.schema import refuse_rows
from ccopf.laws.correlation import checked_correlation, square_root, symmetric_matrix
from ccopf.laws.lines import EachSite, Lines
from ccopf.laws.noise import ExactLaw, Matrix, Noise, Sampler, Target


class NormalLaw(ExactLaw):
    """Errors that are jointly normal, with mean 0. They allow importance sampling."""

    kind = "normal"
    offers = "normal errors"

    @abstractmethod
    def covariance(self, horizon_h: float) -> Matrix:
        """Σ at the horizon, in MW²."""

    def factor(self, horizon_h: float) -> Matrix:
        """F with F Fᵀ = Σ: the errors are F times independent standard normals."""
        covariance = self.covariance(horizon_h)
        if isinstance(covariance, np.ndarray):
            return square_root(covariance)
        return diagonal(np.sqrt(covariance.diagonal()))

    def sampler(self, horizon_h: float) -> Sampler:
        return partial(_draw, self.factor(horizon_h))

    def reach_at(self, lines: Lines, action: float, horizon_h: float) -> tuple[Floats, Floats]:
        eta = lines.sigma * np.sqrt(2 * action)
        return eta, eta

    def each_site(self, horizon_h: float) -> Lines:
        return EachSite(len(self.buses), self.scale, np.sqrt(self.covariance(horizon_h).diagonal()))

    def site_parts(self, rows: Floats, margins_mw: Floats, target: Target, event: str) -> Floats:
        parts = (rows @ self.covariance(target.horizon_h)) * rows
        return np.asarray(parts * (margins_mw / np.maximum(parts.sum(axis=1), 1e-300))[:, None])

    def covariance_twin(self, horizon_h: float) -> Noise:
        return self

    def chances_beyond(self, totals: Lines, room_mw: Range, horizon_h: float, event: str) -> Floats:
        return np.asarray(ndtr(-deviations_to(np.array(room_mw), totals.sigma)))

    def tail_means(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """σ φ(z) / p, with z = Φ⁻¹(p)."""
        mean = (
            lines.sigma
            * np.exp(-(ndtri(target.p) ** 2) / 2 - np.log(target.p))
            / np.sqrt(2 * np.pi)
        )
        return mean, mean


class NoNoise(NormalLaw):
    """No uncertain bus at all."""

    buses = pd.Index([], name="bus")

    def covariance(self, horizon_h: float) -> Matrix:
        return diagonal(np.zeros(0))


class Gaussian(NormalLaw):
    """Static normal errors with mean 0 and Σ_ij = std_i · std_j · correlation_ij.

    They are the same at every horizon and have no paths in time, so they serve the static event
    only.

    Args:
        std_mw: The standard deviation of the error in MW, by bus.
        correlation: The correlation between the buses: a table labelled by bus, or an array in the
            order of `std_mw`. Without it the errors are independent.

    Raises:
        InputError: There is no bus, a deviation is negative, or the matrix is no correlation matrix
            of these buses.
    """

    def __init__(
        self, std_mw: ByLabel, *, correlation: pd.DataFrame | Floats | None = None
    ) -> None:
        self.buses, std = checked_deviations(std_mw)
        self._covariance = scaled_correlation(std, correlation, self.buses)

    @classmethod
    def from_covariance(cls, covariance_mw2: pd.DataFrame) -> "Gaussian":
        """Errors with this covariance.

        Args:
            covariance_mw2: The covariance in MW², labelled by bus on both axes. It may be singular.

        Returns:
            The static normal law.

        Raises:
            InputError: The matrix is not labelled, symmetric and positive semidefinite.
        """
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


def _draw(factor: Matrix, rng: np.random.Generator, common: Floats) -> Floats:
    normals = rng.standard_normal((len(common), factor.shape[1]))
    return np.asarray(factor @ normals.T).T


def diagonal(values: Floats) -> Sparse:
    return sparse.diags_array(values, shape=(len(values), len(values))).tocsr()


def checked_deviations(std_mw: ByLabel) -> tuple[pd.Index, Floats]:
    std = labelled_numbers(std_mw, "std_mw").rename_axis("bus")
    if std.empty:
        raise InputError("There are no uncertain sites; give at least one bus with its std_mw.")
    negative = std.to_numpy() < 0
    refuse_rows(std.to_frame(), negative, "std_mw is negative; give a deviation of 0 or more")
    return std.index, std.to_numpy()


def scaled_correlation(
    scale: Floats, correlation: pd.DataFrame | Floats | None, buses: pd.Index
) -> Matrix:
    if correlation is None:
        return diagonal(scale**2)
    return np.outer(scale, scale) * checked_correlation(correlation, buses)


def deviations_to(room_mw: Floats, std_mw: Floats) -> Floats:
    """How many deviations away each limit is. Without any error, it is out of reach."""
    return np.asarray(
        np.divide(room_mw, std_mw, out=np.full(room_mw.shape, np.inf), where=std_mw > 0)
    )
