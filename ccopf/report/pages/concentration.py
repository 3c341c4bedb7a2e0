"""The risk level of a dispatch, and the bounds on its risk that follow."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ccopf.core.arguments import format_hours
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import INK, new_figure, region_look
from ccopf.report.wording import NORMAL_LAW
from ccopf.risk.concentration import ConcentrationBounds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REGIONS = {"sampled": "concentration-ci", "star": "concentration-star", "up": "concentration-up"}


def page(result: ConcentrationBounds) -> Page:
    level, bound = result.levels["level"], result.levels["probability_bound"]
    answer = (
        f"The risk level, the mean of the highest loading at {format_hours(result.horizon_h)}, is "
        f"{level['sampled']:.4f} ± {result.levels['standard_error']['sampled']:.1g}; its upper "
        f"bounds are {level['star']:.4f} (star) and {level['up']:.4f} (up). By concentration these "
        f"bound the chance of an overload at the horizon by {bound['sampled']:.3g}, "
        f"{bound['star']:.3g} and {bound['up']:.3g}."
    )
    if (level >= 1).any():
        answer += " A level of 1 or more guarantees nothing."
    caption = "The bound on the probability that follows from the risk level and from its bounds."
    return Page(
        "Concentration bounds",
        [answer, NORMAL_LAW],
        {"concentration": Chart(caption, partial(_bound_figure, result))},
        [Table("Risk levels, and the bounds that follow", result.levels.reset_index())],
        {"Risk level": f"{result.samples:,} samples; the largest σ is {result.widest_sigma:.4g}"},
    )


def _bound_figure(result: ConcentrationBounds) -> "Figure":
    figure, (axes,) = new_figure()
    level = result.levels["level"]
    curve = np.linspace(min(level.min(), 1) - result.widest_sigma, max(level.max(), 1), 200)
    decades = np.maximum(1 - curve, 0) ** 2 / (2 * result.widest_sigma**2 * np.log(10))
    axes.plot(curve, -decades, color=INK, linewidth=1)
    for kind, region in _REGIONS.items():
        colour, marker = region_look(region)
        height = -np.interp(level[kind], curve, decades)
        axes.plot(level[kind], height, marker, color=colour, markersize=9, label=kind)
    axes.set(xlabel="Risk level (share of rating)", ylabel="log₁₀ of the bound on the probability")
    axes.legend()
    return figure
