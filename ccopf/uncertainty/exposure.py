"""A network under one noise model, at one horizon: the spread of every flow."""

from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, Sparse, picker
from ccopf.errors import InputError, UnsupportedError, listing
from ccopf.grid.memo import Memo
from ccopf.grid.network import Network
from ccopf.uncertainty.balancing import Balancing
from ccopf.uncertainty.lines import Lines
from ccopf.uncertainty.noise import GaussianNoise, Matrix, Noise
from ccopf.uncertainty.response import Response, response_of

# Below this share of the sites' summed deviations, a flow's deviation is rounding error.
_ROUNDING = 1e-12
# Unit vectors that agree to this tolerance point the same way.
_COLLINEAR = 1e-8


class Exposure:
    """Flow errors = G · F · ξ, with the response G, the noise's factor F and standard normal ξ.

    All but `response` and `lines` needs Gaussian noise.
    """

    def __init__(self, response: Response, noise: Noise, horizon_h: float) -> None:
        self.response, self.noise, self.horizon_h = response, noise, horizon_h
        self.network = response.network
        self.memo = Memo()

    @cached_property
    def factor(self) -> Matrix:
        if not isinstance(self.noise, GaussianNoise):
            raise UnsupportedError(
                f"This needs normal errors, which {type(self.noise).__name__} noise does not have; "
                "use Gaussian or OrnsteinUhlenbeck noise."
            )
        return self.noise.factor(self.horizon_h)

    @cached_property
    def std_mw(self) -> Floats:
        """The deviation of every branch's flow."""
        std = np.sqrt(self.response.variances(self.factor))
        return np.where(std > _ROUNDING * _row_norms(self.factor).sum(), std, 0.0)

    @cached_property
    def total_std_mw(self) -> Floats:
        """σ_Ω: the deviation of each island's total error."""
        return _row_norms(self.response.totals @ self.factor)

    @cached_property
    def sigma(self) -> Floats:
        """σ of the rated branches, in the order of `network.rated`."""
        rated = self.network.rated
        return self.std_mw[rated] / self.network.rating_mw[rated]

    def weights(self, branches: Ints) -> Sparse:
        """The matrix that turns all flows in MW into these branches' flow / rating."""
        return picker(branches, len(self.network.branches), 1 / self.network.rating_mw[branches])

    def loadings(self, weights: Sparse) -> Floats:
        """weights · G · F: each weighted sum of flows as a combination of the ξ."""
        return np.asarray(self.response.sensitivities(weights) @ self.factor)

    def directions(self, branches: Ints) -> tuple[Ints, Floats]:
        """Groups of branches whose errors are multiples of each other, and the multiples' signs.

        Such are branches in parallel or in series. They are told by their response to a few fixed
        random errors. Each branch must have a deviation above 0.
        """
        probes = np.random.default_rng(0).standard_normal((self.factor.shape[1], 4))
        prints = self.response.flows(self.factor @ probes)[branches] / self.std_mw[branches, None]
        sign = np.where(prints[:, 0] < 0, -1.0, 1.0)
        prints *= sign[:, None]
        order = np.argsort(prints[:, 0])
        differs = np.abs(np.diff(prints[order], axis=0, prepend=np.inf)).max(axis=1) > _COLLINEAR
        group = np.empty(len(branches), dtype=int)
        group[order] = np.cumsum(differs) - 1
        return group, sign

    def lines(self, thermal_h: float) -> "BranchLines":
        """The rated branches. `thermal_h` serves those that have no constant of their own."""
        return self.memo.get(thermal_h, lambda: BranchLines(self, self.network.rated, thermal_h))


class BranchLines(Lines):
    """Rated branches of the intact network."""

    def __init__(self, exposure: Exposure, branches: Ints, thermal_h: float) -> None:
        self._exposure, self._branches = exposure, branches
        self.thermal_h = thermal_constants(exposure.network, branches, thermal_h)

    @cached_property
    def sigma(self) -> Floats:
        exposure = self._exposure
        return exposure.std_mw[self._branches] / exposure.network.rating_mw[self._branches]

    def sensitivities(self, block: slice) -> Floats:
        return self._exposure.response.sensitivities(self._exposure.weights(self._branches[block]))

    @property
    def peers(self) -> tuple[float, int]:
        sigma = self._exposure.sigma
        return float(sigma.max(initial=0.0)), len(sigma)


def _row_norms(matrix: Matrix) -> Floats:
    return np.asarray((matrix * matrix) @ np.ones(matrix.shape[1])) ** 0.5


def thermal_constants(network: Network, branches: Ints, default_h: float) -> Floats:
    """τ of each branch: its own where the grid gives one, else the default."""
    own = network.thermal_h[branches]
    if (own == 0).any():
        raise InputError(
            f"Branch {listing(network.branches[branches[own == 0]])} has a thermal_h of 0; "
            "give a positive constant, or leave it empty."
        )
    return np.where(np.isnan(own), default_h, own)


def exposure_of(network: Network, noise: Noise, horizon_h: float, balancing: Balancing) -> Exposure:
    """The exposure, shared by all regions and estimators with this noise and horizon."""

    def build() -> Exposure:
        return Exposure(response_of(network, noise.buses, balancing), noise, horizon_h)

    return network.memo.get((Exposure, noise, horizon_h, balancing), build)
