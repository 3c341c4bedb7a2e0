"""One way in for every law."""

from ccopf.laws.history.law import History
from ccopf.laws.noise import SteppedLaw
from ccopf.laws.normal import NormalLaw
from ccopf.risk.carried_heat.drawn import diffusion_sampler, history_estimate
from ccopf.risk.carried_heat.normal import normal_sampler
from ccopf.risk.carried_heat.run import Run
from ccopf.risk.estimators.sampling import Estimate, Plan, estimate


def overheating_chance(run: Run, plan: Plan) -> Estimate:
    """The chance that some line is overheated at any time in the last stretch, its start too."""
    noise = run.stretches[-1].flow_errors.noise
    if not len(run):
        return Estimate.exact(0.0)
    if isinstance(noise, History):
        return history_estimate(run, noise)
    if isinstance(noise, NormalLaw):
        sampler = normal_sampler(run, plan)
        return Estimate.exact(0.0) if sampler is None else estimate(sampler, plan)
    return estimate(diffusion_sampler(run, noise.require(SteppedLaw), plan), plan)
