"""One Gaussian chance constraint for each line."""

from scipy.special import ndtri

from ccopf.arrays import Floats
from ccopf.regions.base import Region
from ccopf.uncertainty.lines import Lines


class Individual(Region):
    """|ν| + σ Φ⁻¹(1 − p) ≤ 1 on each line.

    Each line passes each of its limits with a chance of p at most. The chance that some line
    overloads can be many times p.
    """

    name = "individual"

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        limit = 1 - lines.sigma * max(0.0, -float(ndtri(self.p)))
        return limit, limit
