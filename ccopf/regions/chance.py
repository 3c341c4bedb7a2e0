"""Regions that bound each line's own chance of being over its rating at the horizon."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Floats, blocks
from ccopf.laws.flow_errors import IslandTotals
from ccopf.laws.lines import Lines
from ccopf.laws.noise import ExactLaw, Target
from ccopf.regions.base import Region, recast


class Individual(Region):
    """|ν| + σ Φ⁻¹(1 − p) ≤ 1 on each line.

    Each line passes each of its limits with a chance of p at most. The chance that some line
    overloads can be many times p. On a `History`, the margins are quantiles of the past errors.

    It takes the arguments of `Region`.
    """

    name = "individual"
    counts_overloads = True
    accepts = ExactLaw
    is_within_reach = True

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        fall, rise = self.noise.quantiles(lines, self.target)
        return 1 - fall, 1 - rise


class Cantelli(Region):
    """|ν| + σ √((1 − p) / p) ≤ 1 on each line, by Cantelli's inequality. Reserves follow it too.

    Where past errors have a mean, it adds to ν.

    It takes the arguments of `Region`.
    """

    name = "cantelli"
    accepts = ExactLaw

    @property
    def needs_tails(self) -> bool:
        return False

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        fall, rise = self._margins(lines, self.p)
        return 1 - fall, 1 - rise

    def reserve_reach(self, totals: IslandTotals) -> tuple[Floats, Floats]:
        fall, rise = np.maximum(self._margins(totals, self.reserve_side(totals)[0].p), 0)
        return fall, rise

    def margin_bound(self, lines: Lines) -> Floats:
        return np.maximum(*self._margins(lines, self.p))

    def _margins(self, lines: Lines, p: float) -> tuple[Floats, Floats]:
        spread = self.noise.deviations(lines, self.horizon_h) * sqrt((1 - p) / p)
        mean = self.noise.means(lines, self.horizon_h)
        return spread - mean, spread + mean


@dataclass(frozen=True, eq=False, kw_only=True)
class CVaR(Region):
    """±ν + (the mean of the worst share p of ±y) + ρ ‖g‖ / p ≤ 1 on each line. Reserves likewise.

    y is the error of flow / rating, and g its sensitivity to the sites. Each side of each line is
    then passed with a chance of p at most. It takes the arguments of `Region`, and one more.

    Args:
        radius_mw: ρ in MW. The limit holds for every law within this distance of the given one, in
            the type-1 Wasserstein distance with the Euclidean norm.
    """

    radius_mw: float = 0

    name = "cvar"
    accepts = ExactLaw
    is_within_reach = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.radius_mw, "The radius", positive=False)

    @property
    def needs_tails(self) -> bool:
        """A radius is the user's own allowance for what the data do not show."""
        return not self.radius_mw

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        fall, rise = self._margins(lines, self.target)
        return 1 - fall, 1 - rise

    def reserve_reach(self, totals: IslandTotals) -> tuple[Floats, Floats]:
        fall, rise = np.maximum(self._margins(totals, self.reserve_side(totals)[0]), 0)
        return fall, rise

    def margin_bound(self, lines: Lines) -> Floats:
        return self.noise.reach_bound(lines, self.target, self.event) + self._ball(lines) / self.p

    def _margins(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        fall, rise = self.noise.require(ExactLaw).tail_means(lines, target)
        ball = self._ball(lines) / target.p
        return fall + ball, rise + ball

    def _ball(self, lines: Lines) -> Floats:
        """ρ ‖g‖."""
        norms = np.zeros(len(lines))
        for block in blocks(len(lines) if self.radius_mw else 0, len(self.noise.buses)):
            norms[block] = np.linalg.norm(lines.sensitivities(block), axis=1)
        return self.radius_mw * norms


def as_individual(region: Region) -> Region:
    return recast(region, Individual)
