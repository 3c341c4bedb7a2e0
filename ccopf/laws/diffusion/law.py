"""Forecast errors that follow a diffusion of the user's own."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize.elementwise import find_root

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Floats, Ints, Range, blocks
from ccopf.core.cache import Cache
from ccopf.core.notes import listing
from ccopf.errors import InputError, SolverError, UnsupportedError
from ccopf.grid.labels import find
from ccopf.laws.diffusion.least_action import LeastAction
from ccopf.laws.diffusion.sharing import (
    WORK_PER_SITE,
    ActionSharing,
    both_ways,
    cheapest_passages,
    decay_rates,
)
from ccopf.laws.diffusion.site_process import FARTHEST_MW, Function, SiteProcess
from ccopf.laws.diffusion.tails import SumTail
from ccopf.laws.lines import Lines
from ccopf.laws.noise import Noise, SteppedLaw, Target, check_steady
from ccopf.laws.normal import Gaussian

# Taylor's decay rate is looked at in so many places before its last crossing is narrowed down.
_SCANS = 8
# Branch and bound finds each site's share, and so Taylor's correction, only to about this share.
_SHARE_ERROR = 5e-3
# The risk of the reserves is measured on other paths than those that sized them.
_SIZING_SEED, _MEASURING_SEED = 1, 2


class Diffusion(SteppedLaw):
    """Independent errors that start at 0 and follow dX = b(X) dt + √ε l(X) dW.

    Each function takes the error in MW, and may be written for numbers or for arrays; a number
    stands for a constant. An error at which l falls to 0 is a bound, and the functions need no
    value beyond it.

    Args:
        drift: b in MW/h, by bus. b(0) must be 0.
        noise: l in MW/√h, by bus. l(0) must be positive.
        epsilon: ε, a factor on the variance of the noise.

    Raises:
        InputError: `drift` and `noise` differ in their buses, or a function breaks these rules.
    """

    kind = "diffusion"

    def __init__(
        self, drift: Mapping[Any, Function], noise: Mapping[Any, Function], *, epsilon: float = 1.0
    ) -> None:
        self.epsilon = check_number(epsilon, "epsilon")
        self._sites = _site_processes(drift, noise)
        self.buses = pd.Index([site.bus for site in self._sites], name="bus")
        self._by_horizon, self._known_tails = Cache(), Cache(32)

    @property
    def bounds_mw(self) -> pd.DataFrame:
        """`lower_mw` and `upper_mw` by bus: the errors that the process cannot pass."""
        edges = [
            [np.inf * edge.error_mw if edge.fault else edge.error_mw for edge in site.edges]
            for site in self._sites
        ]
        bounds = np.where(np.abs(edges) < FARTHEST_MW, edges, [-np.inf, np.inf])
        return pd.DataFrame(bounds, index=self.buses, columns=["lower_mw", "upper_mw"])

    def reach_at(self, lines: Lines, action: float, horizon_h: float) -> tuple[Floats, Floats]:
        sharing = self.sharing(horizon_h)
        padded = action * (1 + sharing.error) ** 2

        def rise(weights: Floats, thermal_h: Floats) -> Floats:
            return sharing.farthest(weights, np.full(len(weights), padded)).rise

        key = (self, "reach", action, horizon_h)
        return lines.cache.get(key, lambda: self._fall_and_rise(lines, rise, sharing.error))

    def covariance_twin(self, horizon_h: float) -> Noise:
        std_mw = self.deviations(self.each_site(horizon_h), horizon_h)
        return Gaussian(pd.Series(std_mw, self.buses)).with_sites_of(self)

    def reserves(self, totals: Lines, target: Target, event: str) -> Range:
        """Simulated. Beyond the reach of the simulation, they are those of the action ln(1/p)."""
        held_mw = np.zeros((2, len(totals)))
        for side, island, tail in self._tails(totals, target.horizon_h, _SIZING_SEED):
            held_mw[side, island] = tail.level_mw(target.p, event)
        if np.isnan(held_mw).any():
            held_mw = np.where(np.isnan(held_mw), self.reach(totals, target), held_mw)
        return held_mw[0], held_mw[1]

    def chances_beyond(self, totals: Lines, room_mw: Range, horizon_h: float, event: str) -> Floats:
        chances = np.zeros((2, len(totals)))
        for side, island, tail in self._tails(totals, horizon_h, _MEASURING_SEED):
            chances[side, island] = tail.chance(room_mw[side][island], event)
        return chances

    def _tails(
        self, totals: Lines, horizon_h: float, seed: int
    ) -> Iterator[tuple[int, int, SumTail]]:
        """The falls and then the rises, of each island that has an error."""
        rows = totals.sensitivities(slice(None))
        for side, island in product((0, 1), np.flatnonzero(rows.any(axis=1)).tolist()):
            weights = (2 * side - 1) * rows[island]
            key = weights.tobytes(), horizon_h, seed
            simulate = partial(SumTail, self, weights, horizon_h, seed)
            yield side, island, self._known_tails.get(key, simulate)

    def taylor_reach(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """`reach` with τ Σ (K(T) − K(0)) along each line's best path added to its action."""
        sharing = self.sharing(target.horizon_h)
        action = -np.log(target.p) * (1 + sharing.error) ** 2
        outward = [table.drifts_outward(action) for table in sharing.tables]
        if any(outward):
            raise UnsupportedError(
                f"The temperature-taylor region needs a drift that points back to the start, and "
                f"that of bus {listing(self.buses[outward])} does not; use temperature-lb."
            )

        def rise(weights: Floats, thermal_h: Floats) -> Floats:
            return _taylor_rise(sharing, weights, thermal_h, action)

        key = (self, "taylor", target)
        return lines.cache.get(key, lambda: self._fall_and_rise(lines, rise, sharing.error))

    def sharing(self, horizon_h: float) -> ActionSharing:
        """The sites' least actions over this horizon, ready to be shared out for any line."""
        return ActionSharing([best.table for best in self._least_actions(horizon_h)])

    def decay_rates(self, lines: Lines, loading: Floats, horizon_h: float) -> dict[str, Floats]:
        check_steady(lines)
        return decay_rates(self.sharing(horizon_h), lines, loading, horizon_h)

    def overheating_rates(self, lines: Lines, loading: Floats, horizon_h: float) -> Floats:
        return decay_rates(self.sharing(horizon_h), lines, loading, horizon_h)["temperature-lb"]

    def fastest_rate_per_h(self, horizon_h: float) -> float:
        return max(table.fastest_growth(1.0) for table in self.sharing(horizon_h).tables) / 2

    def likeliest_errors(
        self, sensitivities: Floats, loading: float, thermal_h: float | None, times_h: Floats
    ) -> Floats:
        sharing = self.sharing(times_h[-1])
        ways = cheapest_passages(sharing, sensitivities[None], np.array([loading]), 1.0)
        return self.best_paths(ways.errors_mw[ways.action.argmin()], times_h)

    def best_paths(self, ends_mw: Floats, times_h: Floats) -> Floats:
        """Times × sites: the errors on the most likely way to `ends_mw` at the last time."""
        by_site = zip(self._least_actions(times_h[-1]), ends_mw, strict=True)
        return np.column_stack([best.path(end_mw, times_h) for best, end_mw in by_site])

    def volatility(self, errors_mw: Floats) -> Floats:
        """√ε l, in MW/√h, for an array of paths × sites."""
        return np.asarray(np.sqrt(self.epsilon) * self._by_site(SiteProcess.noise, errors_mw))

    def step(self, errors_mw: Floats, step_h: float, normals: Floats) -> Floats:
        """The Itô step takes the noise at its start and the drift as the mean of both ends.

        A step that would pass a bound stops on it.
        """
        drift = self._by_site(SiteProcess.drift, errors_mw)
        shaken = errors_mw + self.volatility(errors_mw) * np.sqrt(step_h) * normals
        later_drift = self._by_site(SiteProcess.drift, shaken + drift * step_h)
        moved = shaken + (drift + later_drift) / 2 * step_h
        return np.column_stack(
            [site.confine(column) for site, column in zip(self._sites, moved.T, strict=True)]
        )

    def _least_actions(self, horizon_h: float) -> list[LeastAction]:
        return self._by_horizon.get(
            horizon_h, lambda: [LeastAction(site, self.epsilon, horizon_h) for site in self._sites]
        )

    def _fall_and_rise(
        self, lines: Lines, rise: Callable[[Floats, Floats], Floats], error: float
    ) -> tuple[Floats, Floats]:
        """`rise` in both directions of every line, enlarged by the error of the tables."""
        found = np.empty((2, len(lines)))
        for block in blocks(len(lines), WORK_PER_SITE * len(self.buses)):
            weights, thermal_h = both_ways(lines.sensitivities(block)), lines.thermal_h[block]
            found[:, block] = rise(weights, np.tile(thermal_h, 2)).reshape(2, -1) * (1 + error)
        return found[0], found[1]

    def _by_site(
        self, function: Callable[[SiteProcess, Floats], Floats], errors_mw: Floats
    ) -> Floats:
        values = np.empty(errors_mw.shape)
        for index, site in enumerate(self._sites):
            values[:, index] = function(site, site.confine(errors_mw[:, index]))
        return values

    def __repr__(self) -> str:
        return f"<Diffusion noise at {len(self.buses)} buses>"


def _taylor_rise(
    sharing: ActionSharing, weights: Floats, thermal_h: Floats, action: float
) -> Floats:
    """The last rise at which the corrected decay rate is still below `action`."""
    convex = all(table.is_convex(action) for table in sharing.tables)
    thermal_h = thermal_h * (1 if convex else 1 - _SHARE_ERROR)

    def surplus(spent: Floats, lines: Ints) -> Floats:
        best = sharing.farthest(weights[lines], spent)
        return np.asarray(spent + thermal_h[lines] * sharing.growth(best.errors_mw) - action)

    # The correction can jump when another site takes the lead, so crossings are scanned for first.
    lines = np.arange(len(weights))
    fastest_per_h = max(table.fastest_growth(action) for table in sharing.tables)
    scan = np.geomspace(0.999 * action / (1 + thermal_h * fastest_per_h), 1.001 * action, _SCANS).T
    below = surplus(scan.ravel(), lines.repeat(_SCANS)).reshape(scan.shape) < 0
    last = np.minimum(_SCANS - 1 - below[:, ::-1].argmax(axis=1), _SCANS - 2)
    bracket = scan[lines, last], scan[lines, last + 1]
    root = find_root(
        surplus, bracket, args=(lines,), tolerances={"xrtol": 1e-5, "fatol": 1e-6 * action}
    )
    if not root.success.all():
        raise SolverError("The Taylor correction did not settle; use the temperature-lb region.")
    return sharing.farthest(weights, root.x * (1 + 2e-5)).rise


def _site_processes(
    drift: Mapping[Any, Function], noise: Mapping[Any, Function]
) -> list[SiteProcess]:
    for name, functions in (("drift", drift), ("noise", noise)):
        if not isinstance(functions, Mapping) or not functions:
            raise InputError(
                f"{name} must be a dict with a function for each uncertain bus, such as "
                "{6: lambda error_mw: ...}."
            )
    buses, others = pd.Index(list(drift)), pd.Index(list(noise))
    found = find(others, buses)
    odd = [*buses[found < 0], *others.delete(found[found >= 0].tolist())]
    if odd:
        raise InputError(f"drift and noise differ on bus {listing(odd)}; give both for every site.")
    noises = list(noise.values())
    return [
        SiteProcess(bus, function, noises[at])
        for (bus, function), at in zip(drift.items(), found, strict=True)
    ]
