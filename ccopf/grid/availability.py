"""Generators with the power that is available at another moment."""

import numpy as np
import pandas as pd


def with_available(generators: pd.DataFrame, available_mw: pd.Series) -> pd.DataFrame:
    """The table with these upper limits. A minimum or an output that was at the limit stays there.

    So a unit that must give all that it has still must, and one that was not curtailed is not.
    """
    table, old = generators.copy(), generators.loc[available_mw.index]
    for name in ("min_mw", "p_mw"):
        follows = (old[name] >= old["max_mw"]) & (old["max_mw"] > 0)
        table.loc[old.index, name] = available_mw.where(
            follows, np.minimum(old[name], available_mw)
        )
    table.loc[old.index, "max_mw"] = available_mw
    return table
