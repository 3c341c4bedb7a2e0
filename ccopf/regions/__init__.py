"""Capacity regions: the mean line flows that keep the chance of an overload below p."""

from ccopf.regions.base import Region
from ccopf.regions.concentration_ci import ConcentrationCI
from ccopf.regions.concentration_star import ConcentrationStar
from ccopf.regions.concentration_up import ConcentrationUp
from ccopf.regions.current import Current
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.individual import Individual
from ccopf.regions.joint import Joint
from ccopf.regions.temperature import Temperature
from ccopf.regions.temperature_lb import TemperatureLowerBound
from ccopf.regions.temperature_taylor import TemperatureTaylor

# Listing a region here also gives it to the command line, under its `name`.
__all__ = [
    "ConcentrationCI",
    "ConcentrationStar",
    "ConcentrationUp",
    "Current",
    "Deterministic",
    "Individual",
    "Joint",
    "Region",
    "Temperature",
    "TemperatureLowerBound",
    "TemperatureTaylor",
]
