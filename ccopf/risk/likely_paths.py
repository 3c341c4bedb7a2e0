"""The most likely way for a line to overload."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Floats, Ints
from ccopf.core.calls import public_call
from ccopf.core.notes import warn
from ccopf.core.result import Result
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network, lines_only
from ccopf.grid.power_flow import ByLabel, injection_vector
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.flow_errors import FlowErrors
from ccopf.laws.heat import heat_weights
from ccopf.laws.lines import Lines
from ccopf.laws.noise import Noise, PathLaw
from ccopf.laws.normal import NormalLaw
from ccopf.laws.sites import Sites
from ccopf.risk.margins import flow_errors_for, margins_of

_TIMES = 301
# Decay rates that differ by less than this share, as those of binding lines do, are tied.
_TIE = 1e-4


@dataclass(frozen=True, eq=False)
class PathResult(Result):
    """The most likely path to one line's overload, and the decay rates of all rated lines.

    Attributes:
        grid: The grid.
        branch: The line that overloads.
        event: `current` or `temperature`.
        horizon_h: When it overloads, in hours.
        thermal_h: Its thermal time constant, in hours.
        balancing: Who absorbed the errors.
        decay_rate: The path's action; 0 for a line at its rating, ∞ for one that cannot overload.
        line: By time in hours: `flow_mw`, `current` (flow / rating) and `temperature` (0 without
            flow, 1 at the limit).
        errors_mw: By time, the error at each site, in MW.
        injections_mw: By time, the net injection of each bus that moves, in MW, balancing included.
        decay_rates: By rated line, the weakest first, with a column for each region.
        notes: Warnings and assumptions, as sentences.
        law: The kind of errors, such as `normal`.
    """

    grid: Grid
    branch: Label
    event: str
    horizon_h: float
    thermal_h: float
    balancing: Balancing
    decay_rate: float
    line: pd.DataFrame
    errors_mw: pd.DataFrame
    injections_mw: pd.DataFrame
    decay_rates: pd.DataFrame
    notes: tuple[str, ...] = ()
    law: str = "normal"

    kind = "path"

    def summary(self) -> dict[str, Any]:
        rates = self.decay_rates.drop(columns=["from_bus", "to_bus", "loading"])
        return {
            "branch": self.branch,
            "event": self.event,
            "horizon_h": self.horizon_h,
            "decay_rate": self.decay_rate,
            "decay_rates": rates.loc[[self.branch]].iloc[0].to_dict(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        places = pd.MultiIndex.from_product([self.line.index, self.injections_mw.columns])
        errors_mw = self.errors_mw.reindex(columns=self.injections_mw.columns, fill_value=0.0)
        by_bus = {"injection_mw": self.injections_mw, "error_mw": errors_mw}
        buses = pd.DataFrame({name: np.ravel(table) for name, table in by_bus.items()}, places)
        return {
            "path": self.line.reset_index(),
            "injection_paths": buses.reset_index(),
            "decay_rates": self.decay_rates.reset_index(),
        }

    def __repr__(self) -> str:
        overload = f"{self.event} overload of branch {self.branch}"
        return f"<Path to the {overload}: decay rate {self.decay_rate:.3g}>"


@public_call
def most_likely_path(
    grid: Grid,
    noise: Noise | Sites | None = None,
    injections_mw: ByLabel | None = None,
    *,
    branch: Label | None = None,
    event: str = "current",
    horizon_h: float = 1.0,
    thermal_h: float = 0.5,
    balancing: str | Balancing = "auto",
) -> PathResult:
    """The path of least action on which a line overloads at the horizon, in either direction.

    The chance of the overload falls as exp(−decay rate) when the noise becomes small. If the line
    is overloaded already, or cannot be, the path stands still, with a warning.

    Args:
        grid: The grid, with ratings.
        noise: An `OrnsteinUhlenbeck` process, a `Diffusion` or sites; by default the grid's own.
        injections_mw: The mean net injections in MW, by bus; by default the dispatch in the
            grid's file.
        branch: The line to overload; by default the one with the least decay rate for the event.
        event: `current` or, for Ornstein-Uhlenbeck noise, `temperature`.
        horizon_h: When the overload comes, in hours.
        thermal_h: The thermal time constant of lines that have none of their own, in hours.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule. After an OPF,
            pass its result's `balancing`.

    Returns:
        The errors, the flow and the temperature by time, and every rated line's decay rates.

    Raises:
        InputError: The event is unknown, or the branch is unknown, unrated or out of service.
        UnsupportedError: The noise has no paths in time, or has none for `temperature`.
    """
    grid = lines_only(grid, "a path")
    flow_errors = flow_errors_for(grid, noise, horizon_h, balancing, injections_mw)
    _check_event(flow_errors.noise, event)
    network = flow_errors.network
    line = _rated_position(network, branch)
    lines = flow_errors.lines(check_number(thermal_h, "The thermal constant"))
    mean_mw = injection_vector(network, injections_mw)
    loading = network.flows(mean_mw)[network.rated] / network.rating_mw[network.rated]
    rates = _decay_rates(flow_errors, lines, loading)
    order = _weakest_first(rates[event], loading)
    line = order[0] if line is None else line
    position, rate = network.rated[line], float(rates[event][line])

    times_h = _times(flow_errors, lines.thermal_h[line])
    errors_mw: Floats = np.zeros((len(times_h), len(flow_errors.noise.buses)))
    sensitivities = lines.sensitivities(slice(line, line + 1))[0]
    target = _Target(loading[line], sensitivities, lines.thermal_h[line])
    if 0 < rate < np.inf:
        heated_h = target.thermal_h if event == "temperature" else None
        errors_mw = flow_errors.noise.require(PathLaw).likeliest_errors(
            sensitivities, loading[line], heated_h, times_h
        )
    index = pd.Index(times_h, name="time_h")
    return PathResult(
        grid=grid,
        branch=network.branches[[position]].tolist()[0],
        event=event,
        horizon_h=flow_errors.horizon_h,
        thermal_h=float(target.thermal_h),
        balancing=as_balancing(balancing),
        decay_rate=rate,
        law=flow_errors.noise.kind,
        line=target.history(errors_mw, network.rating_mw[position], index),
        errors_mw=pd.DataFrame(errors_mw, index, network.buses[flow_errors.ptdf.sites]),
        injections_mw=_injections(flow_errors, mean_mw, errors_mw, index),
        decay_rates=_rate_table(network, loading, rates).iloc[order],
        notes=_notes(network.branches[position], rate),
    )


@dataclass(frozen=True, eq=False)
class _Target:
    """One line. The loading and the sensitivities are those of flow / rating."""

    loading: float
    sensitivities: Floats
    thermal_h: float

    def history(self, errors_mw: Floats, rating_mw: float, times_h: pd.Index) -> pd.DataFrame:
        """The flow, and the temperature from τ Θ' + Θ = Y² with Θ(0) = ν²."""
        current = self.loading + errors_mw @ self.sensitivities
        kept, before, after = heat_weights(np.diff(times_h) / self.thermal_h)
        gained = before * current[:-1] ** 2 + after * current[1:] ** 2
        temperature = np.full(len(current), self.loading**2)
        for step in range(len(gained)):
            temperature[step + 1] = kept[step] * temperature[step] + gained[step]
        columns = {"flow_mw": current * rating_mw, "current": current, "temperature": temperature}
        return pd.DataFrame(columns, index=times_h)


def _check_event(noise: Noise, event: str) -> None:
    if event not in ("current", "temperature"):
        raise InputError(f"A path cannot lead to a '{event}' event; choose current or temperature.")
    if not noise.is_process:
        raise UnsupportedError(
            "Static noise has no paths in time; use OrnsteinUhlenbeck or Diffusion noise."
        )
    if not isinstance(noise, NormalLaw) and event == "temperature":
        raise UnsupportedError(
            "The exact path to overheating needs OrnsteinUhlenbeck noise; use the current event, "
            "whose decay_rates also has the temperature-lb and temperature-taylor rates."
        )


def _rated_position(network: Network, branch: Label | None) -> int | None:
    """Where the branch is among the rated ones."""
    if not len(network.rated):
        raise InputError("No branch has a rating, so none can overload; add ratings to the grid.")
    if branch is None:
        return None
    position = positions(network.branches, [branch], "the request for a path")[0]
    if position not in network.rated:
        state = "has no rating" if network.in_service[position] else "is out of service"
        raise InputError(f"Branch {branch} {state}, so it cannot overload; name another.")
    return int(np.searchsorted(network.rated, position))


def _decay_rates(flow_errors: FlowErrors, lines: Lines, loading: Floats) -> dict[str, Floats]:
    """A line that a solver has put at its rating is at it, not a rounding error away."""
    noise, horizon_h = flow_errors.noise, flow_errors.horizon_h
    margins = margins_of(flow_errors, loading, noise.deviations(lines, horizon_h))
    rates = noise.require(PathLaw).decay_rates(lines, margins.sign * margins.loading, horizon_h)
    unmoved = np.where(margins.loading > 1, 0.0, np.inf)
    return {name: np.where(margins.sigma > 0, rate, unmoved) for name, rate in rates.items()}


def _weakest_first(rates: Floats, loading: Floats) -> Ints:
    """By rising decay rate. Of tied lines, the one that has farthest to go comes first."""
    order = np.argsort(rates, kind="stable")
    ranked = rates[order]
    tie = np.cumsum(np.append(False, ranked[1:] > ranked[:-1] * (1 + _TIE)))
    return order[np.lexsort((order, np.abs(loading[order]).round(9), tie))]


def _times(flow_errors: FlowErrors, thermal_h: float) -> Floats:
    """From 0 to the horizon, closer together near the end, where most happens."""
    noise, horizon_h = flow_errors.noise, flow_errors.horizon_h
    scale_h = 2 / max(noise.require(PathLaw).fastest_rate_per_h(horizon_h), 1 / thermal_h)
    lags = np.sinh(np.linspace(np.arcsinh(horizon_h / scale_h), 0, _TIMES))
    return np.asarray(horizon_h * (1 - lags / lags[0]))


def _injections(
    flow_errors: FlowErrors, mean_mw: Floats, errors_mw: Floats, times_h: pd.Index
) -> pd.DataFrame:
    change_mw = flow_errors.ptdf.injections(errors_mw.T)
    moved = np.union1d(flow_errors.ptdf.sites, np.flatnonzero(change_mw.any(axis=1)))
    return pd.DataFrame(
        mean_mw[moved] + change_mw[moved].T, times_h, flow_errors.network.buses[moved]
    )


def _rate_table(network: Network, loading: Floats, rates: dict[str, Floats]) -> pd.DataFrame:
    columns = {
        "from_bus": network.buses[network.from_bus[network.rated]],
        "to_bus": network.buses[network.to_bus[network.rated]],
        "loading": np.abs(loading),
    }
    return pd.DataFrame(columns | rates, index=network.branches[network.rated])


def _notes(branch: Label, rate: float) -> tuple[str, ...]:
    if rate == 0:
        return (
            warn(
                f"Branch {branch} is at or over its rating without any error, so its path stands "
                "still; name another branch, or take a dispatch from a region with a margin."
            ),
        )
    if rate == np.inf:
        return (warn(f"No error at the sites can overload branch {branch}, so there is no path."),)
    return ()
