"""The load-shedding LP as a matrix, in which an outage changes nothing but bounds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, Sparse, picker
from ccopf.opf.shedding.problem import Problem, Range
from ccopf.regions.shape import Shape

# An answer may miss a bound or a row by this many MW, plus this share of the row's terms.
_TOLERANCE_MW = 1e-5
_TOLERANCE_SHARE = 1e-11


@dataclass(frozen=True, eq=False)
class Bounds:
    """Lower and upper bounds (2 × count) on the columns and on the rows."""

    columns: Floats
    rows: Floats

    def joined(self, more: "Bounds") -> "Bounds":
        return Bounds(np.hstack([self.columns, more.columns]), np.hstack([self.rows, more.rows]))


class Matrix:
    """The columns are named in `at`. The rows are, in order:

    each bus      generation + links + shed − spill − flow out = demand
    each branch   reactance · flow = θ_from − θ_to − shift
    each shifter  θ_from − θ_to within the angle limits
    each tie      flow = ψ_from − ψ_to, which shares a loop's flow as equal reactances would
    """

    def __init__(self, problem: Problem) -> None:
        network, unit = problem.network, problem.angle_unit_rad
        shifters, ties = problem.shifters, problem.ties
        self.loads = np.flatnonzero(problem.demand_mw > 0)
        self.sources = np.flatnonzero(problem.demand_mw < 0)
        tied = np.unique([network.from_bus[ties], network.to_bus[ties]])
        swing = np.full(len(network.buses), np.inf)
        swing[network.references] = 0.0
        columns: dict[str, Range] = {
            "generation": problem.generation_mw,
            "link": problem.link_mw,
            "shed": (np.zeros(len(self.loads)), problem.demand_mw[self.loads]),
            "spill": (np.zeros(len(self.sources)), -problem.demand_mw[self.sources]),
            "flow": problem.flow_mw,
            "angle": (-swing, swing),
            "shift": (problem.shift_rad[0] / unit, problem.shift_rad[1] / unit),
            "potential": (np.full(len(tied), -np.inf), np.full(len(tied), np.inf)),
        }
        ends = np.cumsum([len(lower) for lower, _ in columns.values()])
        self.at = dict(zip(columns, map(slice, [0, *ends], ends), strict=False))
        self.width = int(ends[-1])
        branches = np.arange(len(network.branches))
        rows = [
            np.tile(problem.demand_mw, (2, 1)),
            np.zeros((2, len(branches))),
            np.array(problem.angle_rad)[:, shifters] / unit,
            np.zeros((2, len(ties))),
        ]
        self.intact = Bounds(
            np.hstack([np.array(pair) for pair in columns.values()]), np.hstack(rows)
        )
        self.entries = self._entries(problem, tied)
        self._sizes = abs(self.entries)
        self._owners = np.concatenate([branches, shifters, ties])

    def pick(self, name: str) -> Sparse:
        """The matrix that takes one kind of column out of a solution."""
        return picker(np.arange(self.width)[self.at[name]], self.width)

    def costs(self, weights: Floats) -> Floats:
        """The objective that puts these weights, by bus, on the shed."""
        costs = np.zeros(self.width)
        costs[self.at["shed"]] = weights[self.loads]
        return costs

    def bounds(self, outages: Ints, shape: Shape | None) -> Bounds:
        """A failed branch carries nothing, and its rows no longer tie the angles at its ends."""
        columns, rows = self.intact.columns.copy(), self.intact.rows.copy()
        flows = columns[:, self.at["flow"]]
        if shape is not None:
            flows[:] = shape.within(*flows)
        flows[:, outages] = 0.0
        failed = np.zeros(flows.shape[1], dtype=bool)
        failed[outages] = True
        of_branches = rows[:, rows.shape[1] - len(self._owners) :]
        of_branches[:, failed[self._owners]] = [[-np.inf], [np.inf]]
        return Bounds(columns, rows)

    def holds(self, solution: Floats, bounds: Bounds) -> bool:
        """Whether a solution meets its bounds, every bus's balance and every branch's flow law."""
        slack = _TOLERANCE_MW + _TOLERANCE_SHARE * (self._sizes @ np.abs(solution))
        return _within(solution, bounds.columns, _TOLERANCE_MW) and _within(
            self.entries @ solution, bounds.rows, slack
        )

    def _entries(self, problem: Problem, tied: Ints) -> Sparse:
        network, pick = problem.network, self.pick
        incidence, count = network.incidence, len(network.buses)
        balance = (
            network.generators.injection @ pick("generation")
            + network.links.injection @ pick("link")
            + picker(self.loads, count).T @ pick("shed")
            - picker(self.sources, count).T @ pick("spill")
            - incidence.T @ pick("flow")
        )
        across = incidence @ pick("angle")
        shifted = picker(problem.shifters, len(network.branches)).T @ pick("shift")
        reactance = network.reactance_rad_per_mw / problem.angle_unit_rad
        drop = _diagonal(reactance) @ pick("flow")
        # Dividing by the reactance puts the row, and so its error, in MW.
        in_mw = _diagonal(1 / np.where(reactance != 0, reactance, 1.0))
        sharing = pick("flow") - incidence[:, tied] @ pick("potential")
        parts = [
            balance,
            in_mw @ (drop - across + shifted),
            across[problem.shifters],
            sharing[problem.ties],
        ]
        return sparse.vstack(parts, format="csr")


def _diagonal(values: Floats) -> Sparse:
    return picker(np.arange(len(values)), len(values), values)


def _within(values: Floats, bounds: Floats, slack: Floats | float) -> bool:
    return bool(((values >= bounds[0] - slack) & (values <= bounds[1] + slack)).all())
