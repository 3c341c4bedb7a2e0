"""What a table by time holds: power, a price or a rating. Each takes only its own units."""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.farm_values import are_codes, gaps_note
from ccopf.io.spreadsheets.numbers import (
    PRICE,
    Unit,
    foreign_unit_in,
    names_other_quantity,
    names_price,
    unit_named,
)
from ccopf.io.spreadsheets.sheet import Body, Rows
from ccopf.io.time_series.columns import ValueColumn
from ccopf.io.time_series.timeline import one_interval_h

Quantity: TypeAlias = Literal["power", "price", "rating"]
# The unit that each is given in, and some that it may be read in.
UNITS: dict[Quantity, tuple[str, str]] = {
    "power": ("MW", "[MW] or [MWh]"),
    "price": ("a price per MWh", "[EUR/MWh] or [ct/kWh]"),
    "rating": ("MW", "[MW] or [MVA]"),
}
_CENTS = ("c", "ct", "cent", "cents", "¢", "p", "pence", "øre", "öre")
_SAME_CURRENCY = {"€": "eur", "euro": "eur", "$": "usd", "us$": "usd", "£": "gbp"}


def factor_of(unit: Unit, quantity: Quantity) -> float | None:
    """What takes a value to MW, MWh or a price per MWh; None if it is of another quantity."""
    if quantity == "price":
        price = PRICE.fullmatch(unit.text)
        per = price and unit_named(price["energy"])
        if not (price and per and per.mega):
            return None
        return (0.01 if _currency(unit) in _CENTS else 1) / per.mega
    if quantity == "rating":
        # The DC model takes a line's MVA for MW.
        power = unit_named(re.sub("va$", "w", unit.text.lower()))
        return power.mega if power and not power.is_energy else None
    return unit.mega


def _currency(unit: Unit) -> str:
    price = PRICE.fullmatch(unit.text)
    name = ((price and price["currency"]) or "").lower()
    return _SAME_CURRENCY.get(name, name)


def holds(column: ValueColumn, quantity: Quantity) -> bool:
    """By its unit or, without one, unless its name tells of another quantity."""
    is_price = names_price(column.name)
    if unit := column.unit:
        # A price is per MWh, though its header may say only MWh.
        return factor_of(unit, quantity) is not None and not (is_price and unit.is_energy)
    return quantity == "price" if is_price else not names_other_quantity(column.name)


def refuse_other_units(
    columns: Sequence[ValueColumn], quantity: Quantity, prose: Rows, source: str
) -> None:
    """Refuse a unit of another quantity, and one that only a title or a footer states."""
    for column in columns:
        if column.unit and not holds(column, quantity):
            raise InputError(
                f"{source}: column '{column.header}' is in {column.unit.text}, and this table "
                f"holds a {quantity}; give values whose unit is such as {UNITS[quantity][1]}."
            )
    currencies = {_currency(column.unit) for column in columns if column.unit} - {"", *_CENTS}
    if len(currencies) > 1:
        raise InputError(f"{source} has prices in {listing(sorted(currencies))}; use one currency.")
    bare = next((column for column in columns if column.unit is None), None)
    for line in (" ".join(filter(None, row)) for row in prose):
        if bare and (unit := foreign_unit_in(line, of_prices=quantity == "price")):
            raise InputError(
                f"{source}: the line '{line[:60]}' speaks of {unit}, and the columns state no "
                f"unit; add theirs to the headers, as in '{bare.header} [{unit}]', or delete that "
                f"line if they are in {UNITS[quantity][0]}."
            )


def read_values(body: Body, columns: Sequence[ValueColumn], quantity: Quantity) -> Floats:
    """Rows × columns, as written. A code such as −999 is a gap, before a unit or a sum hides it."""
    values = np.empty((len(body.row_numbers), len(columns)))
    for at, column in enumerate(columns):
        own = column.unit.text.lower() if column.unit else "mw"
        own = "per_mwh" if quantity == "price" else own
        values[:, at] = body.numbers(column.place, own, gaps=True)
        body.refuse(np.isinf(values[:, at]), column.place, "'{}' is not finite; leave a gap empty")
    # Prices do go to −999, and a rating of 9999 stands for no limit.
    if quantity == "power" and (is_code := are_codes(values)).any():
        rows = "row " + pd.Index(body.row_numbers).astype(str)
        names = pd.Index([column.name for column in columns])
        warn(f"{body.source}: {gaps_note(values, is_code, rows, names)}")
        values[is_code] = np.nan
    return values


def factors(
    columns: Sequence[ValueColumn],
    quantity: Quantity,
    times: pd.Index,
    step_h: float | None,
    source: str,
) -> Floats:
    """For each column, what takes it to the quantity's unit. An energy is spread over its time."""
    found, said = np.ones(len(columns)), {}
    for at, unit in enumerate(column.unit for column in columns):
        factor = unit and factor_of(unit, quantity)
        if unit and factor and unit.is_energy:
            step_h = step_h or one_interval_h(times, f"{source} holds energies")
            found[at] = said[f"{unit.text} per {format_hours(step_h)}"] = factor / step_h
        elif unit and factor and factor != 1:
            found[at] = said[unit.text] = factor
    for written, factor in said.items():
        warn(
            f"{source}: values in {written} are multiplied by {factor:g} to give "
            f"{UNITS[quantity][0]}."
        )
    return found
