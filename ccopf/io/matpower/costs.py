"""MATPOWER's cost tables: polynomials and piecewise-linear curves, for generators and DC lines."""

import numpy as np
import pandas as pd

from ccopf.arrays import Flags, Floats, Ints
from ccopf.errors import InputError, listing
from ccopf.io.matpower.case import Case, CaseTable
from ccopf.io.matpower.columns import COST


def generator_costs(case: Case, running: Flags) -> tuple[dict[str, Floats], pd.DataFrame | None]:
    """The generators' cost columns, and their cost points."""
    table, count = case.table("gencost", COST), len(running)
    if not len(table):
        return {}, None
    if len(table) not in (count, 2 * count):
        raise InputError(
            f"mpc.gencost has {len(table)} rows for {count} generators; give each generator one."
        )
    if len(table) > count:
        case.notes.append("The costs of reactive power in mpc.gencost are left out.")
    table = CaseTable(table.name, table.values[:count], COST)
    terms, points = _curves(table)
    higher = terms[:, 3:].any(axis=1)
    table.refuse(
        higher & running,
        "the cost has a cubic or higher term; give a quadratic or piecewise-linear cost",
    )
    terms[higher, :3] = 0.0, np.nan, 0.0
    names = ("cost_per_h", "cost_per_mwh", "cost_per_mw2h")
    return dict(zip(names, terms.T, strict=False)), points


def link_costs(case: Case, running: Flags) -> Floats:
    """The DC lines' cost per MWh. A link's cost is proportional to its transfer."""
    table = case.table("dclinecost", COST)
    if not len(table):
        return np.zeros(len(running))
    if len(table) != len(running):
        raise InputError(
            f"mpc.dclinecost has {len(table)} rows for {len(running)} DC lines; give each one."
        )
    terms, points = _curves(table)
    slope, inexact = terms[:, 1], np.count_nonzero(np.delete(terms, 1, axis=1), axis=1) > 0
    for row in points.index.unique():
        power, cost = points.loc[[row]].to_numpy().T
        slope[row - 1] = (cost[-1] - cost[0]) / (power[-1] - power[0] or np.inf)
        inexact[row - 1] = not np.allclose(cost, slope[row - 1] * power)
    if (inexact & running).any():
        case.notes.append(
            f"Of the cost of DC line {listing(np.flatnonzero(inexact & running) + 1)}, only the "
            "linear term is kept (for a piecewise cost, the mean slope)."
        )
    return slope


def _curves(table: CaseTable) -> tuple[Floats, pd.DataFrame]:
    """Each row's polynomial terms, the constant first, and the points of the piecewise rows."""
    model, count = table["MODEL"], table.whole("NCOST")
    piecewise = model == COST["PW_LINEAR"]
    table.refuse(
        ~piecewise & (model != COST["POLYNOMIAL"]), "MODEL must be 1 (piecewise) or 2 (polynomial)"
    )
    entries = table.values[:, COST["COST"] - 1 :]
    used = np.where(piecewise, 2 * count, count)
    table.refuse((used < 0) | (used > entries.shape[1]), "NCOST does not fit the row; correct it")
    table.refuse(piecewise & (count < 2), "a piecewise cost needs two points or more")
    given = np.arange(entries.shape[1]) < used[:, None]
    unusable = np.count_nonzero(given & ~np.isfinite(entries), axis=1) > 0
    table.refuse(unusable, "a cost is not finite; correct it")

    terms = np.zeros((len(table), max(3, entries.shape[1])))
    rows, places = np.nonzero(given & ~piecewise[:, None])
    terms[rows, count[rows] - 1 - places] = entries[rows, places]
    owners: Ints = np.repeat(np.flatnonzero(piecewise) + 1, count[piecewise])
    corners = entries[given & piecewise[:, None]].reshape(-1, 2)
    return terms, pd.DataFrame(corners, index=owners, columns=["p_mw", "cost_per_h"])
