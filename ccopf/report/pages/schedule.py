"""What a schedule costs and risks, and what runs, stores and binds when."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.grid.periods import counted_hours
from ccopf.opf.labelling import OBEY_THE_CAPS
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import BLUE, GREY, INK, PALETTE, RED, new_figure, plain
from ccopf.report.wording import (
    EVENTS,
    branch_name,
    counted,
    dearest_site,
    law_caveat,
    money,
    percent,
    site_cost_table,
    study_assumptions,
    who_balances,
)
from ccopf.scheduling.labelling import relaxed_note
from ccopf.scheduling.result import ScheduleResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 20
# Beyond so many periods, the steps of a stack would be narrower than a pixel.
_MOST_STEPS = 750
_BINDING_KEY = (
    "Periods counts those in which the branch is at a limit, after an outage too. The shadow price "
    "is the saving per hour from one more MW of that limit. The margin is the rating less the "
    "flow in the intact grid, and the outage is that which binds most often."
)


def generation(result: ScheduleResult) -> "Figure":
    units = result.grid.generators
    has_carriers = "carrier" in units and (units["carrier"].fillna("") != "").any()
    names = units["carrier"].fillna("").replace("", "no carrier") if has_carriers else units.index
    power = _largest(result.dispatch.T.groupby(np.asarray(names, dtype=str)).sum().T)
    colours = [*PALETTE, GREY][: power.shape[1]]
    if result.charge.shape[1]:
        net_mw = (result.discharge - result.charge).sum(axis=1)
        power.insert(power.shape[1], "storage", net_mw, allow_duplicates=True)
        colours.append("#DDCC77")
    figure, panel, edges = _over_time(result)
    size = _block(result)
    demand = _means(result, result.periods[["demand_mw"]])[:, 0]
    edges, values = np.append(edges[:-1:size], edges[-1]), _means(result, power)
    shown: list[Any] = []
    for part in (values.clip(max=0), values.clip(min=0)):
        tops = part.cumsum(axis=1)
        shown = [
            panel.stairs(top, edges, baseline=top - own, fill=True, color=colour)
            for top, own, colour in zip(tops.T, part.T, colours, strict=True)
        ]
    shown.append(panel.stairs(demand, edges, baseline=None, color=INK, linewidth=1.2))
    panel.set_ylabel("MW" if size == 1 else f"MW, mean of {size} periods")
    _legend(panel, shown, [*power.columns, "demand"])
    return figure


def storage(result: ScheduleResult) -> "Figure":
    figure, panel, edges = _over_time(result)
    content = _largest(result.state_of_charge)
    values, colours = content.to_numpy().T, [*PALETTE, GREY]
    if len(content) == 1:
        values = values.repeat(2, axis=1)
    shown = (
        panel.stackplot(edges[-values.shape[1] :], values, colors=colours) if len(values) else []
    )
    panel.set_ylabel("State of charge, MWh")
    _legend(panel, shown, list(content.columns))
    return figure


def binding(result: ScheduleResult, lines: pd.Index) -> "Figure":
    from matplotlib.colors import ListedColormap

    lines = lines[:_MOST_LINES]
    figure, panel, edges = _over_time(result, 1.6 + 0.22 * len(lines))
    marks = np.ma.masked_equal(result.binding[lines].to_numpy(dtype=int).T, 0)
    panel.pcolormesh(edges, np.arange(len(lines) + 1) - 0.5, marks, cmap=ListedColormap([RED]))
    panel.hlines(np.arange(len(lines)) + 0.5, edges[0], edges[-1], color="white", linewidth=2)
    panel.set_yticks(range(len(lines)), [plain(branch_name(line), 30) for line in lines])
    panel.invert_yaxis()
    return figure


def risk(result: ScheduleResult) -> "Figure":
    figure, panel, edges = _over_time(result)
    table, region = result.periods, result.region
    floor = min(table["measured_risk"].max(), region.p if region.has_target else 1.0) / 1e3
    low, rate, high = (
        table[name].clip(lower=floor) for name in ("lower", "measured_risk", "upper")
    )
    panel.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.25)
    panel.stairs(rate, edges, baseline=None, color=BLUE, label="measured")
    if region.has_target:
        panel.axhline(region.p, color=INK, linewidth=1, linestyle="--", label="target")
    panel.set(yscale="log", ylabel="Chance of an overload")
    panel.set_ylim(bottom=max(floor, low.min() / 2) * 1.01)
    panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _over_time(result: ScheduleResult, height_in: float = 4.2) -> "tuple[Figure, Axes, Any]":
    """A panel, and the edges of the periods on its axis."""
    from matplotlib import dates

    figure, (panel,) = new_figure(size_in=(9.0, height_in))
    times = result.periods.index
    if isinstance(times, pd.DatetimeIndex) and times.is_monotonic_increasing:
        starts = dates.date2num(times.tz_convert(None) if times.tz else times)
        edges = np.append(starts, starts[-1] + result.periods["hours"].iloc[-1] / 24)
        locator = dates.AutoDateLocator(tz=times.tz)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, tz=times.tz, show_offset=False)
        )
        panel.set_xlabel(f"Time, from {times[0]:%Y-%m-%d %H:%M}")
    else:
        edges = np.append(0, result.periods["hours"].cumsum())
        panel.set_xlabel("Hours from the start")
    panel.set_xlim(edges[0], edges[-1])
    return figure, panel, edges


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    """As many columns as there are colours, the largest first, and the sum of the others."""
    size = table.abs().sum()
    order = size[size > 1e-6].sort_values(ascending=False, kind="stable").index
    kept, rest = table[order[: len(PALETTE)]].copy(), order[len(PALETTE) :]
    if len(rest):
        name = rest[0] if len(rest) == 1 else f"{len(rest)} others"
        kept.insert(kept.shape[1], name, table[rest].sum(axis=1), allow_duplicates=True)
    return kept


def _block(result: ScheduleResult) -> int:
    """How many periods one step shows: one, or a multiple of 24."""
    count = len(result.periods)
    return 1 if count <= _MOST_STEPS else 24 * -(-count // (24 * _MOST_STEPS))


def _means(result: ScheduleResult, table: pd.DataFrame) -> np.ndarray:
    hours = counted_hours(result.periods[["hours"]])
    firsts = np.arange(0, len(hours), _block(result))
    return np.asarray(
        np.add.reduceat(table.to_numpy() * hours, firsts) / np.add.reduceat(hours, firsts)
    )


def _legend(panel: "Axes", shown: list[Any], names: list[Any]) -> None:
    """From the top of the stack down."""
    labels = [plain(name, 30) for name in names]
    panel.legend(shown[::-1], labels[::-1], frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def page(result: ScheduleResult) -> Page:
    lines = _binding_lines(result)
    tables = [Table("Periods", _period_table(result).reset_index(), 24)]
    if len(lines):
        tables.append(Table("Lines that bind", lines.reset_index(), 5, _BINDING_KEY))
    if result.interfaces is not None:
        tables.append(Table("Interfaces", _interfaces(result.interfaces).reset_index()))
    tables += site_cost_table(result.site_costs)
    assumptions = study_assumptions(result.grid, result.region, result.security)
    if result.event is not None or result.region.has_target:
        assumptions["Noise"] = repr(result.region.noise).strip("<>")
        assumptions["Balancing"] = who_balances(result.region.balancer, result.grid)
    times = result.periods.index
    assumptions["Periods"] = f"{len(times):,}, from {times[0]} to {times[-1]}"
    assumptions["Commitment"] = "none: no unit is started or stopped"
    title = f"Schedule of {result.grid.name}"
    return Page(title, _answer(result, lines), _charts(result, lines), tables, assumptions)


def _share(fraction: float) -> str:
    return "–" if pd.isna(fraction) else percent(fraction)


def _answer(result: ScheduleResult, lines: pd.DataFrame) -> list[str]:
    region, summary = result.region, result.summary()
    span = counted(summary["periods"], "period")
    if summary["periods"] > 1:
        span += f" from {summary['from']} to {summary['to']}"
    limits = f"in the {region}" if region.has_target else "within the ratings"
    if result.security is not None:
        limits += ", after any one outage too"
    answer = [relaxed_note(result)] if len(result.relaxed) else []
    answer += [f"The cost of {span} is {money(result.cost)} {limits}, without unit commitment."]
    if region.has_target:
        answer.append(
            f"Uncertainty costs {_share(result.cost_of_uncertainty)} over the deterministic "
            f"schedule's {money(result.deterministic_cost)}."
        )
    if risk := summary.get("risk"):
        event = EVENTS[risk["event"]].format(format_hours(region.horizon_h))
        answer.append(
            f"The chance that {event} is {risk['mean']:.3g} on average over the periods, and "
            f"{risk['highest']:.3g} at most, at {risk['highest_at']}."
        )
        if result.security is not None:
            answer.append(
                "Each period's risk is the largest of the intact grid's and the outages'."
            )
        if "reserve_risk" in summary:
            answer.append(
                "The chance that a balancing generator passes a limit is at most "
                f"{summary['reserve_risk']:.3g} in any period."
            )
        answer += [*_verdict(result), *law_caveat(risk["law"])]
    if result.ac_mva is not None and result.periods["ac_max_loading"].notna().any():
        answer.append(f"In AC flow, the highest loading is {summary['ac_max_loading']:.1%}.")
    if summary["curtailed_mwh"]:
        answer.append(f"{summary['curtailed_mwh']:,.6g} MWh of wind and sun are curtailed.")
    if OBEY_THE_CAPS in result.notes:
        answer.append(OBEY_THE_CAPS)
    busy = counted(int(result.binding.any(axis=1).sum()), "period")
    answer.append(
        f"Limits bind on {counted(len(lines), 'line')}" + (f", in {busy}." if len(lines) else ".")
    )
    return [*answer, *dearest_site(result.site_costs)]


def _interfaces(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby("interface", sort=False).agg(
        min_mw=("min_mw", "first"),
        least_flow_mw=("flow_mw", "min"),
        greatest_flow_mw=("flow_mw", "max"),
        max_mw=("max_mw", "first"),
        highest_shadow_price=("shadow_price", "max"),
    )


def _verdict(result: ScheduleResult) -> list[str]:
    basis = ["Each risk comes from observations that did not tune it."] if result.held_out else []
    if not result.region.has_target:
        return basis
    verdicts = result.periods["target_met"]
    counts = {"met": verdicts.sum(), "missed": (~verdicts).sum()}
    counts["not confirmed by the data"] = verdicts.isna().sum()
    outcomes = [f"{name} in {counted(int(n), 'period')}" for name, n in counts.items() if n]
    return [f"The target of {result.region.asked_p:.3g} is {', and '.join(outcomes)}.", *basis]


def _binding_lines(result: ScheduleResult) -> pd.DataFrame:
    margins_mw = (result.ratings - result.flows.abs()).where(result.binding).clip(lower=0.0)
    order = {"periods": result.binding.sum(), "highest_shadow_price": result.shadow_prices.max()}
    table = result.grid.branches[["from_bus", "to_bus"]].assign(
        rating_mw=result.ratings.min(), widest_margin_mw=margins_mw.max(), **order
    )
    table = table[table["periods"] > 0].round(6).sort_values(list(order), ascending=False)
    if result.binding_outages is not None:
        commonest = (result.binding_outages[line].mode() for line in table.index)
        table["outage"] = [next(iter(each), "–") for each in commonest]
    return table


def _period_table(result: ScheduleResult) -> pd.DataFrame:
    hidden = ["standard_error", "lower", "upper", "relaxed"]
    if not len(result.relaxed):
        hidden.append("planned_p")
    if not result.region.has_target:
        hidden += ["deterministic_cost", "cost_of_uncertainty"]
    table = result.periods.assign(
        cost_of_uncertainty=result.periods["cost_of_uncertainty"].map(_share)
    )
    if result.reserve_up is not None and result.reserve_down is not None:
        table["reserve_up_mw"] = result.reserve_up.sum(axis=1)
        table["reserve_down_mw"] = result.reserve_down.sum(axis=1)
    if "target_met" in table:
        words = ["–" if pd.isna(met) else "yes" if met else "no" for met in table.pop("target_met")]
        table["target_met"] = words
    return table.drop(columns=hidden, errors="ignore")


def _charts(result: ScheduleResult, lines: pd.DataFrame) -> dict[str, Chart]:
    charts = {
        "generation": Chart(
            "Generation stacked by carrier. What storage or others take from the grid is below 0.",
            partial(generation, result),
        )
    }
    if result.state_of_charge.shape[1]:
        caption = "What storage holds at the end of each period."
        charts["storage"] = Chart(caption, partial(storage, result))
    if len(lines):
        caption = "The lines that bind most often, in the periods in which they do."
        charts["binding"] = Chart(caption, partial(binding, result, lines.index))
    if result.event is not None and result.periods["measured_risk"].any():
        caption = "The measured chance of an overload in each period, with its 95% interval."
        charts["risk"] = Chart(caption, partial(risk, result))
    return charts
