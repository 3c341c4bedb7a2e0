"""How exactly an answer must meet its limits."""

from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats


def flow_tolerance_mw(limit_mw: Floats) -> Floats:
    """A limit counts as broken beyond this: 2e-6 MW, or 2e-7 of a larger limit."""
    return 2e-7 * np.minimum(np.maximum(np.abs(limit_mw), 10.0), 1e9)


def excess(value_mw: Floats, lower_mw: Floats, upper_mw: Floats) -> Floats:
    """How far each value is outside its limits, in units of the tolerance: above 1 is broken."""
    beyond = np.maximum(lower_mw - value_mw, value_mw - upper_mw)
    return beyond / flow_tolerance_mw(np.minimum(np.maximum(value_mw, lower_mw), upper_mw))


class Violation(NamedTuple):
    """The worst breach of some limits: in units of the tolerance, and in MW."""

    tolerances: float
    mw: float


def violation(value_mw: Floats, lower_mw: Floats, upper_mw: Floats) -> Violation:
    outside = np.flatnonzero(~((value_mw >= lower_mw) & (value_mw <= upper_mw)))
    if not len(outside):
        return Violation(0.0, 0.0)
    value, lower, upper = value_mw[outside], lower_mw[outside], upper_mw[outside]
    if not np.isfinite(value).all():
        return Violation(np.inf, np.inf)
    scores = excess(value, lower, upper)
    worst = scores.argmax()
    return Violation(float(scores[worst]), float(np.maximum(lower - value, value - upper)[worst]))
