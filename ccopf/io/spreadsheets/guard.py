"""An apostrophe before the text that a spreadsheet would run, or that a reader would trim."""

import re

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")


def guard(text: str) -> str:
    """`text` as it is written to a cell. `unguard` gives it back unchanged."""
    return f"'{text}" if _needs_guard(text) else text


def unguard(cell: str) -> str:
    """The text in a cell: exactly what was guarded, or else without stray spaces."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell.strip()


def _needs_guard(text: str) -> bool:
    # Looking past apostrophes keeps a name such as '=A apart from the guarded =A.
    core = text.lstrip("'")
    if core.startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBER.fullmatch(core):
        return True
    return core != core.strip()
