"""What each policy would have cost, and how safe it would have been."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags
from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label
from ccopf.grid.network import network_of
from ccopf.laws.flow_errors import TOLERANCE
from ccopf.laws.history.sample import Tally
from ccopf.opf.result import cost_of_uncertainty
from ccopf.parallel.store import Chunk
from ccopf.risk.estimators.sampling import share_of_hits
from ccopf.studies.replay.policies import FLAT, Policy
from ccopf.studies.replay.run import FIGURES, Replay
from ccopf.studies.replay.timeline import Timeline

KEYS = list(Policy._fields)
# Fewer overloads than this say little about storms, so the steps with the largest errors speak too.
_FEW = 10


class Episode(NamedTuple):
    """Some hours of one `branch`, and of the `site` that moved it the most."""

    branch: Label
    site: Label
    table: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class ReplayResult(Result):
    """The policies side by side, on the same steps.

    Attributes:
        grid: The grid.
        policies: A row for each `policy`, with its `law`, `p` or `margin`. `cost` is that of all
            steps, and `extra_cost` a fraction of that of `none`. `overloads` (at the horizon, with
            the 95% interval `lower` to `upper`), `overheats`, `out_of_reserve` and `unmet` (the
            policy found no dispatch, and asked for less) are shares of the steps. Then come the
            `worst_loading` and the `curtailed_mwh`. Under N-1, `insecure` is the share in which
            some outage would have overloaded a line.
        steps: A row for each policy and `time` of a decision, with the step's `cost`, its
            `max_loading` at the horizon and its `max_temperature`.
        equally_safe: By kind of flat margin, the `margin` and the `extra_cost` at which it has as
            few overloads as the first region has on the history. `bound` is "at most" or "more
            than" where that lies outside the margins that were tried.
        episode: The `branch`, the `site` and a `table` of that policy's worst hours.
        dispatch: With `details`, that policy's `p_mw`, `cap_mw` and `share` by time and generator.
        flows: With `details`, its planned `flow_mw` by time and branch.
        horizon_h: The length of a step, in hours.
        assumptions: The settings that move these numbers, in words.
        notes: The call's warnings and assumptions, as sentences.
    """

    kind = "replay"

    grid: Grid
    policies: pd.DataFrame
    steps: pd.DataFrame
    equally_safe: pd.DataFrame
    episode: Episode
    dispatch: pd.DataFrame | None
    flows: pd.DataFrame | None
    horizon_h: float
    assumptions: dict[str, str]
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        times = self.steps["time"]
        return {
            "steps": len(self.steps) // len(self.policies),
            "from": str(times.iloc[0]),
            "to": str(times.iloc[-1]),
            "horizon_h": self.horizon_h,
            "policies": self.policies.to_dict("records"),
            "equally_safe": self.equally_safe.reset_index().to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"replay": self.policies, "steps": self.steps}
        details = {"dispatch": self.dispatch, "flows": self.flows}
        return tables | {name: table for name, table in details.items() if table is not None}

    def __repr__(self) -> str:
        count = len(self.steps) // len(self.policies)
        return f"<Replay of {count:,} steps on {self.grid.name}: {len(self.policies)} policies>"


def headline(policies: pd.DataFrame) -> pd.Series:
    """The first region and p, on the history."""
    return policies[policies["law"] == "history"].iloc[0]


def gather(replay: Replay, weeks: list[list[Chunk]], assumptions: dict[str, str]) -> ReplayResult:
    timeline, grid = replay.timeline, replay.timeline.periods.grid
    figures = np.concatenate([[own["figures"] for own in week] for week in weeks], axis=1)
    by_name, times = dict(zip(FIGURES, np.moveaxis(figures, 2, 0), strict=True)), timeline.times
    times, keys = times[: figures.shape[1]], pd.DataFrame(replay.policies)
    cost, is_over = by_name["cost"].sum(axis=1), by_name["max_loading"] > 1 + TOLERANCE
    lower, upper = np.transpose([_interval(timeline, own) for own in is_over])
    policies = keys.assign(
        cost=cost,
        extra_cost=[cost_of_uncertainty(own, cost[0]) for own in cost],
        overloads=is_over.mean(axis=1),
        lower=lower,
        upper=upper,
        overheats=(by_name["max_temperature"] > (1 + TOLERANCE) ** 2).mean(axis=1),
        out_of_reserve=by_name["out_of_reserve"].mean(axis=1),
        unmet=by_name["unmet"].mean(axis=1),
        worst_loading=by_name["max_loading"].max(axis=1),
        curtailed_mwh=by_name["curtailed_mwh"].sum(axis=1),
    )
    if replay.security is not None:
        policies["insecure"] = by_name["insecure"].mean(axis=1)
    steps = keys.loc[keys.index.repeat(len(times))].reset_index(drop=True)
    steps["time"] = times[np.tile(np.arange(len(times)), len(keys))]
    steps = steps.assign(**{name: by_name[name].ravel() for name in FIGURES[:3]})
    shown = [week[replay.shown] for week in weeks]
    dispatch = flows = None
    if replay.details:
        dispatch = _by_time(shown, ("p_mw", "cap_mw", "share"), times, grid.generators.index)
        flows = _by_time(shown, ("flow_mw",), times, grid.branches.index)
    safe = pd.DataFrame(
        [_equally_safe(policies, kind, len(times)) for kind in FLAT], pd.Index(FLAT, name="policy")
    )
    return ReplayResult(
        grid,
        policies,
        steps,
        safe.dropna(subset="margin"),
        _episode(timeline, shown),
        dispatch,
        flows,
        timeline.horizon_h,
        assumptions,
    )


def _interval(timeline: Timeline, is_hit: Flags) -> tuple[float, float]:
    """Clopper-Pearson, for the independent steps that the spread between blocks of days leaves."""
    count, steps = len(is_hit), np.arange(len(is_hit))
    block = steps * int(np.clip(timeline.days[count - 1] + 1, 20, 50)) // count
    sizes = np.bincount(block)
    inflation = Tally(np.bincount(block[is_hit], minlength=len(sizes)), sizes).inflation
    if is_hit.sum() < _FEW:
        moved_mw = [np.abs(timeline.errors_mw(step)[-1]).sum() for step in range(count)]
        stormiest = block[np.argsort(moved_mw)[-_FEW:]]
        inflation = max(
            inflation, Tally(np.bincount(stormiest, minlength=len(sizes)), sizes).inflation
        )
    return share_of_hits(is_hit.sum() / inflation, count / inflation)[2]


def _equally_safe(policies: pd.DataFrame, kind: str, steps: int) -> dict[str, Any]:
    """Between two margins, the logarithm of the overloads is taken to fall in a straight line."""
    rivals = policies[policies["policy"] == kind].sort_values("margin")
    if rivals.empty:
        return {"margin": np.nan, "extra_cost": np.nan, "bound": None}
    rates, own = rivals["overloads"].to_numpy(), headline(policies)["overloads"]
    values, safe = rivals[["margin", "extra_cost"]], np.flatnonzero(rates <= own)
    if not len(safe):
        return {**values.iloc[-1], "bound": "more than"}
    if safe[0] == 0:
        return {**values.iloc[0], "bound": "at most"}
    # Half an overload keeps a count of 0 on the scale.
    looser, tighter, aim = np.log(np.array([*rates[safe[0] - 1 : safe[0] + 1], own]) + 0.5 / steps)
    part = (looser - aim) / (looser - tighter)
    return {**(1 - part) * values.iloc[safe[0] - 1] + part * values.iloc[safe[0]], "bound": None}


def _episode(timeline: Timeline, chunks: list[Chunk]) -> Episode:
    worst = max(chunks, key=lambda chunk: chunk["episode"][:, 3].max())
    (line, site), rows = worst["about"], worst["episode"]
    times = timeline.times[rows[:, 0].astype(int)] + pd.Timedelta(hours=timeline.horizon_h)
    table = pd.DataFrame(rows[:, 1:], times, ["wind_mw", "cap_mw", "loading", "temperature"])
    branch = network_of(timeline.periods.grid).branches[line]
    return Episode(branch, timeline.history.buses[site], table.replace(np.inf, np.nan))


def _by_time(
    chunks: list[Chunk], names: tuple[str, ...], times: pd.Index, labels: pd.Index
) -> pd.DataFrame:
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]).ravel() for name in names}
    return pd.DataFrame(columns, pd.MultiIndex.from_product([times, labels])).reset_index()
