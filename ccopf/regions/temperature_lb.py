"""A closed-form region inside the exact temperature region."""

import numpy as np

from ccopf.arrays import Floats
from ccopf.regions.base import Region
from ccopf.uncertainty.lines import Lines


class TemperatureLowerBound(Region):
    """|ν| ≤ √(1 − η² e (1 − e)) − η (1 − e), with e = exp(−T/τ) and η = σ √(2 ln(1/p)).

    A line cannot overheat by T unless its current first passes √((1 − ν² e) / (1 − e)). The decay
    rate of that is a lower bound on the decay rate of overheating.
    """

    name = "temperature-lb"
    event = "temperature"

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        fall, rise = self.noise.reach(lines, self.p, self.horizon_h)
        heated = lines.memo.get(
            ("heated", self.horizon_h), lambda: -np.expm1(-self.horizon_h / lines.thermal_h)
        )
        above = lower_bound_limit(rise, heated)
        return (above if fall is rise else lower_bound_limit(fall, heated)), above


def lower_bound_limit(eta: Floats, heated: Floats) -> Floats:
    """The largest ν with e ν² + (1 − e)(ν + η)² ≤ 1, where `heated` is 1 − e.

    The curve reaches 0 at η² (1 − e) = 1 with slope −1, and goes on straight from there.
    """
    within = np.minimum(eta, heated**-0.5)
    limit = np.sqrt(1 - within**2 * (1 - heated) * heated) - within * heated
    return np.asarray(limit - (eta - within))
