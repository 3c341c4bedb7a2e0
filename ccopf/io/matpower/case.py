"""The fields of a MATPOWER case, checked as they are taken, and those that are left over."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.io.matpower.program import REMEDY
from ccopf.io.matpower.scanner import refusal
from ccopf.io.matpower.values import Unknown, Value

_LARGEST_EXACT_INTEGER = 2**53
_READ = "version baseMVA bus gen branch gencost dcline dclinecost bus_name genfuel gentype if"
# The obsolete table of areas, and what a solver adds to a case.
_HARMLESS = "areas success et iterations order f om x mu var lin nle nli nln qdc nlc cost raw"
_KNOWN = {*_READ.split(), *_HARMLESS.split()}
# The last columns are a solver's results.
_WIDTHS = {"bus": 17, "gen": 25, "branch": 21, "dcline": 23}
_MEANINGS = {
    "A": "user constraints",
    "N": "user costs",
    "user_constraints": "nonlinear user constraints",
    "userfcn": "callbacks",
    "reserves": "reserves",
    "softlims": "soft limits",
    "storage": "storage units",
    "switch": "switches",
    "ne_branch": "candidate branches",
    "busdc": "DC buses",
    "dcbus": "DC buses",
    "bus3p": "three-phase buses",
}


@dataclass(frozen=True, eq=False)
class CaseTable:
    """One of the case's matrices, whose columns go by MATPOWER's names.

    Its rows go by `labels`, or else by their numbers from 1.
    """

    name: str
    values: Floats
    columns: dict[str, int]
    labels: pd.Index | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        if not len(self):
            return np.empty(0)
        if not self.has(column):
            raise InputError(
                f"{self.name} has {self.values.shape[1]} columns; "
                f"add the rest, up to {column} in column {self.columns[column]}."
            )
        values = self.values[:, self.columns[column] - 1]
        self.refuse(np.isnan(values), f"{column} is NaN; give a number")
        return values

    def has(self, column: str) -> bool:
        return bool(self.values.shape[1] >= self.columns[column])

    def optional(self, **columns: str) -> dict[str, Floats]:
        """Those of these columns that the table has, under new names. They may hold NaN."""
        return {
            name: self.values[:, self.columns[column] - 1]
            for name, column in columns.items()
            if self.has(column)
        }

    def whole(self, column: str) -> Ints:
        values = self[column]
        whole = (np.abs(values) < _LARGEST_EXACT_INTEGER) & (values == np.floor(values))
        self.refuse(~whole, f"{column} must be a whole number")
        return values.astype(np.int64)

    def row_numbers(self) -> pd.Index:
        return pd.Index(np.arange(1, len(self) + 1)) if self.labels is None else self.labels

    def refuse(self, bad: Flags, complaint: str) -> None:
        if bad.any():
            raise InputError(f"row {listing(self.row_numbers()[bad])} of {self.name}: {complaint}.")


@dataclass(frozen=True, eq=False)
class Case:
    """A case's fields, and the notes that gather while they are read.

    `is_loose` tells that the fields are a file's variables, among which any scratch value may be.
    """

    fields: dict[str, Value]
    is_loose: bool = False
    notes: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        value = self.fields.get(name)
        return value.size > 0 if isinstance(value, np.ndarray) else value is not None

    def needed(self, name: str) -> Value:
        """A field that the grid depends on; empty if the case has none."""
        return _followed(self.fields.get(name, np.empty((0, 0))), f"mpc.{name}")

    def table(self, name: str, columns: dict[str, int]) -> CaseTable:
        values = self.needed(name)
        if not isinstance(values, np.ndarray) or values.dtype == object:
            raise InputError(f"mpc.{name} is no table of real numbers; make it one.")
        return CaseTable(f"mpc.{name}", values.astype(float, copy=False), columns)

    def texts(self, name: str, count: int) -> list[str] | None:
        """A cell array with a text for each of `count` rows, if the case has one."""
        if not self.has(name):
            return None
        value = self.fields[name]
        cells = list(value.flat) if isinstance(value, np.ndarray) else [value]
        if len(cells) == count and all(isinstance(text, str) for text in cells):
            return [str(text).strip() for text in cells]
        self.notes.append(f"mpc.{name} is left out: it does not give one text for each row.")
        return None


def case_among(variables: dict[str, Value]) -> Case:
    """The case in a file's variables: the struct `mpc`, loose tables, or the only other case."""
    structs = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
    if "mpc" in variables:
        fields = _followed(variables["mpc"], "the case")
    elif "bus" in variables or not structs:
        fields = variables
    elif len(structs) == 1:
        fields = structs[0]
    else:
        raise InputError("the file holds several cases; name the one to be read mpc.")
    fields = fields if isinstance(fields, dict) else {}
    missing = [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]
    if missing:
        raise InputError(f"the file does not set {listing(missing)}; give a whole MATPOWER case.")
    return Case(fields, is_loose=fields is variables)


def _followed(value: Value, name: str) -> Value:
    if isinstance(value, Unknown):
        raise refusal(
            value.line, f"{name} depends on a statement not followed, as {value.reason}; {REMEDY}"
        )
    return value


def unused_notes(case: Case) -> list[str]:
    unused = [
        name
        for name, value in case.fields.items()
        if case.has(name) and name not in _KNOWN and not _is_text(value)
    ]
    parts = [f"{what} (mpc.{name})" for name, what in _MEANINGS.items() if name in unused]
    others = [f"mpc.{name}" for name in unused if name not in _MEANINGS]
    if others and not case.is_loose:
        parts.append(f"values in {listing(others, 20)}")
    parts += [
        f"columns of mpc.{name} after the first {width}"
        for name, width in _WIDTHS.items()
        if case.table(name, {}).values[:, width:].any()
    ]
    return [f"The case's {', '.join(parts)} are left out."] if parts else []


def _is_text(value: Value) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return all(isinstance(cell, str) for cell in value.flat)
    return isinstance(value, str)
