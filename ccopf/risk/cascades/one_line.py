"""One line's emergent and classical cascade, and how often sampled failures bear the first out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccopf.core.arrays import Floats, blocks
from ccopf.risk.cascades.first_failure import FirstFailure
from ccopf.risk.cascades.stages import Cascade, Damage, first_two_stages, overloaded, run_cascade


@dataclass(frozen=True, eq=False)
class Agreement:
    """Shares of the samples in which, after two stages, these predicted lines have failed.

    `each` goes with the cascade's `failed`, and is NaN from stage 3 on. `every` asks for all of
    stages 1 and 2, and is NaN if no other line is predicted. `exactly` allows no further line.
    """

    each: Floats
    every: float
    exactly: float


@dataclass(frozen=True, eq=False)
class Prediction:
    """`emergent` starts from the most likely injections, `classical` from the mean."""

    failure: FirstFailure
    injection_mw: Floats
    flow_mw: Floats
    emergent: Cascade
    classical: Cascade


def predict(damage: Damage, failure: FirstFailure, mean_mw: Floats) -> Prediction:
    """Both cascades of one line. The emergent one is empty if no error can overload the line."""
    network, injection_mw = damage.network, failure.injections(mean_mw)
    flow_mw = network.flows(injection_mw)
    first = np.zeros(len(flow_mw), dtype=bool)
    if failure.possible:
        first = overloaded(network, flow_mw[:, None])[:, 0]
        first[failure.branch] = True
    emergent = run_cascade(damage, injection_mw, np.flatnonzero(first))
    classical = run_cascade(damage, mean_mw, np.array([failure.branch]))
    return Prediction(failure, injection_mw, flow_mw, emergent, classical)


def sample_agreement(
    damage: Damage,
    prediction: Prediction,
    mean_mw: Floats,
    samples: int,
    seed: int,
    progress: Callable[[int], None],
) -> Agreement:
    """Each sample overloads the line, and then runs two stages of a cascade of its own.

    Between blocks of samples, `progress` is told how many are done.
    """
    failure, cascade = prediction.failure, prediction.emergent
    each = np.full(len(cascade.failed), np.nan)
    predicted = cascade.failed[cascade.stage <= 2]
    if not (samples and len(predicted)):
        return Agreement(each, np.nan, np.nan)
    # A stream for each line keeps its numbers the same whichever other lines are asked for.
    rng = np.random.default_rng([seed, failure.branch])
    hits, every, exactly = np.zeros(len(predicted)), 0, 0
    for block in blocks(samples, len(prediction.flow_mw) + len(mean_mw)):
        if block.start:
            progress(block.start)
        errors_mw = failure.sample_errors(block.stop - block.start, rng)
        injection_mw = mean_mw[:, None] + failure.flow_errors.ptdf.injections(errors_mw)
        failed = first_two_stages(damage, injection_mw, failure.branch)
        has_all = failed[predicted].all(axis=0)
        hits += failed[predicted].sum(axis=1)
        every += int(has_all.sum())
        exactly += int((has_all & (failed.sum(axis=0) == len(predicted))).sum())
    each[: len(predicted)] = hits / samples
    return Agreement(each, every / samples if len(predicted) > 1 else np.nan, exactly / samples)
