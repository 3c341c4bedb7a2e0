"""How far ahead a schedule looks: through each period, unless the user says otherwise."""

from dataclasses import replace

from ccopf.core.arguments import DefaultHorizon, format_hours
from ccopf.core.notes import warn
from ccopf.grid.periods import Periods
from ccopf.laws.normal import NoNoise
from ccopf.laws.sites import reaching
from ccopf.regions.base import Region

# Lengths that differ by less than this share are the same.
_SAME = 1e-3


def period_length_h(periods: Periods) -> float:
    """The longest, where they differ. Periods that all last no time count as an hour."""
    return float(periods.hours.max()) or 1.0


def over_periods(region: Region, periods: Periods) -> Region:
    """The region with the periods' length as its horizon, unless it states one."""
    length_h = period_length_h(periods)
    if isinstance(region.horizon_h, DefaultHorizon):
        return replace(region, noise=reaching(region.noise, length_h), horizon_h=length_h)
    if region.horizon_h < length_h * (1 - _SAME) and not isinstance(region.noise, NoNoise):
        warn(
            f"The horizon of {format_hours(region.horizon_h)} covers only part of a period of "
            f"{format_hours(length_h)}, so p and the risk hold for that part alone; leave the "
            "horizon out to cover the whole period."
        )
    return region
