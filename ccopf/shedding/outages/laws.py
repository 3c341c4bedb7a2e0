"""Correlated failures: from shocks that fail groups of branches, or from a latent normal vector."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu
from scipy.special import ndtri

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, blocks, picker, scatter
from ccopf.errors import InputError, UnsupportedError
from ccopf.shedding.outages.law import Law, Target

# The repair decomposes a dense matrix of this many rows at most: 128 MB, and some seconds.
MOST_REPAIRED = 4000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class ShockLaw(Law):
    """Shock g strikes with probability c_g, or rate r_g = −ln(1 − c_g). Then, exactly,

        covariance_ij = (1 − q_i)(1 − q_j)(exp(Σ r_g over the shocks on both) − 1),

    and a branch fails alone at the rate −ln(1 − q) − Σ r_g, which must not be negative.
    """

    obstacle = "A shock strikes all branches at a bus alike, and parallel branches share two buses"

    def __init__(self, target: Target) -> None:
        self.target = target
        if (target.covariance < 0).any():
            raise InputError(
                "Shocks cannot give a negative covariance; use the gaussian outage model."
            )
        if not _is_within_reach(target):
            raise InputError(
                f"Shocks reach a covariance of {target.reach(_is_within_reach)} at most here, not "
                f"{target.covariance.max():g}; lower it, correlate fewer branches, or use the "
                "gaussian outage model."
            )
        self._groups, rates = _shocks(target)
        self._strike = -np.expm1(-rates)
        survival = 1 - target.probability
        self._alone = 1 - survival * np.exp(rates @ self._groups)
        members = self._groups.T.tocsr()
        shared = members[target.first].multiply(members[target.second]) @ rates
        self.achieved = survival[target.first] * survival[target.second] * np.expm1(shared)

    def draw(self, rng: np.random.Generator, count: int) -> Flags:
        alone = rng.random((count, len(self._alone))) < self._alone
        struck = rng.random((count, len(self._strike))) < self._strike
        return np.asarray(alone | (struck @ self._groups > 0))


def _shocks(target: Target) -> tuple[Sparse, Floats]:
    """Shocks × branches, and the rates: a shock for each bus or, for a matrix, for each pair.

    Where the probabilities at a bus differ, its rate meets the target on average over its pairs.
    """
    survival, count = 1 - target.probability, len(target.probability)
    groups, covariance = target.meetings, target.covariance[:1]
    if groups is None:
        groups = (picker(target.first, count) + picker(target.second, count)).tocsr()
        covariance = target.covariance
    sizes = np.diff(groups.indptr)
    both_survive = ((groups @ survival) ** 2 - groups @ survival**2) / (sizes * (sizes - 1))
    return groups, np.log1p(covariance / both_survive)


def _is_within_reach(target: Target) -> bool:
    groups, rates = _shocks(target)
    return bool((-np.expm1(-rates @ groups) <= target.probability * (1 + 1e-9)).all())


class ThresholdLaw(Law):
    """Z has the correlations that give the target, if there is such a Z; its factor is sparse.

    Otherwise each connected group of branches gets a dense repair: negative eigenvalues become 0,
    and the diagonal is scaled back to 1, which keeps every failure probability.
    """

    obstacle = "No normal vector has the latent correlations that are needed, so they were repaired"

    def __init__(self, target: Target) -> None:
        self.target, self._threshold = target, ndtri(target.probability)
        latent = _latent_matrix(target)
        self._factors: list[tuple[Ints, Floats | Sparse]] = []
        self.achieved = target.covariance.copy()
        if (factor := _cholesky(latent)) is not None:
            self._factors.append((np.arange(len(self._threshold)), factor))
            return
        group = csgraph.connected_components(latent, directed=False)[1]
        sizes = np.bincount(group)
        if sizes.max() > MOST_REPAIRED:
            limit = target.reach(lambda less: _cholesky(_latent_matrix(less)) is not None, steps=14)
            raise UnsupportedError(
                f"Above a covariance of {limit} the gaussian outage model needs a dense repair, "
                f"which {sizes.max()} connected branches are too many for ({MOST_REPAIRED} at "
                "most); lower the covariance, correlate fewer branches, or use the shock model."
            )
        for number in np.flatnonzero(sizes > 1):
            members = np.flatnonzero(group == number)
            self._repair(members, latent[members][:, members].toarray())

    def draw(self, rng: np.random.Generator, count: int) -> Flags:
        normal = rng.standard_normal((count, len(self._threshold)))
        for members, factor in self._factors:
            normal[:, members] = normal[:, members] @ factor.T
        return np.asarray(normal < self._threshold)

    def _repair(self, members: Ints, latent: Floats) -> None:
        values, axes = np.linalg.eigh(latent)
        # The symmetric root is the same whichever eigenvectors a library picks.
        root = (axes * np.sqrt(np.maximum(values, 0))) @ axes.T
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        self._factors.append((members, root))
        repaired, level = root @ root.T, self._threshold[members]
        pairs = np.flatnonzero(np.isin(self.target.first, members))
        i, j = (np.searchsorted(members, x[pairs]) for x in (self.target.first, self.target.second))
        self.achieved[pairs] = failure_covariance(level[i], level[j], repaired[i, j])
        # Each branch's strongest unwanted partner on either side stands for the rest.
        repaired[i, j] = repaired[j, i] = 0.0
        np.fill_diagonal(repaired, 0.0)
        for partner in (repaired.argmax(axis=1), repaired.argmin(axis=1)):
            strongest = repaired[np.arange(len(members)), partner]
            stray = failure_covariance(level, level[partner], strongest)
            self.stray = max(self.stray, float(stray[np.argmax(np.abs(stray))]), key=abs)


def failure_covariance(first: Floats, second: Floats, correlation: Floats) -> Floats:
    """The covariance of the events Z₁ < a and Z₂ < b, for thresholds a and b (Sheppard):

    ∫ exp(−(a² + b² − 2ab sin t) / (2 cos² t)) dt / 2π, for t from 0 to arcsin(correlation).
    """
    end, covariance = np.arcsin(np.clip(correlation, -1, 1)), np.empty(len(correlation))
    for block in blocks(len(end), len(_NODES)):
        a, b, t = first[block, None], second[block, None], end[block, None] * (_NODES + 1) / 2
        density = np.exp(-((a - b * np.sin(t)) ** 2 / np.cos(t) ** 2 + b**2) / 2)
        covariance[block] = density @ _WEIGHTS * end[block] / (4 * np.pi)
    return covariance


def latent_correlation(first: Floats, second: Floats, covariance: Floats) -> Floats:
    """The inverse of `failure_covariance`, by bisection, once for each kind of pair."""
    kinds, kind = np.unique([first, second, covariance], axis=1, return_inverse=True)
    correlation = np.zeros(kinds.shape[1])
    for step in 0.5 ** np.arange(1, 45):
        short = kinds[2] - failure_covariance(kinds[0], kinds[1], correlation)
        correlation += step * np.sign(short)
    return np.asarray(correlation[kind.ravel()])


def _latent_matrix(target: Target) -> Sparse:
    threshold, count = ndtri(target.probability), len(target.probability)
    values = latent_correlation(
        threshold[target.first], threshold[target.second], target.covariance
    )
    half = scatter(values, target.first, target.second, (count, count))
    latent: Sparse = (half + half.T + sparse.eye_array(count)).tocsr()
    return latent


def _cholesky(matrix: Sparse) -> Sparse | None:
    """F with F Fᵀ = matrix, or None unless it is positive definite: LU with diagonal pivots."""
    try:
        lu = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    if (pivots <= 0).any() or not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    factor: Sparse = sparse.csr_array(lu.L @ sparse.diags_array(np.sqrt(pivots)))[lu.perm_r]
    return factor
