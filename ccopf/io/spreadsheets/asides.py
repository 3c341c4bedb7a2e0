"""Rows and columns that stand in a table but are no data: rules, totals and footers."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.io.spreadsheets.numbers import CellError, is_blank, looks_numeric, read_numbers
from ccopf.io.spreadsheets.sheet import Sheet
from ccopf.io.text import unguard

_TOTAL = (
    r"(?:sub|grand)?tota(?:l|ls|le|al|lt|ux)|sums?|summa|somme|suma|(?:zwischen)?summe"
    r"|(?:ins)?gesamt\w*|overall|average|avg|mean|mittelwert|durchschnitt|moyenne|σ|∑|合计|合計"
)
_STATISTIC = r"all|min|minimum|max|maximum|median|std|stdev|count"
_OF_WHAT = r"grand|sub|system|grid|net|of|load|demand|capacity|generation|buses|sites|rows|mw"
_MENTIONS_TOTAL = re.compile(rf"(?<![^\W_])(?:{_TOTAL})(?![^\W_])")
_ONLY_TOTAL = re.compile(rf"(?:(?:{_OF_WHAT}) )*(?:{_TOTAL}|{_STATISTIC})(?: (?:{_OF_WHAT}))*")
_SUBTOTAL = re.compile(r"(?<![^\W_])(?:(?:sub|sous)[ _-]?total|zwischensumme)")
_REMARK = re.compile(
    r"(?:(?:data )?sources?|notes?|remarks?|quelle|hinweis|stand|units?|version) ?:"
    r"|(?:exported|generated|created|printed|last updated?|copyright|all values)\b|[*©†]|\(c\)"
)
_THE_END = re.compile(r"\W*end of (?:report|file|data)\W*", re.IGNORECASE)
_RULE = "-=_–—+:* "
_FLAG_WORDS = frozenset({"true", "false", "yes", "no"})
# Without a caption, a last row could equal the sum of a few others by chance.
_BEYOND_CHANCE = 10


@dataclass(frozen=True)
class RowShape:
    """What tells a table's own rows from the rest.

    `labels` are the columns that name something, the key first. `is_regular` holds for labels
    that are certainly data. `known` are the labels that other tables use, if there are any.
    In a table that `lists_things`, a sum of some rows may fill in their other labels too.
    """

    labels: Sequence[int]
    numbers: Sequence[int]
    flags: Sequence[int] = ()
    known: Collection[str] | None = None
    is_regular: Callable[[str], bool] = looks_numeric
    lists_things: bool = False


def mentions_total(label: str) -> bool:
    """True for `Total` and `Sum north`, but also for a bus called `Total Refinery`."""
    return _MENTIONS_TOTAL.search(label.casefold()) is not None


def is_only_total(label: str) -> bool:
    """True for `Total`, `Total load (MW):` and `Max`, which name nothing."""
    return _ONLY_TOTAL.fullmatch(" ".join(re.findall(r"[^\W_]+|∑", label.casefold()))) is not None


def without_asides(sheet: Sheet, header: int, shape: RowShape) -> Sheet:
    """The sheet without comments, rules and repeated headers, and, with a warning, without totals
    and footers."""
    judge = _Judge(sheet, header, shape)
    footers = judge.footers()
    totals = judge.totals(footers)
    totals = sorted([*totals, *judge.subtotals({*footers, *totals})])
    for rows, kind in ((totals, "a total"), (footers, "a footer")):
        if rows:
            shown = (f"{sheet.row_numbers[at]} ('{_first_cell(sheet.rows[at])}')" for at in rows)
            warn(f"{sheet.source}: row {listing(shown, 20)} is taken as {kind}, and left out.")
    gone = {*judge.furniture, *footers, *totals}
    kept = [at for at in range(len(sheet.rows)) if at not in gone]
    return replace(
        sheet,
        rows=[sheet.rows[at] for at in kept],
        row_numbers=[sheet.row_numbers[at] for at in kept],
        footers=[sheet.rows[at] for at in footers],
    )


class _Judge:
    def __init__(self, sheet: Sheet, header: int, shape: RowShape) -> None:
        self._sheet, self._shape, self._width = sheet, shape, len(sheet.rows[header])
        below = range(header + 1, len(sheet.rows))
        doubtful: Sequence[int] = below
        if shape.labels:
            # A quick way past nearly all rows of a long table: such a key is a number or a time.
            key, rows = shape.labels[0], sheet.rows
            doubtful = [
                at for at in below if len(rows[at]) <= key or not rows[at][key][:1].isdigit()
            ]
        self.furniture = {at for at in doubtful if self._is_furniture(at, header)}
        self._rows = [at for at in below if at not in self.furniture]
        captions = {at: self._caption(at) for at in doubtful if at not in self.furniture}
        self._captions = {at: text for at, text in captions.items() if text is not None}

    def footers(self) -> list[int]:
        """The lines of text under the last row of data."""
        found: list[int] = []
        for at in reversed(self._rows[1:]):
            if not (self._is_footer(at) or self._is_total(at, found, last=False)):
                break
            found.append(at)
        return sorted(at for at in found if self._is_footer(at))

    def totals(self, footers: Collection[int]) -> list[int]:
        last = next((at for at in reversed(self._rows) if at not in footers), None)
        rows = [at for at in self._captions if at not in footers]
        totals = [at for at in rows if self._is_total(at, footers, last=at == last)]
        if last in rows and last not in totals and len(self._rows) > 1:
            self._refuse_doubtful_total(last)
        return totals

    def subtotals(self, gone: Collection[int]) -> list[int]:
        """Rows that look like data, but are called a total and add up the rows next to them."""
        found: list[int] = []
        shape, data = self._shape, [at for at in self._rows if at not in gone]
        for at in list(data) if shape.lists_things else ():
            row = self._sheet.rows[at]
            if not mentions_total(" ".join(row)):
                continue
            key = next(iter(self._cells(at, shape.labels)), "")
            is_called = mentions_total(key) or any(map(is_only_total, filter(mentions_total, row)))
            is_certain = any(_SUBTOTAL.match(cell.strip().casefold()) for cell in row)
            if key in (shape.known or ()) or not (is_called or is_certain):
                continue
            place = data.index(at)
            neighbours = data[:place][::-1], data[place + 1 :]
            if any(self._sums_run(at, rows, is_certain) for rows in neighbours):
                found.append(data.pop(place))
            elif is_certain:
                raise InputError(
                    f"{self._sheet.source}, row {self._sheet.row_numbers[at]}: it is called a "
                    "subtotal, but is no sum of the rows next to it; delete the row, or rename it."
                )
        return found

    def _sums_run(self, at: int, rows: list[int], is_certain: bool) -> bool:
        """Whether a number is the sum of the first few of `rows`.

        A name like `Total` could be a unit's, so it must also stand where one of two or more does.
        """
        places = [self._cells(row, self._shape.labels[1:]) for row in (at, *rows)]
        is_telling = np.cumsum([place == places[0] and any(place) for place in places[1:]]) > 0
        is_telling[:1] = False
        is_telling |= is_certain
        for place in self._shape.numbers:
            cells = [self._cells(row, [place])[0] for row in (at, *rows)]
            for total, *parts in _readings(cells):
                adds_up = np.isclose(np.nancumsum(parts), total, 5e-3) & (total != 0)
                if (adds_up & is_telling).any():
                    return True
        return False

    def _is_furniture(self, at: int, header: int) -> bool:
        row, headers = self._sheet.rows[at], self._sheet.rows[header]
        # A name that starts with # has other cells beside it; `# checked in May` has none.
        if row[0].startswith(("#", "```")) and len(row) < len(headers):
            return not "".join(row[1:]).strip()
        if row == headers:
            return any(cell.strip() and not looks_numeric(cell) for cell in row)
        # Where no column names the rows, one of single dashes is a row of gaps.
        return not "".join(row).strip(_RULE) and (
            bool(self._shape.labels) or any(len(cell.strip()) > 1 for cell in row)
        )

    def _cells(self, at: int, places: Sequence[int]) -> list[str]:
        row = self._sheet.rows[at]
        return [unguard(row[place]) if place < len(row) else "" for place in places]

    def _has_numbers(self, at: int) -> bool:
        return any(map(looks_numeric, self._cells(at, self._shape.numbers)))

    def _caption(self, at: int) -> str | None:
        """The words that stand where a label should, or None if the row is certainly data."""
        shape, row = self._shape, self._sheet.rows[at]
        labels = [cell for cell in self._cells(at, shape.labels) if cell]
        if labels and shape.known is not None and labels[0] in shape.known:
            return None
        if len(labels) == 1 and shape.is_regular(labels[0]):
            return None
        if any(cell.lower() in _FLAG_WORDS for cell in self._cells(at, shape.flags)):
            return None
        if sum(not is_blank(label) for label in labels) > 1:
            is_remark = _REMARK.match(labels[0].casefold()) and not self._has_numbers(at)
            return labels[0] if is_remark else None
        words = (cell.strip() for cell in row if not looks_numeric(cell) and not is_blank(cell))
        return labels[0] if labels else next(words, "")

    def _is_stranger(self, at: int) -> bool:
        """Whether the row cannot be one of the table's: nothing refers to it, or it has words
        where most rows have numbers or times."""
        if self._shape.known is not None or not self._shape.labels:
            return True
        others = (text for other, text in self._captions.items() if other != at and text)
        return len(self._captions) < len(self._rows) and all(
            mentions_total(text) or is_only_total(text) or not _is_name(text) for text in others
        )

    def _is_footer(self, at: int) -> bool:
        if any(map(_THE_END.fullmatch, self._sheet.rows[at])):
            return True
        caption = self._captions.get(at)
        if not caption or is_only_total(caption):
            return False
        if self._has_numbers(at):
            # A comma without quotes cuts `Source: TSO, 2023` in two.
            return bool(_REMARK.match(caption.casefold()) and re.search("[:©]", caption))
        rows, numbers = self._sheet.rows, self._sheet.row_numbers
        alone = sum(bool(cell.strip()) for cell in rows[at]) == 1
        set_apart = numbers[at] > numbers[at - 1] + 1 or at - 1 in self.furniture
        is_sentence = not _is_name(" ".join(rows[at]) if len(rows[at]) > self._width else caption)
        return is_sentence or (alone and (set_apart or self._is_stranger(at)))

    def _is_total(self, at: int, footers: Collection[int], *, last: bool) -> bool:
        caption = self._captions.get(at)
        if caption is None or len(self._rows) < 2:
            return False
        if mentions_total(caption) or is_only_total(caption):
            return self._is_stranger(at) or any(self._sums(at, footers, 5e-3))
        if not last or not (caption == "" or self._is_stranger(at)):
            return False
        sums = self._sums(at, footers, 1e-6)
        telling = bool(caption or self._shape.labels) or len(self._rows) > _BEYOND_CHANCE
        return telling and bool(sums) and all(sums)

    def _sums(self, at: int, footers: Collection[int], tolerance: float) -> list[bool]:
        """For each number in the row, whether it is the sum of two or more in the other rows."""
        others = [row for row in self._rows if row != at and row not in footers]
        found = []
        for place in self._shape.numbers:
            if looks_numeric(self._cells(at, [place])[0]):
                cells = [self._cells(row, [place])[0] for row in (at, *others)]
                found.append(any(_adds_up(each, tolerance) for each in _readings(cells)))
                if not found[-1] and tolerance < 1e-3:
                    break
        return found

    def _refuse_doubtful_total(self, at: int) -> None:
        if is_only_total(caption := self._captions[at]):
            raise InputError(
                f"{self._sheet.source}, row {self._sheet.row_numbers[at]}: '{caption}' looks like "
                "a sum of the rows above; delete the row, or move it up if it is data."
            )


def _is_name(caption: str) -> bool:
    """False for a sentence."""
    return len(caption.split()) < 5 and not _REMARK.match(caption.casefold())


def _first_cell(row: Sequence[str]) -> str:
    return next(unguard(cell)[:40] for cell in row if cell.strip())


def _readings(cells: Sequence[str]) -> list[Floats]:
    """The column under each decimal mark, which is not settled yet."""
    try:
        return [read_numbers(cells, ".", "mw"), read_numbers(cells, ",", "mw")]
    except CellError:
        return []


def _adds_up(values: Floats, tolerance: float) -> bool:
    parts = values[1:][np.isfinite(values[1:])]
    return bool(np.count_nonzero(parts) > 1 and np.isclose(values[0], parts.sum(), tolerance))
