"""The outages of an N-1 criterion, and the pairs of outage and line that break a region."""

from collections.abc import Callable, Iterator
from copy import copy

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, largest, picker
from ccopf.core.cache import Cache
from ccopf.core.notes import listing
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.network import Network
from ccopf.grid.outages import Intact, splitting_branches
from ccopf.grid.tolerances import flow_tolerance_mw
from ccopf.laws.balancing import Balancing
from ccopf.laws.flow_errors import MonitoredLines, Pairs, initial_temperatures
from ccopf.laws.lines import Lines
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Failure, Security, asked_failures, in_service
from ccopf.regions.security.single_outages import SingleOutages

# So many sensitivities of failures are kept (48 MB), and so many pairs make a block.
_MOST_KEPT, _BLOCK = 6_000_000, 300_000
# A sensitivity below this is rounding error.
_ROUNDING = 1e-11


class Contingencies:
    """The outages of an N-1 criterion on one network. Those that none can survive are left out.

    `outages` are single branches, numbered by their positions. `failures` are all the others,
    numbered from the count of branches on.
    """

    def __init__(self, network: Network, security: Security) -> None:
        self._network, self.security = network, security
        asked = _asked_outages(network, security)
        splits = splitting_branches(network)[asked]
        self.outages, self.left_out = asked[~splits], list(network.branches[asked[splits]])
        self.rating_mw, self.notes = ratings_after_outage(network, security)
        self._lines = np.flatnonzero(network.in_service & np.isfinite(self.rating_mw))
        if self.left_out:
            self.notes.append(
                f"The loss of branch {listing(self.left_out)} splits the grid, "
                "which no dispatch can prevent; N-1 leaves out "
                + ("that outage." if len(self.left_out) == 1 else f"those {splits.sum()} outages.")
            )
        self._intact, failures = Intact(network), asked_failures(network, security)
        hopeless = [failure for failure in failures if failure.cannot_be_survived(self._intact)]
        self.failures = [failure for failure in failures if failure not in hopeless]
        if names := [failure.name for failure in hopeless]:
            self.left_out += names
            self.notes.append(
                f"N-1 leaves out {listing(names)}, which would split the grid or leave an island "
                "with no generator to make up the loss."
            )
        self.has_units = any(failure.has_units for failure in self.failures)
        self._changes = Cache(max(_MOST_KEPT // max(len(network.branches), 1), 1))
        self._singles = SingleOutages(network, self.outages, self.rating_mw)
        self._scale_mw = self._singles.scale_mw

    def without_units(self) -> "Contingencies":
        """Those outages whose flows do not depend on who makes up a loss."""
        rest = copy(self)
        rest.failures, rest.has_units = [f for f in self.failures if not f.has_units], False
        rest._changes = Cache()
        return rest

    def state(self, flow_mw: Floats, generation_mw: Floats, link_mw: Floats) -> Floats:
        """All that the flows after an outage depend on."""
        return np.concatenate([flow_mw, generation_mw, link_mw, [1]]) if self.has_units else flow_mw

    def failure(self, outage: int) -> Failure:
        branches = self._network.branches
        if outage < len(branches):
            return Failure(branches[[outage]].tolist()[0], np.array([outage]))
        return self.failures[outage - len(branches)]

    def labels(self, outages: Ints) -> pd.Index:
        if not self.failures:
            return self._network.branches[outages]
        return pd.Index([self.failure(outage).name for outage in outages], dtype=object)

    def names(self, pairs: Pairs) -> list[str]:
        ends = zip(self._network.branches[pairs.line], self.labels(pairs.outage), strict=True)
        return [f"{line} (after the loss of {outage})" for line, outage in ends]

    def lines(self, region: Region, pairs: Pairs) -> MonitoredLines:
        flow_errors = region.flow_errors(self._network)

        def widest() -> tuple[Floats, Ints]:
            lost = np.isfinite(self.rating_mw[pairs.outage])
            return self._singles.widest_sigma(flow_errors)[pairs.outage], len(self._lines) - lost

        return MonitoredLines(flow_errors, pairs, region.thermal_h, widest)

    def check_temperatures(self, event: str) -> None:
        """A rating after outages that is below the normal one can put a cool line over its limit.

        The screening of pairs, which goes by flows, would not see that.
        """
        network, lines = self._network, self._lines
        if event != "temperature" or network.initial_temperature_pu is None:
            return
        after = initial_temperatures(network, lines, self.rating_mw[lines])
        assert after is not None
        if len(hot := lines[(after > 1) & (network.initial_temperature_pu[lines] <= 1)]):
            raise UnsupportedError(
                f"Branch {listing(network.branches[hot])} is already hotter than its rating after "
                "an outage allows; raise that rating to the normal one."
            )

    def limits_mw(self, region: Region, pairs: Pairs) -> tuple[Floats, Floats]:
        """The least and greatest flow of each pair. They cross where the region is empty."""
        self.check_temperatures(region.event)
        if not len(pairs):
            return np.zeros(0), np.zeros(0)
        below, above = region.line_limits(self.lines(region, pairs))
        return -np.minimum(below, 1) * pairs.rating_mw, np.minimum(above, 1) * pairs.rating_mw

    def sound_limits_mw(self, region: Region, pairs: Pairs) -> tuple[Floats, Floats]:
        """`limits_mw`, but an `InfeasibleError` where the region is empty."""
        lower, upper = self.limits_mw(region, pairs)
        if (lower > upper).any():
            raise region.empty(f"branch {listing(self.names(pairs[lower > upper]), 3)}")
        return lower, upper

    def violated(self, region: Region, state_mw: Floats, most: int, known: Pairs) -> Pairs:
        """The new pairs that are furthest beyond their limits, one for each line at most."""
        found, excesses = [], []
        for suspects in self.suspects(region, state_mw, self.margin_bound_mw(region)):
            pairs = suspects[~np.isin(suspects.keys, known.keys)]
            lower, upper = self.limits_mw(region, pairs)
            after = pairs.flows(state_mw)
            excess = np.maximum(lower - after, after - upper) - flow_tolerance_mw(pairs.rating_mw)
            worst = _worst_of_each_line(pairs, excess / pairs.rating_mw)
            found.append(pairs[worst])
            excesses.append((excess / pairs.rating_mw)[worst])
        pairs, excess = Pairs.join(found), np.concatenate([[], *excesses])
        return pairs[_worst_of_each_line(pairs, excess)[:most]]

    def all_pairs(self, region: Region) -> Iterator[Pairs]:
        """Every pair, a block of outages at a time."""
        yield from self._singles.all_pairs()
        for number in range(len(self.failures)):
            yield self.after(region, len(self._scale_mw) + number)

    def after(self, region: Region, outage: int, lines: Ints | None = None) -> Pairs:
        """The pairs of one outage: with these lines, by default all that it leaves."""
        count = len(self._scale_mw)
        lines = np.setdiff1d(self._lines if lines is None else lines, self.failure(outage).branches)
        outages, rating = np.full(len(lines), outage), self.rating_mw[lines]
        if outage < count:
            at = int(np.searchsorted(self.outages, outage))
            return Pairs(
                lines, outages, self._singles.factors.columns(slice(at, at + 1))[lines, 0], rating
            )
        sources, changes = self._changes_after(self.failure(outage), region.balancer)
        terms = sparse.csr_array(changes[lines]) @ picker(sources, self._width)
        return Pairs(lines, outages, np.zeros(len(lines)), rating, terms)

    def suspects(self, region: Region, state_mw: Floats, margin_mw: Floats) -> Iterator[Pairs]:
        """All pairs that these bounds on the state's errors do not prove safe, in blocks."""
        count, balancing, found = len(self._scale_mw), region.balancer, []
        if len(self.outages):
            yield from self._singles.suspects(state_mw[:count], margin_mw[:count])
        for number, failure in enumerate(self.failures):
            sources, changes = self._changes_after(failure, balancing)
            bound = np.abs(state_mw[:count] + changes @ state_mw[sources])
            bound += margin_mw[:count] + np.abs(changes) @ margin_mw[sources]
            if len(lines := self._lines[(bound > self.rating_mw)[self._lines]]):
                found.append(self.after(region, count + number, lines))
            if sum(map(len, found)) > _BLOCK:
                yield Pairs.join(found)
                found = []
        yield Pairs.join(found)

    @property
    def _width(self) -> int:
        units = len(self._network.generators.labels) + len(self._network.links.labels) + 1
        return len(self._scale_mw) + self.has_units * units

    def _changes_after(self, failure: Failure, balancing: Balancing) -> tuple[Ints, Floats]:
        """Places in the state, and the change of every flow per MW at each."""

        def solve() -> tuple[Ints, Floats]:
            sources, injections = failure.injections(self._network, balancing)
            changes = self._intact.without(failure.branches).flow_changes(injections)
            return sources, np.where(np.abs(changes) > _ROUNDING, changes, 0.0)

        return self._changes.get((failure, balancing if failure.has_units else None), solve)

    def margin_bound_mw(self, region: Region) -> Floats:
        """By branch, a bound on the region's margin that adds up over a pair's two flows."""
        if not region.has_target:
            return self.in_mw(region, lambda lines: np.zeros(len(lines)))
        return self.in_mw(region, region.margin_bound)

    def in_mw(self, region: Region, measure: Callable[[Lines], Floats]) -> Floats:
        """A measure of lines as shares of their ratings, in MW for every entry of the state."""
        flow_errors = region.flow_errors(self._network)

        def alone() -> Lines:
            pairs = Pairs.intact(np.arange(len(self._scale_mw)), self._scale_mw)
            return MonitoredLines(
                flow_errors,
                pairs,
                region.thermal_h,
                lambda: (float(self._singles.widest_sigma(flow_errors).max()), len(self._lines)),
            )

        lines = flow_errors.cache.get((self, region.thermal_h), alone)
        of_flows = measure(lines) * self._scale_mw
        if not self.has_units:
            return np.asarray(of_flows)
        network = self._network
        of_totals = measure(flow_errors.totals)[network.generator_island]
        of_links = abs(flow_errors.ptdf.routes.of_links) @ measure(flow_errors.totals)
        return np.concatenate([of_flows, flow_errors.ptdf.unit_shares * of_totals, of_links, [0]])


def _worst_of_each_line(pairs: Pairs, excess: Floats) -> Ints:
    """For each line with a positive excess, the position of its largest; the largest first."""
    order = largest(excess, len(excess))
    return order[np.sort(np.unique(pairs.line[order], return_index=True)[1])]


def _asked_outages(network: Network, security: Security) -> Ints:
    if security.outages is not None:
        return in_service(network.branches, security.outages, network.in_service, "the outages")
    return np.flatnonzero(network.in_service & (security.contingencies is None))


def ratings_after_outage(network: Network, security: Security) -> tuple[Floats, list[str]]:
    if security.emergency != "grid":
        return network.rating_mw * security.emergency, []
    absent = np.isnan(network.emergency_rating_mw)
    if absent.all():
        raise InputError("The grid has no emergency_rating_mw; add them, or give a factor instead.")
    lacking = network.branches[network.rated[absent[network.rated]]]
    note = f"Branch {listing(lacking)} has no emergency rating and keeps its normal one."
    return np.where(absent, network.rating_mw, network.emergency_rating_mw), [note][: len(lacking)]
