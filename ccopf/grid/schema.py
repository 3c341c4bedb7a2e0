"""The columns of a grid's tables, their defaults, and the check of each cell."""

from dataclasses import dataclass
from functools import partial
from math import inf, nan
from typing import Literal

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags
from ccopf.core.notes import listing
from ccopf.errors import InputError


@dataclass(frozen=True)
class Column:
    """One column. Without a default it is required; an empty cell takes the default.

    An `optional` column is in a table only if it was given, so that unknown differs from 0.
    """

    name: str
    kind: Literal["label", "number", "flag"] = "number"
    default: float | bool | None = None
    infinite: tuple[float, ...] = ()
    nonnegative: bool = False
    optional: bool = False


@dataclass(frozen=True)
class Table:
    """One table: its name, the column that identifies a row, and the other columns."""

    name: str
    key: str
    columns: tuple[Column, ...]
    unique: bool = True


_IN_SERVICE = Column("in_service", "flag", True)
_ENDS = (Column("from_bus", "label"), Column("to_bus", "label"))
# Only an AC power flow reads these. Files hold odd limits, which must not stop a DC study.
_ac = partial(Column, optional=True)
_ANY_LIMIT = (-inf, inf)
# Only a schedule reads these.
RAMPS = tuple(
    Column(f"ramp_{way}_mw_per_h", default=inf, infinite=(inf,), nonnegative=True, optional=True)
    for way in ("up", "down")
)
# A line's measured (temperature − ambient) / (limit − ambient). Without one it starts steady.
INITIAL_TEMPERATURE = "initial_temperature_pu"

BUSES = Table(
    "buses",
    "bus",
    (
        Column("load_mw", default=0.0),
        Column("shunt_mw", default=0.0),
        Column("reference", "flag", False),
        _IN_SERVICE,
        Column("voltage_kv", default=nan),
        Column("longitude", default=nan),
        Column("latitude", default=nan),
        _ac("load_mvar", default=0.0),
        _ac("shunt_mvar", default=0.0),
        _ac("min_voltage_pu", default=nan, infinite=_ANY_LIMIT),
        _ac("max_voltage_pu", default=nan, infinite=_ANY_LIMIT),
        _ac("voltage_pu", default=nan),
        _ac("angle_deg", default=nan),
        # A reference that stands for an outside grid, which absorbs any error.
        Column("external", "flag", False, optional=True),
        # A schedule's load may be given by area.
        Column("area", "label", nan, optional=True),
    ),
)
BRANCHES = Table(
    "branches",
    "branch",
    (
        *_ENDS,
        Column("reactance_pu"),
        Column("rating_mw", default=inf, infinite=(inf,), nonnegative=True),
        Column("emergency_rating_mw", default=nan, infinite=(inf,), nonnegative=True),
        Column("tap", default=1.0, nonnegative=True),
        Column("shift_deg", default=0.0),
        Column("angle_min_deg", default=-inf, infinite=(-inf,)),
        Column("angle_max_deg", default=inf, infinite=(inf,)),
        Column("thermal_h", default=nan, nonnegative=True),
        _IN_SERVICE,
        _ac("resistance_pu", default=nan),
        _ac("charging_pu", default=0.0),
        _ac("conductance_pu", default=0.0),
        # Where these are given, the rating is a current: that of rating_mw at this voltage.
        _ac("from_rated_pu", default=nan, nonnegative=True),
        _ac("to_rated_pu", default=nan, nonnegative=True),
        Column(INITIAL_TEMPERATURE, default=nan, nonnegative=True, optional=True),
        # Equal circuits in parallel, perhaps a fraction. The other columns are of all together.
        Column("circuits", default=1.0, nonnegative=True, optional=True),
    ),
)
GENERATORS = Table(
    "generators",
    "generator",
    (
        Column("bus", "label"),
        Column("min_mw", default=0.0, infinite=(-inf,)),
        Column("max_mw", infinite=(inf,)),
        Column("p_mw", default=0.0),
        Column("cost_per_h", default=0.0),
        Column("cost_per_mwh", default=nan),
        Column("cost_per_mw2h", default=0.0),
        _IN_SERVICE,
        _ac("voltage_pu", default=nan),
        _ac("q_mvar", default=0.0),
        _ac("min_mvar", default=-inf, infinite=_ANY_LIMIT),
        _ac("max_mvar", default=inf, infinite=_ANY_LIMIT),
        *RAMPS,
        # What a farm gives in full wind or sun. Its max_mw is what is available now.
        Column("capacity_mw", default=nan, infinite=(inf,), nonnegative=True, optional=True),
    ),
)
COST_POINTS = Table(
    "cost_points", "generator", (Column("p_mw"), Column("cost_per_h")), unique=False
)
LINKS = Table(
    "links",
    "link",
    (
        *_ENDS,
        Column("min_mw", default=0.0, infinite=(-inf,)),
        Column("max_mw", infinite=(inf,)),
        Column("p_mw", default=0.0),
        Column("efficiency", default=1.0),
        Column("loss_mw", default=0.0),
        Column("cost_per_mwh", default=0.0),
        _IN_SERVICE,
        *RAMPS,
        Column("cost_per_mw2h", default=0.0, nonnegative=True, optional=True),
    ),
)
SITES = Table(
    "sites",
    "bus",
    (
        Column("std_mw", default=nan, nonnegative=True),
        Column("capacity_mw", default=nan, nonnegative=True),
        Column("reversion_per_h", default=nan, nonnegative=True),
        Column("lead_h", default=nan, nonnegative=True),
        # The farm whose available power errs. An empty cell makes the site a plain injection.
        Column("generator", "label", nan, optional=True),
    ),
)
STORAGE = Table(
    "storage",
    "storage",
    (
        Column("bus", "label"),
        Column("capacity_mwh", infinite=(inf,), nonnegative=True),
        Column("discharge_mw", infinite=(inf,), nonnegative=True),
        Column("charge_mw", infinite=(inf,), nonnegative=True),
        Column("initial_mwh", default=0.0, nonnegative=True),
        Column("cyclic", "flag", False),
        Column("charge_efficiency", default=1.0),
        Column("discharge_efficiency", default=1.0),
        Column("loss_per_h", default=0.0, nonnegative=True),
        Column("inflow_mw", default=0.0, nonnegative=True),
        Column("cost_per_mwh", default=0.0),
        _IN_SERVICE,
    ),
)
# A row for each branch of an interface. Its limits may stand in one of its rows, or in all.
INTERFACES = Table(
    "interfaces",
    "interface",
    (
        Column("branch", "label"),
        Column("weight", default=1.0),
        Column("min_mw", default=-inf, infinite=(-inf,)),
        Column("max_mw", default=inf, infinite=(inf,)),
        Column("thermal_h", default=nan, nonnegative=True, optional=True),
    ),
    unique=False,
)
TABLES = (BUSES, BRANCHES, GENERATORS, COST_POINTS, LINKS, SITES, STORAGE, INTERFACES)


def conform(frame: pd.DataFrame | None, table: Table) -> pd.DataFrame:
    """A checked copy of `frame`: indexed by its key, with every column, and other columns kept.

    The optional columns that it has come last.
    """
    if frame is None:
        frame = pd.DataFrame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The {table.name} must be a pandas DataFrame, not {type(frame).__name__}."
        )
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise InputError(f"The {table.name} have two columns {listing(repeated)}; keep one.")
    frame = frame.set_index(table.key) if table.key in frame.columns else frame
    frame = frame.set_axis(_checked_index(frame.index, table))
    known = {c.name: _checked_column(frame, c, table) for c in table.columns if not c.optional}
    given = [c for c in table.columns if c.optional and c.name in frame.columns]
    optional = {column.name: _checked_column(frame, column, table) for column in given}
    others = {name: frame[name].array.copy() for name in frame if name not in known | optional}
    checked = pd.DataFrame(known | others | optional, index=frame.index)
    checked.attrs = frame.attrs
    return checked


def refuse_rows(frame: pd.DataFrame, bad: Flags, complaint: str) -> None:
    """Raise an `InputError` that names the rows where `bad` holds, if there are any."""
    if bad.any():
        noun = str(frame.index.name).capitalize()
        raise InputError(f"{noun} {listing(frame.index[bad].unique())}: {complaint}.")


def _checked_index(index: pd.Index, table: Table) -> pd.Index:
    if isinstance(index, pd.MultiIndex) or index.hasnans:
        raise InputError(f"Every row of the {table.name} needs one identifier in '{table.key}'.")
    if index.dtype.kind == "f" and (np.asarray(index) % 1 == 0).all():
        index = index.astype(np.int64)
    if table.unique and index.has_duplicates:
        raise InputError(
            f"The {table.name} list {table.key} {listing(index[index.duplicated()].unique())} "
            f"more than once; give each {table.key} one row."
        )
    return index.rename(table.key)


def _checked_column(frame: pd.DataFrame, column: Column, table: Table) -> np.ndarray:
    if column.name not in frame.columns:
        if column.default is None and len(frame):
            raise InputError(
                f"The {table.name} have no column '{column.name}'; add it "
                f"(found: {listing(frame.columns, 12) or 'none'})."
            )
        return np.full(len(frame), nan if column.default is None else column.default)
    cells = frame[column.name]
    empty = cells.isna().to_numpy()
    if column.default is None:
        refuse_rows(frame, empty, f"{column.name} is empty; fill it in")
    if column.kind == "label":
        return cells.to_numpy(copy=True)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=nan, copy=True)
    if column.kind == "flag":
        unclear = ~empty & ~np.isin(values, (0, 1))
        refuse_rows(frame, unclear, f"{column.name} must be true or false")
        return np.where(empty, bool(column.default), values == 1)
    unusable = ~empty & ~np.isfinite(values) & ~np.isin(values, column.infinite)
    refuse_rows(frame, unusable, f"{column.name} must be a finite number")
    if column.nonnegative:
        refuse_rows(frame, values < 0, f"{column.name} is negative; give a value of 0 or more")
    values[empty] = column.default
    return values
