"""A schedule under the user's identifiers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.periods import counted_hours
from ccopf.opf.result import cost_of_uncertainty
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security


@dataclass(frozen=True, eq=False, repr=False)
class ScheduleResult(Result):
    """The cheapest dispatch of several periods. Unless told, a table has a row a period.

    Attributes:
        grid: The grid.
        region: The capacity region of each period.
        security: The N-1 criterion, or None.
        periods: `hours`, `demand_mw`, `curtailed_mwh`, `cost` (of the whole period),
            `deterministic_cost` and `cost_of_uncertainty`. With a target, `planned_p` is the p that
            the period was planned for: more than the region's where it is `relaxed`, and 1 at the
            ratings alone. Where the risk was measured, also `measured_risk` with its
            `standard_error` and its 95% interval, `lower` to `upper`: under N-1, the worst of the
            intact grid and the outages. `reserve_risk` is the chance that a balancing generator
            passes a limit, and `target_met` the verdict on both, which is missing if the data
            cannot tell. An AC check adds `ac_max_loading`, `ac_overloads` and `ac_risk`.
        dispatch: The output in MW, by generator.
        caps: The most that each farm may give in MW, by generator; NaN where there is no cap.
        curtailed: The wind and solar power in MW that is available and not planned, by generator.
        links: The power that leaves `from_bus` in MW, by link.
        flows: The flow in MW, by branch.
        ratings: The rating in MW, by branch.
        ac_mva: The apparent power in AC flow, by branch; None without an AC check.
        prices: The cost of more demand per MWh, by bus.
        reserve_up_prices: The cost per hour of one more MW of upward reserve, by bus.
        reserve_down_prices: The same downwards.
        site_costs: By site, the `cost` of its error over all periods and its `share`, as for one
            dispatch; None without a target.
        interfaces: By time and interface, the `flow_mw`, `min_mw`, `max_mw` and `shadow_price`;
            None if the grid has none.
        shadow_prices: The saving per hour from one more MW of limit, by branch.
        binding: Whether each branch is at a limit, after an outage too.
        binding_outages: The outage after which each branch is at its limit; None without N-1.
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
        held_out: Whether every risk comes from observations of a history that did not tune it.
        windows: The number of programs of linked periods; 0 if nothing links them.
        notes: The call's warnings and assumptions, as sentences.
    """

    kind = "schedule"

    grid: Grid
    region: Region
    security: Security | None
    periods: pd.DataFrame
    dispatch: pd.DataFrame
    caps: pd.DataFrame
    curtailed: pd.DataFrame
    links: pd.DataFrame
    flows: pd.DataFrame
    ratings: pd.DataFrame
    ac_mva: pd.DataFrame | None
    prices: pd.DataFrame
    reserve_up_prices: pd.DataFrame
    reserve_down_prices: pd.DataFrame
    site_costs: pd.DataFrame | None
    interfaces: pd.DataFrame | None
    shadow_prices: pd.DataFrame
    binding: pd.DataFrame
    binding_outages: pd.DataFrame | None
    charge: pd.DataFrame
    discharge: pd.DataFrame
    spill: pd.DataFrame
    state_of_charge: pd.DataFrame
    simultaneous: pd.DataFrame
    shares: pd.DataFrame | None
    reserve_up: pd.DataFrame | None
    reserve_down: pd.DataFrame | None
    event: str | None
    held_out: bool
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

    @property
    def relaxed(self) -> pd.Index:
        """The periods in which p cannot be met. They have the safest dispatch that there is."""
        table = self.periods
        return table.index[table["relaxed"]] if "relaxed" in table else table.index[:0]

    @property
    def target_met(self) -> bool | None:
        """False if any period misses p, and None if that is not known for all."""
        if len(self.relaxed):
            return False
        verdicts = self.periods.get("target_met")
        if verdicts is None or (verdicts.all() and verdicts.hasnans):
            return None
        return bool(verdicts.all())

    def summary(self) -> dict[str, Any]:
        region, table = self.region, self.periods
        summary: dict[str, Any] = {
            "status": "relaxed" if len(self.relaxed) else "optimal",
            "relaxed_periods": [str(time) for time in self.relaxed],
            "target_met": self.target_met,
            "cost": self.cost,
            "deterministic_cost": self.deterministic_cost,
            "cost_of_uncertainty": self.cost_of_uncertainty,
            "curtailed_mwh": float(table["curtailed_mwh"].sum()),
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
                "held_out": self.held_out,
                "mean": float(np.average(risk, weights=counted_hours(table["hours"]))),
                "highest": float(risk.max()),
                "highest_at": str(risk.idxmax()),
                "periods_missed": int((~table["target_met"]).sum()) if region.has_target else None,
            }
        if "reserve_risk" in table:
            summary["reserve_risk"] = float(table["reserve_risk"].max())
        if self.ac_mva is not None:
            summary["ac_max_loading"] = float(table["ac_max_loading"].max())
            summary["ac_overloads"] = int(table["ac_overloads"].sum())
        return summary

    def tables(self) -> dict[str, pd.DataFrame]:
        dispatch = {
            "p_mw": self.dispatch,
            "cap_mw": self.caps,
            "curtailed_mwh": self.curtailed.mul(self.periods["hours"].to_numpy(), axis=0),
            "share": self.shares,
            "reserve_up_mw": self.reserve_up,
            "reserve_down_mw": self.reserve_down,
        }
        flows = {
            "flow_mw": self.flows,
            "rating_mw": self.ratings,
            "margin_mw": (self.ratings - self.flows.abs()).round(6).clip(lower=0.0).abs(),
            "binding": self.binding,
            "binding_outage": self.binding_outages,
            "shadow_price": self.shadow_prices,
            "ac_mva": self.ac_mva,
        }
        lines = _long(flows)
        for place, end in enumerate(("from_bus", "to_bus"), 2):
            lines.insert(place, end, np.tile(self.grid.branches[end], len(self.periods)))
        storage = {
            "p_mw": self.discharge - self.charge,
            "charge_mw": self.charge,
            "discharge_mw": self.discharge,
            "spill_mw": self.spill,
            "state_of_charge_mwh": self.state_of_charge,
        }
        prices = {
            "price": self.prices,
            "reserve_up_price": self.reserve_up_prices,
            "reserve_down_price": self.reserve_down_prices,
        }
        tables = {
            "periods": self.periods.reset_index(),
            "dispatch": _long(dispatch),
            "flows": lines,
            "prices": _long(prices),
            "storage": _long(storage),
        }
        for name, table in (("site_costs", self.site_costs), ("interface_flows", self.interfaces)):
            tables |= {} if table is None else {name: table.reset_index()}
        return tables | ({"links": _long({"p_mw": self.links})} if self.links.shape[1] else {})

    def __repr__(self) -> str:
        size = f"{len(self.periods)} periods of {self.grid.name}"
        return f"<Schedule of {size} in the {self.region}: cost {self.cost:.2f}>"


def _long(given: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame:
    """Tables of times × things as one with a row for each time and thing."""
    columns = {name: table for name, table in given.items() if table is not None}
    times, things = next(iter(columns.values())).axes
    keys = {
        "time": times.repeat(len(things)),
        things.name: things[np.tile(np.arange(len(things)), len(times))],
    }
    return pd.DataFrame(keys | {name: table.to_numpy().ravel() for name, table in columns.items()})
