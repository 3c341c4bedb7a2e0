"""A schedule's arrays under the user's identifiers, and what its user should know."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ccopf.ac.limits import ROUNDING
from ccopf.ac.model import ac_model_of
from ccopf.core.arrays import Floats, Ints
from ccopf.core.notes import keep_notes, listing, warn, warn_each
from ccopf.grid.network import Network, network_of
from ccopf.grid.periods import Periods
from ccopf.laws.flow_errors import INTACT
from ccopf.opf.ac_check import INTACT_ONLY
from ccopf.opf.assess import verdict
from ccopf.opf.labelling import OBEY_THE_CAPS
from ccopf.opf.problem import Problem
from ccopf.opf.result import cost_of_uncertainty
from ccopf.opf.site_costs import site_names, site_table
from ccopf.parallel.store import Chunk
from ccopf.scheduling.chunks import Job
from ccopf.scheduling.result import ScheduleResult
from ccopf.scheduling.rules import Stage

# Charging and discharging both by more than this is no rounding error.
_NOTICEABLE_MW = 1e-4
_REMEDIES = {
    "measured_risk": "--calibrate (calibrate=True in Python) tunes each period until it is met",
    "reserve_risk": "a smaller --reserve-p (the region's reserve_p) holds more reserves",
    "ac_risk": "that is in AC flow, for which lower ratings (--rating-scale) leave room",
}


def label(periods: Periods, job: Job, arrays: Chunk, windows: int) -> ScheduleResult:
    """The result. Its notes are issued as warnings."""
    network, region, stores = network_of(periods.grid), job.rules.region, periods.storage(0).labels

    def frame(values: np.ndarray, labels: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, periods.times, labels, copy=False)

    def by_line(values: np.ndarray) -> pd.DataFrame:
        return frame(values[:, : len(network.lines)], network.lines)

    charge, discharge, spill, content = (frame(x, stores) for x in arrays["storage"].swapaxes(0, 1))
    shares = up = down = None
    if "reserves" in arrays:
        units = network.generators.labels
        shares, up, down = (frame(x, units) for x in arrays["reserves"].swapaxes(0, 1))
    farms = job.rules.region_on(periods.network(0)).noise.farms(network)
    is_variable = network.roles.is_renewable.copy()
    is_variable[farms.generators] = True
    unused_mw = _by_period(periods, "generators.max_mw", network.generators.max_mw)
    unused_mw = (unused_mw - arrays["generation_mw"]).round(6).clip(min=0)
    curtailed_mw = np.where(is_variable & np.isfinite(unused_mw), unused_mw, 0.0)
    rating_mw = _by_period(periods, "network.rating_mw", network.rating_mw)
    table = _period_table(periods, arrays, curtailed_mw)
    if job.checks_ac:
        table = table.assign(**_ac_columns(arrays))
    if region.has_target:
        table = table.assign(**_target_columns(arrays, region.asked_p))
    outages = None
    if job.rules.security is not None:
        names = _outage_names(Stage(job.rules).problem(periods, 0), arrays["binding_outage"])
        outages = by_line(names)
    is_counted = job.sampling is not None and region.noise.kind == "history"
    result = ScheduleResult(
        grid=periods.grid,
        region=region,
        security=job.rules.security,
        periods=table,
        dispatch=frame(arrays["generation_mw"], network.generators.labels),
        caps=frame(arrays["cap_mw"], network.generators.labels),
        curtailed=frame(curtailed_mw, network.generators.labels),
        ratings=by_line(rating_mw),
        ac_mva=by_line(arrays["ac_mva"]) if job.checks_ac else None,
        binding_outages=outages,
        held_out=is_counted and bool(arrays["is_held_out"].all()),
        links=frame(arrays["link_mw"], network.links.labels),
        flows=by_line(arrays["flow_mw"]),
        prices=frame(arrays["prices"], network.buses),
        reserve_up_prices=frame(arrays["reserve_prices"][:, 0, network.island], network.buses),
        reserve_down_prices=frame(arrays["reserve_prices"][:, 1, network.island], network.buses),
        site_costs=_site_costs(periods, job, arrays) if region.has_target else None,
        interfaces=_interfaces(periods, network, arrays),
        shadow_prices=by_line(arrays["line_prices"]),
        binding=by_line(arrays["is_binding"]),
        charge=charge,
        discharge=discharge,
        spill=spill,
        state_of_charge=content,
        simultaneous=_simultaneous(charge, discharge),
        shares=shares,
        reserve_up=up,
        reserve_down=down,
        event=None if job.sampling is None else job.sampling.event or region.event,
        windows=windows,
    )
    if len(result.relaxed):
        warn(relaxed_note(result))
    for note in (*_dispatch_notes(result, job, arrays), *_risk_notes(result, arrays)):
        warn(note)
    if job.checks_ac:
        warn_each(_ac_notes(result, arrays))
    if farms and (region.has_target or job.sampling is not None):
        keep_notes([OBEY_THE_CAPS])
    return result


def _site_costs(periods: Periods, job: Job, arrays: Chunk) -> pd.DataFrame:
    network, costs = periods.network(0), periods.weights @ arrays["site_costs"]
    if np.isnan(costs).any():
        warn(
            "Checkpoints of ccopf 0.2 hold no site costs or prices of reserve, so those are empty."
        )
    return site_table(site_names(network, job.rules.region_on(network).noise), costs)


def _interfaces(periods: Periods, network: Network, arrays: Chunk) -> pd.DataFrame | None:
    if not (rows := network.interfaces):
        return None
    line_mw, prices = arrays["flow_mw"], arrays["line_prices"]
    count = len(network.lines)
    return rows.table(line_mw[:, :count], prices[:, count:], periods.times.rename("time"))


def relaxed_note(result: ScheduleResult) -> str:
    table = result.periods[result.periods["relaxed"]]
    risks = [
        f"{table[column].max():.3g} for {subject}"
        for column, subject in (("measured_risk", "the lines"), ("reserve_risk", "the reserves"))
        if column in table
    ]
    note = (
        f"No dispatch meets p = {result.region.asked_p:.3g} in {len(table)} of "
        f"{len(result.periods)} periods ({listing(table.index, 24)}), which have the safest one "
        "that was found"
    )
    return f"{note}: its risk is up to {' and '.join(risks)}." if risks else f"{note}."


def _by_period(periods: Periods, name: str, own: Floats) -> Floats:
    values = np.tile(own, (len(periods), 1))
    if varying := periods.series.get(name):
        values[:, varying.rows] = varying.values
    return values


def _outage_names(period: Problem, outages: Ints) -> np.ndarray:
    assert period.contingencies is not None
    names, is_outage = np.full(outages.shape, None), outages != INTACT
    names[is_outage] = period.contingencies.labels(outages[is_outage]).tolist()
    return names


def _ac_columns(arrays: Chunk) -> dict[str, Any]:
    loading, is_known = np.nan_to_num(arrays["ac_loading"]), arrays["ac_converged"]
    columns = {
        "ac_max_loading": np.where(is_known, loading.max(axis=1, initial=0.0), np.nan),
        "ac_overloads": np.where(is_known, (loading > 1 + ROUNDING).sum(axis=1), np.nan),
    }
    return columns | ({"ac_risk": arrays["ac_risk"][:, 0]} if "ac_risk" in arrays else {})


def _target_columns(arrays: Chunk, p: float) -> dict[str, Any]:
    is_relaxed = arrays["planned_p"] > p
    columns = {"planned_p": arrays["planned_p"], "relaxed": is_relaxed}
    if "risk" not in arrays:
        return columns
    is_met = pd.array(~is_relaxed, dtype="boolean")
    others = (arrays[name] for name in ("reserve_risk", "ac_risk") if name in arrays)
    for chances in (arrays["risk"][:, [0, 2, 3]], *others):
        verdicts = [
            np.isnan(value) or verdict(value, (low, high), p) for value, low, high in chances
        ]
        is_met &= pd.array(verdicts, dtype="boolean")
    return columns | {"target_met": is_met}


def _period_table(periods: Periods, arrays: Chunk, curtailed_mw: Floats) -> pd.DataFrame:
    demand_mw = network_of(periods.grid).demand_mw
    total_mw = np.full(len(periods), demand_mw.sum())
    if varying := periods.series.get("network.demand_mw"):
        total_mw += varying.values.sum(axis=1) - demand_mw[varying.rows].sum()
    costs = {name: arrays[name] for name in ("cost", "deterministic_cost")}
    curtailed_mwh = curtailed_mw.sum(axis=1) * periods.hours
    columns = {"hours": periods.hours, "demand_mw": total_mw, "curtailed_mwh": curtailed_mwh}
    columns |= costs
    columns["cost_of_uncertainty"] = list(map(cost_of_uncertainty, *costs.values()))
    if "risk" in arrays:
        names = ("measured_risk", "standard_error", "lower", "upper")
        columns |= dict(zip(names, arrays["risk"].T, strict=False))
        if not np.isnan(arrays["reserve_risk"]).all():
            columns["reserve_risk"] = arrays["reserve_risk"][:, 0]
    return pd.DataFrame(columns, periods.times)


def _simultaneous(charge: pd.DataFrame, discharge: pd.DataFrame) -> pd.DataFrame:
    taken, given = charge.to_numpy(), discharge.to_numpy()
    at = np.nonzero(np.minimum(taken, given) > _NOTICEABLE_MW)
    columns = {"time": charge.index[at[0]], "storage": charge.columns[at[1]]}
    return pd.DataFrame(columns | {"charge_mw": taken[at], "discharge_mw": given[at]})


def _dispatch_notes(result: ScheduleResult, job: Job, arrays: Chunk) -> Iterator[str]:
    times, both, region = result.periods.index, result.simultaneous, result.region
    if len(both):
        yield (
            f"In the checkpoints of ccopf 0.2, storage {listing(both['storage'].unique(), 3)} "
            "charges and discharges at once; delete them to get a schedule that can be run."
        )
    if len(warned := np.flatnonzero(arrays["caution"] != "")):
        yield (
            f"At {times[warned[0]]}: {arrays['caution'][warned[0]]} Such a caution applies in "
            f"{len(warned)} of {len(times)} periods."
        )
    if not region.has_target or job.rules.holds_reserves:
        return
    network = network_of(job.grid)
    if region.balancer.rule == "slack" and network.roles.is_external[network.references].all():
        yield "The reference bus stands for an outside grid, which absorbs the errors."
    else:
        yield (
            f"Under {region.balancing} balancing, errors are absorbed without regard to the "
            "generators' limits or ramps; the default balancing, auto, holds real reserves."
        )


def _ac_notes(result: ScheduleResult, arrays: Chunk) -> Iterator[str]:
    table = result.periods
    yield from ac_model_of(result.grid).notes
    if len(unchecked := table.index[~arrays["ac_converged"]]):
        yield (
            f"The AC power flow did not converge at {listing(unchecked, 3)}; the DC result stands "
            "there, unchecked."
        )
    if len(over := table.index[table["ac_overloads"] > 0]):
        yield (
            f"In AC flow, a line is over its rating before any forecast error in {len(over)} of "
            f"{len(table)} periods ({listing(over, 3)}); the highest loading is "
            f"{table['ac_max_loading'].max():.1%}."
        )
    if result.security is not None:
        yield INTACT_ONLY


def _risk_notes(result: ScheduleResult, arrays: Chunk) -> Iterator[str]:
    if result.event is None:
        return
    table, region = result.periods, result.region
    if region.has_target:
        missed = table[~table["target_met"].fillna(True) & ~table["relaxed"]]
        if len(missed):
            highest = missed.filter(["measured_risk", "reserve_risk", "ac_risk"]).max()
            yield (
                f"The target is missed in {len(missed)} of {len(table)} periods "
                f"({listing(missed.index, 3)}), with a risk of up to {highest.max():.3g}; "
                f"{_REMEDIES[str(highest.idxmax())]}."
            )
    if len(own := table.index[~arrays["is_held_out"]]):
        yield (
            f"At {listing(own, 3)}, no part of the history gave a dispatch of its own, so the risk "
            "is counted on the observations that tuned it, and is likely to be too low."
        )
    if len(rough := table.index[arrays["risk"][:, -1] == 0]):
        yield (
            f"In {len(rough)} of {len(table)} periods ({listing(rough, 3)}), the risk is less "
            "exact than a relative error of 5%; go by its interval, or ask for more samples."
        )
