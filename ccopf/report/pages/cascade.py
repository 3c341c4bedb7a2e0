"""Emergent cascades beside classical ones."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import largest
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import BLUE, GREY, INK, RED, SKY, new_figure, plain
from ccopf.report.wording import NORMAL_LAW, branch_name, counted
from ccopf.risk.cascades.result import CascadeResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 20
# Injections that differ by less than this share of the largest change are the same.
_SAME = 1e-6
_BRIEF = [
    "probability",
    "stage_1",
    "stage_2",
    "classical_stage_2",
    "failed",
    "classical_failed",
    "load_cut_off_mw",
]
_KEY = (
    "Stage 1 is the lines that overload together, and stage 2 those that trip next; failed counts "
    "all stages. A classical cascade starts from the branch's outage at the mean injections."
)
_SAMPLED_KEY = (
    "Given the overload: follow is the chance that every line predicted for stages 1 and 2 has "
    "failed by then, and match the chance that exactly those have."
)
_SAMPLED = [
    "follow_probability",
    "follow_standard_error",
    "match_probability",
    "match_standard_error",
]


def charts(result: CascadeResult, featured: list[Hashable]) -> dict[str, Chart]:
    figures = {}
    for branch, suffix in zip(featured, ("", "_2"), strict=False):
        figures[f"cascade{suffix}"] = Chart(
            f"The stages that follow {branch_name(branch)}, from its most likely overload and "
            "from its outage at the mean injections.",
            partial(_cascade_figure, result, branch),
        )
        figures[f"injections{suffix}"] = Chart(
            f"The most likely way to overload {branch_name(branch)}: each bus's change from its "
            "mean injection, balancing included.",
            partial(_injection_figure, result, branch),
        )
    figures["sizes"] = Chart(
        "Lines lost by the end of stage 2, and by the end of the cascade.",
        partial(_size_figure, result.cascades.head(_MOST_BARS)),
    )
    return figures | _closer_look(result, featured[0])


def _closer_look(result: CascadeResult, branch: Hashable) -> dict[str, Chart]:
    """For one line, those of the further figures that have something to show."""
    name, injections = branch_name(branch), _rows(result.injections, branch)
    figures = {}
    if _rows(result.failures, branch, "emergent").size:
        figures["flows"] = Chart(
            f"The flows just before and just after stage 1, when {name} overloads and when it is "
            "lost at the mean injections.",
            partial(_flow_figure, result, branch),
        )
    likely_mw, independent_mw = _changes_mw(injections, "injection_mw", "independent_mw").T.values
    if np.abs(likely_mw - independent_mw).max() > _SAME * np.abs(likely_mw).max():
        figures["correlation"] = Chart(
            f"The most likely way to overload {name}, with the errors' correlation and with "
            "independent errors of the same sizes.",
            partial(_correlation_figure, result, branch),
        )
    if injections["sampled_mw"].notna().any():
        figures["conditional_mean"] = Chart(
            f"The most likely injections against the mean of {result.samples:,} sampled overloads "
            f"of {name} in the same direction. The two meet as the errors shrink.",
            partial(_mean_figure, result, branch),
        )
    return figures


def _cascade_figure(result: CascadeResult, branch: Hashable) -> "Figure":
    from ccopf.report.maps.maps import cascade_map

    panels = {}
    for kind in ("emergent", "classical"):
        stages = _rows(result.failures, branch, kind)["stage"]
        cut_off = _rows(result.cut_off, branch, kind).index
        panels[f"{kind.capitalize()}: {counted(len(stages), 'line')} lost"] = (stages, cut_off)
    return cascade_map(result.grid, panels, title=f"Cascades from {branch_name(branch)}")


def _injection_figure(result: CascadeResult, branch: Hashable) -> "Figure":
    from ccopf.report.maps.maps import injection_map

    injections = _rows(result.injections, branch)
    stages = _rows(result.failures, branch, "emergent")["stage"]
    return injection_map(
        result.grid,
        injections["injection_mw"] - injections["mean_mw"],
        title=_injection_title(branch),
        failed=stages.index[stages == 1],
    )


def _correlation_figure(result: CascadeResult, branch: Hashable) -> "Figure":
    from ccopf.report.maps.maps import injection_map

    row = result.cascades.loc[[branch]].iloc[0]
    changes_mw = _changes_mw(_rows(result.injections, branch), "injection_mw", "independent_mw")
    changes_mw.columns = [
        f"With correlation: probability {_chance(row['probability'])}",
        f"Without correlation: probability {_chance(row['independent_probability'])}",
    ]
    return injection_map(result.grid, changes_mw, title=_injection_title(branch), failed=[branch])


def _injection_title(branch: Hashable) -> str:
    return f"Most likely change of injections, given that {branch_name(branch)} overloads"


def _chance(probability: float) -> str:
    return f"{probability:.3g}" if probability >= 1e-300 else "below 1e-300"


def _flow_figure(result: CascadeResult, branch: Hashable) -> "Figure":
    from ccopf.report.maps.maps import flow_map

    flows = _rows(result.flows, branch)
    stages = _rows(result.failures, branch, "emergent")["stage"]
    first = list(stages.index[stages == 1])
    states: dict[str, tuple[str, list[Hashable]]] = {
        "Emergent: at the most likely injections": ("flow_mw", []),
        f"Emergent: after losing {counted(len(first), 'line')}": ("after_stage_1_mw", first),
        "Classical: at the mean injections": ("mean_mw", []),
        "Classical: after losing 1 line": ("classical_after_stage_1_mw", [branch]),
    }
    panels = {name: (flows[column], lost) for name, (column, lost) in states.items()}
    title = f"Flows before and after {branch_name(branch)} fails"
    return flow_map(result.grid, panels, flows["rating_mw"], title=title)


def _mean_figure(result: CascadeResult, branch: Hashable) -> "Figure":
    figure, (by_bus, by_scale) = new_figure(2, size_in=(5.0, 4.8))
    figure.suptitle(f"Injections, given that {plain(branch_name(branch))} overloads")
    _draw_means(by_bus, _rows(result.injections, branch))
    _draw_distances(by_scale, _rows(result.convergence, branch))
    for panel in (by_bus, by_scale):
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), frameon=False)
    return figure


def _draw_means(panel: "Axes", injections: pd.DataFrame) -> None:
    changes_mw = _changes_mw(injections, "injection_mw", "sampled_mw")
    size_mw = changes_mw.abs().max(axis=1).to_numpy()
    shown = largest(size_mw - _SAME * size_mw.max(), _MOST_BARS)
    likely_mw, sampled_mw = changes_mw.to_numpy()[shown].T
    rows, error_mw = np.arange(len(shown)), injections["standard_error_mw"].to_numpy()[shown]
    panel.barh(rows, likely_mw, 0.6, color=SKY, label="most likely")
    label = "sampled mean ± 2 standard errors"
    panel.errorbar(sampled_mw, rows, xerr=2 * error_mw, fmt="o", ms=4, color=INK, label=label)
    panel.set_yticks(rows, [plain(bus, 24) for bus in injections.index[shown]])
    panel.set(xlabel="Change from the mean injection (MW)", ylabel="Bus")
    panel.set_title("The buses that move most", fontsize="medium")
    panel.invert_yaxis()
    panel.grid(False, axis="y")


def _draw_distances(panel: "Axes", convergence: pd.DataFrame) -> None:
    scales = convergence.index.to_numpy(dtype=float)
    label = "between the two, over all buses"
    panel.loglog(scales, convergence["distance_mw"], "o-", color=INK, label=label)
    label = "what sampling error alone would give"
    panel.loglog(scales, convergence["standard_error_mw"], "--", color=GREY, label=label)
    panel.set_xticks(scales, ["1" if scale == 1 else f"1/{1 / scale:g}" for scale in scales])
    panel.set_xticks([], minor=True)
    panel.set(xlabel="Factor on every error's deviation", ylabel="Distance (MW)")
    panel.set_title("As the errors shrink", fontsize="medium")
    panel.invert_xaxis()


def _changes_mw(injections: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return injections[list(columns)].sub(injections["mean_mw"], axis=0)


def _rows(table: pd.DataFrame, branch: Hashable, cascade: str | None = None) -> pd.DataFrame:
    own = table[table.index.get_level_values("branch") == branch].droplevel("branch")
    return own if cascade is None else own[own["cascade"] == cascade]


def _size_figure(cascades: pd.DataFrame) -> "Figure":
    figure, panels = new_figure(2, size_in=(4.6, 1.6 + 0.28 * len(cascades)))
    rows = np.arange(len(cascades))
    sizes = {
        "Lines lost in stages 1 and 2": (
            cascades["stage_1"] + cascades["stage_2"],
            1 + cascades["classical_stage_2"],
        ),
        "Lines lost in all stages": (cascades["failed"], cascades["classical_failed"]),
    }
    for panel, (label, (emergent, classical)) in zip(panels, sizes.items(), strict=True):
        panel.barh(rows - 0.2, emergent, 0.4, color=RED, label="emergent")
        panel.barh(rows + 0.2, classical, 0.4, color=BLUE, label="classical")
        panel.set_yticks(rows, [plain(branch, 24) for branch in cascades.index])
        panel.set(xlabel=label, ylim=(len(rows) - 0.4, -0.6))
        panel.locator_params(axis="x", integer=True)
        panel.grid(False, axis="y")
    panels[0].set_ylabel("First failure")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def page(result: CascadeResult) -> Page:
    cascades = result.cascades
    possible = cascades[cascades["failure"] != "impossible"]
    featured = _featured(possible) if len(possible) else [cascades.index[0]]
    answer = [sentence for branch in featured for sentence in _story(result, branch)]
    if len(possible) > 1:
        answer.append(_comparison(possible))
    sampled = cascades[_SAMPLED].dropna(how="all").reset_index()
    return Page(
        f"Emergent failures and cascades on {result.grid.name}",
        [*answer, NORMAL_LAW],
        charts(result, featured),
        [
            Table("Lines lost after each first failure", cascades[_BRIEF].reset_index(), 20, _KEY),
            Table("How often the first two stages come true", sampled, 0, _SAMPLED_KEY),
            Table("Every line that fails", result.failures.reset_index(), 0),
        ],
        {
            "Overload": f"at the horizon of {format_hours(result.horizon_h)}",
            "Tripping": "every line at or over its rating fails at once; no operator acts",
            "Balancing": f"{result.balancing}, in every island, without regard to generator limits",
            "Load cut off": "demand parted from the main piece of its island, served or not",
            "Samples": f"{result.samples} for each first failure, seed {result.seed}",
        },
    )


def _featured(possible: pd.DataFrame) -> list[Hashable]:
    """The first line asked for, and the one that is expected to bring down the most others."""
    expected = possible["probability"] * (possible["failed"] - 1)
    return list(dict.fromkeys([possible.index[0], expected.idxmax()]))


def _story(result: CascadeResult, branch: Hashable) -> list[str]:
    row: Any = result.cascades.loc[[branch]].to_dict("records")[0]
    classical = (
        "The line's classical outage, at the mean injections, takes "
        f"{counted(row['classical_stage_2'], 'more line')} in stage 2"
        + (
            f" and ends with {row['classical_failed']} lost."
            if row["classical_stages"] > 2
            else "."
        )
    )
    if row["failure"] == "impossible":
        return [f"No forecast error can overload {branch_name(branch)}. {classical}"]
    company = (
        "alone" if row["stage_1"] == 1 else f"with {counted(row['stage_1'] - 1, 'other line')}"
    )
    sentences = [
        f"An overload of {branch_name(branch)} has probability {row['probability']:.3g}. Most "
        f"likely it fails {company} and takes {counted(row['stage_2'], 'more line')} in stage 2.",
        f"The cascade stops after {counted(row['stages'], 'stage')} with "
        f"{counted(row['failed'], 'line')} lost, {counted(row['final_islands'], 'island')} and "
        f"{row['load_cut_off_mw']:,.0f} MW of load cut off. The islands lack "
        f"{row['shortfall_mw']:,.0f} MW that they imported before.",
        classical,
    ]
    if not np.isnan(row["follow_probability"]):
        sentences.append(
            f"Given the overload, all the lines predicted for stages 1 and 2 have failed by then "
            f"in {row['follow_probability']:.1%} ± {row['follow_standard_error']:.1%} of "
            f"{counted(result.samples, 'sample')}."
        )
    return [sentences[0], " ".join(sentences[1:])]


def _comparison(cascades: pd.DataFrame) -> str:
    emergent, classical = cascades["failed"], cascades["classical_failed"]
    joint = (cascades["failure"] == "joint").sum()
    return (
        f"The failure is joint in {joint} of {len(cascades)} cases. "
        f"The emergent cascade is the larger in {(emergent > classical).sum()} and the smaller in "
        f"{(emergent < classical).sum()}; on average it loses {emergent.mean():.1f} lines, and "
        f"the classical one {classical.mean():.1f}."
    )
