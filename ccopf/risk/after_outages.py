"""The risk of a dispatch under N-1: the largest of the intact grid's and each outage's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri_exp

from ccopf.core.arrays import Floats, Ints
from ccopf.core.notes import collected_notes, warn
from ccopf.grid.grid import Grid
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
        network, failure = network_of(self.grid), self.contingencies.failure(outage)
        balancing, injection_mw = self.region.balancer, self.injection_mw
        if failure.has_units:
            sources, changes = failure.injections(network, balancing)
            units = slice(len(failure.branches), None)
            injection_mw = injection_mw + changes[:, units] @ self.state_mw[sources[units]]
        if balancing.uses_generators:
            # The tables of the grid that is left know nothing of a schedule's period.
            shares = (
                failure.shares_after(network, balancing)
                if len(failure.generators)
                else self.region.flow_errors(network).ptdf.unit_shares
            )
            balancing = Balancing(shares=pd.Series(shares, network.generators.labels))
        branches = self.grid.branches.assign(rating_mw=self.contingencies.rating_mw)
        initial = initial_temperatures(
            network, np.arange(len(branches)), self.contingencies.rating_mw
        )
        if initial is not None or INITIAL_TEMPERATURE in branches:
            branches[INITIAL_TEMPERATURE] = np.nan if initial is None else initial
        branches.loc[network.branches[failure.branches], "in_service"] = False
        return (
            self.grid.replace(branches=branches),
            pd.Series(injection_mw, network.buses),
            balancing,
        )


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
