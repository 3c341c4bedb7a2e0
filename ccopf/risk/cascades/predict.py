"""Emergent failures: how a line most likely overloads, and the cascade that follows.

After Nesti, Zocca and Zwart, "Emergent failures and cascades in power grids" (2018).
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_count, check_samples, check_seed
from ccopf.core.arrays import Floats, Ints
from ccopf.core.calls import public_call
from ccopf.core.deadline import check_time
from ccopf.core.notes import listing, warn
from ccopf.core.result import Progress
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network, lines_only
from ccopf.grid.power_flow import ByLabel, injection_vector
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.flow_errors import FlowErrors
from ccopf.laws.noise import Noise
from ccopf.laws.normal import Gaussian, NormalLaw
from ccopf.laws.sites import Sites
from ccopf.risk.cascades.first_failure import FirstFailure, sample_mean
from ccopf.risk.cascades.one_line import Prediction, predict, sample_agreement
from ccopf.risk.cascades.result import CascadeResult, Tabulator
from ccopf.risk.cascades.stages import Damage
from ccopf.risk.margins import flow_errors_for, margins_of, ranking_table

_WEAKEST = 20
_SAMPLES = 1000
# Ten standard deviations: no normal model of forecast errors can be trusted that far out.
_REMOTE_DECAY_RATE = 50.0


@public_call
def predict_cascades(
    grid: Grid,
    noise: Noise | Sites | None = None,
    injections_mw: ByLabel | None = None,
    *,
    branches: Iterable[Label] | None = None,
    weakest: int | None = None,
    horizon_h: float = 1.0,
    balancing: str | Balancing = "auto",
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> CascadeResult:
    """The cascade that follows the most likely overload of each line, beside the classical one.

    The most likely injections, given an overload, are the mean plus (sign ν − ν) Σ Cᵀ / σ². Every
    line at or over its rating there is stage 1. Those lines are removed, each island is balanced,
    and the lines then at or over their ratings are stage 2; and so on. The classical cascade
    removes the one line at the mean injections.

    Args:
        grid: The grid, with ratings.
        noise: Normal forecast errors, or their sites; by default the grid's own sites.
        injections_mw: The mean net injections in MW, by bus; by default the dispatch in the
            grid's file.
        branches: The lines that fail first. Give this or `weakest`.
        weakest: How many lines fail first, taken by least decay rate; 20 by default.
        horizon_h: How far ahead the overload comes, in hours.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule. After an OPF,
            pass its result's `balancing`.
        samples: How many overloads of each line to draw; 1,000 by default, and 0 for none. They
            measure how often stages 1 and 2 come true, and the mean injections given an overload.
        seed: The same seed gives the same samples.
        progress: Called with the steps done and the steps in all.

    Returns:
        Both cascades of each line, and the injections and flows that start them.

    Raises:
        InputError: No line is rated or moved by the errors, a named branch is unknown or out of
            service, or both `branches` and `weakest` are given.
        UnsupportedError: The errors are not normal.
    """
    grid = lines_only(grid, "a cascade")
    flow_errors = flow_errors_for(grid, noise, horizon_h, balancing, injections_mw)
    samples = check_samples(_SAMPLES if samples is None else samples, 0)
    check_seed(seed)
    network = flow_errors.network
    mean_mw = injection_vector(network, injections_mw)
    flow_mw = network.flows(mean_mw)
    loading = flow_mw / network.rating_mw
    ranking = _ranking(flow_errors, loading)
    chosen = _choose(network, ranking, branches, weakest)
    lines = _describe(network, ranking, chosen)
    notes = (*_point_notes(ranking), *_line_notes(lines))

    damage = Damage(network, flow_errors.ptdf.bus_shares)
    predictions: list[Prediction] = []
    agreements, means = [], []
    steps = max(samples // _SAMPLES, 1)

    def report(drawn: int) -> None:
        """A line is one step for each 1,000 samples."""
        if progress is not None:
            progress(len(predictions) * steps + drawn // _SAMPLES, len(chosen) * steps)

    for failure in _first_failures(flow_errors, lines, chosen, loading):
        check_time()
        prediction = predict(damage, failure, mean_mw)
        agreements.append(sample_agreement(damage, prediction, mean_mw, samples, seed, report))
        means.append(sample_mean(failure, samples, seed))
        predictions.append(prediction)
        report(0)

    independent = _without_correlation(flow_errors)
    twins = _describe(network, _ranking(independent, loading), chosen)
    tables = Tabulator(network, predictions, agreements, samples)
    return CascadeResult(
        grid=grid,
        cascades=tables.cascades(lines).assign(independent_probability=twins["probability"]),
        failures=tables.failures(),
        cut_off=tables.cut_off(),
        injections=tables.injections(
            mean_mw, _first_failures(independent, twins, chosen, loading), means
        ),
        flows=tables.flows(flow_mw),
        convergence=tables.convergence(means),
        horizon_h=flow_errors.horizon_h,
        balancing=as_balancing(balancing),
        samples=samples,
        seed=seed,
        notes=tuple(warn(note) for note in notes),
    )


def _ranking(flow_errors: FlowErrors, loading: Floats) -> pd.DataFrame:
    rated = flow_errors.network.rated
    return ranking_table(margins_of(flow_errors, loading[rated], flow_errors.sigma))


def _first_failures(
    flow_errors: FlowErrors, lines: pd.DataFrame, chosen: Ints, loading: Floats
) -> list[FirstFailure]:
    return [
        FirstFailure(flow_errors, int(branch), loading[branch], sigma, exposed)
        for branch, sigma, exposed in zip(chosen, lines["sigma"], _exposed(lines), strict=True)
    ]


def _without_correlation(flow_errors: FlowErrors) -> FlowErrors:
    """Independent errors, each with the deviation that it has at the horizon."""
    noise, horizon_h = flow_errors.noise, flow_errors.horizon_h
    covariance = noise.require(NormalLaw).covariance(horizon_h)
    # A sparse covariance is diagonal.
    if not isinstance(covariance, np.ndarray):
        return flow_errors
    std_mw = pd.Series(np.sqrt(covariance.diagonal()), noise.buses)
    return FlowErrors(flow_errors.ptdf, Gaussian(std_mw), horizon_h)


def _choose(
    network: Network, ranking: pd.DataFrame, branches: Iterable[Label] | None, weakest: int | None
) -> Ints:
    if not len(network.rated):
        raise InputError("No branch in service has a rating, so none can overload; add ratings.")
    if branches is None:
        count = _WEAKEST if weakest is None else weakest
        check_count(count, "weakest", 1)
        return _weakest(network, ranking, count)
    if weakest is not None:
        raise InputError("Both named branches and a number of weakest lines are given; keep one.")
    return _named(network, branches)


def _weakest(network: Network, ranking: pd.DataFrame, count: int) -> Ints:
    exposed = ranking[_exposed(ranking)]
    if exposed.empty:
        raise InputError(
            "The errors move no rated line's flow, so none can overload; add sites away from "
            "the balancing bus, or name branches to see their classical cascades."
        )
    return network.branches.get_indexer(exposed.index[:count])


def _named(network: Network, branches: Iterable[Label]) -> Ints:
    if isinstance(branches, str) or not isinstance(branches, Iterable):
        raise InputError(f"branches takes a list; write [{branches!r}].")
    chosen = pd.unique(positions(network.branches, branches, "the first failures"))
    if not len(chosen):
        raise InputError("The list of branches is empty; name one, or leave the list out.")
    idle = chosen[~network.in_service[chosen]]
    if len(idle):
        raise InputError(
            f"Branch {listing(network.branches[idle])} is out of service, so it cannot fail; "
            "leave it out."
        )
    return chosen


def _describe(network: Network, ranking: pd.DataFrame, chosen: Ints) -> pd.DataFrame:
    """The chosen rows of the ranking. An unrated branch has none, and is given one that is safe."""
    lines = ranking.drop(columns="large_deviation").reindex(network.branches[chosen])
    lines["from_bus"] = network.buses[network.from_bus[chosen]]
    lines["to_bus"] = network.buses[network.to_bus[chosen]]
    return lines.fillna({"loading": 0.0, "sigma": 0.0, "decay_rate": np.inf, "probability": 0.0})


def _exposed(lines: pd.DataFrame) -> pd.Series:
    """Which lines the errors move, or are overloaded without them."""
    return (lines["sigma"] > 0) | (lines["probability"] > 0)


def _point_notes(ranking: pd.DataFrame) -> list[str]:
    full, moved = ranking["loading"] >= 1, ranking["sigma"] > 0
    return _notes(
        (
            full & moved,
            "is at or over its rating before any error, as after a deterministic OPF, so the "
            "cascades are degenerate: such lines fail together at the mean injections, or as "
            "rounding decides. Use an operating point with a margin, as --region current gives",
        ),
        (
            full & ~moved,
            "is at or over its rating and no error moves it, so the cascades are degenerate: it "
            "can count as failed in each of them. To prevent that, raise its rating and keep the "
            "injections",
        ),
    )


def _line_notes(lines: pd.DataFrame) -> list[str]:
    return _notes(
        (
            ~_exposed(lines),
            "has no rating, or a flow that no error moves; it has only a classical cascade",
        ),
        (
            _exposed(lines) & (lines["decay_rate"] > _REMOTE_DECAY_RATE),
            "overloads only beyond 10 standard deviations; its most likely injections may be "
            "more than the sites can produce",
        ),
    )


def _notes(*cases: tuple[pd.Series, str]) -> list[str]:
    return [f"Branch {listing(holds.index[holds])} {text}." for holds, text in cases if holds.any()]
