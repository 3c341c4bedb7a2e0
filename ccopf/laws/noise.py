"""What every law of the forecast errors answers, and the further questions that some can."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ccopf.core.arrays import Flags, Floats, Ints, Range, Sparse
from ccopf.errors import UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network
from ccopf.grid.periods import Periods
from ccopf.laws.farms import Caps, Farms, Ties
from ccopf.laws.lines import EachSite, Lines

# Independent sites keep their matrices sparse, so that work grows with the sites, not the square.
Matrix: TypeAlias = Floats | Sparse
# Draws samples × sites in MW. It also gets a standard normal a sample, which others may share.
Sampler: TypeAlias = Callable[[np.random.Generator, Floats], Floats]

DEFAULT_CONFIDENCE = 0.9
Law = TypeVar("Law", bound="Noise")


class Target(NamedTuple):
    """A chance, at a horizon. A law that is estimated must meet it with this `confidence`."""

    p: float
    horizon_h: float
    confidence: float = DEFAULT_CONFIDENCE


class Situation(NamedTuple):
    """What is known when a dispatch is chosen: each generator's available power."""

    available_mw: Floats


class Outcomes(NamedTuple):
    """Equally likely errors (observations × sites) in order of time, and any `hours` on `clock`."""

    errors_mw: Floats
    hours: Floats | None
    clock: object

    def has_times_of(self, other: "Outcomes") -> bool:
        if self.hours is None or other.hours is None:
            return False
        return self.clock == other.clock and np.array_equal(self.hours, other.hours)


class VaryingLaw(Protocol):
    """The errors of a span of periods."""

    def at(self, situation: Situation) -> "Noise":
        """The errors in this situation."""


class Noise(ABC):
    """A law of the errors in the injections at some buses, in MW. A positive error is extra supply.

    This is the base of `Gaussian`, `OrnsteinUhlenbeck`, `Diffusion`, `History` and `Renewables`;
    build one of those. Its methods are internal: a law must say how far a flow, or an island's
    total, can go, in pairs of (fall, rise).

    Attributes:
        buses: The uncertain buses.
    """

    buses: pd.Index
    # `normal`, `diffusion` or `history`: what results say that they rest on.
    kind: ClassVar[str]
    # What a law of this class has, for the refusal of one that is not.
    offers: ClassVar[str] = "errors"
    # What the law says of its sites beyond their names, if anything.
    stated_ties: Ties | None = None
    # A factor on each site's error, if any: its `scale`, or 0 for a farm that is held.
    exposure: Floats | None = None
    scale: Floats | None = None
    # The farms' caps, once they are settled.
    caps: Caps | None = None

    @property
    def is_process(self) -> bool:
        """A process has paths in time; static noise has one distribution, whatever the horizon."""
        return False

    def require(self, kind: type[Law]) -> Law:
        """This law, if it can answer the questions of that kind."""
        if not isinstance(self, kind):
            raise UnsupportedError(
                f"This needs {kind.offers}, which {type(self).__name__} noise does not have; "
                "use OrnsteinUhlenbeck noise."
            )
        return self

    def through(self, periods: Periods, horizon_h: float) -> VaryingLaw:
        """The law for these periods."""
        return self

    def at(self, situation: Situation) -> "Noise":
        return self

    def has_dear_limits(self, event: str) -> bool:
        """Whether limits cost work for each line, so that few lines should be asked about."""
        return False

    def may_overload(self, lines: Lines, loading: Floats, horizon_h: float, event: str) -> Flags:
        """False for the lines that no error at all overloads at this ν, where that is cheap."""
        return np.ones(len(lines), dtype=bool)

    def notes(self, horizon_h: float) -> list[str]:
        """Warnings about using this law at this horizon."""
        return []

    @cached_property
    def ties(self) -> Ties:
        return self.stated_ties or Ties(self.buses)

    def farms(self, network: Network) -> Farms:
        return self.ties.on(network)

    def sites(self, network: Network) -> Ints:
        """The position of each site's bus."""
        return self.farms(network).buses

    @property
    def grows_with_horizon(self) -> bool:
        """Whether the errors start at 0, so that a shorter horizon makes them smaller."""
        return self.is_process

    def scaled(self, factors: Floats) -> "Noise":
        """The law with each site's error multiplied by its factor."""
        law = copy(self)
        law.scale = factors * (1.0 if self.scale is None else self.scale)
        law.exposure = factors * (1.0 if self.exposure is None else self.exposure)
        return law

    def capped(self, farms: Farms, caps: Caps, horizon_h: float) -> "Noise":
        """The errors that are left under these caps.

        A farm is held, without an error, if it is curtailed by a deviation or more. That is exact
        for those that an OPF holds, and `chance_of_slipping` tells how exact for others.
        """
        law = copy(self)
        is_held = self._depths(farms, caps.cap_mw, horizon_h) >= 1
        law.caps, law.exposure = caps, (1.0 if self.exposure is None else self.exposure) * ~is_held
        return law

    def chance_of_slipping(self, farms: Farms, cap_mw: Floats, horizon_h: float) -> float:
        """About the chance that the wind falls below some cap. Only then does a held farm err."""
        return float(2 * ndtr(-np.abs(self._depths(farms, cap_mw, horizon_h))).sum())

    def _depths(self, farms: Farms, cap_mw: Floats, horizon_h: float) -> Floats:
        """By how many deviations each cap is below the available power."""
        std_mw = self.deviations(self.each_site(horizon_h), horizon_h)
        depth = (farms.available_mw - cap_mw) / np.maximum(std_mw, 1e-12)
        return np.where((cap_mw <= 0) | (np.isfinite(cap_mw) & (std_mw == 0)), np.inf, depth)

    def each_site(self, horizon_h: float) -> Lines:
        return EachSite(len(self.buses), self.scale)

    def at_its_moment(self, grid: Grid) -> Grid:
        """The grid with the wind of the moment that the law is for, if it is for one."""
        return grid

    def with_sites_of(self, other: "Noise") -> Self:
        """This new law, with the farms and the exposure of the one that it stands in for."""
        self.stated_ties, self.exposure = other.ties, other.exposure
        return self

    @abstractmethod
    def covariance_twin(self, horizon_h: float) -> "Noise":
        """Normal errors of about the same size at the horizon, for a first choice of shares."""

    def check_target(self, target: Target) -> None:  # noqa: B027
        """Refuse a target that the law knows too little about."""

    @abstractmethod
    def reach_at(self, lines: Lines, action: float, horizon_h: float) -> tuple[Floats, Floats]:
        """η⁻ and η⁺: each line's largest fall and rise at the horizon, within this action."""

    def reach(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """How far each line gets at any time to the horizon. By default for the action ln(1/p)."""
        return self.reach_at(lines, -np.log(target.p), target.horizon_h)

    def reach_bound(self, lines: Lines, target: Target, event: str) -> Floats:
        """A bound on the margin for this event, which adds up over a sum of lines."""
        return np.maximum(*self.reach(lines, target))

    def quantiles(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """The fall and the rise that each line passes at the horizon with chance p; 0 at least.

        By default the reach at the action z²/2, with z = Φ⁻¹(1 − p). That is exact for normal
        errors, and for others right to first order in the size of the noise.
        """
        if target.p >= 0.5:
            return np.zeros(len(lines)), np.zeros(len(lines))
        return self.reach_at(lines, float(ndtri(target.p)) ** 2 / 2, target.horizon_h)

    def reserves(self, totals: Lines, target: Target, event: str) -> Range:
        """The fall and the rise that each island's total error passes with chance p.

        That is at the horizon for the static event, and at any time up to it for the current.
        """
        return self.quantiles(totals, target)

    def chances_beyond(self, totals: Lines, room_mw: Range, horizon_h: float, event: str) -> Floats:
        """The inverse of `reserves`: sides × islands. A law of past errors is counted instead."""
        raise NotImplementedError

    def site_parts(self, rows: Floats, margins_mw: Floats, target: Target, event: str) -> Floats:
        """Rows × sites: how each margin against `rows` · errors grows with a factor on one site.

        By default that is the site's part of the variance at the horizon, gᵢ (Σ g)ᵢ / gᵀ Σ g.
        """
        twin = self.covariance_twin(target.horizon_h)
        return twin.site_parts(rows, margins_mw, target, event)

    def means(self, lines: Lines, horizon_h: float) -> Floats:
        return np.zeros(len(lines))

    def deviations(self, lines: Lines, horizon_h: float) -> Floats:
        """Each line's standard deviation, as exact as `quantiles`."""
        return np.asarray(np.mean(self.reach_at(lines, 0.5, horizon_h), axis=0))


class ExactLaw(Noise):
    """Its `quantiles` are those of the errors themselves, and not only right to first order."""

    offers = "normal or past errors"

    @abstractmethod
    def tail_means(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """The mean of the largest share p of each line's falls, and of its rises."""

    @abstractmethod
    def sampler(self, horizon_h: float) -> Sampler:
        """What draws the errors at the horizon. It can be pickled."""

    def outcomes(self, horizon_h: float) -> Outcomes | None:
        """All that the errors at the horizon can be, unless that is infinitely much."""
        return None


class HeatingLaw(Noise):
    """It knows how its paths heat a line."""

    offers = "normal or past paths in time"

    @abstractmethod
    def heating_limits(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """How far ν may go below and above 0 before overheating is as likely as p."""


class PathLaw(Noise):
    """A process in which each path has an action, so that one way to an overload is likeliest."""

    offers = "a formula for paths in time"

    @property
    def is_process(self) -> bool:
        return True

    @abstractmethod
    def taylor_reach(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        """`reach`, with the decay rate corrected to first order in the thermal constant."""

    @abstractmethod
    def decay_rates(self, lines: Lines, loading: Floats, horizon_h: float) -> dict[str, Floats]:
        """The least action that overloads each line from its ν, by the name of the region.

        They are those of the most likely paths, which start steady.
        """

    @abstractmethod
    def overheating_rates(self, lines: Lines, loading: Floats, horizon_h: float) -> Floats:
        """The least action that overheats each line from its own start, or a bound below it."""

    @abstractmethod
    def likeliest_errors(
        self, sensitivities: Floats, loading: float, thermal_h: float | None, times_h: Floats
    ) -> Floats:
        """Times × sites: the path that overloads a line or, with `thermal_h`, overheats it."""

    @abstractmethod
    def fastest_rate_per_h(self, horizon_h: float) -> float:
        """The rate at which the quickest site forgets its past."""


class SteppedLaw(PathLaw):
    """A process that can only be drawn step by step. Arrays are of paths × sites."""

    offers = "steps in time"

    @abstractmethod
    def volatility(self, errors_mw: Floats) -> Floats:
        """The strength of the noise in MW/√h."""

    @abstractmethod
    def step(self, errors_mw: Floats, step_h: float, normals: Floats) -> Floats:
        """The errors one step later, given standard normals."""

    def starting_std_mw(self, horizon_h: float) -> Floats:
        """By site, the deviation of the Brownian motion that starts as the errors do."""
        return np.asarray(self.volatility(np.zeros((1, len(self.buses))))[0] * np.sqrt(horizon_h))


def check_steady(lines: Lines) -> None:
    if lines.initial_temperature_pu is not None:
        raise UnsupportedError(
            "Most likely paths start each line at its steady temperature, and cannot use a "
            "measured one; leave out --initial-temperatures, or the column initial_temperature_pu."
        )
