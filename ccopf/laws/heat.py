"""A line's temperature Θ, which follows τ Θ' + Θ = Y².

It starts from the steady Θ(0) = ν², or from a measured value. Arrays of those are called `initial`,
are NaN for the lines that start steady, and are None if all do.
"""

import numpy as np
from scipy.special import exprel

from ccopf.core.arrays import Floats
from ccopf.grid.network import Network


def heat_weights(steps: Floats) -> tuple[Floats, Floats, Floats]:
    """What Θ and Y² before a step and Y² after it give to Θ, for steps in units of τ.

    It solves τ Θ' + Θ = Y² exactly where Y² is linear over the step.
    """
    kept, mean_kept = np.exp(-steps), exprel(-steps)
    return kept, mean_kept - kept, 1 - mean_kept


def temperatures(
    heat: Floats, start: Floats | float, weights: tuple[Floats, Floats, Floats]
) -> Floats:
    """Θ after each step, from Y² at the nodes (the first axis) and the steps' `heat_weights`."""
    kept, before, after = weights
    temperature = before * heat[:-1]
    temperature += after * heat[1:]
    for step in range(len(temperature)):
        temperature[step] += kept[step] * (temperature[step - 1] if step else start)
    return temperature


def start_temperatures(loading: Floats, initial: Floats | None) -> Floats:
    """Θ(0) of each line."""
    return loading**2 if initial is None else np.where(np.isnan(initial), loading**2, initial)


def at_the_limit(network: Network) -> Floats:
    """Θ(0) = 1 on each rated branch: the most that a period without overheating leaves."""
    return np.where(np.isfinite(network.live_rating_mw), 1.0, np.nan)


def needed_current_from(start: Floats, thermal_h: Floats, horizon_h: float) -> Floats:
    """α = √((1 − Θ(0) e) / (1 − e)), with e = exp(−T/τ): no line overheats unless |Y| passes it.

    For Θ(0) ≤ 1 that covers the earlier times too, which need more. A line that is overheated at
    the start gets the α of Θ(0) = 1, and is the caller's to rule out.
    """
    start, heated = np.minimum(start, 1), -np.expm1(-horizon_h / thermal_h)
    return np.asarray(np.sqrt(start + (1 - start) / heated))


def needed_current(size: Floats, thermal_h: Floats, horizon_h: float) -> Floats:
    """α for a steady start from |ν| = `size`."""
    return needed_current_from(size**2, thermal_h, horizon_h)


def harmless_current(initial: Floats | None, thermal_h: Floats, horizon_h: float) -> Floats:
    """The largest constant |Y| at which each line stays cool: 1, or α from a measured start.

    It is −1 for a line that is overheated at the start.
    """
    if initial is None:
        return np.ones(len(thermal_h))
    needed = needed_current_from(np.nan_to_num(initial, nan=1.0), thermal_h, horizon_h)
    return np.where(initial > 1, -1.0, needed)


def lower_bound_limit(eta: Floats, heated: Floats) -> Floats:
    """The largest ν with e ν² + (1 − e)(ν + η)² ≤ 1, where `heated` is 1 − e.

    The curve reaches 0 at η² (1 − e) = 1 with slope −1, and goes on straight from there.
    """
    within = np.minimum(eta, heated**-0.5)
    limit = np.sqrt(1 - within**2 * (1 - heated) * heated) - within * heated
    return np.asarray(limit - (eta - within))
