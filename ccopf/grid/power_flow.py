"""Checked injections, the flows that follow, and their distribution factors as labelled tables."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list
from ccopf.core.arrays import Floats, Ints, blocks, totals
from ccopf.core.calls import public_call
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network, lines_only, network_of
from ccopf.grid.outages import OutageFactors, splitting_branches

ByLabel: TypeAlias = Mapping[Any, float] | pd.Series
# Injections that were rounded for a file miss the balance by about this share of their size.
_ROUNDING = 1e-4
# A dispatch from an AC power flow also covers losses, up to about this share.
_LOSSES = 0.05


def labelled_numbers(values: ByLabel, name: str) -> pd.Series:
    """`values` as a Series of finite floats, each label once."""
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{name} must be a dict or a pandas Series, not {type(values).__name__}.")
    given = values if isinstance(values, pd.Series) else pd.Series(dict(values), dtype=object)
    series = pd.to_numeric(given, errors="coerce").astype(float)
    unusable = ~np.isfinite(series.to_numpy())
    if unusable.any():
        raise InputError(
            f"{name} is no finite number at {listing(series.index[unusable])}; fix it."
        )
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()]
        raise InputError(f"{name} lists {listing(repeated)} more than once; give each one value.")
    return series.copy()


def injection_vector(network: Network, injections_mw: ByLabel | None) -> Floats:
    """Balanced net injections by bus position; `None` stands for the dispatch in the grid's file.

    Each reference bus takes up its island's mismatch, as in a DC power flow. A mismatch that
    rounding, or the losses in a file's AC dispatch, cannot explain is reported as a warning.
    """
    if injections_mw is None:
        vector = network.injections(network.generators.filed_mw, network.links.filed_mw)
    else:
        vector = _spread_over_buses(network, labelled_numbers(injections_mw, "injection_mw"))
    mismatch = network.island_sums @ vector
    references = network.buses[network.references]
    share = _LOSSES if injections_mw is None else _ROUNDING
    reported = np.abs(mismatch) > share * (network.island_sums @ np.abs(vector)) + 1e-6
    if reported.any():
        amounts = listing(f"{mw:.6g}" for mw in mismatch[reported])
        subject = "The injections are"
        if injections_mw is None:
            is_filed = network.generators.filed_mw.any()
            subject = "The dispatch in the grid's file is"
            subject = subject if is_filed else "The grid's file has no dispatch, so it is"
        warn(
            f"{subject} out of balance by {amounts} MW; reference bus "
            f"{listing(references[reported])} takes up the difference, unless you give balanced "
            "injections."
        )
    vector[network.references] -= mismatch
    return vector


@public_call
def power_flow(grid: Grid, injections_mw: ByLabel | None = None) -> pd.DataFrame:
    """The DC flows for given net injections.

    Each reference bus takes up its island's mismatch, with a warning if that is more than rounding
    or, for the file's dispatch, losses can explain.

    Args:
        grid: The grid.
        injections_mw: Generation less demand by bus, in MW. A bus that is left out has 0, with a
            warning. By default the dispatch in the grid's file is used.

    Returns:
        `from_bus`, `to_bus`, `flow_mw` and `rating_mw` by branch. A flow is positive from
        `from_bus` to `to_bus`.

    Raises:
        InputError: An injection is no finite number, or is at a bus that is unknown or out of
            service.
    """
    network = network_of(grid)
    return flow_table(network, network.flows(injection_vector(network, injections_mw)))


def flow_table(network: Network, flow_mw: Floats) -> pd.DataFrame:
    """The lines' flows under the user's identifiers, beside their ends and ratings."""
    own = slice(len(network.lines))
    columns = {
        "from_bus": network.buses[network.from_bus[own]],
        "to_bus": network.buses[network.to_bus[own]],
        "flow_mw": flow_mw[own],
        "rating_mw": network.rating_mw[own],
    }
    return pd.DataFrame(columns, index=network.lines)


def shown_loading(
    network: Network, branches: Ints | slice, loading: Floats
) -> tuple[Floats, Floats]:
    """|flow| / rating or, towards one limit of an interface, flow / limit; and the factor between.

    `loading` is signed, and measured from the branches' centres.
    """
    rating_mw, centre_mw = network.rating_mw[branches], network.centre_mw[branches]
    stretch, at = np.ones(len(rating_mw)), np.flatnonzero(centre_mw)
    stretch[at] = rating_mw[at] / np.maximum(np.abs(rating_mw + centre_mw)[at], 1.0)
    return np.where(centre_mw == 0, np.abs(loading), 1 - (1 - loading) * stretch), stretch


def _spread_over_buses(network: Network, given: pd.Series) -> Floats:
    buses = positions(network.buses, given.index, "the injections")
    vector = totals(buses, given.to_numpy(), len(network.buses))
    dead = ~network.bus_in_service & (vector != 0)
    if dead.any():
        raise InputError(
            f"Bus {listing(network.buses[dead])} is out of service but has an injection; "
            "set it to 0."
        )
    absent = network.bus_in_service & ~np.isin(np.arange(len(vector)), buses)
    if absent.any():
        warn(f"The injections leave out bus {listing(network.buses[absent])}; 0 MW is used there.")
    return vector


@public_call
def ptdf(grid: Grid, branches: Iterable[Label] | None = None) -> pd.DataFrame:
    """The power transfer distribution factors.

    Args:
        grid: The grid.
        branches: The identifiers of the rows wanted; by default all.

    Returns:
        Branches × buses: the MW on each branch, from `from_bus` to `to_bus`, per MW sent from a bus
        to its island's reference.

    Raises:
        InputError: A branch is not in the grid.
    """
    network = network_of(lines_only(grid))
    rows = _chosen(network, branches, "the rows of the PTDF")
    values = np.empty((len(rows), len(network.buses)))
    for block in blocks(len(rows), len(network.buses)):
        values[block] = network.sensitivities(rows[block])
    return pd.DataFrame(values, network.branches[rows], network.buses)


@public_call
def lodf(grid: Grid, outages: Iterable[Label] | None = None) -> pd.DataFrame:
    """The line outage distribution factors.

    Args:
        grid: The grid.
        outages: The identifiers of the lost branches, one a column; by default all.

    Returns:
        Branches × outages: the MW that each branch gains per MW that the lost one carried. A
        branch's factor for its own loss is −1. An outage that splits the grid, or is out of service
        already, has none: its column is NaN, with a warning.

    Raises:
        InputError: A branch is not in the grid.
    """
    network = network_of(lines_only(grid))
    lost = _chosen(network, outages, "the outages")
    values, is_sound = np.full((len(network.branches), len(lost)), np.nan), np.ones(len(lost), bool)
    for has_none, reason in (
        (splitting_branches(network)[lost], "splits the grid if it fails"),
        (~network.in_service[lost], "is out of service"),
    ):
        is_sound &= ~has_none
        if has_none.any():
            warn(
                f"Branch {listing(network.branches[lost[has_none]])} {reason}, so it has "
                "no outage factors."
            )
    factors, columns = OutageFactors(network, lost[is_sound]), np.flatnonzero(is_sound)
    for block in blocks(len(columns), len(values)):
        values[:, columns[block]] = factors.columns(block)
    return pd.DataFrame(values, network.branches, network.branches[lost].rename("outage"))


def _chosen(network: Network, branches: Iterable[Label] | None, source: str) -> Ints:
    if branches is None:
        return np.arange(len(network.branches))
    return positions(network.branches, as_list(branches), source)
