"""The AC model of a grid, by position: admittances, set points and who covers the losses."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid import schema
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, lines_only, network_of

Phasors: TypeAlias = NDArray[np.complex128]

# Stands in for an impedance of 0: far below any real one, and far above rounding.
_TIE_PU = 1e-6
_NEEDED = {"branches": "resistance_pu", "buses": "load_mvar", "generators": "voltage_pu"}


@dataclass(frozen=True, eq=False)
class ACModel:
    """MATPOWER's AC model, per unit on `base_mva`. Arrays cover all rows, as in `network`.

    `end_admittances` (2 ends × 2 voltages × branches) give the currents into each branch.
    `set_point_pu` is NaN at a bus whose voltage no generator holds. `fixed_mvar` is what the
    other generators inject, less the load. `loss_share` sums to 1 in each island with a generator.
    The reactive limits are those of a bus's voltage-holding generators together.
    `rated_voltage_pu` (2 ends × branches) is NaN unless the rating is a current at that voltage.
    """

    network: Network
    base_mva: float
    end_admittances: Phasors
    tap: Floats
    rated_voltage_pu: Floats
    shunt_mva: Phasors
    fixed_mvar: Floats
    set_point_pu: Floats
    loss_share: Floats
    filed_voltage_pu: Floats
    filed_angle_rad: Floats
    voltage_limits_pu: tuple[Floats, Floats]
    reactive_limits_mvar: tuple[Floats, Floats]
    notes: tuple[str, ...]

    @property
    def ends(self) -> Ints:
        """2 × branches: the from and the to buses."""
        return np.array([self.network.from_bus, self.network.to_bus])

    def bus_admittance(self) -> "sparse.csc_array[np.complex128]":
        """Y, with Y · V the current that leaves each bus."""
        rows, columns = np.broadcast_arrays(self.ends[:, None], self.ends[None])
        buses = np.arange(len(self.shunt_mva))
        values = np.append(self.end_admittances, self.shunt_mva / self.base_mva)
        places = np.append(rows, buses), np.append(columns, buses)
        return sparse.csc_array((values, places), shape=(len(buses), len(buses)))

    def end_power_mva(self, voltage_pu: Phasors) -> Phasors:
        """2 × branches: the complex power that enters each branch at its from and its to end."""
        at_ends = voltage_pu[self.ends]
        currents = (self.end_admittances * at_ends).sum(axis=1)
        return np.asarray(self.base_mva * at_ends * currents.conj())


def ac_model_of(grid: Grid) -> ACModel:
    """The grid's AC model, or an `InputError` that names the columns that it lacks."""
    grid = lines_only(grid)
    network = network_of(grid)
    return network.cache.get(ACModel, lambda: _build(grid, network))


def _build(grid: Grid, network: Network) -> ACModel:
    _require_columns(grid)
    buses = _with_defaults(grid.buses, schema.BUSES)
    branches = _with_defaults(grid.branches, schema.BRANCHES)
    generators = _with_defaults(grid.generators, schema.GENERATORS)
    units, count = network.generators, len(buses)

    def numbers(name: str) -> Floats:
        return buses[name].to_numpy(dtype=float)

    def by_bus(name: str, chosen: Flags) -> Floats:
        return totals(units.bus[chosen], generators[name].to_numpy(dtype=float)[chosen], count)

    holds = units.in_service & generators["voltage_pu"].notna().to_numpy()
    set_point_pu, disputes = _set_points(network, generators, holds)
    admittances, ties = _end_admittances(network, branches)
    alive = network.bus_in_service
    return ACModel(
        network=network,
        base_mva=grid.base_mva,
        end_admittances=admittances,
        tap=branches["tap"].to_numpy(dtype=float),
        rated_voltage_pu=branches[["from_rated_pu", "to_rated_pu"]].to_numpy(dtype=float).T,
        shunt_mva=np.where(alive, numbers("shunt_mw") + 1j * numbers("shunt_mvar"), 0j),
        fixed_mvar=by_bus("q_mvar", units.in_service & ~holds) - alive * numbers("load_mvar"),
        set_point_pu=set_point_pu,
        loss_share=_loss_shares(network),
        filed_voltage_pu=np.where(numbers("voltage_pu") > 0, numbers("voltage_pu"), 1.0),
        filed_angle_rad=np.radians(np.nan_to_num(numbers("angle_deg"))),
        voltage_limits_pu=(numbers("min_voltage_pu"), numbers("max_voltage_pu")),
        reactive_limits_mvar=(by_bus("min_mvar", holds), by_bus("max_mvar", holds)),
        notes=(*_assumptions(grid, network), *disputes, *ties),
    )


def _require_columns(grid: Grid) -> None:
    missing = [
        f"{column} in the {table}"
        for table, column in _NEEDED.items()
        if column not in getattr(grid, table) and len(getattr(grid, table))
    ]
    if missing:
        raise InputError(
            f"An AC power flow needs {listing(missing)}, which {grid.name} does not have; add "
            "that, or load the grid again from a file that has AC data."
        )


def _with_defaults(frame: pd.DataFrame, table: schema.Table) -> pd.DataFrame:
    return frame.assign(**{c.name: c.default for c in table.columns if c.name not in frame})


def _assumptions(grid: Grid, network: Network) -> list[str]:
    notes = []
    for table, column, effect in (
        (grid.branches, "charging_pu", "no branch has any charging"),
        (grid.buses, "shunt_mvar", "no bus has a reactive shunt"),
        (grid.buses, "min_voltage_pu", "no voltage counts as too low"),
        (grid.buses, "max_voltage_pu", "no voltage counts as too high"),
        (grid.generators, "min_mvar", "no reactive output counts as too low"),
        (grid.generators, "max_mvar", "no reactive output counts as too high"),
    ):
        if column not in table and len(table):
            notes.append(f"The grid has no column {column}, so in the AC flow {effect}.")
    if network.links.in_service.any():
        notes.append("In the AC flow, links carry their active power and no reactive power.")
    return notes


def _end_admittances(network: Network, branches: pd.DataFrame) -> tuple[Phasors, list[str]]:
    """A π section behind an ideal transformer t = tap · e^(j shift) at the from end.

    I_from = (y + y_c/2) V_from / |t|² − y V_to / t*     I_to = −y V_from / t + (y + y_c/2) V_to
    """
    live = network.in_service
    unknown = live & branches["resistance_pu"].isna().to_numpy()
    schema.refuse_rows(branches, unknown, "resistance_pu is empty; an AC power flow needs it")
    names = ["resistance_pu", "reactance_pu", "conductance_pu", "charging_pu", "tap"]
    r, x, g, b, tap = np.nan_to_num(branches[names].to_numpy(dtype=float)).T
    is_tie = np.hypot(r, x) < _TIE_PU
    series = live / np.where(is_tie, 1j * _TIE_PU, r + 1j * x)
    own, ratio = series + live * (g + 1j * b) / 2, tap * np.exp(1j * network.shift_rad)
    admittances = np.array([[own / tap**2, -series / ratio.conj()], [-series / ratio, own]])
    ties = network.branches[is_tie & live]
    note = (
        f"Branch {listing(ties)} has next to no impedance; the AC flow gives it a reactance of "
        f"{_TIE_PU:g} per unit."
    )
    return admittances, [note] if len(ties) else []


def _set_points(
    network: Network, generators: pd.DataFrame, holds: Flags
) -> tuple[Floats, list[str]]:
    wanted = generators["voltage_pu"].to_numpy(dtype=float)
    schema.refuse_rows(
        generators,
        holds & ~((wanted > 0.5) & (wanted < 1.5)),
        "voltage_pu is no plausible set point; give one near 1, or none if it holds no voltage",
    )
    buses, wanted = network.generators.bus[holds], wanted[holds]
    set_point_pu = np.full(len(network.buses), np.nan)
    set_point_pu[buses] = wanted
    disputed = network.buses[np.unique(buses[np.abs(set_point_pu[buses] - wanted) > 1e-6])]
    note = (
        f"The generators at bus {listing(disputed)} have different voltage set points; the AC flow "
        "takes that of the last one."
    )
    return set_point_pu, [note] if len(disputed) else []


def _loss_shares(network: Network) -> Floats:
    """By capacity. Units without an upper limit outweigh the others, and share equally."""
    units = network.generators
    island, capacity = network.island[units.bus], np.maximum(units.max_mw, 0.0)
    has_endless = np.isin(island, island[np.isinf(capacity)])
    weights = np.where(has_endless, np.isinf(capacity), capacity)
    sums = np.bincount(island, weights)[island]
    return totals(units.bus, weights / np.where(sums > 0, sums, 1.0), len(network.buses))
