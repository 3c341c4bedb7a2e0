"""ccopf risk"""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Annotated

import ccopf
from ccopf.cli.dispatch_options import AC, PointOptions, ac_mode
from ccopf.cli.idle import Typed
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions, NoiseOptions
from ccopf.cli.options import Event, GridOptions, Samples, Seed, option
from ccopf.cli.terminal import progress_bar
from ccopf.core.notes import warn
from ccopf.core.result import Result
from ccopf.errors import InputError
from ccopf.regions.names import region_class


@dataclass(frozen=True)
class MethodOptions:
    event: Event = None
    samples: Samples = None
    seed: Seed = 0
    relative_error: Annotated[
        float,
        option("Sampling", "Without --samples: sample until the error is this share.", "SHARE"),
    ] = 0.05
    simulate: Annotated[
        bool, option("Sampling", "Count overloads by plain simulation.", flag="--simulate")
    ] = False
    concentration: Annotated[
        bool,
        option("Sampling", "Add the risk level and concentration bounds.", flag="--concentration"),
    ] = False


def run(
    typed: Typed,
    source: GridOptions,
    point: PointOptions,
    noise: LawOptions,
    method: MethodOptions,
    confidence: Confidence = CONFIDENCE,
    ac: AC = None,
) -> Result:
    """Measure the probability that a dispatch overloads some line, and rank the lines.

    Example: ccopf risk ieee118-wind --region current --p 1e-7 --horizon 15min
    """
    grid, horizon_h, history = source.load(), point.horizon_h, noise.load_history()
    ac = ac_mode(ac, grid, assessing=True)
    if history is not None and method.concentration:
        raise InputError(
            "Concentration bounds need normal errors; leave out --past-errors or --history."
        )
    # Beside a history, sites give the dispatch that it tests. Beside errors, so do the grid's own.
    normal = NoiseOptions(
        **{field.name: getattr(noise, field.name) for field in fields(NoiseOptions)}
    )
    is_tested = noise.sites or noise.renewables or (noise.past_errors and not grid.sites.empty)
    kind = region_class(point.region)
    is_solved = kind.has_target and point.injections is None
    if history is not None and is_solved and not is_tested:
        region = point.build(grid, noise, confidence)
        event = method.event or region.event
        typed.warn_of_idle(point.work(grid, noise.errors(grid), event, method.samples))
        result = ccopf.solve_opf(grid, region, n_1=point.security())
        if ac:
            raise InputError("For the AC flow of a dispatch from a history, use solve --ac check.")
        return ccopf.verify(result, event=method.event, samples=method.samples).risk
    law = noise.load_sites(grid) if history is None else history
    event = method.event or (kind.event if history is None or history.is_process else "static")
    errors = noise.errors(grid)
    if history is not None and is_solved:
        errors = replace(normal.errors(grid), has_history=True)
    typed.warn_of_idle(point.work(grid, errors, event, method.samples))
    injections_mw, balancing, _, security, solved = point.find(grid, normal)
    estimator = ccopf.simulate_risk if method.simulate else ccopf.measure_risk
    with progress_bar("Sampling") as progress:
        measure = partial(
            estimator,
            noise=law,
            event=event,
            horizon_h=horizon_h,
            thermal_h=noise.thermal_h,
            balancing=balancing,
            samples=method.samples,
            relative_error=method.relative_error,
            seed=method.seed,
            progress=progress,
        )
        if security and solved is not None:
            # The loss of a unit depends on its own MW, which net injections do not show.
            units, links = grid.generators, grid.links
            units["p_mw"], links["p_mw"] = solved.dispatch["p_mw"], solved.links["p_mw"]
            risk = measure(grid.replace(generators=units, links=links), n_1=security)
        else:
            risk = measure(grid, injections_mw=injections_mw, n_1=security)
        if ac:
            from ccopf.opf.ac_check import check_assessed

            risk = check_assessed(risk, injections_mw, measure)
    if method.concentration:
        if security:
            warn("The concentration bounds are those of the intact grid.")
        bounds = ccopf.concentration_bounds(
            grid, law, injections_mw, horizon_h=horizon_h, balancing=balancing, seed=method.seed
        )
        risk = replace(risk, concentration=bounds)
    return risk
