"""The correlation that travels with a table of sites, in its `attrs`, as fitted sites have one."""

from dataclasses import dataclass

import pandas as pd

_KEY = "ccopf_correlation"


@dataclass(frozen=True, eq=False)
class SiteCorrelation:
    """A matrix labelled by bus, and its origin. If it could not be read, `complaint` says why.

    The complaint waits for a study that needs the matrix, so that the grid still opens.
    """

    origin: str
    matrix: pd.DataFrame | None = None
    complaint: str = ""

    def __deepcopy__(self, memo: object) -> "SiteCorrelation":
        """pandas copies `attrs` at every step, and keeps those that still compare equal."""
        return self


def correlation_of(sites: pd.DataFrame) -> SiteCorrelation | None:
    return sites.attrs.get(_KEY)


def with_correlation(sites: pd.DataFrame, correlation: SiteCorrelation) -> pd.DataFrame:
    table = sites.copy()
    table.attrs[_KEY] = correlation
    return table
