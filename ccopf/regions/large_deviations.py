"""Regions that fix the decay rate of each line's chance to overload or overheat by the horizon."""

from collections.abc import Sequence

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing
from ccopf.errors import UnsupportedError
from ccopf.laws.heat import harmless_current, lower_bound_limit
from ccopf.laws.lines import Lines
from ccopf.laws.noise import HeatingLaw, PathLaw
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.regions.base import Region


class Current(Region):
    """|ν| ≤ 1 − η, with η = σ √(2 ln(1/p)).

    A current overload at any time up to the horizon then has a decay rate of at least ln(1/p).
    That fixes the exponent of its probability, not the probability. On a `History`, η is a quantile
    of each past path's greatest fall or rise, and each side of each line has the chance p.

    It takes the arguments of `Region`.
    """

    name = "current"
    counts_overloads = True
    event = "current"
    is_within_reach = True

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        fall, rise = self.noise.reach(lines, self.target)
        return 1 - fall, 1 - rise


class Temperature(Region):
    """|ν| ≤ δ, where δ is the mean flow at which the hottest likely path just reaches the limit.

    The temperature follows τ Θ' + Θ = Y², with Y = flow / rating and the limit at 1. It starts at
    the branch's `initial_temperature_pu`, or else at the steady ν². δ keeps Θ ≤ 1 up to the horizon
    on all paths of action up to ln(1/p), and never exceeds 1. That fixes the exponent of each
    line's chance of overheating, not the chance.

    On a `History`, δ is the mean flow at which a share p of the past paths overheat the line.

    It takes the arguments of `Region`.
    """

    name = "temperature"
    counts_overloads = True
    event = "temperature"
    accepts = HeatingLaw
    alternative = "temperature-lb"
    is_within_reach = True

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        return self.noise.require(HeatingLaw).heating_limits(lines, self.target)


class TemperatureLowerBound(Region):
    """|ν| ≤ √(1 − η² e (1 − e)) − η (1 − e), with e = exp(−T/τ) and η = σ √(2 ln(1/p)).

    A line cannot overheat by the horizon T unless its current first passes α = √((1 − Θ(0) e) / (1
    − e)), so this region lies inside `Temperature`. The formula above is for the steady Θ(0) = ν².
    For a branch with an `initial_temperature_pu`, the limit is α − η, and 1 at most.

    It takes the arguments of `Region`.
    """

    name = "temperature-lb"
    event = "temperature"
    accepts = PathLaw
    alternative = "temperature"

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        fall, rise = self.noise.reach(lines, self.target)
        heated = lines.cache.get(
            ("heated", self.horizon_h), lambda: -np.expm1(-self.horizon_h / lines.thermal_h)
        )

        def limit(eta: Floats) -> Floats:
            steady, initial = lower_bound_limit(eta, heated), lines.initial_temperature_pu
            if initial is None:
                return steady
            # α is least and η greatest at the horizon, so no earlier time asks for more.
            needed = harmless_current(initial, lines.thermal_h, self.horizon_h)
            return np.where(np.isnan(initial), steady, needed - eta)

        above = limit(rise)
        return (above if fall is rise else limit(fall)), above


class TemperatureTaylor(Region):
    """|ν| ≤ 1 − η / √(1 + 2τγ), with η = σ √(2 ln(1/p)).

    A heuristic, which can reach beyond the exact temperature region. It needs one reversion rate γ.

    It expands about a steady temperature, so a line that starts from another gets the limit of
    `Temperature` or, under a `Diffusion`, of `TemperatureLowerBound`.

    It takes the arguments of `Region`.
    """

    name = "temperature-taylor"
    event = "temperature"
    accepts = PathLaw
    alternative = "temperature"

    def check_law(self) -> None:
        super().check_law()
        if isinstance(self.noise, OrnsteinUhlenbeck) and self.noise.has_unequal_rates:
            raise UnsupportedError(
                f"The {self.title} needs one reversion rate for all sites; "
                "use the temperature or temperature-lb region."
            )

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        fall, rise = self.noise.require(PathLaw).taylor_reach(lines, self.target)
        if lines.initial_temperature_pu is None:
            return 1 - fall, 1 - rise
        kind = Temperature if isinstance(self.noise, Temperature.accepts) else TemperatureLowerBound
        below, above = kind(self.noise, self.p, self.horizon_h).line_limits(lines)
        is_steady = np.isnan(lines.initial_temperature_pu)
        return np.where(is_steady, 1 - fall, below), np.where(is_steady, 1 - rise, above)

    def cautions(self, lines: Lines, names: Sequence[str]) -> list[str]:
        if not isinstance(self.noise, Temperature.accepts):
            return []
        exact = Temperature(self.noise, self.p, self.horizon_h)
        beyond = self.line_limits(lines)[1] - exact.line_limits(lines)[1]
        unsafe = [names[line] for line in np.argsort(-beyond) if beyond[line] > 1e-6]
        if not unsafe:
            return []
        return [
            f"The Taylor limit binds on branch {listing(unsafe)} and is looser there than the "
            f"exact temperature limit, by up to {beyond.max():.2%} of the rating; the temperature "
            "region is safer."
        ]
