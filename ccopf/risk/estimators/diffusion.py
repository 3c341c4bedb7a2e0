"""Plain simulation of a general diffusion."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, blocks
from ccopf.grid.power_flow import ByLabel
from ccopf.laws.flow_errors import TOLERANCE, FlowErrors, thermal_constants
from ccopf.laws.noise import SteppedLaw
from ccopf.laws.normal import Gaussian
from ccopf.risk.estimators.events import certain_overload
from ccopf.risk.estimators.process import any_crosses, crossing_chances, overheats
from ccopf.risk.estimators.sampling import (
    Estimate,
    Sampler,
    equal_steps,
    estimate,
    gathered_at_start,
)
from ccopf.risk.margins import Margins, gaussian_margins, margins_of, ranking_table
from ccopf.risk.result import Question, RiskResult

_FEWEST_STEPS = 128
# Steps in the time that the drift takes to pull an error back.
_STEPS_PER_REVERSION = 16
# The table of lines comes from so many paths of its own.
_RANKING_PATHS = 4_000
# Between two nodes, a path strays no further than so many deviations of a step.
_STRAY = 5.0


def diffusion_risk(
    flow_errors: FlowErrors, injections_mw: ByLabel | None, question: Question
) -> RiskResult:
    paths = _Paths(flow_errors, injections_mw, question)
    found = certain_overload(paths.margins, question)
    if found is None and not paths.margins.sigma.any():
        found = Estimate.exact(0.0)
    if found is None:
        found = estimate(Sampler(paths.hits, paths.width, doubts=paths.doubts), question.plan)
    lines = _observed_ranking(paths.margins, paths.ends_mw(_RANKING_PATHS))
    note = f"The table of lines comes from {_RANKING_PATHS:,} simulated errors at the horizon."
    return question.answer(replace(found, notes=(*found.notes, note)), lines)


def _observed_ranking(margins: Margins, errors_mw: Floats) -> pd.DataFrame:
    """The table of lines from draws × sites: root mean squares, and shares overloaded."""
    flow_errors, weights, count = margins.flow_errors, margins.weights, len(errors_mw)
    squares, overloads = np.zeros((2, len(margins)))
    for block in blocks(count, weights.shape[1]):
        changes = (weights @ flow_errors.ptdf.flows(errors_mw[block].T)).T
        squares += (changes**2).sum(axis=0)
        overloads += (np.abs(margins.loading + changes) > 1 + TOLERANCE).sum(axis=0)
    observed = margins_of(flow_errors, margins.sign * margins.loading, np.sqrt(squares / count))
    return ranking_table(observed, overloads / count)


class _Paths:
    """Site errors in steps. `margins` has the σ of a Brownian motion that starts as they do."""

    def __init__(
        self, flow_errors: FlowErrors, injections_mw: ByLabel | None, question: Question
    ) -> None:
        noise, horizon_h = flow_errors.noise.require(SteppedLaw), flow_errors.horizon_h
        self._noise, self._question = noise, question
        self._scale_mw = noise.starting_std_mw(horizon_h)
        brownian = Gaussian(pd.Series(self._scale_mw, noise.buses))
        self.margins = gaussian_margins(
            FlowErrors(flow_errors.ptdf, brownian, horizon_h), injections_mw
        )
        wanted = max(_FEWEST_STEPS, _STEPS_PER_REVERSION * horizon_h * self._reversion_per_h())
        self._steps_h, self.doubts = equal_steps(horizon_h, wanted)
        if question.event == "temperature":
            nearest = np.clip(self.margins.distance.min(initial=1.0), 1e-3, 1.0)
            self._steps_h = gathered_at_start(self._steps_h, horizon_h * nearest**2 / 16)
        self._noise_stream, self._shock_stream, self._ranking_stream = question.plan.streams(3)
        self.width = len(self._steps_h) * len(noise.buses)

    def hits(self, count: int) -> Floats:
        """1 for each path that overloads. Only lines that these paths can reach are evaluated."""
        errors_mw = self._simulate(self._noise_stream, count)
        if self._question.event == "static":
            errors_mw, step_mw = errors_mw[-1:], np.zeros((1, *errors_mw.shape[1:]))
        else:
            volatility = self._noise.volatility(errors_mw.reshape(-1, errors_mw.shape[2]))
            variance = volatility.reshape(errors_mw.shape) ** 2
            step_mw = np.sqrt((variance[:-1] + variance[1:]) / 2 * self._steps_h[:, None, None])
        radius = np.linalg.norm(errors_mw / self._scale_mw, axis=2).max()
        radius += _STRAY * (step_mw / self._scale_mw).max()
        near = self.margins[self.margins.distance < radius]
        shocks_mw = step_mw.mean(axis=0) * self._shock_stream.standard_normal(step_mw.shape[1:])
        hit = np.zeros(count, dtype=bool)
        for block in blocks(len(near), max(len(errors_mw) * count, len(self._scale_mw))):
            hit |= self._overloads(near[block], errors_mw, step_mw, shocks_mw)
        return hit.astype(float)

    def ends_mw(self, count: int) -> Floats:
        """Paths × sites: errors at the horizon."""
        sizes = (block.stop - block.start for block in blocks(count, self.width))
        return np.vstack([self._simulate(self._ranking_stream, size)[-1].copy() for size in sizes])

    def _overloads(
        self, lines: Margins, errors_mw: Floats, step_mw: Floats, shocks_mw: Floats
    ) -> Flags:
        per_mw = lines.flow_errors.ptdf.sensitivities(lines.weights).T
        loadings = lines.loading + errors_mw @ per_mw
        if self._question.event == "static":
            return np.asarray((np.abs(loadings[-1]) > 1).any(axis=1))
        step_variance = step_mw**2 @ per_mw**2
        if self._question.event == "temperature":
            network, thermal_h = lines.flow_errors.network, self._question.thermal_h
            steps = self._steps_h[:, None] / thermal_constants(network, lines.branches, thermal_h)
            return overheats(loadings, np.sqrt(lines.start_temperature), steps, step_variance)
        std = np.sqrt(step_mw.mean(axis=0) ** 2 @ per_mw**2)
        shocks = shocks_mw @ per_mw / np.maximum(std, 1e-200)
        forward = any_crosses(crossing_chances(1 - loadings, step_variance), shocks)
        return forward | any_crosses(crossing_chances(1 + loadings, step_variance), -shocks)

    def _simulate(self, stream: np.random.Generator, count: int) -> Floats:
        """Nodes × paths × sites."""
        normals = stream.standard_normal((count, len(self._steps_h), len(self._scale_mw)))
        errors_mw = np.zeros((len(self._steps_h) + 1, count, len(self._scale_mw)))
        for step, step_h in enumerate(self._steps_h):
            errors_mw[step + 1] = self._noise.step(errors_mw[step], step_h, normals[:, step])
        return errors_mw

    def _reversion_per_h(self) -> float:
        """The drift's steepest pull |b(x) / x|, out to the errors that it lets the noise reach."""
        instant_h = 1e-7 * self._question.horizon_h
        sizes = np.geomspace(1e-3, 4, 40)
        reach = np.concatenate([sizes, -sizes])[:, None]
        still = np.zeros((len(reach), len(self._scale_mw)))
        starts_mw = self._noise.step(reach * self._scale_mw, 0.0, still)
        pull = np.abs(self._noise.step(starts_mw, instant_h, still) / starts_mw - 1) / instant_h
        # Against a steady pull γ, an error has the variance 1 / 2γT, in units of the scale.
        likely = 2 * pull * self._question.horizon_h * (starts_mw / self._scale_mw) ** 2 < 5**2
        return float(pull[likely].max(initial=0.0))
