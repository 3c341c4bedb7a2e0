"""A schedule under the user's identifiers, and what its user should know."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.notes import listing, warn
from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.opf.result import cost_of_uncertainty
from ccopf.parallel.store import Chunk
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security
from ccopf.scheduling.chunks import Job

# Charging and discharging both by more than this is no rounding error.
_NOTICEABLE_MW = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class ScheduleResult(Result):
    """The cheapest dispatch of several periods. All tables but one have a row for each period.

    Attributes:
        grid: The grid.
        region: The capacity region of each period.
        security: The N-1 criterion, or None.
        periods: `hours`, `demand_mw`, `cost` (of the whole period), `deterministic_cost` and
            `cost_of_uncertainty`. Where the risk was measured, also `measured_risk` with its
            `standard_error` and its 95% interval, `lower` to `upper`: under N-1, the worst of the
            intact grid and the outages. `reserve_risk` is the chance that a balancing generator
            passes a limit.
        dispatch: The output in MW, by generator.
        links: The power that leaves `from_bus` in MW, by link.
        flows: The flow in MW, by branch.
        prices: The cost of more demand per MWh, by bus.
        shadow_prices: The saving per hour from one more MW of limit, by branch.
        binding: Whether each branch is at a limit, after an outage too.
        charge: The power taken in MW, by storage unit.
        discharge: The power given in MW, by storage unit.
        spill: The inflow let go in MW, by storage unit.
        state_of_charge: The content in MWh at the period's end, by storage unit.
        simultaneous: A row for each `time` and `storage` unit that charges and discharges at once.
            It is empty, unless the periods were resumed from checkpoints of ccopf 0.2.
        shares: Each generator's share of the error; None unless generators balance.
        reserve_up: Each generator's upward reserve in MW; None likewise.
        reserve_down: Each generator's downward reserve in MW; None likewise.
        event: The overload whose risk was measured, or None if none was.
        windows: The number of programs of linked periods; 0 if nothing links them.
        notes: The call's warnings and assumptions, as sentences.
    """

    kind = "schedule"

    grid: Grid
    region: Region
    security: Security | None
    periods: pd.DataFrame
    dispatch: pd.DataFrame
    links: pd.DataFrame
    flows: pd.DataFrame
    prices: pd.DataFrame
    shadow_prices: pd.DataFrame
    binding: pd.DataFrame
    charge: pd.DataFrame
    discharge: pd.DataFrame
    spill: pd.DataFrame
    state_of_charge: pd.DataFrame
    simultaneous: pd.DataFrame
    shares: pd.DataFrame | None
    reserve_up: pd.DataFrame | None
    reserve_down: pd.DataFrame | None
    event: str | None
    windows: int
    notes: tuple[str, ...] = ()

    @property
    def cost(self) -> float:
        """The total over all periods."""
        return float(self.periods["cost"].sum())

    @property
    def deterministic_cost(self) -> float:
        """The total over all periods, without uncertainty."""
        return float(self.periods["deterministic_cost"].sum())

    @property
    def cost_of_uncertainty(self) -> float:
        """(cost − deterministic cost) / |deterministic cost|, so that 0.05 is 5%."""
        return cost_of_uncertainty(self.cost, self.deterministic_cost)

    def summary(self) -> dict[str, Any]:
        region, table = self.region, self.periods
        summary: dict[str, Any] = {
            "status": "optimal",
            "cost": self.cost,
            "deterministic_cost": self.deterministic_cost,
            "cost_of_uncertainty": self.cost_of_uncertainty,
            "periods": len(table),
            "from": str(table.index[0]),
            "to": str(table.index[-1]),
            "windows": self.windows,
            "region": region.name,
            "p": region.p if region.has_target else None,
            "horizon_h": region.horizon_h,
            "n_1": self.security is not None,
            "simultaneous_storage_periods": int(self.simultaneous["time"].nunique()),
        }
        if self.event is not None:
            risk = table["measured_risk"]
            summary["risk"] = {
                "event": self.event,
                "law": region.noise.kind,
                "held_out": False,
                "mean": float(np.average(risk, weights=table["hours"])),
                "highest": float(risk.max()),
                "highest_at": str(risk.idxmax()),
                "periods_missed": int((table["lower"] > region.p).sum())
                if region.has_target
                else None,
            }
        if "reserve_risk" in table:
            summary["reserve_risk"] = float(table["reserve_risk"].max())
        return summary

    def tables(self) -> dict[str, pd.DataFrame]:
        reserves = {
            "share": self.shares,
            "reserve_up_mw": self.reserve_up,
            "reserve_down_mw": self.reserve_down,
        }
        held = {name: table for name, table in reserves.items() if table is not None}
        flows = {"flow_mw": self.flows, "binding": self.binding, "shadow_price": self.shadow_prices}
        storage = {
            "p_mw": self.discharge - self.charge,
            "charge_mw": self.charge,
            "discharge_mw": self.discharge,
            "spill_mw": self.spill,
            "state_of_charge_mwh": self.state_of_charge,
        }
        tables = {
            "periods": self.periods.reset_index(),
            "dispatch": _long({"p_mw": self.dispatch} | held),
            "flows": _long(flows),
            "prices": _long({"price": self.prices}),
            "storage": _long(storage),
        }
        return tables | ({"links": _long({"p_mw": self.links})} if self.links.shape[1] else {})

    def __repr__(self) -> str:
        size = f"{len(self.periods)} periods of {self.grid.name}"
        return f"<Schedule of {size} in the {self.region}: cost {self.cost:.2f}>"


def _long(columns: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Tables of times × things as one with a row for each time and thing."""
    times, things = next(iter(columns.values())).axes
    keys = {
        "time": times.repeat(len(things)),
        things.name: things[np.tile(np.arange(len(things)), len(times))],
    }
    return pd.DataFrame(keys | {name: table.to_numpy().ravel() for name, table in columns.items()})


def label(periods: Periods, job: Job, arrays: Chunk, windows: int) -> ScheduleResult:
    """The result. Its notes are issued as warnings."""
    network, region, stores = network_of(periods.grid), job.rules.region, periods.storage(0).labels

    def frame(values: np.ndarray, labels: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, periods.times, labels, copy=False)

    charge, discharge, spill, content = (frame(x, stores) for x in arrays["storage"].swapaxes(0, 1))
    shares = up = down = None
    if "reserves" in arrays:
        units = network.generators.labels
        shares, up, down = (frame(x, units) for x in arrays["reserves"].swapaxes(0, 1))
    result = ScheduleResult(
        grid=periods.grid,
        region=region,
        security=job.rules.security,
        periods=_period_table(periods, arrays),
        dispatch=frame(arrays["generation_mw"], network.generators.labels),
        links=frame(arrays["link_mw"], network.links.labels),
        flows=frame(arrays["flow_mw"], network.branches),
        prices=frame(arrays["prices"], network.buses),
        shadow_prices=frame(arrays["line_prices"], network.branches),
        binding=frame(arrays["is_binding"], network.branches),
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
    for note in (*_dispatch_notes(result, job, arrays), *_risk_notes(result, arrays)):
        warn(note)
    return result


def _period_table(periods: Periods, arrays: Chunk) -> pd.DataFrame:
    demand_mw = network_of(periods.grid).demand_mw
    total_mw = np.full(len(periods), demand_mw.sum())
    if varying := periods.series.get("network.demand_mw"):
        total_mw += varying.values.sum(axis=1) - demand_mw[varying.rows].sum()
    costs = {name: arrays[name] for name in ("cost", "deterministic_cost")}
    columns = {"hours": periods.hours, "demand_mw": total_mw, **costs}
    columns["cost_of_uncertainty"] = list(map(cost_of_uncertainty, *costs.values()))
    if "risk" in arrays:
        names = ("measured_risk", "standard_error", "lower", "upper")
        columns |= dict(zip(names, arrays["risk"].T, strict=False))
    if "reserve_risk" in arrays:
        columns["reserve_risk"] = arrays["reserve_risk"]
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
    if region.has_target and not job.rules.holds_reserves:
        yield (
            f"Under {region.balancing} balancing, errors are absorbed without regard to the "
            "generators' limits or ramps; capacity or optimal balancing holds real reserves."
        )
    if result.windows and arrays["is_tuned"].any():
        yield (
            "The region's limits and shares are tuned on each period alone, and then held fixed, "
            "so a cheaper schedule may exist."
        )


def _risk_notes(result: ScheduleResult, arrays: Chunk) -> Iterator[str]:
    if result.event is None:
        return
    table, region = result.periods, result.region
    if region.has_target and len(missed := table.index[table["lower"] > region.p]):
        yield (
            f"The target is missed in {len(missed)} of {len(table)} periods "
            f"({listing(missed, 3)}), with a measured risk of up to "
            f"{table['measured_risk'].max():.3g}; lower p, or use the "
            "joint region, which holds for all lines together."
        )
    if region.has_target and region.noise.kind == "history":
        yield (
            "The risk is not held out: it is counted on the observations that set each period's "
            "limits, and is likely to be too low. ccopf backtest measures on other observations."
        )
    if len(rough := table.index[arrays["risk"][:, -1] == 0]):
        yield (
            f"In {len(rough)} of {len(table)} periods ({listing(rough, 3)}), the risk is less "
            "exact than a relative error of 5%; go by its interval, or ask for more samples."
        )
