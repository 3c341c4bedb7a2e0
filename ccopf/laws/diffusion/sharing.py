"""Independent sites move a line together: how they best share an action, and the decay rates.

At a price μ, each site takes the error x that maximises μ C x − S(x), and μ is bisected for all
lines at once. That is exact where every S is convex. Elsewhere it gives a bound, and a site's range
of errors is split until the best bound left is attained (branch and bound).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccopf.core.arrays import Floats, Ints, blocks
from ccopf.errors import SolverError
from ccopf.laws.diffusion.least_action import ActionTable
from ccopf.laws.heat import needed_current_from, start_temperatures
from ccopf.laws.lines import Lines

# Errors are accepted when their action is within this share of the bound.
_GAP = 2e-7
_MOST_SPLITS = 2000
_LOG_PRICES = (-80.0, 80.0)
_BISECTIONS = 27
# About how many numbers a search holds for each line and site.
WORK_PER_SITE = 64


@dataclass(frozen=True, eq=False)
class Shares:
    """For each line: the sites' errors at the horizon, the line's rise and the action spent."""

    errors_mw: Floats
    rise: Floats
    action: Floats


class ActionSharing:
    """`weights` (lines × sites) are the rise of each line per MW of error."""

    def __init__(self, tables: Sequence[ActionTable]) -> None:
        self.tables = tables
        # What to add, as a share, to be on the safe side of the tables' errors.
        self.error = max(1e-6, *(table.error for table in tables))
        self._convex_parts = [_convex_parts(table) for table in tables]

    def farthest(self, weights: Floats, action: Floats) -> Shares:
        """The largest rise of each line for its action."""
        levels = np.sign(weights) * np.sqrt(2 * action)[:, None]
        ends = [
            table.farthest_mw(level) for table, level in zip(self.tables, levels.T, strict=True)
        ]
        return self._search(weights, np.column_stack(ends), action, on_action=True)

    def cheapest(self, weights: Floats, rise: Floats) -> Shares:
        """The least action for each line's rise: infinite if the bounds rule the rise out."""
        alone = np.divide(rise[:, None], weights, out=np.zeros(weights.shape), where=weights != 0)
        lowest, highest = np.array([table.errors_mw[[0, -1]] for table in self.tables]).T
        ends = np.clip(alone * (1 + 1e-9), lowest, highest)
        return self._search(weights, ends, rise, on_action=False)

    def growth(self, errors_mw: Floats) -> Floats:
        """Σ (K(T) − K(0)) over the sites, on the best paths to each row of errors."""
        by_site = zip(self.tables, errors_mw.T, strict=True)
        return np.asarray(np.sum([table.growth(errors) for table, errors in by_site], axis=0))

    def _search(self, weights: Floats, ends: Floats, goal: Floats, *, on_action: bool) -> Shares:
        """Best-first branch and bound. Each line has its own boxes of errors, all in one pool."""
        found = Shares(np.zeros(weights.shape), np.zeros(len(goal)), np.zeros(len(goal)))
        boxes = np.stack([np.minimum(ends, 0), np.maximum(ends, 0)], axis=1)
        pool = self._relax(np.arange(len(goal)), boxes, weights, goal, on_action)
        for _ in range(_MOST_SPLITS):
            order = np.lexsort((-pool["rise"] if on_action else pool["action"], pool["line"]))
            first = order[np.unique(pool["line"][order], return_index=True)[1]]
            best = pool[first]
            attained = best["gaps"].sum(axis=1) <= _GAP * best["action"] + 1e-12
            done = best[attained]
            found.errors_mw[done["line"]] = done["errors"]
            found.rise[done["line"]], found.action[done["line"]] = done["rise"], done["action"]
            if attained.all():
                return found
            waiting = np.delete(pool, first)
            halves = self._relax(*_halves(best[~attained]), weights, goal, on_action)
            pool = np.concatenate([waiting[~np.isin(waiting["line"], done["line"])], halves])
        raise SolverError(
            "The least action of the sites together was not found, because too many of them have "
            "an action that is far from convex; use fewer such sites, or simulate_risk."
        )

    def _relax(
        self, lines: Ints, boxes: Floats, weights: Floats, goal: Floats, on_action: bool
    ) -> np.ndarray:
        """For each box, the best rise and action if every S is replaced by its convex hull."""
        weights, goal = weights[lines], goal[lines]

        def measured(errors: Floats) -> Floats:
            return np.asarray((self._actions(errors) if on_action else weights * errors).sum(1))

        low, high = np.full((2, len(lines)), np.array(_LOG_PRICES)[:, None])
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            over = measured(self._take(np.exp(middle)[:, None] * weights, boxes)) > goal
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        under, above = (self._take(np.exp(at)[:, None] * weights, boxes) for at in (low, high))
        least, most = measured(under), measured(above)
        mix = np.clip((goal - least) / np.where(most > least, most - least, np.inf), 0, 1)[:, None]
        actions = (1 - mix) * self._actions(under) + mix * self._actions(above)

        nodes = np.empty(len(lines), _node_type(len(self.tables)))
        nodes["line"], nodes["box"] = lines, boxes
        nodes["errors"] = (1 - mix) * under + mix * above
        nodes["gaps"] = self._actions(nodes["errors"]) - actions
        nodes["rise"], nodes["action"] = (weights * nodes["errors"]).sum(1), actions.sum(1)
        if on_action:
            nodes["rise"][least > goal * (1 + 1e-9)] = -np.inf
        else:
            nodes["action"][most < goal * (1 - 1e-12)] = np.inf
        return nodes

    def _actions(self, errors_mw: Floats) -> Floats:
        by_site = zip(self.tables, errors_mw.T, strict=True)
        return np.column_stack([table.action(errors) for table, errors in by_site])

    def _take(self, prices: Floats, boxes: Floats) -> Floats:
        """The error within its box at which price · x − S(x) is largest, for each site."""
        taken = np.empty(prices.shape)
        for site, (table, parts) in enumerate(zip(self.tables, self._convex_parts, strict=True)):
            price, lowest, highest = prices[:, site], boxes[:, 0, site], boxes[:, 1, site]
            least, most = lowest.min(initial=0.0), highest.max(initial=0.0)
            near = [(slopes, at) for slopes, at in parts if at[0] <= most and at[-1] >= least]
            options = [np.interp(price, slopes, at).clip(lowest, highest) for slopes, at in near]
            if len(near) == 1 and near[0][1][0] <= least and near[0][1][-1] >= most:
                taken[:, site] = options[0]
                continue
            choices = np.array([*options, lowest, highest])
            gains = price * choices - table.action(choices)
            taken[:, site] = np.take_along_axis(choices, gains.argmax(axis=0)[None], axis=0)[0]
        return taken


def both_ways(sensitivities: Floats) -> Floats:
    """Weights for the fall of each line, then for its rise. Rounding errors become 0."""
    size = np.abs(sensitivities)
    weights = np.where(size > 1e-12 * size.max(initial=0.0), sensitivities, 0.0)
    return np.concatenate([-weights, weights])


def _node_type(sites: int) -> np.dtype:
    """A box of errors for one line, its bound, and how far each site is from attaining that."""
    by_site = [("box", float, (2, sites)), ("errors", float, (sites,)), ("gaps", float, (sites,))]
    return np.dtype([("line", int), ("rise", float), ("action", float), *by_site])


def _halves(nodes: np.ndarray) -> tuple[Ints, Floats]:
    """Each box, cut in two at the error of the site that is furthest from its hull."""
    rows, sites = np.arange(len(nodes)), nodes["gaps"].argmax(axis=1)
    lower, upper = nodes["box"].copy(), nodes["box"].copy()
    lower[rows, 1, sites] = upper[rows, 0, sites] = nodes["errors"][rows, sites]
    return np.tile(nodes["line"], 2), np.concatenate([lower, upper])


def _convex_parts(table: ActionTable) -> list[tuple[Floats, Floats]]:
    """The slopes and errors of each stretch in which the slope rises."""
    rising = np.concatenate([[False], np.diff(table.slope_per_mw) > 0, [False]])
    stretches = np.flatnonzero(rising[1:] != rising[:-1]).reshape(-1, 2)
    return [
        (table.slope_per_mw[first : last + 1], table.errors_mw[first : last + 1])
        for first, last in stretches
    ]


def decay_rates(
    sharing: ActionSharing, lines: Lines, loading: Floats, horizon_h: float
) -> dict[str, Floats]:
    """The decay rates by the name of their region, each in the easier of its two directions.

    Taylor's is NaN where the drift carries the best path outwards, so that its correction is
    negative.
    """
    start = start_temperatures(loading, lines.initial_temperature_pu)
    threshold = needed_current_from(start, lines.thermal_h, horizon_h)
    rates = np.empty((3, len(lines)))
    for block in blocks(len(lines), WORK_PER_SITE * len(sharing.tables)):
        sensitivities = lines.sensitivities(block)
        current = cheapest_passages(sharing, sensitivities, loading[block], 1.0)
        heating = cheapest_passages(sharing, sensitivities, loading[block], threshold[block])
        growth = np.where(np.isfinite(current.action), sharing.growth(current.errors_mw), 0.0)
        corrected = current.action + np.tile(lines.thermal_h[block], 2) * growth
        taylor = np.where(growth < -1e-9, np.nan, corrected)
        rates[:, block] = np.reshape([current.action, heating.action, taylor], (3, 2, -1)).min(1)
    return dict(zip(("current", "temperature-lb", "temperature-taylor"), rates, strict=True))


def cheapest_passages(
    sharing: ActionSharing, sensitivities: Floats, loading: Floats, threshold: Floats | float
) -> Shares:
    """How each line's ν most likely falls to −threshold, and then how it rises to +threshold."""
    gaps = np.maximum(np.concatenate([threshold + loading, threshold - loading]), 0)
    return sharing.cheapest(both_ways(sensitivities), gaps)
