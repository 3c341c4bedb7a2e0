"""What is asked of an outage model on one network, and what a model makes of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import floor, log10

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, Sparse
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.labels import positions
from ccopf.grid.network import Network
from ccopf.laws.correlation import symmetric_matrix


@dataclass(frozen=True, eq=False)
class Target:
    """Each branch's failure probability, and the covariance wanted for some pairs of branches.

    The pairs are (`first`, `second`); all others are to be independent. If the pairs are
    neighbours, `meetings` (buses × branches) has a 1 where a branch meets others.
    """

    branches: pd.Index
    probability: Floats
    first: Ints
    second: Ints
    covariance: Floats
    meetings: Sparse | None = None

    def scaled(self, factor: float) -> "Target":
        return replace(self, covariance=self.covariance * factor)

    def name(self, pair: int) -> str:
        return f"branches {self.branches[self.first[pair]]} and {self.branches[self.second[pair]]}"

    def reach(self, possible: Callable[["Target"], bool], steps: int = 50) -> str:
        """The largest covariance of a multiple of this target that is possible, rounded down."""
        low, high = 0.0, 1.0
        for _ in range(steps):
            middle = (low + high) / 2
            low, high = (middle, high) if possible(self.scaled(middle)) else (low, middle)
        most = low * float(np.abs(self.covariance).max())
        unit = 10.0 ** (floor(log10(most)) - 2) if most else 1.0
        return f"{floor(most / unit) * unit:.3g}"


class Law(ABC):
    """A joint distribution of failures that has the target's probabilities exactly."""

    target: Target
    # The covariance that each of the target's pairs has.
    achieved: Floats
    # The covariance of the largest size among the pairs that were to be independent.
    stray: float = 0.0
    # Why `achieved` can differ from the target, as the start of a sentence.
    obstacle: str

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Flags:
        """Samples × branches: which branches fail."""

    @property
    def notes(self) -> list[str]:
        asked, achieved = self.target.covariance, self.achieved
        if np.allclose(achieved, asked, rtol=1e-4, atol=1e-12):
            return []
        stray = f", and {self.stray:.3g} appears between other branches" if self.stray else ""
        return [
            f"{self.obstacle}: for a covariance of {asked.mean():.3g}, the mean achieved is "
            f"{achieved.mean():.3g} (from {achieved.min():.3g} to {achieved.max():.3g}){stray}."
        ]


def neighbour_target(
    network: Network, probability: Floats, buses: Ints, covariance: float
) -> Target:
    """One covariance for all branches that meet at one of `buses`, unless their fate is certain."""
    uncertain = (probability > 0) & (probability < 1)
    meetings = abs(network.without(np.flatnonzero(~uncertain)).incidence).T.tocsr()[buses]
    meetings = meetings[np.flatnonzero(np.diff(meetings.indptr) > 1)]
    pairs = sparse.triu(meetings.T @ meetings, k=1, format="csr").sorted_indices().tocoo()
    if covariance and not pairs.nnz:
        raise InputError(
            "No two branches that can fail meet at the chosen buses, so none can have a "
            "covariance; choose other buses, or a covariance of 0."
        )
    asked = np.full(pairs.nnz, covariance)
    return Target(network.branches, probability, pairs.row, pairs.col, asked, meetings)


def matrix_target(network: Network, probability: Floats, matrix: pd.DataFrame) -> Target:
    """The user's covariances among some branches. The diagonal holds q (1 − q), or 0."""
    labels = matrix.index.rename("branch")
    values = symmetric_matrix(matrix, labels, "covariance matrix")
    at = positions(network.branches, labels, "the covariance matrix")
    variance, diagonal = (probability * (1 - probability))[at], np.diag(values)
    live = network.in_service[at]
    wrong = live & (diagonal != 0) & ~np.isclose(diagonal, variance, rtol=0.01, atol=0)
    if wrong.any():
        raise InputError(
            f"The covariance matrix has {diagonal[wrong][0]:g} on its diagonal at branch "
            f"{listing(labels[wrong])}, where the failure probability q gives q (1 − q) = "
            f"{variance[wrong][0]:.4g}; give covariances, not correlations, or a diagonal of 0."
        )
    rows, columns = np.nonzero(np.triu(values, k=1) * np.outer(live, live))
    return Target(network.branches, probability, at[rows], at[columns], values[rows, columns])


def refuse_impossible_pairs(target: Target) -> None:
    """Two events cannot be together more often than the rarer one occurs (Fréchet's bounds)."""
    first, second = target.probability[target.first], target.probability[target.second]
    least = np.maximum(first + second - 1, 0) - first * second
    most = np.minimum(first, second) - first * second
    beyond = np.abs(target.covariance - np.clip(target.covariance, least, most))
    if beyond.max(initial=0.0) > 1e-15:
        pair = int(np.argmax(beyond))
        raise InputError(
            f"No distribution gives {target.name(pair)} a covariance of "
            f"{target.covariance[pair]:g}: their failure probabilities allow {least[pair]:.4g} to "
            f"{most[pair]:.4g}; give a covariance within that."
        )
