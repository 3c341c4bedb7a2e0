"""Lines as a region's formula sees them: flows divided by ratings."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ccopf.core.arrays import Floats, Ints, picker
from ccopf.core.cache import Cache


class Lines(ABC):
    """Some monitored lines: the rated branches, or branches each after another's loss.

    Everything but their heat is computed when a formula first asks for it.
    """

    # Each line's thermal time constant τ.
    thermal_h: Floats
    # Each line's measured Θ(0), or NaN for a steady start. None if its whole network starts steady.
    initial_temperature_pu: Floats | None = None
    # Each line's branch, and the count of rated branches in its network, where those are known.
    branches: Ints | None = None
    in_network: int | None = None

    def __len__(self) -> int:
        return len(self.thermal_h)

    @property
    def sigma(self) -> Floats:
        """σ: the deviation of flow / rating at the horizon. Gaussian noise only."""
        raise NotImplementedError

    @abstractmethod
    def sensitivities(self, block: slice | Ints) -> Floats:
        """C (lines × sites): the change of flow / rating per MW of error, after balancing."""

    @property
    def peers(self) -> tuple[Floats | float, Ints | int]:
        """σ̂ and m: the largest σ and the count of rated lines, in each line's own network."""
        return self.sigma, 1

    @property
    def measured(self) -> "tuple[Ints, Lines] | None":
        """The lines that start from a measured temperature, with their positions, if any do."""
        return None

    @cached_property
    def cache(self) -> Cache:
        """Work that does not depend on p, kept between the points of a sweep."""
        return Cache()


class NeedsMoreThanSigmaError(Exception):
    """A formula asked `LinesOfSigma` for what it does not know."""


class LinesOfSigma(Lines):
    """Lines of which only σ is known, because the rest depends on shares yet to be chosen."""

    def __init__(
        self,
        sigma: Floats,
        thermal_h: Floats,
        branches: Ints | None = None,
        initial_temperature_pu: Floats | None = None,
    ) -> None:
        self._sigma, self.thermal_h, self.branches = sigma, thermal_h, branches
        self.initial_temperature_pu = initial_temperature_pu

    @property
    def measured(self) -> "tuple[Ints, LinesOfSigma] | None":
        initial = self.initial_temperature_pu
        if initial is None or not len(at := np.flatnonzero(~np.isnan(initial))):
            return None
        return at, LinesOfSigma(self._sigma[at], self.thermal_h[at], None, initial[at])

    @property
    def sigma(self) -> Floats:
        return self._sigma

    def sensitivities(self, block: slice | Ints) -> Floats:
        raise NeedsMoreThanSigmaError

    @property
    def peers(self) -> tuple[float, int]:
        raise NeedsMoreThanSigmaError


class EachSite(Lines):
    """Each site's own error in MW, times any `scale`, as a line that a law can be asked about."""

    def __init__(self, count: int, scale: Floats | None, std_mw: Floats | None = None) -> None:
        self.thermal_h, self._std_mw = np.ones(count), std_mw
        self._scale = np.ones(count) if scale is None else scale

    @property
    def sigma(self) -> Floats:
        assert self._std_mw is not None
        return self._scale * self._std_mw

    def sensitivities(self, block: slice | Ints) -> Floats:
        return picker(np.arange(len(self))[block], len(self), self._scale[block]).toarray()
