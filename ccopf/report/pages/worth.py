"""Which site drives the cost, and what each measure would save."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import BLUE, INK, ORANGE, new_figure, plain
from ccopf.report.wording import (
    branch_name,
    counted,
    dearest_site,
    money,
    region_caveat,
    site_cost_table,
    study_assumptions,
)
from ccopf.studies.worth.result import WorthResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A slope holds while the real saving is within this share of what it foretells.
_HOLDS = 0.2
_KEY = (
    "Each saving is from a new solve, with that measure alone, so savings do not add up. The slope "
    "is the site's cost or the line's shadow price. It holds up to the last change whose real "
    "saving is within a fifth of what it foretells."
)


def page(result: WorthResult) -> Page:
    span = "per hour" if result.times is None else f"over {counted(len(result.times), 'period')}"
    steps = _ranked(result.measures)
    extra = f", of which {money(result.cost - result.deterministic_cost)} is for uncertainty"
    extra = extra if result.region.has_target else ""
    answer = [
        f"The dispatch costs {money(result.cost)} {span}{extra}.",
        *dearest_site(result.site_costs),
    ]
    for kind in ("site", "branch"):
        own = [rows for rows in steps if rows["kind"].iloc[0] == kind and rows["saving"].max() > 0]
        answer += map(_best, own[:1])
    if not (result.measures["kind"] == "branch").any():
        answer.append("No line's limit has a price, so a stronger line would save nothing.")
    answer += region_caveat(result.region)
    assumptions = {"Region": str(result.region)}
    assumptions |= study_assumptions(result.grid, result.region, result.security)
    if result.times is not None:
        assumptions["Periods"] = (
            f"{len(result.times):,}, from {result.times[0]} to {result.times[-1]}"
        )
    caption = (
        "The real saving from each measure at its three sizes, the largest first. A tick that lies "
        "beyond the end of its bar shows that the slope promises too much."
    )
    figures = {"worth": Chart(caption, partial(_figure, steps, span))} if steps else {}
    tables = [
        Table(f"Savings {span}", _table(steps), 20, _KEY),
        *site_cost_table(result.site_costs),
    ]
    return Page(f"What is worth doing on {result.grid.name}", answer, figures, tables, assumptions)


def _ranked(measures: pd.DataFrame) -> list[pd.DataFrame]:
    """Each site's and each line's three steps, by the saving from the middle one."""
    steps = [measures.iloc[first : first + 3] for first in range(0, len(measures), 3)]
    return sorted(steps, key=lambda rows: -np.nan_to_num(rows["saving"].iloc[1]))


def _subject(rows: pd.DataFrame) -> str:
    kind, name = rows["kind"].iloc[0], rows["name"].iloc[0]
    return f"site {name}" if kind == "site" else branch_name(name)


def _holds_to(rows: pd.DataFrame) -> str | None:
    holds = (rows["saving"] - rows["by_slope"]).abs() <= _HOLDS * rows["by_slope"].abs()
    changes = rows["change"][holds.cummin()]
    return f"{abs(changes.iloc[-1]):.0%}" if len(changes) else None


def _best(rows: pd.DataFrame) -> str:
    _, middle, last = rows.to_dict("records")
    if middle["kind"] == "site":
        sentence = (
            f"Halving the error of {_subject(rows)} saves {money(middle['saving'])}, and a perfect "
            f"forecast {money(last['saving'])}."
        )
    else:
        sentence = (
            f"Raising {_subject(rows)} by 10% saves {money(middle['saving'])}, and by 25%, "
            f"{money(last['saving'])}."
        )
    limit, first = _holds_to(rows), abs(rows["change"].iloc[0])
    if limit is None:
        return f"{sentence} Its slope does not hold even for a change of {first:.0%}."
    return f"{sentence} Its slope holds up to a change of {limit}."


def _table(steps: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "measure": _subject(rows),
            "changes": ", ".join(f"{change:+.0%}" for change in rows["change"]),
            **dict(zip(("small", "middle", "large"), rows["saving"].round(2), strict=True)),
            "slope holds to": _holds_to(rows),
        }
        for rows in steps
    )


def _figure(steps: list[pd.DataFrame], span: str) -> "Figure":
    figure, (panel,) = new_figure(size_in=(7.2, 1.6 + 0.5 * len(steps)))
    widest = np.nanmax([1e-9, *(rows["saving"].abs().max() for rows in steps)])
    for place, rows in enumerate(steps):
        at, is_site = place + np.array([-0.27, 0, 0.27]), rows["kind"].iloc[0] == "site"
        label = "smaller error" if is_site else "higher rating"
        panel.barh(
            at, rows["saving"].fillna(0), 0.24, color=BLUE if is_site else ORANGE, label=label
        )
        panel.plot(rows["by_slope"], at, "|", color=INK, label="by the slope", scalex=False)
        for y, change in zip(at, rows["change"], strict=True):
            panel.text(-0.01 * widest, y, f"{change:+.0%}", ha="right", va="center", size=7)
    least = np.nanmin([0, *(rows["saving"].min() for rows in steps)])
    panel.set_yticks(range(len(steps)), [plain(_subject(rows), 36) for rows in steps])
    panel.set(xlabel=f"Saving {span}", ylim=(len(steps) - 0.5, -0.5))
    panel.set_xlim(least - 0.12 * widest, 1.3 * widest)
    panel.grid(axis="y", visible=False)
    shown = dict(zip(*panel.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(shown.values(), shown.keys(), loc="outside upper center", ncols=3, frameon=False)
    return figure
