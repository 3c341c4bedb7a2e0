"""The past output that comes with a bundled grid."""

from functools import cache

import pandas as pd

from ccopf.grid.grid import Grid
from ccopf.grid.site_correlation import correlation_of
from ccopf.io.bundled import WITH_WIND, bundled_folder
from ccopf.io.folder import read_folder

_SIZES = ["std_mw", "capacity_mw", "reversion_per_h", "lead_h"]


def own_output_mw(grid: Grid) -> pd.DataFrame | None:
    """By time and farm. None for other grids, and for one whose sites the user has changed."""
    if grid.name not in WITH_WIND:
        return None
    sites, output_mw = _bundled(grid.name)
    is_as_it_came = grid.sites[_SIZES].equals(sites) and correlation_of(grid.sites) is None
    has_farms = output_mw.columns.isin(grid.generators.index).all()
    return output_mw if is_as_it_came and has_farms else None


@cache
def _bundled(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    path = bundled_folder(f"{name}-series") / "wind.csv.gz"
    output_mw = pd.read_csv(path, index_col="time", parse_dates=True)
    return read_folder(bundled_folder(name)).sites[_SIZES], output_mw
