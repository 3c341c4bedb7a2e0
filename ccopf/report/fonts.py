"""Fonts for the characters that a figure's own font lacks, such as those of Chinese names.

Matplotlib falls back along a text's list of families, and keeps a file open for each. A list of all
that are installed can use up the files that a process may open, so only the useful ones are listed.
"""

from collections.abc import Iterable
from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ccopf.core.notes import warn

# Matplotlib's own last resort has a box for every character.
_BOXES = "Last Resort"


def add_fallback_fonts(figure: Figure) -> None:
    """Let each text fall back on installed fonts, and warn once if they do not suffice."""
    has_boxes = False
    for text in _unusual_texts(figure):
        missing = frozenset(text.get_text().replace("\n", ""))
        for family in text.get_fontfamily():
            font = text.get_fontproperties().copy()
            font.set_family(family)
            missing = _lacking(findfont(font), missing)
        families, missing = _cover(missing)
        text.set_fontfamily([*text.get_fontfamily(), *families])
        has_boxes |= bool(missing)
    if has_boxes:
        figure.has_boxes = True  # type: ignore[attr-defined]
        warn(
            "No installed font has all the characters of your names, so the figures show boxes "
            "for some. Install one, such as Noto Sans CJK, and delete the font list in "
            "matplotlib.get_cachedir()."
        )


def _unusual_texts(figure: Figure) -> list[Text]:
    for axes in figure.axes:
        # The labels of ticks are only filled in when they are asked for.
        axes.get_xticklabels()
        axes.get_yticklabels()
    return [text for text in figure.findobj(Text) if not text.get_text().isascii()]


def _cover(missing: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Families that have these characters, the most useful first, and what none of them has."""
    families = []
    while missing:
        family, lacking = _best_family(missing, len(fontManager.ttflist))
        if lacking == missing:
            break
        families.append(family)
        missing = lacking
    return families, missing


@cache
def _best_family(wanted: frozenset[str], installed: int) -> tuple[str, frozenset[str]]:
    """The count of `installed` fonts is part of the cache's key, because users can add one."""
    upright = [font for font in fontManager.ttflist if font.style == "normal"]
    upright.sort(key=lambda font: (font.weight != 400, "Sans" not in font.name, font.name))
    best = "", wanted
    for font in upright:
        if best[1] and not font.name.startswith(_BOXES):
            lacking = _lacking(font.fname, wanted)
            best = (font.name, lacking) if len(lacking) < len(best[1]) else best
    return best


def _lacking(path: str, characters: Iterable[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        # Matplotlib's list outlives fonts that were removed.
        return frozenset(characters)
    return frozenset(each for each in characters if not font.get_char_index(ord(each)))
