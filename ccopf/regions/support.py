"""Which region, law, balancing and security combine, and the sentence for those that do not."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ccopf.core.errors import UnsupportedError
from ccopf.laws.balancing import as_balancing
from ccopf.laws.lines import Lines, LinesOfSigma, NeedsMoreThanSigmaError

if TYPE_CHECKING:
    from ccopf.regions.base import Region

_CONCENTRATION = ("concentration-up", "concentration-star", "concentration-ci")
# By law: the regions that have no meaning under it, each with the one to use.
_INSTEAD = {
    "diffusion": {
        **dict.fromkeys(("individual", "joint", "cantelli", "cvar", *_CONCENTRATION), "current"),
        "temperature": "temperature-lb",
    },
    "history": {
        **dict.fromkeys(_CONCENTRATION, "joint"),
        **dict.fromkeys(("temperature-lb", "temperature-taylor"), "temperature"),
    },
}


def check_support(
    region: "Region",
    *,
    n_1: bool = False,
    has_failures: bool = False,
    calibrated: bool = False,
    shedding: bool = False,
) -> None:
    """Refuse, before any long solve, what ccopf has no method for.

    `has_failures` is for an N-1 criterion with more than outages of single branches.
    """
    check_law(region)
    if as_balancing(region.balancing).is_optimal:
        _refuse(_against_optimal_shares(region, shedding))
    if n_1:
        _refuse(_against_outages(region, has_failures))
    if calibrated and not region.has_target:
        raise UnsupportedError(
            f"The {region} has no p to calibrate; choose a region such as joint or temperature."
        )


def check_ac_correction(
    *, n_1: bool = False, calibrated: bool = False, assessing: bool = False
) -> None:
    """The AC check serves every dispatch; the correction does not."""
    _refuse(_against_ac_correction(n_1, calibrated, assessing))


def check_paths(region: "Region") -> None:
    if region.event != "static" and not region.noise.is_process:
        raise UnsupportedError(
            f"The {region.title} is about paths in time, which static noise does not "
            "have; use OrnsteinUhlenbeck noise or past output (--history), or the joint region."
        )


def check_law(region: "Region") -> None:
    _refuse(_against_law(region))


def check_measured_start(region: "Region", lines: Lines) -> None:
    """Refuse what cannot use the temperatures that were measured in these lines' network."""
    if region.event == "temperature" and lines.initial_temperature_pu is not None:
        _refuse(_against_measured_start(region))


def check_data(region: "Region") -> None:
    """Refuse a target that a history is too short for."""
    if region.needs_tails:
        region.noise.check_target(region.target)
        if as_balancing(region.balancing).uses_generators:
            region.noise.check_target(region.reserve_target)


def _against_law(region: "Region") -> Iterator[str]:
    noise = region.noise
    if (instead := _INSTEAD.get(noise.kind, {}).get(region.name)) is not None:
        yield (
            f"The {region.title} needs normal errors, which {type(noise).__name__} noise "
            f"does not have; use the {instead} region, or OrnsteinUhlenbeck noise."
        )
    if region.name == "temperature-taylor" and noise.has_unequal_rates:
        yield (
            f"The {region.title} needs one reversion rate for all sites; "
            "use the temperature or temperature-lb region."
        )


def _against_measured_start(region: "Region") -> Iterator[str]:
    if region.name == "temperature-taylor":
        yield (
            f"The {region.title} expands about a steady temperature, and cannot start from a "
            "measured one; use the temperature or temperature-lb region."
        )
    if as_balancing(region.balancing).is_optimal:
        yield (
            f"The {region.title} cannot choose optimal shares from measured temperatures; "
            "use capacity balancing or fixed shares, such as those that are optimal without them."
        )


def _against_optimal_shares(region: "Region", shedding: bool) -> Iterator[str]:
    if shedding:
        yield (
            "Load shedding has no generation cost to choose optimal shares by; use slack, uniform "
            "or capacity balancing, or fixed shares."
        )
    if not region.has_target:
        yield (
            f"The {region} has no p to choose shares for; use optimal balancing with a region "
            "such as individual."
        )
    if region.noise.kind == "diffusion":
        yield "Optimal shares need a covariance; use capacity balancing or fix the shares."
    if region.name in _CONCENTRATION:
        yield f"The {region.title} has no form for optimal balancing; use joint."


def _against_outages(region: "Region", has_failures: bool) -> Iterator[str]:
    if region.is_coupled and region.name != "joint":
        yield f"The {region.title} has no form for N-1; use joint, which guarantees p too."
    if has_failures and region.name in _CONCENTRATION:
        yield f"The {region.title} takes outages of single branches only; use joint."


def _against_ac_correction(n_1: bool, calibrated: bool, assessing: bool) -> Iterator[str]:
    if assessing:
        yield (
            "ccopf risk assesses a dispatch and does not change it; use --ac check, or ccopf solve "
            "--ac correct, which also measures the risk."
        )
    if n_1:
        yield (
            "The AC correction has no AC flows after outages, so it cannot keep N-1; check the "
            "intact grid with --ac check (ccopf.check_ac), or leave out N-1."
        )
    if calibrated:
        yield (
            "Calibration tunes p on DC flows, which the AC correction then changes; use "
            "--calibrate with --ac check, or --ac correct with the joint region."
        )


def has_convex_shares(region: "Region") -> bool:
    """Whether one convex solve chooses the shares: each limit must depend on its own σ alone.

    That is found by trying the formula, so that a user's own region needs to declare nothing.
    """
    if region.is_coupled or not region.noise.is_normal:
        return False
    try:
        region.line_limits(
            LinesOfSigma(np.zeros(1), np.full(1, region.thermal_h), np.zeros(1, int))
        )
    except NeedsMoreThanSigmaError:
        return False
    return True


def _refuse(reasons: Iterator[str]) -> None:
    for reason in reasons:
        raise UnsupportedError(reason)
