"""The chance that some line is over its rating at the horizon, under normal errors."""

import numpy as np
from scipy.special import logsumexp, ndtri_exp

from ccopf.core.arrays import Floats
from ccopf.risk.estimators.sampling import Sampler, pick
from ccopf.risk.estimators.screening import Screened, screen
from ccopf.risk.margins import Margins
from ccopf.risk.result import Question

# Screening may leave out this share of the largest single chance.
_LEFT_OUT = 1e-5


def screen_lines(margins: Margins, question: Question) -> Screened:
    """The directions of lines that matter. Each one's bound is its exact chance."""
    sides = margins.both_ways()
    log_chance = sides.log_chance
    return screen(sides, log_chance, log_chance.max(initial=-np.inf) + np.log(_LEFT_OUT))


def weighted_sampler(sides: Margins, question: Question) -> Sampler | None:
    """The estimator of Owen, Maximov and Chertkov; None if overloads are too common for it.

    Each direction of each line is a half-space with chance P_j. Pick one in proportion to P_j, draw
    the errors given that it holds, and count the half-spaces S that hold: ΣP_j / S is unbiased.
    """
    log_chance, distance = sides.log_chance, sides.distance
    log_sum = float(logsumexp(log_chance))
    if log_sum > 0:
        return None
    normals = sides.unit_loadings()
    noise_stream, choice_stream = question.plan.streams(2)

    def draw(count: int) -> Floats:
        errors = noise_stream.standard_normal((count, normals.shape[1]))
        choice, depth = choice_stream.random((count, 2)).T
        chosen = pick(log_chance, choice)
        beyond = -ndtri_exp(log_chance[chosen] + np.log1p(-depth))
        along = normals[chosen]
        errors += along * (beyond - np.einsum("ij,ij->i", along, errors))[:, None]
        holds = errors @ normals.T > distance
        holds[np.arange(count), chosen] = True
        return np.asarray(1 / holds.sum(axis=1))

    return Sampler(draw, sum(normals.shape), log_sum)


def plain_sampler(sides: Margins, question: Question) -> Sampler:
    normals, distance = sides.unit_loadings(), sides.distance
    (stream,) = question.plan.streams(1)

    def draw(count: int) -> Floats:
        errors = stream.standard_normal((count, normals.shape[1]))
        return np.asarray((errors @ normals.T > distance).any(axis=1), dtype=float)

    return Sampler(draw, sum(normals.shape))
