"""One chance constraint for the whole grid, by Boole's inequality."""

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri, ndtri_exp

from ccopf.core.arrays import Floats, Ints, Sparse, largest, picker
from ccopf.core.notes import listing
from ccopf.laws.flow_errors import FlowErrors, MonitoredLines
from ccopf.laws.history.law import History
from ccopf.laws.lines import Lines
from ccopf.laws.noise import ExactLaw
from ccopf.regions.base import Region
from ccopf.regions.shape import LATER_TANGENTS, Coupling, Rows, stack

# A solver's tolerance on flow would swamp the risk of a line with a σ below this. Such lines keep
# a fixed distance from their ratings, and share _QUIET_BUDGET of p.
_QUIET_SIGMA = 1e-4
_QUIET_BUDGET = 1e-5
# Cuts aim this share below p, so that the exact sum passes after finitely many.
_SLACK = 1e-4
# Where a line gets tangents as soon as it matters, as multiples of an equal share of p.
_FIRST_TANGENTS = np.geomspace(30, 3e-3, 12)
_CLOSE_TANGENTS = np.exp([-0.2, -0.1, -0.06, -0.03, 0.0, 0.03, 0.06, 0.1, 0.2])
# In cuts p counts as this much, so that a solver's tolerance, which suits MW, suits risks too.
_BUDGET = 1e3


class Joint(Region):
    """Σ Φ(−(1 ∓ ν)/σ) ≤ p, over all lines and both directions: a guarantee at the horizon.

    The OPF itself shares the risk among the lines. Of lines whose errors are multiples of each
    other, only the riskiest counts, because its overload includes the others'.

    On a `History` it is a polyhedron: every line holds in all observations but the same share p.
    Which those are is chosen to suit the grid's own OPF.

    It takes the arguments of `Region`.
    """

    name = "joint"
    counts_overloads = True
    line_by_line = False
    is_within_reach = True
    accepts = ExactLaw

    @property
    def is_coupled(self) -> bool:
        return not isinstance(self.noise, History)

    def margin_bound(self, lines: Lines) -> Floats:
        if isinstance(history := self.noise, History):
            return history.for_all_lines(self.target).reach_bound(lines, self.target, self.event)
        return np.asarray(lines.sigma * self._negligible(lines))

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        if isinstance(history := self.noise, History):
            fall, rise = history.for_all_lines(self.target).quantiles(lines, self.target)
            return 1 - fall, 1 - rise
        alone = max(0.0, -float(ndtri(self.p)))
        limit = 1 - lines.sigma * np.where(
            lines.sigma < _QUIET_SIGMA, self._negligible(lines), alone
        )
        return limit, limit

    def _negligible(self, lines: Lines) -> float:
        """So many deviations away, all lines of the network together risk `_QUIET_BUDGET` of p."""
        count = max(2 * (lines.in_network or len(lines)), 1)
        return -float(ndtri_exp(np.log(self.p) + np.log(_QUIET_BUDGET / count)))

    def coupling(self, flow_errors: FlowErrors) -> Coupling | None:
        network = flow_errors.network
        lines = flow_errors.lines(self.thermal_h)
        return self._budget(lines, network.rated, network.rating_mw, "")

    def coupling_of(self, lines: MonitoredLines, rating_mw: Floats, when: str) -> Coupling | None:
        return self._budget(lines, np.arange(len(lines)), rating_mw, f" {when}")

    def _budget(
        self, lines: MonitoredLines, places: Ints, rating_mw: Floats, when: str
    ) -> Coupling | None:
        """`places` says where each line is in the flows and in `rating_mw`."""
        is_loud = lines.sigma >= _QUIET_SIGMA
        if not is_loud.any():
            return None
        budget = _RiskBudget(lines[is_loud], places[is_loud], rating_mw, self.p)
        if budget.excess(np.zeros(len(rating_mw))) > -_SLACK:
            raise self.empty(
                f"branch {listing(lines.labels[largest(lines.sigma, 3)])} and the rest "
                f"together{when}"
            )
        return budget


class _RiskBudget(Coupling):
    """Each side of each line is an event, with z = (rating ∓ flow) / deviation and risk Φ(−z)/p.

    Events that are nested share one variable, which bounds their risks from above.
    """

    def __init__(self, lines: MonitoredLines, places: Ints, rating_mw: Floats, p: float) -> None:
        group, sign = lines.directions()
        side = np.repeat([1.0, -1.0], len(places))
        branch, sigma = np.tile(places, 2), np.tile(lines.sigma, 2)
        self._group = 2 * np.tile(group, 2) + (side * np.tile(sign, 2) < 0)
        self._approach = picker(branch, len(rating_mw), side / (sigma * rating_mw[branch]))
        self._z_at_rest = 1 / sigma
        self._log_p = np.log(p)
        self._variable = np.full(self._group.max() + 1, -1)
        self._has_tangents = np.zeros(len(branch), dtype=bool)
        self._rounds = 0

    def excess(self, flow_mw: Floats) -> float:
        return float(self._risks(flow_mw)[1].sum() + _QUIET_BUDGET - 1)

    def cuts(self, flow_mw: Floats, own: Floats) -> Rows | None:
        return self._tangents(flow_mw, own) if self.excess(flow_mw) > 0 else None

    def first_rows(self, near_mw: Floats) -> Rows | None:
        return self._tangents(near_mw, np.zeros(0)) if self.excess(near_mw) > -0.99 else None

    def _tangents(self, flow_mw: Floats, own: Floats) -> Rows:
        z, by_group = self._risks(flow_mw)
        booked = np.append(own / _BUDGET, 0.0)[self._variable][self._group]
        risk = self._risk(z)
        events = _most_of(risk - booked, _SLACK / 4)
        new_groups = np.unique(self._group[events][self._variable[self._group[events]] < 0])
        self._variable[new_groups] = len(own) + np.arange(len(new_groups))
        width = len(own) + len(new_groups)

        fresh, known = events[~self._has_tangents[events]], events[self._has_tangents[events]]
        self._has_tangents[fresh] = True
        total = by_group.sum()
        first = np.unique(np.minimum(_FIRST_TANGENTS / max(total, width), 1.0))
        # Flows that nearly meet the target already show how it is best shared.
        close = np.outer(risk[fresh] / total, _CLOSE_TANGENTS if total < 5 else [])
        # A tangent that is h away in ln(risk) books h² / 2 too little of it.
        gap = np.sqrt(2 * (1 - booked[known] / risk[known]))
        later = risk[known, None] * np.exp(gap[:, None] * LATER_TANGENTS)
        fans = [(fresh, np.tile(first, (len(fresh), 1))), (fresh, close), (known, later)]
        at = np.concatenate([z[events], *(self._z_of(fan.ravel().clip(max=1)) for _, fan in fans)])
        events = np.concatenate([events, *(np.repeat(of, fan.shape[1]) for of, fan in fans)])
        slope = -np.exp(-(at**2) / 2 - self._log_p) / np.sqrt(2 * np.pi)
        variables = picker(self._variable[self._group[events]], width, -1.0)
        tangents = self._above_lines(events, at, slope, variables)

        # If the solver's own tolerance keeps the sum above p, aim lower and lower.
        self._rounds += 1
        slack = _SLACK * 1.3 ** max(0, self._rounds - 30)
        rows = stack([tangents, self._total(width, 1 - slack)])
        return Rows(_BUDGET * rows.flows, rows.own, _BUDGET * rows.upper)

    def inner_rows(self) -> Rows:
        """Chords of the risk, evenly in its square root and then falling by fours to a floor."""
        width = len(self._variable)
        shares = list(np.linspace(1, 0, 41)[:-1] ** 2)
        while shares[-1] > _SLACK / width:
            shares.append(shares[-1] / 4)
        at = np.unique(self._z_of(np.array(shares)))
        slope = np.append(np.diff(self._risk(at)) / np.diff(at), 0.0)
        count = len(self._group)
        events = np.repeat(np.arange(count), len(at))
        variables = picker(self._group[events], width, -1.0)
        chords = self._above_lines(events, np.tile(at, count), np.tile(slope, count), variables)
        return stack([chords, self._total(width, 1 - _SLACK)])

    def _risk(self, z: Floats) -> Floats:
        return np.asarray(np.exp(log_ndtr(-z) - self._log_p))

    def _z_of(self, share: Floats) -> Floats:
        """The inverse of `_risk`, within the rating, where the risk is convex."""
        return np.asarray(-ndtri_exp(np.log(share) + self._log_p)).clip(min=0.0)

    def _risks(self, flow_mw: Floats) -> tuple[Floats, Floats]:
        """z of each event, and the risk of each group."""
        z = self._z_at_rest - self._approach @ flow_mw
        nearest = np.full(len(self._variable), np.inf)
        np.minimum.at(nearest, self._group, z)
        return z, self._risk(nearest)

    def _above_lines(self, events: Ints, at: Floats, slope: Floats, variables: Sparse) -> Rows:
        """variable ≥ risk(at) + slope · (z − at), for each event."""
        flows = (sparse.diags_array(-slope) @ self._approach[events]).tocsr()
        return Rows(flows, variables, slope * (at - self._z_at_rest[events]) - self._risk(at))

    def _total(self, width: int, budget: float) -> Rows:
        nothing = sparse.csr_array((1, self._approach.shape[1]))
        return Rows(nothing, sparse.csr_array(np.ones((1, width))), np.array([budget]))


def _most_of(risks: Floats, rest: float) -> Ints:
    """Positions of the largest risks: one at least, and so many that about `rest` is left.

    What is far below the largest waits, because it is likely to fall with it.
    """
    order = largest(risks - 1e-3 * risks.max(), len(risks))
    left = np.cumsum(risks[order][::-1])[::-1]
    return order[: max(int((left > rest).sum()), 1)]
