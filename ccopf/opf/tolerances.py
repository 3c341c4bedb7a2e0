"""How exactly an answer must meet its limits."""

from typing import NamedTuple

import numpy as np

from ccopf.arrays import Floats


def flow_tolerance_mw(limit_mw: Floats) -> Floats:
    """A limit counts as broken beyond this: 2e-6 MW, or 2e-7 of a larger limit."""
    return 2e-7 * np.clip(np.abs(limit_mw), 10.0, 1e9)


def excess(value_mw: Floats, lower_mw: Floats, upper_mw: Floats) -> Floats:
    """How far each value is outside its limits, in units of the tolerance: above 1 is broken."""
    beyond = np.maximum(lower_mw - value_mw, value_mw - upper_mw)
    return beyond / flow_tolerance_mw(np.clip(value_mw, lower_mw, upper_mw))


class Violation(NamedTuple):
    """The worst breach of some limits: in units of the tolerance, and in MW."""

    tolerances: float
    mw: float


def violation(value_mw: Floats, lower_mw: Floats, upper_mw: Floats) -> Violation:
    if not np.isfinite(value_mw).all():
        return Violation(np.inf, np.inf)
    scores = excess(value_mw, lower_mw, upper_mw)
    if not (scores > 0).any():
        return Violation(0.0, 0.0)
    worst = scores.argmax()
    beyond = max(lower_mw[worst] - value_mw[worst], value_mw[worst] - upper_mw[worst])
    return Violation(float(scores[worst]), float(beyond))
