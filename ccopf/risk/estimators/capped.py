"""Plain simulation of farms that are curtailed so little that the wind may fall below their caps.

Their errors are then neither whole nor 0. The law's draws are counted as a history's observations.
"""

from dataclasses import replace

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.grid.power_flow import ByLabel
from ccopf.laws.balancing import Balancing
from ccopf.laws.flow_errors import FlowErrors, flow_errors_of
from ccopf.laws.history.law import History
from ccopf.laws.history.record import Record
from ccopf.laws.noise import Noise, SteppedLaw
from ccopf.laws.normal import NormalLaw
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.risk.estimators.history import history_risk
from ccopf.risk.estimators.sampling import share_of_hits
from ccopf.risk.result import Question, RiskResult

_STEPS, _SAMPLES, _MOST_ENTRIES = 48, 100_000, 8_000_000
# A path peaks between its nodes. With a jitter of this share of one step's shock at each node, the
# nodes peak as high as a Brownian path does, in any direction; the share was set by simulation.
_JITTER = 0.85


def capped_risk(
    flow_errors: FlowErrors, balancing: Balancing, injections_mw: ByLabel | None, question: Question
) -> RiskResult:
    law, network, plan = flow_errors.noise, flow_errors.network, question.plan
    assert law.caps is not None
    farms, (stream,) = law.farms(network), plan.streams(1)
    is_at_once = question.event == "static" and isinstance(law, NormalLaw)
    nodes = 1 if is_at_once else _STEPS + 1
    count = plan.samples or min(_SAMPLES, _MOST_ENTRIES // (nodes * len(law.buses)))
    if isinstance(law, NormalLaw) and is_at_once:
        factor = law.factor(question.horizon_h)
        record = Record(law.buses, (factor @ stream.standard_normal((factor.shape[1], count))).T)
    else:
        step_h, jitter = question.horizon_h / _STEPS, _JITTER if question.event == "current" else 0
        paths_mw = _paths_mw(law, step_h, count, stream, jitter).reshape(-1, len(law.buses))
        # A gap after each path keeps them apart.
        hours = step_h * np.add.outer(2 * nodes * np.arange(count), np.arange(nodes)).ravel()
        record = Record(law.buses, paths_mw, True, paths_mw, hours, step_h=step_h)
    draws = History.of_record(record, law.ties).capped(farms, law.caps, question.horizon_h)
    errors = flow_errors_of(network, draws, question.horizon_h, balancing.on(farms))
    risk = history_risk(
        draws, errors, injections_mw, replace(question, plan=replace(plan, samples=None))
    )
    chance, error, interval = share_of_hits(round(risk.probability * risk.samples), risk.samples)
    return replace(
        risk,
        standard_error=error,
        interval=interval,
        method="plain simulation",
        converged=error <= plan.relative_error * chance,
        episodes=None,
        notes=(),
    )


def _paths_mw(
    law: Noise, step_h: float, count: int, stream: np.random.Generator, jitter: float
) -> Floats:
    """Paths × nodes × sites."""
    paths_mw = np.zeros((count, _STEPS + 1, len(law.buses)))
    now_mw: Floats = paths_mw[:, 0]
    for node in range(1, _STEPS + 1):
        normals = stream.standard_normal(now_mw.shape)
        jittered = normals + jitter * stream.standard_normal(now_mw.shape)
        paths_mw[:, node] = _stepped_mw(law, now_mw, step_h, jittered)
        now_mw = _stepped_mw(law, now_mw, step_h, normals)
    return paths_mw


def _stepped_mw(law: Noise, before_mw: Floats, step_h: float, normals: Floats) -> Floats:
    if isinstance(law, OrnsteinUhlenbeck):
        shocks_mw = (law.factor(step_h) @ normals.T).T
        return np.asarray(np.exp(-law.rates_per_h * step_h) * before_mw + shocks_mw)
    return law.require(SteppedLaw).step(before_mw, step_h, normals)
