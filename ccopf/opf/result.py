"""The answer to one optimal power flow."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ccopf.ac.check import ACCheck
from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label
from ccopf.grid.network import network_of
from ccopf.laws.balancing import Balancing
from ccopf.laws.farms import CURTAILED_MW
from ccopf.opf.assess import Assessment, reserve_risk_of
from ccopf.opf.site_costs import PricedErrors, site_names, site_table
from ccopf.opf.solution import OperatingPoint
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security
from ccopf.risk.reserves import Chance
from ccopf.risk.result import RiskResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OPFResult(Result):
    """The cheapest dispatch inside a region.

    Attributes:
        grid: The grid.
        region: The region that the dispatch lies in.
        cost: The cost of the dispatch, per hour. On a history it includes the expected cost of the
            wind that the caps spill.
        deterministic_cost: The least cost per hour without uncertainty, under the same N-1
            criterion.
        dispatch: Each generator's `bus`, output `p_mw`, `cap_mw` (the most that a farm may give;
            NaN where it runs free), balancing `share`, `reserve_up_mw`,
            `reserve_down_mw` and the larger of the two, `reserve_mw`.
        flows: Each branch's `from_bus`, `to_bus`, `flow_mw` and `rating_mw`. An AC check adds
            `ac_mva` (the larger of the two ends), `ac_loading` (that over the rating) and `ac_mw`.
        prices: The cost of one more MW of demand, per MWh, by bus.
        reserve_prices: By bus, the cost per hour of one more MW of reserve in its island:
            `reserve_up_price` and `reserve_down_price`.
        injections: The net injection in MW, by bus.
        links: Each link's `from_bus`, `to_bus` and `p_mw`.
        interfaces: Each interface's `flow_mw`, `min_mw`, `max_mw` and `shadow_price`; None if the
            grid has none.
        binding: The branches and interfaces at a limit, the dearest first. Beside the DC flow are
            the `margin_mw` kept below the rating, the `shadow_price` (the saving per hour from one
            more MW of that limit), and whether the `limit` is on "flow" or "angle".
        balancing: The rule that shares the errors, with the shares if they were chosen, and the
            farms' caps.
        slack_reserve: Where the reference balances, what each reference bus is assumed to absorb
            (`needed_mw`), and how far its generators can move (`up_mw`, `down_mw`).
        binding_outages: Under N-1, the pairs of `outage` and `branch` at a limit, with margin and
            shadow price; otherwise None.
        security: The N-1 criterion, or None.
        cut_off: Under N-1, each `outage` that cuts off a part of the grid, with that part's count
            of `buses`, its `demand_mw` and its `generation_mw`; otherwise None.
        notes: The call's warnings and assumptions, as sentences.
        ac: The AC power flow at this dispatch, or None if none was asked for. It has `converged`,
            `flows`, `buses`, `losses_mw`, `max_loading`, `overloads`, `voltage_violations`,
            `reactive_violations`, `correction` and `risk`.
        risk: The measured chance that any line overloads, or None until `verify` has measured it.
        target_p: The chance that was asked for, or None if the region has no target. After
            calibration, `region.p` is the tuned value, and differs from this.
    """

    grid: Grid
    region: Region
    cost: float
    deterministic_cost: float
    dispatch: pd.DataFrame
    flows: pd.DataFrame
    prices: pd.Series
    reserve_prices: pd.DataFrame
    injections: pd.Series
    links: pd.DataFrame
    interfaces: pd.DataFrame | None
    binding: pd.DataFrame
    balancing: Balancing
    slack_reserve: pd.DataFrame
    binding_outages: pd.DataFrame | None
    security: Security | None
    cut_off: pd.DataFrame | None
    notes: tuple[str, ...]
    target_p: float | None
    ac: ACCheck | None = None
    risk: RiskResult | None = None
    _reserves: Chance | None = None
    # The region with the shares and the caps of this dispatch.
    _settled: Region
    _priced: PricedErrors | None

    kind = "opf"

    @property
    def cost_of_uncertainty(self) -> float:
        """(cost − deterministic cost) / |deterministic cost|, so that 0.05 is 5%.

        The cost is that before any AC correction. A rise over a cost of 0 gives NaN.
        """
        correction = self.ac and self.ac.correction
        dc_cost = correction.dc_cost if correction else self.cost
        return cost_of_uncertainty(dc_cost, self.deterministic_cost)

    @property
    def splitting_outages(self) -> tuple[Label, ...]:
        """The outages that cut off a part of the grid. The rest is secure after each of them."""
        return () if self.cut_off is None else tuple(self.cut_off["outage"].tolist())

    @cached_property
    def farms(self) -> pd.DataFrame:
        """Each farm's `bus`, `available_mw`, set point `p_mw`, `cap_mw` and `curtailed_mw`.

        The last is what is available less the set point. There is a row for each generator in
        service that is tied to an uncertain site.
        """
        network = network_of(self.grid)
        units, own = network.generators, np.sort(self._settled.noise.farms(network).generators)
        table = self.dispatch.assign(available_mw=units.max_mw).iloc[own[units.in_service[own]]]
        short_mw = table["available_mw"] - table["p_mw"]
        table = table.assign(curtailed_mw=short_mw.where(short_mw > CURTAILED_MW, 0.0))
        return table[["bus", "available_mw", "p_mw", "cap_mw", "curtailed_mw"]]

    @cached_property
    def site_costs(self) -> pd.DataFrame | None:
        """Each site's part of the marginal cost of the errors; None without a target.

        `cost` is the rise of the cost per hour with a factor on the site's error, at a factor of 1,
        and `share` its part of the sum. A farm is named by its generator, and any other site by
        its bus. These are slopes: `ccopf.worth` gives the saving from a real step.
        """
        if self._priced is None:
            return None
        network, region = network_of(self.grid), self._settled
        return site_table(site_names(network, region.noise), self._priced.by_site(network, region))

    @property
    def spill_cost(self) -> float:
        """The part of `cost` that is for the wind that the caps are expected to spill."""
        caps = self._settled.noise.caps
        return 0.0 if caps is None else caps.spill_per_h

    @cached_property
    def reserve_risk(self) -> float | None:
        """The chance that some balancing generator passes a limit, for the region's own event.

        None where no generator has a share. On a history it is held out once the risk is measured.
        """
        found = self._reserves or reserve_risk_of(operating_point(self))
        return None if found is None else found.probability

    @property
    def target_met(self) -> bool | None:
        """Whether both the lines and the reserves hold at the target.

        False if either is shown to miss it, or `ac` does. None if an estimate is above it or the
        data are too few to tell, if there is no target, or if the risk was not measured.
        """
        if self.risk is None or self.target_p is None:
            return None
        if self.ac is not None and self.ac.misses(self.target_p):
            return False
        return Assessment(self.risk, self.target_p, self._reserves).is_met

    def summary(self) -> dict[str, Any]:
        region = self.region
        summary: dict[str, Any] = {
            "status": "optimal",
            "cost": self.cost,
            "deterministic_cost": self.deterministic_cost,
            "cost_of_uncertainty": self.cost_of_uncertainty,
            "region": region.name,
            "p": self.target_p,
            "horizon_h": region.horizon_h,
            "law": region.noise.kind if len(region.noise.buses) else None,
            "binding": _records(self.binding.reset_index()),
            "reserve_mw": float(self.dispatch["reserve_mw"].sum()),
            "reserve_risk": self.reserve_risk,
            "slack_reserve": _records(self.slack_reserve.reset_index()),
        }
        if len(farms := self.farms):
            summary["caps"] = _records(farms.dropna(subset="cap_mw").reset_index())
            summary["curtailed_mw"] = float(farms["curtailed_mw"].sum())
            summary["spill_cost"] = self.spill_cost
        if self.binding_outages is not None:
            summary["binding_outages"] = _records(self.binding_outages)
        if self.cut_off is not None:
            summary["cut_off"] = _records(self.cut_off)
            summary["splitting_outages"] = list(self.splitting_outages)
        summary |= self.ac.summary() if self.ac else {}
        if self.risk is not None:
            summary |= {
                "nominal_p": region.p if region.has_target else None,
                "measured_risk": self.risk.probability,
                "standard_error": self.risk.standard_error,
                "target_met": self.target_met,
                "risk": self.risk.summary(),
            }
        return summary

    def tables(self) -> dict[str, pd.DataFrame]:
        labelled: dict[str, pd.DataFrame | pd.Series] = {
            "dispatch": self.dispatch,
            "flows": self.flows,
            "prices": self.prices.to_frame().join(self.reserve_prices),
            "injections": self.injections,
            "binding": self.binding,
        }
        tables = {name: table.reset_index() for name, table in labelled.items()}
        if self.site_costs is not None:
            tables["site_costs"] = self.site_costs.reset_index()
        if self.interfaces is not None:
            tables["interface_flows"] = self.interfaces.reset_index()
        if len(self.links):
            tables["link_flows"] = self.links.reset_index()
        has_shares = self.region.has_target or self.dispatch["share"].any()
        chosen = ["share"] if has_shares and self.balancing.uses_generators else []
        if self.balancing.caps_mw is not None:
            chosen.append("cap_mw")
        if chosen:
            tables["shares"] = self.dispatch[chosen].reset_index()
        if self.binding_outages is not None:
            tables["binding_outages"] = self.binding_outages
        if self.cut_off is not None:
            tables["cut_off"] = self.cut_off
        for section in (self.ac, self.risk):
            tables |= section.tables() if section else {}
        return tables

    def __repr__(self) -> str:
        return f"<OPF of {self.grid.name} in the {self.region}: cost {self.cost:.2f}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VerifiedResult(OPFResult):
    """An `OPFResult` whose risk has been measured.

    Attributes:
        risk: The measured chance that any line overloads.
    """

    risk: RiskResult


def with_assessment(result: OPFResult, assessment: Assessment) -> VerifiedResult:
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    notes = tuple(dict.fromkeys([*result.notes, *assessment.risk.notes]))
    values.update(risk=assessment.risk, target_p=assessment.target_p, notes=notes)
    values.update(_reserves=assessment.reserves)
    return VerifiedResult(**values)


def operating_point(result: OPFResult) -> OperatingPoint:
    """The result's dispatch, by position again."""
    columns = result.dispatch["p_mw"], result.links["p_mw"], result.flows["flow_mw"]
    generation_mw, link_mw, line_mw = (column.to_numpy(dtype=float) for column in columns)
    network = network_of(result.grid)
    flow_mw = network.with_interfaces(line_mw)
    return OperatingPoint(network, result._settled, generation_mw, link_mw, flow_mw)


def cost_of_uncertainty(cost: float, deterministic_cost: float) -> float:
    """(cost − deterministic cost) / |deterministic cost|; NaN if a rise is over a cost of 0."""
    if cost == deterministic_cost:
        return 0.0
    return (cost - deterministic_cost) / (abs(deterministic_cost) or float("nan"))


def short_of_room(grid: Grid, slack_reserve: pd.DataFrame) -> pd.DataFrame:
    """The reference buses that have no outside grid, and whose generators cannot move as far."""
    network = network_of(grid)
    slack_reserve = slack_reserve.drop(network.buses[network.roles.is_external], errors="ignore")
    room = slack_reserve[["up_mw", "down_mw"]].min(axis=1)
    return slack_reserve[room < slack_reserve["needed_mw"]]


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.to_dict("records")
