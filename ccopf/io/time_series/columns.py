"""The columns of a series: which are asked for, hold values or sites, or are totals."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.labels import Label, find
from ccopf.io.spreadsheets.asides import is_only_total, mentions_total
from ccopf.io.spreadsheets.numbers import (
    Unit,
    is_blank,
    looks_numeric,
    split_unit,
    unit_named,
)
from ccopf.io.spreadsheets.sheet import GAPS, Body, read_labels
from ccopf.io.spreadsheets.tables import plain_header
from ccopf.io.time_series.timeline import Timeline

_SITE = re.compile(
    r"(bus|site|node|generator|gen|farm|windfarm|plant|station|branch|line)(u?id|name|no)?"
)
_GROUP = re.compile(r"(unit|region|zone|area|location|asset)?(u?id|name|code)?")
_IDENTIFIER = re.compile(r".*(?:[a-z](?:ID|Id)|[ _](?i:id))")
# A number with a unit that its column cannot take, or a formula that failed, is no mere text.
_BROKEN_NUMBER = re.compile(r"[-+]?[\d.,]+ ?[kmg]?wh?|#[a-z/0]+[!?]|=.*|-?inf", re.IGNORECASE)
# What is asked for, and its new name or None.
Picks: TypeAlias = dict[Label, Label | None]
# Whether the grid has a thing of this name, of the kind that a table is about.
IsKnown: TypeAlias = Callable[[Label], bool]


@dataclass(frozen=True)
class ValueColumn:
    """`name` is the header without its unit."""

    place: int
    header: str
    name: str
    unit: Unit | None


@dataclass(frozen=True)
class Roles:
    """`sites` name the site in a table with a row for each time and site."""

    values: list[ValueColumn]
    sites: list[int]
    spare: list[int]


def sort_columns(body: Body, places: list[int], texts: list[int], timeline: Timeline) -> Roles:
    """The roles of the columns that hold no times. Those in `texts` hold no numbers either."""
    unit_place = _unit_column(body, texts)
    places = [at for at in places if at != unit_place]
    sites = _site_columns(body, places, [at for at in texts if at != unit_place], timeline)
    rest = [at for at in places if at not in sites]
    values = _value_columns(body, [at for at in rest if at not in texts], unit_place)
    if not values or (sites and not timeline.columns.used):
        raise InputError(
            f"{body.source} needs a time column and one column of numbers for each bus, or the "
            f"three columns time, bus and value (found: {listing(filter(None, body.headers), 20)})."
        )
    return Roles(values, sites, [*timeline.columns.spare, *(at for at in rest if at in texts)])


def holds_text(body: Body, place: int) -> bool:
    """Whether the column has words and no number. With both, the words are refused later."""
    if looks_numeric(body.headers[place]):
        return False
    has_words = False
    for cell in dict.fromkeys(body.columns[place]):
        if looks_numeric(cell) or _BROKEN_NUMBER.fullmatch(cell.strip()):
            return False
        has_words |= not (is_blank(cell) or cell in GAPS)
    return has_words


def _site_columns(body: Body, places: list[int], texts: list[int], timeline: Timeline) -> list[int]:
    """The columns that say whose value a row holds; none if each site has its own column."""
    headers = {at: plain_header(body.headers[at]) for at in places}
    if bus := [at for at in places if headers[at] == "bus"]:
        return bus[:1]
    named = [at for at in places if _SITE.fullmatch(headers[at])]
    numbered = [at for at in places if _IDENTIFIER.fullmatch(body.headers[at])]
    if not timeline.columns.used:
        # Counting the rows would put one site's after the other's.
        count = len(timeline.written)
        if shared := [at for at in numbered if 1 < len(set(body.columns[at])) < count]:
            return shared[:1]
    if not timeline.repeats():
        # A column of numbers called `generator` may just as well hold its output.
        return [at for at in named if at in texts or headers[at] in ("site", "node")][:1]
    groups = [at for at in places if headers[at] and _GROUP.fullmatch(headers[at])]
    chosen: list[int] = []
    rows = pd.factorize(timeline.written)[0]
    for at in dict.fromkeys(named + sorted(groups + texts) + numbered):
        names = pd.factorize(np.array(body.columns[at], dtype=object))[0]
        finer = pd.factorize(rows * len(rows) + names)[0]
        # The hour that comes twice in autumn is too rare to make a column count.
        if finer.max() - rows.max() > 0.02 * len(rows):
            chosen.append(at)
            rows = finer
    return chosen


def sites_of_rows(body: Body, places: list[int]) -> pd.Index:
    """Whose value each row holds; the same for all if each site has its own column."""
    if not places:
        return pd.Index(np.zeros(len(body.row_numbers)))
    if len(places) > 1:
        parts = zip(*map(body.texts, places), strict=True)
        return pd.Index([" ".join(filter(None, names)) for names in parts])
    owners = body.labels(places[0])
    body.refuse(np.asarray(owners == ""), places[0], "there is no bus; fill it in")
    return owners


def _unit_column(body: Body, texts: list[int]) -> int | None:
    """The column that gives the unit of each row's values."""
    for at in texts:
        cells = set(filter(None, body.texts(at)))
        is_called_so = plain_header(body.headers[at]) in ("unit", "units", "uom", "einheit")
        if all((unit := unit_named(cell)) and (unit.mega or is_called_so) for cell in cells):
            other = np.array(body.texts(at)) != body.texts(at)[0]
            body.refuse(other, at, "'{}' is not the unit of the first row; use one unit")
            return at
    return None


def _value_columns(body: Body, places: list[int], unit_place: int | None) -> list[ValueColumn]:
    common = None if unit_place is None else unit_named(body.texts(unit_place)[0])
    split = {at: split_unit(body.headers[at]) for at in places}
    return [
        ValueColumn(at, body.headers[at], name, unit or common)
        for at, (name, unit) in split.items()
    ]


def column_labels(body: Body, columns: Sequence[ValueColumn]) -> pd.Index:
    """The names as labels. A header that is missing or repeated is refused."""
    body.header_labels([column.place for column in columns])
    labels = read_labels([column.name for column in columns], body.mark or ".")
    if labels.has_duplicates:
        alike = (
            c.header for c, twice in zip(columns, labels.duplicated(False), strict=True) if twice
        )
        raise InputError(
            f"{body.source}: the columns {quoted(alike)} differ only in their unit; keep one, or "
            "pick one with --columns (columns in Python)."
        )
    return labels


def as_picks(columns: Iterable[Label] | Mapping[Label, Label | None] | None) -> Picks:
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        picks = dict(columns)
    elif isinstance(columns, str) or not isinstance(columns, Iterable):
        picks = {columns: None}
    else:
        picks = dict.fromkeys(columns)
    if not picks:
        raise InputError("No columns are picked; name some, or leave the argument out.")
    return picks


@dataclass
class Picker:
    """Picks for one table or several. Each table takes those that it has, or else is read whole."""

    picks: Picks
    _taken: set[Label] = field(default_factory=set)
    _offers: dict[str, list[Label]] = field(default_factory=dict)

    def take(self, source: str, is_known: IsKnown | None, *spellings: Sequence[Label]) -> Picks:
        """A pick whose new name is not known here is meant for another table."""
        self._offers[source] = [*spellings[0]]
        own = {
            pick: name
            for pick, name in self.picks.items()
            if matching(pick, *spellings) and (name is None or not is_known or is_known(name))
        }
        self._taken |= own.keys()
        return own

    def refuse_unused(self) -> None:
        offered = [name for names in self._offers.values() for name in names]
        for pick in (pick for pick in self.picks if pick not in self._taken):
            the_one(pick, " or ".join(self._offers), list(dict.fromkeys(offered)))
            raise InputError(f"The grid has no '{self.picks[pick]}' for the column '{pick}' to be.")


def matching(pick: Label, *spellings: Sequence[Label]) -> list[int]:
    """The positions that `pick` names in any of the lists: in full, or else by some words."""
    for names in spellings:
        if pick in names:
            return [at for at, name in enumerate(names) if name == pick]
        if same := [at for at, name in enumerate(names) if find(pd.Index([name]), [pick])[0] == 0]:
            return same
    wanted = _words(pick)
    for fits in (wanted.__eq__, lambda words: wanted in words and re.search(r"[^\d ]", wanted)):
        hits = {at for names in spellings for at, name in enumerate(names) if fits(_words(name))}
        if hits:
            return sorted(hits)
    return []


def the_one(pick: Label, source: str, *spellings: Sequence[Label]) -> int:
    """The position that `pick` names. The first list is the one that a message shows."""
    found = matching(pick, *spellings)
    if len(found) == 1:
        return found[0]
    if found:
        fitting = quoted(spellings[0][at] for at in found)
        raise InputError(f"{source}: '{pick}' fits the columns {fitting}; name one in full.")
    raise InputError(f"{source} has no series '{pick}'; pick among {quoted(spellings[0])}.")


def renamed(frame: pd.DataFrame, names: Sequence[Label | None], source: str) -> pd.DataFrame:
    """Columns that are given the same name are added; a gap in one is a gap in their sum."""
    labels = [old if new is None else new for old, new in zip(frame.columns, names, strict=True)]
    if all(isinstance(label, str | int) for label in labels):
        index = read_labels([str(label) for label in labels], ".")
    else:
        index = pd.Index(labels, tupleize_cols=False)
    if not index.has_duplicates:
        return frame.set_axis(index, axis=1)
    warn(f"{source}: the columns named {listing(index[index.duplicated()].unique())} are added up.")
    sums = {name: frame.loc[:, index == name].sum(axis=1, skipna=False) for name in index.unique()}
    return pd.DataFrame(sums)


def quoted(names: Iterable[Label]) -> str:
    return listing((f"'{name}'" for name in names), 40)


def _words(name: Label) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", str(name).casefold())) + " "


def without_total_columns(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Leaves out a column that is called a total and is no site, or that adds up the others."""
    names = [str(name) for name in frame.columns]
    worded = [at for at, name in enumerate(names) if not looks_numeric(name)]
    totals = [at for at in worded if is_only_total(names[at])]
    # `Total Load` is a series in its own right beside a forecast, but not beside buses.
    totals = [at for at in totals if len(names[at].split()) == 1 or len(totals) == len(worded)]
    rest = [at for at in range(len(names)) if at not in totals]
    values = frame.to_numpy()
    sums = np.nansum(values[:, rest], axis=1)
    for at in (at for at in worded if at in rest):
        stands_out = len(rest) > 1 and len(worded) - len(totals) == 1
        is_sum = len(rest) > 2 and _is_sum(values[:, at], sums - values[:, at])
        if (is_sum and stands_out) or ((is_sum or stands_out) and mentions_total(names[at])):
            totals.append(at)
        elif is_sum:
            warn(
                f"{source}: '{names[at]}' equals the sum of the other columns; if it is their "
                "total, pick them with --columns."
            )
    if not totals or len(totals) == len(names):
        return frame
    warn(f"{source}: {quoted(names[at] for at in totals)} is taken as a total, and left out.")
    kept = frame.drop(columns=frame.columns[totals])
    return kept.set_axis(read_labels([str(name) for name in kept.columns], "."), axis=1)


def _is_sum(column: Floats, others: Floats) -> bool:
    """To within the rounding of an export."""
    seen = np.isfinite(column)
    spread = column[seen].std() if seen.sum() > 2 else 0.0
    return bool(spread > 0 and np.abs(column - others)[seen].mean() < 0.02 * spread)
