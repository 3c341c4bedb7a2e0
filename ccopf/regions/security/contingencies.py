"""The outages of an N-1 criterion, and the pairs of outage and line that break a region."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, Sparse, largest, picker
from ccopf.core.cache import Cache
from ccopf.core.notes import listing
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.network import Network
from ccopf.grid.outages import Intact, splitting_branches
from ccopf.grid.tolerances import flow_tolerance_mw
from ccopf.laws.balancing import as_balancing
from ccopf.laws.flow_errors import MonitoredLines, Pairs, initial_temperatures
from ccopf.laws.lines import Lines
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Failure, Security, asked_failures, in_service
from ccopf.regions.security.make_up import Duties, Losses, MakeUp, whole_state
from ccopf.regions.security.radial import RadialLines
from ccopf.regions.security.recovery import Recovery, by_row
from ccopf.regions.security.separations import Separation, link_ends, outlying_islands, split_off
from ccopf.regions.security.single_outages import MeshedFactors, SingleOutages

# So many sensitivities of failures are kept (48 MB), and so many pairs make a block.
_MOST_KEPT, _BLOCK = 6_000_000, 300_000
# A sensitivity below this is rounding error.
_ROUNDING = 1e-11


class Contingencies:
    """The outages of an N-1 criterion on one network.

    A single branch is numbered by its position, and takes its `lost_part` with it. `failures` are
    numbered from the count of branches on: all other outages, and the radial lines that may trip a
    link or cut into an interface. Work on the meshed branches is shared with a criterion on a
    `like` network.
    """

    def __init__(
        self, network: Network, security: Security, like: "Contingencies | None" = None
    ) -> None:
        self._network, self.security, self._intact = network, security, Intact(network)
        self.rating_mw, self.notes = ratings_after_outage(network, security)
        self._lines = np.flatnonzero(network.in_service & np.isfinite(self.rating_mw))
        self.lost_part = 1 / np.where(security.is_default, np.fmax(network.circuits, 1), 1.0)
        asked = _asked_outages(network, security)
        splits = splitting_branches(network)[asked] & (self.lost_part[asked] == 1)
        meshed = asked[~splits]
        factors = MeshedFactors(network, meshed, self.lost_part[meshed])
        self._meshed: SingleOutages = (
            like._meshed if like else SingleOutages(network, meshed, self.rating_mw, factors)
        )
        self._scale_mw = self._meshed.scale_mw

        radial, has_link = RadialLines.of(network, asked[splits]), link_ends(network).sum(axis=1)
        may_trip = radial.behind @ has_link > 0
        may_trip |= outlying_islands(network)[network.island[radial.end]]
        if network.interfaces:
            # The flow that a cut-off branch takes from an interface is no multiple of the lost one.
            is_member = abs(network.interfaces.weights).sum(axis=0)
            may_trip |= radial.behind @ (abs(network.outflow[:, : len(is_member)]) @ is_member) > 0
        self._radial = radial[np.flatnonzero(~may_trip)]
        self.failures = [self.failure(branch) for branch in radial.branches[may_trip].tolist()]
        self.failures += asked_failures(network, security)
        splitting = [each for each in self.failures if split_off(self._intact, each).any()]
        self._upsetting = {*splitting, *(each for each in self.failures if each.has_units)}
        # Whether the state needs the units' MW, and whether anything is lost that must be made up.
        self.has_units = any(each.has_units or has_link.any() for each in self._upsetting)
        self.has_losses = bool(len(self._radial) or self._upsetting)
        if names := [*network.branches[self._radial.branches], *(each.name for each in splitting)]:
            self.notes.append(
                f"The loss of {listing(names)} cuts off a part of the grid, which no dispatch can "
                "prevent; N-1 keeps the larger part secure."
            )
        self._forget()

    def _forget(self) -> None:
        self._changes = Cache(max(_MOST_KEPT // max(len(self._scale_mw), 1), 1))
        self._recoveries, self._separations = Cache(3), Cache(2)

    def without_losses(self) -> "Contingencies":
        """Those outages whose flows do not depend on who makes up a loss."""
        rest = copy(self)
        rest.failures = [each for each in self.failures if each not in self._upsetting]
        rest._radial, rest._upsetting = self._radial[np.arange(0)], set()
        rest.has_units = rest.has_losses = False
        rest._forget()
        return rest

    def with_losses_only(self) -> "Contingencies":
        """The same without the meshed branches, under the same numbers."""
        rest, none = copy(self), np.arange(0)
        factors = MeshedFactors(self._network, none, self.lost_part[none])
        rest._meshed = SingleOutages(self._network, none, self.rating_mw, factors)
        return rest

    def recovery(self, region: Region) -> Recovery:
        farms = region.noise.farms(self._network)
        # Without losses, the shares do not matter, and may be yet to be chosen.
        balancing = region.balancer if self.has_losses else as_balancing("slack")

        def find() -> Recovery:
            make_up = MakeUp(balancing, farms)
            separations = self._separations.get(
                make_up.can_make_up.tobytes(),
                lambda: [
                    Separation.of(self._intact, each, make_up.can_make_up) for each in self.failures
                ],
            )
            return Recovery(make_up, self._radial, separations, self.rating_mw)

        return self._recoveries.get((balancing, farms.generators.tobytes()), find)

    def losses(self, region: Region) -> Losses | None:
        """What the outages leave to be made up, if they leave anything."""
        return self.recovery(region).losses if self.has_losses else None

    def separation(self, region: Region, outage: int) -> Separation:
        recovery, count = self.recovery(region), len(self._scale_mw)
        if outage >= count:
            return recovery.separations[outage - count]
        failure = self.failure(outage)
        if self.lost_part[outage] < 1:
            failure = replace(failure, branches=failure.branches[:0])
        return Separation.of(self._intact, failure, recovery.make_up.can_make_up)

    def cut_off(self, region: Region) -> tuple[Ints, Sparse]:
        """The outages that cut some buses off, and those outages × buses."""
        parts = [each.buses for each in self.recovery(region).separations]
        buses = sparse.vstack(
            [self._radial.behind, by_row(parts, len(self._network.buses))], format="csr"
        )
        outages = np.append(self._radial.branches, len(self._scale_mw) + np.arange(len(parts)))
        cutting = np.flatnonzero(np.diff(buses.indptr))
        return outages[cutting], buses[cutting]

    def state(self, flow_mw: Floats, generation_mw: Floats, link_mw: Floats) -> Floats:
        """All that the flows after an outage depend on."""
        return whole_state(flow_mw, generation_mw, link_mw) if self.has_units else flow_mw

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

    def duty_names(self, losses: Losses, duties: Duties) -> list[str]:
        units = self._network.generators.labels
        return [
            f"generator {units[unit]} after the loss of {outage}"
            if unit < len(units)
            else f"the room for the loss of {outage} (no generator is left to make it up)"
            for unit, outage in zip(
                duties.unit, self.labels(losses.outage[duties.loss]), strict=True
            )
        ]

    def lines(self, region: Region, pairs: Pairs) -> MonitoredLines:
        def peers() -> tuple[Floats, Ints]:
            widest, count = self._peers(region)[:, pairs.outage]
            return widest, count.astype(int)

        return MonitoredLines(region.flow_errors(self._network), pairs, region.thermal_h, peers)

    def _peers(self, region: Region) -> Floats:
        """2 × outages: σ̂ and m of the network that each leaves."""
        flow_errors, recovery = region.flow_errors(self._network), self.recovery(region)

        def scan() -> Floats:
            peers = [self._meshed.peers(flow_errors) + recovery.radial.peers(flow_errors)]
            for number in range(len(self.failures)):
                sigma = self.lines(region, self.after(region, len(self._scale_mw) + number)).sigma
                peers.append(np.array([[sigma.max(initial=0.0)], [len(sigma)]]))
            return np.hstack(peers)

        return flow_errors.cache.get(recovery, scan)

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
            if region.counts_overloads and region.is_screened and len(pairs):
                lines, loading = self.lines(region, pairs), pairs.flows(state_mw) / pairs.rating_mw
                pairs = pairs[
                    region.noise.may_overload(lines, loading, region.horizon_h, region.event)
                ]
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
        yield from self._meshed.all_pairs()
        yield from self.recovery(region).radial.all_pairs()
        for number in range(len(self.failures)):
            yield self.after(region, len(self._scale_mw) + number)

    def after(self, region: Region, outage: int, lines: Ints | None = None) -> Pairs:
        """The pairs of one outage: with these lines, by default all that it leaves."""
        lines = self._lines if lines is None else lines
        if outage in self._radial.branches:
            return self.recovery(region).radial.after(outage, lines)
        if outage < len(self._scale_mw):
            return self._meshed.after(outage, lines)
        lines = np.setdiff1d(lines, self.separation(region, outage).branches)
        outages, rating = np.full(len(lines), outage), self.rating_mw[lines]
        sources, changes = self._changes_after(self.recovery(region), outage)
        terms = sparse.csr_array(changes[lines]) @ picker(sources, self._width)
        return Pairs(lines, outages, np.zeros(len(lines)), rating, terms)

    def suspects(self, region: Region, state_mw: Floats, margin_mw: Floats) -> Iterator[Pairs]:
        """All pairs that these bounds on the state's errors do not prove safe, in blocks."""
        found: list[Pairs] = []
        for pairs in self._suspects(region, state_mw, margin_mw):
            found.append(pairs)
            if sum(map(len, found)) > _BLOCK:
                yield Pairs.join(found)
                found = []
        yield Pairs.join(found)

    def _suspects(self, region: Region, state_mw: Floats, margin_mw: Floats) -> Iterator[Pairs]:
        count, recovery = len(self._scale_mw), self.recovery(region)
        for singles in (self._meshed, recovery.radial):
            yield from singles.suspects(state_mw[:count], margin_mw[:count])
        for number in range(len(self.failures)):
            sources, changes = self._changes_after(recovery, count + number)
            bound = np.abs(state_mw[:count] + changes @ state_mw[sources])
            bound += margin_mw[:count] + np.abs(changes) @ margin_mw[sources]
            if len(lines := self._lines[(bound > self.rating_mw)[self._lines]]):
                yield self.after(region, count + number, lines)

    @property
    def _width(self) -> int:
        units = len(self._network.generators.labels) + len(self._network.links.labels) + 1
        return len(self._scale_mw) + self.has_units * units

    def _changes_after(self, recovery: Recovery, outage: int) -> tuple[Ints, Floats]:
        """Places in the state, and the change of every flow per MW at each."""
        failure = self.failure(outage)
        separation = recovery.separations[outage - len(self._scale_mw)]

        def solve() -> tuple[Ints, Floats]:
            injections = recovery.injections(outage, separation)
            changes = self._intact.without(failure.branches).flow_changes(injections)
            sources, changes = _across_interfaces(self._network, separation, changes)
            return sources, np.where(np.abs(changes) > _ROUNDING, changes, 0.0)

        return self._changes.get((separation, len(separation.islands) and recovery.make_up), solve)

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
                lambda: (float(self._peers(region)[0].max()), len(self._lines)),
            )

        lines = flow_errors.cache.get((self.recovery(region).make_up, region.thermal_h), alone)
        of_flows = measure(lines) * self._scale_mw
        if not self.has_units:
            return np.asarray(of_flows)
        network = self._network
        of_totals = measure(flow_errors.totals)[network.generator_island]
        of_links = abs(flow_errors.ptdf.routes.of_links) @ measure(flow_errors.totals)
        return np.concatenate([of_flows, flow_errors.ptdf.unit_shares * of_totals, of_links, [0]])


def _across_interfaces(
    network: Network, separation: Separation, changes: Floats
) -> tuple[Ints, Floats]:
    """An interface changes with the branches that are left, and loses the flows of the others."""
    if not network.interfaces:
        return separation.sources, changes
    weights, count = network.interfaces.weights, len(network.lines)
    gone = np.intersect1d(separation.branches, weights.indices)
    changes[gone] = 0.0
    changes = np.hstack([changes, -picker(gone, len(changes)).T.toarray()])
    changes[count:] = weights @ changes[:count]
    return np.append(separation.sources, gone), changes


def _worst_of_each_line(pairs: Pairs, excess: Floats) -> Ints:
    """For each line with a positive excess, the position of its largest; the largest first."""
    order = largest(excess, len(excess))
    return order[np.sort(np.unique(pairs.line[order], return_index=True)[1])]


def _asked_outages(network: Network, security: Security) -> Ints:
    if security.outages is not None:
        return in_service(network.lines, security.outages, network.in_service, "the outages")
    return np.flatnonzero(
        network.in_service[: len(network.lines)] & (security.contingencies is None)
    )


def ratings_after_outage(network: Network, security: Security) -> tuple[Floats, list[str]]:
    if security.emergency != "grid":
        return network.ratings_times(security.emergency), []
    absent = np.isnan(network.emergency_rating_mw)
    if absent.all():
        raise InputError("The grid has no emergency_rating_mw; add them, or give a factor instead.")
    lacking = network.branches[network.rated[absent[network.rated]]]
    note = f"Branch {listing(lacking)} has no emergency rating and keeps its normal one."
    return np.where(absent, network.rating_mw, network.emergency_rating_mw), [note][: len(lacking)]
