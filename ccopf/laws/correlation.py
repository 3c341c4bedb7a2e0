"""Correlation between sites: checked matrices, their square roots, and a model from distance."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list, check_number
from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.notes import collected_notes, listing, warn
from ccopf.errors import InputError
from ccopf.grid.geography import great_circle_km
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, find, positions
from ccopf.grid.site_correlation import correlation_of

# An entry that was rounded to six decimals is off by less than this.
_ROUNDING = 1e-6


def symmetric_matrix(matrix: pd.DataFrame | Floats, labels: pd.Index, name: str) -> Floats:
    """The rows and columns of `matrix` for `labels`, checked to be finite and symmetric."""
    if isinstance(matrix, pd.DataFrame):
        if matrix.index.has_duplicates or matrix.columns.has_duplicates:
            raise InputError(f"The {name} lists a {labels.name} twice; give each one row.")
        rows, columns = find(matrix.index, labels), find(matrix.columns, labels)
        missing = (rows < 0) | (columns < 0)
        if missing.any():
            raise InputError(
                f"The {name} has no row and column for {labels.name} "
                f"{listing(labels[missing])}; add them."
            )
        if len(matrix) > len(labels):
            unused = matrix.index.delete(rows.tolist())
            warn(f"The {name} also covers {labels.name} {listing(unused)}, which is not used.")
        matrix = matrix.to_numpy()[np.ix_(rows, columns)]
    try:
        values = np.array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} holds something other than numbers; fix it.") from error
    if values.shape != (len(labels),) * 2 or not np.isfinite(values).all():
        raise InputError(f"The {name} must hold {len(labels)} by {len(labels)} finite numbers.")
    uneven = np.argwhere(np.abs(values - values.T) > _ROUNDING * np.abs(values).max())
    if len(uneven):
        i, j = uneven[0]
        raise InputError(
            f"The {name} is not symmetric: {labels[i]} with {labels[j]} is {values[i, j]:g} one "
            f"way and {values[j, i]:g} the other; make them equal."
        )
    return np.asarray((values + values.T) / 2)


def checked_correlation(
    matrix: pd.DataFrame | Floats, labels: pd.Index, name: str = "correlation matrix"
) -> Floats:
    """A correlation matrix for `labels`. Singular is fine; indefinite is refused."""
    values = symmetric_matrix(matrix, labels, name)
    not_one = np.abs(np.diag(values) - 1) > _ROUNDING
    if not_one.any():
        raise InputError(
            f"The {name} has no 1 on its diagonal at {labels.name} {listing(labels[not_one])}; "
            "give correlations, not covariances or percentages."
        )
    least = np.linalg.eigvalsh(values)[0]
    if least < -_ROUNDING * np.sqrt(len(labels)):
        raise InputError(
            f"The {name} is not positive semidefinite (its least eigenvalue is {least:.3g}), so no "
            "errors can have it; weaken the strongest correlations, or give them more decimals."
        )
    return values


def carried_correlation(sites: pd.DataFrame) -> pd.DataFrame | None:
    """The correlation that came with a table of sites. Sites that it lacks are independent."""
    carried = correlation_of(sites)
    if carried is None:
        return None
    if carried.matrix is None:
        raise InputError(
            f"The correlation beside the sites cannot be used; correct it, or move it away. "
            f"{carried.complaint}"
        )
    is_known = find(carried.matrix.index, sites.index) >= 0
    values = np.eye(len(sites))
    if is_known.any():
        # It is no fault that the user has taken some of the sites out.
        with collected_notes(held_back=True):
            known = checked_correlation(carried.matrix, sites.index[is_known], carried.origin)
        values[np.ix_(is_known, is_known)] = known
        warn(f"The sites are correlated as in {carried.origin}.")
    if not is_known.all():
        warn(
            f"Bus {listing(sites.index[~is_known])} is not in {carried.origin}, so its error is "
            "taken as independent."
        )
    return pd.DataFrame(values, sites.index, sites.index)


def square_root(covariance: Floats) -> Floats:
    """A factor F, with as few columns as the rank allows, such that F Fᵀ is `covariance`."""
    std = np.sqrt(np.diag(covariance))
    divisor = np.where(std > 0, std, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    kept = np.flatnonzero(variances > 1e-13 * len(variances))[::-1]
    if not len(kept):
        return np.zeros((len(std), 1))
    return np.asarray(std[:, None] * axes[:, kept] * np.sqrt(variances[kept]))


@public_call
def distance_correlation(grid: Grid, buses: Iterable[Label], length_km: float) -> pd.DataFrame:
    """The correlation exp(−distance / length_km) between buses, by great-circle distance.

    Args:
        grid: A grid whose buses have a `longitude` and a `latitude` in degrees.
        buses: The uncertain buses.
        length_km: The distance in km at which the correlation has fallen to 1/e.

    Returns:
        The correlation matrix, labelled by bus on both axes.

    Raises:
        InputError: A bus is unknown or has no coordinates, or the length is not positive.
    """
    check_number(length_km, "The correlation length")
    table = grid.buses
    table = table.iloc[positions(table.index, as_list(buses), "the sites")]
    places = table[["longitude", "latitude"]].to_numpy(dtype=float)
    unplaced = ~(np.abs(places) <= [360, 90]).all(axis=1)
    if unplaced.any():
        raise InputError(
            f"Bus {listing(table.index[unplaced])} has no longitude and latitude in degrees, so "
            "distance cannot set the correlation; add coordinates or give a correlation matrix."
        )
    distance_km = great_circle_km(places[:, None], places[None])
    return pd.DataFrame(np.exp(-distance_km / length_km), table.index, table.index)
