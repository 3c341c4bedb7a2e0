"""The errors of the watched flows under one law, in the intact grid or after an outage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, blocks, picker, totals
from ccopf.core.cache import Cache
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing
from ccopf.laws.lines import Lines
from ccopf.laws.noise import Matrix, Noise
from ccopf.laws.normal import NormalLaw
from ccopf.laws.site_ptdf import SitePTDF, site_ptdf_of

# Stands for "no outage" where a limit is identified by its branch and its outage.
INTACT = -1
# Unit vectors that agree to this tolerance point the same way.
_COLLINEAR = 1e-8
# A solver leaves a binding line up to this share of its rating off its limit.
TOLERANCE = 1e-6
# Noise with a smaller σ cannot move a line by more than the tolerance, so it does not reach it.
UNREACHED = TOLERANCE / 10
# Below this share of the sites' summed deviations, a flow's deviation is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Pairs:
    """After the loss of `outage`, `line` carries its own flow plus `factor` times the outage's.

    An outage numbered past the branches is a failure of other or several elements. Its pairs have
    no `factor`, and their changes of flow in `terms` (pairs × state) instead. The state is the
    flows, followed by the units' MW if any unit can fail.
    """

    line: Ints
    outage: Ints
    factor: Floats
    rating_mw: Floats
    terms: Sparse | None = None

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: Ints | Flags | slice) -> "Pairs":
        terms = None if self.terms is None else self.terms[chosen]
        return Pairs(
            self.line[chosen],
            self.outage[chosen],
            self.factor[chosen],
            self.rating_mw[chosen],
            terms,
        )

    @classmethod
    def intact(cls, lines: Ints, rating_mw: Floats) -> "Pairs":
        """These lines with no outage."""
        return cls(lines, np.full(len(lines), INTACT), np.zeros(len(lines)), rating_mw[lines])

    @classmethod
    def join(cls, parts: Sequence["Pairs"]) -> "Pairs":
        none, terms = np.zeros(0, dtype=int), None
        for width in {part.terms.shape[1] for part in parts if part.terms is not None}:
            rows = [
                sparse.csr_array((len(p), width)) if p.terms is None else p.terms for p in parts
            ]
            terms = sparse.vstack(rows, format="csr")
        fields = [(p.line, p.outage, p.factor, p.rating_mw) for p in parts]
        line, outage, factor, rating = map(np.concatenate, zip((none,) * 4, *fields, strict=True))
        return cls(line, outage, factor, rating, terms)

    @property
    def keys(self) -> Ints:
        """One number for each pair."""
        return self.line.astype(np.int64) * 2**31 + self.outage

    def summed(self, values: Floats) -> "tuple[Pairs, Floats]":
        """Each pair once, with the sum of its values."""
        _, first, pair = np.unique(self.keys, return_index=True, return_inverse=True)
        return self[first], totals(pair, values, len(first))

    def flows(self, state_mw: Floats) -> Floats:
        flows = state_mw[self.line] + self.factor * state_mw[self._source]
        return flows if self.terms is None else flows + self.terms @ state_mw

    def weights(self, width: int, scale: Floats | float = 1.0) -> Sparse:
        """The matrix that turns the intact grid's state into `scale` times these pairs' flows."""
        width = width if self.terms is None else self.terms.shape[1]
        weights = picker(self.line, width, scale)
        if self.factor.any():
            weights = weights + picker(self._source, width, scale * self.factor)
        if self.terms is None:
            return weights
        return weights + picker(np.arange(len(self)), len(self), scale) @ self.terms

    @property
    def _source(self) -> Ints:
        return np.where(self.factor == 0, self.line, self.outage)


NO_PAIRS = Pairs.join([])


class MonitoredLines(Lines):
    """Pairs as a region sees them. `widest` gives σ̂ and m of each pair's network, on request."""

    def __init__(
        self,
        flow_errors: "FlowErrors",
        pairs: Pairs,
        thermal_h: float,
        widest: Callable[[], tuple[Floats | float, Ints | int]] | None = None,
    ) -> None:
        self._flow_errors, self._pairs, self._widest = flow_errors, pairs, widest
        self.branches, self.in_network = pairs.line, len(flow_errors.network.rated)
        self.thermal_h = thermal_constants(flow_errors.network, pairs.line, thermal_h)
        self.initial_temperature_pu = initial_temperatures(
            flow_errors.network, pairs.line, pairs.rating_mw
        )

    @cached_property
    def measured(self) -> "tuple[Ints, MonitoredLines] | None":
        if self.initial_temperature_pu is None:
            return None
        chosen = np.flatnonzero(~np.isnan(self.initial_temperature_pu))
        if not len(chosen):
            return None
        part = MonitoredLines(self._flow_errors, self._pairs[chosen], 1.0)
        part.thermal_h = self.thermal_h[chosen]
        return chosen, part

    @cached_property
    def sigma(self) -> Floats:
        flow_errors, pairs = self._flow_errors, self._pairs
        if (pairs.outage == INTACT).all():
            return flow_errors.std_mw[pairs.line] / pairs.rating_mw
        variance = np.empty(len(self))
        for block in blocks(len(self), len(flow_errors.noise.buses)):
            loadings = self.sensitivities(block) @ flow_errors.factor
            variance[block] = np.einsum("ij,ij->i", loadings, loadings)
        return np.sqrt(variance)

    def sensitivities(self, block: slice | Ints) -> Floats:
        pairs = self._pairs[block]
        weights = pairs.weights(len(self._flow_errors.network.branches), 1 / pairs.rating_mw)
        return self._flow_errors.ptdf.sensitivities(weights)

    @property
    def labels(self) -> pd.Index:
        return self._flow_errors.network.branches[self._pairs.line]

    def directions(self) -> tuple[Ints, Floats]:
        """Groups of lines whose errors are multiples of each other, and the multiples' signs.

        Such are lines in parallel or in series, in one network. They are told by their response to
        a few fixed random errors. Each line must have a σ above 0.
        """
        flow_errors, pairs = self._flow_errors, self._pairs
        weights = pairs.weights(
            len(flow_errors.network.branches), 1 / (pairs.rating_mw * self.sigma)
        )
        prints = weights @ flow_errors.probed_state_mw[: weights.shape[1]]
        sign = np.where(prints[:, 0] < 0, -1.0, 1.0)
        prints = np.column_stack([prints * sign[:, None], pairs.outage])
        order = np.lexsort((prints[:, 0], pairs.outage))
        differs = np.abs(np.diff(prints[order], axis=0, prepend=np.inf)).max(axis=1) > _COLLINEAR
        group = np.empty(len(pairs), dtype=int)
        group[order] = np.cumsum(differs) - 1
        return group, sign

    def __getitem__(self, chosen: Ints | Flags) -> "MonitoredLines":
        """Some of the lines, with what is known of them."""
        part = MonitoredLines(self._flow_errors, self._pairs[chosen], 1.0)
        part.thermal_h, part.sigma = self.thermal_h[chosen], self.sigma[chosen]
        return part

    @property
    def peers(self) -> tuple[Floats | float, Ints | int]:
        if self._widest is not None:
            return self._widest()
        sigma = self._flow_errors.sigma
        return float(sigma.max(initial=0.0)), len(sigma)


def initial_temperatures(
    network: Network, branches: Ints, rating_mw: Floats | None = None
) -> Floats | None:
    """The measured Θ(0) of these branches, against their own ratings or against `rating_mw`.

    Heat goes with the square of the flow, so the same temperature is a smaller share of the limit
    that belongs to an emergency rating.
    """
    if network.initial_temperature_pu is None:
        return None
    initial = network.initial_temperature_pu[branches]
    if rating_mw is not None:
        known = ~np.isnan(initial)
        initial[known] *= (network.rating_mw[branches[known]] / rating_mw[known]) ** 2
    return initial


def thermal_constants(network: Network, branches: Ints, default_h: float) -> Floats:
    """τ of each branch: its own where the grid gives one, else the default."""
    own = network.thermal_h[branches]
    if (own == 0).any():
        raise InputError(
            f"Branch {listing(network.branches[branches[own == 0]])} has a thermal_h of 0; "
            "give a positive constant, or leave it empty."
        )
    return np.where(np.isnan(own), default_h, own)


class FlowErrors:
    """Flow errors = G · F · ξ, with the sites' PTDF G, the noise's factor F and standard normal ξ.

    `ptdf`, `lines` and `totals` serve any law. The rest needs normal errors.
    """

    def __init__(self, ptdf: SitePTDF, noise: Noise, horizon_h: float) -> None:
        self.ptdf, self.noise, self.horizon_h = ptdf, noise, horizon_h
        self.network = ptdf.network
        self.cache = Cache()

    @cached_property
    def factor(self) -> Matrix:
        return self.noise.require(NormalLaw).factor(self.horizon_h)

    @cached_property
    def std_mw(self) -> Floats:
        """The deviation of every branch's flow."""
        std = np.sqrt(self.ptdf.variances(self.factor))
        return np.where(std > _ROUNDING * _row_norms(self.factor).sum(), std, 0.0)

    @cached_property
    def totals(self) -> "IslandTotals":
        """Ω: the total error of each island."""
        return IslandTotals(self)

    @cached_property
    def sigma(self) -> Floats:
        """σ of the rated branches, in the order of `network.rated`."""
        rated = self.network.rated
        return self.std_mw[rated] / self.network.rating_mw[rated]

    def weights(self, branches: Ints) -> Sparse:
        """The matrix that turns all flows in MW into these branches' flow / rating."""
        return picker(branches, len(self.network.branches), 1 / self.network.rating_mw[branches])

    def loadings(self, weights: Sparse) -> Floats:
        """weights · G · F: each weighted sum of flows as a combination of the ξ."""
        return np.asarray(self.ptdf.sensitivities(weights) @ self.factor)

    @cached_property
    def probed_state_mw(self) -> Floats:
        """How the flows and the units respond to a few fixed random errors."""
        errors_mw = self.factor @ np.random.default_rng(0).standard_normal(
            (self.factor.shape[1], 4)
        )
        return np.vstack([self.ptdf.flows(errors_mw), self.ptdf.of_units @ errors_mw])

    def lines(self, thermal_h: float) -> MonitoredLines:
        """The rated branches. `thermal_h` serves those that have no constant of their own."""
        return self.cache.get(thermal_h, lambda: self.branches(self.network.rated, thermal_h))

    def branches(self, branches: Ints, thermal_h: float) -> MonitoredLines:
        return MonitoredLines(self, Pairs.intact(branches, self.network.rating_mw), thermal_h)


class IslandTotals(Lines):
    """Each island's total error in MW, as a line that a law can be asked about."""

    def __init__(self, flow_errors: FlowErrors) -> None:
        self._flow_errors = flow_errors
        self.thermal_h = np.ones(len(flow_errors.network.references))
        if flow_errors.network.initial_temperature_pu is not None:
            self.initial_temperature_pu = np.full(len(self), np.nan)
        self.in_network = len(flow_errors.network.rated)
        self.holds_reserve = flow_errors.ptdf.routes.holds_reserve

    @cached_property
    def sigma(self) -> Floats:
        return _row_norms(self._flow_errors.ptdf.totals @ self._flow_errors.factor)

    def sensitivities(self, block: slice | Ints) -> Floats:
        return self._flow_errors.ptdf.totals[block].toarray()


def _row_norms(matrix: Matrix) -> Floats:
    return np.asarray((matrix * matrix) @ np.ones(matrix.shape[1])) ** 0.5


def flow_errors_of(
    network: Network, noise: Noise, horizon_h: float, balancing: Balancing, *, shared: bool = True
) -> FlowErrors:
    """One object for all regions and estimators with this noise and horizon.

    Unless the errors are `shared`, no generator responds, and any shares' effect adds to theirs.
    """

    def build() -> FlowErrors:
        ptdf = site_ptdf_of(noise.farms(network), noise.exposure, balancing, shared=shared)
        return network.cache.get(
            (ptdf, noise, horizon_h), lambda: FlowErrors(ptdf, noise, horizon_h)
        )

    return network.cache.get((FlowErrors, noise, horizon_h, balancing, shared), build)
