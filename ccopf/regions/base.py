"""What all capacity regions share, and the plainest of them: the ratings alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ccopf.core.arguments import DEFAULT_HORIZON_H, check_number, check_probability, format_hours
from ccopf.core.arrays import Floats, Range
from ccopf.core.notes import listing, warn
from ccopf.core.services import service
from ccopf.errors import InfeasibleError, InputError, UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.farms import Caps
from ccopf.laws.flow_errors import FlowErrors, IslandTotals, MonitoredLines, Pairs, flow_errors_of
from ccopf.laws.heat import at_the_limit
from ccopf.laws.lines import Lines
from ccopf.laws.noise import DEFAULT_CONFIDENCE, Noise, Target
from ccopf.laws.on_grid import noise_for
from ccopf.laws.sites import as_noise
from ccopf.regions.names import in_words
from ccopf.regions.shape import Coupling, Shape, watched_flows

if TYPE_CHECKING:
    import cvxpy as cp

# A line this far inside a bound on its limit, as a share of its rating, is surely not at the limit.
_CLEAR = 1e-4


@dataclass(frozen=True, eq=False)
class Region(ABC):
    """The mean line flows that keep the chance of an overload below `p`, by one criterion.

    This is the base of all regions, and they all take these arguments. In their formulas, ν is a
    line's mean flow over its rating, and σ the standard deviation of flow / rating at the horizon.

    Args:
        noise: The law of the errors, or `Sites`, which give theirs for the horizon.
        p: The target probability, between 0 and 1. Each region says what it bounds.
        horizon_h: How far ahead the region looks, in hours. By default 1 and, in a schedule, the
            length of the longest period.
        thermal_h: The thermal time constant in hours, for lines that have none in the grid's table.
        balancing: Who absorbs the errors: a `Balancing`, or the name of its rule.
        reserve_p: The chance, on each side and at the horizon, that a balancing generator passes
            its limits. By default, reserves are sized so that the chance that any does is `p`: in
            either direction, and at any time for a region that watches the whole horizon.
        confidence: With a `History`, how sure it must be that the true rate is at most `p`, from
            0.5 to below 1. 0.5 aims at `p` itself.
        target_p: The chance that was asked for, where `p` is only the nominal value that a
            calibration found. Reserves are sized for it.
        caps: On a `History`, whether the OPF may cap a farm above its set point. If not, only
            curtailed farms are held.

    Raises:
        InputError: A number is out of range, or the balancing is unknown.
        UnsupportedError: The region is about paths in time, and the noise is static.
    """

    noise: Noise
    p: float = 1e-4
    horizon_h: float = DEFAULT_HORIZON_H
    _: KW_ONLY
    thermal_h: float = 0.5
    balancing: str | Balancing = "auto"
    reserve_p: float | None = None
    confidence: float = DEFAULT_CONFIDENCE
    target_p: float | None = None
    caps: bool = True

    # `balancing`, resolved.
    balancer: ClassVar[Balancing]
    # The region's name on the command line and in tables.
    name: ClassVar[str]
    # The overload that `p` refers to: `static`, `current` or `temperature`.
    event: ClassVar[str] = "static"
    # False for a region that ignores the noise, and so has no target to meet.
    has_target: ClassVar[bool] = True
    # True if `line_limits` is the whole region, so that `coupling` is None.
    line_by_line: ClassVar[bool] = True
    # True if the coupling is an estimate. It gives one cut a round, and its edge is not sharp.
    is_sampled: ClassVar[bool] = False
    # True if the margins stay within the law's `reach_bound`, which spares most lines.
    is_within_reach: ClassVar[bool] = False
    # The laws under which the region has a meaning, and the region to use under the others.
    accepts: ClassVar[type[Noise]] = Noise
    alternative: ClassVar[str] = "current"
    # Whether it has a form for optimal shares, and for N-1.
    takes_optimal_shares: ClassVar[bool] = True
    takes_outages: ClassVar[bool] = True
    # Whether it bounds a count of past overloads, so that caps can be chosen on that count.
    counts_overloads: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_probability(self.p)
        check_number(self.horizon_h, "The horizon")
        object.__setattr__(self, "noise", as_noise(self.noise, self.horizon_h))
        if self.event != "static" and not self.noise.is_process:
            raise UnsupportedError(
                f"The {self.title} is about paths in time, which static noise does not have; use "
                "OrnsteinUhlenbeck noise or past output (--history), or the joint region."
            )
        check_number(self.thermal_h, "The thermal constant")
        object.__setattr__(self, "balancer", as_balancing(self.balancing))
        if self.reserve_p is not None:
            check_probability(self.reserve_p, "reserve_p")
        if not 0.5 <= check_number(self.confidence, "The confidence") < 1:
            raise InputError(
                f"The confidence is {self.confidence}; give a share from 0.5 to below 1, "
                "such as 0.9."
            )

    @property
    def target(self) -> Target:
        return Target(self.p, self.horizon_h, self.confidence)

    @property
    def asked_p(self) -> float:
        return self.target_p or self.p

    @property
    def set_points(self) -> Caps | None:
        """The caps whose set points a dispatch must keep to, if any."""
        return self.noise.caps if self.has_target else None

    @property
    def reserve_event(self) -> str:
        """Units have no heat to store an excess in, so any passing of a limit counts."""
        return "static" if self.event == "static" else "current"

    def at_nominal(self, p: float) -> "Region":
        """The region with another p in its formula, and the reserves of its target."""
        return replace(self, p=p, target_p=self.asked_p)

    def reserve_side(self, totals: IslandTotals) -> tuple[Target, str]:
        """The chance that is left to each side of each island's reserve, and of which event."""
        if self.reserve_p is not None or not self.balancer.uses_generators:
            return self.target._replace(p=self.reserve_p or self.asked_p), "static"
        sides = 2 * max(int(totals.holds_reserve.sum()), 1)
        return self.target._replace(p=self.asked_p / sides), self.reserve_event

    @property
    def is_coupled(self) -> bool:
        """Whether `coupling` holds a part of the region."""
        return not self.line_by_line

    @property
    def needs_tails(self) -> bool:
        """Whether the law must know its tails as far out as p."""
        return self.has_target

    @property
    def is_screened(self) -> bool:
        """Whether limits are so dear that only those left open by `margin_bound` are found."""
        return self.is_within_reach and self.noise.has_dear_limits(self.event)

    def with_settings(self, **settings: object) -> "Region":
        """The region with those of these settings that it has, such as `samples` or `radius_mw`."""
        own: dict[str, Any] = {f.name: settings[f.name] for f in fields(self) if f.name in settings}
        return replace(self, **own)

    def limits(self, grid: Grid) -> pd.DataFrame:
        """The least and the greatest mean flow that the region allows on each branch.

        A region that couples the lines is tighter still.

        Args:
            grid: The grid.

        Returns:
            `lower_mw` and `upper_mw` by branch. They are infinite for a branch that has no rating
            or is out of service. The rows of any interfaces follow.

        Raises:
            InfeasibleError: The region is empty. The message names the lines.
            UnsupportedError: The region has no form for this noise, or the balancing is
                "optimal", whose shares only an OPF can choose.
            InputError: A site is not in the grid, or a history is too short for `p`.
        """
        network = network_of(grid)
        shape = self.for_grid(grid).on(network).shape(network)
        lower_mw = np.where(network.centre_mw == 0, shape.lower_mw, -np.inf)
        columns = {"lower_mw": lower_mw, "upper_mw": shape.upper_mw + network.centre_mw}
        return pd.DataFrame(columns, index=network.branches)

    def constraints(self, grid: Grid, flow_mw: "cp.Expression") -> "list[cp.Constraint]":
        """The region as linear constraints for your own cvxpy model.

        Args:
            grid: The grid.
            flow_mw: An affine expression of the flows in MW, with an entry for each row of
                `grid.branches`. With a time axis, it has such a row for each period. All periods
                get the same limits, except in a temperature region: there the first starts from
                the grid's temperatures, and the others from the hottest that a line may be.

        Returns:
            Constraints that never allow more than the region does. For the flows of `build_opf`,
            they also hold the reserves of `auto` balancing and the farms' set points. Any other
            model must hold reserves itself, and its farms keep their whole errors.

        Raises:
            InfeasibleError: The region is empty. The message names the lines.
            UnsupportedError: The region has no form for this noise, or the balancing is
                "optimal", whose shares only an OPF can choose.
            InputError: `flow_mw` has the wrong shape, a site is not in the grid, or a history is
                too short for `p`.
        """
        network = network_of(grid)
        size: tuple[int, ...] = getattr(flow_mw, "shape", ())
        if len(size) > 2 or size[-1:] != (len(network.lines),):
            raise InputError(
                f"flow_mw must be a cvxpy expression with one entry for each of the grid's "
                f"{len(network.lines)} branches, those out of service included, or with "
                "such a row for each period."
            )
        for note in self.for_grid(grid).notes(network):
            warn(note)
        if (whole := service("host")(grid, self, flow_mw)) is not None:
            return list(whole)
        region = self.for_grid(grid).on(network)
        if self.balancer.is_auto and region.has_target and region.balancer.uses_generators:
            shares = region.flow_errors(network).ptdf.unit_shares
            warn(
                f"These limits hold if generator {listing(network.generators.labels[shares > 0])} "
                f"takes {listing(f'{share:.3g}' for share in shares[shares > 0])} of the error. "
                "Flows alone cannot hold the reserves for that; build_opf(grid, region) does."
            )
        shape = region.shape(network)
        if len(size) == 1:
            return shape.constraints(watched_flows(network, flow_mw))
        shapes = [shape] * size[0]
        if self.event == "temperature" and size[0] > 1:
            warm = network.varied(initial_temperature_pu=at_the_limit(network))
            shapes[1:] = [region.shape(warm)] * (size[0] - 1)
        rows = (watched_flows(network, flow_mw[row]) for row in range(size[0]))
        return [
            each for row, own in zip(rows, shapes, strict=True) for each in own.constraints(row)
        ]

    def for_grid(self, grid: Grid) -> "Region":
        """The region with the grid's other sites, if its law is a history that lacks some."""
        noise = noise_for(self.noise, grid, self.horizon_h)
        return self if noise is self.noise else replace(self, noise=noise)

    def on(self, network: Network) -> "Region":
        """The region for a user's own model: checked, and with what only an OPF can settle."""
        self.noise.sites(network)
        self.check_law()
        self.check_data()
        region = self.resolved(network)
        is_open = region.balancer.is_auto or not (region.line_by_line or region.is_coupled)
        return service("settle")(network, region) if is_open and region.has_target else region

    def resolved(self, network: Network) -> "Region":
        """The region with `slack` in place of `auto`, where the references absorb every error."""
        balancer = self.balancer.on(self.noise.farms(network))
        return self if balancer is self.balancer else replace(self, balancing=balancer)

    def check_law(self) -> None:
        """Refuse a law under which the region has no meaning."""
        if not isinstance(self.noise, self.accepts):
            raise UnsupportedError(
                f"The {self.title} needs {self.accepts.offers}, which {type(self.noise).__name__} "
                f"noise does not have; use the {self.alternative} region, or OrnsteinUhlenbeck "
                "noise."
            )

    def check_data(self) -> None:
        """Refuse a target that a history is too short for."""
        if self.needs_tails:
            self.noise.check_target(self.target)
            if self.balancer.uses_generators and self.reserve_p is not None:
                self.noise.check_target(self.target._replace(p=self.reserve_p))

    @abstractmethod
    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        """How far ν may go below and above 0 on each line: −first ≤ ν ≤ second.

        Where a limit depends on σ alone, it is finite and concave in σ, also where it is negative.
        """

    def coupling(self, flow_errors: FlowErrors) -> Coupling | None:
        """The condition on all lines together, for a region that is not `line_by_line`."""
        return None

    def coupling_of(self, lines: MonitoredLines, rating_mw: Floats, when: str) -> Coupling | None:
        """`coupling` over the flows of the lines that an outage leaves; `when` names it."""
        raise UnsupportedError(f"The {self.title} has no form for N-1; use joint.")

    def margin_bound(self, lines: Lines) -> Floats:
        """A bound on 1 − limit that also holds for a sum of lines when their bounds are summed.

        N-1 skips the pairs that it clears. The default suits margins that are at most η, or that
        are proportional to σ.
        """
        reach = self.noise.reach_bound(lines, self.target, self.event)
        if self.is_screened:
            return reach
        return np.asarray(np.maximum(reach, 1 - np.minimum(*self.line_limits(lines))))

    def reserve_reach(self, totals: IslandTotals) -> tuple[Floats, Floats]:
        """The fall and the rise of each island's total error, in MW, that reserves must cover."""
        return self.noise.reserves(totals, *self.reserve_side(totals))

    def site_parts(
        self, errors: FlowErrors, pairs: Pairs, rows: Floats, margins_mw: Floats
    ) -> Floats:
        """`Noise.site_parts` for the margins of these pairs, whose sensitivities are `rows`."""
        law = self.noise if self.needs_tails else self.noise.covariance_twin(self.horizon_h)
        return law.site_parts(rows, margins_mw, self.target, self.event)

    def cautions(self, lines: Lines, names: Sequence[str]) -> list[str]:
        """Warnings about a dispatch in which these lines are at their limits."""
        return []

    def flow_errors(self, network: Network) -> FlowErrors:
        return flow_errors_of(network, self.noise, self.horizon_h, self.balancer)

    def notes(self, network: Network) -> list[str]:
        """Warnings about this region on this network, whatever the dispatch."""
        if self.has_target and not len(network.rated):
            return ["No branch has a rating, so the region cannot bind; add ratings to the grid."]
        return self.noise.notes(self.horizon_h)

    def flow_limits_mw(self, network: Network, near_mw: Floats | None = None) -> Range:
        """`line_limits` in MW for every branch, within the ratings. They cross if it is empty.

        A branch that the flows `near_mw` leave clear of its limits may get just its rating.
        """
        self.check_law()
        flow_errors, branches = self.flow_errors(network), network.rated
        lines = flow_errors.lines(self.thermal_h)
        if near_mw is not None and self.is_screened:
            loading = np.abs(near_mw[branches]) / network.rating_mw[branches]
            branches = branches[loading + self.margin_bound(lines) > 1 - _CLEAR]
            lines = flow_errors.branches(branches, self.thermal_h)
        below, above = self.line_limits(lines)

        def in_mw(limit: Floats) -> Floats:
            share = np.ones(len(network.branches))
            share[branches] = np.minimum(limit, 1)
            return share * network.live_rating_mw

        upper = in_mw(above)
        return -(upper if below is above else in_mw(below)), upper

    def bounds_mw(self, network: Network, near_mw: Floats | None = None) -> Range:
        """`flow_limits_mw`, within the limits on angle differences too."""
        return Shape(*self.flow_limits_mw(network, near_mw)).within(*network.flow_bounds_mw)

    def shape(self, network: Network, near_mw: Floats | None = None) -> Shape:
        """The region on this network. An empty one is an `InfeasibleError`."""
        self.refuse_overheated(network)
        lower, upper = self.flow_limits_mw(network, near_mw)
        crossed = np.flatnonzero(lower > upper)
        if len(crossed):
            overlap = (lower - upper)[crossed] / network.rating_mw[crossed]
            raise self.empty(f"branch {listing(network.branches[crossed[np.argsort(-overlap)]])}")
        coupling = self.coupling(self.flow_errors(network)) if self.is_coupled else None
        return Shape(lower, upper, coupling)

    def refuse_overheated(self, network: Network) -> None:
        initial = network.initial_temperature_pu if self.event == "temperature" else None
        if initial is not None and len(hot := network.rated[initial[network.rated] > 1]):
            raise InfeasibleError(
                f"The {self} is empty, because branch {listing(network.branches[hot])} is "
                f"overheated at the start (initial_temperature_pu is "
                f"{listing(f'{share:.6g}' for share in initial[hot])}, and 1 is the limit)",
                "give 1 to find the flows that heat it no further",
            )

    def empty(self, lines: str) -> InfeasibleError:
        """The error for a region that no flow on `lines` can meet."""
        shorten = ", shorten the horizon" if self.noise.grows_with_horizon else ""
        return InfeasibleError(
            f"The {self} is empty, because the noise alone is too much for {lines}",
            f"raise p{shorten} or raise the ratings",
        )

    @property
    def title(self) -> str:
        """For sentences, after "the"."""
        return f"{in_words(self.name)} region"

    def __str__(self) -> str:
        return f"{self.title} at p = {self.p:.3g} and {format_hours(self.horizon_h)}"


def recast(region: Region, kind: type[Region]) -> Region:
    """A region of another kind, with the same settings."""
    return kind(**{each.name: getattr(region, each.name) for each in fields(Region)})
