"""The errors of demand and of available power that a study draws beside its outages."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Flags, Floats, Ints, Sparse, picker, scatter
from ccopf.core.notes import listing, shown, warn
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.labels import find
from ccopf.grid.network import Network
from ccopf.laws.noise import ExactLaw, Noise, Outcomes, Sampler
from ccopf.laws.normal import Gaussian
from ccopf.laws.sites import Sites, as_noise

# A standard deviation as a share of each expected value, or a law of errors in MW.
Deviation: TypeAlias = float | Noise | Sites


@dataclass(frozen=True, eq=False)
class PowerErrors:
    """A law's errors, which `spread` (places × sites) hands to buses or to generators.

    With a `share`, the law gives standard normals z, and a place's error in MW is
    expected · share · (√ρ · common + √(1 − ρ) · z), where ρ is the `correlation`.
    """

    law: ExactLaw
    horizon_h: float
    spread: Sparse
    share: float | None = None
    correlation: float = 0.0

    @cached_property
    def varies(self) -> Flags:
        """The places that have an error."""
        return np.diff(self.spread.indptr) > 0

    @cached_property
    def outcomes(self) -> Outcomes | None:
        return self.law.outcomes(self.horizon_h)

    @cached_property
    def _sampler(self) -> Sampler:
        return self.law.sampler(self.horizon_h)

    def draw(self, expected_mw: Floats, rng: np.random.Generator, common: Floats) -> Floats:
        """Samples × places. `common` is a standard normal a sample, which others may share."""
        placed = np.asarray(self.spread @ self._sampler(rng, common).T).T
        if self.share is None:
            return placed
        normals = sqrt(self.correlation) * common[:, None] + sqrt(1 - self.correlation) * placed
        return np.asarray(self.share * np.where(self.varies, expected_mw, 0.0) * normals)

    def most_total_mw(self, expected_mw: Floats) -> float:
        """What the sum of expected value and error, each cut at 0, can never exceed."""
        if self.outcomes is None:
            return np.inf
        errors = np.asarray(self.spread[self.varies] @ self.outcomes.errors_mw.T).T
        varying = np.maximum(expected_mw[self.varies] + errors, 0).sum(axis=1).max()
        return float(varying + expected_mw[~self.varies].sum())

    def __str__(self) -> str:
        if self.share is not None:
            return f"normal, deviation {self.share * 100:g}%, correlation {self.correlation:g}"
        name = repr(self.law).strip("<>")
        return f"{name}, over {self.horizon_h:g} h" if self.law.is_process else name


def demand_errors(
    network: Network, load_mw: Floats, given: Deviation | None, correlation: float, horizon_h: float
) -> PowerErrors | None:
    """By bus. A positive error is more demand."""
    law = _checked("demand", given, correlation, horizon_h)
    if not isinstance(law, Noise):
        return _of_share(law, correlation, load_mw > 0, horizon_h) if law else None
    buses = law.sites(network)
    if (idle := load_mw[buses] <= 0).any():
        raise InputError(
            f"The demand deviation names site {listing(law.buses[idle])}, which has no load to "
            "vary; name only buses with load."
        )
    return _of_law(law, horizon_h, picker(buses, len(load_mw)).T.tocsr())


def generation_errors(
    network: Network,
    is_renewable: Flags,
    installed_mw: Floats,
    given: Deviation | None,
    correlation: float,
    horizon_h: float,
) -> PowerErrors | None:
    """By generator. A positive error is more available power."""
    law, units = _checked("generation", given, correlation, horizon_h), network.generators
    is_limited = units.in_service & np.isfinite(units.max_mw) & (units.max_mw >= 0)
    if not isinstance(law, Noise):
        varies = is_limited & (units.max_mw > 0)
        if law and not varies.any():
            raise InputError(
                "No generator in service has a finite upper limit above 0, so there is no "
                "available power to vary; give the generators a max_mw."
            )
        return _of_share(law, correlation, varies, horizon_h) if law else None
    can_vary = is_limited & (is_renewable | (installed_mw > 0))
    buses, named = law.sites(network), _named_generators(network, law)
    spread = sparse.lil_array((len(units.labels), len(law.buses)))
    for site, (bus, unit) in enumerate(zip(buses, named, strict=True)):
        own = np.flatnonzero(can_vary & (units.bus == bus))
        if unit >= 0:
            own = own[own == unit]
        elif is_renewable[own].any():
            own = own[is_renewable[own]]
        if not len(own):
            raise InputError(
                f"The generation deviation names site {law.buses[site]}, which has no generator "
                "in service with a finite upper limit; leave it out or, if it is a load, give it "
                "as a demand deviation."
            )
        weights = units.max_mw[own] if units.max_mw[own].any() else np.ones(len(own))
        spread[own, np.full(len(own), site)] = weights / weights.sum()
    return _of_law(law, horizon_h, spread.tocsr())


def common_correlation(
    demand: PowerErrors | None, generation: PowerErrors | None, cross: float
) -> float:
    """That of the two `common` normals, which gives any load and any generator `cross`."""
    _check_correlation(cross, "The cross correlation", -1)
    if not cross:
        if not (demand and demand.outcomes and generation and generation.outcomes):
            return 0.0
        if demand.outcomes.has_times_of(generation.outcomes):
            return 1.0
        warn(
            "The histories of demand and of generation do not have the same times, so they are "
            "drawn independently; with the same times, each sample takes one moment of both."
        )
        return 0.0
    if not (demand and demand.share and generation and generation.share):
        raise InputError(
            "The cross correlation ties demand to generation; give both deviations as shares "
            "above 0, such as 0.05."
        )
    most = sqrt(demand.correlation * generation.correlation)
    if abs(cross) > most * (1 + 1e-12):
        raise InputError(
            f"A cross correlation of {cross:g} needs loads that move together, and generators too: "
            f"its size is √(demand correlation · generation correlation) = {most:.4g} at most; "
            "raise those two."
        )
    return float(np.clip(cross / most, -1, 1))


def _named_generators(network: Network, noise: Noise) -> Ints:
    """For each site its generator, or −1 where it names a bus; by the rule of `Noise.sites`."""
    is_bus = find(network.buses, noise.buses) >= 0
    units = find(network.generators.labels, noise.buses)
    are_all_units = (units >= 0).all() and not is_bus.all()
    return np.where(is_bus & (not are_all_units), -1, units)


def _checked(
    kind: str, given: Deviation | None, correlation: float, horizon_h: float
) -> float | Noise:
    _check_correlation(correlation, f"The {kind} correlation", 0)
    if correlation and not isinstance(given, Real):
        raise InputError(
            f"The {kind} correlation belongs to a {kind} deviation that is a share, such as 0.05; "
            "give one, or leave the correlation out. A law or a table brings its own."
        )
    if isinstance(given, Noise | Sites):
        return as_noise(given, horizon_h)
    if given is not None and not isinstance(given, Real):
        raise InputError(
            f"The {kind} deviation cannot be a {type(given).__name__}; give a share such as 0.05, "
            "or a law in MW such as ccopf.Gaussian({bus: std_mw}) or ccopf.History(table)."
        )
    share = 0.0 if given is None else check_number(given, f"The {kind} deviation", positive=False)
    if share > 1:
        raise InputError(
            f"A {kind} deviation of {share:g} is more than the whole {kind}; "
            f"for {share:g} per cent, write {share / 100:g}."
        )
    return share


def _check_correlation(value: object, name: str, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= 1:
        raise InputError(f"{name} is {shown(value)}; give a number from {least} to 1.")


def _of_law(noise: Noise, horizon_h: float, spread: Sparse) -> PowerErrors:
    if not isinstance(noise, ExactLaw):
        raise UnsupportedError(
            f"An outage study draws normal errors or past ones, and {type(noise).__name__} noise "
            "is neither; use Gaussian, OrnsteinUhlenbeck, Sites or History."
        )
    for note in noise.notes(horizon_h):
        warn(note)
    return PowerErrors(noise, horizon_h, spread)


def _of_share(share: float, correlation: float, varies: Flags, horizon_h: float) -> PowerErrors:
    """Every place draws, so that its errors do not depend on which others vary."""
    standard, at = Gaussian(pd.Series(np.ones(len(varies)))), np.flatnonzero(varies)
    spread = scatter(1.0, at, at, (len(varies), len(varies)))
    return PowerErrors(standard, horizon_h, spread, share, correlation)
