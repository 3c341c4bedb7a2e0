"""Numbers and units as people write them, in cells and in headers such as `Wind [MWh]`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import nan
from typing import Literal, TypeAlias

import numpy as np

from ccopf.core.arguments import parse_hours
from ccopf.core.arrays import Floats
from ccopf.errors import InputError

# None stands for a file that does not show which mark it uses.
DecimalMark: TypeAlias = Literal[".", ","] | None
_BLANKS = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "–", "—"})
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞)")
_QUANTITY = re.compile(r"([-+]?) ?([.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(e[-+]?[0-9]{1,4})? ?(\D*)")
_TYPOGRAPHY = str.maketrans("−–’\u00a0\u202f\u2009", "--'   ")
_MONEY = ("$", "€", "£")
_SIGN_FIRST = re.compile(r"^(-?)([$€£]) ?(.+)")
# (1.50) and 1.50- are negative. Without decimals, (1) could be a footnote.
_ACCOUNTED = re.compile(r"\(([$€£]?[\d.,]+[.,]\d+)\)|([\d.,]+[.,]\d+)-")
_PLAIN = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_NOT_PLAIN = re.compile(r"[^-+0-9eE.\n]")
_SPELLINGS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, group in (".,", ",.")
}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_POWER = re.compile(r"([kmgt]?)w(h?)(/h|_?el?|_?ac|p)?")
_OTHER = re.compile(
    r"%|pct|percent|p\.?u\.?|[kmg]?var?h?|k?v|k?a|hz|°c?|deg|h|[kmgtp]j|eur|usd|gbp|[€$£].*"
    r"|(?:[km]?m|eur|usd|gbp|ct|1|[kmg]?wh?) ?/ ?\w+²?"
    r"|(?:[x×] ?)?(?:1[.,]?000|10\^\d|1e\d|thousand|million) ?[kmg]?wh?|[kmg]?wh? ?[x×*].*"
)
_CURRENCY = r"[a-z]{0,2}\$|[€£¥¢]|euro?|usd|gbp|aud|cad|nzd|chf|dkk|nok|sek|pln|czk|cents?|ct"
PRICE = re.compile(r"(?P<currency>[^\s/_]*?)[ _]?(?:/|per|pro|_)[ _]?(?P<energy>[kmg]wh)", re.I)
_TRAILING_PRICE = re.compile(
    rf"(?:,? in |[ _,]+|^)((?:{_CURRENCY})[ _]?(?:/|per|_)[ _]?[kmg]wh|per[ _][kmg]wh)$"
    r"|(?:(?<=cost)|(?<=price)) ?(/[kmg]wh)$",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[\[(]\s*(?:in )?([^\[\]()]*?)\s*[\])]")
# A bare kV or W is no unit: buses are called 100_220kV and Farm_W.
_TRAILING = re.compile(
    r"(?:,? in |[ _,/]+|^)([kmgt]wh?|mvar?|p\.?u\.?|pct|%)$|(?<=\d)([kmg]wh?)$", re.IGNORECASE
)
# Elsewhere in a header a unit may mean anything, as in MWh/day. KW is a German power station.
_INSIDE = re.compile(r"(?<![A-Za-z])(?:(?i:[kmgt]wh|gw)|k[wW])(?![A-Za-z])")
_OPSD_SHARE = re.compile(r"[A-Z]{2}_\w+_profile")
_SHARE = re.compile(r"\b(?:load|capacity) ?factor\b", re.IGNORECASE)
_NAMES_PRICE = re.compile(r"\b(?:prices?|preise?|(?:^|marginal )costs?)\b", re.IGNORECASE)
_SIZE = re.compile(r"\D[ _-][\d.,]+ ?MW$")
_IN_PROSE = re.compile(r"(?<![\w/])(?<!\d )(?:[kmgt]wh|[kg]w)(?![\w/])", re.IGNORECASE)
_PRICE_IN_PROSE = re.compile(r"\S*(?: ?/ ?| per )[kg]wh|\b(?:ct|cents?)(?:/| per )mwh", re.I)
# SMARD says after the unit whether it resampled the values.
_RESOLUTION = re.compile(r"(?:original|berechnete|calculated) ?(?:auflösungen|resolutions)", re.I)


_TYPOGRAPHY |= {full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)}


class Stored(str):
    """The text of a number that a workbook stores as a number, so that its point is certain."""


class CellError(Exception):
    """A cell that cannot be read, and its place in its column."""

    def __init__(self, position: int, complaint: str) -> None:
        super().__init__(complaint)
        self.position = position


class UnsettledMark(InputError):
    """A number such as 1.234, in a file that does not show its decimal mark."""

    def __init__(self, cell: str, small: Decimal, large: Decimal) -> None:
        self.cause = (
            f"'{cell}' could be {small} or {large}, and the file's other numbers do not settle it"
        )
        super().__init__(f"{self.cause}; write {small}0 or {large}")


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number in some spelling, with or without a unit."""
    if _PLAIN.fullmatch(cell):
        return True
    match = _QUANTITY.fullmatch(_tidy(cell))
    return match is not None and bool(_readings(match)) and match[4] in ("", "%", "mw", *_MONEY)


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or says that there is no value."""
    return _tidy(cell) in _BLANKS


def shown_mark(cell: str) -> DecimalMark:
    """The decimal mark, if the number can be read with one of them only."""
    match = None if isinstance(cell, Stored) else _QUANTITY.fullmatch(_tidy(cell))
    readings = _readings(match) if match else {}
    return None if len(readings) != 1 else "." if "." in readings else ","


def decimal_mark(columns: Iterable[Sequence[str]], usual: DecimalMark) -> DecimalMark:
    """The mark shown by the numbers that can be read one way only.

    If there are none it is `usual`, unless a comma casts doubt on that.
    """
    shown: set[DecimalMark] = set()
    for cells in columns:
        joined = "".join(cells)
        if "," in joined:
            usual = None
        for sign in filter(joined.__contains__, ".,"):
            # One witness for each sign in each column keeps a long table quick.
            witnesses = (shown_mark(cell) for cell in cells if sign in cell)
            shown.add(next(filter(None, witnesses), None))
    shown.discard(None)
    return usual if not shown else shown.pop() if len(shown) == 1 else None


def read_numbers(cells: Sequence[str], mark: DecimalMark, unit: str) -> Floats:
    """The cells as floats, NaN where blank. `unit` is the one they may carry: mw, h, %, ..."""
    joined = "\n".join(cells)
    if mark == "," and "." not in joined:
        joined = joined.replace(",", ".")
    elif mark != "." and "." in joined:
        return _read_each(cells, mark, unit)
    plain = joined.split("\n")
    if len(plain) == len(cells) and not _NOT_PLAIN.search(joined):
        try:
            return np.array([cell or "nan" for cell in plain], dtype=float)
        except ValueError:
            pass
    return _read_each(cells, mark, unit)


def _read_each(cells: Sequence[str], mark: DecimalMark, unit: str) -> Floats:
    values = np.empty(len(cells))
    known: dict[str, float] = {}
    for position, cell in enumerate(cells):
        if isinstance(cell, Stored):
            values[position] = float(cell)
            continue
        if cell not in known:
            try:
                known[cell] = _read_number(cell, mark, unit)
            except InputError as error:
                raise CellError(position, str(error)) from error
        values[position] = known[cell]
    return values


def _read_number(cell: str, mark: DecimalMark, unit: str) -> float:
    text = _tidy(cell)
    if text in _BLANKS:
        return nan
    if infinite := _INFINITE.fullmatch(text):
        return float(f"{infinite[1]}inf")
    match = _QUANTITY.fullmatch(text)
    readings = _readings(match) if match else {}
    if match is None or not readings:
        raise InputError(f"'{cell[:40]}' is not a number; correct it")
    if len(set(readings.values())) == 1:
        return _in_unit(readings.popitem()[1], match[4], unit, cell)
    if mark is None:
        raise UnsettledMark(cell, *sorted(readings.values(), key=abs))
    return _in_unit(readings[mark], match[4], unit, cell)


def _in_unit(number: Decimal, suffix: str, unit: str, cell: str) -> float:
    if suffix == unit == "%":
        return float(number / 100)
    if suffix in ("", unit) or (unit == "c" and suffix == "°c"):
        return float(number)
    if suffix in _MONEY and unit.startswith("per_"):
        return float(number)
    if unit == "h" and suffix != "%":
        try:
            return parse_hours(f"{number}{suffix}")
        except InputError:
            raise InputError(f"'{cell}' is not a duration; write it as 15 min or 0.25") from None
    remedy = "a plain number" + (" in MW" if unit == "mw" else "")
    raise InputError(f"'{cell[:40]}' is not a number in this column's unit; write {remedy}")


def _tidy(cell: str) -> str:
    text = cell.strip().removeprefix("'").translate(_TYPOGRAPHY).lower()
    if negative := _ACCOUNTED.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return _SIGN_FIRST.sub(r"\1\3\2", text)


def _readings(match: re.Match[str]) -> dict[str, Decimal]:
    """The value under each decimal mark with which the digits are well formed."""
    sign, digits, exponent = match[1], match[2], match[3] or ""
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(digits):
            whole, _, fraction = digits.partition(mark)
            # Nobody groups the digits before an exponent.
            if not exponent or whole.isdigit() or not whole:
                whole = re.sub(r"\D", "", whole)
                readings[mark] = Decimal(f"{sign}{whole}.{fraction}{exponent}")
    return readings


@dataclass(frozen=True)
class Unit:
    """`mega` takes a value to MW, or to MWh if it `is_energy`. It is None for other quantities."""

    text: str
    mega: float | None
    is_energy: bool = False


def unit_named(text: str) -> Unit | None:
    """The unit, if the whole text is one."""
    text = text.strip().strip("[]()")
    if power := _POWER.fullmatch(text.lower()):
        return Unit(text, _PREFIXES[power[1]], bool(power[2]) and power[3] != "/h")
    return Unit(text, None) if _OTHER.fullmatch(text.lower()) or PRICE.fullmatch(text) else None


def split_unit(header: str) -> tuple[str, Unit | None]:
    """The header without its unit, and that unit. One in square brackets is looked for first."""
    brackets = sorted(_BRACKETED.finditer(header), key=lambda match: match[0][0] != "[")
    for match in brackets:
        # Single letters in round brackets tell things apart, as in Farm (A) and Farm (W).
        is_letter = match[0][0] == "(" and len(match[1]) == 1 and match[1].isalpha()
        if not is_letter and (unit := unit_named(match[1])):
            rest = f"{header[: match.start()]} {_RESOLUTION.sub('', header[match.end() :])}"
            return " ".join(rest.split()) or header, unit
    if (
        trailing := _TRAILING_PRICE.search(header) or _TRAILING.search(header)
    ) and not _SIZE.search(header):
        return header[: trailing.start()] or header, unit_named(trailing[1] or trailing[2])
    stray = _INSIDE.search(header)
    return header, Unit(stray[0], None) if stray else None


def names_price(header: str) -> bool:
    return _NAMES_PRICE.search(header.replace("_", " ")) is not None


def names_other_quantity(header: str) -> bool:
    """Whether a header without a unit says that it holds a share, as `Load factor` does."""
    return bool(_SHARE.search(header.replace("_", " ")) or _OPSD_SHARE.fullmatch(header))


def foreign_unit_in(text: str, *, of_prices: bool) -> str | None:
    """A unit other than MW, or a price per MWh, in a title or a footer: `All values in kW`."""
    match = (_PRICE_IN_PROSE if of_prices else _IN_PROSE).search(text)
    return match[0] if match else None
