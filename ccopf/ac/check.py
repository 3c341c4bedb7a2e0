"""What an AC power flow says about a dispatch, under the user's identifiers."""

from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ccopf.ac.flow import ACFlow
from ccopf.ac.limits import ROUNDING
from ccopf.ac.model import ACModel
from ccopf.core.arrays import Floats
from ccopf.core.notes import listing
from ccopf.grid.labels import Label
from ccopf.grid.power_flow import flow_table

_VOLTAGE_ROUNDING_PU, _REACTIVE_ROUNDING_MVAR = 1e-6, 1e-3


class Risk(Protocol):
    """The part of a `RiskResult` that is needed here, below the layer that makes one."""

    @property
    def probability(self) -> float: ...
    @property
    def standard_error(self) -> float: ...
    @property
    def interval(self) -> tuple[float, float]: ...
    @property
    def lines(self) -> pd.DataFrame: ...
    def summary(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Correction:
    """How the AC correction went. Costs are per hour, and `solves` includes the first.

    `beyond_limits` are the lines that still break the region by over 0.1% of their rating, and
    `filled_by_reactive` those of them whose reactive power alone does.
    """

    limits_met: bool
    solves: int
    dc_cost: float
    extra_cost: float
    overloads_before: int | None = None
    max_loading_before: float | None = None
    beyond_limits: tuple[Label, ...] = ()
    filled_by_reactive: tuple[Label, ...] = ()


@dataclass(frozen=True, eq=False)
class ACCheck:
    """The AC power flow of the intact grid, without forecast errors. NaN if it did not converge.

    `flows` has each branch's DC `flow_mw` beside `ac_mva` (the larger of its two ends),
    `ac_loading` (that, or a rated current, over the rating) and `ac_mw`.
    `buses` has `voltage_pu`, `angle_deg` and the
    `q_mvar` of the generators that hold the voltage, each beside its limits. `risk` is that of DC
    errors around the AC loadings, where a risk was measured.
    """

    converged: bool
    flows: pd.DataFrame
    buses: pd.DataFrame
    losses_mw: float
    assumptions: tuple[str, ...]
    correction: Correction | None = None
    risk: Risk | None = None

    @property
    def overloads(self) -> pd.DataFrame:
        """The lines over their rating, the worst first."""
        over = self.flows[self.flows["ac_loading"] > 1 + ROUNDING]
        return over.sort_values("ac_loading", ascending=False, kind="stable")

    @property
    def max_loading(self) -> float:
        """The highest loading, where 1 is the rating."""
        return float(
            self.flows["ac_loading"].to_numpy().max(initial=0 if self.converged else np.nan)
        )

    @property
    def voltage_violations(self) -> pd.DataFrame:
        """The buses whose voltage is out of limits, the worst first."""
        return self._outside(
            ["voltage_pu", "min_voltage_pu", "max_voltage_pu"], _VOLTAGE_ROUNDING_PU
        )

    @property
    def reactive_violations(self) -> pd.DataFrame:
        """The buses whose generators cannot give the reactive power that holds the voltage."""
        return self._outside(["q_mvar", "min_mvar", "max_mvar"], _REACTIVE_ROUNDING_MVAR)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and what the user must not overlook."""
        if not self.converged:
            finding = (
                "The AC power flow did not converge, so the grid may be unable to carry this "
                "dispatch at its voltage set points; the DC result stands, unchecked."
            )
        elif len(over := self.overloads):
            finding = (
                f"In AC flow, branch {listing(over.index)} is over its rating before any forecast "
                f"error; the highest loading is {self.max_loading:.1%}."
            )
        else:
            return self.assumptions
        return (*self.assumptions, finding)

    def misses(self, target_p: float) -> bool:
        """Whether the correction failed, or the AC risk's whole 95% interval is above p."""
        if self.correction is not None and not self.correction.limits_met:
            return True
        return self.risk is not None and self.risk.interval[0] > target_p

    def summary(self) -> dict[str, Any]:
        def known(value: object) -> object:
            return value if self.converged else None

        return {
            "ac_overloads": known(len(self.overloads)),
            "ac_max_loading": known(self.max_loading),
            "ac": {
                "converged": self.converged,
                "overloaded": known(list(self.overloads.index)),
                "losses_mw": known(self.losses_mw),
                "voltage_violations": known(list(self.voltage_violations.index)),
                "reactive_violations": known(list(self.reactive_violations.index)),
                "correction": self.correction and asdict(self.correction),
                "risk": self.risk and self.risk.summary(),
            },
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"flows": self.flows, "ac_buses": self.buses}
        if self.risk is not None:
            tables["ac_lines"] = self.risk.lines
        return {name: table.reset_index() for name, table in tables.items()}

    def _outside(self, columns: list[str], rounding: float) -> pd.DataFrame:
        value, low, high = self.buses[columns].to_numpy().T
        beyond = np.fmax(low - value, value - high)
        order = np.argsort(-beyond, kind="stable")
        return self.buses[columns].take(order[beyond[order] > rounding])

    def __repr__(self) -> str:
        if not self.converged:
            return "<AC flow: did not converge>"
        return f"<AC flow: {len(self.overloads)} overloaded, at most {self.max_loading:.1%}>"


def label_flow(model: ACModel, flow: ACFlow | None, dc_flow_mw: Floats) -> ACCheck:
    """The check for an AC flow, or for one that did not converge, beside the DC flows."""
    network, converged = model.network, flow is not None
    if flow is None:
        unknown = np.full(len(network.buses), complex(np.nan, np.nan))
        flow = ACFlow(model, unknown, unknown, ())
    flows = flow_table(network, dc_flow_mw).assign(
        ac_mva=flow.mva, ac_loading=flow.load_mva / network.rating_mw, ac_mw=flow.active_mw
    )
    voltage = np.where(flow.voltage_pu == 0, np.nan, flow.voltage_pu)
    reactive = [flow.injection_mva.imag - model.fixed_mvar, *model.reactive_limits_mvar]
    q_mvar, min_mvar, max_mvar = np.where(np.isnan(model.set_point_pu), np.nan, reactive)
    buses = {
        "voltage_pu": np.abs(voltage),
        "min_voltage_pu": model.voltage_limits_pu[0],
        "max_voltage_pu": model.voltage_limits_pu[1],
        "angle_deg": np.angle(voltage * voltage[network.references[network.island]].conj(), True),
        "q_mvar": q_mvar,
        "min_mvar": min_mvar,
        "max_mvar": max_mvar,
    }
    return ACCheck(
        converged=converged,
        flows=flows,
        buses=pd.DataFrame(buses, network.buses),
        losses_mw=float(flow.end_mva.real.sum()),
        assumptions=(*model.notes, *flow.notes),
    )
