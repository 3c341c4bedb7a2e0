# A line here makes a region public. The command line knows it by its entry in names.py.
from .base import Region as Region
from .chance import Cantelli as Cantelli
from .chance import CVaR as CVaR
from .chance import Individual as Individual
from .concentration import ConcentrationCI as ConcentrationCI
from .concentration import ConcentrationStar as ConcentrationStar
from .concentration import ConcentrationUp as ConcentrationUp
from .deterministic import Deterministic as Deterministic
from .joint import Joint as Joint
from .large_deviations import Current as Current
from .large_deviations import Temperature as Temperature
from .large_deviations import TemperatureLowerBound as TemperatureLowerBound
from .large_deviations import TemperatureTaylor as TemperatureTaylor
