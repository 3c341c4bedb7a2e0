# A line here makes a region public, and gives it to the command line under its module's name.
from ccopf.regions.base import Region as Region
from ccopf.regions.concentration_ci import ConcentrationCI as ConcentrationCI
from ccopf.regions.concentration_star import ConcentrationStar as ConcentrationStar
from ccopf.regions.concentration_up import ConcentrationUp as ConcentrationUp
from ccopf.regions.current import Current as Current
from ccopf.regions.deterministic import Deterministic as Deterministic
from ccopf.regions.individual import Individual as Individual
from ccopf.regions.joint import Joint as Joint
from ccopf.regions.temperature import Temperature as Temperature
from ccopf.regions.temperature_lb import TemperatureLowerBound as TemperatureLowerBound
from ccopf.regions.temperature_taylor import TemperatureTaylor as TemperatureTaylor
