"""A result as people read it. One page serves the terminal, report.html, Jupyter and `plot()`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.core.result import Result
from ccopf.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure, drawn only when it is needed. The caption says what to see in it."""

    caption: str
    draw: Callable[[], "Figure"]

    def figure(self) -> "Figure":
        """The drawing, in fonts that have the characters of the user's names."""
        from ccopf.report.fonts import add_fallback_fonts

        figure = self.draw()
        add_fallback_fonts(figure)
        return figure


@dataclass(frozen=True, eq=False)
class Table:
    """A table to show, most important rows first. Its index is not shown.

    The terminal prints `brief_rows` of it; 0 keeps it for the report alone. `key` explains
    its columns, under the table in the report and in Jupyter.
    """

    title: str
    frame: pd.DataFrame
    brief_rows: int = 10
    key: str = ""

    def cells(self, most_rows: int) -> list[list[str]]:
        head = self.frame.head(most_rows)
        return [[format_cell(value) for value in row] for row in head.itertuples(index=False)]


@dataclass(frozen=True, eq=False)
class Page:
    """`answer` is a few plain sentences. `figures` go by file name, the main one first."""

    title: str
    answer: Sequence[str]
    figures: Mapping[str, Chart] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    assumptions: Mapping[str, str] = field(default_factory=dict)


def page_of(result: Result) -> Page:
    page: Page = import_module(f"ccopf.report.pages.{result.kind}").page(result)
    return page


def draw(result: Result, name: str | None) -> "Figure":
    """One of the result's figures; by default the main one."""
    page = page_of(result)
    if not page.figures:
        raise InputError(
            f"This result has no figure, as there is nothing to draw. {page.answer[0]}"
        )
    if name is None:
        name = next(iter(page.figures))
    if str(name) not in page.figures:
        raise InputError(f"This result has no figure '{name}'; it has {', '.join(page.figures)}.")
    return page.figures[name].figure()


def format_cell(value: object) -> str:
    """Five significant digits, in plain notation wherever that is short."""
    if value is None or value is pd.NA or (isinstance(value, Real) and np.isnan(float(value))):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value) + 0.0
    if np.isinf(number):
        return "∞" if number > 0 else "−∞"
    if 1e4 <= abs(number) < 1e12:
        return f"{number:.1f}"
    return f"{number:.3g}" if abs(number) < 1e-3 else f"{number:.5g}"
