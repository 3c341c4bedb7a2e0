"""A region on one network: limits for each branch, and what couples the branches."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Sparse
from ccopf.grid.network import Network

if TYPE_CHECKING:
    import cvxpy as cp

# Where more tangents to a curve go, as shares of the way from a trial to the nearest that it has.
LATER_TANGENTS = np.array([-2.0, -1.0, 1.0, 2.0]) / 3


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear constraints `flows · flow_mw + own · v ≤ upper`, over the region's own v ≥ 0."""

    flows: Sparse
    own: Sparse
    upper: Floats

    def on(self, flow_mw: "cp.Expression", own: "cp.Expression | None") -> "cp.Constraint":
        """The rows as a cvxpy constraint. `own` is None where there are no such variables."""
        import cvxpy as cp

        left = cp.Constant(self.flows) @ flow_mw
        if own is not None:
            left += cp.Constant(self.own) @ own
        constraint: cp.Constraint = left <= self.upper
        return constraint


def stack(parts: Sequence[Rows]) -> Rows:
    """The rows of all parts, which have the same variables."""
    return Rows(
        sparse.vstack([part.flows for part in parts], format="csr"),
        sparse.vstack([part.own for part in parts], format="csr"),
        np.concatenate([part.upper for part in parts]),
    )


class Coupling(ABC):
    """A convex condition on all flows together. One object serves one solve."""

    @abstractmethod
    def excess(self, flow_mw: Floats) -> float:
        """A convex measure of how far the flows are outside: at most 0 inside the region."""

    @abstractmethod
    def cuts(self, flow_mw: Floats, own: Floats) -> Rows | None:
        """Rows that cut off a trial solution, or None if its flows are inside.

        `own` holds the trial values of the variables that earlier cuts brought in. The new rows
        may have more columns than that: those are new variables.
        """

    def first_rows(self, near_mw: Floats) -> Rows | None:
        """Rows worth having before the first trial, if the optimum may be near these flows."""
        return None

    @abstractmethod
    def inner_rows(self) -> Rows:
        """Rows that describe the region, or a part of it, all at once: never more than it."""

    def constraints(self, flow_mw: "cp.Expression") -> "list[cp.Constraint]":
        """`inner_rows` for cvxpy."""
        import cvxpy as cp

        rows = self.inner_rows()
        own = cp.Variable(rows.own.shape[1], nonneg=True)
        # A variable of its own keeps a dense flow expression from being repeated in each row.
        flows = cp.Variable(flow_mw.shape)
        return [flows == flow_mw, rows.on(flows, own)]


@dataclass(frozen=True, eq=False)
class Shape:
    """lower_mw ≤ flow ≤ upper_mw on every branch (infinite where free), and the coupling."""

    lower_mw: Floats
    upper_mw: Floats
    coupling: Coupling | None = None

    def within(self, lower_mw: Floats, upper_mw: Floats) -> tuple[Floats, Floats]:
        """The limits that meet both the shape's and these."""
        return np.maximum(self.lower_mw, lower_mw), np.minimum(self.upper_mw, upper_mw)

    def constraints(self, flow_mw: "cp.Expression") -> "list[cp.Constraint]":
        """The shape as linear cvxpy constraints."""
        below, above = (np.flatnonzero(np.isfinite(x)) for x in (self.lower_mw, self.upper_mw))
        constraints: list[cp.Constraint] = []
        if len(below):
            constraints.append(flow_mw[below] >= self.lower_mw[below])
        if len(above):
            constraints.append(flow_mw[above] <= self.upper_mw[above])
        return constraints + (self.coupling.constraints(flow_mw) if self.coupling else [])


def watched_flows(network: Network, line_mw: "cp.Expression") -> "cp.Expression":
    """`Network.with_interfaces` for the flows of a cvxpy model."""
    if not network.interfaces:
        return line_mw
    matrix = sparse.vstack(
        [sparse.eye_array(len(network.lines)), network.interfaces.weights], format="csr"
    )
    flow_mw: cp.Expression = matrix @ line_mw - network.centre_mw
    return flow_mw
