"""The sites that a history has no column for. They stay uncertain, as simulated columns."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import exprel

from ccopf.core.arrays import Floats, Ints
from ccopf.core.notes import listing
from ccopf.grid.grid import Grid
from ccopf.grid.labels import find
from ccopf.grid.network import Network, network_of
from ccopf.laws.farms import site_positions
from ccopf.laws.history.law import History
from ccopf.laws.history.record import Record
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.laws.sites import Sites, reaching, with_default_lead

# The columns are part of the law, so they are the same in every run, whatever its own seed.
_SEED = 0


def beside(history: History, sites: Sites) -> History:
    """The history, to be completed from these sites and not from the grid's own."""
    view = copy(history)
    view.beside = sites
    return view


def lacking(history: History, buses: pd.Index, network: Network) -> pd.Index:
    """Those of these buses that no column stands for. A bus out of service needs none."""
    at = find(network.buses, buses)
    is_idle = (at >= 0) & ~network.bus_in_service[at]
    return buses[~np.isin(at, history.sites(network)) & ~is_idle]


def with_other_sites(history: History, grid: Grid, horizon_h: float, lead_h: float) -> History:
    """The history with a column for each site that it lacks; `lead_h` is for those without one."""
    network, named = network_of(grid), history.beside
    buses = named.buses if isinstance(named, Sites) else grid.sites.index
    if buses.empty or (others := lacking(history, buses, network)).empty:
        return history

    def completed() -> History:
        sites = named if isinstance(named, Sites) else Sites(grid.sites)
        noise = reaching(with_default_lead(sites.only(others), lead_h), horizon_h)
        process = noise.require(OrnsteinUhlenbeck)
        expected = np.concatenate([history.sites(network), site_positions(network, others)])
        whole = history.with_record(_joined(history.record, process, horizon_h))
        if _are_told_apart(whole.buses, expected, network):
            return whole
        record = _by_bus(history.record, network.buses[history.sites(network)])
        return history.with_record(_joined(record, process, horizon_h))

    return network.cache.get((history, horizon_h, lead_h), completed)


def _joined(record: Record, process: OrnsteinUhlenbeck, horizon_h: float) -> Record:
    simulated_mw = _simulated_mw(record, process, horizon_h)
    output_mw = record.output_mw
    if output_mw is not None:
        # Whichever the record holds, their forecast is 0 and says nothing of a moment's level.
        own_mw = np.zeros_like(simulated_mw) if record.are_levels else simulated_mw
        output_mw = np.hstack([output_mw, own_mw])
    note = (
        f"The history has no column for the site at bus {listing(process.buses)}, so that error "
        "is simulated from the site's normal law, independently of the history; a column of zeros "
        "makes a site certain."
    )
    return replace(
        record,
        sites=pd.Index([*record.sites, *process.buses], name="bus"),
        values_mw=np.hstack([record.values_mw, simulated_mw]),
        output_mw=output_mw,
        simulated=record.simulated + len(process.buses),
        notes=(*record.notes, note),
    )


def _simulated_mw(record: Record, process: OrnsteinUhlenbeck, horizon_h: float) -> Floats:
    """Rows × sites, whose errors at the horizon T have the process's covariance Σ(T) = F Fᵀ.

    With γ its fastest rate and g = (1 − exp(−2γT)) / 2γ, the rows are F x, where x is steady, has
    shocks of variance 1/g per hour, and reverts at the rate r. For levels r = 2γ: the changes of x
    then grow as the process does, to a variance of 1 at T. For errors r = 1 / 2g, so that x itself
    has a variance of 1. Rows without paths are independent.
    """
    # Slow to import, and few runs need it.
    from scipy.signal import lfilter

    factor, rate = process.factor(horizon_h), process.fastest_rate_per_h(horizon_h)
    x = np.random.default_rng(_SEED).standard_normal((len(record), factor.shape[1]))
    if record.output_mw is not None:
        span_h, step_h = horizon_h * exprel(-2 * rate * horizon_h), record.step_h
        reversion = 2 * rate if record.are_levels else 1 / (2 * span_h)
        first = x[0] / np.sqrt(2 * reversion * span_h) if reversion else 0.0
        x *= np.sqrt(step_h * exprel(-2 * reversion * step_h) / span_h)
        x[0] = first
        x = lfilter([1], [1, -np.exp(-reversion * step_h)], x, axis=0)
    return np.asarray(factor @ x.T).T


def _are_told_apart(names: pd.Index, expected: Ints, network: Network) -> bool:
    """Beside the numbers of buses, those of generators would be read as buses too."""
    as_bus = find(network.buses, names)
    is_number = pd.to_numeric(names.astype(str).to_series(), errors="coerce").notna().to_numpy()
    return bool(names.is_unique and (as_bus == expected)[is_number | (as_bus >= 0)].all())


def _by_bus(record: Record, buses: pd.Index) -> Record:
    """The record with the columns of each bus added up."""
    distinct = buses.unique()
    sums = np.eye(len(distinct))[distinct.get_indexer(buses)]
    output_mw = None if record.output_mw is None else record.output_mw @ sums
    return replace(record, sites=distinct, values_mw=record.values_mw @ sums, output_mw=output_mw)
