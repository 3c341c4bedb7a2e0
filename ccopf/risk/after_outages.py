"""The risk of a dispatch under N-1: the largest of the intact grid's and each outage's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri_exp

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.core.notes import collected_notes, listing, warn
from ccopf.grid.grid import Grid
from ccopf.grid.interfaces import with_limits_times
from ccopf.grid.labels import Label
from ccopf.grid.network import network_of
from ccopf.grid.schema import INITIAL_TEMPERATURE
from ccopf.laws.balancing import Balancing
from ccopf.laws.flow_errors import INTACT, MonitoredLines, initial_temperatures
from ccopf.laws.history.law import History
from ccopf.laws.noise import PathLaw, SteppedLaw
from ccopf.laws.normal import NormalLaw
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.make_up import NOBODY, whole_state
from ccopf.regions.security.separations import Separation
from ccopf.regions.security.sums import chance_sums, overloads
from ccopf.risk.result import RiskResult

# The risk of a grid, at injections, under a balancing.
Measure = Callable[[Grid, pd.Series, Balancing], RiskResult]

# An outage is sampled if it may be this much riskier than the worst so far, until so many were.
_RISKIER, _MOST_SAMPLED = 1.02, 12
# Where scores are no bounds, an outage may risk this much more for its score than any sampled one.
_ALLOWANCE = 1.5
# Scores leave out lines that together risk this share of the worst. The first look is so many σ.
_LEFT_OUT, _FIRST_LOOK, _LAST_LOOK = 1e-3, 5.0, 38.0
_COLUMNS = ["outage", "probability", "standard_error", "bound"]


@dataclass(frozen=True, eq=False)
class SecureDispatch:
    """An operating point under N-1. `region` gives the law, the horizon and the balancing."""

    grid: Grid
    region: Region
    contingencies: Contingencies
    injection_mw: Floats
    state_mw: Floats

    def after(self, outage: int) -> tuple[Grid, pd.Series, Balancing]:
        """The grid that the outage leaves, with its injections and its balancing."""
        network, contingencies = network_of(self.grid), self.contingencies
        recovery = contingencies.recovery(self.region)
        separation = contingencies.separation(self.region, outage)
        # The grid that is left finds its own way for what the lost branches carried.
        changes = recovery.injections(outage, separation)
        lost = separation.sources[separation.sources < len(network.branches)]
        changes[:, : len(lost)] -= network.outflow[:, lost].toarray()
        injection_mw = self.injection_mw + changes @ self.state_mw[separation.sources]
        injection_mw[separation.buses] = 0.0

        balancing, is_outside = self._balancing_after(outage, separation)
        links = self.grid.links.copy()
        links.loc[network.links.labels[separation.links], "in_service"] = False
        left = self.grid.replace(
            buses=self.grid.buses.assign(external=is_outside),
            branches=self._branches_after(outage, separation),
            links=links,
            interfaces=self._interfaces_after(),
        )
        return left, pd.Series(injection_mw, network.buses), balancing

    def _balancing_after(self, outage: int, separation: Separation) -> tuple[Balancing, Flags]:
        """The shares, and the buses at which a reference absorbs the errors in their place."""
        network, balancing = network_of(self.grid), self.region.balancer
        recovery = self.contingencies.recovery(self.region)
        losses, own = recovery.losses, recovery.losses_of(outage)
        # The tables of the grid that is left know nothing of a schedule's period.
        shares = self.region.flow_errors(network).ptdf.unit_shares.copy()
        shares[np.isin(network.generator_island, losses.island[own])] = 0.0
        shares += losses.shares(own).sum(axis=0)
        shares[separation.generators] = 0.0
        is_outside = balancing.is_outside(network)[network.island]
        is_outside |= np.isin(network.island, losses.island[own[losses.basis[own] == NOBODY]])
        is_outside[separation.buses] = True
        if balancing.uses_generators or shares.any():
            by_generator = pd.Series(shares, network.generators.labels)
            balancing = Balancing(shares=by_generator, caps_mw=balancing.caps_mw)
        return balancing, is_outside

    def _interfaces_after(self) -> pd.DataFrame:
        factor = self.contingencies.security.emergency
        return with_limits_times(self.grid.interfaces, 1.0 if factor == "grid" else factor)

    def _branches_after(self, outage: int, separation: Separation) -> pd.DataFrame:
        network = network_of(self.grid)
        rating_mw = self.contingencies.rating_mw[: len(network.lines)]
        branches = self.grid.branches.assign(rating_mw=rating_mw)
        initial = initial_temperatures(network, np.arange(len(branches)), rating_mw)
        if initial is not None or INITIAL_TEMPERATURE in branches:
            branches[INITIAL_TEMPERATURE] = np.nan if initial is None else initial
        branches.loc[network.branches[separation.branches], "in_service"] = False
        if outage < len(branches) and (left := 1 - self.contingencies.lost_part[outage]):
            is_hit = np.arange(len(branches)) == outage
            branches.loc[is_hit, "rating_mw"] *= left
            branches.loc[is_hit, "reactance_pu"] /= left
        return branches


def worst_case(dispatch: SecureDispatch, intact: RiskResult, measure: Measure) -> RiskResult:
    """The largest risk, with its `outage` and a table of the `outages` that may matter."""
    dispatch.contingencies.check_temperatures(intact.event)
    outages, scores, are_bounds = _scores(dispatch, intact)
    found, worst, factor = {INTACT: intact}, INTACT, 1.0 if are_bounds else np.inf
    ratios: list[float] = []
    with collected_notes(held_back=True):
        for outage, score in zip(outages[:_MOST_SAMPLED].tolist(), scores, strict=False):
            if (
                min(factor * score, 1.0)
                <= (1 if intact.episodes is not None else _RISKIER) * found[worst].probability
            ):
                break
            found[outage] = risk = measure(*dispatch.after(outage))
            worst = outage if risk.probability > found[worst].probability else worst
            ratios.append(risk.probability / score)
            factor = 1.0 if are_bounds else _ALLOWANCE * max(ratios)
    rest = scores[len(ratios) :]
    risk, names = found[worst], dispatch.contingencies
    upper = max(risk.interval[1], rest.max(initial=0.0) * are_bounds)
    rows: list[tuple[Label, float, float, float]] = [
        (None, intact.probability, intact.standard_error, np.nan)
    ]
    for outage, name, score in zip(outages.tolist(), names.labels(outages), scores, strict=True):
        known = (
            (found[outage].probability, found[outage].standard_error)
            if outage in found
            else (np.nan,) * 2
        )
        if outage in found or are_bounds:
            rows.append((name, *known, min(score, 1.0) if are_bounds else np.nan))
    notes = [*(risk.notes if worst == INTACT else map(warn, risk.notes)), *names.notes]
    return replace(
        risk,
        grid=dispatch.grid,
        interval=(risk.interval[0], min(upper, 1.0)),
        outage=None if worst == INTACT else names.failure(worst).name,
        outages=outage_table(rows),
        notes=tuple(notes),
    )


def lack_of_room(dispatch: SecureDispatch, *, is_filed: bool) -> list[str]:
    """A warning if a dispatch that was given cannot make up some loss.

    Only a dispatch that `is_filed` in the grid's tables says how much room each generator has.
    """
    network, contingencies = network_of(dispatch.grid), dispatch.contingencies
    if (losses := contingencies.losses(dispatch.region)) is None:
        return []
    units, no_reserve = network.generators, np.zeros(len(network.references))
    state_mw = whole_state(
        network.flows(dispatch.injection_mw), units.filed_mw, network.links.filed_mw
    )
    short = losses.broken(state_mw, (no_reserve, no_reserve))
    if not len(short := short[is_filed | (short.unit == len(units.labels))]):
        return []
    return [
        f"This dispatch is not secure, whatever its lines risk: it exceeds "
        f"{listing(contingencies.duty_names(losses, short), 3)}."
    ]


def outage_table(rows: Sequence[tuple[Label, float, float, float]]) -> pd.DataFrame:
    """The sampled ones first, by falling risk. The intact grid has no name."""
    table = pd.DataFrame(rows, columns=_COLUMNS, dtype=object).astype(
        dict.fromkeys(_COLUMNS[1:], float)
    )
    return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)


def _scores(dispatch: SecureDispatch, intact: RiskResult) -> tuple[Ints, Floats, bool]:
    """Outages by falling score, and whether the scores bound their risks."""
    region, contingencies, event = dispatch.region, dispatch.contingencies, intact.event
    noise, network, horizon_h = region.noise, network_of(dispatch.grid), region.horizon_h
    if isinstance(noise, History):
        sample = noise.sample(horizon_h, event)
        found = overloads(network, region, dispatch.state_mw, sample, event, contingencies)
        rates = {outage: len(hits) / len(sample) for outage, hits in found.items() if len(hits)}
        ranked = sorted(set(rates) - {INTACT}, key=lambda outage: (-rates[outage], outage))
        return np.array(ranked, dtype=int), np.array([rates[outage] for outage in ranked]), True
    if isinstance(noise, SteppedLaw):
        # Outages are ranked by the normal errors that start as these do.
        start_mw = pd.Series(noise.starting_std_mw(horizon_h), noise.buses)
        region = replace(region, noise=OrnsteinUhlenbeck(start_mw, horizon_h))

    def heating(lines: MonitoredLines, loading: Floats) -> Floats:
        return np.sqrt(2 * noise.require(PathLaw).overheating_rates(lines, loading, horizon_h))

    distance = heating if event == "temperature" else None
    outages, sums = chance_sums(contingencies, region, dispatch.state_mw, _FIRST_LOOK, distance)
    worst, sides = max(sums.max(initial=0.0), intact.probability, 1e-300), 2 * len(network.branches)
    within = min(-float(ndtri_exp(np.log(_LEFT_OUT * min(worst, 1.0)) - np.log(sides))), _LAST_LOOK)
    if within > _FIRST_LOOK:
        outages, sums = chance_sums(contingencies, region, dispatch.state_mw, within, distance)
    are_bounds = isinstance(noise, NormalLaw) and event == "static"
    return outages, sums + are_bounds * sides * ndtr(-max(within, _FIRST_LOOK)), are_bounds
