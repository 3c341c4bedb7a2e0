"""correlation.csv beside sites.csv, as a fit writes the two."""

from pathlib import Path

import pandas as pd

from ccopf.errors import InputError
from ccopf.grid.site_correlation import SiteCorrelation, correlation_of, with_correlation
from ccopf.io.spreadsheets.matrix import read_matrix
from ccopf.io.writing import csv_bytes

CORRELATION_FILE = "correlation.csv"


def with_correlation_beside(sites: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The table that was read from `path`, with the correlation that lies beside it, if any."""
    beside = path.with_name(CORRELATION_FILE)
    if path.stem.lower() != "sites" or sites.empty or not beside.is_file():
        return sites
    try:
        found = SiteCorrelation(str(beside), read_matrix(beside, largest=1.0))
    except InputError as error:
        found = SiteCorrelation(str(beside), complaint=str(error))
    return with_correlation(sites, found)


def correlation_files(sites: pd.DataFrame) -> dict[str, bytes]:
    """What a saved grid holds of its sites' correlation."""
    found = correlation_of(sites)
    if found is None or found.matrix is None:
        return {}
    table = found.matrix.rename_axis(index="bus").reset_index(allow_duplicates=True)
    return {CORRELATION_FILE: csv_bytes(table)}
