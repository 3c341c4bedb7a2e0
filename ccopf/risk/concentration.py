"""What Gaussian concentration guarantees for a given dispatch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_count, check_seed
from ccopf.core.calls import public_call
from ccopf.core.result import Result
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.power_flow import ByLabel
from ccopf.laws.balancing import Balancing
from ccopf.laws.noise import Noise
from ccopf.laws.sites import Sites
from ccopf.regions.concentration import spread_factor, star_level
from ccopf.regions.risk_level import RiskLevel
from ccopf.risk.margins import flow_errors_for, rated_loading


@dataclass(frozen=True, eq=False)
class ConcentrationBounds(Result):
    """The risk level r = E max |Y| at the horizon, and the bounds on the risk that follow.

    Y is a line's flow over its rating, and the maximum is over the rated lines.

    Attributes:
        levels: The rows `sampled` (r itself), `star` and `up` (upper bounds on r), with the
            columns `level` and `standard_error`, as shares of a rating, and `probability_bound`.
        widest_sigma: σ̂, the largest deviation of a line's flow, as a share of its rating.
        samples: The number of draws behind the sampled level.
        horizon_h: The horizon, in hours.
        notes: Warnings and assumptions, as sentences.
    """

    kind = "concentration"

    levels: pd.DataFrame
    widest_sigma: float
    samples: int
    horizon_h: float
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        setting = {name: getattr(self, name) for name in ("widest_sigma", "samples", "horizon_h")}
        return setting | {str(name): row.to_dict() for name, row in self.levels.iterrows()}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"concentration": self.levels.reset_index()}

    def __repr__(self) -> str:
        level, error = self.levels.loc[["sampled"], ["level", "standard_error"]].iloc[0]
        return f"<Concentration bounds: risk level {level:.3g} ± {error:.2g}>"


@public_call
def concentration_bounds(
    grid: Grid,
    noise: Noise | Sites | None = None,
    injections_mw: ByLabel | None = None,
    *,
    horizon_h: float = 1.0,
    balancing: str | Balancing = "auto",
    samples: int | None = None,
    seed: int = 0,
) -> ConcentrationBounds:
    """Bounds on the chance of any overload at the horizon: exp(−(1 − r)² / 2σ̂²), or 1 if r ≥ 1.

    The risk level r is sampled, and bounded from above by `star`, the least over s of
    max(|ν| + σ² s / 2) + ln(2m) / s, and by `up`, max |ν| + σ̂ √(2 ln 2m). Here σ̂ is the largest σ,
    and m counts the rated lines. The bound from the sampled level is as uncertain as that level.

    Args:
        grid: The grid, with ratings.
        noise: Normal forecast errors, or their sites; by default the grid's own sites.
        injections_mw: The mean net injections in MW, by bus; by default the dispatch in the
            grid's file.
        horizon_h: How far ahead the errors reach, in hours.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule. After an OPF,
            pass its result's `balancing`.
        samples: How many draws measure r, at least 2; by default fewer on larger grids.
        seed: The same seed gives the same draws.

    Returns:
        The three levels, each with its bound on the probability.

    Raises:
        InputError: The errors reach no rated line.
        UnsupportedError: The errors are not normal.
    """
    check_seed(seed)
    samples = None if samples is None else check_count(samples, "samples", 2)
    flow_errors = flow_errors_for(grid, noise, horizon_h, balancing, injections_mw)
    loading, sigma = rated_loading(flow_errors.network, injections_mw), flow_errors.sigma
    if not sigma.any():
        raise InputError(
            "The noise reaches no rated branch, so concentration has nothing to bound; "
            "add ratings or uncertain sites."
        )
    widest, risk_level = float(sigma.max()), RiskLevel(flow_errors, samples, seed)
    sampled = risk_level.at(loading)
    up = np.abs(loading).max() + widest * spread_factor(len(sigma))
    level = np.array([sampled.mean, star_level(loading, sigma)[0], up])
    columns = {
        "level": level,
        "standard_error": [sampled.standard_error, 0.0, 0.0],
        "probability_bound": np.exp(-(np.maximum(1 - level, 0) ** 2) / (2 * widest**2)),
    }
    levels = pd.DataFrame(columns, index=pd.Index(["sampled", "star", "up"], name="kind"))
    return ConcentrationBounds(levels, widest, risk_level.samples, flow_errors.horizon_h)
