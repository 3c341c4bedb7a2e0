"""Random branch outages, with a covariance between branches that meet or between any pairs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from math import isfinite
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list, check_probability, check_samples, check_seed
from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network, lines_only, network_of
from ccopf.grid.power_flow import ByLabel, labelled_numbers
from ccopf.shedding.outages.law import (
    Law,
    Target,
    matrix_target,
    neighbour_target,
    refuse_impossible_pairs,
)
from ccopf.shedding.outages.laws import ShockLaw, ThresholdLaw


@dataclass(frozen=True, eq=False)
class OutageModel(ABC):
    """Random branch failures. Build a `ShockOutages` or a `GaussianOutages`.

    Attributes:
        failure_probability: The chance that a branch in service fails: one number, or by branch.
        covariance: That of the failures (0 or 1) of two branches that meet, or a matrix by branch.
        buses: The buses at which branches are correlated; None for all.
    """

    failure_probability: float | ByLabel = 0.02
    covariance: float | pd.DataFrame = 0.0
    _: KW_ONLY
    buses: Iterable[Label] | None = None

    # The model's name on the command line and in reports.
    name: ClassVar[str]

    def __post_init__(self) -> None:
        if isinstance(self.failure_probability, Mapping | pd.Series):
            object.__setattr__(self, "failure_probability", _checked(self.failure_probability))
        elif not isinstance(self.failure_probability, Real) or self.failure_probability not in (
            0,
            1,
        ):
            check_probability(self.failure_probability, "The failure probability")
        if isinstance(self.covariance, pd.DataFrame):
            if self.buses is not None:
                raise InputError("A covariance matrix names its own pairs; leave out the buses.")
            object.__setattr__(self, "covariance", self.covariance.copy())
        elif not (isinstance(self.covariance, Real) and isfinite(self.covariance)):
            raise InputError(
                "The covariance must be one finite number, or a DataFrame labelled by branch; "
                "for several, make one outage model for each."
            )
        if self.buses is not None:
            object.__setattr__(self, "buses", tuple(as_list(self.buses)))

    def covariances(self, grid: Grid) -> pd.DataFrame:
        """The covariance of each pair of correlated branches, from the model's formula.

        Args:
            grid: The grid whose branches fail.

        Returns:
            The covariance `asked` for and `achieved`, by `branch` and `other_branch`.

        Raises:
            InputError: The covariance is out of reach, or a label is not in the grid.
        """
        law = self._announced(grid)
        target = law.target
        ends = [target.branches[target.first], target.branches[target.second]]
        index = pd.MultiIndex.from_arrays(ends, names=["branch", "other_branch"])
        return pd.DataFrame({"asked": target.covariance, "achieved": law.achieved}, index)

    def sample(self, grid: Grid, samples: int, *, seed: int = 0) -> pd.DataFrame:
        """Draw the outages that `sample_shedding` uses with the same seed.

        Args:
            grid: The grid whose branches fail.
            samples: How many to draw. More samples extend fewer, and change none of them.
            seed: The same seed gives the same outages.

        Returns:
            Samples (from 1) by branches, true where one fails.

        Raises:
            InputError: The covariance is out of reach, or a label is not in the grid.
        """
        law = self._announced(grid)
        samples, seed = check_samples(samples, 1, 2 * len(law.target.branches)), check_seed(seed)
        numbers = range(chunk_count(law, samples))
        failed = np.vstack([draw_chunk(law, samples, seed, number) for number in numbers])
        return pd.DataFrame(
            failed, pd.RangeIndex(1, samples + 1, name="sample"), law.target.branches
        )

    def law(self, network: Network) -> Law:
        """The distribution on this network."""
        probability = self._probabilities(network)
        if isinstance(self.covariance, pd.DataFrame):
            target = matrix_target(network, probability, self.covariance)
        else:
            named = network.buses if self.buses is None else self.buses
            buses = np.unique(positions(network.buses, named, "the correlated buses"))
            target = neighbour_target(network, probability, buses, float(self.covariance))
        refuse_impossible_pairs(target)
        return self._meet(target)

    @abstractmethod
    def _meet(self, target: Target) -> Law: ...

    def _announced(self, grid: Grid) -> Law:
        law = self.law(network_of(lines_only(grid)))
        for note in law.notes:
            warn(note)
        return law

    def _probabilities(self, network: Network) -> Floats:
        given = self.failure_probability
        values = np.full(len(network.branches), np.nan)
        if isinstance(given, pd.Series):
            at = positions(network.branches, given.index, "the failure probabilities")
            values[at] = given.to_numpy()
        else:
            values[:] = given
        missing = np.isnan(values) & network.in_service
        if missing.any():
            raise InputError(
                f"Branch {listing(network.branches[missing])} has no failure probability; give "
                "one for every branch in service, and 0 for those that never fail."
            )
        return np.where(network.in_service, values, 0.0)


class ShockOutages(OutageModel):
    """A shock at a bus, of probability c, fails all its branches; they also fail alone.

    Branches that share one bus have the covariance (1 − q)² c / (1 − c), exactly; parallel ones
    share two, and have about twice that. A matrix gives each of its pairs a shock of its own. A
    covariance beyond the reach of shocks is refused.

    Args:
        failure_probability: The chance q that a branch in service fails: one number, or one for
            every such branch.
        covariance: That of the failures (0 or 1) of two branches that meet at a bus; q (1 − q) at
            most. Or a DataFrame, labelled on both axes by some of the branches.
        buses: Correlate only the branches that meet at these buses; by default at all.

    Raises:
        InputError: A probability is outside 0 to 1, the covariance is no finite number, or a
            matrix comes with `buses`.
    """

    name = "shock"

    def _meet(self, target: Target) -> Law:
        return ShockLaw(target)


class GaussianOutages(OutageModel):
    """A branch fails when its entry of a latent normal vector is below Φ⁻¹(q).

    On a meshed grid no normal vector gives more than a small covariance to all neighbours and
    none to the rest. Beyond that the model is repaired, with a warning, and achieves less.

    Args:
        failure_probability: The chance q that a branch in service fails: one number, or one for
            every such branch.
        covariance: That of the failures (0 or 1) of two branches that meet at a bus; q (1 − q) at
            most. Or a DataFrame, labelled on both axes by some of the branches.
        buses: Correlate only the branches that meet at these buses; by default at all.

    Raises:
        InputError: A probability is outside 0 to 1, the covariance is no finite number, or a
            matrix comes with `buses`.
    """

    name = "gaussian"

    def _meet(self, target: Target) -> Law:
        return ThresholdLaw(target)


def chunk_size(branches: int) -> int:
    """Samples in one random stream. Changing this changes what a seed means."""
    return min(500, max(10, 100_000 // max(branches, 1)))


def chunk_count(law: Law, samples: int) -> int:
    return -(-samples // chunk_size(len(law.target.branches)))


def draw_chunk(law: Law, samples: int, seed: int, number: int) -> Flags:
    """One chunk of the failures. More samples extend fewer, and change none of them."""
    size = chunk_size(len(law.target.branches))
    return law.draw(np.random.default_rng([seed, number]), size)[: samples - number * size]


def _checked(probabilities: ByLabel) -> pd.Series:
    values = labelled_numbers(probabilities, "The failure probability")
    outside = ~values.between(0, 1).to_numpy()
    if outside.any():
        raise InputError(
            f"The failure probability of branch {listing(values.index[outside])} is outside 0 to "
            "1; for 2 per cent, write 0.02."
        )
    return values
